"""ecCodes' work on a BUFR message."""

import resource
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import eccodes
import numpy as np
from numpy.typing import NDArray

from daemon.errors import Cause, Rejected

# Four lines of IASI. A compressed message of a few bytes can claim any number.
MOST_VALUES = 10_000_000
# Replications show their size only in the unpacking, which gets memory in proportion to the
# message. ecCodes takes about 1500 bytes for each byte of one that is not compressed.
_BYTES_FOR_ANY, _BYTES_PER_BYTE = 256 << 20, 4000


@contextmanager
def unpacked(content: bytes) -> Iterator[Any]:
    """A handle. Whatever ecCodes cannot do with it becomes a rejection."""
    try:
        handle = eccodes.codes_new_from_message(content)
        try:
            if not (subsets := eccodes.codes_get(handle, "numberOfSubsets")):
                raise Rejected(Cause.MALFORMED, "the BUFR message has no subsets")
            _choose_tables(handle)
            _check_size(subsets * eccodes.codes_get_size(handle, "expandedDescriptors"))
            eccodes.codes_set(handle, "skipExtraKeyAttributes", 1)
            eccodes.codes_set(handle, "unpack", 1)
            _check_size(eccodes.codes_get_size(handle, "numericValues"))  # with replications
            yield handle
        finally:
            eccodes.codes_release(handle)
    except (eccodes.CodesInternalError, ValueError, IndexError) as error:
        raise Rejected(Cause.MALFORMED, f"the BUFR message cannot be decoded: {error}") from None


def _choose_tables(handle: Any) -> None:
    """Read a message of a later version with the newest tables at hand: WMO only adds to them.

    A message with an element that is newer still is refused.
    """
    newest = eccodes.codes_get(handle, "masterTablesVersionNumberLatest")
    if eccodes.codes_get(handle, "masterTablesVersionNumber") > newest:
        eccodes.codes_set(handle, "masterTablesVersionNumber", newest)


@contextmanager
def _rationed(more: int) -> Iterator[None]:
    usual = resource.getrlimit(resource.RLIMIT_DATA)
    with suppress(OSError, ValueError):  # this is not Linux, or the usual limit is lower
        used = int(Path("/proc/self/statm").read_text().split()[5]) * resource.getpagesize()
        resource.setrlimit(resource.RLIMIT_DATA, (used + more, usual[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_DATA, usual)


def _check_size(count: int) -> None:
    if count > MOST_VALUES:
        reason = f"the BUFR message claims {count} values; the limit is {MOST_VALUES}"
        raise Rejected(Cause.TOO_LARGE, reason)


def values(
    content: bytes, wanted: Mapping[str, int], hyperspectral: Collection[int]
) -> Iterator[dict[str, Any]]:
    """The fields of one `bufr_messages.Message`.

    Args:
        wanted: how many occurrences of each element, by ecCodes' key.
        hyperspectral: codes of the instruments (0 02 019) of which every value is wanted instead.
    """
    with _rationed(_BYTES_FOR_ANY + _BYTES_PER_BYTE * len(content)), unpacked(content) as handle:
        found: dict[str, Any] = {"size": eccodes.codes_get(handle, "numberOfSubsets")}
        if _has(handle, "satelliteInstruments") and any(
            code in hyperspectral for code in set(_array(handle, "#1#satelliteInstruments"))
        ):
            wanted = {name: most for name, most in wanted.items() if most == 1}
            found["values"] = _array(handle, "numericValues")
            found["descriptors"] = eccodes.codes_get_array(handle, "expandedDescriptors")
        found["tables"] = {
            name: _table(handle, name, most, found["size"])
            for name, most in wanted.items()
            if _has(handle, name)
        }
        if _has(handle, "text"):
            found["text"] = eccodes.codes_get_string_array(handle, "#1#text")[0]
    yield found


def _has(handle: Any, name: str, rank: int = 1) -> bool:
    return bool(eccodes.codes_is_defined(handle, f"#{rank}#{name}"))


def _table(handle: Any, name: str, most: int, size: int) -> NDArray[np.float64]:
    """Ranks count within a compressed message's subset, but run on through uncompressed ones."""
    if not eccodes.codes_get(handle, "compressedData"):
        return _array(handle, name).reshape(size, -1)[:, :most]
    ranks = [rank for rank in range(1, most + 1) if _has(handle, name, rank)]
    table = np.empty((size, len(ranks)))
    for rank in ranks:
        table[:, rank - 1] = _array(handle, f"#{rank}#{name}")  # one value, where all agree
    return table


def _array(handle: Any, key: str) -> NDArray[np.float64]:
    array: NDArray[np.float64] = eccodes.codes_get_double_array(handle, key)
    array[array == eccodes.CODES_MISSING_DOUBLE] = np.nan
    return array
