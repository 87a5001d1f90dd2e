"""Makes the sets of points and the covariance that ``points.pxd`` describes."""

cimport cython
from libc.stdlib cimport free

from .arena cimport checked_malloc
from .dense cimport view

import numpy as np


def as_points(pos, weights, offsets=0.0, diagonal=0.0):
    """Put coordinates and attributes into the rows of one array."""
    points = np.empty((FIRST_COORDINATE + len(pos), pos.shape[1]))
    points[WEIGHT] = points[FIRST_WEIGHT] = weights
    points[OFFSET], points[DIAGONAL], points[FIRST_COORDINATE:] = offsets, diagonal, pos
    return points


def coordinates_of(points, int label_rows):
    return points[FIRST_COORDINATE:len(points) - label_rows]


def weights_of(points):
    return points[WEIGHT]


@cython.final
cdef class Evaluator:
    """A kernel's table, and optionally the ``cubic_tables`` to evaluate in its place."""

    def __cinit__(self, CovarianceTable kernel not None, bint has_offsets, cubics=None):
        kernel.check_type(True)
        self.kernel, self.pieces = kernel, [cubic.pieces for cubic in cubics or ()]
        self.covariance.table, self.covariance.joint = kernel.single, kernel.joint
        self.covariance.has_offsets, self.covariance.noise = has_offsets, kernel.noise
        if not cubics:
            return
        if len(cubics) != (1 if kernel.joint == NULL else kernel.joint.count):
            raise ValueError("Every structure needs its cubics.")
        cdef Cubics* own = <Cubics*>checked_malloc(len(cubics) * sizeof(Cubics))
        self.covariance.cubics = own
        for k, cubic in enumerate(cubics):
            # 1023 is the bias of a double's exponent. Piece 0 lies below the octaves.
            own[k] = Cubics(
                view(cubic.pieces).data, ((1023 + cubic.lowest_octave) << cubic.bits) - 1,
                len(cubic.pieces) - 1, cubic.bits,
            )

    def __dealloc__(self):
        free(<void*>self.covariance.cubics)
