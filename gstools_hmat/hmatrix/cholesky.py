"""The H-Cholesky factor of a kernel matrix, in the caller's point order."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._geometry import reach
from .._progress import Progress
from .._types import Array, Indices
from . import thresholds
from ._blocks import HMatrix
from ._cross import kernel_product
from ._elimination import Elimination, PivotError
from ._memory import Arena
from ._schedule import Schedule
from ._tree import ClusterTree
from .budget import Budget
from .matrix import KernelMatrix
from .workers import map_in_threads, run_workers

# Work is cut into pieces of fixed sizes, so that no result depends on the threads.
_COLUMNS_PER_TASK = 32
_TARGETS_PER_PRODUCT = 1 << 13
_TARGETS_PER_ELIMINATION = 1 << 15
# Starting threads takes longer than work on fewer matrix entries than this.
_INSTANT_ENTRIES = 1 << 19


@dataclass(frozen=True)
class Settings:
    """What ``HMatrixSolver`` documents, with nothing left open."""

    tol: float
    leaf_size: int
    eta: float
    threads: int
    max_memory: float | None


def _depth(count: int, leaf_size: int) -> int:
    return max(0, math.ceil(math.log2(count / leaf_size)))


def _batches(points: Array, most: int) -> list[Indices]:
    """Divide points into compact batches of about ``most`` at most."""
    depth = _depth(points.shape[1], most)
    if depth == 0:
        return [np.arange(points.shape[1])]
    tree = ClusterTree(points, depth)
    return np.split(tree.order, tree.leaf_edges()[1:-1])


class Cholesky:
    """K = L L^T, within the accuracy contract. Raises ``PivotError``."""

    def __init__(self, matrix: KernelMatrix, settings: Settings) -> None:
        self._matrix, self._settings = matrix, settings
        size = matrix.pos.shape[1]
        self._table = matrix.tabulate(reach(matrix.pos))
        self.tree = ClusterTree(matrix.pos, _depth(size, settings.leaf_size))
        threads = self._threads(size * size)
        local = thresholds.local_variances(matrix, self._table, self.tree, threads)
        if not np.all(local > 0):
            raise PivotError
        self._variances = thresholds.cluster_variances(self.tree, local)
        # A point at the end of a run has few neighbours in it, so its leaf knows better.
        leaves = slice(1 << self.tree.depth, None)
        assumed = np.repeat(self._variances[leaves], self.tree.ranges()[1][leaves])
        self.local_variances = np.empty(size)
        self.local_variances[self.tree.order] = np.minimum(local, assumed)
        self._diagonal = matrix.diagonal[self.tree.order]
        self._offsets = matrix.offset_factors(matrix.pos[:, self.tree.order])
        origin = self._table.block(matrix.pos[:, :1].copy(), matrix.pos[:, :1].copy())
        variances = origin + self._diagonal + np.einsum("nk,nk->n", *self._offsets)
        self._deviation = math.sqrt(variances.max())

    def factorize(self, tol: float) -> None:
        """Compute L, in place of an earlier one."""
        self.blocks = HMatrix(self.tree, self.tree, self._table, self._settings.eta)
        scales = thresholds.factor_scales(self.blocks, self._variances, tol)
        # No block is truncated below the noise in its entries.
        self.at_rounding_level = bool(scales.max() ** 2 < 100 * self._table.noise)
        elimination = Elimination(
            self.blocks, self.blocks, self._table, self._diagonal,
            scales, scales, *self._offsets, self._deviation,
        )  # fmt: skip
        schedule = self._run(elimination, self.blocks, "Factorising")
        self.parallelism = schedule.busy_seconds / max(schedule.critical_seconds, 1e-9)
        self.logdet = 2 * float(np.log(self.blocks.pivots()).sum())

    def solve(self, columns: Array) -> Array:
        """Return K^-1 columns."""

        def substitute(x: Array, scratch: Arena) -> Array:
            self.blocks.solve(x, False, scratch)
            self.blocks.solve(x, True, scratch)
            return x

        return self._by_columns(substitute, columns, "Solving")

    def correlate(self, columns: Array) -> Array:
        """Return L columns."""
        return self._by_columns(self.blocks.multiply, columns, "Simulating")

    def _by_columns(
        self, operation: Callable[[Array, Arena], Array], columns: Array, label: str
    ) -> Array:
        result = np.empty(columns.shape)

        def apply(first: int, scratch: Arena) -> None:
            some = self.tree.order, slice(first, first + _COLUMNS_PER_TASK)
            result[some] = operation(np.ascontiguousarray(columns[some]), scratch)

        firsts = range(0, columns.shape[1], _COLUMNS_PER_TASK)
        threads = self._threads(self.tree.size * columns.size // 16)
        map_in_threads(apply, firsts, threads, label)
        return result

    def products(self, targets: Array, weights: Array, tol: float) -> Array:
        """Return K[targets, data] weights, within tol / 10 of lambda^1/2."""
        table = self._matrix.tabulate(reach(self._matrix.pos, targets))
        error = thresholds.ESTIMATE_SHARE * tol
        weights = np.ascontiguousarray(weights[self.tree.order])
        col_scales = thresholds.weight_scales(self.tree, weights, self._variances[1])
        offset = np.einsum("ik,ip->kp", self._offsets[1], weights)
        result = np.empty((targets.shape[1], weights.shape[1]))

        def multiply_some(batch: Indices, scratch: Arena) -> None:
            tree = self._target_tree(targets, batch)
            blocks = HMatrix(tree, self.tree, table, self._settings.eta)
            scales = thresholds.target_scales(tree, self._variances, error)
            result[batch[tree.order]] = kernel_product(
                table, blocks, weights, scales, col_scales, scratch
            )
            result[batch] += self._matrix.offset_factors(targets[:, batch])[0] @ offset

        batches = _batches(targets, _TARGETS_PER_PRODUCT)
        threads = self._threads(self.tree.size * targets.shape[1])
        map_in_threads(multiply_some, batches, threads, "Estimates")
        return result

    def quadratic_forms(self, targets: Array) -> Array:
        """Return k^T K^-1 k for each target: the row squares of K[targets, data] L^-T."""
        table = self._matrix.tabulate(reach(self._matrix.pos, targets))
        error = thresholds.VARIANCE_SHARE * self._settings.tol
        result = np.empty(targets.shape[1])

        def prepare(batch: Indices) -> tuple[Elimination, HMatrix, Indices]:
            tree = self._target_tree(targets, batch)
            blocks = HMatrix(tree, self.tree, table, self._settings.eta)
            batch = batch[tree.order]
            elimination = Elimination(
                blocks, self.blocks, table, self._diagonal,
                thresholds.target_scales(tree, self._variances, error),
                np.sqrt(self._variances),
                self._matrix.offset_factors(targets[:, batch])[0], self._offsets[1],
                self._deviation,
            )  # fmt: skip
            return elimination, blocks, batch

        def alone(batch: Indices, scratch: Arena) -> None:
            elimination, blocks, batch = prepare(batch)
            Schedule(elimination).work(scratch)
            result[batch] = blocks.row_squares(scratch)

        # One thread to a batch never waits. Threads share the batches left over.
        batches = _batches(targets, _TARGETS_PER_ELIMINATION)
        shared = len(batches) % self._settings.threads
        threads = self._threads(self.tree.size * targets.shape[1])
        map_in_threads(alone, batches[shared:], threads, "Variances")
        for batch in batches[:shared]:
            elimination, blocks, batch = prepare(batch)
            self._run(elimination, blocks, "Variances")
            result[batch] = blocks.row_squares(Arena())
        return result

    def _run(self, elimination: Elimination, blocks: HMatrix, label: str) -> Schedule:
        schedule, budget = Schedule(elimination), Budget(self._settings.max_memory)

        def watch() -> None:
            progress.show(schedule.progress)
            budget.watch(blocks.nbytes, schedule.progress)

        with Progress(label) as progress:
            threads = self._threads(blocks.rows.size * blocks.cols.size)
            run_workers(schedule.work, threads, watch)
        budget.check(blocks.nbytes, 1)
        return schedule

    def _target_tree(self, targets: Array, batch: Indices) -> ClusterTree:
        return ClusterTree(targets.take(batch, axis=1), self.tree.depth, self.tree)

    def _threads(self, entries: int) -> int:
        return 0 if entries < _INSTANT_ENTRIES else self._settings.threads
