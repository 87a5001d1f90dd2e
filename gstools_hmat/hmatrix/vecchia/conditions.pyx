"""Chooses the earlier points that a group is given.

A group takes each member's nearest earlier point, then each member's second nearest, and
so on. So a member in a sparse place gets its share beside members in a dense one. Ranks
need not be exact: squared distances are counted into narrow bins, and nothing is sorted.

A group can also take a few points from each coarser scale. They tell of the field's level,
which near points do not under noise, with two ranges, or at the edge of a cluster.
"""

cimport cython
from libc.math cimport INFINITY, sqrt
from libc.stdint cimport int64_t
from libc.string cimport memcpy, memset

from ..core.arena cimport Arena, Mark
from ..core.dense cimport Points, simd
from ..core.tree cimport Cluster, ClusterTree, squared_gap

import numpy as np

cdef enum:
    BIN_BITS = 3  # an octave of squared distances has 2 ** BIN_BITS bins
    BINS = 128  # nearer points share the first bin
    MOST_SCALES = 64  # as each has at most half the points of the last
    # Candidates are thinned when they are this many times as many as are wanted.
    SURPLUS = 3  # higher: less thinning, more distances (peers.py)

# Squared distances are multiplied by this. Those of a grid then lie inside the bins and
# not on their edges, where the processor's rounding would decide.
cdef double OFF_THE_GRID = 1.0371928

# One member's nearest earlier points
cdef struct Search:
    Points all  # in tree order
    Py_ssize_t member, before, wanted, count
    double bound  # on the squared distance
    Py_ssize_t* found
    double* squares
    Py_ssize_t* ranks
    double* work  # for the distances to one leaf


cdef inline int64_t bin_of(double square) noexcept nogil:
    cdef int64_t bits = 0
    square *= OFF_THE_GRID
    memcpy(&bits, &square, sizeof(bits))
    return bits >> (52 - BIN_BITS)


cdef void keep_nearest(Search* search) noexcept nogil:
    """Rank the candidates, drop those beyond the rank that is wanted, and set the bound."""
    cdef Py_ssize_t below[BINS + 1]
    cdef Py_ssize_t j, rank, end, kept = 0, tied = 0
    cdef double farthest = 0
    cdef int64_t lowest
    for j in range(search.count):
        farthest = max(farthest, search.squares[j])
    lowest = bin_of(farthest) - (BINS - 1)
    memset(below, 0, sizeof(below))
    for j in range(search.count):
        search.ranks[j] = max(bin_of(search.squares[j]) - lowest, 0)
        below[search.ranks[j] + 1] += 1
    for j in range(BINS):
        below[j + 1] += below[j]
    if below[1] > search.wanted and farthest > 0 and below[1] < search.count:
        for j in range(search.count):  # enough are in the first bin, so divide that
            search.found[kept], search.squares[kept] = search.found[j], search.squares[j]
            kept += search.ranks[j] == 0
        search.count = kept
        keep_nearest(search)
        return
    farthest = 0
    for j in range(search.count):
        search.found[kept], search.squares[kept] = search.found[j], search.squares[j]
        rank, end = below[search.ranks[j]], below[search.ranks[j] + 1]
        search.ranks[kept] = rank
        if end > 2 * search.wanted and rank < search.wanted:  # too many are about as far
            kept, tied = kept + (rank + tied < 2 * search.wanted), tied + 1
        else:
            kept += rank < search.wanted
    search.count = kept
    for j in range(kept):
        farthest = max(farthest, search.squares[j])
    if kept >= search.wanted:
        search.bound = min(search.bound, end_of_bin(farthest))


cdef inline double end_of_bin(double square) noexcept nogil:
    cdef int64_t bits = (bin_of(square) + 1) << (52 - BIN_BITS)
    memcpy(&square, &bits, sizeof(bits))
    return square / OFF_THE_GRID


@cython.final
cdef class EarlierPoints:
    """A tree of points, and their ``numbers`` of entry, in the tree's order.

    Each coarser scale consists of the first points, fewer by the factor ``thinning``.
    """

    cdef ClusterTree tree
    cdef const Py_ssize_t[::1] numbers
    cdef Py_ssize_t[::1] places  # in the tree, by number
    cdef Py_ssize_t[::1] earliest  # by cluster
    cdef Py_ssize_t largest_leaf, thinning

    def __cinit__(self, ClusterTree tree not None, numbers, Py_ssize_t thinning):
        self.thinning = max(thinning, 2)
        cdef Py_ssize_t c, j, first, leaves = 1 << tree.depth
        self.tree, self.numbers, self.places = tree, numbers, np.empty(tree.size, np.intp)
        self.earliest = np.full(2 * leaves, tree.size, np.intp)
        for c in range(leaves, 2 * leaves):
            self.largest_leaf = max(self.largest_leaf, tree.clusters[c].size)
            first = tree.clusters[c].start
            for j in range(first, first + tree.clusters[c].size):
                self.places[self.numbers[j]] = j
                self.earliest[c] = min(self.earliest[c], self.numbers[j])
        for c in range(leaves - 1, 0, -1):
            self.earliest[c] = min(self.earliest[2 * c], self.earliest[2 * c + 1])

    cdef void collect(self, Search* search, Py_ssize_t cluster) noexcept nogil:
        """Add a cluster's earlier points within the bound."""
        cdef const Cluster* own = &self.tree.clusters[cluster]
        cdef Py_ssize_t j, count = search.count
        cdef Points points
        if self.earliest[cluster] >= search.before:
            return
        if squared_gap(search.all, search.member, own) >= search.bound:
            return
        if cluster < 1 << self.tree.depth:
            j = search.all.data[own.axis * search.all.stride + search.member] > own.cut
            self.collect(search, 2 * cluster + j)
            self.collect(search, 2 * cluster + 1 - j)
            return
        points = search.all
        points.data, points.size = points.data + own.start, own.size
        search.all.dim = points.dim = <int>self.tree.coordinates.shape[0]
        simd.squared_distances(&search.all, search.member, &points, search.work)
        search.all.dim = self.tree.dim
        for j in range(own.size):
            search.found[count], search.squares[count] = own.start + j, search.work[j]
            count += (search.work[j] < search.bound) & (
                self.numbers[own.start + j] < search.before
            )
        search.count = count
        if count >= SURPLUS * search.wanted:
            keep_nearest(search)

    cdef double step(self, Py_ssize_t one, Py_ssize_t other) noexcept nogil:
        """The distance between two points"""
        cdef double total = 0, gap
        cdef Py_ssize_t d
        for d in range(self.tree.coordinates.shape[0]):
            gap = self.tree.coordinates[d, one] - self.tree.coordinates[d, other]
            total += gap * gap
        return sqrt(total)

    cdef Py_ssize_t add_nearest(
        self, Search* search, int* best, Py_ssize_t* seen, Py_ssize_t count
    ) noexcept nogil:
        """Add a member's neighbours to the ``count`` points seen. Return the new count."""
        cdef Py_ssize_t j, point
        search.count = 0
        self.collect(search, 1)
        keep_nearest(search)
        for j in range(search.count):
            seen[count] = point = search.found[j]
            count += not best[point]
            if not 0 < best[point] <= search.ranks[j]:
                best[point] = <int>search.ranks[j] + 1
        return count

    cdef Py_ssize_t choose(
        self, const Py_ssize_t* group, int* best, Py_ssize_t* out, Arena scratch
    ) except -1 nogil:
        """Write a group's conditions, the farthest first, and return their number.

        ``best`` has room for 1 + each point's best rank. It is 0 before and afterwards.
        """
        cdef Py_ssize_t first = group[0], end = group[1], most = group[2], wanted = group[3]
        cdef Py_ssize_t room = SURPLUS * wanted + self.largest_leaf + 1, count = 0
        cdef Py_ssize_t number, j, place
        cdef Search search
        cdef double reach
        cdef Py_ssize_t* seen = integers(2 * wanted * (end - first + MOST_SCALES), scratch)
        cdef Py_ssize_t* below = integers(wanted + 1, scratch)
        search.all, search.before, search.wanted = self.tree.points(1), first, wanted
        search.found, search.ranks = integers(room, scratch), integers(room, scratch)
        search.squares = <double*>scratch.allocate(2 * room * sizeof(double))
        search.work, search.bound = search.squares + room, INFINITY
        search.member = self.places[first]
        for number in range(first, end):
            # The last member's neighbours are at most one step farther from this one.
            if search.bound < INFINITY:
                reach = sqrt(search.bound) + self.step(search.member, self.places[number])
                search.bound = end_of_bin(reach * reach)
            search.member = self.places[number]
            count = self.add_nearest(&search, best, seen, count)
        search.member = self.places[(first + end) // 2]
        search.wanted = min(group[4], wanted)
        search.before = self.tree.size // self.thinning
        while 0 < search.wanted <= search.before:
            search.bound = INFINITY
            count = self.add_nearest(&search, best, seen, count)
            search.before //= self.thinning
        memset(below, 0, (wanted + 1) * sizeof(Py_ssize_t))
        for j in range(count):
            below[best[seen[j]]] += 1
        for j in range(wanted):
            below[j + 1] += below[j]
        most = min(most, count)
        for j in range(count):
            place = below[best[seen[j]] - 1]
            below[best[seen[j]] - 1], best[seen[j]] = place + 1, 0
            if place < most:
                out[most - 1 - place] = self.numbers[seen[j]]
        return most

    def members(self, const Py_ssize_t[:, ::1] groups, Arena scratch not None):
        """Return each group's conditions and then its own points, and how many it is given.

        A row of ``groups`` has the number of its first point and that after its last, the
        most conditions, the candidates of each member, and those of the whole group on each
        coarser scale. Points go by their numbers.
        """
        table = np.asarray(groups)
        members = np.empty(np.sum(table[:, 1] - table[:, 0] + table[:, 2]), np.intp)
        counts = np.empty(len(table), np.intp)
        cdef Py_ssize_t[::1] out = members, given = counts
        cdef int[::1] best = np.zeros(self.tree.size, np.intc)
        cdef Py_ssize_t g, number, done = 0
        cdef Mark mark = scratch.top
        with nogil:
            for g in range(groups.shape[0]):
                scratch.checkpoint()
                given[g] = self.choose(&groups[g, 0], &best[0], &out[done], scratch)
                done += given[g]
                for number in range(groups[g, 0], groups[g, 1]):
                    out[done], done = number, done + 1
                scratch.release(mark)
        return members[:done], counts


cdef inline Py_ssize_t* integers(Py_ssize_t count, Arena scratch) except NULL nogil:
    return <Py_ssize_t*>scratch.allocate((count + 1) * sizeof(Py_ssize_t))
