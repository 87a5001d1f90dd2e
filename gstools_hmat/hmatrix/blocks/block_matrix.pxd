cimport cython

from ..core.arena cimport Arena
from ..core.dense cimport Matrix, row_range
from ..core.covariance_table cimport CovarianceTable
from ..core.tree cimport Cluster, ClusterTree
from .mixed_precision cimport Packed


cdef enum Kind:
    SPLIT  # divided into up to four parts; the other three kinds are leaves
    FAR  # admissible: the clusters are far apart, and the kernel is smooth between them
    NEAR  # not admissible, but both clusters are on the last level of their trees
    TRIANGLE  # on the diagonal of a lower triangular matrix

cdef enum Shape:
    RECTANGLE
    LOWER
    UPPER

cdef struct LowRank:  # u v^T
    Matrix u, v

# How far a block may be truncated. Its error in the Frobenius norm may be the larger of
# ``absolute`` and ``relative`` times the block's norm. Its rank is cut to ``rank``,
# whatever error that causes.
cdef struct Tolerance:
    double absolute, relative
    Py_ssize_t rank

cdef struct Block:
    int row, col  # cluster numbers
    Kind kind
    bint dense  # whether a leaf's values are in ``full``, and not in u and v
    bint precomputed  # its values were loaded from a finished tile (see tiles.pyx)
    Block* parent  # NULL for a tile, which is the root of a block tree
    Block* parts[2][2]  # NULL where a part is empty or outside the triangle
    Packed u, v  # a low-rank leaf is u v^T; u.scale is always 1
    Matrix full  # the transpose of a dense leaf; a TRIANGLE is not transposed


@cython.final
cdef class HMatrix:
    cdef readonly ClusterTree rows, cols
    cdef readonly list owners  # the arenas or arrays that hold the blocks' values
    cdef readonly Py_ssize_t count
    # Sorted by row and then column, so that parents precede their parts. The
    # blocks of row cluster t are row_start[t] to row_start[t + 1].
    cdef Block* blocks
    cdef Py_ssize_t[::1] row_start
    cdef Shape shape
    cdef readonly double[::1] ldlt_diagonal  # D of L D L^T; empty for L L^T

    cdef Py_ssize_t subdivide(
        self, CovarianceTable kernel, double eta, int row, int col, Block* parent,
        Py_ssize_t[::1] cursor,
    ) noexcept nogil
    # The block (cluster, cluster) of a lower triangular matrix
    cdef Block* diagonal(self, int cluster) noexcept nogil
    # x = D x, or D^-1 x, where x has a row for each point of a column cluster. It does
    # nothing for L L^T.
    cdef void scale_by_d(self, int cluster, Matrix x, bint inverse) noexcept nogil

    cdef inline bint has_d(self) noexcept nogil:
        return self.ldlt_diagonal.shape[0] > 0

    cdef inline Py_ssize_t index(self, const Block* block) noexcept nogil:
        return block - self.blocks


cdef inline Tolerance share_of(Tolerance tolerance, double share) noexcept nogil:
    """The tolerance with both its error limits multiplied by ``share``."""
    tolerance.absolute *= share
    tolerance.relative *= share
    return tolerance


cdef inline Matrix rows_of(ClusterTree tree, int cluster, Matrix x) noexcept nogil:
    """A cluster's rows of x, where x has a row for each point of the tree."""
    return row_range(x, tree.clusters[cluster].start, tree.clusters[cluster].size)


cdef inline Matrix child_rows(ClusterTree tree, int cluster, Matrix x) noexcept nogil:
    """A cluster's rows of x, where x has a row for each point of the cluster's parent."""
    cdef const Cluster* part = &tree.clusters[cluster]
    return row_range(x, part.start - tree.clusters[cluster // 2].start, part.size)


# out += alpha B x, or alpha B^T x, for a block B. Here and in ``solve_triangular``, x and
# out have rows for the block's own clusters only.
cdef int add_product(
    HMatrix matrix, const Block* block, bint transpose, double alpha,
    Matrix x, Matrix out, Arena scratch,
) except -1 nogil
# x = B^-1 x, or B^-T x, for a block on the diagonal
cdef int solve_triangular(
    HMatrix matrix, const Block* block, bint transpose, Matrix x, Arena scratch
) except -1 nogil
# out = D x in scratch space, with x as for ``scale_by_d``. For L L^T, out is x itself.
cdef int copy_scaled_by_d(
    Matrix* out, HMatrix matrix, int cluster, Matrix x, Arena scratch
) except -1 nogil
# out = alpha u v^T x, or with ``add``, out += alpha u v^T x
cdef int apply_low_rank(
    Matrix u, Matrix v, double alpha, Matrix x, Matrix out, bint add, Arena scratch
) except -1 nogil
