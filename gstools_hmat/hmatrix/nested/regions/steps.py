"""Packed steps, and those that one stage of a region contributes to the factor."""

from typing import NamedTuple

import numpy as np

from ....arrays import Array, Indices, Mask
from ....runtime.blas import serial_blas
from ...core.arena import Arena
from ..level import Level
from .packing import Column, unpack


class Steps(NamedTuple):
    """What ``packing.pack`` returns."""

    table: Indices
    words: Array

    @property
    def boxes(self) -> Indices:
        return self.table[:, Column.BOX]

    def some(self, chosen: Mask) -> "Steps":
        """Return a copy of the steps in some rows of the table."""
        table = self.table[chosen]
        firsts, lengths = table[:, Column.FIRST_WORD], table[:, Column.WORDS]
        parts = [self.words[a : a + n] for a, n in zip(firsts, lengths, strict=True)]
        table[:, Column.FIRST_WORD] = np.cumsum(lengths) - lengths
        return Steps(table, np.concatenate([*parts, [0.0]]))


class StageSteps(NamedTuple):
    """A stage's steps, which involve ``boxes``: its own, and those near them."""

    box_count: int  # on the whole level
    boxes: Indices
    sizes: Indices
    turns: Indices
    steps: list[Steps]
    points: Array  # of all the region's boxes in its first stage, and else none


def spread(count: int, boxes: Indices | range, values: Indices, other: int = 0) -> Indices:
    """Return a value for each of a level's boxes, given those of some."""
    every = np.full(count, other, dtype=np.intp)
    every[boxes] = values
    return every


def level_with(
    steps: list[Steps], sizes: Indices, turns: Indices, points: Array | None
) -> Level:
    """Return a level that points into packed steps. Solves and replays need no points."""
    level = Level(np.empty((0, sizes.sum())) if points is None else points, sizes, turns)
    for some in steps:
        unpack(level, *some)
    return level


def apply_stage(stage: StageSteps, method: str, x: Array) -> Array:
    """Return the result of a ``Level``'s method, for the rows of the stage's ``boxes``."""
    sizes, turns = (
        spread(stage.box_count, stage.boxes, v) for v in (stage.sizes, stage.turns)
    )
    x = np.array(x, order="C")
    with serial_blas():
        getattr(level_with(stage.steps, sizes, turns, None), method)(x, Arena())
    return x
