"""The hull of data in space, against SciPy's triangulation."""

import numpy as np
import pandas as pd
import pytest
from scipy import spatial

from gstools_hmat.io.areas.masks import open_area
from gstools_hmat.io.areas.zones import open_zones
from gstools_hmat.io.grid_targets import GridTargets
from gstools_hmat.io.grids import grid_of_nodes
from gstools_hmat.io.measurements import measurements_in
from gstools_hmat.io.reading import read_table
from gstools_hmat.io.reporting import InputError
from gstools_hmat.io.tables.sheet import Dialect

CORNERS = np.c_[np.zeros(3), np.eye(3)]


def data_at(pos):
    table = read_table(pd.DataFrame(dict(zip("xyz", pos, strict=True)) | {"v": 1.0}))
    return measurements_in(table, [*"xyz"], "v", False)


def hull_at(pos):
    return open_area("hull", data_at(pos), Dialect())


@pytest.mark.parametrize("sides", [(1, 1, 1), (1e5, 1e3, 1e-3)])
def test_points_in_a_hull_of_many_faces(sides):
    random = np.random.default_rng(0)
    pos, probes = random.normal(size=(3, 150)), random.uniform(-1.1, 1.1, (3, 20_000))
    pos /= np.linalg.norm(pos, axis=0)
    expected = spatial.Delaunay(np.c_[pos, np.zeros(3)].T).find_simplex(probes.T) >= 0
    probes[2, 0], expected[0] = np.nan, False
    pos, probes = (each * np.c_[[*sides]] + [[5e5], [6e6], [-90]] for each in (pos, probes))
    hull = hull_at(pos)
    assert hull.covers(pos, None).all()
    np.testing.assert_array_equal(hull.covers(probes, None), expected)
    assert hull.covers(np.repeat(pos[:, :1], 100_000, axis=1), None).all()
    assert hull.covers(pos[:, :0], None).shape == (0,)


def test_a_grid_is_masked_level_by_level_at_each_time():
    data, grid = data_at(CORNERS), grid_of_nodes([5, 9, 3], np.array([[0.0, 1]] * 3))
    targets = GridTargets(data.layout, grid, np.arange(2.0), hull_at(CORNERS))
    for window in targets.whole, (slice(0, 2), slice(1, 3), slice(2, 7), slice(0, 4)):
        nodes = targets.at(window)
        np.testing.assert_array_equal(nodes.wanted, nodes.pos.sum(axis=0) <= 1)


def test_the_hull_as_a_zone_is_a_solid_over_its_footprint():
    data = data_at(CORNERS * [[2], [3], [4]])
    for word, mask in ("hull", None), ("mask", open_area("hull", data, Dialect())):
        zones = open_zones(word, data, Dialect(), mask)
        assert (zones.solid.volume, zones.shapes[0].area) == pytest.approx((4, 3))
        assert zones.solid.levels == (0, 4)


def test_flat_data():
    x, y, noise = np.random.default_rng(0).random((3, 50))
    above = np.array([[0.5], [0.5], [9]])
    for z in 0 * x, x - 2 * y:
        with pytest.warns(UserWarning, match="lie in one plane"):
            assert hull_at([x, y, z]).covers(above, None).all()
    with pytest.warns(UserWarning, match="almost in one plane"):
        assert not hull_at([x, y, x + 1e-3 * noise]).covers(above, None).any()
    for north in 0 * x, 2 * x + 1e-9 * noise:
        with pytest.raises(InputError, match="one upright plane"):
            hull_at([x, north, y])
