"""Stores a step and multiplies its H, in single precision where that is enough."""

from libc.math cimport INFINITY, frexp, ldexp, sqrt
from libc.string cimport memcpy, memset

from ..core.arena cimport checked_malloc
from ..core.dense cimport (
    FLOAT_PADDING, add_lower_product, at, copy, matrix, multiply, round_up, transposed,
)
from .level cimport allocation_size
from ..core.points cimport WEIGHT, attribute

# The typical relative error of rounding to single precision
cdef double SINGLE_ROUNDING = 3e-8

cdef enum:
    CACHE_LINE = 64


cdef bint choose_precision(Step* step, double allowed) noexcept nogil:
    """Set each ``rounding``, and return whether H may be stored in single precision.

    A product in single precision puts an error of about eps |H[a] w| |H[c] w| into
    the updates. Rounding H alone, and updating with the rounded values, only changes
    Cov(e, x[a]) = L H[a]. That error is far smaller for a smooth field.
    """
    cdef const double* weights = attribute(step.points, WEIGHT) + step.box.rank
    cdef Py_ssize_t count = step.box.near_count, i, k
    cdef double stored = 0, column, entry
    for k in range(count):
        step.couplings[k].rounding = 0
    for i in range(step.lower.rows):
        column = 0
        for k in range(i, step.lower.rows):
            entry = weights[k] * at(step.lower, k, i)[0]
            column += entry * entry
        for k in range(count):
            step.couplings[k].rounding += at(step.squares, k, i)[0]
            stored += at(step.squares, k, i)[0] * column
    cdef bint single = SINGLE_ROUNDING * sqrt(stored) < allowed
    for k in range(count):
        step.couplings[k].rounding *= SINGLE_ROUNDING * count / allowed
        if not single:
            step.couplings[k].rounding = INFINITY
    return single


cdef double float_scale(Matrix points) noexcept nogil:
    """A power of two near 1 / the largest weight of the points.

    Divided by it, the entries of H that matter fit the range of single precision.
    """
    cdef double largest = 0
    cdef int exponent
    cdef Py_ssize_t j
    for j in range(points.cols):
        largest = max(largest, attribute(points, WEIGHT)[j])
    frexp(largest, &exponent)
    return ldexp(1, -exponent)


cdef Py_ssize_t allocate_step(Step* step, Level level, double allowed) except -1 nogil:
    cdef Box* box = step.box
    cdef Py_ssize_t rest = box.size - box.rank, width = 0, k
    cdef bint single = choose_precision(step, allowed)
    cdef size_t entry = sizeof(float) if single else sizeof(double)
    cdef Coupling* coupling
    for coupling in step.couplings[:box.near_count]:
        width += round_up(coupling.width, FLOAT_PADDING)
    cdef size_t size = (
        rest * (width * entry + box.size * sizeof(double))
        + box.near_count * sizeof(Coupling) + box.size * sizeof(int)
    )
    # With malloc, the factor can take over the memory that the updates give up.
    size = allocation_size(size + CACHE_LINE)
    box.memory = checked_malloc(size)
    cdef char* memory = <char*>round_up(<Py_ssize_t>box.memory, CACHE_LINE)
    cdef char* tail = memory + rest * width * entry
    box.interpolation = matrix(<double*>tail, box.rank, rest, rest)
    box.lower = matrix(<double*>tail + box.rank * rest, rest, rest, rest)
    box.couplings = <Coupling*>(<double*>tail + box.size * rest)
    box.order = <int*>(box.couplings + box.near_count)
    copy(box.interpolation, step.found.coefficients)
    copy(box.lower, step.lower)
    memcpy(box.order, step.found.order, box.size * sizeof(int))
    memset(box.couplings, 0, box.near_count * sizeof(Coupling))
    for k in range(box.near_count):
        coupling = &box.couplings[k]
        coupling.box, coupling.width = step.couplings[k].box, step.couplings[k].width
        coupling.rounding = step.couplings[k].rounding
        width = round_up(coupling.width, FLOAT_PADDING)
        if single:
            coupling.single.data, coupling.single.stride = <float*>memory, width
            coupling.single.rows, coupling.single.cols = rest, coupling.width
            coupling.single.scale = float_scale(level.active(coupling.box))
        else:
            coupling.full = matrix(<double*>memory, rest, coupling.width, width)
        memory += rest * width * entry
    return size


cdef int store_coupling(void* context, Py_ssize_t k, Arena scratch) except -1 nogil:
    """The updates are made from the stored values, so those replace the exact ones."""
    cdef Step* step = <Step*>context
    cdef Coupling* stored = &step.box.couplings[k]
    cdef Matrix* h = &step.couplings[k].full
    cdef Py_ssize_t other
    if stored.single.data == NULL:
        copy(stored.full, h[0])
    else:
        simd.narrow(&stored.single, h)
        for other in range(step.box.near_count):
            if not is_single(stored, &step.box.couplings[other]):
                simd.to_doubles(h, &stored.single)
                break
    return 0


cdef int add_update(
    PairBlocks updates, const Coupling* a, const Coupling* c, Matrix left, Matrix right
) except -1 nogil:
    cdef Matrix* block = updates.find(a.box, c.box)
    if block == NULL:
        return 0
    cdef bint add = block.data != NULL, diagonal = a.box == c.box
    updates.obtain(a.box, c.box, a.width, c.width, diagonal)
    if is_single(a, c):
        simd.multiply_single(block, &a.single, &c.single, add, diagonal)
    elif diagonal:
        add_lower_product(block[0], 1, left)
    else:
        multiply(block[0], 1, transposed(left), right, add)
    return 0
