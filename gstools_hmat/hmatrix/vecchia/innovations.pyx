"""The terms of Vecchia's approximation: each point's distribution given its neighbours.

A fit spends most of its time here, on matrices of 50 to 100 rows. At that size LAPACK
reaches a fraction of the speed of our products, so the Cholesky factorisation is our own.
"""

from libc.math cimport INFINITY, sqrt

from ..core.arena cimport Arena, Mark
from ..core.covariance_table cimport some_points
from ..core.dense cimport (
    Matrix, Points, at, column_range, multiply, row_range, set_zero, simd, transposed, view,
)
from ..core.groups cimport gather
from ..core.joint_table cimport JointTable, add_joint

cdef enum:
    BAND = 8  # rows computed together; higher: more work outside the products (fits.py)


cdef bint eliminate_band(Matrix band) noexcept nogil:
    """Turn [A B] into [U U^-T B], where A = U^T U. Return false if A is not definite."""
    cdef Matrix corner = transposed(column_range(band, 0, band.rows))
    cdef Matrix rest = column_range(band, band.rows, band.cols - band.rows)
    cdef Py_ssize_t i, j, k
    cdef double* row
    cdef double* later
    cdef double inverse
    for i in range(band.rows):
        row = at(band, i, 0)
        if not 0 < row[i] < INFINITY:
            return False
        row[i] = sqrt(row[i])
        inverse = 1 / row[i]
        for j in range(i + 1, band.rows):
            row[j] *= inverse
        for k in range(i + 1, band.rows):
            later = at(band, k, 0)
            for j in range(k, band.rows):
                later[j] -= row[k] * row[j]
    simd.substitute(&corner, &rest)
    return True


def group_innovations(
    JointTable kernel not None, const double[:, ::1] pos, const double[::1] diagonal,
    const double[:, ::1] values, const Py_ssize_t[::1] members,
    const Py_ssize_t[::1] edges, const Py_ssize_t[::1] given, double[:, :] out,
    Arena scratch not None,
):
    """Condition each member on the members before it in its group.

    The covariance is the kernel plus ``diagonal``. Group g consists of the points
    members[edges[g]:edges[g + 1]], of which the first given[g] only serve to condition on.

    ``out`` gets a column for each other member: its conditional standard deviation, and
    then its innovations, which are the errors of predicting each column of ``values``,
    divided by that standard deviation. Returns whether all groups are positive definite.
    """
    cdef Matrix vectors = view(values), upper, band, above
    cdef Mark mark = scratch.top
    cdef Py_ssize_t g, i, j, size, top, point, done = 0
    cdef bint definite = True
    cdef Points points
    with nogil:
        # With C = U^T U, the rows of [C values] become those of [U U^-T values].
        for g in range(edges.shape[0] - 1):
            scratch.checkpoint()
            size, top = edges[g + 1] - edges[g], 0
            gather(&points, pos, members[edges[g]:edges[g + 1]], scratch)
            scratch.take_aligned(&upper, size, size + vectors.cols)
            while definite and top < size:
                band = row_range(upper, top, min(<Py_ssize_t>BAND, size - top))
                band = column_range(band, top, upper.cols - top)
                set_zero(band)
                add_joint(
                    kernel.joint, NULL, some_points(points, 0, band.rows), points, band
                )
                for i in range(band.rows):
                    point = members[edges[g] + top + i]
                    at(band, i, i)[0] += diagonal[point]
                    for j in range(vectors.cols):
                        at(band, i, points.size + j)[0] = at(vectors, point, j)[0]
                above = column_range(row_range(upper, 0, top), top, band.cols)
                multiply(
                    band, -1, transposed(column_range(above, 0, band.rows)), above, True
                )
                definite = eliminate_band(band)
                top += band.rows
                points.data, points.size = points.data + band.rows, size - top
            if not definite:
                break
            for i in range(given[g], size):
                out[0, done] = at(upper, i, i)[0]
                for j in range(vectors.cols):
                    out[j + 1, done] = at(upper, i, size + j)[0]
                done += 1
            scratch.release(mark)
        scratch.release(mark)
    return definite
