"""The Cholesky factorisation of one group of Vecchia's approximation.

Fits and the whitened engine spend much of their time here, on matrices of 50 to 400 rows.
At that size LAPACK reaches a fraction of the speed of our products.
"""

from libc.math cimport INFINITY, sqrt

from ..core.covariance_table cimport some_points
from ..core.dense cimport (
    Points, at, column_range, multiply, row_range, set_zero, simd, solve_upper, transposed,
)
from ..core.joint_table cimport add_joint
from ..core.points cimport plain_points

cdef enum:
    BAND = 8  # rows computed together; higher: more work outside the products (fits.py)
    STRIP = 60  # columns of U^-1 that are computed together; higher: more zeros (cliffs.py)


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


cdef int gather_columns(
    Matrix pos, const Py_ssize_t* members, Py_ssize_t size, Matrix* out, Arena scratch
) except -1 nogil:
    cdef Py_ssize_t i, k
    scratch.take_aligned(out, pos.rows, size)
    for k in range(pos.rows):
        for i in range(size):
            at(out[0], k, i)[0] = at(pos, k, members[i])[0]
    return 0


cdef int eliminate_group(
    const Data* data, const Py_ssize_t* members, Py_ssize_t size, Matrix values,
    Matrix* out, Arena scratch,
) except -1 nogil:
    cdef Py_ssize_t top = 0, i, j, point
    cdef Matrix places, band, above
    cdef Points later
    gather_columns(data.pos, members, size, &places, scratch)
    scratch.take_aligned(out, size, size + values.cols)
    while top < size:
        scratch.checkpoint()
        later = some_points(plain_points(places), top, size - top)
        band = row_range(out[0], top, min(<Py_ssize_t>BAND, size - top))
        band = column_range(band, top, out.cols - top)
        set_zero(band)
        add_joint(data.kernel, NULL, some_points(later, 0, band.rows), later, band)
        for i in range(band.rows):
            point = members[top + i]
            at(band, i, i)[0] += data.diagonal[point]
            for j in range(later.size if data.offset != NULL else 0):
                at(band, i, j)[0] += data.offset[point] + data.offset[members[top + j]]
            for j in range(values.cols):
                at(band, i, later.size + j)[0] = at(values, point, j)[0]
        above = column_range(row_range(out[0], 0, top), top, band.cols)
        multiply(band, -1, transposed(column_range(above, 0, band.rows)), above, True)
        if not eliminate_band(band):
            return False
        top += band.rows
    return True


cdef int innovation_weights(
    Matrix upper, Py_ssize_t given, Matrix* out, Arena scratch
) except -1 nogil:
    cdef Py_ssize_t j, left = 0, width, rows
    scratch.take_aligned(out, upper.rows, upper.rows - given)
    set_zero(out[0])
    for j in range(out.cols):
        at(out[0], given + j, j)[0] = 1
    while left < out.cols:  # U^-1 is 0 below its diagonal, so the first strips are short
        width = min(<Py_ssize_t>STRIP, out.cols - left)
        rows = given + left + width
        solve_upper(
            column_range(row_range(upper, 0, rows), 0, rows),
            column_range(row_range(out[0], 0, rows), left, width),
        )
        left += width
    return 0
