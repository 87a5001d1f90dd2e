"""Passes weights up a tree of cells to equivalent sources, and sums down from those.

A product works on two matrices, the weights and the sums. Each has a row for every point
of its tree, in the tree's order, and then rows for the equivalent sources of every cell
that is crowded enough to have any. The pass down is the transpose of the pass up, so a
symmetric matrix stays symmetric.
"""

cimport cython

from ..core.arena cimport Mark
from ..core.dense cimport (
    ROW_PADDING, at, column_range, matrix, multiply, round_up, row_range, solve_lower,
    solve_upper, transposed, view,
)
from ..core.points cimport fill_kernel, plain_points
from .cells cimport Cell

import numpy as np

cdef enum:
    # The sides of a block of the kernel that is evaluated at once
    TILE_ROWS = 32  # higher: leaves the first-level cache (peers.py)
    TILE_COLUMNS = 96  # higher: likewise


cdef inline Matrix some_rows(Matrix a, Py_ssize_t start, Py_ssize_t count) noexcept nogil:
    return a if a.data == NULL else row_range(a, start, count)


cdef Part moved(
    Part part, Py_ssize_t start, Py_ssize_t count, const double* origin, double* room
) noexcept nogil:
    """Some of the points, measured from an ``origin``, for which NULL means 0."""
    cdef Matrix pos = column_range(part.pos, start, count)
    cdef Py_ssize_t d, j
    cdef const double* source
    cdef double shift
    part.weights = some_rows(part.weights, start, count)
    part.pos, part.sums = pos, some_rows(part.sums, start, count)
    if part.shift == origin:
        return part
    for d in range(pos.rows):
        shift = 0 if part.shift == NULL else part.shift[d]
        shift, source = shift - (0 if origin == NULL else origin[d]), at(pos, d, 0)
        for j in range(count):
            room[d * count + j] = source[j] + shift
    part.pos = matrix(room, pos.rows, count, count)
    return part


cdef void exchange_by(Matrix block, const Part* a, const Part* b) noexcept nogil:
    if a.sums.data != NULL and b.weights.data != NULL:
        multiply(a.sums, 1, block, b.weights, True)
    if b.sums.data != NULL and a.weights.data != NULL:
        multiply(b.sums, 1, transposed(block), a.weights, True)


cdef inline Py_ssize_t tile_side(Py_ssize_t count, Py_ssize_t most) noexcept nogil:
    """The length of equal pieces, in whole vectors."""
    cdef Py_ssize_t pieces = (count + most - 1) // most
    return round_up((count + pieces - 1) // pieces, ROW_PADDING)


cdef int exchange(
    const Covariance* covariance, Part a, Part b, Arena scratch
) except -1 nogil:
    if not (a.pos.cols and b.pos.cols):
        return 0
    if a.pos.cols > b.pos.cols:  # the vector loops run along b
        a, b = b, a
    cdef const double* origin = b.shift if a.shift == NULL else a.shift
    cdef Py_ssize_t height = tile_side(a.pos.cols, TILE_ROWS), top, left = 0
    cdef Py_ssize_t width = tile_side(b.pos.cols, TILE_COLUMNS)
    cdef double row_room[MOST_AXES * TILE_ROWS]
    cdef double column_room[MOST_AXES * TILE_COLUMNS]
    cdef Mark mark = scratch.top
    cdef Matrix block = matrix(
        <double*>scratch.allocate(TILE_ROWS * TILE_COLUMNS * sizeof(double)), 0, 0, 0
    )
    cdef Part rows, cols
    while left < b.pos.cols:
        scratch.checkpoint()
        cols, top = moved(b, left, min(width, b.pos.cols - left), origin, column_room), 0
        block.cols, block.stride = cols.pos.cols, round_up(cols.pos.cols, ROW_PADDING)
        while top < a.pos.cols:
            rows = moved(a, top, min(height, a.pos.cols - top), origin, row_room)
            block.rows, top = rows.pos.cols, top + height
            fill_kernel(covariance, plain_points(rows.pos), plain_points(cols.pos), block)
            exchange_by(block, &rows, &cols)
        left += width
    scratch.release(mark)
    return 0


@cython.final
cdef class Space:
    """A kernel with a ``Basis`` or None for each depth below a cube of this ``side``.

    It is not smooth at the distances ``kinks``, and counts as 0 beyond the ``cutoff``.
    """

    def __cinit__(
        self, Evaluator evaluator not None, double side, list bases not None, kinks,
        double cutoff,
    ):
        self.evaluator, self.bases = evaluator, bases
        self.kinks, self.cutoff = np.array(kinks, float), cutoff
        cdef Level* level
        for depth, basis in enumerate(bases[:DEEPEST + 1]):
            if basis is not None:
                level = &self.levels[<Py_ssize_t>depth]
                level.has_basis = True
                level.inside, level.outside = view(basis.inside), view(basis.outside)
                level.lower, level.upper = view(basis.lower), view(basis.upper)
        self.exact, self.exact.cubics, self.blocks = evaluator.covariance, NULL, []
        for depth, (basis, finer) in enumerate(zip(bases[:DEEPEST], bases[1:])):
            axes = np.arange(len(basis.inside) if basis and finer else 0)[:, None]
            for corner in range(len(axes) and 1 << len(axes)):
                shift = ((corner >> axes & 1) - 0.5) * side * 0.5 ** (depth + 1)
                block = evaluator.kernel.block(basis.outside, finer.inside + shift)
                self.levels[<Py_ssize_t>depth].to_children[<int>corner] = view(block)
                self.blocks.append(block)


@cython.final
cdef class Equivalents:
    """Gives equivalent sources to the cells with over ``crowding`` times as many points.

    ``length`` is the number of rows of the weights or the sums.
    """

    def __cinit__(self, Space space not None, CellTree tree not None, double crowding):
        self.space, self.tree, self.length = space, tree, tree.pos.cols
        self.rows = np.full(tree.count, -1, np.intp)
        self.has_finer = np.zeros(tree.count, np.uint8)
        cdef const Level* level
        cdef const Cell* cell
        cdef Py_ssize_t c, k
        for c in range(tree.count):
            level = &space.levels[tree.cells[c].depth]
            if level.has_basis and level.inside.rows != tree.pos.rows:
                raise ValueError("The points differ from the bases in dimension.")
            if level.has_basis and tree.cells[c].count > crowding * level.inside.cols:
                self.rows[c] = self.length
                self.length += level.inside.cols
        for c in reversed(range(tree.count)):
            cell = &tree.cells[c]
            for k in range(cell.first_child, cell.first_child + cell.child_count):
                self.has_finer[c] |= self.has_finer[k] or self.rows[k] >= 0

    cdef Part part(
        self, Py_ssize_t number, bint equivalent, Matrix weights, Matrix sums
    ) noexcept nogil:
        cdef const Cell* cell = &self.tree.cells[number]
        cdef Py_ssize_t row = self.rows[number] if equivalent else cell.start
        cdef Part part
        part.pos, part.shift = column_range(self.tree.pos, cell.start, cell.count), NULL
        if equivalent:
            part.pos = self.space.levels[cell.depth].inside
            part.shift = <double*>cell.centre
        part.weights = some_rows(weights, row, part.pos.cols)
        part.sums = some_rows(sums, row, part.pos.cols)
        return part

    def transfer(
        self, double[:, ::1] values, Py_ssize_t cell, Py_ssize_t skipped, bint upward,
        Arena scratch not None,
    ):
        """Pass weights up to a cell, or sums down from it.

        The ``CellTree.parts`` of up to ``skipped`` points are left to calls of their own.
        """
        if values.shape[0] != self.length or not 0 <= cell < self.tree.count:
            raise ValueError("The values or the cell are of another tree.")
        with nogil:
            self.visit(cell, view(values), skipped, upward, scratch)

    cdef int visit(
        self, Py_ssize_t number, Matrix values, Py_ssize_t skipped, bint upward,
        Arena scratch,
    ) except -1 nogil:
        """Equivalent sources have the effect of the cell at the outside points."""
        cdef const Cell* cell = &self.tree.cells[number]
        cdef const Level* level = &self.space.levels[cell.depth]
        cdef bint is_reduced = self.rows[number] >= 0
        cdef Py_ssize_t k
        cdef Part outside
        if skipped and (cell.count <= skipped or not cell.child_count):
            return 0
        if is_reduced and not upward:
            outside = self.part(number, True, values, unused())
            outside.pos = level.outside
            solve_lower(transposed(level.upper), outside.weights)
            solve_upper(transposed(level.lower), outside.weights)
            self.exchange_within(outside, number, number, unused(), values, scratch)
        for k in range(cell.child_count if self.has_finer[number] else 0):
            self.visit(cell.first_child + k, values, skipped, upward, scratch)
        if is_reduced and upward:
            outside = self.part(number, True, unused(), values)
            outside.pos = level.outside
            self.exchange_within(outside, number, number, values, unused(), scratch)
            solve_lower(level.lower, outside.sums)
            solve_upper(level.upper, outside.sums)
        return 0

    cdef int exchange_within(
        self, Part outside, Py_ssize_t top, Py_ssize_t number, Matrix weights, Matrix sums,
        Arena scratch,
    ) except -1 nogil:
        """Exchange with a cell's points, by way of the largest cells that stand for any.

        ``outside`` belongs to the cell ``top``, which is that cell or lies around it. The
        bases of large cells are ill-conditioned, and would magnify the errors of cubics.
        """
        cdef const Cell* cell = &self.tree.cells[number]
        cdef const Level* level = &self.space.levels[cell.depth]
        cdef const Covariance* covariance = &self.space.exact
        cdef Py_ssize_t k, d, corner
        cdef Part child
        if not self.has_finer[number]:
            if number == top:
                covariance = &self.space.evaluator.covariance
            child = self.part(number, False, weights, sums)
            return exchange(covariance, outside, child, scratch)
        for k in range(cell.first_child, cell.first_child + cell.child_count):
            if self.rows[k] < 0:
                self.exchange_within(outside, top, k, weights, sums, scratch)
                continue
            child, corner = self.part(k, True, weights, sums), 0
            for d in range(child.pos.rows):
                corner |= (child.shift[d] > cell.centre[d]) << d
            if number == top:
                exchange_by(level.to_children[corner], &outside, &child)
            else:
                exchange(covariance, outside, child, scratch)
        return 0

    def few_sources(self, double side):
        """Return the places and the rows of sources that stand for all the points.

        They are those of the cells up to this ``side``, and so are valid from twice that
        beyond the bounding box, along some axis, if the kernel has no kink.
        """
        places, rows, waiting = [], [], [0]
        cdef const Cell* cell
        cdef Py_ssize_t number
        while waiting:
            number = waiting.pop()
            cell = &self.tree.cells[number]
            if self.rows[number] >= 0 and cell.side <= side:
                inside = self.space.bases[cell.depth].inside
                places.append(inside + [[cell.centre[d]] for d in range(len(inside))])
                rows.append(self.rows[number] + np.arange(inside.shape[1]))
            elif self.has_finer[number]:
                waiting += range(cell.first_child, cell.first_child + cell.child_count)
            else:
                rows.append(cell.start + np.arange(cell.count))
                places.append(self.tree.coordinates[:, cell.start:cell.start + cell.count])
        return np.hstack(places), np.concatenate(rows)
