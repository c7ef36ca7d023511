"""The decoding process: MOST_BYTES MOST_CPU_SECONDS [MODULE...]. It ends when its input does."""

import os
import resource
import signal
import sys
import traceback
from collections.abc import Iterator
from contextlib import suppress
from importlib import import_module
from typing import Any

from daemon.errors import Rejected
from daemon.formats.sandbox import pipe


def _answers(function: str, arguments: list[Any]) -> Iterator[tuple[str, Any]]:
    module, name = function.rsplit(".", 1)
    try:
        for result in getattr(import_module(module), name)(*arguments):
            yield "result", result
        yield "done", None
    except Rejected as rejection:
        yield "rejected", rejection.args
    except MemoryError:
        yield "memory", None
    except OSError as error:
        yield "system", (error.errno, error.strerror or str(error), error.filename)
    except Exception:
        yield "failed", traceback.format_exc()


def main(most_bytes: int, most_seconds: float, modules: list[str]) -> None:
    # systemd and the terminal signal a whole group. Ending then would fail a sound file.
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.SIG_IGN)
    for limit, most in ((resource.RLIMIT_DATA, most_bytes), (resource.RLIMIT_CORE, 0)):
        with suppress(ValueError, OSError):  # there is a lower one already
            resource.setrlimit(limit, (most, most))
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # so that nothing that a library prints is taken for an answer
    for module in modules:
        import_module(module)
    while request := pipe.read(sys.stdin.buffer):
        signal.setitimer(signal.ITIMER_PROF, most_seconds)
        for answer in _answers(*request):
            pipe.write(replies, answer)
            signal.setitimer(signal.ITIMER_PROF, most_seconds)


if __name__ == "__main__":
    main(int(sys.argv[1]), float(sys.argv[2]), sys.argv[3:])
