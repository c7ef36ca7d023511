import io
from dataclasses import replace

import numpy as np
import pytest
from numba.core.dispatcher import Dispatcher

from benchmarks import gap_filling, spectra
from benchmarks.common import rms
from benchmarks.spectra import AIRS, CRIS, IASI, level1
from processors import planck
from processors.gaps import broadband, completion, fit, health, observations, unweighted
from processors.gaps.filling import GapState, warm_up
from processors.gaps.flags import Flag
from processors.gaps.settings import GapSettings

pytestmark = pytest.mark.usefixtures("data")


def at_channels(filled, whole, values):
    return values[:, filled.layout.index[whole.channels - 1]]


def kelvin_apart(filled, whole):
    tb = planck.brightness_temperature
    ours = at_channels(filled, whole, filled.radiance)
    return tb(whole.wavenumber, ours) - tb(whole.wavenumber, whole.radiance)


@pytest.mark.parametrize(
    "source",
    [
        lambda: level1("ias1_240"),
        lambda: level1("crit_202"),
        spectra.airs_tropical,
        spectra.airs_clear,
    ],
    ids=["iasi", "cris", "airs", "clear airs"],
)
def test_observed_channels_come_out_bit_for_bit(source):
    whole = source()
    filled = whole.filled()
    known = np.isfinite(whole.radiance)
    assert (
        at_channels(filled, whole, filled.radiance)[known].tobytes()
        == whole.radiance[known].tobytes()
    )
    assert not (at_channels(filled, whole, filled.flags)[known] & Flag.FILLED).any()
    assert np.all(np.diff(filled.wavenumber) > 0)
    assert np.isfinite(filled.radiance + filled.uncertainty).all()
    assert (filled.flags[:, filled.channels == 0] & Flag.GAP).all()


@pytest.mark.parametrize(
    ("source", "draws"),
    [
        (gap_filling.held_out, 1),
        (spectra.airs_tropical, 10),
        (spectra.airs_clear, 10),
        (lambda: level1("crit_202"), 3),
    ],
    ids=["iasi", "airs", "clear airs", "cris"],
)
def test_channels_removed_at_random_are_filled_within_their_uncertainty(source, draws):
    error, stated = gap_filling.channel_errors(source(), draws)
    assert rms(error) < 0.8
    assert 0.5 < rms(error / stated) < 2


def test_an_observed_channels_uncertainty_is_its_noise_in_kelvin():
    whole = spectra.airs_clear()
    filled = whole.filled()
    tb = planck.brightness_temperature(whole.wavenumber, whole.radiance)
    slope = planck.radiance(whole.wavenumber, tb + 0.5) - planck.radiance(
        whole.wavenumber, tb - 0.5
    )
    expected = filled.layout.noise[filled.layout.index[whole.channels - 1]] / slope
    ratio = at_channels(filled, whole, filled.uncertainty) / expected
    np.testing.assert_allclose(np.nanpercentile(ratio, [5, 95]), 1, atol=0.05)


@pytest.mark.parametrize("value", [0.0, -9999.0, np.inf, 9.97e36, np.nan])
def test_an_impossible_radiance_is_filled(value):
    whole = gap_filling.held_out().rows(slice(4))
    filled = replace(
        whole, radiance=np.where(whole.channels == 1021, value, whole.radiance)
    ).filled()
    assert (at_channels(filled, whole, filled.flags)[:, 1020] == Flag.FILLED).all()
    assert np.abs(kelvin_apart(filled, whole)[:, 1020]).max() < 1.5


def test_a_band_of_zeros_is_not_taken_for_faint_readings():
    whole = gap_filling.held_out().rows(slice(2))
    lost = whole.wavenumber >= 2000
    zeroed = replace(whole, radiance=np.where(lost, 0, whole.radiance)).filled()
    np.testing.assert_array_equal(zeroed.radiance, whole.without(lost).filled().radiance)
    assert (at_channels(zeroed, whole, zeroed.flags)[:, lost] & Flag.FILLED).all()


def test_a_spike_is_kept_and_flagged_and_moves_no_band():
    whole = gap_filling.held_out().rows(slice(2))
    spiked = whole.radiance.copy()
    spiked[0, 1020] *= 6
    filled = replace(whole, radiance=spiked).filled()
    assert at_channels(filled, whole, filled.radiance)[0, 1020] == spiked[0, 1020]
    flags = at_channels(filled, whole, filled.flags)
    assert flags[0, 1020] == Flag.MISFIT | Flag.DO_NOT_USE
    assert np.count_nonzero(flags) == 1
    ours, clean = (gap_filling.bands_of(one, ["abi_goes16_14"]) for one in (filled, whole.filled()))
    np.testing.assert_allclose(ours.tb, clean.tb, atol=0.01)


def test_an_empty_footprint_gets_no_invented_spectrum():
    whole = level1("crit_202").rows(slice(2))
    filled = whole.without(np.array([[True], [False]])).filled()
    assert np.isnan(filled.radiance[0]).all()
    assert (filled.flags[0] & Flag.DO_NOT_USE).all()
    bands = gap_filling.bands_of(filled)
    assert np.isnan(bands.tb[0]).all()
    assert (bands.flags[0] & Flag.DO_NOT_USE).all()
    assert np.isfinite(bands.tb[1]).all()


def test_sunlight_is_flagged_by_day_and_where_the_sun_is_not_known():
    whole = replace(level1("crit_202").rows([0, 0, 0]), solar_zenith=np.array([150, 40, np.nan]))
    filled = whole.filled()
    flags = filled.flags[:, np.searchsorted(filled.wavenumber, 2560)]
    assert (flags & (Flag.SUNLIGHT | Flag.DO_NOT_USE)).tolist() == [0, 33, 33]
    assert not (filled.flags[:, filled.wavenumber < 1990] & Flag.SUNLIGHT).any()


def test_a_subset_in_any_order_is_the_same_as_missing_channels():
    whole = spectra.airs_clear()
    chosen = np.random.default_rng(0).permutation(whole.channels.size)[:300]
    subset = replace(whole, channels=whole.channels[chosen], radiance=whole.radiance[:, chosen])
    holed = whole.without(~np.isin(whole.channels, subset.channels))
    np.testing.assert_array_equal(subset.filled().radiance, holed.filled().radiance)


def unapodised():
    """The real CrIS spectra, with the Hamming filter undone band by band."""
    whole, bands = level1("crit_202"), []
    for band in np.split(whole.radiance.astype(float), [713, 1146], axis=1):
        size = band.shape[1]
        hamming = 0.54 * np.eye(size) + 0.23 * (np.eye(size, k=1) + np.eye(size, k=-1))
        hamming[[0, -1], [0, -1]] += 0.23
        bands.append(np.linalg.solve(hamming, band.T).T)
    return whole, replace(whole, radiance=np.hstack(bands))


def test_unapodised_cris_comes_out_apodised():
    whole, plain = unapodised()
    filled = plain.without(plain.channels == 400).filled(apodized=False)
    flags = at_channels(filled, whole, filled.flags)
    lacking = [1, 399, 400, 401, 713, 714, 1146, 1147, 1305]  # the ends of bands lack neighbours
    assert whole.channels[flags.any(axis=0)].tolist() == lacking
    ours = at_channels(filled, whole, filled.radiance)
    np.testing.assert_allclose(ours[flags == 0], whole.radiance[flags == 0], rtol=1e-9)


def test_an_unapodised_subset_with_no_neighbours_is_still_filled():
    whole, plain = unapodised()
    subset = replace(plain, channels=plain.channels[5::3], radiance=plain.radiance[:, 5::3])
    filled = subset.filled(apodized=False)
    assert (filled.flags & Flag.FILLED).all()
    assert rms(kelvin_apart(filled, whole)[:, whole.wavenumber < 1700]) < 0.8


@pytest.mark.parametrize(
    ("channels", "subsets", "expected"),
    [
        (np.arange(1, 1306), "full", "normal"),
        (np.arange(1, 2212), "normal", "full"),
        (np.array([5, 1306]), "normal", "full"),
        (np.array([5, 1305]), "normal", "normal"),
        (np.array([5, 1305]), "full", "full"),
    ],
)
def test_cris_resolution_is_told_from_the_channel_numbers(channels, subsets, expected):
    assert CRIS.resolution_of(channels, subsets).name == expected


def test_channels_are_where_the_specifications_put_them():
    normal, full = (resolution.wavenumber for resolution in CRIS.resolution)
    assert normal[[0, 712, 713, 1145, 1146, 1304]].tolist() == [650, 1095, 1210, 1750, 2155, 2550]
    assert full[[712, 713, 1577, 1578, 2210]].tolist() == [1095, 1210, 1750, 2155, 2550]
    assert IASI.resolution[0].wavenumber[[0, 1020, 8460]].tolist() == [645, 900, 2760]
    clear = np.load(spectra.DATA / "spectra" / "sarta_airs_umbc49.npz")
    np.testing.assert_allclose(AIRS.resolution[0].wavenumber, clear["vchan"], atol=0.02)


def test_full_resolution_cris_is_filled():
    iasi, names = gap_filling.held_out(), ["abi_goes16_08", "abi_goes16_11"]
    whole = spectra.as_full_cris(iasi)
    assert rms(gap_filling.channel_errors(whole)[0]) < 0.8
    found = gap_filling.bands_of(whole.filled(), names)
    truth = [gap_filling.convolved(iasi.wavenumber, iasi.radiance, name) for name in names]
    assert rms(found.tb.T - truth, axis=1).max() < 0.35
    assert gap_filling.usable(found).all()


def test_radiances_in_the_wrong_unit_give_no_usable_band():
    whole = level1("crit_202")
    found = gap_filling.bands_of(replace(whole, radiance=whole.radiance * 1e-3).filled())
    assert not gap_filling.usable(found).any()


def test_cris_taken_at_the_wrong_resolution_gives_no_usable_water_band():
    whole = level1("crit_202")
    subset = replace(whole, channels=whole.channels[:-1], radiance=whole.radiance[:, :-1])
    bands = gap_filling.bands_of(subset.filled(cris_subsets="full"), ["abi_goes16_08"])
    assert (bands.flags & Flag.DO_NOT_USE).all()


def test_no_type_or_layout_of_input_compiles_a_kernel_again():
    warm_up(GapSettings())
    warm_up(GapSettings(method="paper"))
    modules = (broadband, completion, fit, health, observations, unweighted)
    kernels = [one for m in modules for one in vars(m).values() if isinstance(one, Dispatcher)]
    before = [len(kernel.signatures) for kernel in kernels]
    for whole in (level1("crit_202"), level1("iasi_241").rows(slice(1)), spectra.airs_tropical()):
        frozen = whole.radiance.copy()
        frozen.flags.writeable = False
        known = np.nan_to_num(frozen)
        forms = [frozen, np.asfortranarray(frozen), np.repeat(frozen, 2, axis=1)[:, ::2]]
        for radiance in forms + [known.astype(kind) for kind in (">f4", ">f8", "f2", "i2", "i8")]:
            odd = replace(whole, radiance=radiance, channels=whole.channels.astype(">u2"))
            for options in ({}, {"apodized": False}, {"method": "paper"}):
                gap_filling.bands_of(odd.filled(**options), ["abi_goes16_14"])
    assert [len(kernel.signatures) for kernel in kernels] == before


def test_the_state_is_small_survives_storage_and_is_never_changed_in_place():
    whole = level1("crit_202")
    _, state = whole.step()
    stored = io.BytesIO()
    np.savez(stored, allow_pickle=False, **state.to_arrays())
    assert stored.tell() < 1_000_000
    restored = GapState.from_arrays(dict(np.load(io.BytesIO(stored.getvalue()))))
    holed = whole.without((whole.wavenumber > 1000) & (whole.wavenumber < 1080))
    np.testing.assert_array_equal(
        holed.step(state, 8.0)[0].radiance, holed.step(restored, 8.0)[0].radiance
    )
    np.testing.assert_equal(state.to_arrays(), whole.step()[1].to_arrays())


def test_a_state_learned_with_another_basis_is_dropped():
    whole = level1("crit_202")
    _, other = whole.step(method="paper")
    np.testing.assert_equal(whole.step(other)[1].to_arrays(), whole.step()[1].to_arrays())


def test_remembered_coefficients_help_a_region_that_is_half_lost_but_not_the_next_pass():
    forgotten, remembered, stale = (
        rms(gap_filling.after_a_loss(*history)[0]) for history in ((0,), (10,), (10, 6000))
    )
    assert remembered < 0.9 * forgotten
    assert stale == pytest.approx(forgotten, abs=1e-3)
