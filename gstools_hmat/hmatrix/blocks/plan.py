"""The plan of a factorisation: its tree, its thresholds, and the eliminations they define.

A plan holds no blocks. It can be pickled, so a Dask worker can set up any part of the work
from it.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...arrays import Array, Indices, compilable
from ...geometry import depth_for
from ...supports import Supports
from ..core.arena import Arena
from ..core.clustered_matrix import ClusteredMatrix
from ..core.covariance_table import CovarianceTable
from ..core.factorization import Settings
from ..core.kernel_matrix import KernelMatrix
from ..core.local_variances import cluster_means
from ..core.tree import ClusterTree
from . import thresholds
from .block_matrix import HMatrix
from .cross_approximation import kernel_product
from .elimination import Elimination
from .sources import AverageSource, CovarianceSource, IdentitySource, KernelSource, Source
from .truncation_rules import ClassicalRule, TruncationRule

# Tiles are pairs of a row cluster and a column cluster. Cluster 1 is the root.
Tiles = Sequence[tuple[int, int]]
WHOLE: Tiles = ((1, 1),)

# Cross approximation holds all crosses of a block at once, so a product cuts the data into
# clusters of about this many points.
_DATA_PER_PRODUCT_TILE = 1 << 16  # higher: fewer blocks, more memory (test_engine.py)
# Each pair of those is a block, so beyond this depth the time would be quadratic.
_DEEPEST_PRODUCT_TILES = 4  # higher: less memory, slower


@dataclass(frozen=True)
class TargetBatch:
    """A batch of targets that lie close together."""

    places: Indices  # their indices among all targets
    supports: Supports
    offsets: Array  # the first of their ``KernelMatrix.offset_factors``
    table: CovarianceTable  # reaches from the data to all targets


@dataclass(frozen=True)
class Rows:
    """Rows B L^-T, which are eliminated as if they stood below the factor L.

    B is K[targets, data] if ``shape`` is "rectangle", and rows of the identity matrix if
    it is "upper". The arrays are in the order of ``tree``.
    """

    places: Indices  # the rows' indices in the result
    tree: ClusterTree
    shape: str
    scales: Array  # of the thresholds, by row cluster
    offsets: Array
    table: CovarianceTable
    averages: Supports | None = None  # the targets, unless they are points


class Plan(ClusteredMatrix):
    """Sets up the blocks, the thresholds and the eliminations of any part of the work."""

    def __init__(self, matrix: KernelMatrix, settings: Settings) -> None:
        super().__init__(matrix, settings)
        self.settings, tree = settings, self.tree
        self._diagonal = matrix.diagonal[tree.order]
        self._offsets = matrix.offset_factors(matrix.pos[:, tree.order])
        variances = self.table.diagonal(matrix.pos)[tree.order] + self._diagonal
        variances += np.einsum("nk,nk->n", *self._offsets)
        # Stored factors are multiplied by this number. It is capped, so that they cannot
        # overflow if one datum has a huge measurement error.
        self._largest_std = min(
            math.sqrt(variances.max()), 1e100 * math.sqrt(self.variances[1])
        )

    def clusters(self, level: int, tree: ClusterTree | None = None) -> list[int]:
        """The numbers of the clusters with points on one level of a tree."""
        sizes = (tree or self.tree).ranges()[1]
        return [cluster for cluster in range(1 << level, 2 << level) if sizes[cluster]]

    def lower(self, tiles: Tiles = WHOLE) -> HMatrix:
        """The empty blocks of the factor."""
        eta, ldlt = self.settings.eta, self.settings.ldlt
        return HMatrix(self.tree, self.tree, self.table, eta, "lower", tiles, ldlt)

    def scales(self, sides: float, tol: float) -> Array:
        """The scales of the factor's thresholds. ``sides`` is its ``total_sides``."""
        return thresholds.factor_scales(self.tree, sides, self.variances, tol)

    def elimination(self, lower: HMatrix, scales: Array) -> Elimination:
        """The steps that fill in the factor. ``eps`` or ``rank`` overrides ``scales``."""
        source = CovarianceSource(lower, self.table, *self._offsets, self._diagonal)
        rule = TruncationRule(lower, scales, scales, source.noise)
        if self.settings.classical:
            rule = ClassicalRule(lower, source.noise, self.settings.eps, self.settings.rank)
        return Elimination(lower, lower, source, rule, self._largest_std)

    def _tree_of(self, targets: TargetBatch) -> ClusterTree:
        centres, labels = targets.supports.centres, self.table.label_rows
        tree = ClusterTree(compilable(centres), self.tree.depth, self.tree, labels)
        tree.cover(targets.supports, slice(None))
        return tree

    def target_rows(self, targets: TargetBatch, share: float) -> Rows:
        """K[targets, data] L^-T. A row's sum of squares is a target's k^T K^-1 k.

        The targets' variances may be as low as this ``share`` of lambda.
        """
        tree = self._tree_of(targets)
        error = thresholds.VARIANCE_SHARE * self.settings.tol
        scales = thresholds.target_scales(tree, share * self.variances, error)
        places, offsets = targets.places[tree.order], targets.offsets[tree.order]
        averages = (
            None if targets.supports.edges is None else targets.supports.take(tree.order)
        )
        return Rows(places, tree, "rectangle", scales, offsets, targets.table, averages)

    def inverse_rows(self, cluster: int, tightening: float = 1.0) -> Rows:
        """One cluster's rows of L^-T. Their sums of squares are the diagonal of K^-1.

        The thresholds are those of targets divided by lambda: a unit vector gives a sum
        of about 1 / lambda, where a target's sum must be accurate relative to lambda.
        """
        tree = self.tree.part(cluster)
        error = thresholds.VARIANCE_SHARE * self.settings.tol * tightening
        higher = cluster_means(self.tree, self.unit_variances[self.tree.order])
        lambdas = np.sqrt(self.variances * np.maximum(self.variances, higher))
        scales = thresholds.target_scales(tree, self.variances, error) / lambdas
        return Rows(tree.order, tree, "upper", scales, np.empty((tree.size, 0)), self.table)

    def below(self, rows: Rows, tiles: Tiles = WHOLE) -> HMatrix:
        """The empty blocks of rows below the factor."""
        eta = self.settings.eta
        return HMatrix(rows.tree, self.tree, rows.table, eta, rows.shape, tiles)

    def row_elimination(self, rows: Rows, below: HMatrix, lower: HMatrix) -> Elimination:
        """The steps that fill in rows below the factor."""
        source: Source
        given = below, rows.table, rows.offsets, self._offsets[1]
        if rows.shape == "upper":
            source = IdentitySource(below)
        else:
            source = (
                AverageSource(*given, rows.averages)
                if rows.averages
                else KernelSource(*given)
            )
        rule = TruncationRule(below, rows.scales, np.sqrt(self.variances), source.noise)
        return Elimination(below, lower, source, rule, self._largest_std)

    def weighting(self, weights: Array) -> tuple[Array, Array, Array]:
        """Prepare weights, given in the caller's order, for many calls of ``product``.

        Return them in tree order, their column scales, and their product with the offset.
        """
        weights = np.ascontiguousarray(weights[self.tree.order])
        scales = thresholds.weight_scales(self.tree, weights, self.variances[1])
        return weights, scales, np.einsum("ik,ip->kp", self._offsets[1], weights)

    def product(
        self,
        targets: TargetBatch,
        weighting: tuple[Array, Array, Array],
        tol: float,
        scratch: Arena,
    ) -> Array:
        """Return K[targets, data] weights, with errors below lambda^1/2 tol / 10."""
        weights, col_scales, offset = weighting
        tree = self._tree_of(targets)
        level = depth_for(self.tree.size, _DATA_PER_PRODUCT_TILE)
        level = min(level, _DEEPEST_PRODUCT_TILES, tree.depth)
        tiles = list(itertools.product(self.clusters(level, tree), self.clusters(level)))
        blocks = HMatrix(tree, self.tree, targets.table, self.settings.eta, tiles=tiles)
        error = thresholds.ESTIMATE_SHARE * tol
        scales = thresholds.target_scales(tree, self.variances, error)
        result = targets.offsets @ offset
        result[tree.order] += kernel_product(
            targets.table, blocks, weights, scales, col_scales, scratch
        )
        return result
