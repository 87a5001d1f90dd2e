"""The block engine's ``Factorization``: K = L L^T or L D L^T, with an H-matrix L.

``BlockCholesky`` divides the work into batches. ``LocalCholesky`` runs them in threads,
and ``solvers/dask/blocks.py`` has the subclass that runs them on Dask.
"""

import functools
import math
from abc import abstractmethod
from collections.abc import Callable

import numpy as np

from ...arrays import Array, Indices
from ...geometry import compact_parts, depth_for
from ...runtime.memory import Budget
from ...runtime.progress import Progress
from ...runtime.threads import map_in_threads, run_workers, threads_for
from ...supports import Supports
from ..core.arena import Arena
from ..core.factorization import Factorization, Settings
from ..core.kernel_matrix import KernelMatrix
from .block_matrix import KINDS, HMatrix
from .elimination import Elimination
from .plan import Plan, Rows, TargetBatch
from .schedule import Schedule
from .thresholds import total_sides

# Sets up one batch of rows. It is called by the thread or worker that eliminates them.
RowMaker = Callable[[Plan], Rows]

# The sizes of tasks are fixed, so that no result depends on the number of threads.
_COLUMNS_PER_TASK = 32  # of a solve; higher: wider products, fewer threads busy
_PAIRS_PER_TASK = 1 << 20  # of ``inverse_entries``; higher: likewise
# The least targets in a batch of a product, each of which passes over all data
_TARGETS_PER_PRODUCT = 1 << 13  # higher: fewer passes, fewer threads busy (test_engine.py)
# Batches grow to this share of sqrt(targets * data), so that the time is not quadratic.
_PRODUCT_SHARE = 1 / 16  # higher: likewise (test_engine.py)
# With more data than this, one batch of rows can take a gigabyte. All threads then work on
# the same batch, and not each on its own.
_MOST_POINTS_FOR_OWN_BATCHES = 1 << 18  # higher: less waiting, more memory
# The rows of L^-T in one batch of ``inverse_entries``, which holds two batches at a time
_ROWS_PER_PAIRING = 1 << 17  # higher: fewer rows repeated, more memory
# The nodes of the averages in one batch of ``quadratic_forms``
_NODES_PER_ELIMINATION = 1 << 19  # higher: fewer passes over L, more memory
# In the choice whether to start threads, a solve counts as this many times less work.
_SOLVE_DISCOUNT = 16  # higher: more solves run in the calling thread
# No threshold is below a block's rounding errors, about this many times an entry's.
_BLOCK_NOISE = 100  # higher: gives up retries and refinement sooner


class BlockCholesky(Factorization):
    """The operations that do not depend on where the blocks are stored."""

    rows_per_elimination = 1 << 15  # higher: fewer passes over L, more memory

    def __init__(self, matrix: KernelMatrix, settings: Settings) -> None:
        self._matrix, self.plan = matrix, Plan(matrix, settings)
        self.clustered = self.plan

    @abstractmethod
    def _multiply(
        self, batches: list[TargetBatch], weights: Array, tol: float, out: Array
    ) -> None:
        """Write each batch's ``Plan.product`` to out[batch.places]."""

    @abstractmethod
    def _row_squares(self, batches: list[RowMaker], out: Array) -> None:
        """Eliminate each batch, and write its rows' sums of squares to out[rows.places]."""

    def products(self, targets: Array, weights: Array, tol: float) -> Array:
        """Return K[targets, data] weights, with errors below lambda^1/2 tol / 10."""
        result = np.empty((targets.shape[1], weights.shape[1]))
        mean_size = math.isqrt(len(result) * self.plan.tree.size)
        most = max(_TARGETS_PER_PRODUCT, int(_PRODUCT_SHARE * mean_size))
        self._multiply(self._batches(Supports(targets), most), weights, tol, result)
        return result

    def quadratic_forms(self, targets: Supports, share: float) -> Array:
        result = np.empty(len(targets))
        most = max(_NODES_PER_ELIMINATION * len(targets) // targets.nodes.shape[1], 1)
        batches = self._batches(targets, min(self.rows_per_elimination, most))
        rows = functools.partial(Plan.target_rows, share=share)
        self._row_squares([functools.partial(rows, targets=t) for t in batches], result)
        return result

    def inverse_diagonal(self) -> Array:
        tree = self.plan.tree
        result = np.empty(tree.size)
        level = min(depth_for(tree.size, self.rows_per_elimination), tree.depth)
        clusters = self.plan.clusters(level)
        self._row_squares(
            [functools.partial(Plan.inverse_rows, cluster=c) for c in clusters], result
        )
        return result

    def _scales(self, sides: float, tol: float) -> Array:
        """Return ``Plan.scales``, and set ``at_rounding_level``."""
        scales = self.plan.scales(sides, tol)
        least_threshold = _BLOCK_NOISE * self.plan.table.noise
        self.at_rounding_level = bool(scales.max() ** 2 < least_threshold)
        return scales

    def _batches(self, targets: Supports, most: int) -> list[TargetBatch]:
        """Divide targets into compact batches, each of about ``most`` or fewer."""
        matrix, table = self._matrix, self._matrix.table(targets.nodes)
        offsets = targets.mean(matrix.offset_factors(targets.nodes)[0])
        groups = compact_parts(
            matrix.places(targets.centres), depth_for(len(targets), most)
        )
        return [TargetBatch(g, targets.take(g), offsets[g], table) for g in groups]


class LocalCholesky(BlockCholesky):
    """Keeps the blocks in this process, and shares the work among threads."""

    has_inverse_entries = True

    def factorize(self, tol: float) -> None:
        self.blocks = self.plan.lower()
        scales = self._scales(total_sides(self.blocks), tol)
        elimination = self.plan.elimination(self.blocks, scales)
        schedule = self._run(elimination, self.blocks, "Factorising")
        # The most that any number of threads could speed it up; the benchmarks report it.
        self.parallelism = schedule.busy_seconds / max(schedule.critical_seconds, 1e-9)
        pivots = self.blocks.pivots()
        self.logdet, self.nbytes = float(np.log(np.abs(pivots)).sum()), self.blocks.nbytes
        self.negative_pivots = int(np.sum(pivots < 0))

    def solve(self, columns: Array) -> Array:
        def substitute(x: Array, scratch: Arena) -> Array:
            self.blocks.solve(x, False, scratch)
            if self.plan.settings.ldlt:
                x /= np.asarray(self.blocks.ldlt_diagonal)[:, None]
            self.blocks.solve(x, True, scratch)
            return x

        return self._by_columns(substitute, columns, "Solving")

    def correlate(self, columns: Array) -> Array:
        def multiply(x: Array, scratch: Arena) -> Array:
            if self.plan.settings.ldlt:
                x *= np.sqrt(self.blocks.ldlt_diagonal)[:, None]
            return self.blocks.multiply(x, scratch)

        return self._by_columns(multiply, columns, "Simulating")

    def layout(self) -> Indices:
        start, size = self.plan.tree.ranges()
        row, col, kind, rank = self.blocks.layout()
        table = np.column_stack([start[row], start[col], size[row], size[col], rank])
        return table[kind != KINDS.index("split")]

    def inverse_entries(self, pairs: Indices, tightening: float) -> Array:
        """Return K^-1[pairs[0], pairs[1]], as inner products of rows of L^-T.

        The rows are computed in batches, one cluster each, and the pairs are taken by
        the two batches that they fall in.
        """
        tree, result = self.plan.tree, np.empty(pairs.shape[1])
        clusters = self.plan.clusters(
            min(depth_for(tree.size, _ROWS_PER_PAIRING), tree.depth)
        )
        starts = tree.ranges()[0][clusters]
        rows = np.sort(np.argsort(tree.order)[pairs], axis=0)
        batches = np.searchsorted(starts, rows, side="right") - 1
        rows -= starts[batches]

        def inverse_rows(batch: int) -> HMatrix:
            some = self.plan.inverse_rows(clusters[batch], tightening)
            below = self.plan.below(some)
            self._run(self.plan.row_elimination(some, below, self.blocks), below, "Groups")
            return below

        def fill(left: HMatrix, right: HMatrix, places: Indices) -> None:
            def multiply(some: Indices, scratch: Arena) -> None:
                result[some] = left.row_products(right, rows.take(some, axis=1), scratch)

            places = places[np.argsort(rows[0, places], kind="stable")]
            tasks = np.array_split(places, -(-len(places) // _PAIRS_PER_TASK))
            map_in_threads(multiply, tasks, Arena, self._threads(tree.size), "Groups")

        for first in np.unique(batches[0]):
            left, here = inverse_rows(first), batches[0] == first
            for second in np.unique(batches[1, here]):
                places = np.flatnonzero(here & (batches[1] == second))
                fill(left, left if second == first else inverse_rows(second), places)
        return result

    def _by_columns(
        self, operation: Callable[[Array, Arena], Array], columns: Array, label: str
    ) -> Array:
        """Apply an operation that works in tree order to a few columns in each task."""
        result, tree = np.empty(columns.shape), self.plan.tree

        def apply(first: int, scratch: Arena) -> None:
            some = tree.order, slice(first, first + _COLUMNS_PER_TASK)
            result[some] = operation(np.ascontiguousarray(columns[some]), scratch)

        firsts = range(0, columns.shape[1], _COLUMNS_PER_TASK)
        threads = self._threads(columns.size // _SOLVE_DISCOUNT)
        map_in_threads(apply, firsts, Arena, threads, label)
        return result

    def _multiply(
        self, batches: list[TargetBatch], weights: Array, tol: float, out: Array
    ) -> None:
        weighting = self.plan.weighting(weights)

        def multiply(batch: TargetBatch, scratch: Arena) -> None:
            out[batch.places] = self.plan.product(batch, weighting, tol, scratch)

        map_in_threads(multiply, batches, Arena, self._threads(len(out)), "Estimates")

    def _row_squares(self, batches: list[RowMaker], out: Array) -> None:
        def prepare(make: RowMaker) -> tuple[Rows, HMatrix, Elimination]:
            rows = make(self.plan)
            below = self.plan.below(rows)
            return rows, below, self.plan.row_elimination(rows, below, self.blocks)

        def alone(make: RowMaker, scratch: Arena) -> None:
            rows, below, elimination = prepare(make)
            Schedule(elimination).work(scratch)
            out[rows.places] = below.row_squares(scratch)

        def together(make: RowMaker) -> None:
            rows, below, elimination = prepare(make)
            self._run(elimination, below, "Variances")
            out[rows.places] = below.row_squares(Arena())

        # A thread with a batch of its own never has to wait, so each gets equally many.
        # Each batch that is left over is eliminated by all threads together.
        shared = len(batches) % self.plan.settings.threads
        if self.plan.tree.size > _MOST_POINTS_FOR_OWN_BATCHES:
            shared = len(batches)
        map_in_threads(alone, batches[shared:], Arena, self._threads(len(out)), "Variances")
        for make in batches[:shared]:
            together(make)

    def _run(self, elimination: Elimination, blocks: HMatrix, label: str) -> Schedule:
        """Run an elimination in threads, showing progress and watching the memory."""
        schedule, budget = Schedule(elimination), Budget(self.plan.settings.max_memory)

        def watch() -> None:
            progress.show(schedule.progress)
            budget.watch(blocks.nbytes, schedule.progress)

        with Progress(label) as progress:
            run_workers(schedule.work, Arena, self._threads(blocks.rows.size), watch)
        budget.check(blocks.nbytes, 1)
        return schedule

    def _threads(self, rows: int) -> int:
        return threads_for(rows * self.plan.tree.size, self.plan.settings.threads)
