"""What a run shows to the outside, and how that differs from an undisturbed run."""

import json
import zlib
from collections import Counter, defaultdict
from typing import NamedTuple

import netCDF4
import numpy as np

from benchmarks.faults.traffic import message
from state import maintenance
from tests.scans import decode
from tests.servers import Client, wait_for

_MAIN_FIELDS = "radiance", "tb", "mean"  # every product has one


class Witness(Client):
    """A producer and a consumer, which keeps only checksums."""

    def __init__(self, port):
        self.versions = defaultdict(set)  # by id: of each whole message
        self.values, self.files, self.rejections = {}, {}, []
        self.messages_received, self._sending = 0, []
        super().__init__(port, topics=("out/#", "rejected", "files/#"))

    def receive(self, topic, payload):
        if "/files/" in topic:
            notification = json.loads(payload)
            self.files[notification["id"]] = notification["properties"]
        elif topic.endswith("/rejected"):
            self.rejections.append(decode(payload)["reason"])
        else:
            product = decode(payload)
            self.values[product["id"]] = _checksum(product[_main_field(product)])
            self.versions[product["id"]].add(zlib.crc32(payload))
            self.messages_received += 1

    def offer(self, scans, qos=1):
        """Without waiting. At QoS 1 the client sends again what a broker did not confirm."""
        wait_for(self.paho.is_connected)
        self._sending += [self.paho.publish(*message(scan), qos) for scan in scans]

    def all_taken(self):
        # `is_published` raises for a message that was queued while the connection was down.
        self._sending = [one for one in self._sending if not one._published]
        return not self._sending

    @property
    def scans_filed(self):
        return sum(one["scans"] for one in list(self.files.values()))


class Outcome(NamedTuple):
    versions: dict[str, set[int]]
    values: dict[str, int]
    repeats: int
    rejections: list[str]
    state: maintenance.Contents
    filed: Counter  # of (id, checksum)
    leftovers: int  # half-written or unannounced files, and those in the spool

    @classmethod
    def of(cls, station):
        """Stops the service."""
        assert station.stop() == 0, station.log.read_text()
        witness, folder, filed = station.client, station.folder, Counter()
        announced = {one["data_id"].rpartition("/")[2] for one in witness.files.values()}
        for name in announced:
            with netCDF4.Dataset(folder / "files" / name) as file:
                file.set_auto_mask(False)
                values = file[_main_field(file.variables)][:]
                filed.update(zip(file["id"][:], map(_checksum, values), strict=True))
        present = [*folder.glob("files/*"), *folder.glob("state/spool/*")]
        return cls(
            dict(witness.versions),
            witness.values,
            witness.messages_received - len(witness.versions),
            witness.rejections,
            maintenance.read(folder / "state"),
            filed,
            sum(path.name not in announced for path in present),
        )

    def faults(self, undisturbed, in_order=True, filed=()):
        """A count for each broken promise. `filed` names the products that go to files.

        Scans that come in another order teach in that order, so values then rightly differ.
        """
        ours, theirs = self.state, undisturbed.state
        expected = Counter(one for one in self.values.items() if one[0].split("/")[2] in filed)
        counts = {
            "products lost": len(undisturbed.versions.keys() - self.versions.keys()),
            "products invented": len(self.versions.keys() - undisturbed.versions.keys()),
            "rejections": len(self.rejections),
            "repeats that differ": sum(len(one) > 1 for one in self.versions.values()),
            "streams miscounted": _differing(_scans(ours), _scans(theirs)),
            "missing from files": (expected - self.filed).total(),
            "in files twice, or wrongly": (self.filed - expected).total(),
            "files left over": self.leftovers,
        }
        if in_order:
            counts["products that differ"] = _differing(self.versions, undisturbed.versions)
            counts["records that differ"] = _differing(ours.records, theirs.records)
            counts["buffers that differ"] = _differing(ours.waiting, theirs.waiting)
        return +Counter(counts)


def in_words(faults):
    return ", ".join(f"{name}: {count}" for name, count in faults.items()) or "none"


def _scans(state):
    return {stream: seen.scans for stream, seen in state.seen.items()}


def _differing(ours, theirs):
    return sum(ours.get(key) != theirs.get(key) for key in {*ours, *theirs})


def _main_field(fields):
    return next(name for name in _MAIN_FIELDS if name in fields)


def _checksum(values):
    """Of the numbers, whatever padding a file adds."""
    return zlib.crc32(values[np.isfinite(values)].astype("<f4").tobytes())
