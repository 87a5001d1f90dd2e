"""The nested engine on a Dask cluster: each region's steps stay on a worker."""

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...arrays import Array, Indices, Mask, ranges
from ...hmatrix.blocks.cholesky import BlockCholesky
from ...hmatrix.core.arena import Arena
from ...hmatrix.core.factorization import NoRoomError, Settings
from ...hmatrix.core.kernel_matrix import KernelMatrix
from ...hmatrix.core.points import coordinates_of
from ...hmatrix.nested import selected
from ...hmatrix.nested.cholesky import NestedCholesky
from ...hmatrix.nested.factor import NestedFactor
from ...hmatrix.nested.regions import cutouts
from ...hmatrix.nested.regions.in_parts import Problem
from ...hmatrix.nested.regions.plan import LevelPlan, level_plans
from ...hmatrix.nested.regions.steps import apply_stage
from ...runtime.memory import format_bytes
from .connection import Connection, Future
from .division import Division
from .factor_graph import FactorGraph, Placement
from .recovery import DaskFactorization

# The layers of further boxes that a batch first gets. A failure about doubles them.
_FIRST_MARGIN = 1  # higher: fewer repeats, more traffic (test_regions.py)
# The share of a thread's memory that the steps around a batch may take
_CUTOUT_SHARE = 0.25  # higher: fewer slow solves, more memory (test_regions.py)


@dataclass(frozen=True)
class _RemoteLevel:
    """A level whose steps are on the workers. Vectors go there for each phase in turn."""

    plan: LevelPlan
    stages: list[dict[int, Future]]  # by region and phase
    box_sizes: Indices
    ranks: Indices
    nbytes: int
    placement: Placement
    connection: Connection

    @property
    def count(self) -> int:
        return len(self.ranks)

    def sizes(self) -> tuple[Indices, Indices]:
        return self.box_sizes, self.ranks

    def in_skeleton(self) -> Mask:
        counts = np.column_stack([self.ranks, self.box_sizes - self.ranks]).ravel()
        return np.repeat(np.tile([True, False], self.count), counts)

    def forward(self, x: Array, scratch: Arena) -> None:
        self._apply("forward", x, 1)

    def backward(self, x: Array, scratch: Arena) -> None:
        self._apply("backward", x, -1)

    def correlate(self, x: Array, scratch: Arena) -> None:
        self._apply("correlate", x, -1)

    def submit(self, region: int, function: Callable[..., Any], *args: Any) -> Future:
        """Submit ``function(stages, *args)`` where the region's stages are."""
        stages = list(self.stages[region].values())
        return self.placement.submit(self.plan, region, function, stages, *args)

    def points(self) -> list[Future]:
        """Return the points of each region."""
        return [
            self.placement.submit(self.plan, region, getattr, stages[0], "points")
            for region, stages in enumerate(self.stages)
        ]

    def cuts(self, chosen: Mask) -> list[Future]:
        """Return the steps of some boxes, from each region that has any of them."""
        boxes = np.flatnonzero(chosen)
        regions = boxes // self.plan.size
        return [
            self.submit(region, cutouts.cut, boxes[regions == region])
            for region in np.unique(regions).tolist()
        ]

    def _apply(self, method: str, x: Array, direction: int) -> None:
        """Run a ``Level``'s method, with the tasks of each phase at the same time.

        A task overwrites the rows of its own boxes, and only adds to its neighbours' rows,
        so those additions commute.
        """
        plan, sizes = self.plan, self.box_sizes
        starts = np.cumsum(sizes) - sizes
        for phase in np.unique(plan.phases)[::direction].tolist():
            sent, tasks = [], []
            for region, own in enumerate(plan.regions):
                if len(own.stages.get(phase, ())):
                    boxes = own.involved(phase)
                    rows = ranges(starts[boxes], sizes[boxes])
                    is_shared = np.repeat(plan.phases[boxes] != phase, sizes[boxes])
                    given = self.stages[region][phase], method, x.take(rows, axis=0)
                    tasks.append(self.placement.submit(plan, region, apply_stage, *given))
                    sent.append((rows, np.flatnonzero(is_shared), given[-1]))
            results = self.connection.gather(tasks)
            for (rows, shared, before), after in zip(sent, results, strict=True):
                others = x[rows[shared]] - before[shared]
                x[rows] = after
                x[rows[shared]] += others
            self.connection.let_go()


class DaskNestedCholesky(DaskFactorization, NestedCholesky):
    """Cuts each level into regions."""

    _factor: NestedFactor[_RemoteLevel]

    def __init__(
        self,
        matrix: KernelMatrix,
        settings: Settings,
        blocks: BlockCholesky,
        connection: Connection,
        division: Division,
    ) -> None:
        super().__init__(matrix, settings, blocks.plan)
        self._connection, self._division = connection, division
        self._regions = 0

    def _compute(self, tol: float) -> list[Future]:
        connection, matrix, tree = self._connection, self._matrix, self._tree
        sizes, has_offsets = tree.ranges()[1][1 << tree.depth :], matrix.offset is not None
        problem = Problem(
            self.clustered.table, has_offsets, matrix.reach(), tol, len(sizes)
        )
        shared = connection.keep(problem)
        workers = connection.workers(shared)
        # A lost factor keeps its regions, so that the same processors reproduce it.
        self._regions = self._regions or 1 << self._division.region_depth(
            tree.size, self._is_noisy
        )
        plans = level_plans(tree, self._near_pairs, self._regions)
        placement = Placement(connection, workers, len(plans[0].regions))
        graph = FactorGraph(placement, shared, plans)
        graph.submit_leaves(self._leaf_points(), sizes, matrix.label_rows)
        for _ in plans[1:]:
            graph.submit_next_level()
        stages, futures = graph.stages, [f for level in graph.summaries for f in level]
        del graph
        kept = [f for level in stages for region in level for f in region.values()]
        connection.let_go(but=[*futures, *kept])
        summaries = list(connection.results(futures, len(futures), "Factorising"))
        self.logdet = math.fsum(summary.logdet for summary in summaries)
        self.nbytes, levels = sum(summary.nbytes for summary in summaries), []
        remaining = iter(summaries)
        for plan, own in zip(plans, stages, strict=True):
            some = [next(remaining) for _ in own]
            ranks, nbytes = np.hstack([s.ranks for s in some]), sum(s.nbytes for s in some)
            levels.append(
                _RemoteLevel(plan, own, sizes, ranks, nbytes, placement, connection)
            )
            sizes = np.add.reduceat(ranks, np.arange(0, len(ranks), 2))
        self._factor = NestedFactor(tree, levels, 0, single_columns=False)
        return kept

    def solve(self, columns: Array) -> Array:
        return self._using_factor(functools.partial(super().solve, columns))

    def correlate(self, columns: Array) -> Array:
        return self._using_factor(functools.partial(super().correlate, columns))

    def draws(self, white: Array) -> tuple[Array, Array]:
        return self._using_factor(functools.partial(super().draws, white))

    def _weighted_forms(
        self, evaluated: selected.Evaluated, points: Array, threshold: float
    ) -> Array:
        connection, bounds = self._connection, np.array(self._tree.bounds())
        label_rows = self._matrix.label_rows
        pos, result = coordinates_of(points, label_rows), np.empty(points.shape[1])

        def fill() -> None:
            shape, shared = self._shape(), connection.keep(evaluated)
            targets = connection.keep(selected.sorted_targets(evaluated, points))
            given = shape, shared, targets, threshold
            tasks = [
                [
                    level.submit(k, cutouts.step_reaches, region.own, *given)
                    for k, region in enumerate(level.plan.regions)
                ]
                for level in self._factor.levels
            ]
            reaches = [np.hstack(connection.gather(level)) for level in tasks]

            def batch(some: Indices) -> _Batch:
                own = points.take(some, axis=1)
                seeds = [cutouts.reaching(bounds, level, pos[:, some]) for level in reaches]
                return _Batch(some, seeds, (shared, own, threshold))

            self._run(selected.weighted_forms, shape, batch, self._batches(pos), result)

        self._using_factor(fill)
        return result

    def _unit_products(self, units: selected.Units, threshold: float) -> Array:
        starts = self._tree.ranges()[0][1 << self._tree.depth :]

        def batch(groups: Indices) -> _Batch:
            own, places = cutouts.some_groups(units, groups)
            seeds = [np.zeros(level.count, dtype=bool) for level in self._factor.levels]
            seeds[0][np.searchsorted(starts, own.rows, side="right") - 1] = True
            return _Batch(places, seeds, (self.clustered.table, own, threshold))

        def fill() -> None:
            parts = self._batches(units.centres())
            self._run(selected.unit_products, self._shape(), batch, parts, result)

        result = np.empty(units.pairs.shape[1])
        self._using_factor(fill)
        return result

    def _batches(self, places: Array) -> list[Indices]:
        """Divide vectors by the tree nodes in which they lie."""
        tree = self._tree
        halvings = max(tree.depth - self._division.batch_depth(tree.size), 2)
        nodes = tree.locate(np.ascontiguousarray(places)) >> halvings
        order = np.argsort(nodes, kind="stable")
        return np.split(order, np.flatnonzero(np.diff(nodes[order])) + 1)

    def _shape(self) -> Future:
        levels = [(*level.sizes(), level.plan.turns) for level in self._factor.levels]
        return self._connection.keep(cutouts.FactorShape(self._tree, levels))

    def _run(
        self,
        function: Callable[..., Array],
        shape: Future,
        make: Callable[[Indices], "_Batch"],
        parts: list[Indices],
        out: Array,
    ) -> None:
        """Call a function of the factor for each part's batch, on a cutout around it."""
        levels, connection = self._factor.levels, self._connection
        points, margin = [level.points() for level in levels], _FIRST_MARGIN
        near, places = [level.plan.near for level in levels], []
        room = _CUTOUT_SHARE * connection.memory_per_thread()

        def submit(part: Indices, margin: int) -> Future:
            connection.let_go()
            batch, cuts = make(part), []
            places.append(batch.places)
            chosen = cutouts.with_margin(batch.seeds, near, margin)
            _check_room(levels, chosen, room)
            for level, boxes in zip(levels, chosen, strict=True):
                cuts.append(level.cuts(boxes))
            inputs = function, shape, points, cuts, *batch.arguments
            return connection.submit(cutouts.on_cutout, *inputs)

        while parts:
            tasks, failed = map(functools.partial(submit, margin=margin), parts), []
            results = connection.results(tasks, len(parts), "Variances")
            for part, values in zip(parts, results, strict=True):
                where = places.pop(0)
                if values is None:
                    failed.append(part)
                else:
                    out[where] = values
            parts, margin = failed, 2 * margin + 1


@dataclass(frozen=True)
class _Batch:
    places: Indices  # of its results among all
    seeds: list[Mask]  # for each level, the boxes whose steps it certainly involves
    arguments: tuple[Any, ...]  # of the function, after the factor


def _check_room(levels: Sequence[_RemoteLevel], chosen: list[Mask], room: float) -> None:
    needed = sum(level.nbytes * c.mean() for level, c in zip(levels, chosen, strict=True))
    if needed > room:
        raise NoRoomError(
            "Some variances take a solve each, which is slow. The quick way needs workers "
            f"with {format_bytes(needed / _CUTOUT_SHARE)} or more for each thread."
        )
