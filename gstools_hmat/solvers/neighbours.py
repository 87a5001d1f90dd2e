"""Kriges some of a factor's points from their nearest others, without using the factor."""

from dataclasses import replace

import numpy as np

from ..arrays import Array, Indices
from ..covariance.kernel import kernel_matrix
from ..hmatrix.core.nearest_data import kriged_from_nearest
from ..supports import Supports
from .protocol import Factor

_NEIGHBOURS = 24  # of each variable; higher: slower, closer to kriging from all the data
_ROUNDING = 1e-12  # below this share of a point's own variance, an error's is unreliable


class NeighbourKriging:
    """Simple kriging of ``values``, which have the factor's covariance and a mean of 0."""

    def __init__(self, factor: Factor, values: Array, threads: int) -> None:
        self._matrix = kernel_matrix(factor.kernel, factor.pos, factor.noise)
        self._threads = threads
        self._values = np.ascontiguousarray(values[:, None])
        self._variances = factor.kernel.diagonal(factor.pos) + factor.noise

    def errors(self, points: Indices, given: Indices) -> Array:
        """The points' standardised errors, from those ``given``; NaN if unreliable."""
        matrix = self._matrix
        if not (len(points) and len(given)):
            return np.full(len(points), np.nan)
        known = replace(
            matrix, pos=matrix.pos.take(given, axis=1), diagonal=matrix.diagonal[given]
        )
        targets = Supports(matrix.pos.take(points, axis=1))
        explained, estimates = kriged_from_nearest(
            known, targets, _NEIGHBOURS, self._threads, self._values[given]
        ).T
        variances = self._variances[points] - explained
        variances[variances <= _ROUNDING * self._variances[points]] = np.nan
        return (self._values[points, 0] - estimates) / np.sqrt(variances)
