import netCDF4
import numpy as np
import pytest

from benchmarks.spectra import response
from daemon.demo import iasi
from processors import planck
from processors.gaps.flags import Flag
from tests.scans import START, amsu_scan, decode, read_recording, write_recording
from tests.servers import sounderd, wait_for

SCANS = [decode(one.encode()) for one in iasi.simulate(START, 0, 0, np.random.default_rng(1)).scans]
WAVENUMBER = 645 + 0.25 * np.arange(8461)


def thinned(number=0, **changed):
    """Four footprints of a simulated line."""
    scan = {k: v[:4] if isinstance(v, np.ndarray) else v for k, v in SCANS[0].items()}
    scan |= {"time": START + 8 * number} | changed
    return {name: value for name, value in scan.items() if value is not None}


def process(folder, scans, *options):
    """The command's outcome, and its products by name."""
    recording = write_recording(folder / "in.scans", scans)
    done = sounderd("process", recording, "--out", folder / "out", "--format", "scans", *options)
    return done, {p.name.split("_")[2]: read_recording(p) for p in (folder / "out").glob("*")}


def test_the_service_finds_a_noisy_channel_across_a_restart_as_process_does(station, tmp_path):
    station.client.send(*SCANS[:3])
    station.client.products(9)
    metric = station.service.metric
    wait_for(lambda: metric("sounderd_bad_channel", instrument="iasi", channel="1021") == 1)
    assert metric("sounderd_bad_channels") == 1
    assert station.stop() == 0
    station.start()
    station.client.send(SCANS[3], amsu_scan())
    served = {product["id"]: product for product in station.client.products(13)}
    _, made = process(tmp_path, SCANS[:4])
    for product in made["filled"] + made["broadband"]:
        for name in ("radiance", "uncertainty", "flags"):
            np.testing.assert_array_equal(served[product["id"]][name], product[name])
    last = made["filled"][-1]
    assert (last["flags"][:, last["channels"] == 1021] == Flag.FILLED | Flag.BAD_CHANNEL).all()


def test_inputs_of_every_form_give_products_that_say_how_they_were_made(tmp_path):
    radiance = thinned()["radiance"]
    quality, lat = np.zeros(radiance.shape, "u1"), np.array([np.nan, 1, 1, 1])
    quality[1, 500], quality[3] = 1, 2
    scans = [
        thinned(0),
        thinned(1, radiance=None, tb=planck.brightness_temperature(WAVENUMBER, radiance)),
        thinned(2, radiance=radiance[:, ::-3], channels=np.arange(8461, 0, -3)),
        thinned(3, quality=quality, lat=lat),
        thinned(4, radiance=radiance / 1000),
        thinned(5, radiance=radiance * 100),
    ]
    done, made = process(tmp_path, scans)
    assert done.returncode == 1
    assert done.stderr.count("is it in mW m-2 sr-1 (cm-1)-1?") == 2
    plain, _, subset, doubted = made["filled"]
    real = plain["channels"] > 0
    np.testing.assert_array_equal(plain["wavenumber"][real], WAVENUMBER)
    assert (np.diff(plain["wavenumber"]) > 0).all()
    observed = np.isfinite(radiance)
    np.testing.assert_array_equal(plain["radiance"][:, real][observed], radiance[observed])
    np.testing.assert_array_equal(plain["flags"][:, real] == 0, observed)
    assert (plain["flags"][:, ~real] & Flag.GAP).all()
    np.testing.assert_array_equal(subset["radiance"][:, real][:, :1900:3], radiance[:, :1900:3])

    bands = [
        product["tb"][:, product["bands"].index("abi-14-nominal")] for product in made["broadband"]
    ]
    np.testing.assert_allclose(bands[1], bands[0], atol=0.001)
    np.testing.assert_allclose(bands[2], bands[0], atol=0.1)
    flags = doubted["flags"][:, real][:, 500]
    assert flags[:3].tolist() == [Flag.NO_LOCATION | Flag.DO_NOT_USE, Flag.FILLED, 0]
    assert (doubted["flags"][3] & Flag.MISSING).all()
    assert (made["broadband"][3]["flags"][[0, 3]] & Flag.DO_NOT_USE).all()


def test_every_real_file_reaches_netcdf_with_a_station_s_own_response(data, tmp_path):
    band = response("avhrr_metopa_4")
    np.savetxt(tmp_path / "ch4.txt", np.c_[1e4 / band.wavenumber, band.response], header="um")
    config = tmp_path / "station.toml"
    config.write_text('[broadband]\nnominal = ["avhrr"]\nresponse_files = ["ch4.txt"]\n')
    files = sorted(data.glob("level1/hyperspectral/*"))
    done = sounderd("process", *files, "--out", tmp_path / "out", "--config", config)
    assert done.returncode == 0, done.stderr
    for stream, footprints in {"aqua_airs": 96, "suomi-npp_cris": 15, "metop-a_iasi": 179}.items():
        with netCDF4.Dataset(next(tmp_path.glob(f"out/{stream}_broadband_*"))) as file:
            names = list(file["bands"][:])
            own, nominal = (file["tb"][:, :, names.index(n)] for n in ("ch4", "avhrr-4-nominal"))
            assert own.count() == footprints
            assert np.abs(own - nominal).max() < 0.5
    with netCDF4.Dataset(next(tmp_path.glob("out/metop-a_iasi_filled_*"))) as file:
        first = file["radiance"][0, 0][np.isin(file["channels"][:], [1, 1021])]
        np.testing.assert_allclose(first, [50.29, 28.41], atol=0.005)


def test_cris_at_two_resolutions_goes_to_two_files(tmp_path):
    def black(number, count):
        tb = np.full((4, count), 250.0)
        return thinned(number, platform="noaa-20", instrument="cris", radiance=None, tb=tb)

    recording = write_recording(tmp_path / "in.scans", [black(0, 1305), black(1, 2211)])
    assert sounderd("process", recording, "--out", tmp_path).returncode == 0
    counts = []
    for path in sorted(tmp_path.glob("*_filled_*")):
        with netCDF4.Dataset(path) as file:
            counts.append(file["channels"][:].max())
    assert counts == [1305, 2211]


@pytest.mark.parametrize(
    ("files", "words"),
    [
        ('"bad.txt"', "bad.txt: line 2: expected two numbers"),
        ('"a.txt", "a.txt"', "two bands are named a"),
    ],
)
def test_a_bad_response_file_stops_the_start(tmp_path, files, words):
    (tmp_path / "a.txt").write_text("900 1\n910 1\n")
    (tmp_path / "bad.txt").write_text("900 1\n910 x\n")
    (tmp_path / "station.toml").write_text(f"broadband.response_files = [{files}]")
    done, _ = process(tmp_path, [thinned()], "--config", tmp_path / "station.toml")
    assert done.returncode == 2
    assert words in done.stderr
