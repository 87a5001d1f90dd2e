"""Submits the tasks of a nested factorisation. They are in ``hmatrix/nested/regions``."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ...arrays import Array, Indices
from ...hmatrix.nested.regions import elimination
from ...hmatrix.nested.regions.elimination import Requests
from ...hmatrix.nested.regions.plan import LevelPlan
from ...hmatrix.nested.regions.samples import Sample, joined
from .connection import Connection, Future


def _part(value: Any, name: str, key: int | None = None) -> Any:
    """Take a result apart, so that each task which needs a part fetches only that."""
    return getattr(value, name) if key is None else getattr(value, name)[key]


class Homes:
    """Gives each worker a compact block of regions. A merged region stays with its first.

    Every task's key ends in its region on the lowest level.
    """

    def __init__(self, connection: Connection, workers: list[str], regions: int) -> None:
        self._connection, self._workers, self._regions = connection, workers, regions

    def submit(
        self, plan: LevelPlan, region: int, function: Callable[..., Any], *args: Any
    ) -> Future:
        home = region * self._regions // len(plan.regions)
        workers = self._workers[home * len(self._workers) // self._regions]
        return self._connection.submit(function, *args, on=workers, label=str(home))


class _Letter(NamedTuple):
    """A message on its way. Letters are read in the order of their phases."""

    phase: int
    message: Future
    has_points: bool


class FactorGraph:
    """For each level and region, there is a summary, and ``pieces`` by their phases."""

    def __init__(self, homes: Homes, problem: Future, plans: list[LevelPlan]) -> None:
        self._submit, self._problem, self._plans = homes.submit, problem, plans
        self.pieces: list[list[dict[int, Future]]] = []
        self.summaries: list[list[Future]] = []
        # Of the last level, by region
        self._outcomes: list[Future] = []
        self._letters: list[list[_Letter]] = []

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
            for own, *_ in plan.regions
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
        outcomes, letters, far = self._outcomes, self._letters, None
        ratio = len(below.regions) // len(plan.regions)
        if any(len(own.far) for own in plan.regions):
            far = self._submit(plan, 0, elimination.far_points, self.summaries[-1])

        def inputs(region: int) -> tuple[Any, ...]:
            own, first, merged = plan.regions[region], ratio * region, []
            for child in range(first, first + ratio):
                given = outcomes[child], below.regions[first].own if child > first else None
                remainder = self._submit(below, child, elimination.remainder_of, *given)
                last = max(below.regions[child].stages)
                late = [each.message for each in letters[child] if each.phase >= last]
                merged.append((remainder, late))
            messages = [each.message for each in letters[first] if each.has_points]
            return own, merged, messages, far if len(own.far) else None

        self._level(plan, elimination.begin_level, inputs)

    def _requests(self, plan: LevelPlan) -> list[Requests]:
        """Return who asks each region for points. Of merging regions, the first does."""
        found: list[Requests] = [{} for _ in plan.regions]
        for above in self._plans[len(self.pieces) + 1 :][:1]:
            ratio = len(plan.regions) // len(above.regions)
            for region, requests in enumerate(above.requests):
                for source, request in requests.items():
                    if source // ratio != region:
                        found[source][ratio * region] = request
        return found

    def _level(
        self,
        plan: LevelPlan,
        begin: Callable[..., elimination.Outcome],
        inputs: Callable[[int], tuple[Any, ...]],
    ) -> None:
        """Submit all stages. A region's first is ``begin``, with its ``inputs``."""
        asked, regions = self._requests(plan), range(len(plan.regions))
        letters: list[list[_Letter]] = [[] for _ in regions]
        pieces: list[dict[int, Future]] = [{} for _ in regions]
        outcomes: dict[int, Future] = {}
        for phase, region in sorted(
            (p, k) for k in regions for p in plan.regions[k].stages
        ):
            submit = functools.partial(self._submit, plan, region)
            requests: Requests = dict.fromkeys(plan.listeners(region, phase))
            if phase == max(plan.regions[region].stages):
                requests |= asked[region]
            if phase:
                since = range(max(pieces[region]), phase)
                earlier = [each.message for each in letters[region] if each.phase in since]
                given = outcomes[region], phase, earlier, requests
                outcome = submit(elimination.continue_level, self._problem, *given)
            else:
                outcome = submit(begin, self._problem, *inputs(region), requests)
            outcomes[region] = outcome
            for other, request in requests.items():
                message = submit(_part, outcome, "messages", other)
                letters[other].append(_Letter(phase, message, request is not None))
            pieces[region][phase] = submit(_part, outcome, "piece")
        self._outcomes, self._letters = [outcomes[k] for k in regions], letters
        self.pieces.append(pieces)
        self.summaries.append(
            [self._submit(plan, k, elimination.summary_of, outcomes[k]) for k in regions]
        )
