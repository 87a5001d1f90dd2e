"""What the engines know of a covariance: how to fill a block, and where it is smooth.

``KernelTable`` is a function of distance alone. ``JointTable`` is a sum of such functions,
with weights that depend on which variables the two points measure.
"""

from .dense cimport at, row_range, view

import numpy as np


cdef Points all_points(const double[:, ::1] pos) noexcept:
    cdef Points points
    points.data = view(pos).data
    points.dim, points.size, points.stride = pos.shape[0], pos.shape[1], pos.shape[1]
    return points


cdef class CovarianceTable:
    """The base class. ``covariance_table.pxd`` describes its compiled methods."""

    def block(self, const double[:, ::1] rows, const double[:, ::1] cols):
        """Return k(rows, cols) for two point sets with a column for each point."""
        if rows.shape[0] != cols.shape[0] or not rows.shape[0]:
            raise ValueError("The point sets differ in dimension.")
        self.check(rows)
        self.check(cols)
        values = np.empty((rows.shape[1], cols.shape[1]))
        cdef Points a = all_points(rows), b = all_points(cols)
        cdef Matrix out = view(values)
        with nogil:
            self.fill(a, b, out)
        return values

    def check(self, points):
        """Raise unless the compiled methods can take these points."""

    cdef void fill(self, Points a, Points b, Matrix out) noexcept nogil:
        pass

    cdef void fill_lower(
        self, Points a, const double* extra, Matrix out
    ) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(a.size):
            self.fill(some_points(a, i, 1), some_points(a, 0, i + 1), row_range(out, i, 1))
            at(out, i, i)[0] += extra[i]

    cdef bint is_smooth(self, const Cluster* a, const Cluster* b) noexcept nogil:
        return True
