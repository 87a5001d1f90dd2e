"""Variances and entries of K^-1, from only the steps around a batch of vectors.

A batch involves the steps that reach its targets, and those to which these pass updates.
How far updates spread is not known beforehand. So a batch gets a cutout of the factor with
a margin of further boxes, and reports if that was too narrow.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from ....arrays import Array, Indices, Mask, compilable
from ....runtime.blas import serial_blas
from ...core.arena import Arena
from ...core.tree import ClusterTree
from ..factor import NestedFactor
from ..reach import ReachFinder
from ..selected import Evaluated, Units
from ..sparse_forward import MissingStepError
from .steps import StageSteps, Steps, level_with, spread


class FactorShape(NamedTuple):
    """The tree, and for each level: the boxes' sizes, ranks and turns."""

    tree: ClusterTree
    levels: list[tuple[Indices, Indices, Indices]]


def step_reaches(
    stages: list[StageSteps],
    own: range,
    shape: FactorShape,
    evaluated: Evaluated,
    targets: tuple[ClusterTree, Array],
    threshold: float,
) -> Array:
    """Return the reach of each of a region's ``own`` boxes, towards ``sorted_targets``."""
    count = stages[0].box_count
    sizes, _, turns = next(each for each in shape.levels if len(each[0]) == count)
    steps = [some for stage in stages for some in stage.steps]
    own_sizes = spread(count, own, sizes[own])
    level = level_with(steps, own_sizes, compilable(turns), compilable(stages[0].points))
    places, points = targets[0], compilable(targets[1])
    finder = ReachFinder(
        evaluated.evaluator(), shape.tree, level, places, points, threshold
    )
    with serial_blas():
        return finder.reaches(own, Arena())


def reaching(bounds: Array, reaches: Array, pos: Array) -> Mask:
    """Return which boxes of a level reach the bounding box of some places."""
    low, high = bounds[..., len(reaches) : 2 * len(reaches)]
    gaps = np.maximum(low - pos.max(axis=1)[:, None], pos.min(axis=1)[:, None] - high)
    return np.linalg.norm(np.maximum(gaps, 0), axis=0) <= reaches


def with_margin(seeds: list[Mask], near: list[csr_array], margin: int) -> list[Mask]:
    """Return the boxes of each level whose steps may be needed, given some that are."""
    chosen: list[Mask] = []
    for boxes, pattern in zip(seeds, near, strict=True):
        if chosen:
            boxes = boxes | chosen[-1].reshape(-1, 2).any(axis=1)
        for _ in range(margin):
            boxes = pattern @ boxes
        chosen.append(boxes)
    return chosen


def cut(stages: list[StageSteps], boxes: Indices) -> list[Steps]:
    """Return the steps of some of a region's boxes."""
    every = (steps for stage in stages for steps in stage.steps)
    return [steps.some(np.isin(steps.boxes, boxes)) for steps in every]


def on_cutout(
    function: Callable[..., Array],
    shape: FactorShape,
    points: list[list[Array]],
    cuts: list[list[list[Steps]]],
    *arguments: Any,
) -> Array | None:
    """Return ``function(factor, *arguments)``, or None if that needs more steps.

    For each level, ``points`` has those of all regions, and ``cuts`` the steps of some.
    """
    levels = []
    for (sizes, ranks, turns), parts, some in zip(shape.levels, points, cuts, strict=True):
        steps = [each for stage in some for each in stage]
        levels.append(
            level_with(steps, compilable(sizes), compilable(turns), np.hstack(parts))
        )
        levels[-1].set_ranks(compilable(ranks))
    try:
        return function(NestedFactor(shape.tree, levels, 0), *arguments)
    except MissingStepError:
        return None


def some_groups(units: Units, groups: Indices) -> tuple[Units, Indices]:
    """Return the vectors of some groups, and the places of their pairs among all."""
    is_kept = np.isin(units.groups, groups)
    places = np.flatnonzero(is_kept[units.pairs[0]])
    numbers = np.unique(units.groups[is_kept], return_inverse=True)[1]
    pairs = (np.cumsum(is_kept) - 1)[units.pairs[:, places]]
    return Units(units.rows[is_kept], units.points[:, is_kept], numbers, pairs), places
