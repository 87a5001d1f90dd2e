"""Small groups of points, each with the earlier points that it is conditioned on.

Points enter in random order, in levels that double in size, so that the first
levels see the long distances and the last ones the short.
"""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from ..._geometry import search_tree
from ..._types import Array, Indices
from ...hmatrix._tree import ClusterTree

_FIRST_LEVEL = 512
_GROUP_SIZE = 28
_CONDITIONS = 60
_CANDIDATES = 32  # for each member of a group


@dataclass(frozen=True)
class Neighbourhoods:
    """Each group lists its ``given`` conditions and then its own points."""

    groups: list[Indices]
    given: Indices
    levels: Indices
    weights: Array  # how many groups each one stands for

    def thinned(self, per_level: int) -> "Neighbourhoods":
        """Keep a few groups from each level, weighted to stand for all."""
        chosen, weights = [], []
        for level in np.unique(self.levels):
            members = np.flatnonzero(self.levels == level)
            count = min(per_level, len(members))
            chosen += list(members[np.arange(count) * len(members) // count])
            weights += [len(members) / count] * count
        groups = [self.groups[index] for index in chosen]
        return Neighbourhoods(
            groups, self.given[chosen], self.levels[chosen], np.array(weights)
        )


def neighbourhoods(pos: Array) -> Neighbourhoods:
    """Divide points in isotropic coordinates. One group means an exact likelihood."""
    size = pos.shape[1]
    # Sorted first, so that the order of the input does not matter.
    order = np.lexsort(pos)[np.random.default_rng(0).permutation(size)]
    doublings = max(0, math.ceil(math.log2(size / _FIRST_LEVEL)))
    ends = [size >> shift for shift in range(doublings, -1, -1)]
    groups, given, levels = [order[: ends[0]].copy()], [0], [0]
    for level in range(1, len(ends)):
        start, end = ends[level - 1], ends[level]
        depth = math.ceil(math.log2((end - start) / _GROUP_SIZE))
        tree = ClusterTree(pos[:4].take(order[start:end], axis=1), depth)
        order[start:end] = order[start:end][tree.order]
        points = pos[:, order[:end]]
        nearest = search_tree(points).query(points.T[start:], _CANDIDATES, workers=-1)[1]
        for first, last in itertools.pairwise(tree.leaf_edges()):
            # Everyone's nearest neighbour first, then everyone's second, and so on.
            ranked = nearest[first:last].T.ravel()
            earlier, rank = np.unique(ranked[ranked < start + first], return_index=True)
            conditions = np.sort(earlier[np.argsort(rank)[:_CONDITIONS]])
            own = np.arange(start + first, start + last)
            groups.append(order[np.concatenate([conditions, own])])
            given.append(len(conditions))
            levels.append(level)
    return Neighbourhoods(groups, np.array(given), np.array(levels), np.ones(len(given)))
