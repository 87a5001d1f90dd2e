from ..core.arena cimport Arena
from ..core.dense cimport Matrix, simd
from ..core.interpolative cimport Interpolation
from .level cimport Box, Coupling, Level
from .pair_blocks cimport PairBlocks


# A step while it is being computed, in scratch space
cdef struct Step:
    void* elimination
    Py_ssize_t number  # of the box
    Box* box
    Matrix points  # all of the box's, skeleton first
    Interpolation found
    Matrix lower
    Matrix skeleton  # its covariance
    Matrix* own  # the box's own H
    Coupling* couplings  # while H is computed, in double precision and in scratch space
    Matrix squares  # [k, i]: the weighted sum of squares in row i of H[near box k]


# Gives the step its place in the factor, stores all of it but H, and returns its bytes.
# Single precision may cause a weighted error of ``allowed``.
cdef Py_ssize_t allocate_step(Step* step, Level level, double allowed) except -1 nogil
# Stores the H of near box k, for the ``Step`` at ``context``.
cdef int store_coupling(void* context, Py_ssize_t k, Arena scratch) except -1 nogil
# U[a, c] += H[a]^T H[c] for two stored couplings with a >= c, if ``updates`` has that pair.
# Unless ``is_single``, the values are taken from ``left`` and ``right``.
cdef int add_update(
    PairBlocks updates, const Coupling* a, const Coupling* c, Matrix left, Matrix right
) except -1 nogil


cdef inline bint is_single(const Coupling* a, const Coupling* c) noexcept nogil:
    """Whether the H of two near boxes are multiplied in single precision."""
    return a.rounding * c.rounding < 1 and simd.multiply_single != NULL
