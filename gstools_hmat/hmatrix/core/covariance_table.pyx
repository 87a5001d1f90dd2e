"""What the engines assume of a covariance.

- It is a ``KernelTable`` or a ``JointTable``. The engines evaluate their polynomials
  directly as well as through ``fill``, so ``check_type`` refuses any other subclass.
- Each of its structures is stationary, and isotropic after a linear map. Proxy points and
  the multipole bases rely on that. ``KernelMatrix`` has all that varies with the place.
- It is smooth except at the distance 0 and at its listed kinks. A kink that is not listed
  can escape the subsamples that check a compression.
- It reaches to every distance that is asked for. Beyond its last octave a table is
  constant, and reports no error.
- Its values err by about ``noise`` at most, and no compression aims below that.
- Points have 1 to 4 coordinates, and then ``label_rows`` labels. Only ``block`` checks
  their rows and labels.
"""

from .dense cimport at, row_range, view

import numpy as np


cdef Points all_points(const double[:, ::1] pos) noexcept:
    return Points(view(pos).data, pos.shape[1], pos.shape[1], <int>pos.shape[0])


cdef class CovarianceTable:
    """The base class. ``covariance_table.pxd`` describes its compiled methods."""

    def block(self, const double[:, ::1] rows, const double[:, ::1] cols):
        """Return k(rows, cols) for two point sets with a column for each point."""
        if rows.shape[0] != cols.shape[0] or not rows.shape[0]:
            raise ValueError("The point sets differ in dimension.")
        self.check_type(False)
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

    cdef int check_type(self, bint needs_labels) except -1:
        if self.single == NULL and self.joint == NULL:
            raise TypeError(
                f"Expected a KernelTable or a JointTable, not {type(self).__name__}."
            )
        if needs_labels and self.joint != NULL and not self.label_rows:
            raise ValueError("The engines need a JointTable with a nugget matrix.")
        return 0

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
