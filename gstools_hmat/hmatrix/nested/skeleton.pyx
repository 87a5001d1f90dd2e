"""Chooses the skeleton of a box: the points that carry its covariance with the far field.

Errors are weighted. An error E in K changes the log-likelihood by about a^T E a / 2,
where a = K^-1 z. Each point's weight w is the expected size of its entry of a, so the
matrix to compress is diag(w) (K - U)[far, box] diag(w), and one absolute threshold on its
error suits any density of points and any smoothness.

The far boxes that are linked to the box (the ring) are taken in full, since they have
updates U. The rest is sampled. All rows are mixed into a sparse sign sketch; see Tropp,
Yurtsever, Udell and Cevher (2019), "Streaming low-rank matrix approximation with an
application to scientific simulation", SIAM Journal on Scientific Computing 41,
A2430-A2463. The skeleton is then tested on a second subsample. If it fails there, it is
chosen again from a larger subsample.
"""

from libc.float cimport DBL_EPSILON
from libc.math cimport sqrt

from ..core.arena cimport Mark
from ..core.dense cimport (
    ROW_PADDING, at, column_range, multiply, round_up, row_range, set_zero, simd,
)
from .far_field cimport sampled_strata
from ..core.interpolative cimport interpolate_columns
from ..core.points cimport WEIGHT, attribute, copy_point, fill_covariances, noise

cdef enum:
    COLUMNS_PER_PART = 128  # of the sketch, for one thread; higher: fewer threads busy
    ROWS_AT_ONCE = 16  # of covariances, which then stay in the first-level cache
    # After this many failed tests the box keeps all its points, which is always exact.
    MOST_ATTEMPTS = 4  # higher: fewer such boxes, larger subsamples
    # A sketch has this many rows beyond SKETCH_RATIO times its columns.
    SPARE_ROWS = 16  # higher: smaller skeletons, slower
    # After a failed test, the subsample grows by this factor.
    WIDENING = 4  # higher: fewer, slower attempts

# Rows of the sketch for each column
cdef double SKETCH_RATIO = 1.5  # higher: smaller skeletons, slower (million.py linear)
# Points from a stratum with a share of 1, over ``subsample_size``
cdef double DENSITY = 0.5  # higher: fewer failed tests, slower (million.py linear)


cdef struct Sketching:
    Columns columns  # with the subsample as a further group
    Matrix sketch


cdef inline uint32_t next_seed(uint32_t seed) noexcept nogil:
    """One step of a linear congruential generator. The vector loops hash its values."""
    return seed * 1664525u + 1013904223u


cdef int sketch_columns(void* context, Py_ssize_t part, Arena scratch) except -1 nogil:
    """Compute the sketch for some of the box's points."""
    cdef const Columns* job = &(<Sketching*>context).columns
    cdef Py_ssize_t left = part * COLUMNS_PER_PART, i, j, top, rows
    cdef Py_ssize_t width = min(COLUMNS_PER_PART, job.own.cols - left)
    cdef Matrix own = column_range(job.own, left, width), buffer, block, points, updates
    cdef Matrix sketch = column_range((<Sketching*>context).sketch, left, width)
    cdef Matrix padded = sketch
    cdef const double* weights = attribute(own, WEIGHT)
    cdef const Rows* group
    cdef uint32_t seed = job.seed
    cdef double* row
    padded.cols = round_up(width, ROW_PADDING)
    set_zero(padded)
    scratch.take(&buffer, ROWS_AT_ONCE, padded.cols)
    for group in job.groups[:job.count + 1]:
        top = 0
        while top < group.points.cols:
            rows = min(ROWS_AT_ONCE, group.points.cols - top)
            points = column_range(group.points, top, rows)
            block = column_range(row_range(buffer, 0, rows), 0, width)
            fill_covariances(job.covariance, points, own, block)
            if group.updates.data != NULL:
                updates = column_range(row_range(group.updates, top, rows), left, width)
                simd.subtract(&block, &updates)
            simd.spread(&sketch, &block, attribute(points, WEIGHT), seed)
            top, seed = top + rows, seed + 4 * <uint32_t>rows
    for i in range(sketch.rows):
        row = at(sketch, i, 0)
        for j in range(width):
            row[j] *= weights[j]
    return 0


cdef double squared_weights(Matrix points) noexcept nogil:
    return simd.dot(attribute(points, WEIGHT), attribute(points, WEIGHT), points.cols)


cdef double rounding_level(const Sketching* job) noexcept nogil:
    """The error that the sketch already has. Fitting it would only inflate the rank.

    The table's errors count for the ring, and relative errors for the whole far field.
    """
    cdef const Columns* columns = &job.columns
    cdef double ring = 0, squares = 0
    cdef Py_ssize_t i
    for i in range(columns.count):
        ring += squared_weights(columns.groups[i].points)
    for i in range(job.sketch.rows):
        squares += simd.dot(at(job.sketch, i, 0), at(job.sketch, i, 0), job.sketch.cols)
    return max(
        noise(columns.covariance) * sqrt(ring) * sqrt(squared_weights(columns.own)),
        2 * DBL_EPSILON * sqrt(squares),
    )


cdef void remove_weights(Interpolation* found, const double* weights) noexcept nogil:
    """Turn the coefficients between weighted columns into T."""
    cdef Py_ssize_t i, j
    cdef double* row
    for i in range(found.rank if found.coefficients.cols else 0):
        row = at(found.coefficients, i, 0)
        for j in range(found.coefficients.cols):
            row[j] *= weights[found.order[i]] / weights[found.order[found.rank + j]]


cdef double unseen_error(
    const Interpolation* found, const Columns* columns, Matrix subsample, Arena scratch
) except -1 nogil:
    """Return the weighted error of a skeleton on a subsample of the rows."""
    cdef Matrix own = columns.own, ordered, block, residual
    cdef Py_ssize_t rest = own.cols - found.rank, i, j
    cdef double total = 0, weight
    if not (rest and subsample.cols):
        return 0
    scratch.take(&ordered, own.rows, own.cols)
    for j in range(own.cols):
        copy_point(ordered, j, own, found.order[j])
    scratch.take_aligned(&block, subsample.cols, own.cols)
    fill_covariances(columns.covariance, subsample, ordered, block)
    residual = column_range(block, found.rank, rest)
    multiply(residual, -1, column_range(block, 0, found.rank), found.coefficients, True)
    for i in range(subsample.cols):
        weight = attribute(subsample, WEIGHT)[i]
        total += weight * weight * simd.weighted_square(
            at(residual, i, 0), attribute(ordered, WEIGHT) + found.rank, rest
        )
    return sqrt(total)


cdef int find_skeleton(
    Interpolation* out, Columns columns, FarSampler sampler, Team team, Arena scratch
) except -1 nogil:
    cdef Sketching* job = <Sketching*>scratch.allocate(sizeof(Sketching))
    cdef Py_ssize_t size = columns.own.cols, least = 1
    cdef double density = DENSITY * columns.subsample_size, error
    cdef uint32_t seed = columns.seed * 2654435761u
    cdef Rows* subsample = &columns.groups[columns.count]
    cdef Strata sampled = sampled_strata(columns.strata)
    cdef Matrix unseen
    job.columns, subsample.updates.data = columns, NULL
    scratch.take_aligned(
        &job.sketch, round_up(<Py_ssize_t>(SKETCH_RATIO * size) + SPARE_ROWS, 4), size
    )
    cdef Mark mark = scratch.top
    for _ in range(MOST_ATTEMPTS):
        scratch.release(mark)
        job.columns.seed = seed = next_seed(seed)
        sampler.draw(&subsample.points, columns.strata, density, least, seed, scratch)
        team.share(sketch_columns, job, (size - 1) // COLUMNS_PER_PART + 1, scratch)
        error = max(columns.threshold, rounding_level(job))
        interpolate_columns(out, job.sketch, error, ~seed, team, scratch)
        remove_weights(out, attribute(columns.own, WEIGHT))
        sampler.draw(&unseen, sampled, density / 2, least, ~seed, scratch)
        if unseen_error(out, &columns, unseen, scratch) <= error:
            return error > columns.threshold
        least *= WIDENING
    out.rank = size
    return False
