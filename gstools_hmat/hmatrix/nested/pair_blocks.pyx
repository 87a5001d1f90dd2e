"""A symmetric matrix over the active points of a level, stored for linked boxes only.

During the factorisation it holds the updates U, the sum of H^T H over all steps so far.
The covariance of the active points, given all that is eliminated, is K - U.

Blocks can also be borrowed from flat arrays, which is how they pass between tasks. A
borrowed block is not padded, and is copied before it is changed.
"""

cimport cython
from libc.stdlib cimport free
from libc.string cimport memcpy, memset

from ..core.arena cimport checked_malloc
from ..core.dense cimport (
    ROW_PADDING, at, column_range, copy, matrix, round_up, row_range, set_zero, transposed,
)
from .level cimport allocation_size

import numpy as np

cdef enum:
    # ``nbytes`` looks at about this many blocks.
    SAMPLED_BLOCKS = 4096  # higher: a truer estimate, slower

cdef enum State:
    OWN
    BORROWED
    DROPPED  # since the last dump, which may still have it


cdef int new_block(Matrix* out, Py_ssize_t rows, Py_ssize_t cols) except -1 nogil:
    """Allocate a padded matrix. Blocks change size, so they are not in an arena."""
    cdef Py_ssize_t stride = round_up(cols, ROW_PADDING), i, j
    cdef double* data = <double*>checked_malloc(
        allocation_size(rows * stride * sizeof(double))
    )
    out[0] = matrix(data, rows, cols, stride)
    for i in range(rows):  # arithmetic on leftover bits in the padding can be slow
        for j in range(cols, stride):
            data[i * stride + j] = 0
    return 0


@cython.final
cdef class PairBlocks:
    """Blocks of zeros for the pairs of a symmetric sparse pattern with sorted indices.

    Of a block on the diagonal, only the lower triangle is kept up to date.
    """

    def __init__(self, linked):
        self.edges = linked.indptr.astype(np.intc, copy=False)
        self.others = linked.indices.astype(np.intc, copy=False)
        self.owners = []
        cdef size_t count = self.others.shape[0], size = count * sizeof(Matrix)
        self.states = <char*>memset(checked_malloc(count), OWN, count)
        self.blocks = <Matrix*>memset(checked_malloc(size), 0, size)

    def __dealloc__(self):
        cdef Py_ssize_t k
        for k in range(self.others.shape[0] if self.blocks != NULL else 0):
            self.drop(&self.blocks[k])
        free(self.blocks)
        free(self.states)

    @property
    def nbytes(self):
        """The blocks' memory, estimated from a subsample. Other threads may change it."""
        cdef Py_ssize_t k, entries = 0, step = self.others.shape[0] // SAMPLED_BLOCKS | 1
        for k in range(0, self.others.shape[0], step):
            if self.blocks[k].data != NULL:
                entries += self.blocks[k].rows * self.blocks[k].stride
        return step * entries * sizeof(double)

    def absorb(self, PairBlocks other not None):
        """Move over the blocks of some pairs. A block that both have must be equal."""
        cdef Py_ssize_t a, k
        cdef Matrix* block
        self.owners += other.owners
        for a in range(other.edges.shape[0] - 1):
            for k in range(other.edges[a], other.edges[a + 1]):
                block = self.find(a, other.others[k])
                if block == NULL:
                    raise ValueError("The other blocks include pairs that are not linked.")
                if block.data == NULL:
                    block[0], other.blocks[k].data = other.blocks[k], NULL
                    self.states[block - self.blocks] = other.states[k]

    def dump(self, const unsigned char[::1] chosen, bint borrowed_too=False):
        """Move the changed blocks among the ``chosen`` boxes to an array, and borrow them.

        Return a row (a, c, height, width) for each, and the values. A block that was
        dropped has a height of 0.
        """
        if chosen.shape[0] != self.edges.shape[0] - 1:
            raise ValueError("Each box must be chosen or not.")
        table = np.empty((self.others.shape[0], 4), np.intc)
        cdef int[:, ::1] rows = table
        cdef Py_ssize_t a, k, count = 0, size = 0
        cdef Matrix* block
        for a in range(chosen.shape[0]):
            for k in range(self.edges[a], self.edges[a + chosen[a]]):
                block = &self.blocks[k]
                if chosen[self.others[k]] and (
                    self.states[k] == DROPPED if block.data == NULL
                    else borrowed_too or self.states[k] != BORROWED
                ):
                    rows[count, 0], rows[count, 1] = <int>a, self.others[k]
                    rows[count, 2] = 0 if block.data == NULL else <int>block.rows
                    rows[count, 3] = <int>block.cols
                    count, size = count + 1, size + rows[count, 2] * block.cols
        table, values = table[:count].copy(), np.empty(size + 1)
        cdef double[::1] out = values
        cdef double* place = &out[0]
        with nogil:
            for k in range(count):
                if rows[k, 2]:
                    block = self.find(rows[k, 0], rows[k, 1])
                    copy(matrix(place, block.rows, block.cols, block.cols), block[0])
                    place += block.rows * block.cols
        self.borrow(table, values)
        return table, values

    def borrow(self, table, values):
        """Replace blocks by those of a ``dump``. Pairs that are not linked are skipped."""
        values = np.require(values, float, "CA")
        self.owners.append(values)
        cdef const int[:, ::1] rows = np.require(table, np.intc, "CA")
        cdef const double[::1] given = values
        cdef double* place = <double*>&given[0]
        cdef Py_ssize_t k, height, width
        cdef Matrix* block
        with nogil:
            for k in range(rows.shape[0]):
                block = self.find(rows[k, 0], rows[k, 1])
                height, width = rows[k, 2], rows[k, 3]
                if block != NULL:
                    self.drop(block)
                    block[0] = matrix(place if height else NULL, height, width, width)
                    self.states[block - self.blocks] = BORROWED
                place += height * width

    def inherit(
        self, PairBlocks finer not None, const Py_ssize_t[::1] ranks,
        const Py_ssize_t[::1] boxes, Arena scratch not None,
    ):
        """Move the blocks of the level below into the rows of some boxes.

        ``ranks`` are those of the boxes below.
        """
        if ranks.shape[0] != 2 * (self.edges.shape[0] - 1):
            raise ValueError("Each box needs the ranks of its two halves.")
        cdef Py_ssize_t k
        with nogil:
            for k in range(boxes.shape[0]):
                scratch.checkpoint()
                self.take_over(finer, &ranks[0], boxes[k])

    cdef int take_over(
        self, PairBlocks finer, const Py_ssize_t* ranks, Py_ssize_t a
    ) except -1 nogil:
        cdef Py_ssize_t k, c, row, col, top, left, present
        cdef Matrix part, place
        cdef Matrix* whole
        for k in range(self.edges[a], self.edges[a + 1]):
            c, present = self.others[k], 0
            for row in range(2 * a, 2 * a + 2):
                for col in range(2 * c, 2 * c + 2):
                    present += c <= a and finer.get(row, col).data != NULL
            if not present:
                continue
            whole = self.obtain(
                a, c, ranks[2 * a] + ranks[2 * a + 1], ranks[2 * c] + ranks[2 * c + 1],
                False,
            )
            for row in range(2 * a, 2 * a + 2):
                for col in range(2 * c, 2 * c + 2):
                    top, left = row % 2 * ranks[2 * a], col % 2 * ranks[2 * c]
                    place = column_range(
                        row_range(whole[0], top, ranks[row]), left, ranks[col]
                    )
                    part = finer.get(row, col)
                    if part.data == NULL or col > row:
                        set_zero(place)
                    else:
                        copy(place, part)
                        finer.drop(finer.find(row, col))
        return 0

    cdef Matrix* find(self, Py_ssize_t a, Py_ssize_t c) noexcept nogil:
        cdef Py_ssize_t low = self.edges[a], count = self.edges[a + 1] - low
        while count > 1:
            if self.others[low + count // 2] <= c:
                low += count // 2
            count -= count // 2
        return &self.blocks[low] if count and self.others[low] == c else NULL

    cdef Matrix get(self, Py_ssize_t a, Py_ssize_t c) noexcept nogil:
        cdef Matrix* block = self.find(max(a, c), min(a, c))
        if block == NULL:
            return matrix(NULL, 0, 0, 0)
        return block[0] if a >= c else transposed(block[0])

    cdef Matrix* obtain(
        self, Py_ssize_t a, Py_ssize_t c, Py_ssize_t rows, Py_ssize_t cols, bint clear
    ) except NULL nogil:
        cdef Matrix* block = self.find(a, c)
        cdef Matrix old = block[0]
        if old.data == NULL or self.states[block - self.blocks] == BORROWED:
            new_block(block, rows, cols)
            self.states[block - self.blocks] = OWN
            if old.data != NULL:
                copy(block[0], old)
            elif clear:
                set_zero(block[0])
        return block

    cdef void drop(self, Matrix* block) noexcept nogil:
        if self.states[block - self.blocks] != BORROWED:
            free(block.data)
        block.data, self.states[block - self.blocks] = NULL, DROPPED

    cdef int mirror(self, Py_ssize_t a) except -1 nogil:
        cdef Matrix block = self.get(a, a)
        cdef Py_ssize_t i, j
        if block.data == NULL:
            return 0
        block = self.obtain(a, a, block.rows, block.cols, False)[0]
        for i in range(block.rows):
            for j in range(i):
                at(block, j, i)[0] = at(block, i, j)[0]
        return 0

    cdef int shrink(
        self, Py_ssize_t a, Py_ssize_t c, const int* chosen, Py_ssize_t count
    ) except -1 nogil:
        cdef Matrix* block = self.find(max(a, c), min(a, c))
        cdef Matrix kept
        cdef Py_ssize_t i, j
        cdef const double* source
        cdef double* target
        if block.data == NULL:
            return 0
        if not count:
            self.drop(block)
            return 0
        new_block(&kept, count if a >= c else block.rows, count if a <= c else block.cols)
        for i in range(kept.rows):
            source = at(block[0], chosen[i] if a >= c else i, 0)
            target = at(kept, i, 0)
            if a > c:
                memcpy(target, source, kept.cols * sizeof(double))
            else:
                for j in range(count):
                    target[j] = source[chosen[j]]
        self.drop(block)
        block[0], self.states[block - self.blocks] = kept, OWN
        return 0
