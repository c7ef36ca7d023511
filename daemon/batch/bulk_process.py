"""A forked process that runs the bulk chains of `sounderd process`, and writes their files.

Threads would gain little, since they take turns at every small NumPy call. Chains share no state,
and each keeps its scans' order, so the numbers are those of one process.

The parent sends batches of scans, and the child answers each with its count so far. The parent then
sends None, and the child closes its files and answers with its summary and its changes to the
state. After a second None, the child puts its files in place and answers with their paths.
"""

import gc
import io
import logging
import os
import pickle
import signal
import socket
import sys
import threading
import traceback
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, closing, suppress
from pathlib import Path
from queue import SimpleQueue
from typing import Any, NamedTuple, NoReturn

from daemon.batch.chains import Chains, Sink
from daemon.batch.summary import Summary
from daemon.errors import Rejected
from daemon.messages.product import Product
from daemon.messages.scan import Scan
from daemon.pipeline import BULK, Pipeline
from state.records import every_kind
from state.store import Changes, Store

# A batch is about one IASI line, whose products take 25 MB. Scans are measured by the instrument's
# size and not their own, since a product has every channel.
_BATCH_VALUES = 900_000
_BATCHES_AHEAD = 3
_SOCKET_BYTES = 4 << 20  # Linux may grant less

_OpenOutputs = Callable[[], AbstractContextManager[Sink]]


class _Answer(NamedTuple):
    result: Any  # or an exception
    rejections: list[Rejected]
    log: str


class _Channel:
    def __init__(self, end: socket.socket) -> None:
        with end:
            end.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, _SOCKET_BYTES)
            self._in, self._out = end.makefile("rb"), end.makefile("wb")

    def send(self, content: object) -> None:
        pickle.dump(content, self._out, protocol=5)  # which does not copy arrays
        self._out.flush()

    def receive(self) -> Any:
        try:
            return pickle.load(self._in)
        except (pickle.UnpicklingError, OSError):
            raise EOFError from None

    def close(self) -> None:
        with suppress(OSError), self._in, self._out:
            pass


class BulkProcess:
    """The parent's side. An error in the child is raised here, when its answer is read."""

    def __init__(
        self,
        pipeline: Pipeline,
        store: Store,
        open_outputs: _OpenOutputs,
        report: Callable[[Rejected], None],
    ) -> None:
        self.scans = 0  # that it has processed
        self._report, self._unanswered = report, 0
        self._batch: list[Scan] = []
        self._values = 0
        self._channel, theirs = map(_Channel, socket.socketpair())
        with store.copy() as copy:
            self._child: int | None = os.fork()
            if not self._child:
                self._channel.close()
                _Child(theirs).run(pipeline, copy, open_outputs)
        theirs.close()

    def take(self, scan: Scan) -> None:
        self._batch.append(scan)
        self._values += len(scan.values) * scan.description.channel_count
        if self._values >= _BATCH_VALUES:
            self._send_batch()

    def end(self) -> None:
        """Let it finish its scans and close its files."""
        self._send_batch()
        self._send(None)

    def collect(self, summary: Summary, changes: Changes) -> None:
        """After `end`: wait for that, and add what it has done to these."""
        while self._unanswered > 1:
            self._answer()
        theirs, records, buffers, scans = self._answer()
        summary.include(theirs)
        kinds: dict[str, Any] = every_kind()
        changes.records |= {(kinds[name], stream): one for name, stream, one in records}
        changes.buffers |= {kinds[name]: one for name, one in buffers}
        changes.scans += scans

    def finish(self) -> list[Path]:
        """After `collect`: put its files in place."""
        self._send(None)
        return list(self._answer())

    def stop(self) -> int:
        """End the child. Returns its exit code, which is negative for a signal."""
        child, self._child = self._child, None
        if not child:
            return 0
        # If we were started with SIGCHLD ignored, the system keeps no trace of an ended child.
        with suppress(ProcessLookupError, ChildProcessError), closing(self._channel):
            os.kill(child, signal.SIGKILL)
            return os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
        return 1

    def _send_batch(self) -> None:
        while self._unanswered >= _BATCHES_AHEAD:
            self.scans = self._answer()
        self._send(self._batch)
        self._batch, self._values = [], 0

    def _send(self, content: object) -> None:
        self._unanswered += 1
        with suppress(ConnectionError):  # it has ended, and its last answer says why
            self._channel.send(content)

    def _answer(self) -> Any:
        try:
            answer: _Answer = self._channel.receive()
        except EOFError:
            code = self.stop()
            how = signal.strsignal(-code) if code < 0 else f"status {code}"
            raise ChildProcessError(
                f"the second process, which has the largest scans, has ended ({how}); "
                "the machine may be short of memory"
            ) from None
        self._unanswered -= 1
        sys.stderr.write(answer.log)
        for rejection in answer.rejections:
            self._report(rejection)
        if isinstance(answer.result, Exception):
            raise answer.result
        return answer.result


class _Child:
    """It never returns to the parent's code, and closes nothing that it has inherited."""

    def __init__(self, channel: _Channel) -> None:
        self._channel, self._log = channel, io.StringIO()
        self._rejections: list[Rejected] = []
        self._requests = SimpleQueue[list[Scan] | None]()

    def run(self, pipeline: Pipeline, store: Store, open_outputs: _OpenOutputs) -> NoReturn:
        try:
            gc.freeze()  # or the collector could close the parent's files
            signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent ends it
            # The parent may be drawing its progress on the terminal, so it prints for both.
            sys.stderr = self._log
            for handler in logging.getLogger().handlers:
                if type(handler) is logging.StreamHandler:
                    handler.stream = self._log
            threading.Thread(target=self._listen).start()
            with open_outputs() as outputs:
                self._work(pipeline, store, outputs)
                self._requests.get()
                files = outputs.finish()
            self._answer(files)
        except Exception as error:
            error.add_note(f"In the second process:\n{traceback.format_exc()}")
            self._answer(error)
        finally:
            os._exit(1)

    def _listen(self) -> None:
        try:
            while True:
                self._requests.put(self._channel.receive())
        finally:
            os._exit(1)  # the parent has gone, and the next run removes the hidden files

    def _work(self, pipeline: Pipeline, store: Store, outputs: Sink) -> None:
        made: list[Product] = []
        chains, summary = Chains(pipeline, store, made.extend, self._rejections.append), Summary()

        def write(products: list[Product]) -> None:
            while products:  # each product's memory is then free for the next
                summary.add(products[0])
                outputs.write(products.pop(0))

        # Packing and writing are few long calls that free the interpreter, so a thread suits them.
        with ThreadPoolExecutor(1, "write") as writer:
            writing = writer.submit(write, [])
            while (batch := self._requests.get()) is not None:
                while batch:
                    chains.take(batch.pop(0))
                writing.result()
                writing = writer.submit(write, made.copy())
                made.clear()
                self._answer(chains.summary.scans)
            chains.release(BULK.__contains__)
            writing.result()
        write(made)
        outputs.close()
        summary.include(chains.summary)
        changes = chains.changes.whole()
        records = [(kind.name, stream, one) for (kind, stream), one in changes.records.items()]
        buffers = [(buffer.name, one) for buffer, one in changes.buffers.items()]
        self._answer((summary, records, buffers, changes.scans))

    def _answer(self, result: object) -> None:
        logged = self._log.getvalue()
        self._log.seek(0)
        self._log.truncate()  # before the send, during which the writing thread may log more
        self._channel.send(_Answer(result, self._rejections, logged))
        self._rejections.clear()
