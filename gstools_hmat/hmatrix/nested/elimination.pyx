"""Computes the steps of one level. ``level.pyx`` defines a step and its symbols.

With A = K - U the covariance of the active points, a box's step is

    1. choose s, r and T                         (``skeleton.pyx``)
    2. L L^T = Cov(e) = [-T^T I] A[box, box] [-T^T I]^T
    3. H[a] = L^-1 (A[r, a] - T^T A[s, a])       for each near box a
    4. U[a, c] += H[a]^T H[c]                    for each pair of near boxes

The box counts as near to itself, with its skeleton as its points. Step 4 has most of the
arithmetic. H is stored, and multiplied, in single precision where the threshold allows.
"""

cimport cython
from libc.math cimport sqrt

from ..core.arena cimport Arena
from ..core.dense cimport (
    ROW_PADDING, Matrix, add_lower_product, at, cholesky, column_range, copy, multiply,
    round_up, row_range, simd, solve_lower, transposed,
)
from ..core.tree cimport ClusterTree
from .far_field cimport FarSampler
from .level cimport Box, Coupling, Level, box_columns
from .pair_blocks cimport PairBlocks
from ..core.points cimport (
    DIAGONAL, WEIGHT, Covariance, Evaluator, attribute, copy_point, fill_covariances,
)
from .skeleton cimport Columns, Rows, find_skeleton
from .step cimport Step, add_update, allocate_step, is_single, store_coupling
from ..core.team cimport Team
from .weights cimport inherit_weights, lower_weights, weighted_squares

import numpy as np

from ..core.factorization import PivotError


cdef int pivot_failed() except -1 with gil:
    raise PivotError


cdef void subtract_updates(Matrix out, Matrix updates, const int* order) noexcept nogil:
    """out -= updates[order, :]"""
    cdef Py_ssize_t i, j
    cdef double* row
    cdef const double* source
    for i in range(out.rows):
        row, source = at(out, i, 0), at(updates, order[i], 0)
        if updates.step == 1:
            simd.add_scaled(row, -1, source, out.cols)
        else:
            for j in range(out.cols):
                row[j] -= source[j * updates.step]


cdef int compute_coupling(void* context, Py_ssize_t k, Arena scratch) except -1 nogil:
    return (<Elimination>(<Step*>context).elimination).couple(<Step*>context, k, scratch)


cdef int shrink_link(void* context, Py_ssize_t k, Arena scratch) except -1 nogil:
    return (<Elimination>(<Step*>context).elimination).shrink(<Step*>context, k)


cdef int update_pair(void* context, Py_ssize_t pair, Arena scratch) except -1 nogil:
    # Pairs (i, j) with j <= i are numbered row by row.
    cdef Py_ssize_t i = <Py_ssize_t>((sqrt(8.0 * pair + 1) - 1) / 2)
    return (<Elimination>(<Step*>context).elimination).update(
        <Step*>context, i, pair - i * (i + 1) // 2
    )


@cython.final
cdef class Elimination(Team):
    """Fills in a level's steps, in all threads that call ``work``.

    Each skeleton gets a weighted error of about ``threshold``, and single precision may
    add ``allowed_rounding``. ``work`` raises ``PivotError`` if rounding errors are larger
    than the threshold, or if some Cov(e) is not positive definite. ``eliminated`` counts
    the points that are done, and ``flops`` has the arithmetic of steps 3 and 4, in double
    and in single precision. A box whose turn in ``adjacency`` is negative is left alone.
    """

    cdef Evaluator evaluator
    cdef ClusterTree tree
    cdef Level level
    cdef PairBlocks updates
    cdef FarSampler sampler
    cdef const int[::1] near_edges, near_boxes
    cdef double threshold, allowed_rounding
    cdef readonly Py_ssize_t eliminated
    cdef readonly double[2] flops

    def __init__(
        self, Evaluator evaluator not None, ClusterTree tree not None,
        Level level not None, adjacency, PairBlocks updates not None, double threshold,
        double allowed_rounding,
    ):
        super().__init__(adjacency.linked, adjacency.turns)
        self.evaluator, self.tree = evaluator, tree
        self.level, self.updates, self.threshold = level, updates, threshold
        self.allowed_rounding = allowed_rounding
        self.sampler = FarSampler(level, tree, evaluator.kernel)
        self.near_edges = adjacency.near.indptr.astype(np.intc, copy=False)
        self.near_boxes = adjacency.near.indices.astype(np.intc, copy=False)

    cdef int run(self, Py_ssize_t number, Arena scratch) except -1 nogil:
        cdef Step* step = <Step*>scratch.allocate(sizeof(Step))
        cdef Box* box = &self.level.boxes[number]
        step.elimination, step.number, step.box = <void*>self, number, box
        if not box.size:
            return 0
        self.choose_skeleton(step, scratch)
        if step.found.rank == box.size:
            return 0
        self.reorder(step)
        self.list_couplings(step, scratch)
        self.factor_own_block(step, scratch)
        self.share(compute_coupling, step, box.near_count, scratch)
        self.share(shrink_link, step, self.edges[number + 1] - self.edges[number], scratch)
        self.count(step, allocate_step(step, self.level, self.allowed_rounding))
        self.share(store_coupling, step, box.near_count, scratch)
        self.share(update_pair, step, box.near_count * (box.near_count + 1) // 2, scratch)
        if box.rank:
            add_lower_product(step.skeleton, -1, step.own[0])
            lower_weights(step.points, step.skeleton, scratch)
        return 0

    cdef int choose_skeleton(self, Step* step, Arena scratch) except -1 nogil:
        """Compress the far field. Its boxes that are linked, the ring, count in full."""
        cdef Py_ssize_t box = step.number, near = self.near_edges[box], other
        cdef const int* linked = &self.others[self.edges[box]]
        cdef Py_ssize_t links = self.edges[box + 1] - self.edges[box]
        cdef Columns far
        far.covariance, far.own = &self.evaluator.covariance, self.level.active(box)
        far.threshold, far.seed = self.threshold, self.level.count + box
        far.subsample_size = far.own.cols
        far.groups, far.count = <Rows*>scratch.allocate((links + 1) * sizeof(Rows)), 0
        for other in linked[:links]:
            if near < self.near_edges[box + 1] and self.near_boxes[near] == other:
                near += 1
            else:
                far.groups[far.count].points = self.level.active(other)
                far.groups[far.count].updates = self.updates.get(other, box)
                far.count += 1
        self.sampler.stratify(
            &far.strata, &self.tree.clusters[self.level.count + box], linked, links, scratch
        )
        if find_skeleton(&step.found, far, self.sampler, self, scratch):
            pivot_failed()
        return 0

    cdef void reorder(self, Step* step) noexcept nogil:
        """Put the skeleton first."""
        cdef Matrix before = box_columns(self.level.point_view, step.box)
        cdef Py_ssize_t i
        step.box.rank = step.found.rank
        step.points = box_columns(self.level.reordered_view, step.box)
        for i in range(before.cols):
            copy_point(step.points, i, before, step.found.order[i])
        inherit_weights(step.points, step.found.coefficients)

    cdef int list_couplings(self, Step* step, Arena scratch) except -1 nogil:
        """List the near boxes that have active points, with room for their H."""
        cdef Py_ssize_t first = self.near_edges[step.number], count = 0, k, other
        cdef Py_ssize_t most = self.near_edges[step.number + 1] - first
        cdef Py_ssize_t rest = step.box.size - step.box.rank
        step.couplings = <Coupling*>scratch.allocate(most * sizeof(Coupling))
        for k in range(most):
            other = self.near_boxes[first + k]
            if self.level.boxes[other].rank:
                step.couplings[count].box = other
                step.couplings[count].width = self.level.boxes[other].rank
                scratch.take_aligned(
                    &step.couplings[count].full, rest, step.couplings[count].width
                )
                count += 1
        step.box.near_count = count
        scratch.take(&step.squares, count, rest)
        return 0

    cdef int factor_own_block(self, Step* step, Arena scratch) except -1 nogil:
        """Compute L, and leave Cov(e, x[s]) in the place of the box's own H."""
        cdef Py_ssize_t size = step.box.size, rank = step.box.rank, i, j
        cdef const int* order = step.found.order
        cdef Matrix t = step.found.coefficients, block, rows
        cdef Coupling* coupling
        cdef double* row
        cdef const double* source
        scratch.take_aligned(&block, size, size)
        fill_covariances(&self.evaluator.covariance, step.points, step.points, block)
        self.updates.mirror(step.number)
        cdef Matrix updates = self.updates.get(step.number, step.number)
        for i in range(size):
            row = at(block, i, 0)
            row[i] += attribute(step.points, DIAGONAL)[i]
            if updates.data != NULL:
                source = at(updates, order[i], 0)
                for j in range(size):
                    row[j] -= source[order[j]]
        rows = row_range(block, rank, size - rank)
        multiply(rows, -1, transposed(t), row_range(block, 0, rank), True)
        step.lower = column_range(rows, rank, size - rank)
        multiply(step.lower, -1, column_range(rows, 0, rank), t, True)
        if not cholesky(step.lower):
            pivot_failed()
        for coupling in step.couplings[:step.box.near_count]:
            if coupling.box == step.number:
                copy(coupling.full, column_range(rows, 0, rank))
                step.own = &coupling.full
        step.skeleton = column_range(row_range(block, 0, rank), 0, rank)
        return 0

    cdef int couple(self, Step* step, Py_ssize_t k, Arena scratch) except -1 nogil:
        """Compute H for near box k."""
        cdef Py_ssize_t other = step.couplings[k].box, rank = step.box.rank
        cdef Matrix h = step.couplings[k].full, points = self.level.active(other)
        cdef const Covariance* covariance = &self.evaluator.covariance
        cdef Matrix skeleton, updates
        if other != step.number:
            scratch.take(&skeleton, rank, round_up(h.cols, ROW_PADDING))
            skeleton.cols = h.cols
            fill_covariances(
                covariance, column_range(step.points, 0, rank), points, skeleton
            )
            fill_covariances(covariance, column_range(step.points, rank, h.rows), points, h)
            updates = self.updates.get(step.number, other)
            if updates.data != NULL:
                subtract_updates(skeleton, updates, step.found.order)
                subtract_updates(h, updates, step.found.order + rank)
            multiply(h, -1, transposed(step.found.coefficients), skeleton, True)
        solve_lower(step.lower, h)
        weighted_squares(h, attribute(points, WEIGHT), at(step.squares, k, 0))
        return 0

    cdef int shrink(self, Step* step, Py_ssize_t k) except -1 nogil:
        """Drop the redundant points from the updates with linked box k."""
        return self.updates.shrink(
            step.number, self.others[self.edges[step.number] + k], step.found.order,
            step.box.rank,
        )

    cdef void count(self, const Step* step, size_t size) noexcept nogil:
        """Add a step to the totals, which all threads share."""
        cdef Py_ssize_t rest = step.box.size - step.box.rank, i, j
        cdef double flops[2]
        cdef double entries
        flops[0] = flops[1] = 0
        for i in range(step.box.near_count):
            entries = rest * step.couplings[i].width
            flops[0] += entries * (2 * step.box.rank + rest)
            for j in range(i + 1):
                flops[is_single(&step.couplings[i], &step.couplings[j])] += (
                    (1 + (i != j)) * entries * step.couplings[j].width
                )
        self.lock()
        self.level.nbytes += size
        self.eliminated += rest
        self.flops[0] += flops[0]
        self.flops[1] += flops[1]
        self.unlock()

    cdef int update(self, Step* step, Py_ssize_t i, Py_ssize_t j) except -1 nogil:
        """U[a, c] += H[a]^T H[c] for the near boxes i >= j."""
        return add_update(
            self.updates, &step.box.couplings[i], &step.box.couplings[j],
            step.couplings[i].full, step.couplings[j].full,
        )
