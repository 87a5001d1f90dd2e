"""How far a block may be truncated: by absolute thresholds, or by ``eps`` or ``rank``."""

from cpython.pyport cimport PY_SSIZE_T_MAX
from libc.math cimport sqrt

import numpy as np

# No threshold is below this multiple of the norm of the rounding errors in a block's
# entries. Those errors have full rank, so reproducing them would defeat compression.
cdef double NOISE_MARGIN = 4  # higher: lower ranks, a coarser floor for tol
# With ``rank``, the terms of a sum keep twice that rank and this many more.
cdef Py_ssize_t SPARE_RANK = 8  # higher: more accurate, slower (test_classical.py)


cdef class TruncationRule:
    """The default rule: block (t, s) may err by row_scale[t] * col_scale[s].

    ``thresholds.py`` derives the scales from the accuracy contract. ``noise`` is the
    rounding error of one entry.
    """

    def __init__(
        self, HMatrix matrix not None, const double[::1] row_scale,
        const double[::1] col_scale, double noise,
    ):
        if not row_scale.shape[0] == col_scale.shape[0] == 2 << matrix.rows.depth:
            raise ValueError("Every cluster needs a scale.")
        self.matrix, self.noise = matrix, noise
        self.row_scale, self.col_scale = row_scale, col_scale
        self.compresses_near_blocks, self.allows_negative_pivots = True, False

    cdef double threshold(self, const Block* block) noexcept nogil:
        cdef double entries = (
            <double>self.matrix.rows.clusters[block.row].size
            * self.matrix.cols.clusters[block.col].size
        )
        return max(
            self.row_scale[block.row] * self.col_scale[block.col],
            NOISE_MARGIN * self.noise * sqrt(entries),
        )

    cdef Tolerance tolerance(self, const Block* block, bint final) noexcept nogil:
        return Tolerance(self.threshold(block), 0, PY_SSIZE_T_MAX)


cdef class ClassicalRule(TruncationRule):
    """The usual rules of H-matrix arithmetic: a relative accuracy or a largest rank.

    Each of ``eps`` and ``rank`` applies unless it is 0. Only admissible blocks are
    truncated. A crude rule can make the matrix indefinite, which L D L^T accepts.
    """

    cdef double eps
    cdef Py_ssize_t rank

    def __init__(self, HMatrix matrix not None, double noise, double eps, Py_ssize_t rank):
        zeros = np.zeros(2 << matrix.rows.depth)
        TruncationRule.__init__(self, matrix, zeros, zeros, noise)
        self.eps, self.rank = eps, rank
        self.compresses_near_blocks, self.allows_negative_pivots = False, True

    cdef Tolerance tolerance(self, const Block* block, bint final) noexcept nogil:
        cdef Py_ssize_t rank = PY_SSIZE_T_MAX
        if self.rank:
            # The terms of a sum keep a higher rank than the result, because their
            # largest directions may cancel.
            rank = self.rank if final else 2 * self.rank + SPARE_RANK
        return Tolerance(self.threshold(block), self.eps, rank)
