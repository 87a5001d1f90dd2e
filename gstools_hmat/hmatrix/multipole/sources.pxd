from ..core.arena cimport Arena
from ..core.dense cimport Matrix
from .cells cimport Cell, Sources, Space, Sum


# A cell of sources
cdef struct Node:
    Cell cell
    Sources own  # all that lie in it
    bint is_reduced, has_reduced  # whether it has equivalent sources; or any cell in it
    Sources reduced
    Node* children
    Py_ssize_t child_count


cdef class SourceTree:
    cdef Space space
    cdef Arena memory
    cdef Matrix pos, weights  # in the order of the cells
    cdef Node root

    cdef int build(self, Node* node, Py_ssize_t* places, Arena scratch) except -1 nogil
    cdef int reduce(self, Node* node, Arena scratch) except -1 nogil
    cdef list equivalents_of(self, const Node* node, double distance)


# Adds a node's sources to a sum whose targets lie in the box from ``low`` to ``high``.
# Cells that are far enough from that box give their equivalent sources.
cdef void add_node(
    Sum* total, const Node* node, const double* low, const double* high, Space space
) noexcept nogil

# Whether a cell lies at least ``distance`` from a box, along some axis
cdef bint is_apart(
    const Cell* cell, const double* low, const double* high, double distance, Space space
) noexcept nogil
