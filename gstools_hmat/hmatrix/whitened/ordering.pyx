"""Orders points from coarse to fine, so that the first of any number cover space evenly.

It approximates the maximin order, in which each point is the farthest from those before
it. See Guinness (2018), "Permutation and grouping methods for sharpening Gaussian process
approximations", Technometrics 60, 415-429. Here a sweep takes every point that is farther
than some distance from all that were taken, and the next sweep has a shorter distance.
"""

from libc.math cimport INFINITY

from ..core.arena cimport Arena, Mark
from ..core.dense cimport Points, simd
from ..core.tree cimport Cluster, ClusterTree, squared_gap

import numpy as np

# From one sweep to the next, the squared distance falls to this share. It is no simple
# fraction, so that rounding does not decide among the points of a grid.
cdef double SHRINKING = 0.7311  # higher: nearer to the maximin order, more sweeps


cdef void note(
    ClusterTree tree, Py_ssize_t cluster, Py_ssize_t point, double bound, double* squares,
    double* work,
) noexcept nogil:
    """Lower the squared distances to the nearest point taken, if this one is in bound."""
    cdef const Cluster* own = &tree.clusters[cluster]
    cdef Points all = tree.points(1), some
    if not own.size or squared_gap(all, point, own) > bound:
        return
    if cluster < 1 << tree.depth:
        note(tree, 2 * cluster, point, bound, squares, work)
        note(tree, 2 * cluster + 1, point, bound, squares, work)
        return
    some = tree.points(cluster)
    simd.squared_distances(&all, point, &some, work)
    simd.minimum(squares + own.start, work, own.size)


def coarse_to_fine(ClusterTree tree not None, Py_ssize_t count, Arena scratch not None):
    """Return the indices of the points. At least the first ``count`` are in order."""
    places = np.empty(tree.size, np.intp)
    cdef Py_ssize_t[::1] out = places
    cdef double[::1] squares = np.full(tree.size, INFINITY)  # -1 once a point is taken
    cdef double bound = tree.clusters[1].diameter ** 2, farthest
    cdef Py_ssize_t taken = 0, j
    cdef Mark mark = scratch.top
    cdef Py_ssize_t largest = tree.ranges()[1][1 << tree.depth:].max()
    cdef double* work = <double*>scratch.allocate(largest * sizeof(double))
    with nogil:
        while taken < count and bound > 0:
            scratch.checkpoint()
            bound, farthest = SHRINKING * bound, 0
            for j in range(tree.size):
                if squares[j] > bound:
                    note(tree, 1, j, bound, &squares[0], work)
                    out[taken], squares[j], taken = j, -1, taken + 1
                farthest = max(farthest, squares[j])
            if farthest == 0:  # the rest are copies
                break
            while SHRINKING * bound > farthest:  # skips the sweeps that would take none
                bound *= SHRINKING
        for j in range(tree.size):
            if squares[j] >= 0:
                out[taken], taken = j, taken + 1
    scratch.release(mark)
    return tree.order[places]
