"""Hidden files that are not yet whole, and that do not outlast a killed run for long.

A run holds a lock file for as long as it lives, and names its files after it. Whoever next writes
in the folder removes those whose lock is free. A process number would not do, because machines may
share the folder.
"""

import fcntl
import os
import uuid
from contextlib import suppress
from itertools import count
from pathlib import Path

_PREFIX = ".process-"


class TempFiles:
    def __init__(self, folder: Path) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        sweep(folder)
        self._numbers = count()
        while True:
            self._lock = folder / f"{_PREFIX}{uuid.uuid4().hex}.lock"
            try:
                self._held = self._lock.open("x")
            except OSError as error:
                raise OSError(error.errno, error.strerror, str(folder)) from None
            with suppress(OSError):  # where the file system has no locks, nothing is swept
                fcntl.flock(self._held, fcntl.LOCK_EX)
            if self._lock.exists():  # or another run swept it before it was locked
                break
            self._held.close()

    def new(self) -> Path:
        """A name to write under, and then to rename."""
        return self._lock.with_suffix(f".{next(self._numbers)}.part")

    def discard(self) -> None:
        """Remove those that have not been renamed, and those of a child that has been killed."""
        with self._held:
            _remove(self._lock)
        with suppress(OSError):
            sweep(self._lock.parent)


def sweep(folder: Path) -> None:
    """Remove the temporary files of runs that have died."""
    for name in os.listdir(folder):  # noqa: PTH208 - an archive's folder has many thousands
        if name.startswith(_PREFIX) and name.endswith(".lock"):
            with suppress(OSError), (folder / name).open("r+") as lock:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
                _remove(folder / name)


def _remove(lock: Path) -> None:
    for part in lock.parent.glob(f"{lock.stem}.*.part"):
        part.unlink(missing_ok=True)
    lock.unlink(missing_ok=True)
