"""An imager's lines as stations really get them."""

import pytest

from processors.synthetic.flags import Flag
from state.store import Store
from tests.daemon.stages.test_clearing_faults import FAULTS, spoiled
from tests.daemon.stages.test_synthetic import MODEL, scan, sky, weather
from tests.passes import arrivals, stacked

__all__ = ["weather"]


def flags_of(scans):
    with Store(None) as store:
        return stacked([one for made in arrivals(scans, store) for one in made], "synthetic")[
            "flags"
        ]


@pytest.mark.parametrize("how", FAULTS)
def test_a_channel_that_fails_in_mid_image_is_left_out(weather, how):
    lines = [scan(sky(weather, n).radiance, n) for n in range(1500, 1506)]
    lines[4:] = [spoiled(one, -2, how, 1.2) for one in lines[4:]]
    flags, expected = flags_of(lines), Flag.BAD_CHANNEL | Flag.MISSING | Flag.DO_NOT_USE
    assert not (flags[:4] & (Flag.BAD_CHANNEL | Flag.MISSING)).any()
    assert (flags[4:] & expected == expected).all()


@pytest.mark.parametrize("how", ["zeros", "fill", "nowhere", "per micrometre"])
def test_padding_fill_values_null_island_and_a_wrong_unit_give_no_usable_pixel(weather, how):
    radiance = sky(weather).radiance
    nothing = 0 * radiance
    changed = {
        "zeros": {"radiance": nothing},
        "fill": {"radiance": None, "tb": nothing + 327.67},
        "nowhere": {"lat": nothing[:, 0], "lon": nothing[:, 0]},
        "per micrometre": {"radiance": radiance * MODEL.planck.wavenumber**2 * 1e-7},
    }[how]
    line = {name: value for name, value in (scan(radiance) | changed).items() if value is not None}
    assert (flags_of([line]) & Flag.DO_NOT_USE).all()
