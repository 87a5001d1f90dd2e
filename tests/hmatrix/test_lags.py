"""Sums of products by lag, against plain sums over all pairs."""

import numpy as np
import pytest
from scipy.spatial.distance import pdist

from gstools_hmat.hmatrix.core.arena import Arena
from gstools_hmat.hmatrix.core.lags import NODES_PER_OCTAVE, add_lag_sums, sector_directions
from gstools_hmat.hmatrix.core.tree import ClusterTree


def sums_of(pos, weights, depth, side, lowest=-8, octaves=7):
    tree = ClusterTree(pos, depth)
    sums = np.zeros(
        (len(sector_directions(len(pos), side).T), octaves * NODES_PER_OCTAVE + 1)
    )
    add_lag_sums(
        tree, weights[tree.order], -2, range(1 << depth), lowest, side, sums, Arena()
    )
    octave, node = np.divmod(np.arange(sums.shape[1]), NODES_PER_OCTAVE)
    return sums / -2, np.ldexp(1 + node / NODES_PER_OCTAVE, lowest + octave)


@pytest.mark.parametrize(("dim", "side"), [(1, 0), (2, 0), (2, 16), (3, 5), (4, 3)])
def test_a_linear_function_of_the_squared_lag_is_summed_exactly(dim, side, rng):
    pos, weights = rng.random((dim, 300)), rng.normal(size=300)
    pos[:, 1] = pos[:, 0]
    sums, nodes = sums_of(pos, weights, 4, side)
    squares = pdist(pos.T, "sqeuclidean")
    products = np.outer(weights, weights)[np.triu_indices(300, 1)]
    within = (squares >= nodes[0]) & (squares < nodes[-1])
    assert (sums @ (1 + nodes)).sum() == pytest.approx(products @ (within * (1 + squares)))


@pytest.mark.parametrize(("dim", "side"), [(2, 16), (3, 5), (4, 3)])
def test_a_lag_along_a_sectors_direction_falls_into_it(dim, side):
    for sector, direction in enumerate(sector_directions(dim, side).T):
        sums, _ = sums_of(np.outer(direction, [0, (-1) ** sector / 3]), np.ones(2), 1, side)
        assert np.flatnonzero(sums.any(axis=1)).tolist() == [sector]


def test_sums_of_another_shape_are_refused():
    tree = ClusterTree(np.eye(2), 0)
    with pytest.raises(ValueError, match="other sectors"):
        add_lag_sums(tree, np.ones(2), 1, [0], 0, 4, np.zeros((1, 9)), Arena())
