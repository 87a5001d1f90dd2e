"""Sorts points into a tree of cubic cells: a quadtree in the plane, an octree in space."""

cimport cython
from libc.math cimport INFINITY
from libc.stdlib cimport free
from libc.string cimport memcpy, memset

from ..core.arena cimport checked_malloc
from ..core.dense cimport at, column_range, view

import numpy as np

cdef enum:
    # A cell with more points than this is divided.
    LEAF_SIZE = 32  # higher: fewer cells, more plain sums (peers.py)
    MOST_CHILDREN = 1 << MOST_AXES


cdef Py_ssize_t partition(
    Matrix pos, Py_ssize_t* places, Py_ssize_t axis, double cut
) noexcept nogil:
    """Move the points below the cut to the front, and count them."""
    cdef const double* keys = pos.data + axis * pos.stride
    cdef Py_ssize_t front = 0, back = pos.cols - 1, d
    cdef double* row
    while True:
        while front <= back and keys[front] < cut:
            front += 1
        while front < back and not keys[back] < cut:
            back -= 1
        if front >= back:
            return front
        places[front], places[back] = places[back], places[front]
        for d in range(pos.rows):
            row = at(pos, d, 0)
            row[front], row[back] = row[back], row[front]


@cython.final
cdef class CellTree:
    """Points of shape (dim, n), which lie in the cube with this ``centre`` and ``side``."""

    def __cinit__(self, pos, const double[::1] centre, double side):
        self.coordinates = np.array(pos, float, order="C")
        self.pos, self.order = view(self.coordinates), np.arange(pos.shape[1])
        if not (self.pos.cols and 0 < self.pos.rows == centre.shape[0] <= MOST_AXES):
            raise ValueError("A tree of cells needs points in the cube's dimension.")
        self.count, self.capacity = 1, 2 * MOST_CHILDREN
        self.cells = <Cell*>checked_malloc(self.capacity * sizeof(Cell))
        memset(self.cells, 0, sizeof(Cell))
        self.cells[0].side, self.cells[0].count = side, self.pos.cols
        for d in range(self.pos.rows):
            self.cells[0].centre[d] = centre[d]
        cdef Py_ssize_t[::1] places = self.order
        with nogil:
            self.build(0, &places[0])

    def __dealloc__(self):
        free(self.cells)

    cdef int build(self, Py_ssize_t number, Py_ssize_t* places) except -1 nogil:
        """Divide a cell as far as needed, and find its bounding box."""
        cdef Cell cell = self.cells[number]  # a copy, since the array can move
        cdef Py_ssize_t d, j, k
        if cell.count > LEAF_SIZE and cell.depth < DEEPEST:
            cell.first_child = self.count
            cell.child_count = self.divide(number, places)
        for k in range(cell.child_count):
            self.build(cell.first_child + k, places)
        for d in range(self.pos.rows):
            cell.low[d], cell.high[d] = INFINITY, -INFINITY
            for k in range(cell.first_child, cell.first_child + cell.child_count):
                cell.low[d] = min(cell.low[d], self.cells[k].low[d])
                cell.high[d] = max(cell.high[d], self.cells[k].high[d])
            for j in range(0 if cell.child_count else cell.count):
                cell.low[d] = min(cell.low[d], at(self.pos, d, cell.start + j)[0])
                cell.high[d] = max(cell.high[d], at(self.pos, d, cell.start + j)[0])
        self.cells[number] = cell
        return 0

    cdef int divide(self, Py_ssize_t number, Py_ssize_t* places) except -1 nogil:
        """Append the children that have points, and return how many they are."""
        cdef Cell cell = self.cells[number]
        cdef Py_ssize_t count = 1, axis, k, below
        cdef Cell* children
        cdef Cell* child
        if self.count + MOST_CHILDREN > self.capacity:
            children = <Cell*>checked_malloc(2 * self.capacity * sizeof(Cell))
            memcpy(children, self.cells, self.count * sizeof(Cell))
            free(self.cells)
            self.cells, self.capacity = children, 2 * self.capacity
        children = self.cells + self.count
        children[0] = cell
        children[0].depth, children[0].side = cell.depth + 1, cell.side / 2
        for axis in range(self.pos.rows):
            for k in range(count):
                child = &children[k]
                below = partition(
                    column_range(self.pos, child.start, child.count), places + child.start,
                    axis, cell.centre[axis],
                )
                if 0 < below < child.count:
                    children[count] = child[0]
                    children[count].start += below
                    children[count].count -= below
                    children[count].centre[axis] += cell.side / 4
                    child.count, count = below, count + 1
                child.centre[axis] += -cell.side / 4 if below else cell.side / 4
        self.count += count
        return <int>count

    def table(self):
        """Return four rows: each cell's depth, start, count and number of children."""
        table = np.empty((4, self.count), np.intp)
        cdef Py_ssize_t[:, ::1] out = table
        cdef Py_ssize_t c
        for c in range(self.count):
            out[0, c], out[1, c] = self.cells[c].depth, self.cells[c].start
            out[2, c], out[3, c] = self.cells[c].count, self.cells[c].child_count
        return table

    def parts(self, Py_ssize_t most):
        """Return the largest cells that have at most so many points, or are leaves."""
        found, waiting = [], [0]
        cdef const Cell* cell
        while waiting:
            cell = &self.cells[<Py_ssize_t>waiting[len(waiting) - 1]]
            number = waiting.pop()
            if cell.count > most and cell.child_count:
                waiting += range(cell.first_child, cell.first_child + cell.child_count)
            else:
                found.append(number)
        return found
