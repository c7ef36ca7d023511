import numpy as np
import pytest

from benchmarks import gap_filling, spectra
from benchmarks.common import rms
from benchmarks.gap_filling import BANDS, bands_of, convolved, cut_out, usable
from benchmarks.spectra import AIRS, CRIS, IASI, Spectra, gaps_of, level1
from processors import planck
from processors.gaps.broadband import Response, broadband, nominal_bands
from processors.gaps.flags import Flag
from processors.gaps.settings import GapSettings

THERMAL = np.array([name not in ("ABI 7", "SEVIRI 4") for name in BANDS])


@pytest.mark.parametrize("source", [gap_filling.held_out, spectra.tropical_as_iasi])
@pytest.mark.parametrize("sounder", [AIRS, CRIS], ids=["airs", "cris"])
def test_iasi_with_another_sounders_gaps_gives_the_bands_of_whole_iasi(data, source, sounder):
    whole = source()
    error, found = cut_out(whole, gaps_of(sounder, whole.wavenumber))
    good = usable(found)
    assert rms(error * good, axis=0)[THERMAL].max() < 0.35
    assert np.abs(error[good]).max() < 1
    assert 0.5 < rms((error / found.uncertainty)[good & (found.filled_share > 0.1)]) < 2
    if sounder is AIRS:
        assert good[:, THERMAL].all()


@pytest.mark.parametrize(("low", "high"), [(985, 1080), (800, 1000), (1280, 1480), (1144, 2000)])
def test_a_wide_loss_is_flagged_wherever_it_is_wrong(data, low, high):
    whole = gap_filling.held_out()
    error, found = cut_out(whole, (whole.wavenumber > low) & (whole.wavenumber < high))
    assert np.nanmax(np.abs(error)) > 0.5
    assert np.abs(error[usable(found)]).max() < 1


def test_iasi_agrees_with_the_avhrr_beside_it(data):
    apart = gap_filling.against_avhrr()
    np.testing.assert_allclose(apart.mean(axis=0), [0.02, 0.10], atol=0.015)
    np.testing.assert_allclose(apart.std(axis=0), [0.31, 0.24], atol=0.015)


@pytest.mark.parametrize("name", ["abi_goes16_10", "abi_goes16_16", "hirs_metopb_02"])
def test_a_band_with_no_gap_is_a_plain_convolution(data, name):
    whole = level1("ias1_240")
    found = bands_of(whole.filled(), [name])
    expected = convolved(whole.wavenumber, whole.radiance, name)
    np.testing.assert_allclose(found.tb[:, 0], expected, atol=0.01)
    assert not found.flags.any()


def black_body(sounder, temperature):
    at = sounder.resolution[0].wavenumber
    radiance = planck.radiance(at, np.array([[temperature]]))
    return Spectra(sounder, np.arange(at.size) + 1, radiance, np.array([150.0])).filled()


def flat(low, high):
    return Response("flat", np.array([low, high], float), np.ones(2))


def test_airs_overlapping_modules_count_once():
    found = broadband(black_body(AIRS, 280.0), [flat(2480, 2660)], GapSettings())
    at = np.linspace(2480, 2660, 1000)
    expected = np.trapezoid(planck.radiance(at, np.array(280.0)), at) / 180
    assert found.radiance[0, 0] == pytest.approx(expected, rel=1e-3)
    assert found.tb[0, 0] == pytest.approx(280, abs=0.02)


def test_the_filled_share_is_the_share_of_the_response_in_the_gap():
    found = broadband(black_body(CRIS, 250.0), [flat(1075, 1115)], GapSettings())
    assert found.filled_share[0, 0] == pytest.approx(0.5, abs=0.01)
    assert found.flags[0, 0] & Flag.GAP


def test_a_band_beyond_the_spectrum_is_refused():
    found = broadband(black_body(IASI, 280.0), [flat(2700, 2900), flat(3000, 3100)], GapSettings())
    assert (found.flags & Flag.BEYOND_SPECTRUM).all()
    assert (found.flags & Flag.DO_NOT_USE).all()
    assert np.isnan(found.tb[0, 1])


def test_nominal_bands_are_named_so_and_sit_on_the_real_ones(data):
    real = {"abi": "goes16", "ahi": "himawari8", "seviri": "msg3", "avhrr": "metopa"}
    for imager, platform in (real | {"hirs": "metopb"}).items():
        for band in nominal_bands()[imager]:
            _, number, kind = band.name.split("-")
            padded = number if imager == "avhrr" else number.zfill(2)
            one = spectra.response(f"{imager}_{platform}_{padded}")
            half = one.wavenumber[one.response > one.response.max() / 2][[0, -1]]
            assert kind == "nominal"
            np.testing.assert_allclose(band.wavenumber, half, atol=max(0.25 * np.ptp(half), 2))
