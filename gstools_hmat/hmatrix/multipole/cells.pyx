"""The tree of cubic cells that sources and targets share, and plain sums over sources."""

cimport cython
from libc.string cimport memcpy

from ..core.dense cimport (
    ROW_PADDING, at, column_range, matrix, multiply, round_up, row_range, set_zero,
    transposed, view,
)
from ..core.points cimport fill_kernel, plain_points

cdef enum:
    SOURCES_AT_ONCE = 32  # rows of a kernel block; higher: leaves the first-level cache
    TARGETS_AT_ONCE = 96  # its columns; higher: likewise (hosts.py map)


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
cdef class Space:
    """A cube with this ``centre`` and ``side``, and a ``Basis`` or None for each depth."""

    def __init__(
        self, Evaluator evaluator not None, const double[::1] centre, double side,
        list bases not None,
    ):
        self.evaluator, self.bases, self.dim = evaluator, bases, centre.shape[0]
        cdef Py_ssize_t d, depth
        cdef Level* level
        for d in range(self.dim):
            self.root.centre[d] = centre[d]
        for depth in range(DEEPEST + 1):
            level, basis = &self.levels[depth], bases[depth] if depth < len(bases) else None
            level.side, level.has_basis = side * 0.5**depth, basis is not None
            if level.has_basis:
                level.inside, level.outside = view(basis.inside), view(basis.outside)
                level.lower, level.upper = view(basis.lower), view(basis.upper)

    cdef Py_ssize_t divide(
        self, const Cell* cell, Matrix pos, Py_ssize_t* places, Cell* children
    ) noexcept nogil:
        cdef double step = self.levels[cell.depth].side / 4
        cdef Py_ssize_t count = 1, axis, k, below
        cdef Cell* child
        children[0] = cell[0]
        children[0].depth += 1
        for axis in range(self.dim):
            for k in range(count):
                child = &children[k]
                below = partition(
                    column_range(pos, child.start, child.count), places + child.start, axis,
                    cell.centre[axis],
                )
                if 0 < below < child.count:
                    children[count] = child[0]
                    children[count].start += below
                    children[count].count -= below
                    children[count].centre[axis] += step
                    child.count, count = below, count + 1
                child.centre[axis] += -step if below else step
        return count

    cdef int begin(
        self, Sum* out, Matrix targets, const double* shift, Py_ssize_t columns,
        Arena scratch,
    ) except -1 nogil:
        out.covariance, out.count = &self.evaluator.covariance, 0
        out.targets, out.shift = targets, shift
        scratch.take(&out.moved, targets.rows, targets.cols)
        scratch.take_aligned(&out.values, columns, targets.cols)
        set_zero(out.values)
        scratch.take(&out.waiting.pos, self.dim, SOURCES_AT_ONCE)
        scratch.take(&out.waiting.weights, SOURCES_AT_ONCE, columns)
        out.block = <double*>scratch.allocate(
            SOURCES_AT_ONCE * TARGETS_AT_ONCE * sizeof(double)
        )
        return 0


cdef void evaluate(Sum* total, Matrix targets, Matrix pos, Matrix weights) noexcept nogil:
    """values += weights^T k(pos, targets), for up to SOURCES_AT_ONCE sources"""
    cdef Py_ssize_t left = 0, width
    cdef Matrix block
    while pos.cols and left < targets.cols:
        width = min(<Py_ssize_t>TARGETS_AT_ONCE, targets.cols - left)
        block = matrix(total.block, pos.cols, width, round_up(width, ROW_PADDING))
        fill_kernel(
            total.covariance, plain_points(pos),
            plain_points(column_range(targets, left, width)), block,
        )
        multiply(
            column_range(total.values, left, width), 1, transposed(weights), block, True
        )
        left += width


cdef void translate(
    Matrix out, Matrix pos, const double* plus, const double* minus
) noexcept nogil:
    """out = pos + (plus - minus), where NULL means 0"""
    cdef Py_ssize_t d, j
    cdef const double* source
    cdef double* target
    cdef double shift
    for d in range(pos.rows if pos.cols else 0):
        shift = (0 if plus == NULL else plus[d]) - (0 if minus == NULL else minus[d])
        source, target = at(pos, d, 0), at(out, d, 0)
        for j in range(pos.cols):
            target[j] = source[j] + shift


cdef void finish(Sum* total) noexcept nogil:
    if total.count:
        evaluate(
            total, total.targets, column_range(total.waiting.pos, 0, total.count),
            row_range(total.waiting.weights, 0, total.count),
        )
    total.count = 0


cdef void add_sources(Sum* total, Sources sources) noexcept nogil:
    cdef Py_ssize_t first = 0, count
    cdef Matrix pos, weights
    if sources.shift != NULL:
        translate(total.moved, total.targets, total.shift, sources.shift)
    while first < sources.pos.cols:
        count = SOURCES_AT_ONCE - (total.count if sources.shift == NULL else 0)
        count = min(count, sources.pos.cols - first)
        pos = column_range(sources.pos, first, count)
        weights, first = row_range(sources.weights, first, count), first + count
        if sources.shift != NULL:
            evaluate(total, total.moved, pos, weights)
            continue
        translate(
            column_range(total.waiting.pos, total.count, count), pos, NULL, total.shift
        )
        memcpy(
            at(total.waiting.weights, total.count, 0), weights.data,
            count * weights.cols * sizeof(double),
        )
        total.count += count
        if total.count == SOURCES_AT_ONCE:
            finish(total)
