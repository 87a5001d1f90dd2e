"""Sorts sources into cells, and finds the cells' equivalent sources from the leaves up."""

cimport cython
from libc.string cimport memcpy

from ..core.arena cimport Mark
from ..core.dense cimport (
    at, column_range, copy, row_range, solve_lower, solve_upper, transposed, view,
)
from .cells cimport DEEPEST, MOST_CHILDREN, Level, add_sources, finish

import numpy as np

cdef enum:
    # A cell with more sources than this is divided.
    LEAF_SIZE = 48  # higher: fewer cells, more plain sums (hosts.py map)

# Cells are a whole number of sides apart, but for rounding errors.
cdef double ALMOST = 0.999


cdef bint is_apart(
    const Cell* cell, const double* low, const double* high, double distance, Space space
) noexcept nogil:
    cdef double least = space.levels[cell.depth].side / 2 + ALMOST * distance
    cdef Py_ssize_t d
    for d in range(space.dim):
        if low[d] - cell.centre[d] >= least or cell.centre[d] - high[d] >= least:
            return True
    return False


cdef void add_node(
    Sum* total, const Node* node, const double* low, const double* high, Space space
) noexcept nogil:
    """Without a box, ``low`` is NULL, and all cells count as far enough."""
    cdef Py_ssize_t k
    if node.is_reduced and (
        low == NULL
        or is_apart(&node.cell, low, high, space.levels[node.cell.depth].side, space)
    ):
        add_sources(total, node.reduced)
    elif node.has_reduced and node.child_count:
        for k in range(node.child_count):
            add_node(total, &node.children[k], low, high, space)
    else:
        add_sources(total, node.own)


cdef tuple as_arrays(Sources sources):
    pos = np.empty((sources.pos.rows, sources.pos.cols))
    weights = np.empty((sources.weights.rows, sources.weights.cols))
    copy(view(pos), sources.pos)
    copy(view(weights), sources.weights)
    for d in range(0 if sources.shift == NULL else len(pos)):
        pos[d] += sources.shift[d]
    return pos, weights


@cython.final
cdef class SourceTree:
    """Sources at ``pos``, in the cube of ``space``, each with a row of weights."""

    def __init__(
        self, Space space not None, const double[:, ::1] pos, const double[:, ::1] weights,
        Arena scratch not None,
    ):
        cdef Py_ssize_t count = pos.shape[1], j
        if (pos.shape[0], weights.shape[0]) != (space.dim, count) or not weights.shape[1]:
            raise ValueError("The sources do not match their weights or their space.")
        self.space, self.memory, self.root.cell = space, Arena(), space.root
        self.root.cell.count = count
        self.memory.take(&self.pos, space.dim, count)
        self.memory.take(&self.weights, count, weights.shape[1])
        cdef Py_ssize_t[::1] places = np.arange(count + 1)
        with nogil:
            copy(self.pos, view(pos))
            self.build(&self.root, &places[0], scratch)
            for j in range(count):
                memcpy(
                    at(self.weights, j, 0), &weights[places[j], 0],
                    weights.shape[1] * sizeof(double),
                )
            self.reduce(&self.root, scratch)

    cdef int build(self, Node* node, Py_ssize_t* places, Arena scratch) except -1 nogil:
        cdef Cell cells[MOST_CHILDREN]
        cdef Py_ssize_t k, start = node.cell.start, count = node.cell.count
        scratch.checkpoint()
        node.own = Sources(
            column_range(self.pos, start, count), row_range(self.weights, start, count),
            NULL,
        )
        node.child_count = 0
        if count > LEAF_SIZE and node.cell.depth < DEEPEST:
            node.child_count = self.space.divide(&node.cell, self.pos, places, cells)
            node.children = <Node*>self.memory.allocate(node.child_count * sizeof(Node))
        for k in range(node.child_count):
            node.children[k].cell = cells[k]
            self.build(&node.children[k], places, scratch)
        return 0

    cdef int reduce(self, Node* node, Arena scratch) except -1 nogil:
        """Solve for inside sources that have the cell's effect at the outside points."""
        cdef const Level* level = &self.space.levels[node.cell.depth]
        cdef Mark mark = scratch.top
        cdef Py_ssize_t k
        cdef Sum total
        node.is_reduced = node.has_reduced = False
        for k in range(node.child_count):
            self.reduce(&node.children[k], scratch)
            node.has_reduced |= node.children[k].has_reduced
        if not (level.has_basis and node.cell.count > level.inside.cols):
            return 0
        scratch.checkpoint()
        self.space.begin(
            &total, level.outside, node.cell.centre, self.weights.cols, scratch
        )
        add_node(&total, node, NULL, NULL, self.space)
        finish(&total)
        node.reduced.pos, node.reduced.shift = level.inside, node.cell.centre
        self.memory.take(&node.reduced.weights, level.inside.cols, self.weights.cols)
        copy(node.reduced.weights, transposed(total.values))
        solve_lower(level.lower, node.reduced.weights)
        solve_upper(level.upper, node.reduced.weights)
        node.is_reduced = node.has_reduced = True
        scratch.release(mark)
        return 0

    def equivalent_sources(self, double distance):
        """Return a few sources and their weights, which can stand for all.

        They are valid from twice ``distance`` beyond the bounding box, along some axis.
        """
        pos, weights = zip(*self.equivalents_of(&self.root, distance))
        return np.hstack(pos), np.vstack(weights)

    cdef list equivalents_of(self, const Node* node, double distance):
        if node.is_reduced and self.space.levels[node.cell.depth].side <= distance:
            return [as_arrays(node.reduced)]
        if not (node.has_reduced and node.child_count):
            return [as_arrays(node.own)]
        cdef list parts = []
        for k in range(node.child_count):
            parts += self.equivalents_of(&node.children[k], distance)
        return parts
