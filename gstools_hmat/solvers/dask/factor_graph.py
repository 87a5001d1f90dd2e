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
from ...hmatrix.nested.regions.samples import Sample, joined
from .checksums import Contents
from .connection import Connection, Future


class Homes:
    """Gives each worker a compact block of regions. A merged region stays with its first.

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
        home = self._home(plan, region)
        worker = self._workers[self._worker(home)]
        return self._connection.submit(
            function, *args, on=worker, label=str(home), checked=checked
        )

    def by_worker(self, plan: LevelPlan, regions: Iterable[int]) -> list[list[int]]:
        """Divide some regions into those that share a worker."""
        groups = itertools.groupby(
            sorted(regions), lambda region: self._worker(self._home(plan, region))
        )
        return [list(group) for _, group in groups]

    def _home(self, plan: LevelPlan, region: int) -> int:
        return region * self._regions // len(plan.regions)

    def _worker(self, home: int) -> int:
        return home * len(self._workers) // self._regions


class _Delivery(NamedTuple):
    """A parcel with a message for a region. Those are read in the order of their phases."""

    phase: int
    parcel: Future
    has_points: bool


class FactorGraph:
    """For each level and region, there is a summary, and ``pieces`` by their phases."""

    def __init__(self, homes: Homes, problem: Future, plans: list[LevelPlan]) -> None:
        self._homes, self._submit = homes, homes.submit
        self._problem, self._plans = problem, plans
        self.pieces: list[list[dict[int, Future]]] = []
        self.summaries: list[list[Future]] = []
        # Of the last level, by region
        self._remainders: dict[int, Future] = {}
        self._mail: list[list[_Delivery]] = []

    def start(self, points: Array, sizes: Indices, label_rows: int) -> None:
        """Submit the lowest level, given its points."""
        plan = self._plans[0]
        edges, halves = np.append(0, np.cumsum(sizes)), np.outer(sizes, [1, 0])
        samples = [
            Sample(
                np.array(own),
                halves[own],
                points[:, edges[own.start] : edges[own.stop]],
                label_rows,
            )
            for own in (region.own for region in plan.regions)
        ]
        far = joined([elimination.thinned_whole(each) for each in samples])

        def inputs(region: int) -> tuple[Any, ...]:
            own, asked = plan.regions[region], plan.requests[region].items()
            parts = [far.some(own.far), *(samples[k].answer(r) for k, r in asked)]
            return (self._submit(plan, region, tuple, (own, parts)),)

        self._level(plan, elimination.begin_leaves, inputs)

    def climb(self) -> None:
        """Submit the next level."""
        below, plan = self._plans[len(self.pieces) - 1 : len(self.pieces) + 1]
        remainders, mail, far = self._remainders, self._mail, None
        ratio = len(below.regions) // len(plan.regions)
        if any(len(own.far) for own in plan.regions):
            far = self._submit(plan, 0, elimination.far_points, self.summaries[-1])

        def inputs(region: int) -> tuple[Any, ...]:
            own, first, merged = plan.regions[region], ratio * region, []
            for child in range(first, first + ratio):
                last = max(below.regions[child].stages)
                late = [each.parcel for each in mail[child] if each.phase >= last]
                merged.append((remainders[child], late))
            parcels = [each.parcel for each in mail[first] if each.has_points]
            return own, merged, parcels, far if len(own.far) else None

        self._level(plan, elimination.begin_level, inputs)

    def _level(
        self,
        plan: LevelPlan,
        begin: Callable[..., elimination.Outcome],
        inputs: Callable[[int], tuple[Any, ...]],
    ) -> None:
        """Submit all stages. A region's first is ``begin``, with its ``inputs``."""
        above = next(iter(self._plans[len(self.pieces) + 1 :]), None)
        asked, regions = _requests(plan, above), range(len(plan.regions))
        mail: list[list[_Delivery]] = [[] for _ in regions]
        pieces: list[dict[int, Future]] = [{} for _ in regions]
        outcomes, summaries, remainders = dict[int, Future](), {}, {}
        for phase, region in sorted(
            (p, k) for k in regions for p in plan.regions[k].stages
        ):
            submit = functools.partial(self._submit, plan, region)
            stage = functools.partial(submit, checked=elimination.Outcome.step_arrays)
            requests: Requests = dict.fromkeys(plan.listeners(region, phase))
            if is_last := phase == max(plan.regions[region].stages):
                requests |= asked[region]
            if phase:
                since = range(max(pieces[region]), phase)
                earlier = [each.parcel for each in mail[region] if each.phase in since]
                given = outcomes[region], phase, earlier, requests
                outcome = stage(elimination.continue_level, self._problem, *given)
            else:
                outcome = stage(begin, self._problem, *inputs(region), requests)
            outcomes[region] = outcome
            for receivers in self._homes.by_worker(plan, requests):
                parcel = submit(elimination.parcel_of, outcome, receivers)
                for other in receivers:
                    mail[other].append(_Delivery(phase, parcel, bool(requests[other])))
            pieces[region][phase] = submit(getattr, outcome, "piece")
            # Later, these would have to read the whole outcome back if it has been spilled.
            if is_last:
                summaries[region] = submit(elimination.summary_of, outcome)
            if is_last and above:
                heir = _heir(plan, above, region)
                remainders[region] = submit(elimination.remainder_of, outcome, heir)
        self._remainders, self._mail = remainders, mail
        self.pieces.append(pieces)
        self.summaries.append([summaries[k] for k in regions])


def _heir(plan: LevelPlan, above: LevelPlan, region: int) -> int:
    """The first of the regions that merge with this one on the level above."""
    return region - region % (len(plan.regions) // len(above.regions))


def _requests(plan: LevelPlan, above: LevelPlan | None) -> list[Requests]:
    """Return who asks each region for points. Of merging regions, the first does."""
    found: list[Requests] = [{} for _ in plan.regions]
    if above is None:
        return found
    heirs = range(0, len(found), len(found) // len(above.regions))
    for heir, requests in zip(heirs, above.requests, strict=True):
        for source, request in requests.items():
            if _heir(plan, above, source) != heir:
                found[source][heir] = request
    return found
