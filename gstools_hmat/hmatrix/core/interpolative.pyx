"""The interpolative decomposition: a few columns of a matrix that reproduce the others.

It comes from a QR factorisation with column pivoting, which stops at the threshold:
A[:, order] = Q [R11 R12] + error, and the coefficients are R11^-1 R12. See Cheng,
Gimbutas, Martinsson and Rokhlin (2005), "On the compression of low rank matrices", SIAM
Journal on Scientific Computing 26, 1389-1404.

Pivots are chosen a panel at a time, on a small random projection of the residual, so that
nearly all the work is in matrix products. See Martinsson, Quintana-Orti, Heavner and van
de Geijn (2017), "Householder QR factorization with randomization for column pivoting",
SIAM Journal on Scientific Computing 39, C96-C115. Here the panels are orthogonalised by
block Gram-Schmidt, which is stable enough because Q is never needed.
"""

from libc.math cimport sqrt
from libc.string cimport memset

from .arena cimport Mark
from .dense cimport (
    at, column_range, copy, matrix, multiply, row_range, simd, solve_upper, transposed,
    view,
)

import numpy as np

cdef enum:
    # Pivots that are chosen together
    PANEL = 16  # higher: wider products, worse pivots (million.py linear)
    # Rows of the projection on which they are chosen
    GUIDE_ROWS = 40  # higher: better pivots, slower (million.py linear)
    COLUMNS_PER_PART = 96  # of the residual, for one thread; higher: fewer threads busy

# Within a panel, a pivot's squared norm must be at least this share of the first one's.
# The norms are updated by subtraction, so below that they are only rounding error.
cdef double LEAST_PIVOT = 1e-13
# A vector that keeps this share of its squared norm needs no second orthogonalisation.
cdef double HARMLESS_CANCELLATION = 0.01  # higher: safer, slower (test_nested.py)


cdef struct Pivoting:
    Matrix residual  # what the pivots so far do not explain
    Matrix upper  # R, with a row for each pivot so far
    int* order
    Py_ssize_t rank
    Matrix panel  # the latest columns of Q, as rows
    # For the columns from ``rank`` on: the residual's projection, and its squared norms
    Matrix guide
    double* squares
    uint32_t seed


cdef inline Py_ssize_t part_count(const Pivoting* state) noexcept nogil:
    return (state.residual.cols - state.rank + COLUMNS_PER_PART - 1) // COLUMNS_PER_PART


cdef int project_out(void* context, Py_ssize_t part, Arena scratch) except -1 nogil:
    """Remove the panel from some columns of the residual, and renew their guide."""
    cdef Pivoting* state = <Pivoting*>context
    cdef Py_ssize_t left = part * COLUMNS_PER_PART, size = state.panel.rows
    cdef Py_ssize_t count = min(COLUMNS_PER_PART, state.residual.cols - state.rank - left)
    cdef Matrix residual = column_range(state.residual, state.rank + left, count)
    cdef Matrix guide = column_range(state.guide, left, count)
    cdef Matrix along = column_range(
        row_range(state.upper, state.rank - size, size), state.rank + left, count
    )
    multiply(along, 1, state.panel, residual, False)
    multiply(residual, -1, transposed(state.panel), along, True)
    simd.fold(&guide, &residual, state.squares + left, state.seed)
    return 0


cdef void swap_columns(Matrix a, Py_ssize_t i, Py_ssize_t j) noexcept nogil:
    cdef Py_ssize_t k
    cdef double* row
    for k in range(a.rows):
        row = a.data + k * a.stride
        row[i], row[j] = row[j], row[i]


cdef void orthonormalise(Matrix vectors, double* along) noexcept nogil:
    """Make the last row orthonormal to the others, by Gram-Schmidt done twice.

    ``along`` gets the coefficients of the old row in all the rows.
    """
    cdef Py_ssize_t last = vectors.rows - 1, length = vectors.cols, i
    cdef double* vector = at(vectors, last, 0)
    cdef double parts[PANEL]
    cdef double before, after = simd.dot(vector, vector, length)
    memset(along, 0, last * sizeof(double))
    for _ in range(2 if last else 0):
        for i in range(last):
            parts[i] = simd.dot(at(vectors, i, 0), vector, length)
            along[i] += parts[i]
        for i in range(last):
            simd.add_scaled(vector, -parts[i], at(vectors, i, 0), length)
        before, after = after, simd.dot(vector, vector, length)
        if after > HARMLESS_CANCELLATION * before:
            break
    along[last] = sqrt(after)
    after = 1 / along[last] if after > 0 else 0
    for i in range(length):
        vector[i] *= after


cdef int choose_pivots(Pivoting* state, double allowed, Arena scratch) except -1 nogil:
    """Move the next panel's pivots to the front of the residual, and return their number.

    This is Gram-Schmidt with pivoting on the guide, whose columns are scaled to the exact
    norms. It stops early once the squares that remain are well below ``allowed``.
    """
    cdef Py_ssize_t count = state.residual.cols - state.rank, i, j, k, best
    cdef Matrix guide = column_range(state.guide, 0, count)
    cdef double* squares = state.squares
    cdef double* scales = <double*>scratch.allocate(2 * count * sizeof(double))
    cdef double* along = scales + count
    cdef double units[PANEL][GUIDE_ROWS]
    cdef double total, largest, first = 0
    simd.column_squares(&guide, scales)
    for j in range(count):
        scales[j] = squares[j] / scales[j] if scales[j] > 0 else 0
    for k in range(min(count, PANEL)):
        best, total, largest = k, 0, 0
        for j in range(k, count):
            total += squares[j]
            if squares[j] > largest:
                best, largest = j, squares[j]
        if k and (largest <= LEAST_PIVOT * first or 2 * total < allowed):
            return k
        first = max(first, largest)
        swap_columns(guide, k, best)
        squares[best], scales[best] = squares[k], scales[k]
        i, j = state.rank + k, state.rank + best
        swap_columns(state.residual, i, j)
        swap_columns(row_range(state.upper, 0, state.rank), i, j)
        state.order[i], state.order[j] = state.order[j], state.order[i]
        for i in range(GUIDE_ROWS):
            units[k][i] = at(guide, i, k)[0]
        orthonormalise(matrix(units[0], k + 1, GUIDE_ROWS, GUIDE_ROWS), along)
        simd.combine_rows(along, units[k], &guide)
        for j in range(k, count):
            squares[j] -= scales[j] * along[j] * along[j]
    return min(count, PANEL)


cdef void form_panel(Pivoting* state, Py_ssize_t size) noexcept nogil:
    """Make the next pivots into the panel."""
    cdef Py_ssize_t first = state.rank, i, k
    cdef Matrix corner = column_range(row_range(state.upper, first, size), first, size)
    cdef double along[PANEL]
    state.panel.rows = size
    copy(state.panel, transposed(column_range(state.residual, first, size)))
    for k in range(size):
        orthonormalise(row_range(state.panel, 0, k + 1), along)
        for i in range(size):
            at(corner, i, k)[0] = along[i] if i <= k else 0
    state.rank += size


cdef inline double allowance(
    double threshold, Py_ssize_t rank, Py_ssize_t length
) noexcept nogil:
    """The squared error that the sketch may keep at this rank.

    Least squares with ``rank`` unknowns fits ``length`` sketched rows better than it fits
    the original rows. On average the error is smaller by 1 - rank / length.
    """
    threshold *= 1 - <double>rank / length
    return threshold * threshold


cdef int pivot(
    Pivoting* state, Matrix sketch, double threshold, Py_ssize_t most, uint32_t seed,
    Team team, Arena scratch,
) except -1 nogil:
    """Factorise until the error is within the threshold, or there are ``most`` pivots."""
    cdef Py_ssize_t size = sketch.cols, length = sketch.rows, j
    cdef double error
    cdef double* row
    state.residual, state.rank, state.seed = sketch, 0, seed
    state.order = <int*>scratch.allocate(size * sizeof(int))
    state.squares = <double*>scratch.allocate(size * sizeof(double))
    scratch.take_aligned(&state.upper, size, size)
    scratch.take_aligned(&state.panel, PANEL, length)
    scratch.take_aligned(&state.guide, GUIDE_ROWS, size)
    cdef Mark mark = scratch.top
    for j in range(size):
        state.order[j] = <int>j
    state.panel.rows = 0
    while True:
        team.share(project_out, state, part_count(state), scratch)
        error = 0
        for j in range(size - state.rank):
            error += state.squares[j]
        if state.rank >= most or not error > allowance(threshold, state.rank, length):
            break
        form_panel(
            state, choose_pivots(state, allowance(threshold, state.rank, length), scratch)
        )
        state.seed += <uint32_t>length
        scratch.release(mark)
    # Give back the last pivots for as long as the error allows it.
    while state.rank:
        j = state.rank - 1
        row = at(state.upper, j, j)
        error += simd.dot(row, row, size - j)
        if error > allowance(threshold, j, length):
            break
        state.rank = j
    return 0


cdef int interpolate_columns(
    Interpolation* out, Matrix sketch, double threshold, uint32_t seed, Team team,
    Arena scratch,
) except -1 nogil:
    cdef Py_ssize_t size = sketch.cols
    cdef Pivoting* state = <Pivoting*>scratch.allocate(sizeof(Pivoting))
    pivot(state, sketch, threshold, size, seed, team, scratch)
    cdef Matrix upper = row_range(state.upper, 0, state.rank)
    out.order, out.rank = state.order, state.rank
    out.coefficients = column_range(upper, state.rank, size - state.rank)
    solve_upper(column_range(upper, 0, state.rank), out.coefficients)
    return 0


def pivot_columns(
    const double[:, ::1] a, double threshold, Py_ssize_t most, Arena scratch not None
):
    """Return the pivots of ``a``, up to the ``threshold`` or about so many."""
    cdef Team alone = Team.__new__(Team)
    cdef Mark mark = scratch.top
    cdef Pivoting* state = <Pivoting*>scratch.allocate(sizeof(Pivoting))
    cdef Matrix sketch
    scratch.take_aligned(&sketch, a.shape[0], a.shape[1])
    with nogil:
        copy(sketch, view(a))
        pivot(state, sketch, threshold, most, 0, alone, scratch)
    columns = np.array([state.order[k] for k in range(state.rank)], np.intp)
    scratch.release(mark)
    return columns
