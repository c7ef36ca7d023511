"""Decoding in a process of its own. The readers' `worker` modules run there.

ecCodes and HDF5 are C, and a damaged file can make them crash, spin, or ask for all the memory
there is. That then costs one rejection, and not the service or the feeder.
"""

import atexit
import fcntl
import os
import signal
import subprocess
import sys
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from daemon.errors import Cause, Rejected
from daemon.formats.sandbox import pipe

# For each result, such as a message or a block of lines.
MOST_BYTES, MOST_CPU_SECONDS = 4 << 30, 60.0
_MOST_CALLS = 1000  # of one process, so that a leak in a library never reaches the limit
_PIPE_BYTES = 1 << 20  # with the usual 64 KiB, the two processes would take turns for every scan
_SETTINGS = {
    "OPENBLAS_NUM_THREADS": "1",
    # glibc then uses one field's memory for the next, where it would ask for fresh pages.
    "MALLOC_MMAP_THRESHOLD_": str(32 << 20),
    "MALLOC_TRIM_THRESHOLD_": str(128 << 20),
}


class Crashed(Rejected):
    """The input ended the process."""


class _Decoder:
    def __init__(self, *modules: str) -> None:
        self.owner, self.calls = os.getpid(), 0
        limits = str(MOST_BYTES), str(MOST_CPU_SECONDS)
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__, *limits, *modules],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,  # the libraries print each fault that they also raise
            env={**os.environ, **_SETTINGS, "PYTHONPATH": os.pathsep.join(sys.path)},
        )
        assert self._process.stdout
        with suppress(AttributeError, OSError):  # this is not Linux, or the limit is lower
            fcntl.fcntl(self._process.stdout, fcntl.F_SETPIPE_SZ, _PIPE_BYTES)

    def ask(self, request: list[Any]) -> None:
        assert self._process.stdin
        self.calls += 1
        with suppress(BrokenPipeError):  # and then there is no answer
            pipe.write(self._process.stdin, request)

    def answer(self) -> Any:
        assert self._process.stdout
        return pipe.read(self._process.stdout) or ("ended", self._process.wait())

    def close(self) -> None:
        with suppress(BrokenPipeError), self._process:
            self._process.kill()


_idle: list[_Decoder] = []


def start(*modules: str) -> None:
    """Let a process import these modules now, so that the first call does not wait for that."""
    if not _idle:
        _idle.append(_Decoder(*modules))


def results(function: str, *arguments: Any) -> Iterator[Any]:
    """What a generator yields, or what it rejects. `function` is its full dotted name.

    Arguments and results are what msgpack holds, and arrays. The process waits for the next call.
    """
    given = 0
    for last_try in (False, True):  # the first may pay for an earlier input, or for a stray kill
        decoder, free = _take(), False
        try:
            decoder.ask([function, arguments])
            count = 0
            while (answer := decoder.answer())[0] == "result":
                if (count := count + 1) > given:
                    given = count
                    yield answer[1]
            kind, content = answer
            free = kind in ("done", "rejected") and decoder.calls < _MOST_CALLS
        finally:
            if free:
                _idle.append(decoder)
            else:
                decoder.close()
        if kind == "done":
            return
        if kind == "rejected":
            raise Rejected(Cause(content[0]), *content[1:])
        if kind == "system":
            raise OSError(*content)
        if kind == "failed":
            raise RuntimeError(content)
        if kind == "memory":
            raise Crashed(Cause.TOO_LARGE, "it takes too much memory to decode")
        if content == -signal.SIGPROF:
            raise Crashed(Cause.TOO_LARGE, f"it takes over {MOST_CPU_SECONDS:g} s to decode")
        if last_try:
            how = signal.strsignal(-content) if content < 0 else f"status {content}"
            raise Crashed(Cause.MALFORMED, f"it crashes its decoder, or exhausts it ({how})")


def _take() -> _Decoder:
    with suppress(IndexError):
        while (decoder := _idle.pop()).owner != os.getpid():
            pass  # it came through a fork
        return decoder
    return _Decoder()


@atexit.register
def dismiss() -> None:
    """End the processes that wait, and so give back their memory."""
    with suppress(IndexError):
        while decoder := _idle.pop():
            if decoder.owner == os.getpid():
                decoder.close()
