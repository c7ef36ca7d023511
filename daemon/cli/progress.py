"""A line at the foot of a terminal that shows a slow command at work. A pipe gets nothing."""

import logging
import mmap
import os
import sys
import time
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from typing import TypeVar

Item = TypeVar("Item")

_QUIET_SECONDS = 1.0  # a quick command shows nothing
_SPINNER = "|/-\\"


class Progress:
    """The command says what it is doing, and another thread draws that."""

    def __init__(self, doing: str) -> None:
        self.doing, self._began = doing, time.monotonic()
        # How many kernels this process is compiling, and how many one that it has forked.
        self.compiling = mmap.mmap(-1, 2)  # which the two share

    def show(self, doing: str) -> None:
        self.doing = doing

    def counted(self, items: Iterable[Item], what: str) -> Iterator[Item]:
        for number, item in enumerate(items, 1):
            self.doing = f"{what}: {number}"
            yield item

    def line(self) -> str:
        if (seconds := time.monotonic() - self._began) < _QUIET_SECONDS:
            return ""
        compiling = any(self.compiling[:])
        doing = "compiling kernels, which are kept for later runs" if compiling else self.doing
        return f"{_SPINNER[int(4 * seconds) % 4]} {seconds:.0f} s  {doing}"


@contextmanager
def shown(doing: str) -> Iterator[Progress]:
    """What is printed or logged meanwhile goes above the line, which is erased at the end."""
    progress, terminal = Progress(doing), sys.stderr
    if not terminal.isatty():
        yield progress
        return
    from rich.console import Console
    from rich.live import Live
    from rich.text import Text

    live = Live(
        console=Console(file=terminal, soft_wrap=True, highlight=False),
        get_renderable=lambda: Text(progress.line(), overflow="crop"),
        transient=True,
        redirect_stdout=sys.stdout.isatty(),
    )
    with live, _noting_compilation(progress), ExitStack() as undo:
        for handler in logging.getLogger().handlers:
            if isinstance(handler, logging.StreamHandler) and handler.stream is terminal:
                undo.callback(handler.setStream, terminal)
                handler.setStream(sys.stderr)
        yield progress


@contextmanager
def _noting_compilation(progress: Progress) -> Iterator[None]:
    if "numba" not in sys.modules:  # and so the command has no kernels
        yield
        return
    from numba.core import event

    parent = os.getpid()

    class Listener(event.Listener):  # type: ignore[misc]
        def on_start(self, _: object) -> None:
            progress.compiling[os.getpid() != parent] += 1

        def on_end(self, _: object) -> None:
            progress.compiling[os.getpid() != parent] -= 1

    with event.install_listener("numba:compile", Listener()):
        yield
