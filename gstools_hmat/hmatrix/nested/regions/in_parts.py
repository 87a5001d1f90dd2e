"""Eliminates the boxes of a stage, with little memory beyond its inputs and results.

Updates come from the level below only when a step needs them. Steps and updates move to
flat arrays in parts, so that the next part can use their memory again.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from ....arrays import Indices, compilable
from ...core.arena import Arena
from ...core.covariance_table import CovarianceTable
from ...core.cubic_table import cubic_tables
from ...core.points import Evaluator
from ...core.tree import tree_of_bounds
from ..adjacency import Adjacency, pattern
from ..elimination import Elimination
from ..level import Level
from ..pair_blocks import PairBlocks
from ..thresholds import Thresholds
from .packing import move
from .plan import RegionPlan
from .steps import Steps, spread
from .updates import Dump

# A part ends once its steps have this size.
_PART_BYTES = 24 << 20  # higher: fewer copies, more memory (cluster.py spill)
# That size is checked after every so many boxes.
_BOXES_AT_ONCE = 8  # higher: likewise

# Most regions of a level need the same table, if their errors are rounded to powers of 2.
_cubic_tables = functools.lru_cache(maxsize=8)(cubic_tables)


class Problem(NamedTuple):
    """What all tasks of a factorisation share."""

    table: CovarianceTable
    has_offsets: bool
    reach: float
    tol: float
    leaves: int


class Finer(NamedTuple):
    """The level below."""

    updates: PairBlocks
    ranks: Indices


def eliminate(
    problem: Problem,
    plan: RegionPlan,
    allowed: Thresholds,
    boxes: Indices,
    level: Level,
    updates: PairBlocks,
    finer: Finer | None,
) -> tuple[list[Steps], list[Dump]]:
    """Return the steps of some boxes, and all updates that changed or were inherited."""
    near, linked = (pattern(pairs, plan.box_count) for pairs in plan.pairs_of(boxes))
    adjacency = Adjacency(near, linked, spread(plan.box_count, boxes, boxes, -1))
    elimination = _elimination(problem, plan, allowed, level, adjacency, updates)
    scratch = Arena()
    is_done, is_inherited = np.zeros((2, plan.box_count), dtype=bool)

    def inherit(needed: Indices) -> None:
        if finer is not None:
            new = np.unique(needed[~is_inherited[needed]]).astype(np.intp)
            updates.inherit(*finer, new, scratch)
            is_inherited[new] = True

    steps: list[Steps] = []
    dumps: list[Dump] = []
    done = moved = 0
    while done < len(boxes):
        some = boxes[done : done + _BOXES_AT_ONCE]  # one thread takes them in this order
        inherit(np.hstack([linked.indices[slice(*linked.indptr[k : k + 2])] for k in some]))
        done += len(some)
        elimination.work(scratch, done)
        if level.nbytes > _PART_BYTES * (len(steps) + 1) and done < len(boxes):
            is_done[boxes[moved:done]] = True
            steps.append(Steps(*move(level, boxes[moved:done])))
            dumps.append(updates.dump(is_done))
            moved = done
    inherit(plan.whole)
    steps.append(Steps(*move(level, boxes[moved:])))
    dumps.append(updates.dump(np.ones_like(is_done)))
    return steps, dumps


def _elimination(
    problem: Problem,
    plan: RegionPlan,
    allowed: Thresholds,
    level: Level,
    adjacency: Adjacency,
    updates: PairBlocks,
) -> Elimination:
    rounded = allowed.table and 2.0 ** math.floor(math.log2(allowed.table))
    cubics = _cubic_tables(problem.table, problem.reach, rounded)
    known = compilable(plan.clusters), compilable(plan.bounds)
    return Elimination(
        Evaluator(problem.table, problem.has_offsets, cubics),
        tree_of_bounds(plan.box_count.bit_length() - 1, *known),
        level, adjacency, updates, allowed.skeleton, allowed.single_precision,
    )  # fmt: skip
