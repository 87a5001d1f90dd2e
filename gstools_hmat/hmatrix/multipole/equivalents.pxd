from ..core.arena cimport Arena
from ..core.dense cimport Matrix
from ..core.points cimport Covariance, Evaluator
from .cells cimport DEEPEST, MOST_AXES, CellTree


# What all cells at one depth share. See ``Basis`` for the matrices.
cdef struct Level:
    bint has_basis
    Matrix inside, outside, lower, upper
    Matrix to_children[1 << MOST_AXES]  # k(outside, a child's inside), by its corner

# Points at pos + shift, with a column each in ``pos``. The sum is never formed, since it
# would lose digits in a small cell far from the origin.
cdef struct Part:
    Matrix pos
    const double* shift  # NULL means 0
    # A row for each point. Either may have no data, and is then not used.
    Matrix weights, sums


cdef class Space:
    cdef Evaluator evaluator
    cdef Covariance exact  # never by cubics
    cdef list bases, blocks  # keep alive the memory that the levels point to
    cdef Level levels[DEEPEST + 1]
    cdef const double[::1] kinks  # as distances
    cdef double cutoff


cdef class Equivalents:
    cdef Space space
    cdef readonly CellTree tree
    cdef readonly Py_ssize_t length
    cdef Py_ssize_t[::1] rows  # of each cell's first equivalent source, or -1 for none
    cdef unsigned char[::1] has_finer  # whether a cell within it has equivalent sources

    # A cell's own points, or its equivalent sources, with their rows of two matrices
    cdef Part part(
        self, Py_ssize_t number, bint equivalent, Matrix weights, Matrix sums
    ) noexcept nogil
    cdef int visit(
        self, Py_ssize_t number, Matrix values, Py_ssize_t skipped, bint upward,
        Arena scratch,
    ) except -1 nogil
    cdef int exchange_within(
        self, Part outside, Py_ssize_t top, Py_ssize_t number, Matrix weights, Matrix sums,
        Arena scratch,
    ) except -1 nogil


# Adds k(a, b) b.weights to a.sums, and k(b, a) a.weights to b.sums.
cdef int exchange(
    const Covariance* covariance, Part a, Part b, Arena scratch
) except -1 nogil
# The same, given the block k(a, b)
cdef void exchange_by(Matrix block, const Part* a, const Part* b) noexcept nogil


cdef inline Matrix unused() noexcept nogil:
    return Matrix(NULL, 0, 0, 0, 1)
