"""Submits the tasks of a nested factorisation. They are in ``hmatrix/nested/regions``."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ...arrays import Array, Indices
from ...hmatrix.nested.regions import elimination
from ...hmatrix.nested.regions.elimination import Message
from ...hmatrix.nested.regions.plan import LevelPlan
from ...hmatrix.nested.regions.samples import Request, Sample, joined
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


class FactorGraph:
    """``pieces`` and ``summaries`` have a future for each level and region."""

    def __init__(self, homes: Homes, problem: Future, plans: list[LevelPlan]) -> None:
        self._submit, self._problem, self._plans = homes.submit, problem, plans
        self.pieces: list[list[Future]] = []
        self.summaries: list[list[Future]] = []
        # Of the last level, by region. Messages are by receiver, and then by sender.
        self._remainders: list[Future] = []
        self._messages: list[dict[int, Future]] = []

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
        far, opened = joined([elimination.thinned_whole(each) for each in samples]), []
        for region, own in enumerate(plan.regions):
            asked = plan.requests[region].items()
            sample = joined([far.some(own.far), *(samples[k].answer(r) for k, r in asked)])
            inputs = self._submit(plan, region, tuple, (own, sample))
            opened.append(
                self._submit(plan, region, elimination.begin_leaves, self._problem, inputs)
            )
        self._close(plan, opened)

    def climb(self) -> None:
        """Submit the next level."""
        below, plan = self._plans[len(self.pieces) - 1 : len(self.pieces) + 1]
        ratio, far, opened = len(below.regions) // len(plan.regions), None, []
        if any(len(own.far) for own in plan.regions):
            far = self._submit(plan, 0, elimination.far_points, self.summaries[-1])
        for region, own in enumerate(plan.regions):
            children = range(ratio * region, ratio * (region + 1))
            merged = [(self._remainders[c], self._from(below, c, True)) for c in children]
            messages: list[Message] = list(self._messages[children[0]].values())
            inputs = own, merged, messages, far if len(own.far) else None
            opened.append(
                self._submit(plan, region, elimination.begin_level, self._problem, *inputs)
            )
        self._close(plan, opened)

    def _from(self, plan: LevelPlan, region: int, later: bool) -> list[Future]:
        """Return the messages from a region's later or earlier neighbours, in order."""
        colours = plan.colours
        return [
            self._messages[region][other]
            for other in sorted(plan.neighbours_of(region), key=colours.__getitem__)
            if (colours[other] > colours[region]) == later
        ]

    def _requests(self, plan: LevelPlan) -> list[dict[int, Request | None]]:
        """Return to whom each region writes. Points go to the first of merging regions."""
        found: list[dict[int, Request | None]] = [
            dict.fromkeys(plan.neighbours_of(region)) for region in range(len(plan.regions))
        ]
        for above in self._plans[len(self.pieces) + 1 :][:1]:
            ratio = len(plan.regions) // len(above.regions)
            for region, requests in enumerate(above.requests):
                for source, request in requests.items():
                    if source // ratio != region:
                        found[source][ratio * region] = request
        return found

    def _close(self, plan: LevelPlan, opened: list[Future]) -> None:
        count, requests, submit = len(opened), self._requests(plan), self._submit
        notices = {
            region: submit(plan, region, _part, opened[region], "notice")
            for region, own in enumerate(plan.regions)
            if len(own.interior) and count > 1
        }
        self._messages = [{} for _ in range(count)]
        parts: dict[int, list[Future]] = {}
        for region in map(int, np.argsort(plan.colours, kind="stable")):
            told = [notices[k] for k in plan.neighbours_of(region) if k in notices]
            inputs = opened[region], told, self._from(plan, region, False), requests[region]
            closed = submit(plan, region, elimination.finish_level, self._problem, *inputs)
            for other in requests[region]:
                message = submit(plan, region, _part, closed, "messages", other)
                self._messages[other][region] = message
            names = "summary", "remainder", "piece"
            parts[region] = [submit(plan, region, _part, closed, name) for name in names]
        summaries, self._remainders, pieces = (
            [parts[region][k] for region in range(count)] for k in range(3)
        )
        self.summaries.append(summaries)
        self.pieces.append(pieces)
