"""Dense linear algebra for compiled code. No other compiled module calls BLAS or LAPACK.

Both come from SciPy, so nothing has to be linked. Most products here have a thin factor,
and go to the vector loops of ``simd.c`` where the processor has AVX2 or AVX-512.
"""

from libc.math cimport isfinite
from libc.string cimport memset
from scipy.linalg.cython_blas cimport dgemm
from scipy.linalg.cython_lapack cimport dpotrf


cdef extern from "simd.h" nogil:
    int simd_best_level()
    const Routines* simd_routines(int level)

cdef enum:
    # Triangular solves substitute in bands of this many rows; the rest is products.
    SUBSTITUTION_ROWS = 8  # higher: less of the work in products (million.py linear)
    COPY_COLUMNS = 16  # that a transposing copy takes at once; higher: leaves the cache
    # A symmetric product is computed in bands of this many rows, up to the diagonal.
    TRIANGLE_ROWS = 48  # higher: fewer calls, more wasted entries (million.py linear)

INSTRUCTION_SETS = ("baseline", "avx2", "avx512")[:simd_best_level() + 1]
simd = simd_routines(simd_best_level())


def use_instruction_set(name):
    """Switch to one of ``INSTRUCTION_SETS``, so that tests reach them all."""
    global simd
    simd = simd_routines(INSTRUCTION_SETS.index(name))


cdef void set_zero(Matrix out) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(out.rows if out.cols else 0):
        memset(at(out, i, 0), 0, out.cols * sizeof(double))


cdef void copy(Matrix out, Matrix a) noexcept nogil:
    cdef Py_ssize_t i, j, left = 0
    require(out.rows == a.rows and out.cols == a.cols and out.step == 1)
    if a.step == 1:
        simd.copy(&out, &a)
        return
    while left < a.cols:
        for i in range(a.rows):
            for j in range(left, min(left + COPY_COLUMNS, a.cols)):
                out.data[i * out.stride + j] = at(a, i, j)[0]
        left += COPY_COLUMNS


cdef inline char fortran_form(Matrix a, int* leading) noexcept nogil:
    """Return the ``trans`` flag with which BLAS sees a^T, and set its leading dimension.

    BLAS is column-major, so ``multiply`` has it compute out^T = b^T a^T.
    """
    if a.step == 1 and a.stride >= a.cols:
        leading[0] = <int>a.stride
        return b"N"
    leading[0] = <int>max(a.step, a.rows)
    return b"T"


cdef void multiply(
    Matrix out, double alpha, Matrix a, Matrix b, bint add, const void* upcoming=NULL
) noexcept nogil:
    cdef int rows = <int>out.rows, cols = <int>out.cols, depth = <int>a.cols
    cdef int lda, ldb, ldc = <int>out.stride
    cdef double beta = 1 if add else 0
    cdef char form_a, form_b
    require(a.rows == rows and b.cols == cols and b.rows == depth and out.step == 1)
    if rows == 0 or cols == 0:
        return
    if depth == 0:
        if not add:
            set_zero(out)
    elif simd.multiply != NULL and b.step == 1:
        simd.multiply(&out, alpha, &a, &b, add, upcoming)
    else:
        form_a, form_b = fortran_form(a, &lda), fortran_form(b, &ldb)
        dgemm(
            &form_b, &form_a, &cols, &rows, &depth,
            &alpha, b.data, &ldb, a.data, &lda, &beta, out.data, &ldc,
        )


cdef void add_lower_product(Matrix out, double alpha, Matrix a) noexcept nogil:
    cdef Py_ssize_t top = 0, rows
    while top < a.cols:
        rows = min(<Py_ssize_t>TRIANGLE_ROWS, a.cols - top)
        multiply(
            column_range(row_range(out, top, rows), 0, top + rows), alpha,
            transposed(column_range(a, top, rows)), column_range(a, 0, top + rows), True,
        )
        top += rows


cdef void solve_lower(Matrix t, Matrix x) noexcept nogil:
    cdef Py_ssize_t top = 0, count
    cdef Matrix band, corner, unknown
    require(t.rows == t.cols == x.rows)
    while top < t.rows and x.cols:
        count = min(<Py_ssize_t>SUBSTITUTION_ROWS, t.rows - top)
        band, unknown = row_range(t, top, count), row_range(x, top, count)
        multiply(unknown, -1, column_range(band, 0, top), row_range(x, 0, top), True)
        corner = column_range(band, top, count)
        simd.substitute(&corner, &unknown)
        top += count


cdef inline Matrix upside_down(Matrix a) noexcept nogil:
    a.data, a.stride = a.data + (a.rows - 1) * a.stride, -a.stride
    return a


cdef void solve_upper(Matrix t, Matrix x) noexcept nogil:
    cdef Py_ssize_t end = t.rows, count
    cdef Matrix band, corner, unknown
    require(t.rows == t.cols == x.rows)
    while end and x.cols:
        count = min(<Py_ssize_t>SUBSTITUTION_ROWS, end)
        band = row_range(t, end - count, count)
        unknown = row_range(x, end - count, count)
        multiply(
            unknown, -1, column_range(band, end, t.rows - end),
            row_range(x, end, t.rows - end), True,
        )
        # Reversed in both directions, an upper triangle is a lower one.
        corner = upside_down(column_range(band, end - count, count))
        corner = transposed(upside_down(transposed(corner)))
        unknown = upside_down(unknown)
        simd.substitute(&corner, &unknown)
        end -= count


cdef bint cholesky(Matrix a) noexcept nogil:
    cdef int size = <int>a.rows, leading = <int>a.stride, info
    cdef char upper = b"U"  # a row-major lower triangle is a column-major upper one
    dpotrf(&upper, &size, a.data, &leading, &info)
    return info == 0 and isfinite(at(a, size - 1, size - 1)[0])


cdef void inverse_diagonal(Matrix lower, Matrix work, double* out) noexcept nogil:
    cdef Py_ssize_t left = 0, rows, i
    cdef Matrix strip
    while left < lower.rows:  # lower^-1 is 0 above its diagonal, so strips get shorter
        rows = lower.rows - left
        strip = column_range(row_range(work, 0, rows), 0, min(TRIANGLE_ROWS, rows))
        set_zero(strip)
        for i in range(strip.cols):
            at(strip, i, i)[0] = 1
        solve_lower(column_range(row_range(lower, left, rows), left, rows), strip)
        simd.column_squares(&strip, out + left)
        left += strip.cols


cdef bint ldlt(Matrix a, double* d) noexcept nogil:
    cdef Py_ssize_t i, j, k
    cdef double* row
    cdef double multiplier
    for k in range(a.rows):
        for i in range(k, a.rows):  # d[k:] serves as work space for column k
            d[i] = at(a, i, k)[0]
        if d[k] == 0 or not isfinite(d[k]):
            return False
        for i in range(k, a.rows):
            row, multiplier = at(a, i, 0), d[i] / d[k]
            row[k] = multiplier
            for j in range(k + 1, i + 1):
                row[j] -= multiplier * d[j]
    return True
