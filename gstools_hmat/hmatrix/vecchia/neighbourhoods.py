"""Orders and groups the points, and chooses the neighbours that each group is given.

Points enter in random order, in levels that grow by a factor. The first levels are sparse
and inform about long distances, and the last ones about short distances. Within a level,
the leaves of a cluster tree are the groups.
"""

import functools
import itertools
import math
from dataclasses import dataclass

import numpy as np

from ...arrays import Array, Indices
from ...geometry import search_tree
from ...runtime.threads import map_in_threads
from ..core.arena import Arena
from ..core.tree import ClusterTree

# One task finds the neighbours of this many points.
_POINTS_PER_TASK = 4096  # higher: fewer threads busy (fits.py)
# One task factorises matrices with this many entries in all.
_ENTRIES_PER_TASK = 1 << 19  # higher: likewise
_MOST_TREE_AXES = 4  # the limit of a ``ClusterTree``


@dataclass(frozen=True)
class Sizes:
    """The most points in each part of the approximation."""

    first_level: int  # which is one group, and so is treated exactly
    group: int
    conditions: int  # the earlier points that a group is given
    candidates: int  # the neighbours of each member that may become conditions
    growth: int = 2  # of the number of points, from one level to the next
    richer_share: float = 0  # up to this share of all points, groups have twice the sizes


@dataclass(frozen=True)
class Neighbourhoods:
    """Group g is members[edges[g]:edges[g + 1]]: given[g] conditions, then its own.

    The conditions run from the farthest to the nearest.
    """

    members: Indices
    edges: Indices
    given: Indices
    order: Indices  # each point once, group by group

    @functools.cached_property
    def tasks(self) -> list[tuple[Indices, Indices, int]]:
        """Runs of groups: their ``edges``, their ``given`` and their start in ``order``."""
        task = np.cumsum(np.diff(self.edges) ** 2) // _ENTRIES_PER_TASK
        cuts = [0, *(np.flatnonzero(np.diff(task)) + 1), len(task)]
        starts = self.edges - np.append(0, np.cumsum(self.given))
        return [
            (self.edges[first : end + 1], self.given[first:end], int(starts[first]))
            for first, end in itertools.pairwise(cuts)
        ]

    def halved(self) -> "Neighbourhoods":
        """The same groups, each with only the nearer half of its conditions."""
        dropped, sizes = self.given // 2, np.diff(self.edges)
        places = np.arange(len(self.members)) - np.repeat(self.edges[:-1], sizes)
        members = self.members[places >= np.repeat(dropped, sizes)]
        edges = np.append(0, np.cumsum(sizes - dropped))
        return Neighbourhoods(members, edges, self.given - dropped, self.order)


def level_ends(size: int, first_level: int, growth: int = 2) -> list[int]:
    """How many points there are up to the end of each level."""
    levels = max(0, math.ceil(math.log2(size / first_level) / math.log2(growth)))
    return [size // growth**level for level in range(levels, -1, -1)]


def _conditions(nearest: Indices, edges: Indices, most: int) -> tuple[Indices, Indices]:
    """Choose up to ``most`` conditions for each group of one level.

    Points are numbered in their order of entry, and ``nearest`` lists the neighbours of
    the points edges[0]:edges[-1]. A group takes each member's nearest earlier point, then
    each member's second nearest, and so on. Returns the points, and the group of each.
    """
    group = np.repeat(np.arange(len(edges) - 1), np.diff(edges))
    earlier = nearest < edges[group][:, None]
    rank = np.cumsum(earlier, axis=1)[earlier]
    # (group, point, rank) is packed into one integer, which is much faster to sort.
    pairs = (group[:, None] * edges[-1] + nearest)[earlier]
    ranks = nearest.shape[1] + 1
    pairs, rank = np.divmod(np.sort(pairs * ranks + rank), ranks)
    first = np.diff(pairs, prepend=-1) > 0  # each pair once, with its best rank
    group, point = np.divmod(pairs[first], edges[-1])
    by_rank = np.argsort(group * ranks + rank[first], kind="stable")
    place_in_group = np.arange(len(group)) - np.searchsorted(group, group)
    kept = by_rank[place_in_group < most][::-1]
    return point[kept], group[kept]


def _groups_of_level(
    points: Array, edges: Indices, conditions: int, candidates: int, threads: int
) -> list[tuple[Indices, Indices]]:
    """The members and the numbers of conditions of a level's groups, in several parts.

    ``points`` are all up to the end of the level, in their order of entry.
    """
    tree = search_tree(points)

    def some_groups(edges: Indices, _: Arena) -> tuple[Indices, Indices]:
        own, count = np.arange(edges[0], edges[-1]), len(edges) - 1
        nearest = tree.query(points.T[own], min(candidates, points.shape[1]))[1]
        chosen, group = _conditions(nearest, edges, conditions)
        own_group = np.repeat(np.arange(count), np.diff(edges))
        by_group = np.argsort(np.append(group, own_group), kind="stable")
        return np.append(chosen, own)[by_group], np.bincount(group, minlength=count)

    count = len(edges) - 1
    step = math.ceil(count * _POINTS_PER_TASK / (edges[-1] - edges[0]))
    parts = [edges[first : first + step + 1] for first in range(0, count, step)]
    if len(parts) == 1:
        return [some_groups(edges, Arena())]
    return map_in_threads(some_groups, parts, Arena, threads, "Finding neighbours")


def neighbourhoods(
    pos: Array, order: Indices, sizes: Sizes, threads: int
) -> Neighbourhoods:
    """Group points that are in isotropic coordinates and enter in this ``order``."""
    ends, order = level_ends(len(order), sizes.first_level, sizes.growth), order.copy()
    widest_axes = np.sort(np.argsort(-np.ptp(pos, axis=1))[:_MOST_TREE_AXES])
    parts, own = [(np.arange(ends[0]), np.array([0]))], [np.array([ends[0]])]
    for start, end in itertools.pairwise(ends):
        factor = 2 if end <= sizes.richer_share * len(order) else 1
        depth = max(0, math.ceil(math.log2((end - start) / (factor * sizes.group))))
        tree = ClusterTree(pos[widest_axes].take(order[start:end], axis=1), depth)
        order[start:end] = order[start:end][tree.order]
        edges = start + tree.leaf_edges()
        most = factor * sizes.conditions, factor * sizes.candidates
        parts += _groups_of_level(pos[:, order[:end]], edges, *most, threads)
        own.append(np.diff(edges))
    members, given = map(np.concatenate, zip(*parts, strict=True))
    edges = np.append(0, np.cumsum(given + np.concatenate(own)))
    return Neighbourhoods(order[members], edges, given, order)
