"""`packing = "compact"` beside `"exact"`, in messages, the spool and files."""

import os

import numpy as np
import pytest
import xarray as xr

from benchmarks import spectra
from daemon.batch.process import process
from daemon.config import Config
from daemon.forecasts import Forecasts
from daemon.formats.products.provenance import Provenance
from daemon.messages import codec
from daemon.messages.packing import Deflated
from daemon.messages.product import RADIANCE, TB
from daemon.messages.scan import Scan
from daemon.pipeline import Pipeline
from daemon.service.pass_files import spool, writer_process
from daemon.stages import cleared
from processors import planck
from processors.gaps.layout import layout
from processors.instruments import hyperspectral_sounders
from state.store import Changes, Store

COMPACT = Config(packing="compact")


def made(scan, config=COMPACT):
    products = Pipeline(config, Forecasts()).process(scan, Changes(Store(None)))
    return {one.layout.name: one for one in products}


def decoded(product):
    message = codec.unpack(product.encode())
    return {k: codec.to_array(v) if isinstance(v, dict) else v for k, v in message.items()}


def test_a_compact_file_has_the_same_variables_to_a_small_part_of_each_value(processed, tmp_path):
    source = [processed / "in.scans"]
    files = process(source, tmp_path, "netcdf", COMPACT, None, Forecasts(), pytest.fail).files
    assert {one.name for one in files} == {one.name for one in (processed / "netcdf").iterdir()}
    for path in files:
        with (
            xr.open_dataset(path) as ours,
            xr.open_dataset(processed / "netcdf" / path.name) as exact,
        ):
            assert ours.attrs["packing"] == "compact"
            assert ours.attrs["time_coverage_end"] == exact.attrs["time_coverage_end"]
            assert ours.variables.keys() == exact.variables.keys()
            for name, one in exact.variables.items():
                assert (ours[name].dims, ours[name].dtype) == (one.dims, one.dtype)
                if one.dtype == np.float32:
                    most = 2.0**-8 if name == "uncertainty" else 2.0**-16
                    np.testing.assert_allclose(ours[name], one, rtol=most, err_msg=name)
                else:
                    np.testing.assert_array_equal(ours[name], one, name)
    [filled] = tmp_path.glob("*iasi_filled*")
    assert filled.stat().st_size < 0.4 * (processed / "netcdf" / filled.name).stat().st_size


@pytest.mark.parametrize("name", ["ias1_240", "crit_202", "airs_57"])
def test_a_real_spectrum_changes_by_under_a_tenth_of_its_noise(data, name):
    scan = spectra.scans(name)[0]
    sounder = scan.description
    grid = layout(sounder, sounder.resolution[0])
    noise, wavenumber = grid.noise[grid.index], grid.wavenumber[grid.index]
    compact, exact = made(scan), made(scan, Config())
    ours, theirs = decoded(compact["filled"]), decoded(exact["filled"])
    change = np.abs(ours["radiance"] - theirs["radiance"])[:, grid.index]
    assert 0 < np.nanmax(change / noise) < 0.1
    np.testing.assert_array_equal(ours["flags"], theirs["flags"])
    np.testing.assert_array_equal(decoded(compact["super"])["tb"], exact["super"].values["tb"])
    if name == "ias1_240":
        assert sum(len(one.encode()) for one in compact.values()) < 11e6
        tb = exact["cleared"].values["tb"]
        change = np.abs(decoded(compact["cleared"])["tb"] - tb)
        assert 0 < np.nanmax(change * planck.monochromatic(wavenumber).slope(tb) / noise) < 0.1


@pytest.mark.parametrize(
    ("instrument", "tb"),
    [("iasi", cleared.LAYOUT.variables["tb"]), ("iasi", TB), ("cris", TB), ("airs", TB)],
)
def test_a_hot_scene_changes_by_under_a_tenth_of_its_noise(instrument, tb):
    """In kelvin, the noise is least where the scene is hottest."""
    sounder = hyperspectral_sounders()[instrument]
    grid = layout(sounder, sounder.resolution[0])
    noise, channels = grid.noise[grid.index], planck.monochromatic(grid.wavenumber[grid.index])
    hot = np.random.default_rng(0).uniform(325, 330, (20, noise.size)).astype(np.float32)
    change = Deflated.of(hot, tb.bits).array() - hot
    assert np.nanmax(np.abs(change) * channels.slope(hot) / noise) < 0.1
    radiance = channels.radiance(hot).astype(np.float32)
    change = Deflated.of(radiance, RADIANCE.bits).array() - radiance
    assert np.nanmax(np.abs(change) / noise) < 0.1


def test_a_sounding_is_packed_too():
    across = np.linspace(-5, 5, 96)
    place = {"lat": across + 20, "lon": across, "zenith": across, "time": 1.7e9}
    scan = Scan(platform="noaa-20", instrument="atms", tb=np.full((96, 22), 240.0), **place)
    sounding = made(scan, Config(packing="compact", products=["sounding"]))["sounding"]
    assert "deflated" in codec.unpack(sounding.encode())["prior_temperature"]
    exact = sounding.values["prior_temperature"]
    np.testing.assert_allclose(decoded(sounding)["prior_temperature"], exact, atol=0.004)


def test_a_thinned_scan_reaches_the_services_file_as_it_is_in_the_message(iasi_spectra, tmp_path):
    across = np.linspace(-5, 5, 30)
    place = {"lat": across + 20, "lon": across, "zenith": across, "time": 1.7e9}
    scan = Scan(platform="metop-b", instrument="iasi", radiance=iasi_spectra.radiance[:30], **place)
    product = made(scan)["filled"]
    record = product, Provenance.of(COMPACT, "metop-b", "filled")
    length = spool.append(tmp_path / "spool", 0, [record])
    assert length < 0.4 * len(made(scan, Config())["filled"].encode()) + 120_000
    writer_process.write(tmp_path / "spool", length, "netcdf", tmp_path / "x.nc", os.getppid())
    with xr.open_dataset(tmp_path / "x.nc") as file:
        assert file.attrs["packing"] == "compact"
        np.testing.assert_array_equal(file.radiance[0, :30], decoded(product)["radiance"])
        assert file.radiance[0, 30:].isnull().all()
        assert (file.flags[0, 30:] & 1).all()
