from ..core.arena cimport Arena
from ..core.dense cimport Matrix


cdef class PairBlocks:
    # Box a is linked to the boxes others[edges[a]:edges[a + 1]], in increasing order.
    cdef const int[::1] edges, others
    cdef Matrix* blocks  # in the same places as ``others``; only those with other <= a
    cdef char* states  # likewise
    cdef list owners  # the arrays that borrowed blocks point into

    # The stored block of a >= c, or NULL if they are not linked. An absent block has
    # NULL as its data.
    cdef Matrix* find(self, Py_ssize_t a, Py_ssize_t c) noexcept nogil
    # Block (a, c) of any two boxes, transposed if need be. Its data are NULL if it is 0.
    cdef Matrix get(self, Py_ssize_t a, Py_ssize_t c) noexcept nogil
    # The stored block of linked boxes a >= c, ready to be changed. It is created if it is
    # absent. Its values are then zeros if ``clear``, and else not set.
    cdef Matrix* obtain(
        self, Py_ssize_t a, Py_ssize_t c, Py_ssize_t rows, Py_ssize_t cols, bint clear
    ) except NULL nogil
    cdef void drop(self, Matrix* block) noexcept nogil
    # Copies the lower triangle of block (a, a) to the upper.
    cdef int mirror(self, Py_ssize_t a) except -1 nogil
    # Keeps only the points chosen[:count] of box a in its block with box c.
    cdef int shrink(
        self, Py_ssize_t a, Py_ssize_t c, const int* chosen, Py_ssize_t count
    ) except -1 nogil
    cdef int take_over(
        self, PairBlocks finer, const Py_ssize_t* ranks, Py_ssize_t a
    ) except -1 nogil
