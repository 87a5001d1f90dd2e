"""Each group's part in the gradient of Vecchia's likelihood, from one factorisation.

Let the columns of X give the innovations z of the group's own points. Let a = X z, and let
u be C^-1 values for the conditions alone. A change dC of the covariance matrix then changes
the group's log density by the sum of the entries of dC times those of

    G = (a a^T + a u^T + u a^T - X X^T) / 2.

So every parameter costs only a sum over the entries. See Guinness (2021), "Gaussian process
learning via Fisher scoring of Vecchia's approximation", Statistics and Computing 31, 25.
"""

cimport cython

from ..core.arena cimport Arena, Mark
from ..core.covariance_table cimport Joint, samples_of, some_points, variables_of
from ..core.dense cimport (
    ROW_PADDING, Matrix, Points, Table, at, column_range, copy, matrix, multiply, round_up,
    row_range, set_zero, simd, solve_upper, view,
)
from ..core.joint_table cimport JointTable, stretched
from ..core.points cimport plain_points
from .elimination cimport Data, eliminate_group, gather_columns, innovation_weights

import numpy as np

cdef enum:
    BAND = 8  # rows of G at a time; higher: leaves the first-level cache (fits.py)


@cython.final
cdef class Sums:
    """Sums G times the functions of a pair of points of which any dC is a combination.

    For each structure of the ``kernel``, these are its values f(v), where v is the squared
    distance in its own coordinates, and the slopes f'(v) d_a d_b for the pairs of axes
    a <= b of the difference d in those coordinates. If the ``kernel`` has no
    ``directions``, there is the one slope f'(v) v. Then come the values of the ``others``,
    which has tables for the structures with the numbers ``owners``. The last is 1 within a
    sample. ``step`` is the relative change of v from which slopes are taken.
    """

    cdef JointTable kernel, others
    cdef const Py_ssize_t[::1] owners
    cdef double step
    cdef bint directions
    cdef readonly Py_ssize_t count  # of the functions

    def __cinit__(
        self, JointTable kernel not None, JointTable others not None, owners,
        bint directions, double step,
    ):
        cdef Py_ssize_t dim = kernel.joint.dim
        self.kernel, self.others, self.owners = kernel, others, owners
        self.directions, self.step = directions, step
        if len(owners) != others.joint.count:
            raise ValueError("Every other table needs its structure.")
        slopes = dim * (dim + 1) // 2 if directions else 1
        self.count = kernel.joint.count * (1 + slopes) + len(owners) + 1

    cdef void add(
        self, Matrix weights, Matrix values, const int* labels, double* out
    ) noexcept nogil:
        """Add the entries' products to a matrix of the variables. Gaps have no weight."""
        cdef Py_ssize_t variables = self.kernel.joint.variables, i, j
        cdef const double* one
        cdef const double* other
        cdef double* row
        if variables == 1:
            out[0] += simd.dot(weights.data, values.data, weights.rows * weights.stride)
            return
        for i in range(weights.rows):
            one, other = at(weights, i, 0), at(values, i, 0)
            row = out + variables * labels[i]
            for j in range(weights.cols):
                row[labels[j]] += one[j] * other[j]

    cdef int add_band(
        self, Matrix weights, Points later, const int* labels, double* out, Arena scratch
    ) except -1 nogil:
        """The ``weights`` are G between the first of the ``later`` points and all those."""
        cdef const Joint* joint = self.kernel.joint
        cdef Py_ssize_t area = joint.variables * joint.variables, k, m, i, j, a, b
        cdef Py_ssize_t entries = weights.rows * weights.stride
        cdef double* last = out + (self.count - 1) * area
        cdef double* room = <double*>scratch.allocate(
            (4 * entries + joint.dim * later.size) * sizeof(double)
        )
        cdef Matrix squares = weights, values = weights, slopes = weights, work = weights
        cdef const double* one
        cdef const double* other
        cdef double* row
        cdef Table moved
        cdef Points own, first
        squares.data, values.data = room, room + entries
        slopes.data, work.data = room + 2 * entries, room + 3 * entries
        for k in range(joint.count):
            own = stretched(&joint.structures[k], joint.dim, later, room + 4 * entries)
            first, moved = some_points(own, 0, weights.rows), joint.structures[k].table
            moved.scale *= 1 + self.step
            simd.distance_block(&first, &own, &squares)
            evaluate(&joint.structures[k].table, squares, values)
            self.add(weights, values, labels, out)
            out += area
            for m in range(self.owners.shape[0]):
                if self.owners[m] == k:
                    evaluate(&self.others.joint.structures[m].table, squares, work)
                    self.add(
                        weights, work, labels, last - (self.owners.shape[0] - m) * area
                    )
            evaluate(&moved, squares, slopes)
            for j in range(entries):
                slopes.data[j] = (slopes.data[j] - values.data[j]) * (1 / self.step)
            if not self.directions:
                self.add(weights, slopes, labels, out)
                out += area
                continue
            for j in range(entries):
                slopes.data[j] *= weights.data[j] / (squares.data[j] + TINY)
            for a in range(joint.dim):
                for b in range(a, joint.dim):
                    one, other = own.data + a * own.stride, own.data + b * own.stride
                    for i in range(weights.rows):
                        row = at(work, i, 0)
                        differences(row, one, other, i, weights.cols)
                        for j in range(weights.cols, weights.stride):
                            row[j] = 0
                    self.add(slopes, work, labels, out)
                    out += area
        for i in range(weights.rows if joint.nugget != NULL else 0):
            one = samples_of(joint, later)
            for j in range(weights.cols):
                if one[i] == one[j]:
                    last[joint.variables * labels[i] + labels[j]] += at(weights, i, j)[0]
        return 0

    def of_groups(
        self, const double[:, ::1] pos, const double[::1] diagonal,
        const double[:, ::1] values, const double[:, ::1] changes,
        const Py_ssize_t[::1] members, const Py_ssize_t[::1] edges,
        const Py_ssize_t[::1] given, Py_ssize_t misfits, Arena scratch not None,
    ):
        """Return three arrays with a row for each group, or None if one is not definite.

        The groups are as in ``group_innovations``. The first ``misfits`` columns of
        ``values`` each add their squared innovations to -2 times the log density. The
        arrays are the sums, by function and pair of variables; the sums of G's diagonal
        times each column of ``changes``; and those of the first column's innovations times
        each later column's.
        """
        cdef const Joint* joint = self.kernel.joint
        cdef Py_ssize_t groups = given.shape[0], g, size, i, j
        found = [
            np.zeros((groups, width)) for width in (
                self.count * joint.variables**2, changes.shape[1], values.shape[1] - misfits
            )
        ]
        cdef double[:, ::1] sums = found[0], on_diagonal = found[1], crossed = found[2]
        cdef Data data = Data(joint, view(pos), &diagonal[0], NULL)
        cdef Matrix upper, white, places
        cdef Mark mark = scratch.top
        cdef const Py_ssize_t* own
        cdef double* entries
        cdef bint definite = True
        with nogil:
            for g in range(groups):
                scratch.release(mark)
                own, size = &members[edges[g]], edges[g + 1] - edges[g]
                definite = eliminate_group(&data, own, size, view(values), &upper, scratch)
                if not definite:
                    break
                white = column_range(upper, size, values.shape[1])
                for i in range(given[g], size):
                    for j in range(crossed.shape[1]):
                        crossed[g, j] += at(white, i, 0)[0] * at(white, i, misfits + j)[0]
                gather_columns(data.pos, own, size, &places, scratch)
                entries = <double*>scratch.allocate(size * sizeof(double))
                self.add_group(
                    column_range(upper, 0, size + misfits), given[g], plain_points(places),
                    &sums[g, 0], entries, scratch,
                )
                for i in range(size):
                    for j in range(changes.shape[1]):
                        on_diagonal[g, j] += entries[i] * changes[own[i], j]
            scratch.release(mark)
        return found if definite else None

    cdef int add_group(
        self, Matrix upper, Py_ssize_t given, Points points, double* out, double* diagonal,
        Arena scratch,
    ) except -1 nogil:
        """Add the sums, and write G's ``diagonal``. ``upper`` is [U  U^-T values]."""
        cdef const Joint* joint = self.kernel.joint
        cdef Py_ssize_t size = upper.rows, top = 0, i, j
        cdef int* labels = <int*>scratch.allocate(size * sizeof(int))
        cdef Matrix left, right, band
        cdef Mark mark
        factors_of_weights(upper, given, &left, &right, scratch)
        for i in range(size):
            labels[i] = <int>variables_of(joint, points)[i] if joint.nugget != NULL else 0
        mark = scratch.top
        while top < size:
            band = matrix(
                NULL, min(<Py_ssize_t>BAND, size - top), size - top,
                round_up(size - top, ROW_PADDING),
            )
            band.data = <double*>scratch.allocate(band.rows * band.stride * sizeof(double))
            multiply(
                band, 1, row_range(left, top, band.rows),
                column_range(right, top, band.cols), False,
            )
            # This is 2 G, which counts the entries below the band too.
            for i in range(band.rows):
                for j in range(band.rows):
                    at(band, i, j)[0] /= 2
                for j in range(band.cols, band.stride):
                    band.data[i * band.stride + j] = 0
                diagonal[top + i] = at(band, i, i)[0]
            self.add_band(
                band, some_points(points, top, band.cols), labels + top, out, scratch
            )
            scratch.release(mark)
            top += band.rows
        return 0


cdef double TINY = 1e-290  # keeps 0 / 0 at 0


cdef inline void evaluate(const Table* table, Matrix squares, Matrix out) noexcept nogil:
    squares.cols = out.cols = squares.stride
    copy(out, squares)
    simd.evaluate(table, out.data, out.rows * out.stride)


cdef inline void differences(
    double* out, const double* one, const double* other, Py_ssize_t i, Py_ssize_t count
) noexcept nogil:
    cdef double x = one[i], y = other[i]
    cdef Py_ssize_t j
    for j in range(count):
        out[j] = (one[j] - x) * (other[j] - y)


cdef int factors_of_weights(
    Matrix upper, Py_ssize_t given, Matrix* left, Matrix* right, Arena scratch
) except -1 nogil:
    """Allocate [X a u] and [-X  a + u  a]^T, whose product is 2 G."""
    cdef Py_ssize_t size = upper.rows, own = size - given, width = upper.cols - size, i, j
    cdef Matrix white = column_range(upper, size, width), x, a, u
    innovation_weights(upper, given, &x, scratch)
    scratch.take_aligned(left, size, own + 2 * width)
    scratch.take_aligned(right, left.cols, size)
    a, u = column_range(left[0], own, width), column_range(left[0], own + width, width)
    copy(column_range(left[0], 0, own), x)
    multiply(a, 1, x, row_range(white, given, own), False)
    set_zero(u)
    copy(row_range(u, 0, given), row_range(white, 0, given))
    solve_upper(column_range(row_range(upper, 0, given), 0, given), row_range(u, 0, given))
    for j in range(own):
        for i in range(size):
            at(right[0], j, i)[0] = -at(x, i, j)[0]
    for j in range(width):
        for i in range(size):
            at(right[0], own + j, i)[0] = at(a, i, j)[0] + at(u, i, j)[0]
            at(right[0], own + width + j, i)[0] = at(a, i, j)[0]
    return 0
