"""Dense Cholesky factorisations of the covariance matrices of many small groups.

They give the local variances that set the truncation thresholds, and kriging from
neighbourhoods. Unless a function says otherwise, group g consists of the points
members[edges[g]:edges[g + 1]]. No group is empty.
"""

from libc.math cimport INFINITY
from libc.string cimport memcpy

from .arena cimport Arena, Mark
from .covariance_table cimport CovarianceTable
from .dense cimport (
    Matrix, Points, Table, at, cholesky, column_range, copy, inverse_diagonal, multiply,
    row_range, simd, solve_lower, transposed, view,
)
from .points cimport Covariance, Evaluator, fill_average

import numpy as np

from ...arrays import compilable

cdef enum:
    VECTORS_AT_ONCE = 96  # in ``group_kriging``; higher: leaves the cache (hosts.py map)


cdef int fill_packed(
    const Table* table, Points points, Matrix out, Arena scratch
) except -1 nogil:
    """Fill a lower triangle by way of one long row, which takes a single vector loop."""
    cdef Py_ssize_t size = points.size, entries = size * (size + 1) // 2, i
    cdef double* packed = <double*>scratch.allocate(entries * sizeof(double))
    cdef Points earlier = points
    for i in range(size):
        earlier.size = i + 1
        simd.squared_distances(&points, i, &earlier, packed + i * (i + 1) // 2)
    simd.evaluate(table, packed, entries)
    for i in range(size):
        memcpy(at(out, i, 0), packed + i * (i + 1) // 2, (i + 1) * sizeof(double))
    return 0


cdef int factor_group(
    CovarianceTable kernel, const double[:, ::1] pos,
    const double[::1] diagonal, const double* offset, const Py_ssize_t[::1] members,
    Matrix* out, Arena scratch,
) except -1 nogil:
    """Set ``out`` to the Cholesky factor of a group's covariance matrix.

    Return false if the matrix is not positive definite.
    """
    cdef Py_ssize_t size = members.shape[0], i, j
    cdef Points points
    scratch.checkpoint()
    gather(&points, pos, members, scratch)
    scratch.take_aligned(out, size, size)
    if kernel.joint == NULL:
        fill_packed(kernel.single, points, out[0], scratch)
    else:
        kernel.fill(points, points, out[0])
    for i in range(size):
        at(out[0], i, i)[0] += diagonal[members[i]]
    for i in range(size if offset != NULL else 0):
        for j in range(i + 1):
            at(out[0], i, j)[0] += offset[members[i]] + offset[members[j]]
    return cholesky(out[0])


def group_precisions(
    CovarianceTable kernel not None, const double[:, ::1] pos,
    const double[::1] diagonal, const double[::1] offset, const Py_ssize_t[::1] members,
    const Py_ssize_t[::1] edges, Arena scratch not None,
):
    """Return each member's precision: 1 / its variance given the rest of its group.

    The precisions of a group that is not positive definite are infinite. ``diagonal`` is
    added to the kernel's diagonal, and offset[i] + offset[j] to entry (i, j), unless
    ``offset`` is None.
    """
    kernel.check_type(True)
    precisions = np.full(edges[edges.shape[0] - 1] - edges[0], INFINITY)
    cdef double[::1] out = precisions
    cdef Mark mark = scratch.top
    cdef Matrix factor, inverse
    cdef const double* shift = NULL
    cdef Py_ssize_t g
    if offset is not None:
        shift = &offset[0]
    with nogil:
        for g in range(edges.shape[0] - 1):
            if factor_group(
                kernel, pos, diagonal, shift, members[edges[g]:edges[g + 1]],
                &factor, scratch,
            ):
                scratch.take_aligned(&inverse, factor.rows, factor.rows)
                inverse_diagonal(factor, inverse, &out[edges[g] - edges[0]])
            scratch.release(mark)
    return precisions


def group_kriging(
    CovarianceTable kernel not None, const double[:, ::1] pos,
    const double[::1] diagonal, const double[::1] offset, const double[:, ::1] values,
    const Py_ssize_t[:, ::1] members, const Py_ssize_t[::1] edges,
    supports, const double[::1] target_offset,
    const Py_ssize_t[::1] units, Arena scratch not None, cubics=None,
):
    """Return a row for each vector v: v^T C^-1 v, and then v^T C^-1 values.

    C is the covariance matrix of the group members[g], which serves the vectors edges[g]
    to edges[g + 1]. Those are the covariances with ``supports``, or, if that is None, the
    unit vectors of the points ``units``. Rows are NaN where C is not positive definite.
    Any ``cubics`` give the covariances with averages.
    """
    kernel.check_type(True)
    table = np.full((edges[members.shape[0]] - edges[0], 1 + values.shape[1]), np.nan)
    cdef Matrix out = view(table), vectors = view(values)
    cdef Matrix factor, white, block, rows
    cdef Py_ssize_t size = members.shape[1], g, i, j, first
    cdef const double* shift = NULL
    cdef bint has_targets = supports is not None
    cdef const double[:, ::1] targets = compilable(supports.nodes) if has_targets else None
    cdef Evaluator evaluator = Evaluator(kernel, False, cubics, supports)
    cdef const Covariance* averages = &evaluator.covariance
    cdef double squares[VECTORS_AT_ONCE]
    cdef Mark mark = scratch.top
    cdef Points points, some
    if offset is not None:
        shift = &offset[0]
    with nogil:
        for g in range(members.shape[0]):
            scratch.release(mark)
            if not factor_group(
                kernel, pos, diagonal, shift, members[g], &factor, scratch
            ):
                continue
            scratch.take_aligned(&white, size, vectors.cols)
            for i in range(size):
                copy(row_range(white, i, 1), row_range(vectors, members[g, i], 1))
            solve_lower(factor, white)
            gather(&points, pos, members[g], scratch)
            scratch.take_aligned(&block, size, VECTORS_AT_ONCE)
            first = edges[g]
            while first < edges[g + 1]:
                scratch.checkpoint()
                block.cols = min(<Py_ssize_t>VECTORS_AT_ONCE, edges[g + 1] - first)
                if averages.edges != NULL:
                    for j in range(block.cols):
                        fill_average(averages, points, first + j, column_range(block, j, 1))
                elif has_targets:
                    some = Points(
                        &targets[0, first], block.cols, targets.shape[1], points.dim
                    )
                    kernel.fill(points, some, block)
                for i in range(size if shift != NULL or not has_targets else 0):
                    for j in range(block.cols):
                        if has_targets:
                            at(block, i, j)[0] += (
                                shift[members[g, i]] + target_offset[first + j]
                            )
                        else:
                            at(block, i, j)[0] = members[g, i] == units[first + j]
                solve_lower(factor, block)
                simd.column_squares(&block, squares)
                rows = row_range(out, first - edges[0], block.cols)
                for j in range(block.cols):
                    at(rows, j, 0)[0] = squares[j]
                rows = column_range(rows, 1, white.cols)
                multiply(rows, 1, transposed(block), white, False)
                first += block.cols
        scratch.release(mark)
    return table
