from ..core.arena cimport Arena
from ..core.covariance_table cimport CovarianceTable
from ..core.dense cimport Points
from ..core.tree cimport Cluster
from .block_matrix cimport Block, HMatrix, LowRank, Tolerance


cdef enum:
    # ACA pays only on a block with more entries than this many of its rows and columns.
    BREAK_EVEN_LINES = 24  # higher: more blocks are evaluated whole (families.py)

# The points of a block, and their bounding boxes
cdef struct Pair:
    Points rows, cols
    const Cluster* row_bounds
    const Cluster* col_bounds

# Approximates the kernel on an admissible block by out.u out.v^T. The factors are
# allocated in ``scratch``, with contiguous columns.
cdef int cross_approximate(
    CovarianceTable kernel, Pair pair, Tolerance tolerance, LowRank* out, Arena scratch
) except -1 nogil


cdef inline Pair pair_of(HMatrix matrix, const Block* block) noexcept nogil:
    return Pair(
        matrix.rows.points(block.row), matrix.cols.points(block.col),
        &matrix.rows.clusters[block.row], &matrix.cols.clusters[block.col],
    )


cdef inline bint is_worth_approximating(Py_ssize_t rows, Py_ssize_t cols) noexcept nogil:
    """Whether cross approximation is quicker than evaluating the whole block."""
    return rows * cols > BREAK_EVEN_LINES * (rows + cols)
