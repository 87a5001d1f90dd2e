"""The matrices B that an elimination can turn into B L^-T.

    source            B                 B L^-T    gives
    CovarianceSource  K                 L         the factor
    KernelSource      K[targets, data]            kriging variances
    AverageSource     K[averages, data]           those of averages
    IdentitySource    I                 L^-T      entries of K^-1, for cross-validation

A source computes each block when it is asked for, so B is never stored.
"""

from libc.float cimport DBL_EPSILON

from ..core.covariance_table cimport CovarianceTable, some_points
from ..core.dense cimport Points, at, column_range, set_zero, simd, transposed, view
from ..core.points cimport Covariance, Evaluator, fill_average
from ..core.tree cimport Cluster
from .block_matrix cimport TRIANGLE, LowRank, rows_of, share_of
from .cross_approximation cimport Pair, cross_approximate, is_worth_approximating, pair_of
from .low_rank_sums cimport append

# The share of a block's tolerance that cross approximation may use. Its error comes on top
# of the error of the truncation that follows.
cdef double CROSS_SHARE = 0.5  # higher: fewer crosses, larger errors (test_contract.py)


cdef class Source:
    """The base class, which stands for B = 0. ``sources.pxd`` describes its methods."""

    def __init__(self, HMatrix matrix not None):
        self.matrix, self.noise = matrix, DBL_EPSILON

    cdef void add_offset(self, const Block* tile, Terms* terms) noexcept nogil:
        pass

    cdef int add_low_rank(
        self, const Block* block, Tolerance tolerance, Terms* terms, Arena scratch
    ) except -1 nogil:
        return True

    cdef void fill(self, const Block* block, Matrix out) noexcept nogil:
        set_zero(out)


cdef class KernelSource(Source):
    """B = kernel(row points, column points) + row_offset col_offset^T.

    The offsets are in tree order. They have no columns unless the model is a variogram
    without a sill (see ``KernelMatrix``).
    """

    cdef CovarianceTable kernel
    cdef const double[:, ::1] row_offset, col_offset

    def __init__(
        self, HMatrix matrix not None, CovarianceTable kernel not None,
        const double[:, ::1] row_offset, const double[:, ::1] col_offset,
    ):
        if (
            row_offset.shape[0] != matrix.rows.size
            or col_offset.shape[0] != matrix.cols.size
            or row_offset.shape[1] != col_offset.shape[1]
        ):
            raise ValueError("The offsets do not fit the matrix.")
        kernel.check_type(True)
        self.matrix, self.kernel, self.noise = matrix, kernel, kernel.noise
        self.row_offset, self.col_offset = row_offset, col_offset

    cdef void add_offset(self, const Block* tile, Terms* terms) noexcept nogil:
        append(
            terms,
            rows_of(self.matrix.rows, tile.row, view(self.row_offset)),
            rows_of(self.matrix.cols, tile.col, view(self.col_offset)),
        )

    cdef int add_low_rank(
        self, const Block* block, Tolerance tolerance, Terms* terms, Arena scratch
    ) except -1 nogil:
        cdef LowRank crosses
        if not is_worth_approximating(terms.rows, terms.cols):
            return False
        self.approximate(block, share_of(tolerance, CROSS_SHARE), &crosses, scratch)
        append(terms, crosses.u, crosses.v)
        return True

    cdef int approximate(
        self, const Block* block, Tolerance tolerance, LowRank* out, Arena scratch
    ) except -1 nogil:
        cdef Pair pair = pair_of(self.matrix, block)
        return cross_approximate(self.kernel, pair, tolerance, out, scratch)

    cdef void fill(self, const Block* block, Matrix out) noexcept nogil:
        self.kernel.fill(
            self.matrix.cols.points(block.col), self.matrix.rows.points(block.row), out
        )


cdef class AverageSource(KernelSource):
    """A ``KernelSource`` whose rows are averages. They are ``Supports`` in tree order."""

    cdef Evaluator evaluator

    def __init__(self, HMatrix matrix not None, kernel, row_offset, col_offset, averages):
        if averages.edges is None or len(averages) != matrix.rows.size:
            raise ValueError("The averages do not fit the matrix.")
        KernelSource.__init__(self, matrix, kernel, row_offset, col_offset)
        self.evaluator = Evaluator(kernel, False, None, averages)

    cdef int approximate(
        self, const Block* block, Tolerance tolerance, LowRank* out, Arena scratch
    ) except -1 nogil:
        """Approximate the block of the nodes, and average the rows of its factor u."""
        cdef const Covariance* own = &self.evaluator.covariance
        cdef Pair pair = pair_of(self.matrix, block)
        cdef const Py_ssize_t* edges = own.edges + pair.row_bounds.start
        cdef Py_ssize_t count = pair.rows.size, i, k
        cdef Matrix means
        pair.rows = some_points(own.nodes, edges[0], edges[count] - edges[0])
        tolerance.rank = pair.cols.size
        cross_approximate(self.kernel, pair, tolerance, out, scratch)
        scratch.take_aligned(&means, out.u.cols, count)
        for k in range(out.u.cols):
            for i in range(count):
                at(means, k, i)[0] = simd.dot(
                    at(out.u, edges[i] - edges[0], k), own.weights + edges[i],
                    edges[i + 1] - edges[i],
                )
        out.u = transposed(means)
        return 0

    cdef void fill(self, const Block* block, Matrix out) noexcept nogil:
        cdef const Cluster* rows = &self.matrix.rows.clusters[block.row]
        cdef Points data = self.matrix.cols.points(block.col)
        cdef Py_ssize_t i
        for i in range(rows.size):
            fill_average(
                &self.evaluator.covariance, data, rows.start + i, column_range(out, i, 1)
            )


cdef class CovarianceSource(KernelSource):
    """The lower triangle of a ``KernelSource``, with ``diagonal`` added to it."""

    cdef const double[::1] diagonal

    def __init__(
        self, HMatrix matrix not None, kernel, row_offset, col_offset,
        const double[::1] diagonal,
    ):
        if diagonal.shape[0] != matrix.rows.size:
            raise ValueError("The diagonal does not fit the matrix.")
        KernelSource.__init__(self, matrix, kernel, row_offset, col_offset)
        self.diagonal = diagonal

    cdef void fill(self, const Block* block, Matrix out) noexcept nogil:
        cdef Py_ssize_t start = self.matrix.rows.clusters[block.row].start
        if block.kind == TRIANGLE:
            set_zero(out)
            self.kernel.fill_lower(
                self.matrix.rows.points(block.row), &self.diagonal[start], out
            )
        else:
            KernelSource.fill(self, block, out)


cdef class IdentitySource(Source):
    """B = I. The rows of the matrix are some of the points of its columns."""

    cdef void fill(self, const Block* block, Matrix out) noexcept nogil:
        cdef Py_ssize_t i
        set_zero(out)
        if block.row == block.col:
            for i in range(out.rows):
                at(out, i, i)[0] = 1
