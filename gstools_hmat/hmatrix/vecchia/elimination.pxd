from ..core.arena cimport Arena
from ..core.covariance_table cimport Joint
from ..core.dense cimport Matrix


# The covariance of the data: the kernel, plus ``diagonal``, plus offset[i] + offset[j]
cdef struct Data:
    const Joint* kernel
    Matrix pos
    const double* diagonal
    const double* offset  # NULL means 0


# Allocates [U  U^-T values] for the members, whose covariance matrix is U^T U. Below its
# diagonal, U is not written. Returns false if the matrix is not positive definite.
cdef int eliminate_group(
    const Data* data, const Py_ssize_t* members, Py_ssize_t size, Matrix values,
    Matrix* out, Arena scratch,
) except -1 nogil
# Allocates the columns of U^-1 from the ``given``-th on. Those weigh the members' values
# to give each later member's innovation.
cdef int innovation_weights(
    Matrix upper, Py_ssize_t given, Matrix* out, Arena scratch
) except -1 nogil
# Allocates the columns of ``pos`` for the members.
cdef int gather_columns(
    Matrix pos, const Py_ssize_t* members, Py_ssize_t size, Matrix* out, Arena scratch
) except -1 nogil
