"""Makes the sets of points and the covariance that ``points.pxd`` describes."""

cimport cython

import numpy as np


def as_points(pos, weights, offsets=0.0, diagonal=0.0):
    """Put coordinates and attributes into the rows of one array."""
    points = np.empty((FIRST_COORDINATE + len(pos), pos.shape[1]))
    points[WEIGHT] = points[FIRST_WEIGHT] = weights
    points[OFFSET], points[DIAGONAL], points[FIRST_COORDINATE:] = offsets, diagonal, pos
    return points


def coordinates_of(points):
    return points[FIRST_COORDINATE:]


def weights_of(points):
    return points[WEIGHT]


@cython.final
cdef class Evaluator:
    """A kernel's table, and optionally a ``CubicTable`` to evaluate in its place."""

    def __init__(self, KernelTable kernel not None, bint has_offsets, cubic=None):
        self.kernel = kernel
        self.covariance.table, self.covariance.noise = kernel.table, kernel.noise
        self.covariance.has_offsets = has_offsets
        if cubic is not None:
            self.pieces = cubic.pieces
            # 1023 is the bias of a double's exponent. Piece 0 lies below the octaves.
            self.covariance.cubics = Cubics(
                &self.pieces[0, 0], ((1023 + cubic.lowest_octave) << cubic.bits) - 1,
                self.pieces.shape[0] - 1, cubic.bits,
            )
