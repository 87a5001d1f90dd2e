"""The H-matrix: its tree of blocks, and products and triangular solves with it.

A block is a pair of a row cluster and a column cluster. Starting from the roots, a block
is split into four until it is admissible or its clusters cannot be split. An admissible
block is close to a matrix of low rank, and is stored as u v^T.
"""

cimport cython
from libc.math cimport sqrt
from libc.stdlib cimport free
from libc.string cimport memset

from ..core.arena cimport Mark, checked_malloc
from ..core.dense cimport (
    at, copy, multiply, set_zero, solve_lower, solve_upper, transposed, view,
)
from ..core.tree cimport Cluster, squared_range
from .mixed_precision cimport Packed, multiply_packed, unpack

import numpy as np

# The names of the values of ``Kind`` and ``Shape``, in their order
KINDS = ("split", "far", "near", "triangle")
SHAPES = ("rectangle", "lower", "upper")

cdef enum:
    # The next three define a bottleneck. Its row cluster's number is below this.
    TOP_CLUSTERS = 64  # higher: more parallel, more blocks (million.py blocks)
    # It lies at most this many clusters from the diagonal.
    BESIDE_DIAGONAL = 3  # higher: likewise
    # It has more rows than this.
    LONG_BLOCK = 2048  # higher: less parallel, fewer blocks

# One entry that ``row_products`` computes: a row of each of the two matrices, the entry's
# place in the result, and the inner product of the two rows so far.
cdef struct RowPair:
    Py_ssize_t rows[2]
    Py_ssize_t place
    double product


cdef inline bint is_bottleneck(int row, int col, Py_ssize_t rows) noexcept nogil:
    """Whether a block is to be split even if it is admissible.

    A large block beside the diagonal is one long step, and all other threads would wait
    for it. Splitting such blocks near the top shortens the critical path by a quarter.
    """
    return row < TOP_CLUSTERS and row - col <= BESIDE_DIAGONAL and rows > LONG_BLOCK


@cython.final
cdef class HMatrix:
    """The blocks over a row tree and a column tree. An ``Elimination`` fills them in.

    The matrix consists of ``tiles``, which are pairs of cluster numbers from one level of
    the trees. The default is one tile for the whole matrix; a Dask task holds only some.
    ``shape`` is one of ``SHAPES``, and a lower triangle has the same tree on both sides.
    A block is admissible if the smaller diameter of its clusters is at most ``eta`` times
    their distance, and the kernel has no kink at the distances in it.

    The methods take vectors as columns, with a row for each point in tree order.
    """

    def __cinit__(
        self, ClusterTree rows not None, ClusterTree cols not None,
        CovarianceTable kernel not None, double eta, shape="rectangle", tiles=((1, 1),),
        bint ldlt=False,
    ):
        self.shape = SHAPES.index(shape)
        if (rows.depth, rows.dim) != (cols.depth, cols.dim):
            raise ValueError("The trees differ in depth or dimension.")
        if self.shape == LOWER and rows is not cols:
            raise ValueError("A lower triangle has one tree.")
        tiles = sorted(set(tiles))
        levels = {int(cluster).bit_length() - 1 for tile in tiles for cluster in tile}
        if len(levels) != 1 or not 0 <= min(levels) <= rows.depth:
            raise ValueError("The tiles must lie on one level of the trees.")
        self.rows, self.cols, self.owners = rows, cols, []
        self.ldlt_diagonal = np.ones(cols.size if ldlt else 0)
        counts = np.zeros(2 << rows.depth, dtype=np.intp)
        for row, col in tiles:
            self.count += self.subdivide(kernel, eta, row, col, NULL, counts)
        self.row_start = np.concatenate([[0], np.cumsum(counts)]).astype(np.intp)
        self.blocks = <Block*>checked_malloc(self.count * sizeof(Block))
        memset(self.blocks, 0, self.count * sizeof(Block))
        cursor = np.array(self.row_start)
        for row, col in tiles:
            self.subdivide(kernel, eta, row, col, NULL, cursor)

    def __dealloc__(self):
        free(self.blocks)

    cdef Py_ssize_t subdivide(
        self, CovarianceTable kernel, double eta, int row, int col, Block* parent,
        Py_ssize_t[::1] cursor,
    ) noexcept nogil:
        """Return the number of blocks from (row, col) down, and record them.

        This runs twice. Before ``blocks`` is allocated, ``cursor`` counts the blocks of
        each row cluster. Afterwards it holds the index at which each row's next block
        goes.
        """
        cdef const Cluster* t = &self.rows.clusters[row]
        cdef const Cluster* s = &self.cols.clusters[col]
        cdef bint on_diagonal = self.shape != RECTANGLE and row == col
        cdef Block* block = NULL
        cdef Kind kind = SPLIT
        cdef Py_ssize_t count = 1
        cdef int part
        if t.size == 0 or s.size == 0:
            return 0
        if (self.shape == LOWER and col > row) or (self.shape == UPPER and col < row):
            return 0
        if (
            not on_diagonal
            and not (self.shape == LOWER and is_bottleneck(row, col, t.size))
            and min(t.diameter, s.diameter) <= eta * sqrt(squared_range(t, s)[0])
            and kernel.is_smooth(t, s)
        ):
            kind = FAR
        elif row >= 1 << self.rows.depth:
            kind = TRIANGLE if on_diagonal and self.shape == LOWER else NEAR
        if self.blocks != NULL:
            block = &self.blocks[cursor[row]]
            block.row, block.col, block.kind, block.parent = row, col, kind, parent
            if parent != NULL:
                parent.parts[row & 1][col & 1] = block
        cursor[row] += 1
        for part in range(4 if kind == SPLIT else 0):
            count += self.subdivide(
                kernel, eta, 2 * row + part // 2, 2 * col + part % 2, block, cursor
            )
        return count

    cdef Block* diagonal(self, int cluster) noexcept nogil:
        return &self.blocks[self.row_start[cluster + 1] - 1]

    cdef void scale_by_d(self, int cluster, Matrix x, bint inverse) noexcept nogil:
        cdef Py_ssize_t i, j, start = self.cols.clusters[cluster].start
        cdef double weight
        if not self.has_d():
            return
        for i in range(x.rows):
            weight = self.ldlt_diagonal[start + i]
            if inverse:
                weight = 1 / weight
            for j in range(x.cols):
                at(x, i, j)[0] *= weight

    @property
    def nbytes(self):
        """Memory held by the blocks."""
        return self.count * sizeof(Block) + sum(a.nbytes for a in self.owners)

    def layout(self):
        """Return row cluster, column cluster, kind and rank of every block.

        Kinds index ``KINDS``. The rank is -1 for a block that is stored in full.
        """
        table = np.empty((4, self.count), dtype=np.intp)
        cdef Py_ssize_t[:, ::1] out = table
        cdef Py_ssize_t b
        cdef Block* block
        for b in range(self.count):
            block = &self.blocks[b]
            out[0, b], out[1, b], out[2, b] = block.row, block.col, block.kind
            out[3, b] = -1 if block.dense else block.v.cols
        return table

    def pivots(self):
        """Return the pivots: D of L D L^T, or the squared diagonal of L for L L^T.

        Rows whose diagonal tile is not in this matrix get 1.
        """
        values = np.ones(self.rows.size)
        cdef double[::1] out = values
        cdef Py_ssize_t b, i, start
        for b in range(self.count):
            if self.blocks[b].kind == TRIANGLE:
                start = self.rows.clusters[self.blocks[b].row].start
                for i in range(self.blocks[b].full.rows):
                    out[start + i] = at(self.blocks[b].full, i, i)[0]
        return np.array(self.ldlt_diagonal) if self.has_d() else values**2

    def solve(self, double[:, ::1] x, bint transpose, Arena scratch not None):
        """Overwrite x with L^-1 x, or with L^-T x.

        If the matrix has only some tiles of L, do their part of the substitution.
        """
        if self.shape != LOWER or x.shape[0] != self.rows.size:
            raise ValueError("The right-hand side does not fit the matrix.")
        cdef const Block* tile
        cdef Matrix at_rows, at_cols
        cdef Py_ssize_t b
        with nogil:
            for b in range(self.count):
                tile = &self.blocks[self.count - 1 - b if transpose else b]
                if tile.parent != NULL:
                    continue
                at_rows = rows_of(self.rows, tile.row, view(x))
                at_cols = rows_of(self.cols, tile.col, view(x))
                if tile.row == tile.col:
                    solve_triangular(self, tile, transpose, at_rows, scratch)
                elif transpose:
                    add_product(self, tile, True, -1, at_rows, at_cols, scratch)
                else:
                    add_product(self, tile, False, -1, at_cols, at_rows, scratch)

    def multiply(self, const double[:, ::1] x, Arena scratch not None):
        """Return the product with x."""
        if x.shape[0] != self.cols.size:
            raise ValueError("The vectors do not fit the matrix.")
        product = np.zeros((self.rows.size, x.shape[1]))
        cdef Matrix out = view(product)
        cdef const Block* tile
        cdef Py_ssize_t b
        with nogil:
            for b in range(self.count):
                tile = &self.blocks[b]
                if tile.parent == NULL:
                    add_product(
                        self, tile, False, 1, rows_of(self.cols, tile.col, view(x)),
                        rows_of(self.rows, tile.row, out), scratch,
                    )
        return product

    def row_squares(self, Arena scratch not None):
        """Return the diagonal of B D B^T for this matrix B, without precomputed tiles."""
        values = np.zeros(self.rows.size)
        cdef double[::1] out = values
        cdef Py_ssize_t b
        cdef Block* block
        with nogil:
            for b in range(self.count):
                block = &self.blocks[b]
                if block.kind != SPLIT and not block.precomputed:
                    add_row_squares(
                        self, block, &out[self.rows.clusters[block.row].start], scratch
                    )
        return values

    def row_products(
        self, HMatrix other not None, const Py_ssize_t[:, ::1] rows,
        Arena scratch not None,
    ):
        """Return the entries (rows[0], rows[1]) of B D other^T, for this matrix B."""
        cdef Py_ssize_t p, count = rows.shape[1]
        if other.cols is not self.cols or self.blocks.row != 1 or other.blocks.row != 1:
            raise ValueError("The matrices must be whole, and share their columns.")
        if rows.shape[0] != 2 or not (
            np.all(np.greater_equal(rows, 0))
            and np.all(np.less(rows, [[self.rows.size], [other.rows.size]]))
        ):
            raise ValueError("The rows do not fit the matrices.")
        values = np.empty(count)
        cdef double[::1] out = values
        cdef RowPair* pairs = <RowPair*>checked_malloc((count + 1) * sizeof(RowPair))
        try:
            with nogil:
                for p in range(count):
                    pairs[p].rows[0], pairs[p].rows[1] = rows[0, p], rows[1, p]
                    pairs[p].place, pairs[p].product = p, 0
                add_row_products(
                    self, self.blocks, other, other.blocks, 0, pairs, count, scratch
                )
                for p in range(count):
                    out[pairs[p].place] = pairs[p].product
        finally:
            free(pairs)
        return values


cdef Py_ssize_t split_pairs(
    RowPair* pairs, Py_ssize_t count, int side, const Cluster* first_half
) noexcept nogil:
    """Move the pairs whose row on ``side`` is in ``first_half`` to the front.

    Return their number.
    """
    cdef Py_ssize_t p, front = 0
    for p in range(count):
        if pairs[p].rows[side] < first_half.start + first_half.size:
            pairs[p], pairs[front] = pairs[front], pairs[p]
            front += 1
    return front


cdef int add_row_products(
    HMatrix left, const Block* a, HMatrix right, const Block* b, int side,
    RowPair* pairs, Py_ssize_t count, Arena scratch,
) except -1 nogil:
    """Add to each pair its entry of a D b^T, for two blocks with one column cluster.

    ``side`` tells which row of each pair belongs to a. If both blocks are split, the
    pairs are sorted by the quarter (i, j) that they fall in, and the recursion follows
    (a D b^T)[i, j] = sum over k of a[i, k] D[k] b[j, k]^T.
    """
    cdef Py_ssize_t edges[5]
    cdef int quarter, k
    if a == NULL or b == NULL or count == 0:
        return 0
    if b.kind != SPLIT and (a.kind == SPLIT or (a.dense and not b.dense)):
        return add_leaf_products(right, b, left, a, 1 - side, pairs, count, scratch)
    if a.kind != SPLIT:
        return add_leaf_products(left, a, right, b, side, pairs, count, scratch)
    edges[0], edges[4] = 0, count
    edges[2] = split_pairs(pairs, count, side, &left.rows.clusters[2 * a.row])
    for k in range(0, 4, 2):
        edges[k + 1] = edges[k] + split_pairs(
            pairs + edges[k], edges[k + 2] - edges[k], 1 - side,
            &right.rows.clusters[2 * b.row],
        )
    for quarter in range(4):
        for k in range(2):
            add_row_products(
                left, a.parts[quarter // 2][k], right, b.parts[quarter % 2][k], side,
                pairs + edges[quarter], edges[quarter + 1] - edges[quarter], scratch,
            )
    return 0


cdef int add_leaf_products(
    HMatrix left, const Block* leaf, HMatrix right, const Block* b, int side,
    RowPair* pairs, Py_ssize_t count, Arena scratch,
) except -1 nogil:
    """Add to each pair its entry of leaf D b^T = u (b D v)^T. A dense leaf has u = I."""
    cdef Matrix u, v = leaf.full, scaled, image
    cdef Mark mark = scratch.top
    cdef const Cluster* rows = &right.rows.clusters[b.row]
    cdef Py_ssize_t p, i, j, k, start = left.rows.clusters[leaf.row].start
    cdef double total, scale = 1
    if not leaf.dense:
        if leaf.v.cols == 0:
            return 0
        unpack(&u, leaf.u, scratch)
        unpack(&v, leaf.v, scratch)
        scale = leaf.v.scale
    copy_scaled_by_d(&scaled, left, leaf.col, v, scratch)
    scratch.take_aligned(&image, rows.size, v.cols)
    set_zero(image)
    add_product(right, b, False, scale, scaled, image, scratch)
    for p in range(count):
        i, j = pairs[p].rows[side] - start, pairs[p].rows[1 - side] - rows.start
        if leaf.dense:
            total = at(image, j, i)[0]
        else:
            total = 0
            for k in range(v.cols):
                total += at(u, i, k)[0] * at(image, j, k)[0]
        pairs[p].product += total
    scratch.release(mark)
    return scratch.checkpoint()


cdef int add_row_squares(
    HMatrix matrix, const Block* block, double* out, Arena scratch
) except -1 nogil:
    """Add the diagonal of leaf D leaf^T, which is u (v^T D v) u^T for a low-rank leaf."""
    cdef Matrix u, v = block.full, scaled, gram, weighted
    cdef Mark mark = scratch.top
    cdef Py_ssize_t i, k
    cdef double total
    if not block.dense:
        unpack(&v, block.v, scratch)
    copy_scaled_by_d(&scaled, matrix, block.col, v, scratch)
    if block.dense:
        u, weighted = transposed(v), transposed(scaled)
    else:
        unpack(&u, block.u, scratch)
        scratch.take_aligned(&gram, v.cols, v.cols)
        scratch.take_aligned(&weighted, u.rows, u.cols)
        multiply(gram, block.v.scale * block.v.scale, transposed(v), scaled, False)
        multiply(weighted, 1, u, gram, False)
    for i in range(u.rows):
        total = 0
        for k in range(u.cols):
            total += at(u, i, k)[0] * at(weighted, i, k)[0]
        out[i] += total
    scratch.release(mark)
    return 0


cdef int copy_scaled_by_d(
    Matrix* out, HMatrix matrix, int cluster, Matrix x, Arena scratch
) except -1 nogil:
    out[0] = x
    if matrix.has_d():
        scratch.take_aligned(out, x.rows, x.cols)
        copy(out[0], x)
        matrix.scale_by_d(cluster, out[0], False)
    return 0


cdef int apply_low_rank(
    Matrix u, Matrix v, double alpha, Matrix x, Matrix out, bint add, Arena scratch
) except -1 nogil:
    cdef Mark mark = scratch.top
    cdef Matrix inner
    scratch.take_aligned(&inner, v.cols, x.cols)
    multiply(inner, 1, transposed(v), x, False)
    multiply(out, alpha, u, inner, add)
    scratch.release(mark)
    return 0


cdef int add_product(
    HMatrix matrix, const Block* block, bint transpose, double alpha,
    Matrix x, Matrix out, Arena scratch,
) except -1 nogil:
    cdef Matrix full = block.full, inner, part_x, part_out
    cdef Packed first = block.v, second = block.u
    cdef Mark mark = scratch.top
    cdef const Block* part
    cdef bint stored_transposed
    cdef int k
    if block.kind == SPLIT:
        for k in range(4):
            part = block.parts[k // 2][k % 2]
            if part == NULL:
                continue
            if transpose:
                part_x = child_rows(matrix.rows, part.row, x)
                part_out = child_rows(matrix.cols, part.col, out)
            else:
                part_x = child_rows(matrix.cols, part.col, x)
                part_out = child_rows(matrix.rows, part.row, out)
            add_product(matrix, part, transpose, alpha, part_x, part_out, scratch)
    elif block.dense:
        stored_transposed = block.kind != TRIANGLE
        if stored_transposed != transpose:
            full = transposed(full)
        multiply(out, alpha, full, x, True)
    elif block.u.cols:
        scratch.take_aligned(&inner, block.u.cols, x.cols)
        if transpose:
            first, second = second, first
        multiply_packed(inner, 1, first, True, x, False, second.tail, scratch)
        multiply_packed(out, alpha, second, False, inner, True, NULL, scratch)
        scratch.release(mark)
    return 0


cdef int solve_triangular(
    HMatrix matrix, const Block* block, bint transpose, Matrix x, Arena scratch
) except -1 nogil:
    """Block substitution with [L00 0; L10 L11], or with its transpose.

    Forward, x0 = L00^-1 x0 and then x1 = L11^-1 (x1 - L10 x0). Backward, x1 = L11^-T x1
    and then x0 = L00^-T (x0 - L10^T x1).
    """
    cdef int first = transpose, second = not transpose
    cdef Matrix solved, rest
    if block == NULL or x.cols == 0:
        return 0
    if block.kind == TRIANGLE:
        if transpose:
            solve_upper(transposed(block.full), x)
        else:
            solve_lower(block.full, x)
        return scratch.checkpoint()
    solved = child_rows(matrix.rows, 2 * block.row + first, x)
    rest = child_rows(matrix.rows, 2 * block.row + second, x)
    solve_triangular(matrix, block.parts[first][first], transpose, solved, scratch)
    if block.parts[1][0] != NULL:
        add_product(matrix, block.parts[1][0], transpose, -1, solved, rest, scratch)
    return solve_triangular(matrix, block.parts[second][second], transpose, rest, scratch)
