"""Derives a truncation threshold for every block from the accuracy contract.

An error E in block (t, s) of K moves the log-likelihood by about w_t^T E w_s. Here
w = K^-1 z has entries of about lambda^-1/2, where lambda is a point's variance given its
neighbours. The blocks' errors are nearly independent, so the total has the variance

    sum over blocks of |E|^2 / (lambda_t lambda_s)

in the Frobenius norm. Each threshold is a product of a scale for the block's row cluster
and one for its column cluster. All arrays of scales and variances are by cluster number.
"""

import numpy as np

from ...arrays import Array
from ..core.local_variances import cluster_means
from ..core.tree import ClusterTree
from .block_matrix import KINDS, HMatrix

# The next four are in units of tol.
# The standard deviation of the log-likelihood's error, if every block used up its threshold
_LIKELIHOOD_SHARE = 0.75  # higher: lower ranks, larger errors (test_contract.py)
# The largest |E| / lambda of a single block that keeps kriging within the contract
_BLOCK_SHARE = 5e-3  # higher: lower ranks, larger errors (test_contract.py)
# The error that one block may add to one target's estimate
ESTIMATE_SHARE = 7e-4  # higher: quicker, larger errors (test_contract.py)
# The same for its row of K[targets, data] L^-T, which gives the variance
VARIANCE_SHARE = 3e-3  # higher: quicker, larger errors (test_contract.py)
# A block's threshold grows with its number of targets only up to this number, because its
# error is concentrated in the rows of the targets that are nearest to its data.
_SHARING_TARGETS = 64  # higher: quicker, larger errors (test_contract.py)


def total_sides(blocks: HMatrix) -> float:
    """The sum over all leaves of the geometric mean of their height and width."""
    size = blocks.rows.ranges()[1]
    rows, cols, kinds, _ = blocks.layout()
    leaves = kinds != KINDS.index("split")
    return float(np.sqrt(size[rows[leaves]] * size[cols[leaves]].astype(float)).sum())


def factor_scales(tree: ClusterTree, sides: float, variances: Array, tol: float) -> Array:
    """Return s, such that block (t, u) of the factor may err by s[t] s[u].

    A block's cost grows in proportion to its sides, but only with the logarithm of its
    accuracy. The total cost is then least if each block's squared error is in proportion
    to its sides. ``sides`` is the factor's ``total_sides``.
    """
    share = np.minimum(_LIKELIHOOD_SHARE * np.sqrt(tree.ranges()[1] / sides), _BLOCK_SHARE)
    return np.sqrt(tol * share * variances)


def target_scales(targets: ClusterTree, variances: Array, error: float) -> Array:
    """Return s, such that block (t, u) of K[targets, data] may err by s[t] lambda_u^1/2."""
    sharing = np.minimum(targets.ranges()[1], _SHARING_TARGETS)
    return error * np.sqrt(sharing * np.minimum(variances, variances[1]))


def weight_scales(tree: ClusterTree, weights: Array, variance: float) -> Array:
    """Return the column scales for a product with known weights, in place of lambda_u^1/2.

    Where a cluster's weights are larger than variance^-1/2, its scale falls in proportion.
    Their size is measured by the fourth moment, which is 3 for a standard normal variable,
    so that one large weight tightens the threshold. Small weights never loosen it.
    """
    kurtosis = cluster_means(tree, np.square(variance * np.square(weights).sum(axis=1)))
    return np.sqrt(variance) / np.maximum(kurtosis / 3, 1) ** 0.25
