"""Forward substitution through one level, for vectors that involve only a few boxes.

The vectors are the columns of (K - U)[active points, targets]. U is stored only for the
listed boxes, one after another, and is 0 elsewhere. A step is examined if its box has
updates or the targets are within its reach (``reach.pyx``). It is applied only if its e is
correlated with some target, which then gives updates to the boxes near it.
"""

cimport cython
from libc.math cimport sqrt

from ..core.arena cimport Arena, Mark
from ..core.dense cimport (
    Matrix, add_lower_product, copy, multiply, row_range, set_zero, simd, solve_lower,
    transposed, view,
)
from ..core.tree cimport Cluster, ClusterTree, squared_range
from .far_field cimport FarSampler
from ..core.heap cimport Heap, pop, push
from ..core.interpolative cimport Interpolation
from .level cimport Box, Coupling, Level, box_columns, coupling_values, reorder
from ..core.points cimport Covariance, Evaluator, fill_covariances
from .reach cimport decorrelate
from .skeleton cimport Columns, Rows, find_skeleton
from ..core.team cimport Team

import numpy as np

cdef enum:
    # The threshold of a compression grows with the number of targets only up to this
    # number, because its error is concentrated in a few of them.
    SHARING_TARGETS = 64  # higher: quicker, larger errors (test_nested.py)
    SUBSAMPLE_SIZE = 48  # bounds ``Columns.subsample_size``; higher: safer, slower

# In diameters of a box: the distance within which ``compress`` takes all of its points
cdef double CLOSE = 0.35  # higher: safer, slower (test_nested.py)


class MissingStepError(LookupError):
    """The vectors have reached a step that this part of the factor does not include."""


cdef int step_is_missing() except -1 with gil:
    raise MissingStepError


cdef struct Entry:
    int box
    Matrix updates  # NULL as the data means zeros

# The boxes that take part, as a sparse set: box b is entries[slots[b]] if that entry names
# b, so ``slots`` needs no clearing. See Briggs and Torczon (1993), "An efficient
# representation for sparse sets", ACM LOPLAS 2, 59-69.
cdef struct Front:
    Entry* entries
    size_t* slots
    size_t count
    Heap waiting  # the turns of the boxes that are still to be examined
    Py_ssize_t turn  # of the box that is being examined


cdef Entry* enter(Front* front, const Box* boxes, Py_ssize_t box) noexcept nogil:
    """Return a box's entry. A new box is examined later, unless its turn has passed."""
    cdef size_t slot = front.slots[box]
    if not (slot < front.count and front.entries[slot].box == box):
        slot = front.slots[box] = front.count
        front.entries[slot].box, front.entries[slot].updates.data = <int>box, NULL
        front.count += 1
        if boxes[box].turn > front.turn:
            push(&front.waiting, boxes[box].turn)
    return &front.entries[slot]


@cython.final
cdef class SparseForward:
    """One level's part of the substitution, which any number of threads may use at once.

    ``reaches`` has each box's reach, or is None for vectors without a part from K. Errors
    of about ``threshold`` are allowed in each weighted vector. The methods take the
    targets as points, and their bounds as a cluster of ``target_tree``.
    """

    cdef Evaluator evaluator
    cdef const Covariance* covariance
    cdef Level level
    cdef ClusterTree tree, target_tree
    cdef FarSampler sampler
    cdef Team alone
    cdef double[::1] reaches  # by cluster: the longest reach of a box in it
    cdef double threshold

    def __init__(
        self, Evaluator evaluator not None, ClusterTree tree not None,
        Level level not None, ClusterTree target_tree not None, reaches, double threshold,
    ):
        self.evaluator = evaluator
        self.covariance = NULL if reaches is None else &evaluator.covariance
        self.level, self.tree, self.target_tree = level, tree, target_tree
        self.sampler = FarSampler(level, tree, evaluator.kernel)
        self.alone, self.threshold = Team.__new__(Team), threshold
        longest = np.full(2 * level.count, -1.0)
        if reaches is not None:
            longest[level.count:] = reaches
        self.reaches = longest
        cdef Py_ssize_t c
        for c in reversed(range(1, level.count)):
            self.reaches[c] = max(self.reaches[2 * c], self.reaches[2 * c + 1])

    cdef int start(
        self, Front* front, const Py_ssize_t[::1] boxes, Matrix updates, Arena scratch
    ) except -1 nogil:
        """Begin a front with the boxes that have updates."""
        cdef Py_ssize_t count = self.level.count, k, top = 0, size
        front.entries = <Entry*>scratch.allocate(count * sizeof(Entry))
        front.slots = <size_t*>scratch.allocate(count * sizeof(size_t))
        front.waiting.items = <Py_ssize_t*>scratch.allocate(count * sizeof(Py_ssize_t))
        front.count, front.waiting.count, front.turn = 0, 0, -1
        for k in range(boxes.shape[0]):
            size = self.level.boxes[boxes[k]].size
            enter(front, self.level.boxes, boxes[k]).updates = row_range(updates, top, size)
            top += size
        return 0

    cdef void enter_around(
        self, Front* front, const Cluster* targets, bint in_reach, Py_ssize_t cluster
    ) noexcept nogil:
        """Enter the boxes of a cluster that reach the targets, or that are close."""
        cdef const Cluster* bounds = &self.tree.clusters[cluster]
        cdef double limit = self.reaches[cluster] if in_reach else CLOSE * bounds.diameter
        if not bounds.size or sqrt(squared_range(bounds, targets)[0]) > limit:
            return
        if cluster >= self.level.count:
            enter(front, self.level.boxes, cluster - self.level.count)
        else:
            self.enter_around(front, targets, in_reach, 2 * cluster)
            self.enter_around(front, targets, in_reach, 2 * cluster + 1)

    cdef sorted_boxes(self, const Front* front):
        boxes = [front.entries[k].box for k in range(front.count)]
        return np.sort(np.array(boxes, np.intc))

    def compress(
        self, Py_ssize_t cluster, const double[:, ::1] targets, const Py_ssize_t[::1] boxes,
        const double[:, ::1] updates, Arena scratch not None,
    ):
        """Choose a few of the vectors, from which the others can be interpolated.

        Return an order of the vectors with those first, and the coefficients of the rest.
        """
        cdef const Cluster* bounds = &self.target_tree.clusters[cluster]
        cdef Mark mark = scratch.top
        cdef Front front
        cdef Columns columns
        cdef Interpolation found
        cdef Py_ssize_t k, size = targets.shape[1]
        self.start(&front, boxes, view(updates), scratch)
        if self.covariance != NULL:
            self.enter_around(&front, bounds, False, 1)
        cdef const int[::1] whole = self.sorted_boxes(&front)
        columns.covariance, columns.own = self.covariance, view(targets)
        columns.threshold = self.threshold * sqrt(min(size, SHARING_TARGETS))
        columns.subsample_size = min(size, SUBSAMPLE_SIZE)
        columns.seed, columns.strata.count = cluster, 0
        columns.groups = <Rows*>scratch.allocate((front.count + 1) * sizeof(Rows))
        columns.count = front.count
        with nogil:
            for k in range(columns.count):
                columns.groups[k].updates = front.entries[k].updates
                columns.groups[k].points = box_columns(
                    self.level.point_view, &self.level.boxes[front.entries[k].box]
                )
            if self.covariance != NULL:
                self.sampler.stratify(
                    &columns.strata, bounds, &whole[0] if front.count else NULL,
                    front.count, scratch,
                )
            find_skeleton(&found, columns, self.sampler, self.alone, scratch)
        order, coefficients = np.arange(size), np.empty((found.rank, size - found.rank))
        if found.rank < size:
            order[:] = <int[:size]>found.order
            copy(view(coefficients), found.coefficients)
        scratch.release(mark)
        return order, coefficients

    def advance(
        self, Py_ssize_t cluster, const double[:, ::1] targets, const Py_ssize_t[::1] boxes,
        double[:, ::1] updates, double[:, ::1] gram, Arena scratch not None,
    ):
        """Apply the steps, and return the next level's ``boxes`` and ``updates``.

        With y as the whitened rows of all steps, y^T y is added to the lower triangle of
        ``gram``, or only its diagonal if ``gram`` has one row. ``updates`` is overwritten.
        """
        cdef Mark mark = scratch.top
        cdef Matrix points = view(targets), products = view(gram), buffer
        cdef Front front
        cdef Entry* entry
        self.start(&front, boxes, view(updates), scratch)
        with nogil:
            self.enter_around(&front, &self.target_tree.clusters[cluster], True, 1)
            scratch.take_aligned(&buffer, self.level.largest + 1, points.cols)
            while front.waiting.count:
                scratch.checkpoint()
                front.turn = pop(&front.waiting)
                entry = enter(&front, self.level.boxes, self.level.sequence[front.turn])
                if self.level.boxes[entry.box].order != NULL:
                    self.examine(&front, entry, points, products, buffer, scratch)
                elif self.level.boxes[entry.box].rank < self.level.boxes[entry.box].size:
                    step_is_missing()
        result = self.merge_siblings(&front, points.cols)
        scratch.release(mark)
        return result

    cdef int examine(
        self, Front* front, Entry* entry, Matrix targets, Matrix gram, Matrix buffer,
        Arena scratch,
    ) except -1 nogil:
        cdef const Box* box = &self.level.boxes[entry.box]
        cdef Matrix own = box_columns(self.level.reordered_view, box), h
        cdef Matrix values = row_range(buffer, 1, box.size)
        cdef Matrix y = row_range(values, box.rank, box.size - box.rank)
        cdef double* by_target = buffer.data
        cdef Mark mark = scratch.top
        cdef const Coupling* coupling
        cdef bint fresh
        fill_covariances(self.covariance, own, targets, values)
        if entry.updates.data != NULL:
            reorder(entry.updates, box.order, False, scratch)
            scratch.release(mark)
            simd.subtract(&values, &entry.updates)
            entry.updates.rows = box.rank
        if not decorrelate(
            self.covariance, box, own, targets, values, self.threshold, by_target
        ):
            return 0
        solve_lower(box.lower, y)
        if gram.rows == 1:
            simd.column_squares(&y, by_target)
            simd.add_scaled(gram.data, 1, by_target, y.cols)
        else:
            add_lower_product(gram, 1, y)
        for coupling in box.couplings[:box.near_count]:
            entry = enter(front, self.level.boxes, coupling.box)
            fresh = entry.updates.data == NULL
            if fresh:
                scratch.take_aligned(&entry.updates, coupling.width, y.cols)
            mark = scratch.top
            coupling_values(coupling, &h, scratch)
            multiply(entry.updates, 1, transposed(h), y, not fresh)
            scratch.release(mark)
        return 0

    cdef merge_siblings(self, Front* front, Py_ssize_t width):
        """Copy the updates of the skeletons into the boxes of the next level."""
        cdef const Box* boxes = self.level.boxes
        cdef const Entry* entry
        cdef Py_ssize_t parent, box, top = 0, rows = 0
        parents = sorted({
            entry.box // 2 for entry in front.entries[:front.count]
            if entry.updates.data != NULL and entry.updates.rows
        })
        for parent in parents:
            rows += boxes[2 * parent].rank + boxes[2 * parent + 1].rank
        updates = np.empty((rows, width))
        cdef Matrix out = view(updates)
        for parent in parents:
            for box in range(2 * parent, 2 * parent + 2):
                entry = enter(front, boxes, box)
                if entry.updates.data == NULL:
                    set_zero(row_range(out, top, boxes[box].rank))
                else:
                    copy(row_range(out, top, boxes[box].rank), entry.updates)
                top += boxes[box].rank
        return np.array(parents, np.intp), updates
