from libc.stdint cimport uint32_t

from .arena cimport Arena
from .dense cimport Matrix
from .team cimport Team


# a[:, order[rank:]] is about a[:, order[:rank]] coefficients.
cdef struct Interpolation:
    int* order
    Py_ssize_t rank
    Matrix coefficients


# Decomposes ``sketch``, which is overwritten. It must be a random sketch of a taller
# matrix; ``threshold`` bounds the Frobenius norm of the error in that matrix. The result
# is allocated in ``scratch``.
cdef int interpolate_columns(
    Interpolation* out, Matrix sketch, double threshold, uint32_t seed, Team team,
    Arena scratch,
) except -1 nogil
