"""Kriges some of a factor's points from their nearest others, without using the factor."""

from dataclasses import replace

import numpy as np

from ..arrays import Array, Indices
from ..covariance.kernel import kernel_matrix
from ..hmatrix.core.arena import Arena
from ..hmatrix.core.groups import group_kriging
from ..hmatrix.core.nearest_data import NearestData
from ..runtime.threads import in_parts, map_in_threads
from .protocol import Factor

_NEIGHBOURS = 24  # of each variable; higher: slower, closer to kriging from all the data
_POINTS_PER_TASK = 4096  # higher: more memory, fewer threads busy
_ROUNDING = 1e-12  # below this share of a point's own variance, an error's is unreliable


class NeighbourKriging:
    """Simple kriging of ``values``, which have the factor's covariance and a mean of 0."""

    def __init__(self, factor: Factor, values: Array, threads: int) -> None:
        self._matrix = kernel_matrix(factor.kernel, factor.pos, factor.noise)
        self._table, self._threads = self._matrix.table(), threads
        self._values = np.ascontiguousarray(values[:, None])
        self._variances = factor.kernel.diagonal(factor.pos) + factor.noise

    def errors(self, points: Indices, given: Indices) -> Array:
        """The points' standardised errors, from those ``given``; NaN if unreliable."""
        matrix = self._matrix
        if not (len(points) and len(given)):
            return np.full(len(points), np.nan)
        nearest = NearestData(replace(matrix, pos=matrix.pos.take(given, axis=1)))
        count = _NEIGHBOURS * len(nearest.members)

        def krige(part: range, scratch: Arena) -> Array:
            targets = matrix.pos.take(points[part], axis=1)
            return group_kriging(
                self._table, matrix.pos, matrix.diagonal, None, self._values,
                given[nearest.query(matrix.places(targets), count)],
                np.arange(len(part) + 1), targets, None, None, scratch,
            )  # fmt: skip

        parts = in_parts(range(len(points)), _POINTS_PER_TASK)
        found = map_in_threads(krige, parts, Arena, self._threads, "Calibrating")
        explained, estimates = np.vstack(found).T
        variances = self._variances[points] - explained
        variances[variances <= _ROUNDING * self._variances[points]] = np.nan
        return (self._values[points, 0] - estimates) / np.sqrt(variances)
