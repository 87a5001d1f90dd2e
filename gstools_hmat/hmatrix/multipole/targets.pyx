"""Sums the sources at targets, going down the cells that hold the targets.

A cell takes the sources that lie a side or more away, and leaves the nearer ones to its
children. If it has many targets, it sums only at the inside points of its basis, and gives
its children equivalent sources at the outside points.
"""

cimport cython
from libc.math cimport INFINITY

from ..core.arena cimport Arena, Mark
from ..core.dense cimport (
    Matrix, at, column_range, copy, solve_lower, solve_upper, transposed, view,
)
from ..core.tree cimport MAX_DIM
from .cells cimport (
    DEEPEST, MOST_CHILDREN, Cell, Sources, Space, Sum, Level, add_sources, finish,
)
from .sources cimport Node, SourceTree, add_node, is_apart

import numpy as np

cdef enum:
    # A cell is divided only if it has more targets than this.
    FEW_TARGETS = 48  # higher: fewer cells, more plain sums (hosts.py map)
    # It must also have more sources near it than this.
    FEW_SOURCES = 320  # higher: likewise

# A basis is used for this many times more targets than it has points.
cdef double WORTH_A_BASIS = 1.3  # higher: fewer solves, more plain sums (hosts.py map)

cdef struct Nodes:
    const Node** items
    Py_ssize_t count


@cython.final
cdef class Descent:
    cdef Space space
    cdef Arena scratch
    cdef Matrix pos, result
    cdef Py_ssize_t* places  # the row of ``result`` for each column of ``pos``

    cdef int visit(
        self, const Cell* cell, Sources inherited, Nodes candidates
    ) except -1 nogil:
        """``inherited`` and ``candidates`` have all sources that are not yet summed."""
        cdef const Level* level = &self.space.levels[cell.depth]
        cdef Mark mark = self.scratch.top
        cdef Cell children[MOST_CHILDREN]
        cdef double low[MAX_DIM]
        cdef double high[MAX_DIM]
        cdef Py_ssize_t d, k, sources = 0
        cdef Nodes far, near
        self.scratch.checkpoint()
        for d in range(self.space.dim):
            low[d] = cell.centre[d] - level.side / 2
            high[d] = cell.centre[d] + level.side / 2
        self.sort(cell, low, high, candidates, &far, &near)
        for k in range(near.count):
            sources += near.items[k].cell.count
        cdef bint is_leaf = (
            cell.count <= FEW_TARGETS or sources <= FEW_SOURCES or cell.depth == DEEPEST
        )
        if level.has_basis and cell.count > WORTH_A_BASIS * level.inside.cols:
            self.replace(cell, low, high, &inherited, far)
            far.count = 0
        if not is_leaf and far.count:
            self.sum_at_targets(cell, inherited, far)
            inherited.pos.cols = 0
        if is_leaf:
            for k in range(far.count):
                near.items[near.count + k] = far.items[k]
            near.count += far.count
            self.sum_at_targets(cell, inherited, near)
        else:
            for k in range(self.space.divide(cell, self.pos, self.places, children)):
                self.visit(&children[k], inherited, near)
        self.scratch.release(mark)
        return 0

    cdef int sort(
        self, const Cell* cell, const double* low, const double* high, Nodes candidates,
        Nodes* far, Nodes* near,
    ) except -1 nogil:
        """Take the candidates down to the cell's depth, and tell the far from the near."""
        cdef size_t size = (candidates.count << self.space.dim) * sizeof(Node*)
        cdef double side = self.space.levels[cell.depth].side
        cdef const Node* node
        cdef Py_ssize_t k, count
        cdef Nodes* chosen
        far.items = <const Node**>self.scratch.allocate(size)
        near.items = <const Node**>self.scratch.allocate(size)
        far.count = near.count = 0
        for k in range(candidates.count):
            node, count = candidates.items[k], 1
            if node.child_count and node.cell.depth < cell.depth:
                node, count = node.children, node.child_count
            for _ in range(count):
                chosen = far if is_apart(&node.cell, low, high, side, self.space) else near
                chosen.items[chosen.count] = node
                chosen.count += 1
                node += 1
        return 0

    cdef int replace(
        self, const Cell* cell, const double* low, const double* high, Sources* inherited,
        Nodes far,
    ) except -1 nogil:
        """Solve for outside sources that have the effect of ``inherited`` and ``far``."""
        cdef const Level* level = &self.space.levels[cell.depth]
        cdef Sum total
        self.space.begin(&total, level.inside, cell.centre, self.result.cols, self.scratch)
        self.add_all(&total, inherited[0], far, low, high)
        inherited.pos, inherited.shift = level.outside, <double*>&cell.centre[0]
        self.scratch.take(&inherited.weights, level.outside.cols, self.result.cols)
        copy(inherited.weights, transposed(total.values))
        solve_lower(transposed(level.upper), inherited.weights)
        solve_upper(transposed(level.lower), inherited.weights)
        return 0

    cdef int sum_at_targets(
        self, const Cell* cell, Sources inherited, Nodes nodes
    ) except -1 nogil:
        cdef Matrix targets = column_range(self.pos, cell.start, cell.count)
        cdef Mark mark = self.scratch.top
        cdef double low[MAX_DIM]
        cdef double high[MAX_DIM]
        cdef Py_ssize_t d, j
        cdef double* row
        cdef Sum total
        for d in range(targets.rows):
            low[d], high[d], row = INFINITY, -INFINITY, at(targets, d, 0)
            for j in range(targets.cols):
                low[d], high[d] = min(low[d], row[j]), max(high[d], row[j])
        self.space.begin(&total, targets, NULL, self.result.cols, self.scratch)
        self.add_all(&total, inherited, nodes, low, high)
        for j in range(targets.cols):
            row = at(self.result, self.places[cell.start + j], 0)
            for d in range(self.result.cols):
                row[d] += at(total.values, d, j)[0]
        self.scratch.release(mark)
        return 0

    cdef int add_all(
        self, Sum* total, Sources inherited, Nodes nodes, const double* low,
        const double* high,
    ) except -1 nogil:
        cdef Py_ssize_t k
        add_sources(total, inherited)
        for k in range(nodes.count):
            self.scratch.checkpoint()
            add_node(total, nodes.items[k], low, high, self.space)
        finish(total)
        return 0


def sum_sources(list trees not None, targets, Arena scratch not None):
    """Return k(targets, sources) @ weights, over some ``SourceTree``s of one space."""
    cdef SourceTree tree, first = trees[0]
    cdef Descent descent = Descent()
    cdef Mark mark = scratch.top
    cdef Nodes roots = Nodes(<const Node**>scratch.allocate(len(trees) * sizeof(Node*)), 0)
    cdef Cell root = first.space.root
    cdef Sources none = first.root.own
    for tree in trees:
        if tree.space is not first.space or tree.weights.cols != first.weights.cols:
            raise ValueError("The trees differ in their space or their columns.")
        roots.items[roots.count] = &tree.root
        roots.count += 1
    pos = np.array(targets, float, order="C")
    if len(pos) != first.space.dim:
        raise ValueError("The targets differ from the sources in dimension.")
    root.count, none.pos.cols = pos.shape[1], 0
    result = np.zeros((root.count, first.weights.cols))
    cdef Py_ssize_t[::1] places = np.arange(root.count + 1)
    descent.space, descent.scratch, descent.places = first.space, scratch, &places[0]
    descent.pos, descent.result = view(pos), view(result)
    with nogil:
        if root.count:
            descent.visit(&root, none, roots)
    scratch.release(mark)
    return result
