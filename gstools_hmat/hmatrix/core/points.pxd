# A set of points is a ``Matrix`` with one column for each point. Its first rows are the
# attributes below, and the rest are the coordinates, followed by any labels.
from libc.string cimport memset

from .covariance_table cimport CovarianceTable, Joint
from .dense cimport (
    ROW_PADDING, Cubics, Matrix, Points, Table, at, column_range, require, row_range, simd,
)
from .joint_table cimport add_joint


cdef enum:
    WEIGHT  # the expected size of the point's entry in K^-1 z
    FIRST_WEIGHT  # its weight before any step
    OFFSET  # g(x) of ``KernelMatrix``
    DIAGONAL  # what the point adds to the diagonal of K
    FIRST_COORDINATE
    TARGET = DIAGONAL  # a target adds nothing, and has its number among the ``Supports``

cdef struct Covariance:
    const Table* table  # NULL if there are several variables
    const Joint* joint  # NULL otherwise
    const Cubics* cubics  # one for each table, which it replaces, unless this is NULL
    bint has_offsets
    double noise  # the absolute error of one value
    # The arrays of ``Supports``. ``edges`` is NULL unless the targets are averages.
    Points nodes
    const double* weights
    const Py_ssize_t* edges


cdef class Evaluator:
    cdef Covariance covariance
    # These keep alive the memory that ``covariance`` points to.
    cdef CovarianceTable kernel
    cdef list pieces
    cdef tuple supports


# Sets the one column ``out`` to k(points, a target that is an average), without offsets.
cdef void fill_average(
    const Covariance* covariance, Points points, Py_ssize_t target, Matrix out
) noexcept nogil


cdef inline double noise(const Covariance* covariance) noexcept nogil:
    return 0 if covariance == NULL else covariance.noise


cdef inline double* attribute(Matrix points, Py_ssize_t row) noexcept nogil:
    return points.data + row * points.stride


cdef inline Points plain_points(Matrix pos) noexcept nogil:
    """The points of a matrix that has only coordinates, and no attributes."""
    return Points(pos.data, pos.cols, pos.stride, <int>pos.rows)


cdef inline Points coordinates(Matrix points) noexcept nogil:
    return plain_points(row_range(points, FIRST_COORDINATE, points.rows - FIRST_COORDINATE))


cdef inline void copy_point(
    Matrix out, Py_ssize_t place, Matrix points, Py_ssize_t point
) noexcept nogil:
    cdef Py_ssize_t row
    for row in range(points.rows):
        at(out, row, place)[0] = at(points, row, point)[0]


cdef inline void fill_kernel(
    const Covariance* covariance, Points a, Points b, Matrix out
) noexcept nogil:
    """Set out = k(a, b), without any offsets.

    ``out`` must be padded. The gaps between its rows are overwritten, so that one long
    vector loop can evaluate the whole block.
    """
    require(out.rows == a.size and out.cols == b.size and out.step == 1)
    require(out.stride % ROW_PADDING == 0)
    if not (a.size and b.size):
        return
    if covariance.joint != NULL:
        memset(out.data, 0, out.rows * out.stride * sizeof(double))
        add_joint(covariance.joint, covariance.cubics, a, b, out)
        return
    simd.distance_block(&a, &b, &out)
    if covariance.cubics != NULL:
        simd.evaluate_cubics(covariance.cubics, out.data, out.rows * out.stride)
    else:
        simd.evaluate(covariance.table, out.data, out.rows * out.stride)


cdef inline void fill_covariances(
    const Covariance* covariance, Matrix rows, Matrix cols, Matrix out
) noexcept nogil:
    """Set out = K[rows, cols], without what the points add to the diagonal.

    ``out`` is as for ``fill_kernel``. Without a covariance, K is 0. If the covariance has
    averages, those are the columns.
    """
    cdef Py_ssize_t i, j
    if covariance == NULL:
        if out.rows and out.cols:
            memset(out.data, 0, out.rows * out.stride * sizeof(double))
        return
    if covariance.edges == NULL:
        fill_kernel(covariance, coordinates(rows), coordinates(cols), out)
    else:
        if out.rows and out.cols:
            memset(out.data, 0, out.rows * out.stride * sizeof(double))
        for j in range(cols.cols):
            i = <Py_ssize_t>attribute(cols, TARGET)[j]
            fill_average(covariance, coordinates(rows), i, column_range(out, j, 1))
    for i in range(rows.cols if covariance.has_offsets else 0):
        for j in range(cols.cols):
            at(out, i, j)[0] += attribute(rows, OFFSET)[i] + attribute(cols, OFFSET)[j]
