"""The tasks of a region on one level, one for each of its stages.

Boxes keep the numbers that they have in the whole level. Those of which the region knows
nothing are empty.
"""

from typing import NamedTuple

import numpy as np

from ....arrays import Array, Indices, compilable, ranges
from ....runtime.blas import serial_blas
from ...core.arena import Arena
from ...core.points import weights_of
from ..level import Level
from ..thresholds import Thresholds, thresholds
from .in_parts import Finer, Problem, eliminate
from .packing import Column, Extent, pack, replay, unpack
from .plan import RegionPlan, across_borders
from .steps import StageSteps, Steps, spread
from .subsamples import Request, Subsample, joined
from .updates import Updates, settled

# The regions to which a stage sends messages, and the next level's points that they need
Requests = dict[int, Request | None]


class Region(NamedTuple):
    """What a region has before a stage."""

    plan: RegionPlan
    subsample: Subsample
    allowed: Thresholds
    reordered: Array  # the points of the subsample, as in ``Level``
    ranks: Indices  # of its boxes
    updates: Updates
    logdet: float = 0.0
    nbytes: int = 0


class Message(NamedTuple):
    """What a stage sends to one other region."""

    steps: Steps
    subsample: Subsample | None  # of the next level


# Some messages of one stage, by their receivers
Messages = dict[int, Message]


class Remainder(NamedTuple):
    """What a region takes to the next level, without its neighbours' last steps."""

    number: int
    updates: Updates
    subsample: Subsample


class Summary(NamedTuple):
    logdet: float
    nbytes: int
    ranks: Indices
    thinned: Subsample  # all that the region gives to the next level, as one run


class Outcome(NamedTuple):
    """The result of a stage. Small tasks extract its parts, so that little is sent."""

    region: Region
    stage: StageSteps
    messages: Messages

    def step_arrays(self) -> list[np.ndarray]:
        """The stage's steps. With its inputs, they determine the rest up to rounding."""
        return [array for steps in self.stage.steps for array in steps]


@serial_blas()
def begin_leaves(
    problem: Problem, inputs: tuple[RegionPlan, list[Subsample]], requests: Requests
) -> Outcome:
    """Run a region's first stage on the lowest level."""
    plan, subsamples = inputs
    return _stage(problem, _new_region(problem, plan, joined(subsamples)), 0, [], requests)


@serial_blas()
def begin_level(
    problem: Problem,
    plan: RegionPlan,
    below: list[tuple[Remainder, list[Messages]]],
    inbox: list[Messages],
    far: Subsample | None,
    requests: Requests,
) -> Outcome:
    """Run a region's first stage on a higher level.

    ``below`` has the regions that merge into this one, each with the messages that its
    last stage did not get, in their order. ``inbox`` has the points around it, and
    ``far`` has the thinned points of all regions below.
    """
    subsamples = [remainder.subsample for remainder, _ in below]
    messages = [each[below[0][0].number] for each in inbox]
    subsamples += [each.subsample for each in messages if each.subsample is not None]
    subsample = joined(subsamples if far is None else [*subsamples, far.some(plan.far)])
    ranks = np.zeros((plan.box_count, 2), dtype=np.intp)
    ranks[subsample.boxes] = subsample.halves
    finer = settled(
        [(each.updates, [m[each.number].steps for m in late]) for each, late in below]
    )
    region = _new_region(problem, plan, subsample)
    return _stage(problem, region, 0, [], requests, Finer(finer, ranks.ravel()))


@serial_blas()
def continue_level(
    problem: Problem, last: Outcome, phase: int, inbox: list[Messages], requests: Requests
) -> Outcome:
    """Run a later stage, given the messages since the ``last``, in their order."""
    earlier = [each[last.region.plan.number].steps for each in inbox]
    return _stage(problem, last.region, phase, earlier, requests)


def messages_for(outcome: Outcome, receivers: list[int]) -> Messages:
    return {receiver: outcome.messages[receiver] for receiver in receivers}


def summary_of(last: Outcome) -> Summary:
    region = last.region
    ranks = region.ranks[region.subsample.boxes.searchsorted(region.plan.own)]
    return Summary(region.logdet, region.nbytes, ranks, thinned_whole(_skeletons(region)))


def remainder_of(last: Outcome, leader: int) -> Remainder:
    """Leave out the updates that the ``leader`` of the merging regions has too."""
    plan, updates = last.region.plan, last.region.updates
    if leader != plan.number:
        updates = updates.only(updates.linked[1] // len(plan.own) != leader)
    return Remainder(plan.number, updates, _skeletons(last.region))


def thinned_whole(subsample: Subsample) -> Subsample:
    """Thin a region's points as one run."""
    run = np.array([[subsample.boxes[0]], [subsample.boxes[-1] + 1]])
    return subsample.select(Request(subsample.boxes[:0], run))


def far_points(summaries: list[Summary]) -> Subsample:
    """Return the thinned points of all regions, as a subsample with one box for each."""
    return joined([summary.thinned for summary in summaries])


def _new_region(problem: Problem, plan: RegionPlan, subsample: Subsample) -> Region:
    sizes, is_whole = subsample.sizes, np.isin(subsample.boxes, plan.whole)
    weights = weights_of(subsample.points)[is_whole.repeat(sizes)]
    whole_sizes = spread(plan.box_count, plan.whole, sizes[is_whole])
    allowed = thresholds(problem.tol, problem.leaves, whole_sizes, weights)
    updates = Updates(plan.box_count, plan.linked, ())
    return Region(plan, subsample, allowed, subsample.points, sizes, updates)


def _skeletons(region: Region) -> Subsample:
    """Return a finished region's own points on the next level."""
    own = region.plan.own
    places = region.subsample.boxes.searchsorted(own)
    starts, ranks = region.subsample.starts[places], region.ranks[places]
    parents = np.arange(own.start // 2, (own.stop + 1) // 2)
    points = region.reordered.take(ranges(starts, ranks), axis=1)
    halves = np.resize(ranks, (len(parents), 2))
    return Subsample(parents, halves, points, region.subsample.label_rows)


def _stage(
    problem: Problem,
    region: Region,
    phase: int,
    earlier: list[Steps],
    requests: Requests,
    finer: Finer | None = None,
) -> Outcome:
    plan, subsample, boxes = region.plan, region.subsample, region.plan.stages[phase]
    sizes = spread(plan.box_count, subsample.boxes, subsample.sizes)
    turns = spread(plan.box_count, plan.whole, plan.turns)
    level = Level(compilable(subsample.points), sizes, turns)
    level.reordered[:] = region.reordered
    level.set_ranks(spread(plan.box_count, subsample.boxes, region.ranks))
    updates, scratch = region.updates.blocks(), Arena()
    for table, words in earlier:
        unpack(level, table, words)
        replay(level, table[:, Column.BOX].copy(), updates, scratch)
    steps, dumps = eliminate(problem, plan, region.allowed, boxes, level, updates, finer)
    region = region._replace(
        reordered=level.reordered,
        ranks=level.sizes()[1][subsample.boxes],
        updates=region.updates.followed_by(dumps, updates),
        logdet=region.logdet + level.logdet(),
        nbytes=region.nbytes + sum(some.words.nbytes for some in steps),
    )
    involved = plan.involved(phase)
    own = subsample.boxes.searchsorted([] if phase else plan.own)
    stage = StageSteps(
        plan.box_count, involved, sizes[involved], turns[involved], steps,
        subsample.some(own).points,
    )  # fmt: skip
    return Outcome(region, stage, _messages(region, level, boxes, requests))


def _messages(region: Region, level: Level, boxes: Indices, requests: Requests) -> Messages:
    """A receiver needs H of the boxes near it, and only the skeletons of linked ones."""
    size, messages = len(region.plan.own), {}
    near, linked = (across_borders(pairs, size) for pairs in region.plan.pairs_of(boxes))
    skeletons = _skeletons(region) if any(requests.values()) else None
    for other, request in requests.items():
        sent = np.unique(linked[0, linked[1] // size == other])
        extents = np.full(len(sent), Extent.SKELETON)
        extents[sent.searchsorted(near[0, near[1] // size == other])] = Extent.COUPLINGS
        subsample = skeletons.select(request) if skeletons and request else None
        messages[other] = Message(Steps(*pack(level, sent, extents)), subsample)
    return messages
