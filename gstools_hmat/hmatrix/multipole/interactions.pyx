"""Sums between pairs of cells, found by going down two trees together.

A cell takes part by its equivalent sources if the other lies a side or more away, and
else by its children or its points. Where targets and sources are the same points, each
block of the kernel serves both directions. The blocks between equivalent sources depend
only on the cells' offset, so those pairs wait, and are then taken by offset.
"""

cimport cython
from libc.math cimport lround, sqrt
from libc.stdlib cimport qsort

from ..core.arena cimport Arena, Mark
from ..core.dense cimport Matrix, at, column_range, row_range, view
from ..core.points cimport Covariance, fill_kernel, plain_points
from .cells cimport MOST_AXES, Cell
from .equivalents cimport Equivalents, Part, Space, exchange, exchange_by, unused

cdef enum:
    MOST_WAITING = 1 << 14  # pairs; higher: blocks are shared more, more memory
    # Across a kink or the cutoff, a cell with more points than this is divided.
    FEW_POINTS = 128  # higher: larger blocks, more entries (cliffs.py)
    # Within a cell, the entries on both sides of the diagonal are evaluated in such bands.
    DIAGONAL_BAND = 32  # higher: larger blocks, more entries (peers.py)
    ROWS_AT_ONCE = 16  # of a shared block; higher: leaves the first-level cache

# Cells are a whole number of sides apart, but for rounding errors.
cdef double ALMOST = 0.999
# In sides: how far a kink must pass from the sphere around a cell. Its basis holds nearer.
cdef double KINK_CLEARANCE = 0.25  # higher: safer, more plain sums (test_multipole.py)

# What to do with a pair of cells. A sum uses the equivalent sources of those in its flags.
cdef enum Action:
    PLAIN = 0
    BY_TARGET = 1
    BY_SOURCE = 2
    BY_BOTH = 3
    DIVIDE_TARGET
    DIVIDE_SOURCE
    NOTHING

cdef struct Box:
    double low[MOST_AXES]
    double high[MOST_AXES]

# A pair of cells of one size. The key is the depth and the offset in sides, and then the
# numbers of the two cells, so that sorting leaves no ties.
cdef struct Waiting:
    long key[MOST_AXES + 3]


cdef int compare(const void* one, const void* other) noexcept nogil:
    cdef const long* a = &(<const Waiting*>one).key[0]
    cdef const long* b = &(<const Waiting*>other).key[0]
    cdef int k
    for k in range(MOST_AXES + 3):
        if a[k] != b[k]:
            return -1 if a[k] < b[k] else 1
    return 0


cdef inline bint share_a_block(const Waiting* a, const Waiting* b) noexcept nogil:
    cdef int k
    for k in range(MOST_AXES + 1):
        if a.key[k] != b.key[k]:
            return False
    return True


cdef inline Box box_of(const Cell* cell, bint whole) noexcept nogil:
    """The whole cube, in which equivalent sources lie, or the box around the points."""
    cdef Box box
    cdef Py_ssize_t d
    for d in range(MOST_AXES):
        box.low[d] = cell.centre[d] - cell.side / 2 if whole else cell.low[d]
        box.high[d] = cell.centre[d] + cell.side / 2 if whole else cell.high[d]
    return box


cdef (double, double) distances(Box a, Box b, Py_ssize_t dim) noexcept nogil:
    """The least and the greatest distance between two boxes."""
    cdef double least = 0, greatest = 0, gap, span
    cdef Py_ssize_t d
    for d in range(dim):
        gap = max(0, a.low[d] - b.high[d], b.low[d] - a.high[d])
        span = max(a.high[d] - b.low[d], b.high[d] - a.low[d])
        least, greatest = least + gap * gap, greatest + span * span
    return sqrt(least), sqrt(greatest)


cdef inline bint has_kink(Space space, double least, double greatest) noexcept nogil:
    cdef Py_ssize_t k
    for k in range(space.kinks.shape[0]):
        if least <= space.kinks[k] <= greatest:
            return True
    return False


cdef bint is_served(Space space, const Cell* cell, Box box, Py_ssize_t dim) noexcept nogil:
    """Whether the cell's basis holds in the box. ``bases.py`` says where it does."""
    cdef double clearance = (0.5 + ALMOST) * cell.side, radius, least, greatest
    cdef bint is_apart = False
    cdef Py_ssize_t d
    cdef Box centre
    for d in range(MOST_AXES):
        centre.low[d] = centre.high[d] = cell.centre[d]
    for d in range(dim):
        is_apart |= box.low[d] - cell.centre[d] >= clearance
        is_apart |= cell.centre[d] - box.high[d] >= clearance
    if not (is_apart and space.kinks.shape[0]):
        return is_apart
    least, greatest = distances(centre, box, dim)
    radius = (sqrt(dim) / 2 + KINK_CLEARANCE) * cell.side
    return not has_kink(space, least - radius, greatest + radius)


@cython.final
cdef class Interactions:
    """Those between two trees in one space. They are symmetric if the two are the same."""

    cdef Equivalents targets, sources
    cdef Space space
    cdef bint is_symmetric
    cdef Py_ssize_t dim

    def __cinit__(self, Equivalents targets not None, Equivalents sources not None):
        if targets.space is not sources.space:
            raise ValueError("The trees are in different spaces.")
        self.targets, self.sources, self.space = targets, sources, sources.space
        self.is_symmetric, self.dim = targets is sources, sources.tree.pos.rows

    cdef Action choose(self, Py_ssize_t t, Py_ssize_t s) noexcept nogil:
        cdef const Cell* target = &self.targets.tree.cells[t]
        cdef const Cell* source = &self.sources.tree.cells[s]
        cdef Box around_target = box_of(target, False)
        cdef Box around_source = box_of(source, False)
        cdef bint by_target = self.targets.rows[t] >= 0
        cdef bint by_source = self.sources.rows[s] >= 0
        cdef bint finer_target = self.targets.has_finer[t]
        cdef bint finer_source = self.sources.has_finer[s]
        cdef double least, greatest
        least, greatest = distances(around_target, around_source, self.dim)
        if least > self.space.cutoff:
            return NOTHING
        if (
            by_target and by_source
            and is_served(self.space, target, box_of(source, True), self.dim)
            and is_served(self.space, source, box_of(target, True), self.dim)
        ):
            return BY_BOTH
        if by_source and not finer_target and self.saves(source, around_target):
            return BY_SOURCE
        if by_target and not finer_source and self.saves(target, around_source):
            return BY_TARGET
        if not (finer_target or finer_source) and not (
            greatest > self.space.cutoff and max(target.count, source.count) > FEW_POINTS
        ):
            return PLAIN
        if target.child_count and (target.depth <= source.depth or not source.child_count):
            return DIVIDE_TARGET
        return DIVIDE_SOURCE if source.child_count else PLAIN

    cdef inline bint saves(self, const Cell* cell, Box box) noexcept nogil:
        """Whether a cell's equivalent sources hold in a box, and are fewer points."""
        return cell.count > self.space.levels[cell.depth].inside.cols and is_served(
            self.space, cell, box, self.dim
        )

    def tasks(self, Py_ssize_t most):
        """Return pairs of cells that cover all. Each cell has a task's sums to itself.

        A cell is one of the ``CellTree.parts`` of at most so many points, or takes part by
        its equivalent sources alone.
        """
        cdef const Cell* target
        cdef const Cell* source
        cdef Py_ssize_t t, s
        cdef Action action
        found, waiting = [], [(0, 0)]
        while waiting:
            t, s = waiting.pop()
            target, source = &self.targets.tree.cells[t], &self.sources.tree.cells[s]
            action = self.choose(t, s)
            if action == NOTHING:
                continue
            large_target = (
                target.count > most and target.child_count
                and action not in (BY_TARGET, BY_BOTH)
            )
            large_source = (
                source.count > most and source.child_count
                and action not in (BY_SOURCE, BY_BOTH)
            )
            rows = range(target.first_child, target.first_child + target.child_count)
            cols = range(source.first_child, source.first_child + source.child_count)
            if large_target and self.is_symmetric and t == s:
                waiting += [(i, j) for i in rows for j in cols if i <= j]
            elif large_target and (target.depth <= source.depth or not large_source):
                waiting += [(i, s) for i in rows]
            elif large_source:
                waiting += [(t, j) for j in cols]
            else:
                found.append((t, s))
        return found

    def add(self, pairs, const double[:, ::1] weights, double[:, ::1] sums, Arena scratch):
        """Add what these pairs of a target's and a source's cell contribute to the sums."""
        shape = weights.shape[0], sums.shape[0], weights.shape[1]
        if shape != (self.sources.length, self.targets.length, sums.shape[1]):
            raise ValueError("The weights or the sums are of other trees.")
        self.run(pairs, view(weights), view(sums), scratch)

    def work(self):
        """Return how many entries the whole product evaluates, and multiplies."""
        cdef Descent descent = self.run([(0, 0)], unused(), unused(), Arena())
        return descent.evaluated, descent.multiplied

    cdef Descent run(self, pairs, Matrix weights, Matrix sums, Arena scratch):
        cdef Descent descent = Descent()
        cdef Mark mark = scratch.top
        cdef Py_ssize_t t, s
        descent.owner, descent.scratch = self, scratch
        descent.weights, descent.sums = weights, sums
        descent.waiting = <Waiting*>scratch.allocate(MOST_WAITING * sizeof(Waiting))
        for t, s in pairs:
            if not (0 <= t < self.targets.tree.count and 0 <= s < self.sources.tree.count):
                raise ValueError("The trees have no such cells.")
            with nogil:
                descent.visit(t, s)
        with nogil:
            descent.finish()
        scratch.release(mark)
        return descent


@cython.final
cdef class Descent:
    """One thread's way down the trees. Without ``sums``, it only counts the entries."""

    cdef Interactions owner
    cdef Arena scratch
    cdef Matrix weights, sums
    cdef Waiting* waiting
    cdef Py_ssize_t count  # of the pairs that wait
    cdef double evaluated, multiplied

    cdef int visit(self, Py_ssize_t t, Py_ssize_t s) except -1 nogil:
        cdef const Cell* target = &self.owner.targets.tree.cells[t]
        cdef const Cell* source = &self.owner.sources.tree.cells[s]
        cdef Action action = self.owner.choose(t, s)
        cdef bint is_diagonal = self.owner.is_symmetric and t == s
        cdef Py_ssize_t i, j
        if action == DIVIDE_TARGET:
            for i in range(target.first_child, target.first_child + target.child_count):
                if not is_diagonal:
                    self.visit(i, s)
                for j in range(target.first_child, i + 1 if is_diagonal else 0):
                    self.visit(i, j)
        elif action == DIVIDE_SOURCE:
            for j in range(source.first_child, source.first_child + source.child_count):
                self.visit(t, j)
        elif action == BY_BOTH and target.depth == source.depth:
            self.postpone(t, s)
        elif is_diagonal and action == PLAIN:
            self.add_diagonal(self.target(t, False))
        elif action != NOTHING:
            self.add(self.target(t, action & BY_TARGET), self.source(s, action & BY_SOURCE))
        return 0

    cdef inline Part target(self, Py_ssize_t t, bint equivalent) noexcept nogil:
        cdef Matrix weights = self.weights if self.owner.is_symmetric else unused()
        return self.owner.targets.part(t, equivalent, weights, self.sums)

    cdef inline Part source(self, Py_ssize_t s, bint equivalent) noexcept nogil:
        cdef Matrix sums = self.sums if self.owner.is_symmetric else unused()
        return self.owner.sources.part(s, equivalent, self.weights, sums)

    cdef int add(self, Part a, Part b) except -1 nogil:
        cdef double entries = <double>a.pos.cols * b.pos.cols
        self.evaluated += entries
        self.multiplied += (1 + self.owner.is_symmetric) * entries
        if self.sums.data != NULL:
            exchange(&self.owner.space.evaluator.covariance, a, b, self.scratch)
        return 0

    cdef int add_diagonal(self, Part all) except -1 nogil:
        cdef Py_ssize_t top = 0
        cdef Part band, one_way
        while top < all.pos.cols:
            band = some_of(all, top, min(<Py_ssize_t>DIAGONAL_BAND, all.pos.cols - top))
            one_way, one_way.sums = band, unused()
            self.add(band, one_way)
            self.add(band, some_of(all, 0, top))
            top += DIAGONAL_BAND
        return 0

    cdef int postpone(self, Py_ssize_t t, Py_ssize_t s) except -1 nogil:
        cdef const Cell* target = &self.owner.targets.tree.cells[t]
        cdef const Cell* source = &self.owner.sources.tree.cells[s]
        cdef long* key = self.waiting[self.count].key
        cdef long sign = 0 if self.owner.is_symmetric else 1
        cdef Py_ssize_t d
        # Symmetric pairs are turned, so that opposite offsets share their block.
        for d in range(MOST_AXES):
            key[1 + d] = lround((source.centre[d] - target.centre[d]) / target.side)
            if key[1 + d] and not sign:
                sign = 1 if key[1 + d] > 0 else -1
            key[1 + d] *= sign
        key[0] = target.depth
        key[MOST_AXES + 1], key[MOST_AXES + 2] = (t, s) if sign > 0 else (s, t)
        self.count += 1
        return self.finish() if self.count == MOST_WAITING else 0

    cdef int finish(self) except -1 nogil:
        """Add the pairs that wait."""
        cdef Mark mark = self.scratch.top
        cdef Py_ssize_t k
        cdef Matrix block
        cdef Part a, b
        cdef bint is_new
        cdef const Covariance* covariance = &self.owner.space.evaluator.covariance
        qsort(self.waiting, self.count, sizeof(Waiting), compare)
        for k in range(self.count):
            a = self.target(self.waiting[k].key[MOST_AXES + 1], True)
            b = self.source(self.waiting[k].key[MOST_AXES + 2], True)
            is_new = not k or not share_a_block(&self.waiting[k - 1], &self.waiting[k])
            self.evaluated += is_new * a.pos.cols * b.pos.cols
            self.multiplied += (1 + self.owner.is_symmetric) * a.pos.cols * b.pos.cols
            if self.sums.data == NULL or not a.pos.cols:
                continue
            self.scratch.checkpoint()
            if is_new:
                self.scratch.release(mark)
                fill_between(covariance, a, b, &block, self.scratch)
            exchange_by(block, &a, &b)
        self.scratch.release(mark)
        self.count = 0
        return 0


cdef inline Part some_of(Part part, Py_ssize_t start, Py_ssize_t count) noexcept nogil:
    part.pos = column_range(part.pos, start, count)
    if part.sums.data != NULL:
        part.weights = row_range(part.weights, start, count)
        part.sums = row_range(part.sums, start, count)
    return part


cdef int fill_between(
    const Covariance* covariance, Part a, Part b, Matrix* out, Arena scratch
) except -1 nogil:
    """Allocate k(a, b), for two sets of equivalent sources."""
    cdef Py_ssize_t top = 0, rows, d, j
    cdef Matrix moved
    scratch.take(&moved, b.pos.rows, b.pos.cols)
    for d in range(moved.rows):
        for j in range(moved.cols):
            at(moved, d, j)[0] = at(b.pos, d, j)[0] + (b.shift[d] - a.shift[d])
    scratch.take_aligned(out, a.pos.cols, b.pos.cols)
    while top < out.rows:
        rows = min(<Py_ssize_t>ROWS_AT_ONCE, out.rows - top)
        fill_kernel(
            covariance, plain_points(column_range(a.pos, top, rows)), plain_points(moved),
            row_range(out[0], top, rows),
        )
        top += rows
    return 0
