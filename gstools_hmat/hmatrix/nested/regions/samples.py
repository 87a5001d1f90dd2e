"""What a region learns of the other regions' points: near boxes whole, far ones thinned."""

from typing import NamedTuple

import numpy as np

from ....arrays import Array, Indices
from ..points import weights_of

# A thinned cluster keeps this many points, several times what a skeleton first draws.
_KEPT = 24


class Request(NamedTuple):
    """Boxes that are wanted whole, and runs of boxes that are wanted thinned."""

    whole: Indices
    runs: Indices  # a column (first box, end) for each


class Sample(NamedTuple):
    """The points of some boxes, one box after another. A run counts as its first box."""

    boxes: Indices
    halves: Indices  # for each box, a row with the numbers of points from its two halves
    points: Array

    def some(self, chosen: Indices) -> "Sample":
        """Return only the boxes at these places in ``boxes``."""
        sizes = self.halves.sum(axis=1)
        columns = ranges((np.cumsum(sizes) - sizes)[chosen], sizes[chosen])
        return Sample(self.boxes[chosen], self.halves[chosen], self.points.take(columns, 1))

    def answer(self, request: Request) -> "Sample":
        """Return what is requested, if this sample has a range of boxes with all of it."""
        first = self.boxes[0]
        return joined(
            [self.some(request.whole - first), self._thinned(request.runs - first)]
        )

    def _thinned(self, runs: Indices) -> "Sample":
        """Draw points systematically by their squared weights, and keep the runs' sums."""
        starts, ends = np.append(0, np.cumsum(self.halves.sum(axis=1)))[runs]
        counts = np.minimum(ends - starts, _KEPT)
        columns, firsts = ranges(starts, counts), np.cumsum(counts) - counts
        weights, places = weights_of(self.points)[columns], np.arange(_KEPT) + 0.5
        for k in np.flatnonzero(ends - starts > _KEPT).tolist():
            running = np.square(weights_of(self.points)[starts[k] : ends[k]]).cumsum()
            share, kept = running[-1] / _KEPT, slice(firsts[k], firsts[k] + _KEPT)
            columns[kept] = starts[k] + running.searchsorted(share * places)
            weights[kept] = np.sqrt(share)
        points = self.points.take(columns, axis=1)
        weights_of(points)[:] = weights
        return Sample(self.boxes[runs[0]], np.outer(counts, [1, 0]), points)


def joined(samples: list[Sample]) -> Sample:
    """Put samples of different boxes together, in the order of the boxes."""
    boxes, halves, points = zip(*samples, strict=True)
    every = Sample(np.hstack(boxes), np.vstack(halves), np.hstack(points))
    return every.some(np.argsort(every.boxes))


def ranges(starts: Indices, sizes: Indices) -> Indices:
    """Return the numbers in several ranges, one range after another."""
    return np.repeat(starts - (np.cumsum(sizes) - sizes), sizes) + np.arange(sizes.sum())
