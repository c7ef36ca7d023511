"""Scans from files, each file recognised by its content."""

from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from daemon.errors import Cause, Rejected
from daemon.formats import bufr, level1_bufr, recording
from daemon.formats.lines import Assembler
from daemon.scan import Scan, admit

_HEAD_BYTES = 4096  # room for any bulletin header before the first BUFR message
_OTHER_FORMATS = {
    b"GRIB": "it is GRIB; a forecast goes in --background, or in the service's forecast folder",
    b"\x1f\x8b": "it is compressed; unpack it with gunzip",
    b"BZh": "it is compressed; unpack it with bunzip2",
    b"\x89HDF": "it is netCDF or HDF5; expected BUFR or a recording",
}


def read_scans(paths: Iterable[Path], platforms: Mapping[str, int]) -> Iterator[Scan | Rejected]:
    """Every scan in the files, and a rejection for whatever in them is not one."""
    for source, item in _messages(paths, platforms):
        try:
            if isinstance(item, Rejected):
                raise item
            yield admit(item, platforms)
        except Rejected as rejection:
            yield rejection.within(source)


def _messages(
    paths: Iterable[Path], platforms: Mapping[str, int]
) -> Iterator[tuple[str, dict[str, Any] | Rejected]]:
    lines = Assembler()
    for path in paths:
        try:
            if _is_recording(path):
                yield from lines.finish()
                yield from ((str(path), item) for item in recording.read(path))
                continue
            for found in level1_bufr.read(path, platforms):
                yield from [(str(path), found)] if isinstance(found, Rejected) else lines.add(found)
        except OSError as error:
            yield str(path), Rejected(Cause.MALFORMED, error.strerror or str(error))
        except Rejected as rejection:
            yield str(path), rejection
    yield from lines.finish()


def _is_recording(path: Path) -> bool:
    """False for BUFR; anything else is rejected."""
    with path.open("rb") as file:
        head = file.read(_HEAD_BYTES)
    if not head:
        raise Rejected(Cause.MALFORMED, "the file is empty")
    for start, reason in _OTHER_FORMATS.items():
        if head.startswith(start):
            raise Rejected(Cause.MALFORMED, reason)
    if recording.begins_one(head):
        return True
    if bufr.START in head:
        return False
    raise Rejected(Cause.MALFORMED, "it is neither BUFR nor a recording")
