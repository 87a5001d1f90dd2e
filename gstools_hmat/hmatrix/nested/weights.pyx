"""The weights of skeleton points, which stand for the points that were eliminated.

A weight is the expected size of a point's entry in a = K^-1 z, which is one over the
point's standard deviation given all others. A step turns a[s] into a[s] + T a[r]. If the
entries of a were independent, as under pure noise, their squared weights would add up
likewise. In a correlated field they largely cancel, so that is only an upper estimate.
Conditioning on the box alone gives a lower one.
"""

from libc.math cimport sqrt

from ..core.dense cimport at, cholesky, inverse_diagonal, row_range, simd
from ..core.points cimport FIRST_WEIGHT, WEIGHT, attribute

# The lower estimate is multiplied by this, to allow for the points in the near boxes.
cdef double NEIGHBOURS_FACTOR = 2.0  # higher: safer, larger skeletons (test_nested.py)


cdef void weighted_squares(Matrix h, const double* weights, double* out) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(h.rows):
        out[i] = simd.weighted_square(at(h, i, 0), weights, h.cols) if h.cols else 0


cdef void inherit_weights(Matrix points, Matrix interpolation) noexcept nogil:
    cdef double* weights = attribute(points, WEIGHT)
    cdef double inherited
    cdef Py_ssize_t i, rank = interpolation.rows
    for i in range(rank):
        weighted_squares(row_range(interpolation, i, 1), weights + rank, &inherited)
        weights[i] = sqrt(weights[i] * weights[i] + inherited)


cdef int lower_weights(Matrix points, Matrix covariance, Arena scratch) except -1 nogil:
    cdef double* precisions = <double*>scratch.allocate(covariance.rows * sizeof(double))
    cdef double* weights = attribute(points, WEIGHT)
    cdef const double* first = attribute(points, FIRST_WEIGHT)
    cdef Matrix work
    cdef Py_ssize_t i
    if not (covariance.rows and cholesky(covariance)):
        return 0
    scratch.take_aligned(&work, covariance.rows, covariance.rows)
    inverse_diagonal(covariance, work, precisions)
    for i in range(covariance.rows):
        # The first weight allows for any very close point in another box.
        weights[i] = min(weights[i], max(NEIGHBOURS_FACTOR * sqrt(precisions[i]), first[i]))
    return 0
