"""A station on which to try a fault, and the undisturbed run to hold it against."""

import os
import signal
import sqlite3
import tempfile
import time
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path

from benchmarks.faults.witness import Outcome, Witness
from state import maintenance
from tests.servers import Station, wait_for

BROKERS = {"mosquitto": "Mosquitto", "nats": "Embedded"}
_NEVER, _AT_ONCE = 3600, 0.3  # seconds


class Trial(Station):
    """No wait ends by the clock until `finish`, so that results do not depend on timing."""

    def __init__(self, folder, broker, cleanup, forecasts, filed=()):
        super().__init__(folder, broker, cleanup)
        self.filed = filed
        self.configure(f'forecasts.dir = "{forecasts}"', f"clearing.wait_seconds = {_NEVER}")
        if filed:
            files = f'dir = "files", products = {list(filed)}, silence_seconds = {_NEVER}'
            self.configure(f"files = {{ {files} }}")

    def open(self, client=Witness, afresh=False):
        return super().open(client, afresh)

    def state(self):
        """As `sounderd state show` reads it."""
        return maintenance.read(self.folder / "state")

    def has_done(self, count):
        """Whether so many scans are in the state, and their products published."""
        state = self.state()
        return sum(seen.scans for seen in state.seen.values()) >= count and not state.unsent

    def settle(self, condition, patience=60):
        """Wait for it, but give up once nothing has happened for long: then the counts tell."""
        signs, since = None, time.monotonic()
        while not condition() and time.monotonic() - since < patience:
            assert self.service.process.poll() is None, self.log.read_text()
            now = self.state().seen, self.client.messages_received, len(self.client.files)
            if now != signs:
                signs, since = now, time.monotonic()
            time.sleep(0.1)

    def end_waits(self, after=_AT_ONCE):
        """From the next start on."""
        text = self.config.read_text()
        self.config.write_text(text.replace(f"seconds = {_NEVER}", f"seconds = {after}"))

    def finish(self, traffic, undisturbed=None, patience=60):
        """See the scans through, end their waits and their passes, and stop."""
        self.settle(lambda: self.has_done(len(traffic.scans)), patience)
        hirs = {scan["time"] for scan in traffic.scans if scan["instrument"] == "hirs"}
        if hirs or self.filed:
            self.stop()
            self.end_waits()
            self.start()
        ids = self.client.versions
        if undisturbed:
            self.settle(lambda: len(ids) >= len(undisturbed.versions), patience)
        else:
            self.settle(lambda: sum("hirs/cleared" in one for one in list(ids)) == len(hirs))
            self.settle(lambda: self.has_done(0))
            self.flush()
        to_file = sum(one.split("/")[2] in self.filed for one in list(ids))
        self.settle(lambda: self.client.scans_filed >= to_file, patience)
        return Outcome.of(self)

    def flush(self):
        """Until the witness has all that the broker has: its own message comes behind that."""
        back = []
        self.client.paho.message_callback_add("sounderd/out/mark", lambda *_: back.append(True))
        self.client.publish("sounderd/out/mark", b"mark")
        wait_for(lambda: back)

    @property
    def broker_pid(self):
        if self.mosquitto:
            return self.mosquitto.process.pid
        return [one["pid"] for one in self.events() if "broker started" in one["event"]][-1]

    @contextmanager
    def state_locked(self):
        """The service can receive, and cannot commit."""
        with closing(sqlite3.connect(self.folder / "state/state.sqlite", timeout=60)) as rival:
            rival.execute("BEGIN IMMEDIATE")
            yield


@contextmanager
def trial(broker, traffic, filed=(), disk=None):
    """`disk` is a folder in which to keep the state."""
    with ExitStack() as cleanup:
        name = cleanup.enter_context(tempfile.TemporaryDirectory())
        if disk:
            state = cleanup.enter_context(tempfile.TemporaryDirectory(dir=disk))
            Path(name, "state").symlink_to(state)
        yield Trial(Path(name), broker, cleanup, traffic.forecasts, filed)


def undisturbed(traffic):
    with trial("mosquitto", traffic) as station:
        station.open().client.offer(traffic.scans)
        outcome = station.finish(traffic)
    assert not outcome.rejections, outcome.rejections
    return outcome


@contextmanager
def frozen(pid):
    os.kill(pid, signal.SIGSTOP)
    try:
        yield
    finally:
        os.kill(pid, signal.SIGCONT)
