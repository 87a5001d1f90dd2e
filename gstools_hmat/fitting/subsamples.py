"""Chooses a part of the data that stands for all of them in the first stages of a fit."""

import math

import numpy as np

from ..arrays import Array, Indices
from ..geometry import search_tree
from ..hmatrix.vecchia.neighbourhoods import level_ends

_PATCH_SIZE = 16  # neighbouring points that enter a subsample together


def random_order(pos: Array) -> Indices:
    """A permutation that does not depend on the order or the units of the input."""
    return np.lexsort(pos)[np.random.default_rng(0).permutation(pos.shape[1])]


def subsample_of_all_scales(pos: Array, order: Indices, size: int) -> Indices:
    """About ``size`` points that hold pairs at every distance.

    A plain random subsample has no close pairs, so it says little about the nugget or the
    smoothness. Here up to half is random, and the rest are patches from each denser level.
    """
    ends = level_ends(pos.shape[1], size // 2)
    chosen = np.arange(ends[0])
    for level, end in enumerate(ends[1:], 1):
        patches = math.ceil((size - len(chosen)) / (len(ends) - level) / _PATCH_SIZE)
        points = pos[:, order[:end]]
        nearest = search_tree(points).query(points.T[end - patches :], _PATCH_SIZE)[1]
        chosen = np.union1d(chosen, nearest)
    return order[chosen]
