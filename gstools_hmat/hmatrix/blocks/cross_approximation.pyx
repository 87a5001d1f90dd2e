"""Adaptive cross approximation (ACA) of kernel blocks, and a fast product built on it.

ACA is Gaussian elimination with partial pivoting that evaluates only the pivots' rows and
columns. Each step adds a "cross", the rank-one matrix that reproduces one row and one
column of the remainder. See Bebendorf (2000), "Approximation of boundary element
matrices", Numerische Mathematik 86, 565-589.

The usual stopping test, that the last cross is small, can miss a part of the block. So
the iteration stops only after further rows and columns that lie far from all those
examined, and then a subsample of the entries, show a small remainder too.

With several variables, pivots would miss a rare one that is uncorrelated with the others.
So each structure's function of distance is approximated, and then multiplied by its sills.

Rows and columns are treated alike. A "line" is either, and a "side" is all the rows or
all the columns.
"""

from libc.math cimport INFINITY, fabs, sqrt

from ..core.arena cimport Mark
from ..core.covariance_table cimport Joint, Structure, variables_of
from ..core.dense cimport (
    Matrix, Points, Table, at, column_range, copy, multiply, row_range, simd, transposed,
    view,
)
from ..core.joint_table cimport stretched, stretched_box
from ..core.kernel_table cimport fill_row
from .block_matrix cimport FAR, RECTANGLE, SPLIT, apply_low_rank

import numpy as np

cdef enum:
    FIRST_CAPACITY = 48  # crosses that there is room for at first; it doubles as needed
    # Lines that must pass the stopping test in succession, half on each side
    CHECKED_LINES = 4  # higher: safer, slower (test_engine.py)
    # Rows, and columns, in the subsample that must pass after them
    SUBSAMPLE = 24  # higher: safer, slower (test_engine.py)
    # The subsample favours lines where this many latest crosses are large.
    LATEST = 4  # higher: a more even subsample (test_engine.py)
    STRIP = 256  # rows of a dense block evaluated at once; higher: leaves the cache

cdef struct Side:
    Points points
    Matrix crosses  # row k holds the values of cross k at these points
    # For each point:
    double* gaps  # the squared distance to the other side's bounding box
    double* unexplored  # the squared distance to the nearest line that was examined
    double* spare  # work space


cdef int prepare(
    Side* side, const Structure* structure, Points points, const Cluster* opposite,
    Arena scratch,
) except -1 nogil:
    """Set up a side with no crosses and no examined lines."""
    cdef Py_ssize_t i, size = points.size
    cdef double x, gap
    cdef int d
    cdef Cluster other = stretched_box(structure, points.dim, opposite)
    cdef double* room = NULL
    if structure.stretch != NULL:
        room = <double*>scratch.allocate(points.dim * size * sizeof(double))
    side.points = points = stretched(structure, points.dim, points, room)
    side.gaps = <double*>scratch.allocate(3 * size * sizeof(double))
    side.unexplored, side.spare = side.gaps + size, side.gaps + 2 * size
    for i in range(size):
        side.gaps[i], side.unexplored[i] = 0, INFINITY
    for d in range(points.dim):
        for i in range(size):
            x = points.data[d * points.stride + i]
            gap = max(0, other.low[d] - x, x - other.high[d])
            side.gaps[i] += gap * gap
    return scratch.take_aligned(&side.crosses, FIRST_CAPACITY, size)


cdef int grow(Side* side, Arena scratch) except -1 nogil:
    """Double the room for crosses."""
    cdef Matrix old = side.crosses
    scratch.take_aligned(&side.crosses, 2 * old.rows, old.cols)
    copy(row_range(side.crosses, 0, old.rows), old)
    return 0


cdef Py_ssize_t least_explored(const Side* side) noexcept nogil:
    """The line where the remainder is likeliest to be large.

    That is the one with the largest ratio unexplored / gaps: far from the lines
    examined so far, and near the other cluster. At first it is simply the nearest.
    """
    cdef Py_ssize_t i, best = 0
    cdef bint fresh = side.unexplored[0] == INFINITY
    cdef double distance = 0, gap = 1, candidate
    for i in range(side.points.size):
        candidate = 1 if fresh else side.unexplored[i]
        if candidate * gap > distance * side.gaps[i]:
            best, distance, gap = i, candidate, side.gaps[i]
    return best


cdef double* residual(
    const Table* table, Side* side, Py_ssize_t line, Side* other, Py_ssize_t rank
) noexcept nogil:
    """Compute one line of the remainder, and mark the line as examined.

    The values are written to the place of the other side's next cross, and returned.
    """
    cdef Matrix out = row_range(other.crosses, rank, 1)
    cdef Matrix weights = column_range(row_range(side.crosses, 0, rank), line, 1)
    fill_row(table, side.points, line, other.points, out.data)
    multiply(out, -1, transposed(weights), row_range(other.crosses, 0, rank), True)
    simd.squared_distances(&side.points, line, &side.points, side.spare)
    simd.minimum(side.unexplored, side.spare, side.points.size)
    return out.data


cdef struct Subsample:
    Points points
    Matrix crosses
    Py_ssize_t lines[SUBSAMPLE]
    double weights[SUBSAMPLE]  # 1 / the probability with which each line was drawn


cdef int draw(Side* side, Py_ssize_t rank, Subsample* out, Arena scratch) except -1 nogil:
    """Draw ``SUBSAMPLE`` lines by systematic importance sampling.

    A third of the probability is spread evenly. The rest is in proportion to the squares
    of the latest crosses, since the remainder tends to be large where they are.
    """
    cdef Py_ssize_t size = side.points.size, drawn = 0, i, k
    cdef Py_ssize_t latest = min(rank, <Py_ssize_t>LATEST)
    cdef double* probability = side.spare
    cdef const double* cross
    cdef double squares, passed = 0
    cdef Matrix coordinates
    scratch.take(&coordinates, side.points.dim, SUBSAMPLE)
    scratch.take(&out.crosses, rank, SUBSAMPLE)
    for i in range(size):
        probability[i] = SUBSAMPLE / (3.0 * size)
    for k in range(rank - latest, rank):
        cross = at(side.crosses, k, 0)
        simd.largest(cross, NULL, size, &squares)
        squares = 2 * SUBSAMPLE / (3 * latest * squares) if squares > 1e-290 else 0
        for i in range(size):
            probability[i] += squares * cross[i] * cross[i]
    for i in range(size):
        passed += probability[i]
        while drawn < SUBSAMPLE and (passed > drawn + 0.5 or i == size - 1):
            out.lines[drawn], out.weights[drawn] = i, 1 / probability[i]
            drawn += 1
    for i in range(SUBSAMPLE):
        for k in range(side.points.dim):
            cross = side.points.data + k * side.points.stride
            at(coordinates, k, i)[0] = cross[out.lines[i]]
        for k in range(rank):
            at(out.crosses, k, i)[0] = at(side.crosses, k, out.lines[i])[0]
    out.points = Points(coordinates.data, SUBSAMPLE, SUBSAMPLE, side.points.dim)
    return 0


cdef Py_ssize_t suspect_row(
    const Table* table, Side* sides, Py_ssize_t rank, double threshold, Arena scratch
) except -2 nogil:
    """Estimate the norm of the remainder from a subsample of its entries.

    Return -1 if it is within the threshold, and else the subsample's worst row that has
    not been examined. Single lines are not enough for this test: with a separable kernel
    on a grid, many lines of the remainder are exactly 0 while others are large.
    """
    cdef Mark mark = scratch.top
    cdef Subsample rows, cols
    cdef Matrix rest
    cdef Py_ssize_t i, j, worst = -1
    cdef double squares, most = 0, total = 0
    draw(&sides[0], rank, &rows, scratch)
    draw(&sides[1], rank, &cols, scratch)
    scratch.take(&rest, SUBSAMPLE, SUBSAMPLE)
    for i in range(SUBSAMPLE):
        fill_row(table, rows.points, i, cols.points, at(rest, i, 0))
    multiply(rest, -1, transposed(rows.crosses), cols.crosses, True)
    for i in range(SUBSAMPLE):
        squares = 0
        for j in range(SUBSAMPLE):
            squares += cols.weights[j] * at(rest, i, j)[0] * at(rest, i, j)[0]
        total += rows.weights[i] * squares
        if squares > most and sides[0].unexplored[rows.lines[i]] > 0:
            worst, most = rows.lines[i], squares
    scratch.release(mark)
    return worst if total > threshold * threshold else -1


cdef int approximate_structure(
    const Structure* structure, Pair pair, Tolerance tolerance, LowRank* out, Arena scratch
) except -1 nogil:
    """Approximate one function of distance, whatever the points' labels."""
    cdef const Table* table = &structure.table
    cdef Side sides[2]
    cdef Side* side = &sides[0]
    cdef Side* other
    cdef Py_ssize_t rank = 0, line = -1, pivot, i
    cdef int passed = 0  # stopping tests that were started since the last cross
    cdef double* along
    cdef double* across
    cdef double inverse, squares, size, threshold = tolerance.absolute
    prepare(&sides[0], structure, pair.rows, pair.col_bounds, scratch)
    prepare(&sides[1], structure, pair.cols, pair.row_bounds, scratch)
    tolerance.rank = min(tolerance.rank, sides[0].points.size, sides[1].points.size)
    while passed <= CHECKED_LINES and rank < tolerance.rank:
        scratch.checkpoint()
        if rank == side.crosses.rows:
            grow(&sides[0], scratch)
            grow(&sides[1], scratch)
        # The last line was small, so no pivot points to the next one. Take the next
        # stopping test instead.
        if line < 0:
            side = &sides[passed % 2]
            if passed < CHECKED_LINES:
                line = least_explored(side)
            elif rank:
                line = suspect_row(table, sides, rank, threshold, scratch)
            if line < 0:
                break
            passed += 1
        other = &sides[side == &sides[0]]
        along = residual(table, side, line, other, rank)
        pivot = simd.largest(along, NULL, other.points.size, &squares)
        # The line is small if a remainder made of such lines would be within the
        # threshold, or if its entries are mere rounding errors.
        if (
            pivot < 0
            or sqrt(squares * side.points.size) <= threshold
            or fabs(along[pivot]) <= 2 * structure.noise
        ):
            line = -1
            continue
        across = residual(table, other, pivot, side, rank)
        inverse = 1 / along[pivot]
        for i in range(other.points.size):
            along[i] *= inverse
        size = fabs(inverse) * sqrt(squares)
        line = simd.largest(across, side.unexplored, side.points.size, &squares)
        threshold = max(threshold, tolerance.relative * size * sqrt(squares))
        rank, passed = rank + 1, 0
    out.u = transposed(row_range(sides[0].crosses, 0, rank))
    out.v = transposed(row_range(sides[1].crosses, 0, rank))
    return 0


cdef struct Variables:
    # The variables that occur among some points, and the variable of each point
    Py_ssize_t* present
    Py_ssize_t count
    const double* labels


cdef int list_variables(
    Variables* out, const Joint* joint, Points points, Arena scratch
) except -1 nogil:
    cdef Py_ssize_t i, v
    out.present = <Py_ssize_t*>scratch.allocate(joint.variables * sizeof(Py_ssize_t))
    out.labels, out.count = variables_of(joint, points), 0
    for v in range(joint.variables):
        for i in range(points.size):
            if out.labels[i] == v:
                out.present[out.count], out.count = v, out.count + 1
                break
    return 0


cdef void weigh(
    Matrix out, Matrix crosses, const double* labels, const double* weights
) noexcept nogil:
    """out[k, i] = crosses[i, k] weights[labels[i]]"""
    cdef Py_ssize_t i, k
    for k in range(out.rows):
        for i in range(out.cols):
            at(out, k, i)[0] = at(crosses, i, k)[0] * weights[<Py_ssize_t>labels[i]]


cdef int approximate_joint(
    const Joint* joint, Pair pair, Tolerance tolerance, LowRank* out, Arena scratch
) except -1 nogil:
    """With u v^T for a structure, each variable a of the rows adds the term

        (u where the row measures a, and else 0) (v times sills[a, column's variable])^T.

    Rows and columns change places if the columns have fewer variables.
    """
    cdef Points rows = pair.rows, cols = pair.cols
    cdef LowRank* parts = <LowRank*>scratch.allocate(joint.count * sizeof(LowRank))
    cdef double* unit = <double*>scratch.allocate(joint.variables * sizeof(double))
    cdef Py_ssize_t k, a, b, width = 0, rank
    cdef Tolerance own = tolerance
    cdef Variables sides[2]
    cdef const double* sills
    cdef const double* factors[2]
    cdef double largest
    list_variables(&sides[0], joint, rows, scratch)
    list_variables(&sides[1], joint, cols, scratch)
    cdef bint swapped = sides[1].count < sides[0].count
    cdef const Variables* fewer = &sides[swapped]
    for k in range(joint.count):
        sills, largest, parts[k].u.cols = joint.structures[k].sills, 0, 0
        for a in sides[0].present[:sides[0].count]:
            for b in sides[1].present[:sides[1].count]:
                largest = max(largest, fabs(sills[a * joint.variables + b]))
        if largest > 0:
            own.absolute = tolerance.absolute / (largest * sqrt(<double>joint.count))
            approximate_structure(&joint.structures[k], pair, own, &parts[k], scratch)
        width += fewer.count * parts[k].u.cols
    scratch.take_aligned(&out.u, width, rows.size)
    scratch.take_aligned(&out.v, width, cols.size)
    width = 0
    for k in range(joint.count):
        rank = parts[k].u.cols
        for a in fewer.present[:fewer.count if rank else 0]:
            for b in range(joint.variables):
                unit[b] = a == b
            factors[swapped] = unit
            factors[not swapped] = joint.structures[k].sills + a * joint.variables
            weigh(row_range(out.u, width, rank), parts[k].u, sides[0].labels, factors[0])
            weigh(row_range(out.v, width, rank), parts[k].v, sides[1].labels, factors[1])
            width += rank
    out.u, out.v = transposed(out.u), transposed(out.v)
    return 0


cdef int cross_approximate(
    CovarianceTable kernel, Pair pair, Tolerance tolerance, LowRank* out, Arena scratch
) except -1 nogil:
    if kernel.joint != NULL:
        return approximate_joint(kernel.joint, pair, tolerance, out, scratch)
    cdef Structure only = Structure(kernel.single[0], kernel.noise, NULL, NULL)
    return approximate_structure(&only, pair, tolerance, out, scratch)


cdef int add_kernel_product(
    CovarianceTable kernel, Points rows, Points cols, Matrix x, Matrix out, Arena scratch
) except -1 nogil:
    """out += kernel(rows, cols) x, from all the entries of the block."""
    cdef Py_ssize_t top = 0, i, j, count = rows.size
    cdef Matrix values, sums
    if count <= cols.size:  # the vector loops should run along the longer side
        scratch.take_aligned(&values, count, cols.size)
        kernel.fill(rows, cols, values)
        multiply(out, 1, values, x, True)
        return 0
    scratch.take_aligned(&values, cols.size, STRIP)
    scratch.take_aligned(&sums, x.cols, STRIP)
    while top < count:
        rows.size = values.cols = sums.cols = min(<Py_ssize_t>STRIP, count - top)
        kernel.fill(cols, rows, values)
        multiply(sums, 1, transposed(x), values, False)
        for i in range(rows.size):
            for j in range(x.cols):
                at(out, top + i, j)[0] += at(sums, j, i)[0]
        rows.data, top = rows.data + STRIP, top + STRIP
    return 0


def kernel_product(
    CovarianceTable kernel not None, HMatrix blocks not None, const double[:, ::1] x,
    const double[::1] row_scale, const double[::1] col_scale, Arena scratch not None,
):
    """Return kernel(rows, cols) x in tree order, without storing the matrix.

    ``blocks`` gives the partition. Each block is approximated, multiplied and forgotten.
    Block (t, s) may err by row_scale[t] * col_scale[s].
    """
    kernel.check_type(True)
    if blocks.shape != RECTANGLE or x.shape[0] != blocks.cols.size:
        raise ValueError("The vectors do not fit the matrix.")
    if not row_scale.shape[0] == col_scale.shape[0] == 2 << blocks.rows.depth:
        raise ValueError("Every cluster needs a scale.")
    product = np.zeros((blocks.rows.size, x.shape[1]))
    cdef Matrix vectors = view(x), out = view(product), part_x, part_out
    cdef Mark mark = scratch.top
    cdef const Block* block
    cdef const Cluster* t
    cdef const Cluster* s
    cdef LowRank crosses
    cdef Tolerance tolerance = Tolerance(0, 0, blocks.cols.size)
    cdef Py_ssize_t b
    with nogil:
        for b in range(blocks.count):
            block = &blocks.blocks[b]
            if block.kind == SPLIT:
                continue
            t, s = &blocks.rows.clusters[block.row], &blocks.cols.clusters[block.col]
            part_x = row_range(vectors, s.start, s.size)
            part_out = row_range(out, t.start, t.size)
            if block.kind == FAR and is_worth_approximating(t.size, s.size):
                tolerance.absolute = max(
                    row_scale[block.row] * col_scale[block.col],
                    2 * kernel.noise * sqrt(<double>t.size * s.size),
                )
                cross_approximate(
                    kernel, pair_of(blocks, block), tolerance, &crosses, scratch
                )
                apply_low_rank(crosses.u, crosses.v, 1, part_x, part_out, True, scratch)
            else:
                add_kernel_product(
                    kernel, blocks.rows.points(block.row), blocks.cols.points(block.col),
                    part_x, part_out, scratch,
                )
            scratch.release(mark)
            scratch.checkpoint()
    return product
