"""A stratified subsample of the points that are far from a box.

The boxes that are not linked to it are gathered into clusters of the tree, the strata,
which grow with their distance. Each stratum gives at least one point. Near, wide ones give
more, because the box's covariances vary most across those. Within a stratum, a point's
probability is in proportion to its squared weight. A box is taken whole if it is wide for
its distance, or lies across a kink of the kernel. Each variable has its own strata, since
a rare one may be uncorrelated with the others.

If the kernel decays quickly, only a stratum's nearest edge matters, and a subsample can
miss it. So each stratum also gives proxy points at its least distance. Those of a near
stratum lie on its bounding box. Those of a distant one lie in random directions: the
kernel is isotropic, so a skeleton that suits all directions suits every far point.
"""

cimport cython
from libc.math cimport INFINITY, sqrt

from ..core.dense cimport column_range, simd, view
from ..core.tree cimport MAX_DIM, squared_range
from ..core.points cimport FIRST_COORDINATE, WEIGHT, attribute, copy_point

import numpy as np

from ..core.kernel_matrix import variables_of

cdef enum:
    # A level with no more boxes than this is taken whole.
    FEW_BOXES = 32  # higher: safer, slower (million.py linear)
    # A stratum gives one proxy for this many of the points that are drawn from it.
    POINTS_PER_PROXY = 3  # higher: quicker, less safe (test_nested.py)
    # Clusters of at least this many boxes draw points beforehand, since each draw of a
    # single point would miss the cache many times.
    PREDRAWING_BOXES = 4  # higher: more varied draws, slower (million.py linear)
    # The points that each of those clusters keeps
    PREDRAWN = 8  # higher: likewise

# A cluster is divided if its diameter is more than this many times its distance.
cdef double WIDEST = 2.0  # higher: fewer strata, less safe (test_nested.py)
# The share of a stratum's squared weights that its proxies get. An edge with more than that
# is likely to be sampled anyway.
cdef double PROXY_SHARE = 0.25  # higher: safer, larger skeletons (test_nested.py)
# In diameters of the box: the distance of a stratum beyond which its proxies take any
# direction. For nearer strata, that would raise the ranks.
cdef double ANY_DIRECTION = 1.5  # higher: smaller skeletons, less safe (test_nested.py)


cdef Strata sampled_strata(Strata strata) noexcept nogil:
    cdef Py_ssize_t s, count = 0
    for s in range(strata.count):
        if strata.items[s].share < INFINITY:
            strata.items[s], strata.items[count] = strata.items[count], strata.items[s]
            count += 1
    strata.count = count
    return strata


@cython.final
cdef class FarSampler:
    """Samples the points that a level had before its steps, so no step has to wait."""

    def __init__(
        self, Level level not None, ClusterTree tree not None,
        CovarianceTable kernel not None,
    ):
        self.level, self.tree, self.kernel = level, tree, kernel
        cdef Py_ssize_t count = 1 if kernel.joint == NULL else kernel.joint.variables
        cdef Py_ssize_t boxes = level.count, v, c, i, start = 0
        variables, points = variables_of(level.points, kernel.label_rows), level.points
        if count > 1:
            points = points.take(np.argsort(variables, kind="stable"), axis=1)
        self.sorted, self.points = points, view(points)
        self.totals, self.running = np.zeros((count, 2 * boxes)), np.empty(level.size)
        self.starts, self.sizes = np.zeros((2, count, 2 * boxes), dtype=np.intp)
        cdef const Py_ssize_t[::1] labels = variables
        cdef const double* weights = attribute(self.points, WEIGHT)
        for c in range(boxes):
            for i in range(level.boxes[c].size):
                self.sizes[labels[level.boxes[c].start + i], boxes + c] += 1
        for v in range(count):
            for c in range(boxes, 2 * boxes):
                self.starts[v, c] = start
                for i in range(start, start + self.sizes[v, c]):
                    self.totals[v, c] += weights[i] * weights[i]
                    self.running[i] = self.totals[v, c]
                start += self.sizes[v, c]
            for c in reversed(range(1, boxes)):
                self.totals[v, c] = self.totals[v, 2 * c] + self.totals[v, 2 * c + 1]
                self.starts[v, c] = self.starts[v, 2 * c]
                self.sizes[v, c] = self.sizes[v, 2 * c] + self.sizes[v, 2 * c + 1]
        large = 2 * boxes // PREDRAWING_BOXES
        self.predrawn = np.empty((count, large, PREDRAWN, len(points)))
        self.predraw()

    cdef void predraw(self) noexcept nogil:
        cdef Py_ssize_t v, c, k, row, point
        for v in range(self.predrawn.shape[0]):
            for c in range(1, self.predrawn.shape[1]):
                for k in range(PREDRAWN if self.totals[v, c] > 0 else 0):
                    point = self.locate(v, c, (k + 0.5) / PREDRAWN * self.totals[v, c])
                    for row in range(self.predrawn.shape[3]):
                        self.predrawn[v, c, k, row] = attribute(self.points, row)[point]

    cdef int stratify(
        self, Strata* out, const Cluster* own, const int* linked, Py_ssize_t count,
        Arena scratch,
    ) except -1 nogil:
        cdef Py_ssize_t most = self.totals.shape[0] * self.level.count
        out.items = <Stratum*>scratch.allocate(most * sizeof(Stratum))
        out.own, out.count = own, 0
        self.visit(out, 1, self.level.count, linked, count)
        return 0

    cdef void visit(
        self, Strata* out, Py_ssize_t cluster, Py_ssize_t width, const int* linked,
        Py_ssize_t count,
    ) noexcept nogil:
        """Add the strata of a cluster of ``width`` boxes, ``count`` of them linked."""
        cdef const Cluster* own = out.own
        cdef const Cluster* other = &self.tree.clusters[cluster]
        cdef Py_ssize_t middle = cluster * width + width // 2 - self.level.count, half = 0
        cdef double total = 0, closeness
        cdef Py_ssize_t v
        for v in range(self.totals.shape[0]):
            total += self.totals[v, cluster]
        if count == width or not total > 0:
            return
        cdef double gap = sqrt(squared_range(own, other)[0])
        cdef bint smooth = self.kernel.is_smooth(own, other)
        if width > 1 and (count or not smooth or other.diameter > WIDEST * gap):
            while half < count and linked[half] < middle:
                half += 1
            self.visit(out, 2 * cluster, width // 2, linked, half)
            self.visit(out, 2 * cluster + 1, width // 2, linked + half, count - half)
            return
        cdef Stratum stratum = Stratum(0, cluster, 1, 0)
        if gap > ANY_DIRECTION * own.diameter:
            stratum.radius = gap + own.diameter / 2
        if not smooth or self.level.count <= FEW_BOXES or other.diameter > WIDEST * gap:
            stratum.share = INFINITY
        elif gap > 0:
            closeness = own.diameter / (own.diameter + gap)
            stratum.share = closeness * closeness * other.diameter / (other.diameter + gap)
        for stratum.variable in range(self.totals.shape[0]):
            if self.totals[stratum.variable, cluster] > 0:
                out.items[out.count] = stratum
                out.count += 1

    cdef Py_ssize_t locate(
        self, Py_ssize_t variable, Py_ssize_t cluster, double position
    ) noexcept nogil:
        """Return the point at which a cluster's squared weights add up to ``position``."""
        # Arithmetic takes the place of branches, which no processor could predict here.
        cdef const double* totals = &self.totals[variable, 0]
        cdef double first_half
        cdef Py_ssize_t beyond
        while cluster < self.level.count:
            first_half = totals[2 * cluster]
            beyond = (position >= first_half) & (totals[2 * cluster + 1] > 0)
            cluster, position = 2 * cluster + beyond, position - beyond * first_half
        cdef Py_ssize_t low = self.starts[variable, cluster]
        cdef Py_ssize_t count = self.sizes[variable, cluster]
        while count > 1:
            low += (self.running[low + count // 2 - 1] <= position) * (count // 2)
            count -= count // 2
        return low

    cdef int draw(
        self, Matrix* out, Strata strata, double density, Py_ssize_t least, uint32_t seed,
        Arena scratch,
    ) except -1 nogil:
        cdef Py_ssize_t* counts = <Py_ssize_t*>scratch.allocate(
            2 * strata.count * sizeof(Py_ssize_t)
        )
        cdef Py_ssize_t* proxies = counts + strata.count
        cdef Py_ssize_t s, size, total = 0, dim = self.tree.dim
        for s in range(strata.count):
            size = self.sizes[strata.items[s].variable, strata.items[s].cluster]
            counts[s] = <Py_ssize_t>min(least * (density * strata.items[s].share + 1), size)
            proxies[s] = max(least, counts[s] // POINTS_PER_PROXY) * (counts[s] < size)
            total += counts[s] + proxies[s]
        scratch.take(out, self.points.rows, total)
        cdef double* random = <double*>scratch.allocate(total * dim * sizeof(double))
        cdef Matrix real, rest = out[0]
        simd.randomize(random, total * dim, seed)
        for s in range(strata.count):
            real = column_range(rest, 0, counts[s])
            self.draw_points(real, strata.items[s], random)
            random += dim * counts[s]
            self.draw_proxies(
                column_range(rest, counts[s], proxies[s]), real, strata.own,
                strata.items[s], random,
            )
            random += dim * proxies[s]
            size = counts[s] + proxies[s]
            rest = column_range(rest, size, rest.cols - size)
        return 0

    cdef void draw_points(
        self, Matrix out, Stratum stratum, const double* random
    ) noexcept nogil:
        """Take all points of a stratum, or one from each of equal parts of its weight."""
        cdef Py_ssize_t v = stratum.variable, cluster = stratum.cluster, k, row
        cdef double part = self.totals[v, cluster] / out.cols, weight = sqrt(part), position
        if out.cols == 1 and cluster < self.predrawn.shape[1]:
            position = PREDRAWN * (0.5 + random[0] * (1 / sqrt(12)))
            k = min(<Py_ssize_t>position, PREDRAWN - 1)
            for row in range(out.rows):
                attribute(out, row)[0] = self.predrawn[v, cluster, k, row]
            attribute(out, WEIGHT)[0] = weight
            return
        for k in range(out.cols):
            if out.cols == self.sizes[v, cluster]:
                copy_point(out, k, self.points, self.starts[v, cluster] + k)
            else:
                position = part * (k + 0.5 + random[k] * (1 / sqrt(12)))
                copy_point(out, k, self.points, self.locate(v, cluster, position))
                attribute(out, WEIGHT)[k] = weight

    cdef void draw_proxies(
        self, Matrix out, Matrix real, const Cluster* own, Stratum stratum,
        const double* random,
    ) noexcept nogil:
        """Place points on the stratum's sphere, or else at its near edge.

        The sphere is not used where it leaves the bounding box of all the points.
        """
        cdef const Cluster* other = &self.tree.clusters[stratum.cluster]
        cdef const Cluster* root = &self.tree.clusters[1]
        cdef double total = PROXY_SHARE * self.totals[stratum.variable, stratum.cluster]
        cdef double weight = sqrt(total / max(out.cols, 1))
        cdef Py_ssize_t k, d, dim = self.tree.dim
        cdef double scale, x
        cdef double direction[MAX_DIM]
        cdef bint inside
        for k in range(out.cols):
            copy_point(out, k, real, 0)
            attribute(out, WEIGHT)[k], inside = weight, stratum.radius > 0
            for d in range(dim):  # flat data get flat directions
                direction[d] = random[d] * min(root.high[d] - root.low[d], stratum.radius)
            scale = sqrt(simd.dot(direction, direction, dim))
            scale = stratum.radius / scale if scale > 0 else 0
            for d in range(dim):
                x = (own.low[d] + own.high[d]) / 2 + direction[d] * scale
                attribute(out, FIRST_COORDINATE + d)[k] = x
                inside = inside and root.low[d] <= x <= root.high[d]
            for d in range(0 if inside else dim):
                x = (own.low[d] + own.high[d] + random[d] * own.diameter) / 2
                attribute(out, FIRST_COORDINATE + d)[k] = min(
                    max(x, other.low[d]), other.high[d]
                )
            random += dim
