"""The nested engine's ``Factorization``: K = F F^T, with F a product of sparse steps.

This is strong recursive skeletonisation; see Minden, Ho, Damle and Ying (2017), "A
recursive skeletonization factorization based on strong admissibility", Multiscale
Modeling and Simulation 15, 768-796. ``level.pyx`` explains a step.

``LocalNestedCholesky`` works in threads, and ``solvers/dask/nested.py`` on Dask.
"""

from abc import abstractmethod

import numpy as np

from ...arrays import Array, Indices
from ...runtime.memory import Budget
from ...runtime.progress import Progress
from ...runtime.threads import in_parts, map_in_threads, run_workers, threads_for
from ...supports import Supports
from ..core.arena import Arena
from ..core.clustered_matrix import ClusteredMatrix
from ..core.cubic_table import cubic_tables
from ..core.factorization import Factorization, Settings
from ..core.joint_table import JointTable
from ..core.kernel_matrix import KernelMatrix, variables_of
from ..core.points import Evaluator, as_points, weights_of
from . import selected
from .adjacency import Adjacency, far_pairs, near_pairs, patterns, turns_for_threads
from .elimination import Elimination
from .factor import AnyLevel, NestedFactor
from .level import Level
from .pair_blocks import PairBlocks
from .selected import Evaluated
from .thresholds import thresholds

_BOXES_PER_TASK = 4  # to merge; higher: less overhead, fewer threads busy
# If noise makes up this share of lambda, skeletons are small, and leaves should be too.
_NOISY = 0.5  # higher: leaves are halved less often (million.py linear)
# They are then halved once more if they are fuller than this share of ``leaf_size``.
_FULL = 0.55  # higher: likewise
# A datum with more noise than this many lambdas gets a lower weight, which keeps it out of
# the skeletons. There, its noise would swamp the digits of the others' variances.
_VERY_NOISY = 1e4  # higher: fewer digits are left (test_nested.py)


class NestedCholesky(Factorization):
    """The operations that do not depend on where the steps are stored.

    If rounding errors exceed the thresholds, ``factorize`` raises ``PivotError`` rather
    than give an inaccurate factor. ``near_count`` is the root mean square of the number of
    boxes that are near a box.
    """

    has_inverse_entries = inverts_selectively = is_sampled = True
    _factor: NestedFactor[AnyLevel]

    def __init__(
        self, matrix: KernelMatrix, settings: Settings, clustered: ClusteredMatrix
    ) -> None:
        self._matrix, self._settings = matrix, settings
        self.clustered, tree = clustered, clustered.tree
        noise = matrix.diagonal
        if isinstance(table := clustered.table, JointTable):
            variables = variables_of(matrix.pos, table.label_rows)
            noise = noise + table.nugget.diagonal()[variables]
        self._is_noisy = bool(np.median(noise / self.local_variances) > _NOISY)
        if self._is_noisy and tree.size > _FULL * settings.leaf_size * 2**tree.depth:
            tree = tree.refined()
        self._tree, self._near_pairs = tree, near_pairs(tree)
        counts = np.hstack([np.bincount(pairs[0]) for pairs in self._near_pairs])
        self.near_count = float(np.sqrt(np.mean(np.square(counts))))
        self._threads = threads_for(tree.size**2, settings.threads)

    @abstractmethod
    def _weighted_forms(
        self, evaluated: Evaluated, points: Array, threshold: float
    ) -> Array:
        """Run ``selected.weighted_forms`` on the factor."""

    @abstractmethod
    def _unit_products(self, units: selected.Units, threshold: float) -> Array:
        """Run ``selected.unit_products`` on the factor."""

    def _leaf_points(self) -> Array:
        matrix = self._matrix
        weights = np.maximum(self.local_variances, matrix.diagonal / _VERY_NOISY) ** -0.5
        offsets = matrix.offset(matrix.pos) if matrix.offset else 0
        points = as_points(matrix.pos, weights, offsets, matrix.diagonal)
        return points.take(self._tree.order, axis=1)

    def solve(self, columns: Array) -> Array:
        return self._factor.solve(columns)

    def correlate(self, columns: Array) -> Array:
        return self._factor.correlate(columns)

    def draws(self, white: Array) -> tuple[Array, Array]:
        return self._factor.draws(white)

    def quadratic_forms(self, targets: Supports, share: float) -> Array:
        return selected.quadratic_forms(
            self._matrix, self.clustered, targets, share, self._settings.tol,
            self._threads, self._weighted_forms,
        )  # fmt: skip

    def inverse_entries(self, pairs: Indices, tightening: float) -> Array:
        units = selected.unit_vectors(self._matrix, self.clustered, pairs)
        threshold = selected.VECTOR_SHARE * tightening * self._settings.tol
        return self._unit_products(units, threshold)

    def layout(self) -> Indices:
        """Describe K by the near blocks of the leaves, and each level's far blocks.

        A far block is not stored. Its rank is that of the smaller of its two skeletons.
        """
        levels, (start, size) = self._factor.levels, self._tree.ranges()
        pairs = [self._near_pairs[-1] + levels[0].count]
        ranks = [np.full(pairs[0].shape[1], -1)]
        for level, far in zip(levels[:-1], far_pairs(self._near_pairs)[::-1], strict=True):
            pairs.append(far + level.count)
            ranks.append(level.sizes()[1][far].min(axis=0))
        clusters = np.hstack(pairs)
        table = np.column_stack([*start[clusters], *size[clusters], np.hstack(ranks)])
        return table[(clusters[0] >= clusters[1]) & size[clusters].all(axis=0)]


class LocalNestedCholesky(NestedCholesky):
    """Keeps the steps in this process, and shares the work among threads.

    ``flops`` has the arithmetic of the matrix products, in double and in single precision.
    """

    _factor: NestedFactor[Level]

    def factorize(self, tol: float) -> None:
        levels: list[Level] = []
        self._factor = NestedFactor(self._tree, levels, self._threads)
        self.flops, self.nbytes = np.zeros(2), 0
        points, sizes = self._leaf_points(), self._tree.ranges()[1][1 << self._tree.depth :]
        updates, budget = None, Budget(self._settings.max_memory)
        with Progress("Factorising") as progress:
            for near, linked in patterns(self._near_pairs):
                adjacency = Adjacency(near, linked, turns_for_threads(linked))
                level = Level(points, sizes, adjacency.turns)
                updates = self._merged(updates, adjacency)
                self._eliminate(level, adjacency, updates, tol, budget, progress)
                levels.append(level)
                self.nbytes += level.nbytes
                points = level.reordered.compress(level.in_skeleton(), axis=1)
                sizes = np.add.reduceat(level.sizes()[1], np.arange(0, level.count, 2))
        budget.check(self.nbytes, 1)
        self.logdet = sum(level.logdet() for level in levels)

    def _merged(self, finer: PairBlocks | None, adjacency: Adjacency) -> PairBlocks:
        """Return a level's updates, which are moved over from the level below, if any."""
        updates, levels = PairBlocks(adjacency.linked), self._factor.levels
        if finer is not None:
            ranks = levels[-1].sizes()[1]
            map_in_threads(
                lambda boxes, scratch: updates.inherit(
                    finer, ranks, np.array(boxes), scratch
                ),
                in_parts(range(len(adjacency.turns)), _BOXES_PER_TASK),
                Arena,
                self._threads,
                "Merging",
            )
        return updates

    def _eliminate(
        self,
        level: Level,
        adjacency: Adjacency,
        updates: PairBlocks,
        tol: float,
        budget: Budget,
        progress: Progress,
    ) -> None:
        """Compute a level's steps in threads, showing progress and watching the memory."""
        tree, table = self._tree, self.clustered.table
        weights = weights_of(level.points)
        allowed = thresholds(tol, 1 << tree.depth, level.sizes()[0], weights)
        cubics = cubic_tables(table, self._matrix.reach(), allowed.table)
        elimination = Elimination(
            Evaluator(table, self._matrix.offset is not None, cubics), tree, level,
            adjacency, updates, allowed.skeleton, allowed.single_precision,
        )  # fmt: skip

        def watch() -> None:
            # Later points cost more than earlier ones, so the share of the points that
            # are eliminated gives a low forecast of the memory, and no false alarm.
            points = 1 - (level.size - elimination.eliminated) / tree.size
            levels = len(self._factor.levels) + elimination.finished / level.count
            progress.show((points + levels / len(self._near_pairs)) / 2)
            budget.watch(self.nbytes + level.nbytes, points, updates.nbytes)

        run_workers(elimination.work, Arena, self._threads, watch)
        self.flops += elimination.flops

    def _weighted_forms(
        self, evaluated: Evaluated, points: Array, threshold: float
    ) -> Array:
        return selected.weighted_forms(self._factor, evaluated, points, threshold)

    def _unit_products(self, units: selected.Units, threshold: float) -> Array:
        return selected.unit_products(self._factor, self.clustered.table, units, threshold)
