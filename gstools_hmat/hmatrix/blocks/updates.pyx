"""Accumulated updates: the sum of the products -X[t, k] L[s, k]^T for each block (t, s).

Classical H-matrix arithmetic adds each product to its block at once, and truncates after
every addition. Here a product is taken at the highest level of the block tree at which
the block or one of the two factors is a leaf. A split block sums its products and passes
the sum down to its parts, so a leaf receives all its updates together and is truncated
once. See Börm (2017), "Hierarchical matrix arithmetic with accumulated updates",
arXiv:1703.09085.
"""

cimport cython
from libc.stdint cimport uint32_t
from libc.stdlib cimport free
from libc.string cimport memset

from ..core cimport dense
from ..core.arena cimport Mark, checked_malloc
from ..core.dense cimport Matrix, column_range, multiply, row_range, set_zero, transposed
from .block_matrix cimport (
    SPLIT, TRIANGLE, Tolerance, add_product, child_rows, copy_scaled_by_d,
)
from .low_rank_sums cimport append, compress_by_sketch, join
from .mixed_precision cimport columns_that_matter, multiply_packed, unpack
from .truncation cimport Sum, compress

# The last columns of a low-rank product are dropped if their norm is below this share of
# the block's threshold.
cdef double DROPPING_SHARE = 0.1  # higher: quicker, larger errors (test_contract.py)

cdef enum:
    # Rows of a diagonal block that one matrix product updates
    TRIANGLE_BAND = 24  # higher: fewer calls, more wasted entries (million.py blocks)


cdef bint next_product(ProductWalk* walk, Product* out) noexcept nogil:
    # ``right`` needs no end: its row ends with the diagonal block, in column s.
    while walk.left != walk.left_end and walk.left.col < walk.block.col:
        if walk.left.col < walk.right.col:
            walk.left += 1
        elif walk.left.col > walk.right.col:
            walk.right += 1
        else:
            out.left, out.right = walk.left, walk.right
            walk.left, walk.right = walk.left + 1, walk.right + 1
            # If all three blocks are split, the product is taken one level down.
            if not walk.block.kind == out.left.kind == out.right.kind == SPLIT:
                return True
    return False


@cython.final
@cython.no_gc_clear
cdef class Accumulator:
    """Gathers the updates of the blocks of ``matrix``, for one ``Elimination``."""

    def __cinit__(
        self, HMatrix matrix not None, HMatrix factor not None, Source source not None,
        TruncationRule rule not None,
    ):
        self.matrix, self.factor, self.source, self.rule = matrix, factor, source, rule
        self.passed_down = <LowRank*>checked_malloc(matrix.count * sizeof(LowRank))
        memset(self.passed_down, 0, matrix.count * sizeof(LowRank))

    def __dealloc__(self):
        cdef Py_ssize_t b
        if self.passed_down != NULL:
            for b in range(self.matrix.count):
                free(self.passed_down[b].u.data)
        free(self.passed_down)

    cdef ProductWalk products_of(self, const Block* block) noexcept nogil:
        cdef ProductWalk walk
        walk.block = block
        walk.left = self.matrix.blocks + self.matrix.row_start[block.row]
        walk.left_end = self.matrix.blocks + self.matrix.row_start[block.row + 1]
        walk.right = self.factor.blocks + self.factor.row_start[block.col]
        return walk

    cdef int collect(
        self, const Block* block, BlockSum* total, Arena scratch
    ) except -1 nogil:
        """Set ``total`` to what the parent passed down, minus the block's own products.

        A product with a low-rank factor becomes a low-rank term. The others are only
        listed, and are evaluated by ``truncate`` or ``make_dense``.
        """
        cdef Terms* terms = &total.terms
        cdef Sum* rest = &total.rest
        cdef LowRank inherited
        cdef ProductWalk walk = self.products_of(block)
        cdef Product product
        cdef Py_ssize_t count = 0
        cdef double negligible = DROPPING_SHARE * self.rule.threshold(block)
        memset(total, 0, sizeof(BlockSum))
        terms.rows = rest.rows = self.matrix.rows.clusters[block.row].size
        terms.cols = rest.cols = self.matrix.cols.clusters[block.col].size
        while next_product(&walk, &product):
            count += 1
        rest.products = <Product*>scratch.allocate(count * sizeof(Product))
        # The two further terms are the inherited sum and the source's block.
        terms.items = <LowRank*>scratch.allocate((count + 2) * sizeof(LowRank))
        if block.parent == NULL:
            self.source.add_offset(block, terms)
        else:
            inherited = self.passed_down[self.matrix.index(block.parent)]
            append(
                terms,
                child_rows(self.matrix.rows, block.row, inherited.u),
                child_rows(self.matrix.cols, block.col, inherited.v),
            )
        walk = self.products_of(block)
        while next_product(&walk, &product):
            if is_low_rank(product.left) or is_low_rank(product.right):
                self.add_low_rank_product(terms, product, negligible * negligible, scratch)
            else:
                rest.products[rest.product_count] = product
                rest.product_count += 1
        return 0

    cdef int add_low_rank_product(
        self, Terms* terms, Product product, double allowance, Arena scratch
    ) except -1 nogil:
        """Append -left D right^T, where at least one of the two blocks has low rank.

        Let u v^T be the one of lower rank. The product, or its transpose, is then
        u image^T with image = -other D v. The columns of v fall in size, so the last
        columns of the image are dropped while their squares sum to ``allowance`` at most.
        """
        cdef bint from_left = left_has_lower_rank(product)
        cdef const Block* thin = product.left if from_left else product.right
        cdef const Block* other = product.right if from_left else product.left
        cdef double alpha = -thin.v.scale
        cdef Matrix u, v, image, inner
        if thin.u.cols == 0:
            return 0
        scratch.take_aligned(&image, terms.cols if from_left else terms.rows, thin.u.cols)
        cdef Mark mark = scratch.top
        unpack(&v, thin.v, scratch)
        self.factor.scale_by_d(thin.col, v, False)
        if is_low_rank(other):
            # Drop columns of the small inner product, before it is expanded by other.u.
            scratch.take_aligned(&inner, other.v.cols, v.cols)
            multiply_packed(inner, alpha, other.v, True, v, False, other.u.tail, scratch)
            image.cols = inner.cols = columns_that_matter(inner, allowance, scratch)
            multiply_packed(image, 1, other.u, False, inner, False, thin.u.tail, scratch)
        else:
            set_zero(image)
            if from_left:
                add_product(self.factor, other, False, alpha, v, image, scratch)
            else:
                add_product(self.matrix, other, False, alpha, v, image, scratch)
            image.cols = columns_that_matter(image, allowance, scratch)
        scratch.release(mark)
        if image.cols:
            unpack(&u, thin.u, scratch)
            u.cols = image.cols
            append(terms, u if from_left else image, image if from_left else u)
        return scratch.checkpoint()

    cdef int pass_down(
        self, const Block* block, BlockSum* total, Arena scratch
    ) except -1 nogil:
        """Keep a split block's sum until its parts have collected it."""
        cdef LowRank* out = &self.passed_down[self.matrix.index(block)]
        cdef Terms* terms = &total.terms
        cdef LowRank shorter
        # Parts on the last level use the sum once, which costs less than truncating it.
        cdef bint parts_on_last_level = 2 * block.row >= 1 << self.matrix.rows.depth
        if terms.count > 1 and not parts_on_last_level:
            self.truncate(block, total, terms.rows, &shorter, scratch)
            terms.count = terms.width = 0
            append(terms, shorter.u, shorter.v)
        allocate_factors(out, terms.rows, terms.cols, terms.width)
        join(terms, out[0])
        return 0

    cdef void discard(self, const Block* block) noexcept nogil:
        """Free a split block's sum. All its parts must have been updated."""
        cdef LowRank* kept = &self.passed_down[self.matrix.index(block)]
        free(kept.u.data)
        kept.u.data = NULL

    cdef int truncate(
        self, const Block* block, BlockSum* total, Py_ssize_t max_rank, LowRank* out,
        Arena scratch,
    ) except -1 nogil:
        """Truncate the sum to ``out``. Return false if its rank exceeds ``max_rank``."""
        cdef Tolerance tolerance = self.rule.tolerance(block, block.kind != SPLIT)
        cdef Sum* rest = &total.rest
        cdef uint32_t seed = seed_of(block)
        cdef bint only_terms = rest.full.rows == 0 and rest.product_count == 0
        if only_terms and compress_by_sketch(&total.terms, tolerance, seed, out, scratch):
            return True
        scratch.take_aligned(&rest.low_rank.u, rest.rows, total.terms.width)
        scratch.take_aligned(&rest.low_rank.v, rest.cols, total.terms.width)
        join(&total.terms, rest.low_rank)
        return compress(
            rest, self.matrix, self.factor, tolerance, max_rank, seed, out, scratch
        )

    cdef int make_dense(
        self, const Block* block, BlockSum* total, Arena scratch
    ) except -1 nogil:
        """Add all terms and products of a leaf on the last level to its dense part."""
        cdef Terms* terms = &total.terms
        cdef Sum* rest = &total.rest
        cdef LowRank joined
        cdef Product product
        cdef Matrix left
        cdef Py_ssize_t k
        scratch.take_aligned(&joined.u, terms.width, rest.rows)
        scratch.take_aligned(&joined.v, rest.cols, terms.width)
        joined.u = transposed(joined.u)
        join(terms, joined)
        add_to_leaf(block, rest.full, 1, joined.v, transposed(joined.u))
        for k in range(rest.product_count):
            product = rest.products[k]
            copy_scaled_by_d(
                &left, self.factor, product.left.col, product.left.full, scratch
            )
            add_to_leaf(block, rest.full, -1, transposed(product.right.full), left)
        terms.count = terms.width = rest.product_count = 0
        return 0


cdef inline uint32_t seed_of(const Block* block) noexcept nogil:
    """A seed that depends on the block alone, so that threads cannot change a result."""
    return <uint32_t>block.row * 2654435761U + <uint32_t>block.col * 2246822519U


cdef inline bint is_low_rank(const Block* block) noexcept nogil:
    return block.kind != SPLIT and not block.dense


cdef inline bint left_has_lower_rank(Product product) noexcept nogil:
    return is_low_rank(product.left) and (
        not is_low_rank(product.right) or product.left.u.cols <= product.right.u.cols
    )


cdef int allocate_factors(
    LowRank* out, Py_ssize_t rows, Py_ssize_t cols, Py_ssize_t rank
) except -1 nogil:
    """Allocate u and v together on the heap. Freeing out.u.data frees both."""
    cdef double* data = <double*>checked_malloc((rows + cols) * rank * sizeof(double))
    out.u = dense.matrix(data, rows, rank, rank)
    out.v = dense.matrix(data + rows * rank, cols, rank, rank)
    return 0


cdef void add_to_leaf(
    const Block* block, Matrix out, double alpha, Matrix a, Matrix b
) noexcept nogil:
    """out += alpha a b. A diagonal leaf skips most of the entries above its diagonal."""
    cdef Py_ssize_t top = 0, end
    if block.kind != TRIANGLE:
        multiply(out, alpha, a, b, True)
        return
    while top < out.rows:
        end = min(top + TRIANGLE_BAND, out.rows)
        multiply(
            column_range(row_range(out, top, end - top), 0, end), alpha,
            row_range(a, top, end - top), column_range(b, 0, end), True,
        )
        top = end
