"""Fills in draws of the errors of simple kriging between anchors, at which they are given.

This is sequential simulation: each small group of points is drawn given the nearest
anchors, data and earlier points. The errors are 0 for the measurements themselves.
"""

import numpy as np
from scipy import linalg

from ..arrays import Array, Indices
from ..covariance.kernel import kernel_matrix
from ..geometry import compact_parts, depth_for, search_tree
from ..hmatrix.core.nearest_data import NearestData
from ..runtime.blas import serial_blas
from .protocol import Factor

_GROUP_SIZE = 128  # points that are drawn together; higher: slower (averages.py draws)
# A group is given this many anchors, data and other points around each of its own.
_ANCHORS, _DATA, _EARLIER = 6, 10, 20  # higher: truer, slower (test_draws_in_pieces.py)


class SequentialDraws:
    """``errors`` has a row for each anchor. All points have white ``noise`` at least."""

    def __init__(
        self, factor: Factor, anchors: Array, errors: np.ndarray, noise: float
    ) -> None:
        self._factor, self._anchors, self._at_anchors = factor, anchors, errors
        self._matrix = matrix = kernel_matrix(factor.kernel, factor.pos, factor.noise)
        self._nearest, self._tree = NearestData(matrix), search_tree(matrix.places(anchors))
        self._noise = noise

    @serial_blas()
    def at(self, points: Array, random: np.random.Generator) -> np.ndarray:
        """Return a row of errors for each point. Calls share only the anchors."""
        places = self._matrix.places(points)
        distances, anchors = self._tree.query(
            places.T, [*range(1, min(_ANCHORS, self._tree.n) + 1)]
        )
        errors = self._at_anchors[anchors[:, 0]]
        if not len(free := np.flatnonzero(distances[:, 0] > 0)):
            return errors
        places, anchors = places[:, free], anchors[free]
        data = self._nearest.query(places, _DATA * len(self._nearest.members))
        others = search_tree(places).query(
            places.T, [*range(1, min(_EARLIER, len(free)) + 1)]
        )[1]
        is_drawn = np.zeros(len(free), dtype=bool)
        for group in compact_parts(places, depth_for(len(free), _GROUP_SIZE)):
            near, earlier = np.unique(anchors[group]), np.unique(others[group])
            earlier, own = free[earlier[is_drawn[earlier]]], free[group]
            around = np.hstack([self._anchors[:, near], points[:, earlier], points[:, own]])
            weights = self._weights(np.unique(data[group]), around, len(own))
            white = random.standard_normal((len(own), errors.shape[1]), np.float32)
            errors[own] = weights @ np.vstack(
                [self._at_anchors[near], errors[earlier], white]
            )
            is_drawn[group] = True
        return errors

    def _weights(self, data: Indices, points: Array, count: int) -> np.ndarray:
        """For the last ``count`` points: the weights of the others and of white noise."""
        factor = self._factor
        pos = np.hstack([factor.pos[:, data], points])
        matrix = factor.kernel(pos, pos)
        noise = np.append(factor.noise[data], np.zeros(points.shape[1]))
        matrix[np.diag_indices_from(matrix)] += np.maximum(noise, self._noise)
        lower = linalg.cholesky(matrix.T, lower=True, overwrite_a=True, check_finite=False)
        given = lower[len(data) : -count, len(data) : -count]
        weights = linalg.solve_triangular(
            given,
            lower[-count:, len(data) : -count].T,
            trans="T",
            lower=True,
            check_finite=False,
        )
        return np.hstack([weights.T, lower[-count:, -count:]], dtype=np.float32)
