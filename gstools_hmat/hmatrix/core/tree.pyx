"""The cluster tree: a k-d tree whose leaves are all at the same depth.

Each cluster is cut across the longest side of its bounding box, near the median. "Tree
order" is the order of the points in which every cluster is a contiguous range.
"""

cimport cython
from libc.math cimport INFINITY, fabs, sqrt
from libc.stdlib cimport free
from libc.string cimport memcpy, memset

from .arena cimport checked_malloc

import numpy as np

cdef enum:
    # Within a leaf, points are ordered by further bisection, down to runs of this length.
    # The distances in one SIMD vector are then similar, and fall in neighbouring pieces of
    # the kernel's table.
    RUN = 8  # higher: a quicker tree, slower kernel values (million.py linear)
    # A cut may be moved away from the median by up to 1 / SLACK of the points.
    SLACK = 24  # higher: more even clusters, more close pairs split


cdef (double, double) squared_range(
    const Cluster* a, const Cluster* b
) noexcept nogil:
    cdef double least = 0, greatest = 0, gap, span
    cdef int d
    for d in range(MAX_DIM):
        gap = max(0, a.low[d] - b.high[d], b.low[d] - a.high[d])
        span = max(a.high[d] - b.low[d], b.high[d] - a.low[d])
        least += gap * gap
        greatest += span * span
    return least, greatest


cdef void sort_window(
    Entry* entries, Py_ssize_t low, Py_ssize_t high, Py_ssize_t first, Py_ssize_t last
) noexcept nogil:
    """Partial quicksort of entries low to high: only places first to last end up sorted.

    Smaller keys end up before those places, and larger keys after them.
    """
    cdef Py_ssize_t i, j
    cdef size_t state = high
    cdef double pivot
    while low < high and low <= last and first <= high:
        state = state * 1103515245 + 12345
        pivot = entries[low + (state >> 8) % <size_t>(high - low + 1)].key
        i, j = low, high
        while i <= j:
            while entries[i].key < pivot:
                i += 1
            while entries[j].key > pivot:
                j -= 1
            if i <= j:
                entries[i], entries[j] = entries[j], entries[i]
                i, j = i + 1, j - 1
        if j - low < high - i:
            sort_window(entries, low, j, first, last)
            low = i
        else:
            sort_window(entries, i, high, first, last)
            high = j


cdef Py_ssize_t partition(Entry* entries, Py_ssize_t size, double cut) noexcept nogil:
    """Move the keys at or below ``cut`` to the front, and count them."""
    cdef Py_ssize_t i, count = 0
    for i in range(size):
        if entries[i].key <= cut:
            entries[i], entries[count] = entries[count], entries[i]
            count += 1
    return count


@cython.final
cdef class ClusterTree:
    """The tree of some finite points of shape (dim, n), which are halved ``depth`` times.

    With a ``guide``, that tree's cuts are used, so that clusters with the same number in
    both trees cover the same region. Targets are sorted into the data's tree in this way.
    ``order`` lists the indices of the points in tree order. The last ``label_rows`` rows of
    ``pos`` are no coordinates. They are only sorted along, and stay behind the coordinates.
    """

    def __init__(
        self, const double[:, ::1] pos, int depth, ClusterTree guide=None, int label_rows=0
    ):
        self.dim, self.size, self.depth = pos.shape[0] - label_rows, pos.shape[1], depth
        if not (1 <= self.dim <= min(MAX_DIM, len(pos)) and self.size and 0 <= depth < 30):
            raise ValueError("A cluster tree needs points in 1 to 4 dimensions.")
        if guide is not None and (guide.depth, guide.dim) != (depth, self.dim):
            raise ValueError("A guide must have the same depth and dimension.")
        self.coordinates = pos
        self.guide = NULL if guide is None else guide.clusters
        self.clusters = <Cluster*>checked_malloc(sizeof(Cluster) << (depth + 1))
        memset(self.clusters, 0, sizeof(Cluster) << (depth + 1))
        self.order = np.empty(self.size, dtype=np.intp)
        cdef Py_ssize_t[::1] order = self.order
        cdef Py_ssize_t i
        cdef Entry* entries = <Entry*>checked_malloc(self.size * sizeof(Entry))
        with nogil:
            for i in range(self.size):
                entries[i].point = i
            self.build(entries, 1, 0, self.size)
            for i in range(self.size):
                order[i] = entries[i].point
            free(entries)
        self.guide = NULL
        self.coordinates = np.take(pos, self.order, axis=1)

    def __dealloc__(self):
        free(self.clusters)

    def __reduce__(self):
        clusters = (<char*>self.clusters)[:sizeof(Cluster) << (self.depth + 1)]
        coordinates = np.asarray(self.coordinates)
        return _restore, (coordinates, self.dim, self.order, self.depth, clusters)

    def part(self, Py_ssize_t cluster):
        """Return a tree with only one cluster's points, and the same cluster numbers."""
        if not (0 < cluster < 2 << self.depth and self.clusters[cluster].size):
            raise ValueError("The cluster has no points.")
        cdef Cluster kept = self.clusters[cluster]
        cdef Py_ssize_t c, first = cluster, count = 1
        some = slice(kept.start, kept.start + kept.size)
        cdef ClusterTree part = _restore(
            np.asarray(self.coordinates)[:, some], self.dim, self.order[some], self.depth,
            bytes(sizeof(Cluster) << (self.depth + 1)),
        )
        while first < 2 << self.depth:
            for c in range(first, first + count):
                part.clusters[c] = self.clusters[c]
                part.clusters[c].start -= kept.start
            first, count = 2 * first, 2 * count
        c = cluster // 2
        while c:
            part.clusters[c], c = part.clusters[cluster], c // 2
        return part

    def refined(self):
        """Return the tree with one more level, and the points in the same order."""
        cdef size_t size = sizeof(Cluster) << (self.depth + 1)
        cdef ClusterTree finer = _restore(
            np.asarray(self.coordinates), self.dim, self.order, self.depth + 1,
            (<char*>self.clusters)[:size] + bytes(size),
        )
        cdef Entry* entries = <Entry*>checked_malloc(self.size * sizeof(Entry))
        cdef Py_ssize_t c, i, half
        cdef Cluster* leaf
        cdef Cluster* halves
        for c in range(1 << self.depth, 2 << self.depth):
            leaf, halves = &finer.clusters[c], &finer.clusters[2 * c]
            for i in range(leaf.size):
                entries[i].point = leaf.start + i
                entries[i].key = self.coordinates[leaf.axis, leaf.start + i]
            half = self.bisect(leaf, entries)  # as in ``build``, which ordered the leaf
            for i in range(leaf.size):
                entries[i].point = leaf.start + i
            halves[0].start, halves[0].size = leaf.start, half
            halves[1].start, halves[1].size = leaf.start + half, leaf.size - half
            self.enclose(&halves[0], entries)
            self.enclose(&halves[1], entries + half)
        free(entries)
        return finer

    def cover(self, supports, some):
        """Widen a tree of the centres of some ``Supports`` to hold their nodes."""
        if supports.edges is None:
            return
        cdef const double[:, :] low = supports.bounds[0][:, some]
        cdef const double[:, :] high = supports.bounds[1][:, some]
        cdef const Py_ssize_t[::1] order = self.order
        cdef Cluster* cluster
        cdef Py_ssize_t c, i, d
        for c in range(1, 2 << self.depth):
            cluster = &self.clusters[c]
            for d in range(self.dim):
                for i in range(cluster.start, cluster.start + cluster.size):
                    cluster.low[d] = min(cluster.low[d], low[d, order[i]])
                    cluster.high[d] = max(cluster.high[d], high[d, order[i]])
            cluster.diameter = sqrt(squared_range(cluster, cluster)[1])

    def ranges(self):
        """Return the start and the size of every cluster, by cluster number."""
        table = np.empty((2, 2 << self.depth), dtype=np.intp)
        cdef Py_ssize_t[:, ::1] out = table
        cdef Py_ssize_t c
        for c in range(out.shape[1]):
            out[0, c], out[1, c] = self.clusters[c].start, self.clusters[c].size
        return table[0], table[1]

    def bounds(self):
        """Return the low and the high corner of every cluster's bounding box.

        Both have the shape (dim, clusters). An empty cluster's corners are 0.
        """
        table = np.empty((2, self.dim, 2 << self.depth))
        cdef double[:, :, ::1] out = table
        cdef Py_ssize_t c, d
        for d in range(self.dim):
            for c in range(out.shape[2]):
                out[0, d, c] = self.clusters[c].low[d]
                out[1, d, c] = self.clusters[c].high[d]
        return table[0], table[1]

    def locate(self, const double[:, ::1] pos):
        """Return the leaf into which the cuts put each point, counting leaves from 0."""
        if pos.shape[0] not in (self.dim, self.coordinates.shape[0]):
            raise ValueError("The points differ from the tree's in dimension.")
        leaves = np.empty(pos.shape[1], dtype=np.intp)
        cdef Py_ssize_t[::1] out = leaves
        cdef Py_ssize_t i, c
        with nogil:
            for i in range(pos.shape[1]):
                c = 1
                for _ in range(self.depth):
                    c = 2 * c + (pos[self.clusters[c].axis, i] > self.clusters[c].cut)
                out[i] = c - (1 << self.depth)
        return leaves

    def leaf_edges(self):
        """Return where the non-empty leaves begin in ``order``, and its length."""
        return np.union1d(self.ranges()[0][1 << self.depth:], [self.size])

    cdef Points points(self, Py_ssize_t cluster) noexcept nogil:
        cdef const Cluster* own = &self.clusters[cluster]
        return Points(&self.coordinates[0, 0] + own.start, own.size, self.size, self.dim)

    cdef void enclose(self, Cluster* cluster, const Entry* entries) noexcept nogil:
        """Set a cluster's bounding box, and choose its longest side as the axis to cut."""
        cdef Py_ssize_t i
        cdef int d
        cdef double x, low, high, longest = -1, squares = 0
        for d in range(self.dim if cluster.size else 0):
            low, high = INFINITY, -INFINITY
            for i in range(cluster.size):
                x = self.coordinates[d, entries[i].point]
                low, high = min(low, x), max(high, x)
            cluster.low[d], cluster.high[d] = low, high
            squares += (high - low) * (high - low)
            if high - low > longest:
                cluster.axis, longest = d, high - low
        cluster.diameter = sqrt(squares)

    cdef Py_ssize_t bisect(self, Cluster* cluster, Entry* entries) noexcept nogil:
        """Cut at the widest gap near the median, and return the size of the first half.

        Very close points should stay in one cluster. Their difference has a tiny
        variance, which survives truncation only if both points' rows get nearly the same
        errors.
        """
        cdef Py_ssize_t size = cluster.size, half = size // 2, i
        cdef Py_ssize_t slack = min(max(size // SLACK, 1), half - 1)
        cdef double gap, score, widest = 0, best = 0
        cdef Cluster tied
        if size < 2:
            cluster.cut = INFINITY
            return size
        sort_window(entries, 0, size - 1, half - slack - 1, half + slack)
        for i in range(size // 2 - slack, size // 2 + slack + 1):
            gap = entries[i].key - entries[i - 1].key
            # Among equal gaps, as on a grid, the most central one wins.
            score = gap * (1 - fabs(i - 0.5 * size) / size)
            if score > best:
                half, widest, best = i, gap, score
        cluster.cut = entries[half].key - widest / 2
        if widest == 0 and cluster.diameter > 0:
            # All points around the median have the same coordinate, as on a grid line
            # or in a borehole. Gather those tied points, and divide them between the
            # halves along their own longest axis.
            tied.size = partition(entries, size, cluster.cut)
            for i in range(tied.size):
                entries[i].key = entries[i].key == cluster.cut
            tied.start = partition(entries, tied.size, 0)
            tied.size -= tied.start
            entries += tied.start
            self.enclose(&tied, entries)
            for i in range(tied.size):
                entries[i].key = self.coordinates[tied.axis, entries[i].point]
            sort_window(entries, 0, tied.size - 1, half - tied.start, half - tied.start)
        return half

    cdef void build(
        self, Entry* entries, Py_ssize_t index, Py_ssize_t start, Py_ssize_t size
    ) noexcept nogil:
        """Build the subtree of cluster ``index``.

        Below the leaves the index is 0: the points are ordered, but no cluster is
        recorded.
        """
        cdef Cluster unnumbered
        cdef Cluster* cluster = &self.clusters[index] if index else &unnumbered
        cdef bint inner = 0 < index < 1 << self.depth
        cdef bint guided = inner and self.guide != NULL
        cdef Py_ssize_t i, half
        cluster.start, cluster.size = start, size
        self.enclose(cluster, entries)
        if not inner and size <= RUN:
            return
        if guided:
            cluster.axis, cluster.cut = self.guide[index].axis, self.guide[index].cut
        for i in range(size):
            entries[i].key = self.coordinates[cluster.axis, entries[i].point]
        if guided:
            half = partition(entries, size, cluster.cut)
        else:
            half = self.bisect(cluster, entries)
        self.build(entries, 2 * index if inner else 0, start, half)
        self.build(
            entries + half, 2 * index + 1 if inner else 0, start + half, size - half
        )


def tree_of_bounds(int depth, const Py_ssize_t[::1] numbers, const double[:, :, :] bounds):
    """Return a tree without points, in which only some clusters have their ``bounds``."""
    cdef Py_ssize_t k, d, dim = bounds.shape[1]
    cdef Cluster* cluster
    cdef ClusterTree tree = _restore(
        np.empty((dim, 0)), dim, np.empty(0, np.intp), depth,
        bytes(sizeof(Cluster) << (depth + 1)),
    )
    for k in range(numbers.shape[0]):
        if not 0 < numbers[k] < 2 << depth:
            raise ValueError("The tree has no such cluster.")
        cluster = &tree.clusters[numbers[k]]
        for d in range(dim):
            cluster.low[d], cluster.high[d] = bounds[0, d, k], bounds[1, d, k]
        cluster.diameter = sqrt(squared_range(cluster, cluster)[1])
    return tree


def _restore(coordinates, int dim, order, int depth, bytes clusters):
    """Assemble a tree from finished clusters, for unpickling and for new trees."""
    if <size_t>len(clusters) != sizeof(Cluster) << (depth + 1):
        raise ValueError("The tree comes from another version of gstools_hmat.")
    cdef ClusterTree tree = ClusterTree.__new__(ClusterTree)
    tree.coordinates = np.require(coordinates, requirements="CA")
    tree.order, tree.depth = order, depth
    tree.dim, tree.size = dim, coordinates.shape[1]
    tree.clusters = <Cluster*>checked_malloc(len(clusters))
    memcpy(tree.clusters, <char*>clusters, len(clusters))
    return tree
