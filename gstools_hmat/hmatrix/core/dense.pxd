# Views of dense matrices, and operations on them. A ``Matrix`` does not own its data.
# simd.h documents the structs and routines that are declared from it.
from libc.stddef cimport ptrdiff_t
from libc.stdint cimport int64_t, uint32_t


cdef extern from "simd.h" nogil:
    enum:
        TABLE_TERMS
        TABLE_SPLIT_BITS
        TABLE_PADDING
        SPARSE_ENTRIES
        WIDEN_SLACK
        ROW_PADDING
        FLOAT_PADDING

    ctypedef struct Matrix:
        double* data
        Py_ssize_t rows, cols, stride, step

    ctypedef struct Floats:
        float* data
        Py_ssize_t rows, cols, stride
        double scale

    ctypedef struct Points:
        const double* data
        Py_ssize_t size, stride
        int dim

    ctypedef struct Table:
        double scale
        const double* coefficients
        const double* by_piece
        int64_t stride, first_key, last_piece
        const double* fine_low
        const double* fine_width
        const double* fine_coefficients
        int64_t fine_count

    ctypedef struct Cubics:
        const double* coefficients
        int64_t first_key, last_piece
        int bits

    ctypedef struct Routines:
        void (*multiply)(
            const Matrix*, double, const Matrix*, const Matrix*, int, const void*
        ) noexcept nogil
        void (*substitute)(const Matrix*, const Matrix*) noexcept nogil
        void (*column_squares)(const Matrix*, double*) noexcept nogil
        void (*randomize)(double*, Py_ssize_t, uint32_t) noexcept nogil
        void (*add_sparse)(
            const Matrix*, const ptrdiff_t*, const double*, const Matrix*
        ) noexcept nogil
        Py_ssize_t (*largest)(
            const double*, const double*, Py_ssize_t, double*
        ) noexcept nogil
        void (*widen)(
            const Matrix*, const double*, Py_ssize_t, const float*
        ) noexcept nogil
        void (*copy)(const Matrix*, const Matrix*) noexcept nogil
        void (*minimum)(double*, const double*, Py_ssize_t) noexcept nogil
        void (*squared_distances)(
            const Points*, Py_ssize_t, const Points*, double*
        ) noexcept nogil
        void (*evaluate)(const Table*, double*, Py_ssize_t) noexcept nogil
        void (*evaluate_cubics)(const Cubics*, double*, Py_ssize_t) noexcept nogil
        void (*distance_block)(const Points*, const Points*, const Matrix*) noexcept nogil
        void (*subtract)(const Matrix*, const Matrix*) noexcept nogil
        void (*spread)(
            const Matrix*, const Matrix*, const double*, uint32_t
        ) noexcept nogil
        void (*fold)(const Matrix*, const Matrix*, double*, uint32_t) noexcept nogil
        void (*combine_rows)(double*, const double*, const Matrix*) noexcept nogil
        double (*dot)(const double*, const double*, Py_ssize_t) noexcept nogil
        double (*weighted_square)(const double*, const double*, Py_ssize_t) noexcept nogil
        void (*add_scaled)(double*, double, const double*, Py_ssize_t) noexcept nogil
        void (*narrow)(const Floats*, const Matrix*) noexcept nogil
        void (*to_doubles)(const Matrix*, const Floats*) noexcept nogil
        void (*apply_floats)(
            double*, double, const Floats*, int, const double*
        ) noexcept nogil
        void (*multiply_single)(
            const Matrix*, const Floats*, const Floats*, int, int
        ) noexcept nogil

cdef extern from * nogil:
    """
    #ifdef GSTOOLS_HMAT_CHECKED
    #define REQUIRE(fact) ((fact) ? (void)0 : Py_FatalError("violated: " #fact))
    #else
    #define REQUIRE(fact) ((void)(fact))
    #endif
    """
    # An assertion that only the bounds-checked build tests
    void require "REQUIRE"(bint fact)


# The vector loops for the best instruction set that this processor has
cdef const Routines* simd


cdef inline Py_ssize_t round_up(Py_ssize_t count, Py_ssize_t multiple) noexcept nogil:
    return (count + multiple - 1) // multiple * multiple


cdef inline Matrix matrix(
    double* data, Py_ssize_t rows, Py_ssize_t cols, Py_ssize_t stride
) noexcept nogil:
    return Matrix(data, rows, cols, stride, 1)


cdef inline Matrix view(const double[:, ::1] array) noexcept nogil:
    cdef Matrix a = matrix(NULL, array.shape[0], array.shape[1], array.shape[1])
    if a.rows and a.cols:
        a.data = <double*>&array[0, 0]
    return a


cdef inline double* at(Matrix a, Py_ssize_t i, Py_ssize_t j) noexcept nogil:
    require(0 <= i < a.rows and 0 <= j < a.cols)
    return a.data + i * a.stride + j * a.step


cdef inline Matrix transposed(Matrix a) noexcept nogil:
    a.rows, a.cols, a.stride, a.step = a.cols, a.rows, a.step, a.stride
    return a


cdef inline Matrix row_range(
    Matrix a, Py_ssize_t start, Py_ssize_t count
) noexcept nogil:
    require(0 <= start and 0 <= count and start + count <= a.rows)
    a.data, a.rows = a.data + start * a.stride, count
    return a


cdef inline Matrix column_range(
    Matrix a, Py_ssize_t start, Py_ssize_t count
) noexcept nogil:
    return transposed(row_range(transposed(a), start, count))


# The matrix that each function below writes to must have contiguous rows (step 1).
cdef void set_zero(Matrix out) noexcept nogil
# out = a
cdef void copy(Matrix out, Matrix a) noexcept nogil
# out = alpha a b, or with ``add``, out += alpha a b. Meanwhile the memory at ``upcoming``
# is prefetched: four bytes for each entry of a.
cdef void multiply(
    Matrix out, double alpha, Matrix a, Matrix b, bint add, const void* upcoming=*
) noexcept nogil
# out += alpha a^T a, of which only the lower triangle is sure to be updated
cdef void add_lower_product(Matrix out, double alpha, Matrix a) noexcept nogil
# x = t^-1 x; only the named triangle of t is read
cdef void solve_lower(Matrix t, Matrix x) noexcept nogil
cdef void solve_upper(Matrix t, Matrix x) noexcept nogil
# Overwrites the lower triangle of a with its Cholesky factor. Returns false if a is not
# positive definite.
cdef bint cholesky(Matrix a) noexcept nogil
# out = the diagonal of (lower lower^T)^-1. ``work`` has the shape of ``lower``.
cdef void inverse_diagonal(Matrix lower, Matrix work, double* out) noexcept nogil
# Like ``cholesky``, with the unit triangle L of a = L diag(d) L^T, without pivoting.
# Returns false if a pivot is 0 or not finite.
cdef bint ldlt(Matrix a, double* d) noexcept nogil
