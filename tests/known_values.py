"""What the real level-1 files hold, as their publishers' decoders read them."""

from typing import NamedTuple

import numpy as np
import pytest


class Known(NamedTuple):
    platform: str
    lines: int
    footprints: int
    first: dict  # K by channel, of the first footprint
    mean_of_5: float | None = None
    dead: int | None = None


def _amsu(platform, lines, footprints, first, mean, dead=None):
    return Known(platform, lines, footprints, dict(zip((1, 5, 9), first, strict=True)), mean, dead)


MICROWAVE_FILES = {
    "amsu-a/aaen_55.bufr": _amsu("noaa-18", 14, 420, (168.30, 238.42, 215.39), 244.999),
    "amsu-a/amsa_55.bufr": _amsu("metop-a", 22, 660, (162.72, 238.08, 217.07), 244.753, 7),
    "amsu-a/amsu_55.bufr": _amsu("aqua", 10, 277, (212.11, 252.82, 204.16), 256.396, 4),
    "amsu-a/ateu_155.bufr": _amsu("noaa-19", 32, 960, (268.48, 240.83, 216.65), 248.400),
    "amsu-a/AMSUA.bufr": _amsu("metop-a", 45, 1350, (268.57, 243.53, 219.53), 249.167),
    "amsu-a/obs3-3.1.bufr": _amsu("metop-b", 6, 180, (200.12, 240.62, 225.97), 247.456),
    "atms/atms1.bufr": Known("suomi-npp", 2, 192, {1: 278.50, 6: 243.09, 10: 209.79}),
    "atms/atms_201.bufr": Known("suomi-npp", 2, 189, {1: 279.67, 6: 242.03, 10: 206.77}),
}


def check_file(known, products):
    """With no forecast nothing is learned, so the products hold the file's own values."""
    tb, flags = (np.concatenate([one[name] for one in products]) for name in ("tb", "flags"))
    assert {product["platform"] for product in products} == {known.platform}
    assert (len(products), len(tb)) == (known.lines, known.footprints)
    for channel, value in known.first.items():
        assert tb[0, channel - 1] == pytest.approx(value, abs=0.005)
        assert not (flags[:, channel - 1] & 1).any()
    if known.mean_of_5:
        assert tb[:, 4].mean(dtype=float) == pytest.approx(known.mean_of_5, abs=0.001)
    if known.dead:
        assert np.isnan(tb[:, known.dead - 1]).all()
        assert (flags[:, known.dead - 1] & 1).all()
