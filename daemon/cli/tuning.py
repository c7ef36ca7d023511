"""Settings of the interpreter and its libraries, for a command that works through gigabytes."""

import gc
import os
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def tuned_for_bulk() -> Iterator[None]:
    """The command imports its libraries within this."""
    # The chains have threads of their own. BLAS's would spin between its small products.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    gc.disable()  # imports make many objects and no garbage
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()
