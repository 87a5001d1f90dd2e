"""The rows of the whitening W for a run of groups, and their products with vectors.

A group's rows give its points' innovations from the values at its members. Vectors of
values are in the caller's order. Those of innovations are in the order of the groups.
"""

cimport cython
from libc.math cimport log
from libc.string cimport memcpy

from ..core.arena cimport Arena, Mark
from ..core.dense cimport (
    Matrix, at, copy, matrix, multiply, row_range, solve_lower, transposed, view,
)
from ..core.joint_table cimport JointTable
from ..vecchia.elimination cimport Data, eliminate_group, innovation_weights

import numpy as np


@cython.final
cdef class Rows:
    """The groups are as in ``group_innovations``. ``compute`` fills in the ``weights``."""

    cdef const Py_ssize_t[::1] members, edges, given
    cdef Py_ssize_t[::1] starts  # of each group's weights
    cdef double[::1] weights  # a row for each member, a column for each own point
    cdef readonly Py_ssize_t count  # of the rows of W
    cdef readonly double log_deviations  # the sum over the innovations

    def __cinit__(self, members, edges, given, weights):
        self.members, self.edges, self.given = members, edges, given
        sizes = np.diff(edges)
        self.starts = np.append(0, np.cumsum(sizes * (sizes - given)))
        self.weights, self.count = weights, np.sum(sizes - given)
        if len(weights) != self.starts[len(sizes)]:
            raise ValueError("The weights do not fit the groups.")

    cdef inline Matrix block(self, Py_ssize_t g) noexcept nogil:
        cdef Py_ssize_t size = self.edges[g + 1] - self.edges[g], own = size - self.given[g]
        return matrix(&self.weights[self.starts[g]], size, own, own)

    def compute(
        self, JointTable kernel not None, const double[:, ::1] pos,
        const double[::1] diagonal, const double[::1] offset, Arena scratch not None,
    ):
        """Return whether all groups are positive definite."""
        cdef Data data = Data(kernel.joint, view(pos), &diagonal[0], NULL)
        cdef Matrix upper, weights, no_values = matrix(NULL, 0, 0, 0)
        cdef Mark mark = scratch.top
        cdef bint definite = True
        cdef Py_ssize_t g, i
        if offset is not None:
            data.offset = &offset[0]
        with nogil:
            for g in range(self.given.shape[0]):
                definite = eliminate_group(
                    &data, &self.members[self.edges[g]], self.block(g).rows, no_values,
                    &upper, scratch,
                )
                if not definite:
                    break
                innovation_weights(upper, self.given[g], &weights, scratch)
                copy(self.block(g), weights)
                for i in range(self.given[g], upper.rows):
                    self.log_deviations += log(at(upper, i, i)[0])
                scratch.release(mark)
            scratch.release(mark)
        return definite

    cdef int gather(
        self, Py_ssize_t g, Py_ssize_t count, Matrix values, Matrix* out, Arena scratch
    ) except -1 nogil:
        """Allocate the rows of the first members of a group."""
        cdef Py_ssize_t i
        scratch.checkpoint()
        scratch.take(out, count, values.cols)
        for i in range(count):
            memcpy(
                at(out[0], i, 0), at(values, self.members[self.edges[g] + i], 0),
                values.cols * sizeof(double),
            )
        return 0

    def whiten(
        self, const double[:, ::1] values, double[:, ::1] out, Arena scratch not None
    ):
        """Set the first ``count`` rows of ``out`` to the innovations."""
        cdef Matrix given = view(values), rest = view(out), own, block
        cdef Mark mark = scratch.top
        cdef Py_ssize_t g, done = 0
        with nogil:
            for g in range(self.given.shape[0]):
                block = transposed(self.block(g))
                self.gather(g, block.cols, given, &own, scratch)
                multiply(row_range(rest, done, block.rows), 1, block, own, False)
                done += block.rows
                scratch.release(mark)

    def transposed_terms(self, const double[:, ::1] innovations):
        """Return the terms of W^T innovations: a row for each member of each group."""
        cdef Py_ssize_t g, first = self.edges[0], done = 0, groups = self.given.shape[0]
        terms = np.empty((self.edges[groups] - first, innovations.shape[1]))
        cdef Matrix given = view(innovations), out = view(terms), block
        with nogil:
            for g in range(groups):
                block = self.block(g)
                multiply(
                    row_range(out, self.edges[g] - first, block.rows), 1, block,
                    row_range(given, done, block.cols), False,
                )
                done += block.cols
        return terms

    def add_terms(self, const double[:, ::1] terms, double[:, ::1] out):
        cdef Py_ssize_t i, j, first = self.edges[0]
        cdef double* row
        with nogil:
            for i in range(terms.shape[0]):
                row = &out[self.members[first + i], 0]
                for j in range(terms.shape[1]):
                    row[j] += terms[i, j]

    def colour(
        self, const double[:, ::1] innovations, double[:, ::1] out, Arena scratch not None
    ):
        """Undo ``whiten``. ``out`` must have the values of all earlier groups already."""
        cdef Matrix given = view(innovations), values = view(out), earlier, own, block
        cdef Mark mark = scratch.top
        cdef Py_ssize_t g, i, count, done = 0
        with nogil:
            for g in range(self.given.shape[0]):
                block, count = self.block(g), self.given[g]
                self.gather(g, count, values, &earlier, scratch)
                scratch.take(&own, block.cols, values.cols)
                copy(own, row_range(given, done, own.rows))
                multiply(own, -1, transposed(row_range(block, 0, count)), earlier, True)
                solve_lower(transposed(row_range(block, count, own.rows)), own)
                for i in range(own.rows):
                    memcpy(
                        at(values, self.members[self.edges[g] + count + i], 0),
                        at(own, i, 0), values.cols * sizeof(double),
                    )
                done += own.rows
                scratch.release(mark)
