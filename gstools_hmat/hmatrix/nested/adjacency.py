"""Which boxes of each level interact, and the order in which they are eliminated.

All of this follows from the bounding boxes, so it is known before any covariance is.
The boxes of a level are the clusters at one depth of the tree, numbered from 0.
"""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from ...arrays import Indices
from ..core.tree import ClusterTree

# Two boxes are near if their distance is below this share of the smaller diameter. On a
# regular grid that selects the boxes which touch.
_NEAR = 0.35  # higher: smaller skeletons, more updates (million.py linear)
# The top level has 2 ** _TOP_DEPTH boxes. They all count as near, so they have no far field
# and are factorised densely.
_TOP_DEPTH = 3  # higher: fewer levels, more dense work (million.py linear)
# Threads take the boxes of a level in this many regions.
_REGIONS = 64  # higher: more threads busy, worse use of the cache (million.py linear)
# There are more regions if each would have more boxes than this.
_LARGEST_REGION = 64  # higher: better use of the cache, fewer threads busy


@dataclass(frozen=True)
class Adjacency:
    """The relations between the boxes of one level, as symmetric sparse patterns.

    Attributes
    ----------
    near : sparse array
        A box's elimination changes the covariances among the boxes near it, itself
        included. Every other box is in its far field.
    linked : sparse array
        The pairs whose covariance is changed by some elimination, on this level or below.
        Linked boxes are never eliminated at the same time.
    turns : array
        Each box's place in the order of elimination, or -1 if it is to be left alone.
    """

    near: csr_array
    linked: csr_array
    turns: Indices


def near_pairs(tree: ClusterTree) -> list[Indices]:
    """Return the near pairs of boxes, of shape (2, pairs), from the top level down.

    If two boxes are near, so are their parents, so only children of near pairs are tested.
    """
    low, high = tree.bounds()
    diameters, filled = np.linalg.norm(high - low, axis=0), tree.ranges()[1] > 0
    first = 1 << min(_TOP_DEPTH, tree.depth)
    pairs = first + np.indices((first, first)).reshape(2, -1)
    levels = [pairs - first]
    while (first := 2 * first) <= 1 << tree.depth:
        a, b = _children(pairs)
        gaps = np.maximum(np.maximum(low[:, a] - high[:, b], low[:, b] - high[:, a]), 0)
        near = np.linalg.norm(gaps, axis=0) < _NEAR * np.minimum(diameters[a], diameters[b])
        pairs = np.stack([a, b])[:, (a == b) | (near & filled[a] & filled[b])]
        levels.append(pairs - first)
    return levels


def far_pairs(near: list[Indices]) -> list[Indices]:
    """Return the pairs whose parents are near but which are not, below the top level."""
    levels = []
    for parents, pairs in itertools.pairwise(near):
        children, count = _children(parents), pairs.max() + 1
        levels.append(children[:, ~np.isin([count, 1] @ children, [count, 1] @ pairs)])
    return levels


def _children(pairs: Indices) -> Indices:
    return (2 * pairs[..., None] + np.indices((2, 2)).reshape(2, 1, 4)).reshape(2, -1)


def patterns(pairs_by_level: list[Indices]) -> Iterator[tuple[csr_array, csr_array]]:
    """Yield each level's ``near`` and ``linked`` from the leaves up."""
    inherited = np.empty((2, 0), dtype=np.intp)
    for pairs in reversed(pairs_by_level):
        count = int(pairs.max()) + 1
        near = pattern(pairs, count)
        linked = near @ near + pattern(inherited, count)
        linked.sort_indices()
        inherited = np.stack(linked.nonzero()) // 2
        yield near, linked


def turns_for_threads(linked: csr_array) -> Indices:
    """Order the boxes by the colours of small regions, and in tree order within those."""
    size = min(max(linked.shape[0] // _REGIONS, 1), _LARGEST_REGION)
    regions = pattern(np.stack(linked.nonzero()) // size, linked.shape[0] // size)
    colours = greedy_colours(regions)
    return np.argsort(np.argsort(np.repeat(colours, size), kind="stable"))


def greedy_colours(graph: csr_array) -> Indices:
    """Give each node in turn the lowest colour that no earlier neighbour has."""
    edges, others = graph.indptr.tolist(), graph.indices.tolist()
    colours: list[int] = []
    for node, (first, end) in enumerate(itertools.pairwise(edges)):
        used = {colours[other] for other in others[first:end] if other < node}
        colours.append(next(c for c in itertools.count() if c not in used))
    return np.array(colours, dtype=np.intp)


def pattern(pairs: Indices, count: int) -> csr_array:
    """Return a sparse matrix with sorted indices that is true at the pairs."""
    keys = np.sort(pairs[0].astype(np.int64) * count + pairs[1])
    rows, others = np.divmod(keys[np.diff(keys, prepend=-1) > 0], count)
    edges = np.append(0, np.cumsum(np.bincount(rows, minlength=count)))
    return csr_array((np.ones(len(rows), bool), others, edges), shape=(count, count))
