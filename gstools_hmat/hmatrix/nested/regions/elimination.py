"""The two tasks of a region on one level: its interior, and then its border.

Boxes keep the numbers that they have in the whole level. Those of which the region knows
nothing are empty.
"""

import functools
import math
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from ....arrays import Array, Indices, Mask, compilable
from ....runtime.blas import serial_blas
from ...core.arena import Arena
from ...core.covariance_table import CovarianceTable
from ...core.tree import tree_of_bounds
from ..adjacency import Adjacency, pattern
from ..cubic_table import cubic_tables
from ..elimination import Elimination
from ..level import Level
from ..pair_blocks import PairBlocks
from ..points import Evaluator, weights_of
from ..thresholds import Thresholds, thresholds
from .packing import Column, Extent, pack, replay, unpack
from .plan import RegionPlan
from .samples import Request, Sample, joined, ranges
from .steps import Piece, Steps, level_with, spread

# Most regions of a level need the same table, if their errors are rounded to powers of 2.
_cubic_tables = functools.lru_cache(maxsize=8)(cubic_tables)


class Problem(NamedTuple):
    """What all tasks of a factorisation share."""

    table: CovarianceTable
    has_offsets: bool
    reach: float
    tol: float
    leaves: int


class Opened(NamedTuple):
    """A region whose interior is eliminated."""

    plan: RegionPlan
    sample: Sample
    allowed: Thresholds
    steps: Steps
    updates: tuple[Indices, Array]
    notice: Steps  # the skeletons of the interior boxes that are linked to other regions


class Message(NamedTuple):
    """What a region tells one other, once its border is eliminated."""

    steps: Steps
    sample: Sample | None  # of the next level


class Remainder(NamedTuple):
    """What a region takes to the next level, without its later neighbours' steps."""

    box_count: int
    linked: Indices
    updates: tuple[Indices, Array]
    sample: Sample


class Summary(NamedTuple):
    logdet: float
    nbytes: int
    ranks: Indices
    thinned: Sample  # all that the region gives to the next level, as one run


class Closed(NamedTuple):
    """A region that has finished a level. Each field goes on to other tasks."""

    piece: Piece
    remainder: Remainder
    summary: Summary
    messages: dict[int, Message]


@serial_blas()
def begin_leaves(problem: Problem, inputs: tuple[RegionPlan, Sample]) -> Opened:
    """Eliminate the interior of a region on the lowest level."""
    plan, sample = inputs
    return _opened(problem, plan, sample, PairBlocks(_links(plan.linked, plan.box_count)))


@serial_blas()
def begin_level(
    problem: Problem,
    plan: RegionPlan,
    below: list[tuple[Remainder, list[Message]]],
    messages: list[Message],
    far: Sample | None,
) -> Opened:
    """Eliminate the interior of a region on a higher level.

    ``below`` has the regions that merge into this one, each with the messages from its
    later neighbours, in their order. ``messages`` bring the points around it, and ``far``
    has the thinned points of all regions below.
    """
    samples = [remainder.sample for remainder, _ in below]
    samples += [message.sample for message in messages if message.sample is not None]
    sample = joined(samples if far is None else [*samples, far.some(plan.far)])
    ranks = np.zeros((plan.box_count, 2), dtype=np.intp)
    ranks[sample.boxes] = sample.halves
    updates = PairBlocks(_links(plan.linked, plan.box_count))
    updates.inherit(_settled(below), ranks.ravel(), range(plan.box_count), Arena())
    return _opened(problem, plan, sample, updates)


def _opened(
    problem: Problem, plan: RegionPlan, sample: Sample, updates: PairBlocks
) -> Opened:
    level, whole = (
        _level(plan, sample),
        sample.some(np.searchsorted(sample.boxes, plan.whole)),
    )
    sizes = spread(plan.box_count, whole.boxes, whole.halves.sum(axis=1))
    allowed = thresholds(problem.tol, problem.leaves, sizes, weights_of(whole.points))
    _eliminate(problem, plan, allowed, level, updates, plan.interior)
    outward = plan.linked[0, ~_is_in(plan.linked[1], plan.own)]
    notice = pack(level, np.intersect1d(outward, plan.interior), Extent.SKELETON)
    dumped, steps = updates.dump(), pack(level, plan.interior, Extent.WHOLE)
    return Opened(plan, sample, allowed, Steps(*steps), dumped, Steps(*notice))


@serial_blas()
def finish_level(
    problem: Problem,
    opened: Opened,
    notices: list[Steps],
    earlier: list[Message],
    requests: dict[int, Request | None],
) -> Closed:
    """Eliminate the border, after the neighbours' interiors and the ``earlier`` borders.

    There is a message for each region in ``requests``, with the points that it asks for.
    """
    plan, own = opened.plan, opened.plan.own
    level, updates = (
        _level(plan, opened.sample),
        PairBlocks(_links(plan.linked, plan.box_count)),
    )
    unpack(level, *opened.steps)
    updates.load(*opened.updates)
    border = np.setdiff1d(own, plan.interior)
    for table, words in [*notices, *(message.steps for message in earlier)]:
        table = table[np.isin(table[:, Column.BOX], plan.linked[1])]
        unpack(level, table, words)
        replay(level, table[:, Column.BOX].copy(), updates, Arena())
    _eliminate(problem, plan, opened.allowed, level, updates, border)
    sizes, ranks = level.sizes()
    starts, near = np.cumsum(sizes) - sizes, np.unique(plan.near[1])
    piece = Piece(
        own=own,
        box_count=plan.box_count,
        boxes=near,
        sizes=sizes[near],
        turns=plan.turns[np.searchsorted(plan.whole, near)],
        steps=(opened.steps, Steps(*pack(level, border, Extent.WHOLE))),
        points=level.points.take(ranges(starts[own], sizes[own]), axis=1),
    )
    parents = np.arange(own.start // 2, (own.stop + 1) // 2)
    skeletons = level.reordered.take(ranges(starts[own], ranks[own]), axis=1)
    halves = np.resize(ranks[own], (len(parents), 2))
    sample = Sample(parents, halves, skeletons, problem.table.label_rows)
    messages = {}
    for region, request in requests.items():
        theirs = range(region * len(own), (region + 1) * len(own))
        boxes = np.intersect1d(plan.linked[0, _is_in(plan.linked[1], theirs)], border)
        is_near = np.isin(boxes, plan.near[0, _is_in(plan.near[1], theirs)])
        steps = pack(level, boxes, np.where(is_near, Extent.COUPLINGS, Extent.SKELETON))
        messages[region] = Message(Steps(*steps), request and sample.answer(request))
    nbytes = sum(steps.words.nbytes for steps in piece.steps)
    summary = Summary(level.logdet(), nbytes, ranks[own], thinned_whole(sample))
    remainder = Remainder(plan.box_count, plan.linked, updates.dump(), sample)
    return Closed(piece, remainder, summary, messages)


def thinned_whole(sample: Sample) -> Sample:
    """Thin a region's points as one run."""
    run = np.array([[sample.boxes[0]], [sample.boxes[-1] + 1]])
    return sample.answer(Request(sample.boxes[:0], run))


def far_points(summaries: list[Summary]) -> Sample:
    """Return the thinned points of all regions, as a sample with one box for each."""
    return joined([summary.thinned for summary in summaries])


def _is_in(boxes: Indices, region: range) -> Mask:
    return (region.start <= boxes) & (boxes < region.stop)


def _links(pairs: Indices, count: int) -> csr_array:
    return pattern(np.hstack([pairs, pairs[::-1]]), count)


def _level(plan: RegionPlan, sample: Sample) -> Level:
    sizes = spread(plan.box_count, sample.boxes, sample.halves.sum(axis=1))
    turns = spread(plan.box_count, plan.whole, plan.turns)
    return Level(compilable(sample.points), sizes, turns)


def _settled(below: list[tuple[Remainder, list[Message]]]) -> PairBlocks:
    """Return the updates of some regions, after all the steps of their level."""
    count = below[0][0].box_count
    together = PairBlocks(_links(np.hstack([each.linked for each, _ in below]), count))
    for remainder, messages in below:
        updates = PairBlocks(_links(remainder.linked, count))
        updates.load(*remainder.updates)
        steps = [message.steps for message in messages]
        if steps:
            table = np.vstack([some.table for some in steps])
            boxes = table[:, Column.BOX].copy()
            sizes = spread(count, boxes, table[:, Column.SIZE])
            replay(
                level_with(steps, sizes, np.arange(count), None), boxes, updates, Arena()
            )
        together.absorb(updates)
    return together


def _eliminate(
    problem: Problem,
    plan: RegionPlan,
    allowed: Thresholds,
    level: Level,
    updates: PairBlocks,
    boxes: Indices,
) -> None:
    if not len(boxes):
        return
    rounded = allowed.table and 2.0 ** math.floor(math.log2(allowed.table))
    cubics = _cubic_tables(problem.table, problem.reach, rounded)
    adjacency = Adjacency(
        pattern(plan.near, plan.box_count),
        pattern(plan.linked, plan.box_count),
        spread(plan.box_count, boxes, boxes, -1),
    )
    known = compilable(plan.clusters), compilable(plan.bounds)
    Elimination(
        Evaluator(problem.table, problem.has_offsets, cubics),
        tree_of_bounds(plan.box_count.bit_length() - 1, *known),
        level, adjacency, updates, allowed.skeleton, allowed.single_precision,
    ).work(Arena())  # fmt: skip
