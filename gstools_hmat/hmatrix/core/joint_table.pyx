"""Evaluates the covariance of several variables: a linear model of coregionalization.

Two rows of labels follow the coordinates of each point: the number v of the variable that
it measures, and the number s of its sample. Then

    k(x, y) = sum over the structures of sills[v(x), v(y)] table(|A (x - y)| / length)
              + nugget[v(x), v(y)] if s(x) = s(y).

The points of one sample must have exactly the same coordinates, because the engines leave
the nugget out between clusters that are apart. The multipole method needs every A = I.
"""

cimport cython
from libc.math cimport fabs, sqrt
from libc.stdlib cimport free

from .arena cimport checked_malloc
from .covariance_table cimport samples_of, some_points, variables_of
from .dense cimport (
    ROW_PADDING, at, column_range, matrix, round_up, row_range, set_zero, simd, view,
)
from .kernel_table cimport KernelTable
from .tree cimport squared_range

import numpy as np

LABEL_ROWS = 2

cdef enum:
    BAND = 8  # rows that are evaluated at once; higher: leaves the first-level cache
    CHUNK = 256  # columns that are evaluated at once; higher: likewise (cokriging.py)

# Under a structure's own stretch, two clusters are too close for an approximation if the
# smaller diameter is more than this many times their distance.
cdef double WIDEST = 4.0  # higher: fewer blocks, higher ranks (test_joint.py)


cdef Points stretched(
    const Structure* structure, int dim, Points points, double* room
) noexcept nogil:
    cdef Py_ssize_t row, j
    cdef int d
    points.dim = dim
    if structure.stretch == NULL:
        return points
    for row in range(dim):
        for j in range(points.size):
            room[row * points.size + j] = 0
        for d in range(dim):
            simd.add_scaled(
                room + row * points.size, structure.stretch[row * dim + d],
                points.data + d * points.stride, points.size,
            )
    return Points(room, points.size, points.size, dim)


cdef Cluster stretched_box(
    const Structure* structure, int dim, const Cluster* box
) noexcept nogil:
    cdef Cluster out = box[0]
    cdef double centre, half, entry
    cdef int row, d
    if structure.stretch == NULL:
        return out
    for row in range(dim):
        centre = half = 0
        for d in range(dim):
            entry = structure.stretch[row * dim + d]
            centre += entry * (box.low[d] + box.high[d]) / 2
            half += fabs(entry) * (box.high[d] - box.low[d]) / 2
        out.low[row], out.high[row] = centre - half, centre + half
    out.diameter = sqrt(squared_range(&out, &out)[1])
    return out


cdef void stretched_distances(
    const double* stretch, Points a, Points b, Matrix out
) noexcept nogil:
    """Like ``distance_block``. Differences come first, so that equal points give 0."""
    cdef double along[CHUNK]
    cdef double x, entry
    cdef const double* axis
    cdef double* row
    cdef Py_ssize_t i, j
    cdef int k, d
    for i in range(a.size):
        row = at(out, i, 0)
        for j in range(out.stride):
            row[j] = 0
        for k in range(a.dim):
            for j in range(b.size):
                along[j] = 0
            for d in range(a.dim):
                axis, x = b.data + d * b.stride, a.data[d * a.stride + i]
                entry = stretch[k * a.dim + d]
                for j in range(b.size):
                    along[j] += entry * (axis[j] - x)
            for j in range(b.size):
                row[j] += along[j] * along[j]


cdef void add_tile(
    const Joint* joint, const Cubics* cubics, Points a, Points b, const int* columns,
    bint mixed, Matrix out,
) noexcept nogil:
    """``columns`` has the variables of b, and ``mixed`` tells whether they differ."""
    cdef double work[BAND * CHUNK]
    cdef Matrix values = matrix(work, a.size, b.size, round_up(b.size, ROW_PADDING))
    cdef Py_ssize_t firsts[BAND]  # of each point's row in a matrix of the variables
    cdef const Structure* structure
    cdef const double* weights
    cdef const double* source
    cdef double* row
    cdef double sample
    cdef Py_ssize_t i, j, k
    for i in range(a.size):
        firsts[i] = 0
    for i in range(a.size if joint.nugget != NULL else 0):
        firsts[i] = joint.variables * <Py_ssize_t>variables_of(joint, a)[i]
        sample, source = samples_of(joint, a)[i], samples_of(joint, b)
        for j in range(b.size):
            if source[j] == sample:
                at(out, i, j)[0] += joint.nugget[firsts[i] + columns[j]]
    for k in range(joint.count):
        structure = &joint.structures[k]
        if structure.stretch == NULL:
            simd.distance_block(&a, &b, &values)
        else:
            stretched_distances(structure.stretch, a, b, values)
        if cubics == NULL:
            simd.evaluate(&structure.table, work, values.rows * values.stride)
        else:
            simd.evaluate_cubics(&cubics[k], work, values.rows * values.stride)
        for i in range(a.size):
            row, source = at(out, i, 0), at(values, i, 0)
            weights = structure.sills + firsts[i]
            if mixed:
                for j in range(b.size):
                    row[j] += weights[columns[j]] * source[j]
            else:
                simd.add_scaled(row, weights[columns[0]], source, b.size)


cdef void add_joint(
    const Joint* joint, const Cubics* cubics, Points a, Points b, Matrix out
) noexcept nogil:
    cdef int columns[CHUNK]
    cdef Py_ssize_t left = 0, top, j, width, height
    cdef bint mixed
    a.dim = b.dim = joint.dim
    while left < b.size:
        width = min(<Py_ssize_t>CHUNK, b.size - left)
        columns[0], mixed, top = 0, False, 0
        for j in range(width if joint.nugget != NULL else 0):
            columns[j] = <int>variables_of(joint, b)[left + j]
            mixed |= columns[j] != columns[0]
        while top < a.size:
            height = min(<Py_ssize_t>BAND, a.size - top)
            add_tile(
                joint, cubics, some_points(a, top, height), some_points(b, left, width),
                columns, mixed, column_range(row_range(out, top, height), left, width),
            )
            top += height
        left += width


@cython.final
cdef class JointTable(CovarianceTable):
    """The sum over ``structures``, each a tuple (table, length, sills, stretch).

    A stretch is the matrix A, or None for the identity. Without a ``nugget``, there is one
    variable and the points have no labels, which only Vecchia's approximation accepts.
    """

    def __cinit__(self, structures, nugget, int dim):
        cdef Structure* parts = <Structure*>checked_malloc(
            (len(structures) + 1) * sizeof(Structure)
        )
        cdef KernelTable table
        cdef double length
        cdef Py_ssize_t k, count = 1 if nugget is None else len(nugget)
        self.own = Joint(parts, len(structures), count, dim, NULL)
        self.joint, self.structures, kinks = &self.own, [], []
        if nugget is not None:
            self.nugget, self.label_rows = _square(nugget, count), LABEL_ROWS
            self.own.nugget = view(self.nugget).data
        for k, (table, length, sills, stretch) in enumerate(structures):
            if table is None:
                raise TypeError("Every structure needs a KernelTable.")
            sills = _square(sills, count)
            parts[k] = Structure(table.table, table.noise, view(sills).data, NULL)
            parts[k].table.scale /= length * length
            if stretch is not None:
                stretch = _square(stretch, dim)
                parts[k].stretch = view(stretch).data
            self.structures.append((table, length, sills, stretch))
            self.noise += table.noise * max(sills.flat)
            kinks += [(k, kink * length * length) for kink in table.kinks]
        self.kinks = np.array(kinks, float).reshape(-1, 2)

    def __dealloc__(self):
        free(<void*>self.own.structures)

    def __reduce__(self):
        return JointTable, (self.structures, self.nugget, self.own.dim)

    def check(self, points):
        if len(points) != self.own.dim + self.label_rows:
            raise ValueError("The points do not have the rows of this kernel.")
        labels = np.asarray(points)[self.own.dim:self.own.dim + 1]
        if labels.size and not 0 <= labels.min() <= labels.max() < self.own.variables:
            raise ValueError("A point measures a variable that the kernel lacks.")

    def diagonal(self, points):
        """Return k(x, x) for each point."""
        each = np.zeros((self.own.dim + self.label_rows, self.own.variables))
        each[self.own.dim:] = np.arange(self.own.variables)
        return self.block(each, each).diagonal()[points[self.own.dim].astype(np.intp)]

    def has_kink_within(self, double distance):
        """Whether some structure is not smooth at a shorter distance above 0."""
        return any(
            table.has_kink_within(distance * widest_stretch(stretch) / length)
            for table, length, _, stretch in self.structures
        )

    cdef void fill(self, Points a, Points b, Matrix out) noexcept nogil:
        set_zero(column_range(out, 0, b.size))
        add_joint(self.joint, NULL, a, b, out)

    cdef void fill_lower(
        self, Points a, const double* extra, Matrix out
    ) noexcept nogil:
        cdef Py_ssize_t i, top = 0, height
        while top < a.size:
            height = min(<Py_ssize_t>BAND, a.size - top)
            self.fill(
                some_points(a, top, height), some_points(a, 0, top + height),
                row_range(out, top, height),
            )
            top += height
        for i in range(a.size):
            at(out, i, i)[0] += extra[i]
            if a.size > i + 1:
                set_zero(column_range(row_range(out, i, 1), i + 1, a.size - i - 1))

    cdef bint is_smooth(self, const Cluster* a, const Cluster* b) noexcept nogil:
        cdef const Structure* structure
        cdef Cluster one, other
        cdef double least, greatest
        cdef Py_ssize_t k, row
        if squared_range(a, b)[0] == 0:  # they may share a sample
            return False
        for k in range(self.own.count):
            structure = &self.own.structures[k]
            one = stretched_box(structure, self.own.dim, a)
            other = stretched_box(structure, self.own.dim, b)
            least, greatest = squared_range(&one, &other)
            if structure.stretch != NULL and (
                min(one.diameter, other.diameter) > WIDEST * sqrt(least)
            ):
                return False
            for row in range(self.kinks.shape[0]):
                if self.kinks[row, 0] == k and least <= self.kinks[row, 1] <= greatest:
                    return False
        return True


def widest_stretch(stretch):
    """The largest factor by which a structure's stretch multiplies a distance."""
    return 1.0 if stretch is None else float(np.linalg.norm(stretch, 2))


def _square(values, Py_ssize_t size):
    return np.array(values, float, order="C").reshape(size, size)
