"""Sums of low-rank terms, and their truncation by sparse sketching.

Let the sum be u v^T, where u and v are tall and hold the terms' factors side by side.
Sparse random matrices S and T, with several times more rows than the truncated sum has
rank, nearly keep the norms in its column and row spaces. So the small matrix (S u)(T v)^T
is truncated in its place, to (S u x)(T v z)^T, and (u x)(v z)^T is the result. That reads
the tall factors only twice.

S and T have a fixed number of random signs in each column, one in each band of rows, as
in Kane and Nelson (2014), "Sparser Johnson-Lindenstrauss transforms", Journal of the ACM
61(1).
"""

from libc.math cimport copysign, fabs
from libc.stddef cimport ptrdiff_t
from libc.string cimport memset

from ..core.arena cimport Mark
from ..core.dense cimport (
    SPARSE_ENTRIES, at, column_range, copy, multiply, row_range, set_zero, simd, transposed,
)
from .block_matrix cimport share_of
from .truncation cimport compress

cdef enum:
    # A sketch's rows for each unit of the expected rank
    OVERSAMPLING = 5  # higher: fewer repeats, slower sketches (million.py blocks)
    # It is repeated with more rows if the rank found leaves fewer than this for each.
    LEAST_OVERSAMPLING = 4  # higher: less distortion, more repeats (million.py blocks)
    # The least rows of any sketch
    FEWEST_ROWS = 128  # higher: fewer repeats, fewer blocks are sketched
    SKETCH_BANDS = 4  # a column of S has one entry of +-1/2 in each band of rows
    BAND = 256  # rows of the result that stay in cache while all terms are added

# The result errs on the whole block by about this factor more than on the sketch, so the
# sketch's tolerance is divided by it.
cdef double DISTORTION = 1.3  # higher: safer, higher ranks (test_engine.py)


cdef inline Matrix factor(const Terms* terms, Py_ssize_t k, bint right) noexcept nogil:
    return terms.items[k].v if right else terms.items[k].u


cdef void join_side(const Terms* terms, bint right, Matrix out) noexcept nogil:
    cdef Py_ssize_t k, start = 0
    cdef Matrix part, place
    for k in range(terms.count):
        part = factor(terms, k, right)
        place, start = column_range(out, start, part.cols), start + part.cols
        if out.step == 1:
            copy(place, part)
        else:
            copy(transposed(place), transposed(part))


cdef void join(const Terms* terms, LowRank out) noexcept nogil:
    join_side(terms, False, out.u)
    join_side(terms, True, out.v)


cdef void draw_columns(
    ptrdiff_t* sources, double* signs, Py_ssize_t band, Py_ssize_t count, uint32_t seed
) noexcept nogil:
    """Draw the next ``count`` columns of S, in the form that ``simd.add_sparse`` reads.

    The columns come in up to SPARSE_ENTRIES runs of ``band`` columns. Each run is mapped
    to each band of rows by a random cyclic shift. So neighbouring points, whose rows of
    the factors tend to be large together, are never added into the same row of the
    sketch.
    """
    cdef double shifts[SKETCH_BANDS * SPARSE_ENTRIES]
    cdef Py_ssize_t z, run, i, place, k
    simd.randomize(signs, SKETCH_BANDS * band * SPARSE_ENTRIES, seed)
    simd.randomize(shifts, SKETCH_BANDS * SPARSE_ENTRIES, seed + 2246822519U)
    for z in range(SKETCH_BANDS):
        for run in range(SPARSE_ENTRIES):
            place = <Py_ssize_t>(fabs(shifts[z * SPARSE_ENTRIES + run]) * 1e9) % band
            for i in range(z * band, (z + 1) * band):
                k, place = i * SPARSE_ENTRIES + run, place + 1 if place + 1 < band else 0
                sources[k] = min(run * band + place, count - 1)
                signs[k] = copysign(0.5, signs[k]) if run * band + place < count else 0


cdef int add_sketch(
    const Terms* terms, bint right, uint32_t seed, Matrix out, Arena scratch
) except -1 nogil:
    """out += S u, or S v if ``right``, in chunks of rows that stay in the cache."""
    cdef Mark mark = scratch.top
    cdef Py_ssize_t band = out.rows // SKETCH_BANDS, chunk = band * SPARSE_ENTRIES
    cdef Py_ssize_t size = terms.cols if right else terms.rows, top = 0, k, start
    cdef Py_ssize_t entries = out.rows * SPARSE_ENTRIES
    cdef ptrdiff_t* sources = <ptrdiff_t*>scratch.allocate(entries * sizeof(ptrdiff_t))
    cdef double* signs = <double*>scratch.allocate(entries * sizeof(double))
    cdef Matrix part, place, by_rows
    scratch.take_aligned(&by_rows, min(chunk, size), terms.widest)
    while top < size:
        by_rows.rows, start, seed = min(chunk, size - top), 0, seed + 3266489917U
        draw_columns(sources, signs, band, by_rows.rows, seed)
        for k in range(terms.count):
            part = row_range(factor(terms, k, right), top, by_rows.rows)
            if part.step != 1:
                copy(column_range(by_rows, 0, part.cols), part)
                part = column_range(by_rows, 0, part.cols)
            place, start = column_range(out, start, part.cols), start + part.cols
            simd.add_sparse(&place, sources, signs, &part)
        top += chunk
    scratch.release(mark)
    return scratch.checkpoint()


cdef int sketch_side(
    const Terms* terms, bint right, Py_ssize_t rows, uint32_t seed,
    Matrix* out, Arena scratch,
) except -1 nogil:
    """Set ``out`` to the sketch of u, or of v if ``right``, above an identity matrix.

    The identity gives the ``tracking_rows`` of a ``Sum``, which end up holding x or z. A
    side that has only ``rows`` rows is copied and not sketched.
    """
    cdef Py_ssize_t k
    scratch.take_aligned(out, rows + terms.width, terms.width)
    set_zero(out[0])
    for k in range(terms.width):
        at(out[0], rows + k, k)[0] = 1
    if rows == (terms.cols if right else terms.rows):
        join_side(terms, right, row_range(out[0], 0, rows))
        return 0
    return add_sketch(terms, right, seed, row_range(out[0], 0, rows), scratch)


cdef int combine(
    const Terms* terms, bint right, Matrix weights, Matrix* out, Arena scratch
) except -1 nogil:
    """out = u weights, or v weights if ``right``, without joining the terms."""
    cdef Py_ssize_t k, start, count, top = 0
    cdef Matrix part
    scratch.take(out, terms.cols if right else terms.rows, weights.cols)
    while top < out.rows:
        count, start = min(<Py_ssize_t>BAND, out.rows - top), 0
        for k in range(terms.count):
            part = row_range(factor(terms, k, right), top, count)
            multiply(
                row_range(out[0], top, count), 1, part,
                row_range(weights, start, part.cols), k > 0,
            )
            start += part.cols
        top += count
    return scratch.checkpoint()


cdef int compress_by_sketch(
    const Terms* terms, Tolerance tolerance, uint32_t seed, LowRank* out, Arena scratch
) except -1 nogil:
    cdef Py_ssize_t size = max(OVERSAMPLING * terms.widest, <Py_ssize_t>FEWEST_ROWS)
    cdef Mark mark = scratch.top
    cdef Sum small
    cdef LowRank weights
    memset(&small, 0, sizeof(Sum))
    small.tracking_rows = terms.width
    tolerance = share_of(tolerance, 1 / DISTORTION)
    while terms.count:
        size += -size & (SKETCH_BANDS - 1)  # round up to whole bands
        small.rows = size if terms.rows > size + terms.width else terms.rows
        small.cols = size if terms.cols > size + terms.width else terms.cols
        # A sketch pays only if it at least halves the rows to work on.
        if 2 * (small.rows + small.cols + 2 * terms.width) > terms.rows + terms.cols:
            break
        sketch_side(terms, False, small.rows, seed, &small.low_rank.u, scratch)
        sketch_side(terms, True, small.cols, ~seed, &small.low_rank.v, scratch)
        compress(&small, None, None, tolerance, size, seed, &weights, scratch)
        if LEAST_OVERSAMPLING * weights.u.cols <= size:
            combine(terms, False, weights.u, &out.u, scratch)
            combine(terms, True, weights.v, &out.v, scratch)
            return True
        size = (OVERSAMPLING + 1) * weights.u.cols
        scratch.release(mark)
    return False
