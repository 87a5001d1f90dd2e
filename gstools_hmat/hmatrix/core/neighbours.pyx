"""Finds the points whose nearest neighbour lies in another leaf of the cluster tree."""

from libc.math cimport INFINITY

from .arena cimport Arena, Mark
from .dense cimport Points, simd
from .tree cimport Cluster, ClusterTree, squared_gap

import numpy as np


cdef struct Search:
    Points all  # in tree order
    Py_ssize_t point, count
    # The nearest other points so far, with the nearest first, and their squared distances
    Py_ssize_t* found
    double* squares
    double* work  # for the distances to one leaf


cdef void descend(Search* search, ClusterTree tree, Py_ssize_t cluster) noexcept nogil:
    """Add the points of a cluster that are nearer than the last one found."""
    cdef const Cluster* own = &tree.clusters[cluster]
    cdef Py_ssize_t last = search.count - 1, j, place
    cdef Points points
    if not own.size or squared_gap(search.all, search.point, own) >= search.squares[last]:
        return
    if cluster < 1 << tree.depth:
        j = search.all.data[own.axis * search.all.stride + search.point] > own.cut
        descend(search, tree, 2 * cluster + j)
        descend(search, tree, 2 * cluster + 1 - j)
        return
    points = tree.points(cluster)
    simd.squared_distances(&search.all, search.point, &points, search.work)
    for j in range(own.size):
        if search.work[j] < search.squares[last] and own.start + j != search.point:
            place = last
            while place and search.work[j] < search.squares[place - 1]:
                search.squares[place] = search.squares[place - 1]
                search.found[place] = search.found[place - 1]
                place -= 1
            search.squares[place], search.found[place] = search.work[j], own.start + j


cdef void find(
    Search* search, ClusterTree tree, Py_ssize_t leaf, Py_ssize_t count
) noexcept nogil:
    """Find the ``count`` nearest points. Of equally near ones, those in ``leaf`` win."""
    cdef Py_ssize_t k
    search.count = count
    for k in range(count):
        search.found[k], search.squares[k] = search.point, INFINITY
    descend(search, tree, leaf)
    while leaf > 1:
        descend(search, tree, leaf ^ 1)
        leaf //= 2


def border_groups(
    ClusterTree tree not None, Py_ssize_t size, leaves, Arena scratch not None
):
    """Return a row for each such point in a range of leaves, which are cluster numbers.

    It holds the point and then its nearest neighbours, ``size`` places in tree order.
    """
    if not 2 <= size <= tree.size:
        raise ValueError("The tree has too few points.")
    cdef Py_ssize_t first = leaves.start, end = leaves.stop, leaf, largest = 0, rows = 0
    cdef const Cluster* own
    for leaf in range(first, end):
        rows += tree.clusters[leaf].size
    groups = np.empty((rows + 1, size), dtype=np.intp)
    cdef Py_ssize_t[:, ::1] out = groups
    cdef Mark mark = scratch.top
    cdef Search search
    with nogil:
        for leaf in range(1 << tree.depth, 2 << tree.depth):
            largest = max(largest, tree.clusters[leaf].size)
        search.all, rows = tree.points(1), 0
        search.work = <double*>scratch.allocate((largest + size) * sizeof(double))
        search.squares = search.work + largest
        for leaf in range(first, end):
            scratch.checkpoint()
            own = &tree.clusters[leaf]
            for search.point in range(own.start, own.start + own.size):
                out[rows, 0], search.found = search.point, &out[rows, 1]
                find(&search, tree, leaf, 1)
                if not own.start <= search.found[0] < own.start + own.size:
                    find(&search, tree, leaf, size - 1)
                    rows += 1
        scratch.release(mark)
    return groups[:rows].copy()
