"""What every engine needs to know about a matrix before it factorises."""

import math

import numpy as np

from ...geometry import depth_for
from ...runtime.threads import threads_for
from .covariance_table import CovarianceTable
from .factorization import PivotError, Settings
from .kernel_matrix import KernelMatrix
from .local_variances import cluster_variances, local_variances, point_variances
from .tree import ClusterTree

# The engines square covariances. Beyond this variance, the squares would overflow.
_LARGEST_VARIANCE = 1e150
_LEAST_LAMBDA = 1e-140  # below this, the squares of their errors would underflow
# The accuracy of K^-1 allows for points whose lambda is this many times their cluster's.
_USUAL_SPREAD = 4.0  # higher: quicker, larger errors in K^-1 (test_joint.py)


class ClusteredMatrix:
    """The kernel's table, the tree of the points, and lambda by point and by cluster.

    A few very close points lower the lambda of all around them. That is safe for the
    thresholds of K, but would loosen those of K^-1, whose entries are about 1 / lambda.
    So thresholds for K^-1 take a point's ``unit_variances`` where those are higher.

    It raises ``PivotError`` if a small group of neighbours is already singular.
    """

    def __init__(self, matrix: KernelMatrix, settings: Settings) -> None:
        size = matrix.pos.shape[1]
        self.table = matrix.table()
        depth = depth_for(size, settings.leaf_size)
        self.tree = tree = ClusterTree(matrix.pos, depth, None, matrix.label_rows)
        threads = threads_for(size * size, settings.threads)
        local = local_variances(matrix, self.table, tree, threads)
        if not np.all(local > 0):
            raise PivotError
        self.variances = cluster_variances(tree, local)
        if tree.depth:
            _check_magnitude(matrix, self.table, self.variances[1])
        self.local_variances = point_variances(tree, local, self.variances)
        self.unit_variances = np.empty(size)
        self.unit_variances[tree.order] = local - matrix.diagonal[tree.order]
        self.unit_variances /= _USUAL_SPREAD

    @property
    def has_kink(self) -> bool:
        """Whether the kernel has one among the distances between the points."""
        low, high = self.tree.bounds()
        return self.table.has_kink_within(math.dist(high[:, 1], low[:, 1]))


def _check_magnitude(matrix: KernelMatrix, table: CovarianceTable, typical: float) -> None:
    variance = table.diagonal(matrix.pos).max()
    variance += 2 * matrix.offset(matrix.pos).max() if matrix.offset else 0
    if variance > _LARGEST_VARIANCE or typical < _LEAST_LAMBDA:
        raise ValueError(
            f"A variance of {variance:.1e} is too far from 1 for the H-matrix solver, "
            "which squares it. Express the values in other units."
        )
