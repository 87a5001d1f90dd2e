from ..core.dense cimport Matrix


cdef enum:
    MOST_AXES = 3
    DEEPEST = 40  # no cell at this depth is divided, so that equal points end somewhere

# A cube with the points start to start + count. Its children follow each other.
cdef struct Cell:
    double centre[MOST_AXES]
    double side
    double low[MOST_AXES]  # the bounding box of its points
    double high[MOST_AXES]
    Py_ssize_t depth, start, count, first_child, child_count


cdef class CellTree:
    cdef readonly object order  # the points' indices, cell by cell
    cdef readonly object coordinates  # in that order
    cdef Matrix pos  # a view of those
    cdef Cell* cells  # the root comes first
    cdef readonly Py_ssize_t count
    cdef Py_ssize_t capacity

    cdef int build(self, Py_ssize_t number, Py_ssize_t* places) except -1 nogil
    cdef int divide(self, Py_ssize_t number, Py_ssize_t* places) except -1 nogil
