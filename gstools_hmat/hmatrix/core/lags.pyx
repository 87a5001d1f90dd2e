"""Sums the products of weights over all pairs of points, by the lag between them.

A lag's length is shared linearly between two nodes. The nodes divide each octave of the
squared length evenly, so the leading bits of a floating-point number are a node's index.
"""

from libc.math cimport fabs
from libc.stdint cimport int64_t
from libc.string cimport memcpy

from .arena cimport Arena, Mark
from .covariance_table cimport some_points
from .dense cimport Matrix, Points, at, simd, view
from .tree cimport MAX_DIM, Cluster, ClusterTree, squared_range

import numpy as np

cdef enum:
    NODE_BITS = 9  # an octave has 2^NODE_BITS nodes; higher: finer, leaves the cache
    SHIFT = 52 - NODE_BITS

NODES_PER_OCTAVE = 1 << NODE_BITS


def sector_directions(dim, side):
    """Return a unit vector for each sector, as columns. Opposite lags share their sector.

    The sectors divide a cube's faces into ``side`` parts along each axis. With a side of 0,
    there is only one.
    """
    if not side:
        return np.eye(dim, 1)
    cells = np.indices([side] * (dim - 1)).reshape(dim - 1, side ** (dim - 1))
    face = (2 * cells + 1) / side - 1
    directions = np.hstack([np.insert(face, axis, 1, axis=0) for axis in range(dim)])
    return directions / np.linalg.norm(directions, axis=0)


cdef Py_ssize_t sector_count(int dim, Py_ssize_t side) noexcept:
    cdef Py_ssize_t count = dim
    for _ in range(dim - 1):
        count *= side
    return count if side else 1


cdef inline Py_ssize_t sector_of(
    Points a, Py_ssize_t i, Points b, Py_ssize_t j, Py_ssize_t side
) noexcept nogil:
    """That of the lag between two different points."""
    cdef double lag[MAX_DIM]
    cdef Py_ssize_t d, longest = 0, sector
    for d in range(a.dim):
        lag[d] = b.data[d * b.stride + j] - a.data[d * a.stride + i]
        longest = d if fabs(lag[d]) > fabs(lag[longest]) else longest
    sector = longest
    for d in range(a.dim):
        if d != longest:
            sector *= side
            sector += min(<Py_ssize_t>((lag[d] / lag[longest] + 1) * side / 2), side - 1)
    return sector


cdef inline void add_products(
    Points a, Py_ssize_t i, double weight, Points b, const double* weights,
    const double* squares, int64_t first_key, Py_ssize_t side, Matrix sums,
) noexcept nogil:
    """Add those of one point with others, whose squared distances from it are given."""
    cdef int64_t bits, node
    cdef Py_ssize_t j
    cdef double product, upper
    cdef double* lower
    for j in range(b.size):
        memcpy(&bits, squares + j, sizeof(double))
        node = (bits >> SHIFT) - first_key
        if 0 <= node < sums.cols - 1:
            lower = at(sums, sector_of(a, i, b, j, side) if side else 0, node)
            product = weight * weights[j]
            upper = product * (bits & ((1LL << SHIFT) - 1)) * (1.0 / (1LL << SHIFT))
            lower[0] += product - upper
            lower[1] += upper


def add_lag_sums(
    ClusterTree tree not None, const double[::1] weights, double factor, leaves,
    int lowest_octave, Py_ssize_t side, double[:, ::1] sums, Arena scratch not None,
):
    """Add them times a factor, for the pairs whose later leaf is one of the ``leaves``.

    Those count from 0, and the ``weights`` are in tree order. The sums have a row for each
    sector, and a column for each node from 2^lowest_octave on. Other pairs are left out.
    """
    cdef Py_ssize_t first = 1 << tree.depth, leaf, other, i
    if weights.shape[0] != tree.size or not all(0 <= each < first for each in leaves):
        raise ValueError("The weights or the leaves are of another tree.")
    if lowest_octave < -1022 or side < 0 or sums.shape[0] != sector_count(tree.dim, side):
        raise ValueError("The sums are of other sectors or nodes.")
    cdef int64_t first_key = <int64_t>(1023 + lowest_octave) << NODE_BITS
    cdef double farthest = 2.0 ** (lowest_octave + (sums.shape[1] >> NODE_BITS))
    cdef Mark mark = scratch.top
    cdef double* squares = <double*>scratch.allocate(
        ((tree.size >> tree.depth) + 16) * sizeof(double)
    )
    cdef const Cluster* own
    cdef const Cluster* box
    cdef Points rows, cols, earlier
    cdef Matrix table = view(sums)
    for leaf in leaves:
        with nogil:
            scratch.checkpoint()
            own, rows = &tree.clusters[first + leaf], tree.points(first + leaf)
            for other in range(leaf + 1 if own.size else 0):
                box, cols = &tree.clusters[first + other], tree.points(first + other)
                if not box.size or squared_range(own, box)[0] > farthest:
                    continue
                for i in range(own.size):
                    simd.squared_distances(&rows, i, &cols, squares)
                    earlier = some_points(cols, 0, i) if other == leaf else cols
                    add_products(
                        rows, i, factor * weights[own.start + i], earlier,
                        &weights[box.start], squares, first_key, side, table,
                    )
    scratch.release(mark)
