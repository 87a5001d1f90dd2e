from .covariance_table cimport CovarianceTable
from .dense cimport Points, Table, simd


cdef enum:
    ROW_CHUNK = 1024  # values computed at once; higher: leaves the first-level cache


cdef class KernelTable(CovarianceTable):
    cdef Table table
    cdef object arrays  # keeps alive the memory that ``table`` points to
    cdef tuple arguments  # of the constructor, for pickling
    cdef const double[::1] kinks  # as squared distances

    # Whether a kink lies between two squared distances
    cdef bint has_kink(self, double least, double greatest) noexcept nogil


cdef inline void fill_row(
    const Table* table, Points a, Py_ssize_t i, Points b, double* out
) noexcept nogil:
    """out[j] = k(a_i, b_j)"""
    cdef Py_ssize_t left = b.size
    while left:
        b.size = min(left, <Py_ssize_t>ROW_CHUNK)
        simd.squared_distances(&a, i, &b, out)
        simd.evaluate(table, out, b.size)
        b.data, out, left = b.data + b.size, out + b.size, left - b.size
