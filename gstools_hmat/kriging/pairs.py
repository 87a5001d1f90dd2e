"""Subsamples the pairs of points, so that every distance has enough of them.

Whether a pair is chosen depends on its positions and not on its values, so means over the
pairs remain unbiased. The seed is fixed, so the results are repeatable.
"""

from collections.abc import Iterator

import numpy as np

from ..arrays import Array, Indices
from ..geometry import reach, search_tree

_RANDOM_PAIRS = 1_000_000  # higher: slower, less noise at long distances
# Few random pairs are close together. So at each scale, this many points are paired
# with their nearest neighbours.
_CENTRES = 4000  # higher: slower, less noise at short distances
_NEIGHBOURS = 40  # higher: slower, more overlap between the scales
_THINNING = 6  # of the points from one scale to the next; higher: faster, gaps in the lags


def pairs_within(points: Array, groups: Indices) -> tuple[Indices, Indices]:
    """Return distinct pairs of points of one group: all of them, if they are few."""
    size, order = len(groups), np.argsort(groups, kind="stable")
    ends = np.searchsorted(groups[order], groups[order], "right")
    # In that order, each point has this many later ones in its group.
    later = ends - np.arange(size) - 1
    total, random = int(later.sum()), np.random.default_rng(0)
    are_few = total <= 2 * _RANDOM_PAIRS
    numbers = np.arange(total) if are_few else random.integers(total, size=_RANDOM_PAIRS)
    numbers.sort()
    counted = later.cumsum()
    rows = np.searchsorted(counted, numbers, "right")
    pairs = np.array([order[rows], order[rows + counted[rows] - numbers]])
    if are_few:
        return pairs[0], pairs[1]
    # A further coordinate puts the groups too far apart to be neighbours.
    apart = np.vstack([points, groups * (2 * reach(points) or 1)])
    pairs = np.hstack([pairs, *_neighbours(apart if groups.any() else points, random)])
    pairs = pairs[:, (groups[pairs[0]] == groups[pairs[1]]) & (pairs[0] != pairs[1])]
    codes = np.sort(pairs.min(axis=0) * size + pairs.max(axis=0))
    return np.divmod(codes[np.diff(codes, prepend=-1) > 0], size)


def _neighbours(points: Array, random: np.random.Generator) -> Iterator[Indices]:
    """Pairs of near neighbours, in ever thinner subsamples of the points."""
    kept = random.permutation(points.shape[1])
    while len(kept) > _CENTRES / _THINNING:
        centres = random.choice(kept, min(_CENTRES, len(kept)), replace=False)
        nearest = search_tree(points[:, kept]).query(points.T[centres], _NEIGHBOURS)[1]
        yield np.array([centres.repeat(_NEIGHBOURS), kept[nearest.ravel()]])
        kept = kept[: len(kept) // _THINNING]


def equal_columns(pos: Array) -> Indices:
    """Number the points so that those with equal coordinates get the same number."""
    order, numbers = np.lexsort(pos), np.zeros(pos.shape[1], dtype=np.intp)
    numbers[order[1:]] = np.diff(pos[:, order]).any(axis=0).cumsum()
    return numbers
