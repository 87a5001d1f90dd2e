"""Groups the points, and chooses the neighbours that each group is given.

Points enter in a given order, in levels that grow by a factor. The first levels are sparse
and inform about long distances, and the last ones about short distances. Within a level,
the leaves of a cluster tree are the groups.
"""

import functools
import itertools
import math
from dataclasses import dataclass

import numpy as np

from ...arrays import Array, Indices, ranges
from ...geometry import depth_for
from ...runtime.threads import map_in_threads, threads_for
from ..core.arena import Arena
from ..core.tree import ClusterTree
from .conditions import EarlierPoints

# One task finds the neighbours of this many points, or of this share of all.
_POINTS_PER_TASK = 4096  # higher: fewer threads busy (fits.py)
_SHARE_PER_TASK = 1 / 128  # higher: likewise
# One task factorises matrices with this many entries in all.
_ENTRIES_PER_TASK = 1 << 19  # higher: likewise
_MOST_TREE_AXES = 4  # the limit of a ``ClusterTree``
_SEARCH_LEAF = 32  # points; higher: fewer clusters to visit, more distances (peers.py)


@dataclass(frozen=True)
class Sizes:
    """The most points in each part of the approximation."""

    first_level: int  # which is one group, and so is treated exactly
    group: int
    conditions: int  # the earlier points that a group is given
    candidates: int  # the earlier neighbours of each member that may become conditions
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

    @property
    def starts(self) -> Indices:
        """Where each group begins in ``order``, and the length of that."""
        return self.edges - np.append(0, np.cumsum(self.given))

    @functools.cached_property
    def tasks(self) -> list[tuple[Indices, Indices, int]]:
        """Runs of groups: their ``edges``, their ``given`` and their start in ``order``."""
        task = np.cumsum(np.diff(self.edges) ** 2) // _ENTRIES_PER_TASK
        cuts, starts = [0, *(np.flatnonzero(np.diff(task)) + 1), len(task)], self.starts
        return [
            (self.edges[first : end + 1], self.given[first:end], int(starts[first]))
            for first, end in itertools.pairwise(cuts)
        ]

    def take(self, some: Indices) -> "Neighbourhoods":
        """Only these groups."""
        sizes, given = np.diff(self.edges)[some], self.given[some]
        members = self.members[ranges(self.edges[some], sizes)]
        order = self.order[ranges(self.starts[some], sizes - given)]
        return Neighbourhoods(members, np.append(0, np.cumsum(sizes)), given, order)

    def halved(self) -> "Neighbourhoods":
        """The same groups, each with only the nearer half of its conditions."""
        dropped = self.given // 2
        sizes = np.diff(self.edges) - dropped
        members = self.members[ranges(self.edges[:-1] + dropped, sizes)]
        edges = np.append(0, np.cumsum(sizes))
        return Neighbourhoods(members, edges, self.given - dropped, self.order)


def level_ends(size: int, first_level: int, growth: int = 2) -> list[int]:
    """How many points there are up to the end of each level."""
    levels = max(0, math.ceil(math.log2(size / first_level) / math.log2(growth)))
    return [size // growth**level for level in range(levels, -1, -1)]


class Groups:
    """Groups of points that are in isotropic coordinates and enter in this ``order``.

    Attributes
    ----------
    order : array
        Each point once, group by group.
    edges : array
        Where each group begins in that.
    richness : array
        For each group, the factor on the usual sizes: 2 on coarse levels, and else 1.
    """

    def __init__(self, pos: Array, order: Indices, sizes: Sizes, threads: int) -> None:
        ends = level_ends(len(order), sizes.first_level, sizes.growth)
        widest_first = pos[np.argsort(-np.ptp(pos, axis=1), kind="stable")]
        beyond = max(len(pos) - _MOST_TREE_AXES, 0)
        self._threads = threads_for(len(order) ** 2, threads)
        factors = [1 + (end <= sizes.richer_share * len(order)) for end in ends[1:]]

        def tree(task: tuple[int, int, int], _: Arena) -> ClusterTree:
            start, end, leaf = task
            points = widest_first.take(order[start:end], axis=1)
            return ClusterTree(points, depth_for(end - start, leaf), None, beyond)

        tasks = []
        for (start, end), factor in zip(itertools.pairwise(ends), factors, strict=True):
            tasks += [(start, end, factor * sizes.group), (0, end, _SEARCH_LEAF)]
        trees = map_in_threads(tree, tasks[::-1], Arena, self._threads, "Grouping")[::-1]
        levels = [*zip(ends, trees[::2], strict=False)]
        entering = np.concatenate([np.arange(ends[0]), *(s + t.order for s, t in levels)])
        numbers = np.empty_like(entering)
        numbers[entering] = np.arange(len(order))
        self._searches = [
            EarlierPoints(t, numbers[t.order], sizes.growth**2) for t in trees[1::2]
        ]
        edges = [start + own.leaf_edges()[1:] for start, own in levels]
        self.order, self.edges = order[entering], np.concatenate([[0, ends[0]], *edges])
        counts = [1, *map(len, edges)]
        self._levels = np.repeat(np.arange(len(ends)), counts)
        self.richness = np.repeat([1, *factors], counts)

    def neighbourhoods(
        self,
        most: Indices,
        candidates: Indices,
        coarse: Indices,
        some: Indices | None = None,
    ) -> Neighbourhoods:
        """Give each group at ``most`` so many conditions, from its members' ``candidates``.

        It also has so many ``coarse`` candidates up to every second earlier level.
        With ``some``, in ascending order, only those groups are in the result.
        """
        some = np.arange(len(most)) if some is None else some
        starts, own = self.edges[some], np.diff(self.edges)[some]
        table = np.column_stack([starts, starts + own, most, candidates, coarse])
        levels = self._levels[some]

        def choose(part: Indices, scratch: Arena) -> tuple[Indices, Indices]:
            if not (level := levels[part[0]]):
                return np.arange(self.edges[1]), np.zeros(1, np.intp)
            return self._searches[level - 1].members(table[part], scratch)

        length = max(_POINTS_PER_TASK, _SHARE_PER_TASK * len(self.order))
        cuts = np.flatnonzero(np.diff(np.cumsum(own) // length) + np.diff(levels)) + 1
        parts = np.split(np.arange(len(some)), cuts)
        found = map_in_threads(choose, parts, Arena, self._threads, "Finding neighbours")
        members, given = map(np.concatenate, zip(*found, strict=True))
        edges, order = np.append(0, np.cumsum(given + own)), self.order[ranges(starts, own)]
        return Neighbourhoods(self.order[members], edges, given, order)


def neighbourhoods(
    pos: Array, order: Indices, sizes: Sizes, threads: int
) -> Neighbourhoods:
    """Group points that are in isotropic coordinates and enter in this ``order``."""
    groups = Groups(pos, order, sizes, threads)
    each = sizes.conditions, sizes.candidates, 0
    most, candidates, coarse = np.outer(each, groups.richness)
    return groups.neighbourhoods(most, candidates, coarse)
