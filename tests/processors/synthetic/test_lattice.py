import numpy as np
import pytest

from processors.synthetic.lattice import Lattice
from processors.synthetic.sampled import Columns, Sampled


class Plane:
    """Linear but for a fold at 0 and 180 E, so that interpolation is exact. It counts its nodes."""

    nodes = 0

    def __call__(self, lat, lon, zenith):
        self.nodes += lat.size
        surface = np.column_stack([lat, np.abs(lon % 360 - 180), zenith]).astype(np.float32)
        return Columns(surface, surface[:, None] + np.arange(5, dtype=np.float32)[:, None])


def line(lat, west):
    along = np.linspace(0, 10, 500)
    return lat + along / 30, (west + along + 180) % 360 - 180, 20 + along


@pytest.mark.parametrize(("lat", "west"), [(10, -5), (-33.3, 175), (-90, 40), (89.66, 40)])
def test_a_plane_is_interpolated_exactly_across_both_ends_of_longitude(lat, west):
    place = line(lat, west)
    sampled, exact = Lattice(Plane(), 0.5, 2.0, 1000).sample(*place), Plane()(*place).surface
    assert sampled.at_surface() == pytest.approx(exact.T, abs=1e-4)
    level = np.linspace(0, 4, 500)
    assert sampled.at_level(level) == pytest.approx(exact.T + level, abs=1e-4)


def test_neighbouring_lines_share_their_nodes():
    plane = Plane()
    lattice = Lattice(plane, 0.5, 2.0, 1000)
    lattice.sample(*line(10, 0))
    first = plane.nodes
    lattice.sample(*line(10.02, 0))
    assert plane.nodes == first < 200


def test_a_full_lattice_forgets_nodes_and_gives_the_same_numbers():
    small = Lattice(Plane(), 0.5, 2.0, 200)
    for lat in [*np.arange(0, 6, 0.3), 0, 5, 0]:
        fresh = Lattice(Plane(), 0.5, 2.0, 1000).sample(*line(lat, 0))
        assert np.array_equal(small.sample(*line(lat, 0)).at_surface(), fresh.at_surface())


def test_pixels_that_share_no_cells_or_need_too_many_are_declined():
    assert Lattice(Plane(), 0.5, 2.0, 1000).sample(*(x[::50] for x in line(10, 0))) is None
    assert Lattice(Plane(), 0.5, 2.0, 50).sample(*line(10, 0)) is None


def test_the_lowest_level_with_a_value_is_found_below_an_inversion():
    profile = np.array([30, 10, 20, 60, 40, 50], np.float32)
    levels = np.tile(profile[:, None], (5, 1, 1))
    sampled = Sampled.between(Columns(levels[:, 0], levels), np.arange(len(levels)))
    found = sampled.level_of(np.zeros(5, int), np.array([45.0, 55, 15, 5, 70]))
    assert found == pytest.approx([4.5, 2.875, 1.5, 1, np.nan], nan_ok=True)
    with pytest.raises(ValueError, match="level from 0 to 5"):
        sampled.at_level(found)
