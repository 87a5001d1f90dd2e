"""Submits the tasks of a nested factorisation. They are in ``hmatrix/nested/regions``."""

import functools
import itertools
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np

from ...arrays import Array, Indices
from ...hmatrix.nested.regions import elimination
from ...hmatrix.nested.regions.elimination import Requests
from ...hmatrix.nested.regions.plan import LevelPlan
from ...hmatrix.nested.regions.subsamples import Subsample, joined
from .checksums import Contents
from .connection import Connection, Future


class Placement:
    """Gives each worker a compact block of regions. Regions merge where their leader is.

    Every task's key ends in its region on the lowest level.
    """

    def __init__(self, connection: Connection, workers: list[str], regions: int) -> None:
        self._connection, self._workers, self._regions = connection, workers, regions

    def submit(
        self,
        plan: LevelPlan,
        region: int,
        function: Callable[..., Any],
        *args: Any,
        checked: Contents | None = None,
    ) -> Future:
        lowest = self._lowest(plan, region)
        worker = self._workers[self._worker(lowest)]
        return self._connection.submit(
            function, *args, on=worker, label=str(lowest), checked=checked
        )

    def by_worker(self, plan: LevelPlan, regions: Iterable[int]) -> list[list[int]]:
        """Divide some regions into those that share a worker."""
        groups = itertools.groupby(
            sorted(regions), lambda region: self._worker(self._lowest(plan, region))
        )
        return [list(group) for _, group in groups]

    def _lowest(self, plan: LevelPlan, region: int) -> int:
        return region * self._regions // len(plan.regions)

    def _worker(self, lowest: int) -> int:
        return lowest * len(self._workers) // self._regions


class _Incoming(NamedTuple):
    """Messages of one stage. A region reads them in the order of their phases."""

    phase: int
    messages: Future
    has_points: bool


class FactorGraph:
    """By level and region, it has a summary, and the steps of the ``stages`` by phase."""

    def __init__(
        self, placement: Placement, problem: Future, plans: list[LevelPlan]
    ) -> None:
        self._placement, self._submit = placement, placement.submit
        self._problem, self._plans = problem, plans
        self.stages: list[list[dict[int, Future]]] = []
        self.summaries: list[list[Future]] = []
        # Of the last level, by region
        self._remainders: dict[int, Future] = {}
        self._inboxes: list[list[_Incoming]] = []

    def submit_leaves(self, points: Array, sizes: Indices, label_rows: int) -> None:
        """``sizes`` are the leaves' numbers of ``points``."""
        plan = self._plans[0]
        edges, halves = np.append(0, np.cumsum(sizes)), np.outer(sizes, [1, 0])
        subsamples = [
            Subsample(
                np.array(own),
                halves[own],
                points[:, edges[own.start] : edges[own.stop]],
                label_rows,
            )
            for own in (region.own for region in plan.regions)
        ]
        far = joined([elimination.thinned_whole(each) for each in subsamples])

        def inputs(region: int) -> tuple[Any, ...]:
            own, asked = plan.regions[region], plan.requests[region].items()
            parts = [far.some(own.far), *(subsamples[k].select(r) for k, r in asked)]
            return (self._submit(plan, region, tuple, (own, parts)),)

        self._level(plan, elimination.begin_leaves, inputs)

    def submit_next_level(self) -> None:
        below, plan = self._plans[len(self.stages) - 1 : len(self.stages) + 1]
        remainders, inboxes, far = self._remainders, self._inboxes, None
        ratio = len(below.regions) // len(plan.regions)
        if any(len(own.far) for own in plan.regions):
            far = self._submit(plan, 0, elimination.far_points, self.summaries[-1])

        def inputs(region: int) -> tuple[Any, ...]:
            own, first, merged = plan.regions[region], ratio * region, []
            for child in range(first, first + ratio):
                last = max(below.regions[child].stages)
                late = [each.messages for each in inboxes[child] if each.phase >= last]
                merged.append((remainders[child], late))
            inbox = [each.messages for each in inboxes[first] if each.has_points]
            return own, merged, inbox, far if len(own.far) else None

        self._level(plan, elimination.begin_level, inputs)

    def _level(
        self,
        plan: LevelPlan,
        begin: Callable[..., elimination.Outcome],
        inputs: Callable[[int], tuple[Any, ...]],
    ) -> None:
        """Submit all stages. A region's first is ``begin``, with its ``inputs``."""
        above = next(iter(self._plans[len(self.stages) + 1 :]), None)
        asked, regions = _requests(plan, above), range(len(plan.regions))
        inboxes: list[list[_Incoming]] = [[] for _ in regions]
        stages: list[dict[int, Future]] = [{} for _ in regions]
        outcomes, summaries, remainders = dict[int, Future](), {}, {}
        for phase, region in sorted(
            (p, k) for k in regions for p in plan.regions[k].stages
        ):
            submit = functools.partial(self._submit, plan, region)
            checked = functools.partial(submit, checked=elimination.Outcome.step_arrays)
            requests: Requests = dict.fromkeys(plan.receivers(region, phase))
            if is_last := phase == max(plan.regions[region].stages):
                requests |= asked[region]
            if phase:
                since = range(max(stages[region]), phase)
                earlier = [each.messages for each in inboxes[region] if each.phase in since]
                given = outcomes[region], phase, earlier, requests
                outcome = checked(elimination.continue_level, self._problem, *given)
            else:
                outcome = checked(begin, self._problem, *inputs(region), requests)
            outcomes[region] = outcome
            for receivers in self._placement.by_worker(plan, requests):
                messages = submit(elimination.messages_for, outcome, receivers)
                for other in receivers:
                    inboxes[other].append(_Incoming(phase, messages, bool(requests[other])))
            stages[region][phase] = submit(getattr, outcome, "stage")
            # Later, these would have to read the whole outcome back if it has been spilled.
            if is_last:
                summaries[region] = submit(elimination.summary_of, outcome)
            if is_last and above:
                leader = _leader(plan, above, region)
                remainders[region] = submit(elimination.remainder_of, outcome, leader)
        self._remainders, self._inboxes = remainders, inboxes
        self.stages.append(stages)
        self.summaries.append([summaries[k] for k in regions])


def _leader(plan: LevelPlan, above: LevelPlan, region: int) -> int:
    """The first of the regions that merge with this one on the level above."""
    return region - region % (len(plan.regions) // len(above.regions))


def _requests(plan: LevelPlan, above: LevelPlan | None) -> list[Requests]:
    """For each region, return the points that each leader requests from it."""
    found: list[Requests] = [{} for _ in plan.regions]
    if above is None:
        return found
    leaders = range(0, len(found), len(found) // len(above.regions))
    for leader, requests in zip(leaders, above.requests, strict=True):
        for source, request in requests.items():
            if _leader(plan, above, source) != leader:
                found[source][leader] = request
    return found
