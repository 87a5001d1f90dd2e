"""One level of the factor: its boxes, and the step that each box contributes.

A step divides the points of a box into a skeleton s and the redundant points r, such that

    e = x[r] - T^T x[s]

is uncorrelated with all boxes that are not near. With Cov(e) = L L^T, y = L^-1 e is white
noise, and H[a] = Cov(y, x[a]) for each near box a. The step conditions on y:

    x[a] -= H[a]^T y

That makes y independent of everything else, so the redundant points are eliminated. The
skeletons of two sibling boxes together are a box of the next level.

Vectors have one row for each point of the level. A step reorders the rows of its box to
put the skeleton first, and replaces x[r] by y.
"""

cimport cython
from libc.math cimport log
from libc.stdlib cimport free
from libc.string cimport memcpy, memset

from ..core.arena cimport Mark, checked_malloc
from ..core.dense cimport (
    at, copy, multiply, row_range, simd, solve_lower, solve_upper, transposed, view,
)

import numpy as np


cdef int coupling_values(
    const Coupling* coupling, Matrix* out, Arena scratch
) except -1 nogil:
    if coupling.single.data == NULL:
        out[0] = coupling.full
    else:
        scratch.take_aligned(out, coupling.single.rows, coupling.single.cols)
        simd.to_doubles(out, &coupling.single)
    return 0


cdef int reorder(Matrix x, const int* order, bint undo, Arena scratch) except -1 nogil:
    cdef Matrix old
    cdef Py_ssize_t i, source, target
    scratch.take(&old, x.rows, x.cols)
    copy(old, x)
    for i in range(x.rows):
        source, target = order[i], i
        if undo:
            source, target = target, source
        memcpy(at(x, target, 0), at(old, source, 0), x.cols * sizeof(double))
    return 0


cdef int multiply_lower(Matrix lower, Matrix x) noexcept nogil:
    """x = lower x"""
    cdef Py_ssize_t i, j
    cdef Matrix row
    for i in reversed(range(x.rows)):
        row = row_range(x, i, 1)
        for j in range(x.cols):
            row.data[j] *= at(lower, i, i)[0]
        multiply(
            row, 1, column_range(row_range(lower, i, 1), 0, i), row_range(x, 0, i), True
        )
    return 0


cdef int couple(
    const Box* boxes, const Box* box, Matrix x, double sign, bint transpose, Arena scratch
) except -1 nogil:
    """x[a] += sign H[a]^T y for all near boxes a, or y += sign H[a] x[a] to transpose."""
    cdef Matrix y = row_range(x, box.start + box.rank, box.size - box.rank)
    cdef Matrix h, near, out, source
    cdef Mark mark = scratch.top
    cdef const Coupling* coupling
    for coupling in box.couplings[:box.near_count]:
        near = row_range(x, boxes[coupling.box].start, coupling.width)
        out = y if transpose else near
        source = near if transpose else y
        if x.cols == 1 and coupling.single.data != NULL:
            simd.apply_floats(out.data, sign, &coupling.single, not transpose, source.data)
            continue
        coupling_values(coupling, &h, scratch)
        multiply(out, sign, h if transpose else transposed(h), source, True)
        scratch.release(mark)
    return 0


cdef enum Operation:
    # With K = F F^T, this level's share of F^-1 x, of F^-T x and of F x
    FORWARD
    BACKWARD
    CORRELATE


cdef int apply_step(
    const Box* boxes, const Box* box, Operation operation, Matrix x, Arena scratch
) except -1 nogil:
    cdef Matrix own = row_range(x, box.start, box.size)
    cdef Matrix skeleton = row_range(own, 0, box.rank)
    cdef Matrix redundant = row_range(own, box.rank, box.size - box.rank)
    if operation == FORWARD:
        reorder(own, box.order, False, scratch)
        multiply(redundant, -1, transposed(box.interpolation), skeleton, True)
        solve_lower(box.lower, redundant)
        couple(boxes, box, x, -1, False, scratch)
        return 0
    if operation == BACKWARD:
        couple(boxes, box, x, -1, True, scratch)
        solve_upper(transposed(box.lower), redundant)
        multiply(skeleton, -1, box.interpolation, redundant, True)
    else:
        couple(boxes, box, x, 1, False, scratch)
        multiply_lower(box.lower, redundant)
        multiply(redundant, 1, transposed(box.interpolation), skeleton, True)
    reorder(own, box.order, True, scratch)
    return 0


cdef int apply_steps(
    Level level, Operation operation, double[:, ::1] vectors, Arena scratch
) except -1:
    if vectors.shape[0] != level.size:
        raise ValueError("The vectors need one row for each point of the level.")
    cdef Matrix x = view(vectors)
    cdef Mark mark = scratch.top
    cdef Py_ssize_t k
    cdef const Box* box
    with nogil:
        for k in range(level.count if x.cols else 0):
            box = &level.boxes[
                level.sequence[k if operation == FORWARD else level.count - 1 - k]
            ]
            if box.order != NULL:
                scratch.checkpoint()
                apply_step(level.boxes, box, operation, x, scratch)
                scratch.release(mark)
    return 0


@cython.final
cdef class Level:
    """Boxes of these ``sizes``, which hold the columns of ``points`` one after another.

    ``points`` has the rows that ``points.pxd`` lists, and never changes. ``reordered``
    has the same points after the steps: in each box the skeleton comes first, with its
    new weights. ``turns`` increase in the order of the boxes' steps.
    """

    def __init__(self, points, const Py_ssize_t[::1] sizes, const Py_ssize_t[::1] turns):
        if not sizes.shape[0] == turns.shape[0] or np.sum(sizes) != points.shape[1]:
            raise ValueError("The boxes do not match the points.")
        self.largest = np.max(sizes)
        self.count, self.size = sizes.shape[0], points.shape[1]
        self.sequence, self.owners = np.argsort(turns, kind="stable"), []
        self.points, self.reordered = points, points.copy()
        self.point_view, self.reordered_view = view(points), view(self.reordered)
        self.boxes = <Box*>checked_malloc(self.count * sizeof(Box))
        memset(self.boxes, 0, self.count * sizeof(Box))
        cdef Py_ssize_t b, start = 0
        for b in range(self.count):
            self.boxes[b].start, self.boxes[b].turn = start, turns[b]
            self.boxes[b].size = self.boxes[b].rank = sizes[b]
            start += sizes[b]

    def __dealloc__(self):
        cdef Py_ssize_t b
        for b in range(self.count if self.boxes != NULL else 0):
            free(self.boxes[b].memory)
        free(self.boxes)

    cdef Matrix active(self, Py_ssize_t box) noexcept nogil:
        cdef const Box* own = &self.boxes[box]
        return column_range(self.reordered_view, own.start, own.rank)

    def sizes(self):
        """Return each box's number of points, and how many of them are its skeleton."""
        table = np.empty((2, self.count), dtype=np.intp)
        cdef Py_ssize_t[:, ::1] out = table
        cdef Py_ssize_t b
        for b in range(self.count):
            out[0, b], out[1, b] = self.boxes[b].size, self.boxes[b].rank
        return table[0], table[1]

    def set_ranks(self, const Py_ssize_t[::1] ranks):
        """Give the boxes the ranks that steps elsewhere have left them with."""
        cdef Py_ssize_t b
        for b in range(self.count):
            self.boxes[b].rank = ranks[b]

    def in_skeleton(self):
        """Return which rows, after the steps, go on to the next level."""
        mask = np.zeros(self.size, dtype=np.uint8)
        cdef unsigned char[::1] out = mask
        cdef const Box* box
        for box in self.boxes[:self.count]:
            out[box.start:box.start + box.rank] = 1
        return mask.view(bool)

    def logdet(self):
        """Return the share of log det K that comes from the steps whose L is here."""
        cdef double total = 0
        cdef const Box* box
        cdef Py_ssize_t i
        for box in self.boxes[:self.count]:
            for i in range(box.lower.rows):
                total += 2 * log(at(box.lower, i, i)[0])
        return total

    def forward(self, double[:, ::1] x, Arena scratch not None):
        """Apply the steps to x, in place."""
        apply_steps(self, FORWARD, x, scratch)

    def backward(self, double[:, ::1] x, Arena scratch not None):
        """Apply the transpose of ``forward``."""
        apply_steps(self, BACKWARD, x, scratch)

    def correlate(self, double[:, ::1] x, Arena scratch not None):
        """Apply the inverse of ``forward``."""
        apply_steps(self, CORRELATE, x, scratch)
