"""The points that a region gets from others: all of near boxes, and a few of far ones.

To thin a run of boxes is to draw a few points, whose new weights make up for the rest.
"""

from typing import NamedTuple

import numpy as np

from ....arrays import Array, Indices, ranges
from ...core.kernel_matrix import by_variable
from ...core.points import weights_of

# A thinned cluster keeps this many points of each variable, several times what a skeleton
# first draws.
_KEPT = 24  # higher: safer, more traffic (test_regions.py)


class Request(NamedTuple):
    """Boxes that are wanted whole, and runs of boxes that are wanted thinned."""

    whole: Indices
    runs: Indices  # a column (first box, end) for each


class Subsample(NamedTuple):
    """The points of some boxes, one box after another. A run counts as its first box."""

    boxes: Indices
    halves: Indices  # for each box, a row with the numbers of points from its two halves
    points: Array
    label_rows: int

    @property
    def sizes(self) -> Indices:
        """The number of points in each box."""
        return self.halves.sum(axis=1)

    @property
    def starts(self) -> Indices:
        """The first column of each box in ``points``."""
        sizes = self.sizes
        return np.cumsum(sizes) - sizes

    def some(self, chosen: Indices) -> "Subsample":
        """Return only the boxes at these places in ``boxes``. A range is not copied."""
        starts, sizes = self.starts[chosen], self.sizes[chosen]
        if len(chosen) and np.all(np.diff(chosen) == 1):
            points = self.points[:, starts[0] : starts[-1] + sizes[-1]]
        else:
            points = self.points.take(ranges(starts, sizes), axis=1)
        return Subsample(self.boxes[chosen], self.halves[chosen], points, self.label_rows)

    def select(self, request: Request) -> "Subsample":
        """Return the requested points. ``boxes`` must be a range that includes them."""
        first = self.boxes[0]
        return joined(
            [self.some(request.whole - first), self._thinned(request.runs - first)]
        )

    def _thinned(self, runs: Indices) -> "Subsample":
        edges = np.append(0, np.cumsum(self.sizes))[runs]
        parts = [(np.empty(0, np.intp), np.empty(0, np.intp), np.empty(0))]
        for some in by_variable(self.points, self.label_rows):
            own = _drawn(weights_of(self.points)[some], *some.searchsorted(edges))
            parts.append((own[0], some[own[1]], own[2]))
        run, columns, weights = map(np.concatenate, zip(*parts, strict=True))
        order = np.argsort(run, kind="stable")
        points = self.points.take(columns[order], axis=1)
        weights_of(points)[:] = weights[order]
        halves = np.outer(np.bincount(run, minlength=runs.shape[1]), [1, 0])
        return Subsample(self.boxes[runs[0]], halves, points, self.label_rows)


def _drawn(
    weights: Array, starts: Indices, ends: Indices
) -> tuple[Indices, Indices, Array]:
    """Draw from each run systematically by the squared weights, and keep their sum.

    Return the run, the index and the new weight of each point that is drawn.
    """
    counts = np.minimum(ends - starts, _KEPT)
    columns, firsts = ranges(starts, counts), np.cumsum(counts) - counts
    drawn, places = weights[columns], np.arange(_KEPT) + 0.5
    for k in np.flatnonzero(ends - starts > _KEPT).tolist():
        running = np.square(weights[starts[k] : ends[k]]).cumsum()
        share, kept = running[-1] / _KEPT, slice(firsts[k], firsts[k] + _KEPT)
        columns[kept] = starts[k] + running.searchsorted(share * places)
        drawn[kept] = np.sqrt(share)
    return np.repeat(np.arange(len(counts)), counts), columns, drawn


def joined(subsamples: list[Subsample]) -> Subsample:
    """Put subsamples of different boxes together, in the order of the boxes."""
    boxes, halves, points, label_rows = zip(*subsamples, strict=True)
    every = Subsample(np.hstack(boxes), np.vstack(halves), np.hstack(points), label_rows[0])
    return every.some(np.argsort(every.boxes))
