"""Makes the sets of points and the covariance that ``points.pxd`` describes."""

cimport cython
from libc.stdlib cimport free

from .arena cimport checked_malloc
from .covariance_table cimport all_points, some_points
from .dense cimport matrix, round_up, transposed, view

import numpy as np

from ...arrays import compilable

cdef enum:
    # The covariances of so many nodes and points are evaluated at once.
    NODES_AT_ONCE = 16  # higher: leaves the first-level cache (averages.py blocks)
    POINTS_AT_ONCE = 128  # higher: likewise


def as_points(pos, weights, offsets=0.0, diagonal=0.0):
    """Put coordinates and attributes into the rows of one array."""
    points = np.empty((FIRST_COORDINATE + len(pos), pos.shape[1]))
    points[WEIGHT] = points[FIRST_WEIGHT] = weights
    points[OFFSET], points[DIAGONAL], points[FIRST_COORDINATE:] = offsets, diagonal, pos
    return points


def as_targets(pos, weights, offsets, numbers):
    """Likewise for the centres of ``Supports``, with their numbers among those."""
    return as_points(pos, weights, offsets, numbers)


def numbers_of(targets):
    return targets[TARGET].astype(np.intp)


def coordinates_of(points, int label_rows):
    return points[FIRST_COORDINATE:len(points) - label_rows]


def weights_of(points):
    return points[WEIGHT]


@cython.final
cdef class Evaluator:
    """A kernel's table, and optionally the ``cubic_tables`` to evaluate in its place.

    ``supports`` are the targets, which it needs to know if they are averages.
    """

    def __cinit__(
        self, CovarianceTable kernel not None, bint has_offsets, cubics=None, supports=None
    ):
        cdef const double[::1] weights
        cdef const Py_ssize_t[::1] edges
        kernel.check_type(True)
        if supports is not None and supports.edges is not None:
            arrays = supports.nodes, supports.weights, supports.edges
            self.supports = nodes, weights, edges = tuple(map(compilable, arrays))
            kernel.check(nodes)
            self.covariance.nodes = all_points(nodes)
            self.covariance.nodes.dim -= kernel.label_rows
            self.covariance.weights, self.covariance.edges = &weights[0], &edges[0]
        self.kernel, self.pieces = kernel, [compilable(c.pieces) for c in cubics or ()]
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
                view(self.pieces[k]).data,
                ((1023 + cubic.lowest_octave) << cubic.bits) - 1,
                len(cubic.pieces) - 1, cubic.bits,
            )

    def __dealloc__(self):
        free(<void*>self.covariance.cubics)

    def average_covariances(self, const double[:, ::1] pos):
        """Return k(pos, targets) for targets that are averages, without any offsets."""
        self.kernel.check(pos)
        values = np.empty((len(self.supports[2]) - 1, pos.shape[1]))
        cdef Matrix out = transposed(view(values))
        cdef Points points = all_points(pos)
        cdef Py_ssize_t t
        points.dim = self.covariance.nodes.dim
        with nogil:
            for t in range(out.cols):
                fill_average(&self.covariance, points, t, column_range(out, t, 1))
        return values.T

    def average_variances(self):
        """Return k(target, target) for each of those."""
        variances = np.empty(len(self.supports[2]) - 1)
        cdef const Covariance* own = &self.covariance
        cdef double[::1] out = variances, room = np.empty(np.diff(self.supports[2]).max())
        cdef Py_ssize_t t, first, size
        with nogil:
            for t in range(out.shape[0]):
                first, size = own.edges[t], own.edges[t + 1] - own.edges[t]
                fill_average(
                    own, some_points(own.nodes, first, size), t,
                    matrix(&room[0], size, 1, 1),
                )
                out[t] = simd.dot(&room[0], own.weights + first, size)
        return variances


cdef void fill_average(
    const Covariance* covariance, Points points, Py_ssize_t target, Matrix out
) noexcept nogil:
    cdef double room[NODES_AT_ONCE * POINTS_AT_ONCE]
    cdef double part[POINTS_AT_ONCE]
    cdef double total[POINTS_AT_ONCE]
    cdef Py_ssize_t first = covariance.edges[target], end = covariance.edges[target + 1]
    cdef Py_ssize_t top = 0, node, i, width, height
    cdef Matrix block
    while top < points.size:
        width, node = min(<Py_ssize_t>POINTS_AT_ONCE, points.size - top), first
        while node < end:
            height = min(<Py_ssize_t>NODES_AT_ONCE, end - node)
            block = matrix(room, height, width, round_up(width, ROW_PADDING))
            fill_kernel(
                covariance, some_points(covariance.nodes, node, height),
                some_points(points, top, width), block,
            )
            if node == first:
                simd.combine_rows(total, covariance.weights + node, &block)
            else:
                simd.combine_rows(part, covariance.weights + node, &block)
                simd.add_scaled(total, 1, part, width)
            node += height
        for i in range(width):
            at(out, top + i, 0)[0] = total[i]
        top += width
