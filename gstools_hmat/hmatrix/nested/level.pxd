from ..core.arena cimport Arena
from ..core.dense cimport Floats, Matrix, column_range, round_up

# H[a] of one step, for one near box a. Either ``single`` or ``full`` has the values.
cdef struct Coupling:
    Py_ssize_t box, width  # a, and the number of its points that were active
    Floats single
    Matrix full
    # The error of H^T H in single precision, over the error allowed
    double rounding

# A box, and the step that eliminated its redundant points. See ``level.pyx``.
cdef struct Box:
    Py_ssize_t start, size  # its points among the level's
    Py_ssize_t rank  # the points in its skeleton; all of them until it is eliminated
    Py_ssize_t turn
    int* order  # of its points, with the skeleton first; NULL if nothing was eliminated
    Matrix interpolation  # T, of shape (rank, size - rank)
    Matrix lower  # L; its upper triangle is not set
    Coupling* couplings  # for the near boxes, in the order of their numbers
    Py_ssize_t near_count
    void* memory  # one allocation for all of the above that is not in ``Level.owners``


cdef class Level:
    cdef readonly Py_ssize_t count, size  # of boxes, and of points
    cdef Py_ssize_t largest  # the most points in a box
    cdef Box* boxes
    cdef const Py_ssize_t[::1] sequence  # the boxes in the order of their turns
    cdef readonly size_t nbytes  # of the steps
    cdef readonly object points, reordered
    cdef list owners  # the arrays of packed steps that boxes point into
    cdef Matrix point_view, reordered_view

    # The points of a box that are not eliminated yet
    cdef Matrix active(self, Py_ssize_t box) noexcept nogil


# Sets ``out`` to a coupling's values in double precision, in ``scratch`` if necessary.
cdef int coupling_values(
    const Coupling* coupling, Matrix* out, Arena scratch
) except -1 nogil

# Moves row order[i] of x to place i, or with ``undo``, back.
cdef int reorder(Matrix x, const int* order, bint undo, Arena scratch) except -1 nogil


cdef inline size_t allocation_size(size_t size) noexcept nogil:
    """Round a size up so that, with malloc's header, it is a multiple of 512 bytes.

    glibc sorts its free chunks by size, which is slow if they have many different sizes.
    """
    return round_up(size + 8, 512) - 8


cdef inline Matrix box_columns(Matrix a, const Box* box) noexcept nogil:
    return column_range(a, box.start, box.size)
