"""Making what has been written outlive a power cut."""

import os
from pathlib import Path


def sync(path: Path, uncache: bool = False) -> None:
    """A file's contents, or a folder's names. `uncache` then gives back the memory of its pages."""
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
        if uncache and hasattr(os, "posix_fadvise"):
            os.posix_fadvise(descriptor, 0, 0, os.POSIX_FADV_DONTNEED)
    finally:
        os.close(descriptor)
