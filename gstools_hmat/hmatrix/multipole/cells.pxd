from ..core.arena cimport Arena
from ..core.dense cimport Matrix
from ..core.tree cimport MAX_DIM
from ..core.points cimport Covariance, Evaluator


cdef enum:
    MOST_CHILDREN = 1 << MAX_DIM
    DEEPEST = 60  # no cell at this depth is divided, so that equal points end somewhere

# What all cells at one depth share. See ``Basis`` for the matrices.
cdef struct Level:
    double side
    bint has_basis
    Matrix inside, outside, lower, upper

# A cell, with the points that lie in it
cdef struct Cell:
    double centre[MAX_DIM]
    Py_ssize_t depth, start, count

# Sources at pos + shift. They have a column each in ``pos``, and a row in ``weights``. The
# sum is never formed, since it would lose digits in a small cell far from the origin.
cdef struct Sources:
    Matrix pos, weights
    const double* shift  # NULL means 0

# Collects sources, and adds their effect to ``values``, which has a column for each target
cdef struct Sum:
    const Covariance* covariance
    Matrix targets, values
    const double* shift  # as for sources
    Sources waiting  # without a shift, and measured from that of the targets
    Py_ssize_t count  # of the sources that wait
    Matrix moved  # room for the targets, measured from the shift of some sources
    double* block


cdef class Space:
    cdef Evaluator evaluator
    cdef list bases  # keeps alive the memory that the levels point to
    cdef readonly Py_ssize_t dim
    cdef Level levels[DEEPEST + 1]
    cdef Cell root  # without points

    # Sorts a cell's columns of ``pos``, and their ``places``, by child. Writes the children
    # that have points, and returns their number.
    cdef Py_ssize_t divide(
        self, const Cell* cell, Matrix pos, Py_ssize_t* places, Cell* children
    ) noexcept nogil
    # Begins a sum of 0 at targets + shift, for so many columns of weights.
    cdef int begin(
        self, Sum* out, Matrix targets, const double* shift, Py_ssize_t columns,
        Arena scratch,
    ) except -1 nogil


cdef void add_sources(Sum* total, Sources sources) noexcept nogil
# Makes ``values`` complete.
cdef void finish(Sum* total) noexcept nogil
