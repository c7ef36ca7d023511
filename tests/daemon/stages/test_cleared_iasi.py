import numpy as np
import pytest

from benchmarks import cloud_clearing
from benchmarks.common import rms
from daemon.errors import Rejected
from daemon.messages.scan import admit
from processors.clearing.flags import Flag
from processors.instruments import platforms


@pytest.fixture(scope="module")
def message():
    return cloud_clearing.simulated_iasi(0)[0]


def test_line_by_line_spectra_under_two_decks_are_cleared():
    before, after, stated = (one[:, 400:2200] for one in cloud_clearing.iasi_errors(0))
    assert np.isfinite(after).mean() > 0.9
    assert rms(after) < 0.3 < 5 < rms(before)
    assert rms(after / stated) < 1.5


def test_real_spectra_come_nearer_to_their_clear_cluster(data):
    before, after, _, _ = cloud_clearing.against_clear_cluster("iasi_241")
    assert before.size > 10
    assert rms(after) < 0.65 * rms(before)


def test_a_clear_footprint_is_untouched_and_one_with_no_clusters_is_flagged(message):
    share, radiance = message["cluster_fraction"].copy(), message["radiance"].copy()
    share[3], share[4] = (1, 0, 0), np.nan
    radiance[3], radiance[50, 1000] = cloud_clearing.simulated_iasi(0)[1], np.nan
    eleven = message["cluster_radiance"] * [
        1,
        np.nan,
    ]  # so that the upper deck is not taken for ice
    changed = {"cluster_fraction": share, "radiance": radiance, "cluster_radiance": eleven}
    scan = admit(message | changed, platforms())
    collocated, cleared = cloud_clearing.iasi_products(scan)
    np.testing.assert_array_equal(cleared["radiance"][3:5], radiance[3:5])
    assert (cleared["flags"][4] & Flag.NO_IMAGER).all()
    assert np.isnan(cleared["radiance"]).sum() == (cleared["flags"] & Flag.MISSING != 0).sum() == 1
    np.testing.assert_allclose(collocated["cloud_fraction"][5:], 1 - share[5:, 0], atol=1e-6)


def test_fill_values_in_clusters_count_as_missing(message):
    def collocated(fills):
        changed = {name: message["cluster_radiance"].copy() for name in ("radiance", "deviation")}
        changed["deviation"][:] = 0.1
        changed["radiance"][:3, 0, 1] = changed["deviation"][3:6, 0, 0] = fills
        changed = {f"cluster_{name}": values for name, values in changed.items()}
        return cloud_clearing.iasi_products(admit(message | changed, platforms()))[0]

    expected, found = collocated(np.nan), collocated([np.inf, 9.97e36, -999])
    for name in expected:
        np.testing.assert_array_equal(found[name], expected[name])


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"cluster_radiance": None}, "need both"),
        ({"cluster_fraction": np.zeros(120)}, r"cluster_fraction has shape \(120,\)"),
        ({"cluster_deviation": np.zeros((120, 3))}, r"expected \(120, 3, 2\)"),
        ({"instrument": "cris"}, "only iasi carries clusters"),
    ],
)
def test_clusters_of_the_wrong_form_are_refused(message, change, words):
    with pytest.raises(Rejected, match=words):
        admit(message | change, platforms())


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("lost", ["radiance", "lat", "cluster_fraction", "cluster_radiance"])
@pytest.mark.parametrize("footprints", [1, 12])
def test_a_short_scan_with_a_field_all_lost_is_flagged(message, lost, footprints):
    short = {k: v[:footprints] if isinstance(v, np.ndarray) else v for k, v in message.items()}
    scan = admit(short | {lost: np.nan * short[lost]}, platforms())
    assert (cloud_clearing.iasi_products(scan)[1]["flags"] & Flag.UNCLEARED).all()
