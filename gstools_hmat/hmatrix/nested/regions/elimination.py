"""The tasks of a region on one level, one for each of its stages.

Boxes keep the numbers that they have in the whole level. Those of which the region knows
nothing are empty.
"""

from typing import NamedTuple

import numpy as np

from ....arrays import Array, Indices, compilable
from ....runtime.blas import serial_blas
from ...core.arena import Arena
from ...core.points import weights_of
from ..level import Level
from ..thresholds import Thresholds, thresholds
from .in_parts import Finer, Problem, eliminate
from .packing import Column, Extent, pack, replay, unpack
from .plan import RegionPlan, across_borders
from .samples import Request, Sample, joined, ranges
from .steps import Piece, Steps, spread
from .updates import Updates, settled

# The regions to which a stage writes, and the points of the next level that they ask for
Requests = dict[int, Request | None]


class Region(NamedTuple):
    """What a region has before a stage."""

    plan: RegionPlan
    sample: Sample
    allowed: Thresholds
    reordered: Array  # the points of the sample, as in ``Level``
    ranks: Indices  # of its boxes
    updates: Updates
    logdet: float = 0.0
    nbytes: int = 0


class Message(NamedTuple):
    """What a stage tells one other region."""

    steps: Steps
    sample: Sample | None  # of the next level


# Some messages of one stage, by their receivers
Parcel = dict[int, Message]


class Remainder(NamedTuple):
    """What a region takes to the next level, without its neighbours' last steps."""

    number: int
    updates: Updates
    sample: Sample


class Summary(NamedTuple):
    logdet: float
    nbytes: int
    ranks: Indices
    thinned: Sample  # all that the region gives to the next level, as one run


class Outcome(NamedTuple):
    """The result of a stage. Small tasks take it apart, so that little has to be sent."""

    region: Region
    piece: Piece
    messages: Parcel

    def step_arrays(self) -> list[np.ndarray]:
        """The stage's steps. With its inputs, they determine the rest up to rounding."""
        return [array for steps in self.piece.steps for array in steps]


@serial_blas()
def begin_leaves(
    problem: Problem, inputs: tuple[RegionPlan, list[Sample]], requests: Requests
) -> Outcome:
    """Run a region's first stage on the lowest level."""
    plan, samples = inputs
    return _stage(problem, _new_region(problem, plan, joined(samples)), 0, [], requests)


@serial_blas()
def begin_level(
    problem: Problem,
    plan: RegionPlan,
    below: list[tuple[Remainder, list[Parcel]]],
    parcels: list[Parcel],
    far: Sample | None,
    requests: Requests,
) -> Outcome:
    """Run a region's first stage on a higher level.

    ``below`` has the regions that merge into this one, each with the messages that its
    last stage did not get, in their order. ``parcels`` bring the points around it, and
    ``far`` has the thinned points of all regions below.
    """
    samples = [remainder.sample for remainder, _ in below]
    messages = [parcel[below[0][0].number] for parcel in parcels]
    samples += [message.sample for message in messages if message.sample is not None]
    sample = joined(samples if far is None else [*samples, far.some(plan.far)])
    ranks = np.zeros((plan.box_count, 2), dtype=np.intp)
    ranks[sample.boxes] = sample.halves
    finer = settled(
        [(each.updates, [p[each.number].steps for p in late]) for each, late in below]
    )
    region = _new_region(problem, plan, sample)
    return _stage(problem, region, 0, [], requests, Finer(finer, ranks.ravel()))


@serial_blas()
def continue_level(
    problem: Problem, last: Outcome, phase: int, parcels: list[Parcel], requests: Requests
) -> Outcome:
    """Run a later stage, given the messages since the ``last``, in their order."""
    earlier = [parcel[last.region.plan.number].steps for parcel in parcels]
    return _stage(problem, last.region, phase, earlier, requests)


def parcel_of(outcome: Outcome, receivers: list[int]) -> Parcel:
    return {receiver: outcome.messages[receiver] for receiver in receivers}


def summary_of(last: Outcome) -> Summary:
    region = last.region
    ranks = region.ranks[region.sample.boxes.searchsorted(region.plan.own)]
    return Summary(region.logdet, region.nbytes, ranks, thinned_whole(_skeletons(region)))


def remainder_of(last: Outcome, heir: int) -> Remainder:
    """If the ``heir`` is another region, leave out the updates which that has too."""
    plan, updates = last.region.plan, last.region.updates
    if heir != plan.number:
        updates = updates.only(updates.linked[1] // len(plan.own) != heir)
    return Remainder(plan.number, updates, _skeletons(last.region))


def thinned_whole(sample: Sample) -> Sample:
    """Thin a region's points as one run."""
    run = np.array([[sample.boxes[0]], [sample.boxes[-1] + 1]])
    return sample.answer(Request(sample.boxes[:0], run))


def far_points(summaries: list[Summary]) -> Sample:
    """Return the thinned points of all regions, as a sample with one box for each."""
    return joined([summary.thinned for summary in summaries])


def _new_region(problem: Problem, plan: RegionPlan, sample: Sample) -> Region:
    sizes, is_whole = sample.sizes, np.isin(sample.boxes, plan.whole)
    weights = weights_of(sample.points)[is_whole.repeat(sizes)]
    whole_sizes = spread(plan.box_count, plan.whole, sizes[is_whole])
    allowed = thresholds(problem.tol, problem.leaves, whole_sizes, weights)
    updates = Updates(plan.box_count, plan.linked, ())
    return Region(plan, sample, allowed, sample.points, sizes, updates)


def _skeletons(region: Region) -> Sample:
    """Return a finished region's own points on the next level."""
    own = region.plan.own
    places = region.sample.boxes.searchsorted(own)
    starts, ranks = region.sample.starts[places], region.ranks[places]
    parents = np.arange(own.start // 2, (own.stop + 1) // 2)
    points = region.reordered.take(ranges(starts, ranks), axis=1)
    halves = np.resize(ranks, (len(parents), 2))
    return Sample(parents, halves, points, region.sample.label_rows)


def _stage(
    problem: Problem,
    region: Region,
    phase: int,
    earlier: list[Steps],
    requests: Requests,
    finer: Finer | None = None,
) -> Outcome:
    plan, sample, boxes = region.plan, region.sample, region.plan.stages[phase]
    sizes = spread(plan.box_count, sample.boxes, sample.sizes)
    turns = spread(plan.box_count, plan.whole, plan.turns)
    level = Level(compilable(sample.points), sizes, turns)
    level.reordered[:] = region.reordered
    level.set_ranks(spread(plan.box_count, sample.boxes, region.ranks))
    updates, scratch = region.updates.blocks(), Arena()
    for table, words in earlier:
        unpack(level, table, words)
        replay(level, table[:, Column.BOX].copy(), updates, scratch)
    steps, dumps = eliminate(problem, plan, region.allowed, boxes, level, updates, finer)
    region = region._replace(
        reordered=level.reordered,
        ranks=level.sizes()[1][sample.boxes],
        updates=region.updates.followed_by(dumps, updates),
        logdet=region.logdet + level.logdet(),
        nbytes=region.nbytes + sum(some.words.nbytes for some in steps),
    )
    involved = plan.involved(phase)
    own = sample.boxes.searchsorted([] if phase else plan.own)
    piece = Piece(
        plan.box_count, involved, sizes[involved], turns[involved], steps,
        sample.some(own).points,
    )  # fmt: skip
    return Outcome(region, piece, _messages(region, level, boxes, requests))


def _messages(region: Region, level: Level, boxes: Indices, requests: Requests) -> Parcel:
    """A region needs H of the boxes that are near it, and only skeletons of the others."""
    size, messages = len(region.plan.own), {}
    near, linked = (across_borders(pairs, size) for pairs in region.plan.pairs_of(boxes))
    skeletons = _skeletons(region) if any(requests.values()) else None
    for other, request in requests.items():
        told = np.unique(linked[0, linked[1] // size == other])
        extents = np.full(len(told), Extent.SKELETON)
        extents[told.searchsorted(near[0, near[1] // size == other])] = Extent.COUPLINGS
        sample = skeletons.answer(request) if skeletons and request else None
        messages[other] = Message(Steps(*pack(level, told, extents)), sample)
    return messages
