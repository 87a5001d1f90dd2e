"""The steps of the left-looking H-Cholesky factorisation.

They solve X L^T = B for X, block by block. For row cluster t and column cluster s,

    S       = B[t, s] - (sum over k < s of X[t, k] L[s, k]^T)     ``update``
    X[t, s] = S L[s, s]^-T                                        ``solve``

With the covariance matrix as B, X is the Cholesky factor L itself, and a diagonal leaf
is the dense Cholesky factor of its S. Written as a recursion, the whole method is

    eliminate(block):
        update(block)
        if the block is split:
            eliminate each of its parts, one column of parts after the other
        elif the block is not on the diagonal:
            solve(block)

``schedule.pyx`` makes these calls, from several threads. What can vary is in other
files: ``sources.pyx`` has the three choices of B, and ``truncation_rules.pyx`` says how
far a block may be truncated. For L D L^T, each product has D[k] in its middle, and
``solve`` also divides by D[s].

For H-matrices and their Cholesky factors, see Hackbusch (2015), "Hierarchical Matrices:
Algorithms and Analysis", Springer.
"""

cimport cython
from libc.math cimport sqrt
from libc.stdlib cimport free
from libc.string cimport memset

from ..core cimport dense
from ..core.arena cimport Mark, checked_malloc
from ..core.dense cimport at, cholesky, copy, ldlt, row_range
from .block_matrix cimport (
    FAR, LOWER, SPLIT, TRIANGLE, add_product, child_rows, solve_triangular,
)
from .mixed_precision cimport columns_needing_double, pack

from ..core.factorization import PivotError

# The share of a block's threshold for the estimated error of rounding u to floats
cdef double U_ROUNDING_SHARE = 0.1  # higher: less memory, larger errors (test_contract.py)
# The same for v. It is compared with an upper bound, and so can be larger.
cdef double V_ROUNDING_SHARE = 0.5  # higher: likewise
# A leaf that is not admissible is stored as u v^T only if u and v take at most this share
# of the entries of the dense block.
cdef double WORTH_COMPRESSING = 0.8  # higher: less memory, slower (million.py blocks)


@cython.final
@cython.no_gc_clear
cdef class Elimination:
    """The steps that fill ``matrix`` with B L^-T.

    ``source`` supplies B, and ``factor`` is L. ``largest_std`` is the square root of
    the largest diagonal entry of L L^T.
    """

    cdef int update(self, Block* block, Arena scratch, Arena store) except -1 nogil:
        """Form S = B[t, s] - sum of X[t, k] L[s, k]^T, and truncate it to u v^T.

        S is truncated before the solve, not after: the thresholds bound the error of
        the covariance matrix, and so they apply to S.
        """
        cdef Mark mark = scratch.top
        cdef BlockSum total
        cdef LowRank truncated
        self.updates.collect(block, &total, scratch)
        if block.kind == SPLIT:
            self.updates.pass_down(block, &total, scratch)
        else:
            self.add_source(block, &total, scratch)
            if block.kind == TRIANGLE:
                self.factorize_diagonal(block, total.rest.full)
                store_dense(block, total.rest.full, store)
            elif self.truncate(block, &total, &truncated, scratch):
                self.store_u_and_keep_v(block, truncated, scratch, store)
            else:
                store_dense(block, total.rest.full, store)
        scratch.release(mark)
        return 0

    cdef int solve(
        self, Block* block, const Block* triangle, Arena scratch, Arena store
    ) except -1 nogil:
        """Finish a leaf: X[t, s] = u v^T L[s, s]^-T = u (L[s, s]^-1 v)^T."""
        cdef Mark mark = scratch.top
        cdef Matrix v = self.right_hand_side(block), solved, unfinished
        scratch.take_aligned(&solved, v.rows, v.cols)
        copy(solved, v)
        unfinished = last_rows(self.factor, triangle, solved)
        solve_triangular(self.factor, triangle, False, unfinished, scratch)
        self.factor.scale_by_d(block.col, solved, True)
        self.store_solved(block, solved, scratch, store)
        scratch.release(mark)
        return 0

    cdef int solve_first_half(
        self, Block* block, const Block* triangle, Arena scratch
    ) except -1 nogil:
        """Do the part of ``solve`` that needs only the left half of the triangle.

        With triangle = [L00 0; L10 L11] and v = [v0; v1], this overwrites v0 with
        L00^-1 v0 and subtracts L10 v0 from v1. It can run before L11 is known.
        """
        cdef Matrix v = last_rows(self.factor, triangle, self.right_hand_side(block))
        cdef Matrix v0 = child_rows(self.factor.rows, 2 * triangle.row, v)
        cdef Matrix v1 = child_rows(self.factor.rows, 2 * triangle.row + 1, v)
        solve_triangular(self.factor, triangle.parts[0][0], False, v0, scratch)
        if v.cols:
            add_product(self.factor, triangle.parts[1][0], False, -1, v0, v1, scratch)
        return 0

    cdef int add_source(
        self, const Block* block, BlockSum* total, Arena scratch
    ) except -1 nogil:
        """Add B[t, s]. Unless the leaf is admissible, make the whole sum dense."""
        if block.kind == FAR and self.source.add_low_rank(
            block, self.rule.tolerance(block, False), &total.terms, scratch
        ):
            return 0
        scratch.take_aligned(&total.rest.full, total.rest.cols, total.rest.rows)
        self.source.fill(block, total.rest.full)
        if block.kind != FAR:
            self.updates.make_dense(block, total, scratch)
        return 0

    cdef int truncate(
        self, const Block* block, BlockSum* total, LowRank* out, Arena scratch
    ) except -1 nogil:
        """Truncate a leaf's sum to ``out``. Return false if the leaf is to stay dense."""
        cdef Py_ssize_t rows = total.rest.rows, cols = total.rest.cols, max_rank = rows
        if block.kind != FAR:
            if not self.rule.compresses_near_blocks:
                return False
            max_rank = <Py_ssize_t>(WORTH_COMPRESSING * rows * cols / (rows + cols))
        return self.updates.truncate(block, total, max_rank, out, scratch)

    cdef int factorize_diagonal(self, const Block* block, Matrix a) except -1 nogil:
        """Overwrite a dense diagonal block with its lower triangular factor."""
        cdef Py_ssize_t i, start = self.matrix.rows.clusters[block.row].start
        cdef bint succeeded
        if self.factor.has_d():
            succeeded = ldlt(a, &self.factor.ldlt_diagonal[start]) and (
                self.rule.allows_negative_pivots
                or all_positive(&self.factor.ldlt_diagonal[start], a.rows)
            )
        else:
            succeeded = cholesky(a)
        if not succeeded:
            raise_pivot_error()
        for i in range(a.rows - 1):
            memset(at(a, i, i + 1), 0, (a.cols - i - 1) * sizeof(double))
        return 0

    cdef int store_u_and_keep_v(
        self, Block* block, LowRank value, Arena scratch, Arena store
    ) except -1 nogil:
        """Store u, which is final, and keep v in double precision for ``solve``."""
        cdef Matrix v = value.v
        cdef Matrix* kept = &self.unsolved[self.matrix.index(block)]
        # The columns of u have norm 1, so those of v tell how much each one matters.
        cdef double error = U_ROUNDING_SHARE * self.rule.threshold(block)
        pack(&block.u, value.u, columns_needing_double(v, error, scratch), 1, store)
        cdef double* data = <double*>checked_malloc(v.rows * v.cols * sizeof(double))
        kept[0] = dense.matrix(data, v.rows, v.cols, v.cols)
        copy(kept[0], v)
        return 0

    cdef int store_solved(
        self, Block* block, Matrix solved, Arena scratch, Arena store
    ) except -1 nogil:
        """Store the result of ``solve``, and free the v that was kept for it."""
        if block.dense:
            copy(block.full, solved)
            return 0
        # An error in v reaches the covariance matrix multiplied by L[s, s], whose norm
        # is at most ``gain``. The unit L of L D L^T has no such bound, so there v stays
        # in double precision.
        cdef double gain = self.largest_std * sqrt(solved.rows)
        cdef double error = V_ROUNDING_SHARE * self.rule.threshold(block) / gain
        cdef Py_ssize_t double_cols = solved.cols
        cdef Matrix* kept = &self.unsolved[self.matrix.index(block)]
        if not self.factor.has_d():
            double_cols = columns_needing_double(solved, error, scratch)
        pack(&block.v, solved, double_cols, error, store)
        free(kept.data)
        kept.data = NULL
        return 0

    cdef Matrix right_hand_side(self, const Block* block) noexcept nogil:
        """What L[s, s]^-1 is applied to: v, or the transpose of a dense leaf."""
        return block.full if block.dense else self.unsolved[self.matrix.index(block)]

    def __cinit__(
        self, HMatrix matrix not None, HMatrix factor not None, Source source not None,
        TruncationRule rule not None, double largest_std,
    ):
        if factor.shape != LOWER or matrix.cols is not factor.rows:
            raise ValueError("The matrix does not fit the factor.")
        if source.matrix is not matrix or rule.matrix is not matrix:
            raise ValueError("The source and the rule must be made for this matrix.")
        matrix.ldlt_diagonal = factor.ldlt_diagonal
        self.matrix, self.factor, self.source, self.rule = matrix, factor, source, rule
        self.updates = Accumulator(matrix, factor, source, rule)
        self.largest_std = largest_std
        self.unsolved = <Matrix*>checked_malloc(matrix.count * sizeof(Matrix))
        memset(self.unsolved, 0, matrix.count * sizeof(Matrix))

    def __dealloc__(self):
        cdef Py_ssize_t b
        if self.unsolved != NULL:
            for b in range(self.matrix.count):
                free(self.unsolved[b].data)
        free(self.unsolved)


cdef int store_dense(Block* block, Matrix values, Arena store) except -1 nogil:
    block.dense = True
    store.take(&block.full, values.rows, values.cols)
    copy(block.full, values)
    return 0


cdef inline Matrix last_rows(
    HMatrix factor, const Block* triangle, Matrix x
) noexcept nogil:
    """The rows of x that belong to a lower right part of L[s, s]."""
    cdef Py_ssize_t count = factor.rows.clusters[triangle.row].size
    return row_range(x, x.rows - count, count)


cdef bint all_positive(const double* values, Py_ssize_t count) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(count):
        if values[i] <= 0:
            return False
    return True


cdef int raise_pivot_error() except -1 with gil:
    raise PivotError
