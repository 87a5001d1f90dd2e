"""Sums the products of weights over all pairs of points, by the distance between them.

A pair is shared linearly between two nodes. The nodes divide each octave of the squared
distance evenly, so the leading bits of a floating-point number are a node's index.
"""

from libc.stdint cimport int64_t
from libc.string cimport memcpy

from .arena cimport Arena, Mark
from .dense cimport Points, simd
from .tree cimport Cluster, ClusterTree, squared_range

cdef enum:
    NODE_BITS = 9  # an octave has 2^NODE_BITS nodes; higher: finer, leaves the cache
    SHIFT = 52 - NODE_BITS

NODES_PER_OCTAVE = 1 << NODE_BITS


cdef inline void add_products(
    double weight, const double* others, const double* squares, Py_ssize_t count,
    int64_t first_key, double* sums, Py_ssize_t nodes,
) noexcept nogil:
    """Add those of one point with others, whose squared distances from it are given."""
    cdef int64_t bits, node
    cdef Py_ssize_t j
    cdef double product, upper
    for j in range(count):
        memcpy(&bits, squares + j, sizeof(double))
        node = (bits >> SHIFT) - first_key
        if 0 <= node < nodes - 1:
            product = weight * others[j]
            upper = product * (bits & ((1LL << SHIFT) - 1)) * (1.0 / (1LL << SHIFT))
            sums[node] += product - upper
            sums[node + 1] += upper


def add_lag_sums(
    ClusterTree tree not None, const double[::1] weights, double factor, leaves,
    int lowest_octave, double[::1] sums, Arena scratch not None,
):
    """Add them times a factor, for the pairs whose later leaf is one of the ``leaves``.

    Those count from 0, and the ``weights`` are in tree order. The first node is at the
    squared distance 2^lowest_octave. Pairs beyond the nodes are left out.
    """
    cdef Py_ssize_t first = 1 << tree.depth, nodes = sums.shape[0], leaf, other, i
    if weights.shape[0] != tree.size or not all(0 <= each < first for each in leaves):
        raise ValueError("The weights or the leaves are of another tree.")
    cdef int64_t first_key = <int64_t>(1023 + lowest_octave) << NODE_BITS
    cdef double farthest = 2.0 ** (lowest_octave + (nodes >> NODE_BITS) + 1)
    cdef Mark mark = scratch.top
    cdef double* squares = <double*>scratch.allocate(tree.size * sizeof(double))
    cdef const Cluster* own
    cdef const Cluster* box
    cdef Points rows, cols
    for leaf in leaves:
        with nogil:
            scratch.checkpoint()
            own, rows = &tree.clusters[first + leaf], tree.points(first + leaf)
            for other in range(leaf + 1 if own.size and nodes else 0):
                box, cols = &tree.clusters[first + other], tree.points(first + other)
                if not box.size or squared_range(own, box)[0] > farthest:
                    continue
                for i in range(own.size):
                    simd.squared_distances(&rows, i, &cols, squares)
                    add_products(
                        factor * weights[own.start + i], &weights[box.start], squares,
                        i if other == leaf else box.size, first_key, &sums[0], nodes,
                    )
    scratch.release(mark)
