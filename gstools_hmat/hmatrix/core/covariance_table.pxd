from .dense cimport Matrix, Points, Table
from .tree cimport Cluster


# One term of a ``JointTable``
cdef struct Structure:
    Table table
    double noise  # the absolute error of one value of the table
    const double* sills  # by rows, one for each variable
    const double* stretch  # by rows: the matrix A of its distance |A (x - y)|, or NULL

cdef struct Joint:
    const Structure* structures
    Py_ssize_t count, variables
    int dim
    const double* nugget  # like ``sills``; NULL if the points have no labels


cdef class CovarianceTable:
    cdef readonly double noise  # the absolute error of one value
    cdef readonly int label_rows  # that follow the coordinates of the points
    cdef const Table* single  # NULL unless this is a ``KernelTable``
    cdef const Joint* joint  # NULL unless this is a ``JointTable``

    # Raises unless one of those two is set. Call it before reading either.
    cdef int check_type(self, bint needs_labels) except -1
    # out[i, j] = k(a_i, b_j); out has step 1
    cdef void fill(self, Points a, Points b, Matrix out) noexcept nogil
    # The lower triangle of out = k(a, a) + diag(extra). The rest may be set to 0.
    cdef void fill_lower(
        self, Points a, const double* extra, Matrix out
    ) noexcept nogil
    # Whether the block between two clusters has no kink or nugget, and may be compressed
    cdef bint is_smooth(self, const Cluster* a, const Cluster* b) noexcept nogil


cdef Points all_points(const double[:, ::1] pos) noexcept


cdef inline Points some_points(
    Points points, Py_ssize_t start, Py_ssize_t count
) noexcept nogil:
    points.data, points.size = points.data + start, count
    return points


# These two need labelled points.
cdef inline const double* variables_of(const Joint* joint, Points points) noexcept nogil:
    return points.data + joint.dim * points.stride


cdef inline const double* samples_of(const Joint* joint, Points points) noexcept nogil:
    return points.data + (joint.dim + 1) * points.stride
