"""Spatial blocks have the size that was asked for."""

import gstools as gs
import numpy as np
import pytest
from scipy.spatial.distance import pdist

from gstools_hmat.kriging.spatial_folds import block_labels

PLANE = gs.Exponential(dim=2)
SPHERE = gs.Exponential(latlon=True, geo_scale=gs.KM_SCALE)


def test_a_grid_is_cut_into_equal_blocks_despite_rounding():
    pos = gs.generate_grid([5e5 + 0.1 * np.arange(30), 0.1 * np.arange(12)])
    assert np.bincount(block_labels(PLANE, pos, 0.3)).tolist() == [9] * 40


def test_a_block_holds_all_dates_but_not_all_depths(rng):
    pos = rng.random((3, 400))
    in_time = block_labels(gs.Exponential(spatial_dim=2, temporal=True), pos, 0.5)
    np.testing.assert_array_equal(in_time, block_labels(PLANE, pos[:2], 0.5))
    assert block_labels(gs.Exponential(dim=3), pos, 0.5).max() == 7


def test_blocks_on_the_globe_have_their_area_and_width(rng):
    pos = np.degrees([np.arcsin(rng.uniform(-1, 1, 20000)), rng.uniform(0, 6.283, 20000)])
    labels, points = block_labels(SPHERE, pos, 2000), SPHERE.isometrize(pos).T
    assert labels.max() + 1 == pytest.approx(4 * np.pi * 6371**2 / 2000**2, rel=0.05)
    assert max(pdist(points[labels == k]).max() for k in range(labels.max() + 1)) < 4000


def test_the_numbering_of_longitudes_changes_no_block(rng):
    lat, lon = rng.uniform(60, 70, 500), rng.uniform(170, 190, 500)
    jumping = block_labels(SPHERE, [lat, (lon + 180) % 360 - 180], 300)
    np.testing.assert_array_equal(jumping, block_labels(SPHERE, [lat, lon], 300))
    assert block_labels(SPHERE, [[-90, -90, -70], [0, 170, 0]], 500).tolist() == [0, 0, 1]


@pytest.mark.parametrize(
    ("size", "cause"), [(0, "positive"), (np.nan, "positive"), (2, "all")]
)
def test_sizes_that_make_no_blocks(size, cause, rng):
    with pytest.raises(ValueError, match=cause):
        block_labels(PLANE, rng.random((2, 20)), size)
