"""Sums of products by lag, against plain sums over all pairs."""

import numpy as np
import pytest
from scipy.spatial.distance import pdist

from gstools_hmat.hmatrix.core.arena import Arena
from gstools_hmat.hmatrix.core.lags import NODES_PER_OCTAVE, add_lag_sums
from gstools_hmat.hmatrix.core.tree import ClusterTree


@pytest.mark.parametrize(("dim", "depth"), [(1, 3), (2, 0), (3, 4), (4, 9)])
def test_a_linear_function_of_the_squared_lag_is_summed_exactly(dim, depth, rng):
    pos, weights = rng.random((dim, 300)), rng.normal(size=300)
    pos[:, 1] = pos[:, 0]
    tree, sums = ClusterTree(pos, depth), np.zeros(5 * NODES_PER_OCTAVE + 1)
    add_lag_sums(tree, weights[tree.order], -2, range(1 << depth), -8, sums, Arena())
    octave, node = np.divmod(np.arange(len(sums)), NODES_PER_OCTAVE)
    nodes = np.ldexp(1 + node / NODES_PER_OCTAVE, octave - 8)
    squares = pdist(pos.T, "sqeuclidean")
    products = np.outer(weights, weights)[np.triu_indices(300, 1)]
    within = (squares >= nodes[0]) & (squares < nodes[-1])
    assert sums @ (1 + nodes) == pytest.approx(-2 * products @ (within * (1 + squares)))


def test_leaves_of_another_tree_are_refused():
    with pytest.raises(ValueError, match="another tree"):
        add_lag_sums(ClusterTree(np.eye(2), 0), np.ones(2), 1, [1], 0, np.zeros(9), Arena())
