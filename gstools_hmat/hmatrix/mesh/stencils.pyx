"""Spreads weights from points to the nodes of a mesh, and interpolates sums back.

Both use the same products of B-splines, so a symmetric kernel stays symmetric.
"""

cimport cython

import numpy as np

cdef enum:
    SIDE = 6  # the nodes that a point reaches along each axis

ORDER = SIDE


cdef inline void fill_splines(double t, double* values) noexcept nogil:
    """By de Boor's recurrence, for a place that is 0 <= t < 1 beyond the middle node."""
    cdef Py_ssize_t degree, k
    cdef double carried, share
    values[0] = 1
    for degree in range(1, SIDE):
        carried = 0
        for k in range(degree):
            share = values[k] * (1.0 / degree)
            values[k] = carried + (k + 1 - t) * share
            carried = (t + degree - 1 - k) * share
        values[degree] = carried


def splines(const double[::1] fractions):
    """Return the weights of ``ORDER`` nodes in a row, for each fraction of the spacing."""
    values = np.empty((fractions.shape[0], SIDE))
    cdef double[:, ::1] out = values
    cdef Py_ssize_t i
    with nogil:
        for i in range(fractions.shape[0]):
            fill_splines(fractions[i], &out[i, 0])
    return values


@cython.final
cdef class Stencils:
    """Those of ``places`` of shape (2, n), in units of the spacing from a mesh's corner.

    A point reaches the nodes from its rounded-down place on, which shifts all alike. Points
    that are near each other should follow each other.
    """

    cdef const Py_ssize_t[:, ::1] first
    cdef const double[:, ::1] down, across
    cdef Py_ssize_t rows, cols

    def __cinit__(self, places):
        first = np.floor(places)
        if places.shape[0] != 2 or not np.all((first >= 0) & (first < 1 << 30)):
            raise ValueError("The points are not on the mesh.")
        self.down, self.across = map(splines, np.ascontiguousarray(places - first))
        self.first = np.ascontiguousarray(first, np.intp)
        self.rows, self.cols = first.max(axis=1, initial=0).astype(np.intp) + SIDE

    cdef int check(self, Py_ssize_t count, const double[:, ::1] mesh) except -1:
        is_covered = mesh.shape[0] >= self.rows and mesh.shape[1] >= self.cols
        if count != self.first.shape[1] or not is_covered:
            raise ValueError("The values or the mesh are of other points.")
        return 0

    def spread(self, const double[::1] weights, double[:, ::1] mesh):
        """Add the points' weights to the nodes."""
        cdef Py_ssize_t i, a, b
        cdef double weight
        cdef double across[SIDE]
        cdef double* row
        self.check(weights.shape[0], mesh)
        with nogil:
            for i in range(weights.shape[0]):
                for b in range(SIDE):
                    across[b] = weights[i] * self.across[i, b]
                for a in range(SIDE):
                    row = &mesh[self.first[0, i] + a, self.first[1, i]]
                    weight = self.down[i, a]
                    for b in range(SIDE):
                        row[b] += weight * across[b]

    def interpolate(self, const double[:, ::1] mesh, double[::1] sums):
        """Set the points' sums from those at the nodes."""
        cdef Py_ssize_t i, a, b
        cdef double total
        cdef double across[SIDE]
        cdef const double* row
        self.check(sums.shape[0], mesh)
        with nogil:
            for i in range(sums.shape[0]):
                for b in range(SIDE):
                    across[b] = 0
                for a in range(SIDE):
                    row = &mesh[self.first[0, i] + a, self.first[1, i]]
                    for b in range(SIDE):
                        across[b] += self.down[i, a] * row[b]
                total = 0
                for b in range(SIDE):
                    total += across[b] * self.across[i, b]
                sums[i] = total
