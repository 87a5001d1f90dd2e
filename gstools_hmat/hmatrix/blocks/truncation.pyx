"""Truncation of a sum of blocks to low rank, by the adaptive randomised range finder.

The sum A is multiplied by random probes until their images, the sketch, span it within
the tolerance. With an orthonormal basis Q of those images, A is about Q (A^T Q)^T, and
the smallest directions of that are then cut off. See Halko, Martinsson and Tropp (2011),
"Finding structure with randomness: probabilistic algorithms for constructing approximate
matrix decompositions", SIAM Review 53(2), 217-288.

The images are orthonormalised by pivoted Cholesky QR, done twice, because that needs only
matrix products. It works on a Gram matrix, which resolves only half the digits of its
vectors. So each Gram matrix is used for the larger directions only, and smaller ones are
found in a further pass.
"""

from libc.math cimport sqrt

from ..core.arena cimport Mark
from ..core.dense cimport (
    at, column_range, copy, multiply, row_range, set_zero, simd, solve_upper, transposed,
)
from .block_matrix cimport add_product, apply_low_rank

cdef enum:
    # Random probes that are multiplied at a time
    PANEL = 16  # higher: wider products, more wasted probes (million.py blocks)
    # The basis is complete once this many probes of a panel add nothing to it.
    SPARE_PROBES = 4  # higher: safer, slower (test_contract.py)

# Pivots below this share of a Gram matrix's largest are left to a further pass.
cdef double GRAM_RANGE = 1e-11  # higher: safer, more passes (test_contract.py)
# A unit column is dropped if projection leaves less than this of its squared norm.
cdef double LOST_NORM = 1e-4  # higher: drops more directions (test_contract.py)
# The range finder's share of the squared error
cdef double SAMPLING_SHARE = 0.3  # higher: fewer probes, higher ranks (million.py blocks)
cdef double TRIMMING_SHARE = 0.7  # the final cut's share, which is the rest

# The result of a pivoted Cholesky factorisation of y^T y that stops early. It gives
# y = (y t) r + rest, where y t has ``rank`` orthonormal columns.
cdef struct Pivoting:
    Py_ssize_t rank
    Py_ssize_t* order  # the pivots' columns first, and then the others
    Matrix r, t
    bint exhausted  # whether the rest is within the allowance


cdef int pivoted_cholesky_qr(
    Matrix y, double allowance, double column_allowance, double trusted,
    Py_ssize_t max_rank, Pivoting* out, Arena scratch,
) except -1 nogil:
    """Orthonormalise the larger directions of y. ``Pivoting`` describes the result.

    It stops once |rest|^2 <= allowance + column_allowance * (columns left), at
    ``max_rank``, or at a pivot below ``trusted`` times the first.
    """
    cdef Py_ssize_t width = y.cols, rank = 0, j, best
    cdef Py_ssize_t* order = <Py_ssize_t*>scratch.allocate(width * sizeof(Py_ssize_t))
    cdef double* left = <double*>scratch.allocate(width * sizeof(double))
    cdef double rest, inverse, resolution = 0
    cdef Matrix gram, r, row
    scratch.take_aligned(&gram, width, width)
    scratch.take_aligned(&r, width, width)
    multiply(gram, 1, transposed(y), y, False)
    for j in range(width):
        order[j], left[j] = j, at(gram, j, j)[0]
        resolution = max(resolution, trusted * left[j])
    while True:
        rest, best = 0, rank
        for j in range(rank, width):
            rest += max(left[order[j]], 1e-3 * resolution)
            if left[order[j]] > left[order[best]]:
                best = j
        out.exhausted = rest <= allowance + column_allowance * (width - rank)
        if out.exhausted or rank == max_rank or not left[order[best]] > resolution:
            break
        order[rank], order[best] = order[best], order[rank]
        best, row = order[rank], row_range(r, rank, 1)
        copy(row, row_range(gram, best, 1))
        multiply(
            row, -1, transposed(column_range(row_range(r, 0, rank), best, 1)),
            row_range(r, 0, rank), True,
        )
        inverse = 1 / sqrt(left[best])
        for j in range(width):
            row.data[j] *= inverse
            left[j] -= row.data[j] * row.data[j]
        row.data[best] = 1 / inverse
        for j in range(rank):
            row.data[order[j]] = 0
        rank += 1
    out.rank, out.order, out.r = rank, order, row_range(r, 0, rank)
    return invert_pivots(out, scratch)


cdef int invert_pivots(Pivoting* found, Arena scratch) except -1 nogil:
    """Set t: its pivots' rows to the inverse of r[:, pivots], and the others to 0."""
    cdef Py_ssize_t rank = found.rank, i, j
    cdef Matrix triangle, inverse
    scratch.take_aligned(&found.t, found.r.cols, rank)
    scratch.take(&triangle, rank, rank)
    scratch.take_aligned(&inverse, rank, rank)
    set_zero(found.t)
    set_zero(inverse)
    for i in range(rank):
        at(inverse, i, i)[0] = 1
        for j in range(i, rank):
            at(triangle, i, j)[0] = at(found.r, i, found.order[j])[0]
    solve_upper(triangle, inverse)
    for i in range(rank):
        copy(row_range(found.t, found.order[i], 1), row_range(inverse, i, 1))
    return 0


cdef int apply(
    const Sum* total, HMatrix left, HMatrix right, bint transpose,
    Matrix x, Matrix out, Arena scratch,
) except -1 nogil:
    """out = total x, or total^T x."""
    cdef Mark mark = scratch.top
    cdef Matrix u = total.low_rank.u, v = total.low_rank.v
    cdef const Product* product
    cdef Matrix inner
    cdef Py_ssize_t k
    if transpose:
        u, v = v, u
    cdef bint has_full = total.full.rows > 0
    if has_full:
        multiply(out, 1, total.full if transpose else transposed(total.full), x, False)
    elif not u.cols:
        set_zero(out)
    if u.cols:
        apply_low_rank(u, row_range(v, 0, x.rows), 1, x, out, has_full, scratch)
    for k in range(total.product_count):
        scratch.checkpoint()
        product = &total.products[k]
        scratch.take_aligned(&inner, right.cols.clusters[product.right.col].size, x.cols)
        set_zero(inner)
        if transpose:
            add_product(left, product.left, True, 1, x, inner, scratch)
            right.scale_by_d(product.right.col, inner, False)
            add_product(right, product.right, False, -1, inner, out, scratch)
        else:
            add_product(right, product.right, True, 1, x, inner, scratch)
            right.scale_by_d(product.right.col, inner, False)
            add_product(left, product.left, False, -1, inner, out, scratch)
        scratch.release(mark)
    return scratch.checkpoint()


cdef int project_out(
    Matrix basis, Py_ssize_t rows, Matrix x, Arena scratch
) except -1 nogil:
    """x -= basis basis^T x, with inner products over the first ``rows`` rows only."""
    if basis.cols == 0:
        return 0
    return apply_low_rank(
        basis, row_range(basis, 0, rows), -1, row_range(x, 0, rows), x, True, scratch
    )


cdef int extend(
    const Sum* total, Matrix* basis, Matrix sketch, double allowance, Arena scratch
) except -1 nogil:
    """Extend an orthonormal basis to span a sketch. Return true if it is complete.

    The new columns go into the spare room at the end of the basis's rows. The sketch is
    overwritten.
    """
    cdef Pivoting rough, fine
    cdef Matrix fresh, selection, rest
    cdef Py_ssize_t j, rows = total.rows, full_rank = min(rows, total.cols)
    while True:
        project_out(basis[0], rows, sketch, scratch)
        pivoted_cholesky_qr(
            row_range(sketch, 0, rows), 0, allowance, GRAM_RANGE,
            full_rank - basis.cols, &rough, scratch,
        )
        if rough.rank == 0:
            return sketch.cols >= SPARE_PROBES
        scratch.take_aligned(&fresh, sketch.rows, rough.rank)
        multiply(fresh, 1, sketch, rough.t, False)
        # The second pass restores orthogonality. A column that loses nearly all of its
        # unit norm here consisted of rounding errors, and is dropped.
        project_out(basis[0], rows, fresh, scratch)
        pivoted_cholesky_qr(
            row_range(fresh, 0, rows), 0, LOST_NORM, LOST_NORM, rough.rank, &fine, scratch
        )
        basis.cols += fine.rank
        multiply(
            column_range(basis[0], basis.cols - fine.rank, fine.rank),
            1, fresh, fine.t, False,
        )
        if fine.rank == 0 or basis.cols == full_rank:
            return True
        if rough.exhausted:
            return sketch.cols - rough.rank >= SPARE_PROBES
        # The other columns were too small for this Gram matrix, so repeat with them.
        scratch.take_aligned(&selection, sketch.cols, sketch.cols - rough.rank)
        scratch.take_aligned(&rest, sketch.rows, selection.cols)
        set_zero(selection)
        for j in range(selection.cols):
            at(selection, rough.order[rough.rank + j], j)[0] = 1
        multiply(rest, 1, sketch, selection, False)
        sketch = rest


cdef int trim(
    const Sum* total, Matrix basis, Matrix image, double allowance,
    Py_ssize_t max_rank, LowRank* out, Arena scratch,
) except -1 nogil:
    """Set ``out`` to basis image^T, without directions whose squares fit ``allowance``.

    One Gram matrix is enough here, because the columns of the image already fall in size
    and are far from parallel.
    """
    cdef Pivoting found
    cdef Matrix mixing
    cdef Py_ssize_t i, j
    cdef double* norms
    pivoted_cholesky_qr(
        row_range(image, 0, total.cols), allowance, 0, 0, max_rank, &found, scratch
    )
    norms = <double*>scratch.allocate(found.rank * sizeof(double))
    scratch.take_aligned(&mixing, image.cols, found.rank)
    copy(mixing, transposed(found.r))
    simd.column_squares(&mixing, norms)
    for j in range(found.rank):
        norms[j] = sqrt(norms[j])
    for i in range(image.cols):
        for j in range(found.rank):
            at(mixing, i, j)[0] /= norms[j]
            at(found.t, i, j)[0] *= norms[j]
    if total.tracking_rows:
        basis = row_range(basis, total.rows, total.tracking_rows)
        image = row_range(image, total.cols, total.tracking_rows)
    scratch.take(&out.u, basis.rows, found.rank)
    scratch.take(&out.v, image.rows, found.rank)
    multiply(out.u, 1, basis, mixing, False)
    multiply(out.v, 1, image, found.t, False)
    return 0


cdef double mean_square(Matrix sketch) noexcept nogil:
    """Estimate the squared Frobenius norm of the matrix that gave this sketch."""
    cdef double squares[PANEL]
    cdef double total = 0
    cdef int j
    simd.column_squares(&sketch, squares)
    for j in range(PANEL):
        total += squares[j]
    return total / <double>PANEL


cdef int compress(
    const Sum* total, HMatrix left, HMatrix right, Tolerance tolerance,
    Py_ssize_t max_rank, uint32_t seed, LowRank* out, Arena scratch,
) except -1 nogil:
    cdef Py_ssize_t height = total.rows + total.tracking_rows
    cdef Matrix basis, outgrown, probes, sketch, image
    cdef Mark mark
    cdef bint complete = False
    cdef double allowance = tolerance.absolute * tolerance.absolute, size
    scratch.take(&probes, total.cols, PANEL)
    scratch.take(&sketch, height, PANEL)
    scratch.take_aligned(&basis, height, 3 * PANEL)
    basis.cols = 0
    # The basis may exceed a limit on the rank by half a panel, since ``trim`` cuts it.
    while not complete and basis.cols - PANEL // 2 < tolerance.rank:
        if basis.cols > max_rank + PANEL // 2:
            return False
        if basis.cols + PANEL > basis.stride:
            outgrown = basis
            scratch.take_aligned(&basis, height, 2 * basis.stride)
            basis.cols = outgrown.cols
            copy(basis, outgrown)
        mark, seed = scratch.top, seed + 2654435769U
        simd.randomize(probes.data, probes.rows * PANEL, seed)
        apply(total, left, right, False, probes, sketch, scratch)
        if tolerance.relative and not basis.cols:
            size = mean_square(row_range(sketch, 0, total.rows))
            allowance = max(allowance, tolerance.relative * tolerance.relative * size)
        complete = extend(total, &basis, sketch, SAMPLING_SHARE * allowance, scratch)
        scratch.release(mark)
    scratch.take_aligned(&image, total.cols + total.tracking_rows, basis.cols)
    if basis.cols:
        apply(total, left, right, True, row_range(basis, 0, total.rows), image, scratch)
    trim(
        total, basis, image, TRIMMING_SHARE * allowance, min(basis.cols, tolerance.rank),
        out, scratch,
    )
    return out.u.cols <= max_rank
