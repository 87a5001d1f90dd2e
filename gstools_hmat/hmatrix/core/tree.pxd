from .dense cimport Points


cdef enum:
    MAX_DIM = 4

# The points start to start + size in tree order, with their bounding box. The root is
# cluster 1, and the halves of cluster c are 2c and 2c + 1. A cluster may be empty.
cdef struct Cluster:
    Py_ssize_t start, size
    double low[MAX_DIM]
    double high[MAX_DIM]
    double diameter
    int axis  # the first half lies at or below ``cut`` on this axis
    double cut

# A point's index, with the coordinate by which it is being sorted
cdef struct Entry:
    double key
    Py_ssize_t point


cdef class ClusterTree:
    cdef readonly int dim, depth
    cdef readonly Py_ssize_t size
    cdef readonly object order
    cdef Cluster* clusters
    cdef const Cluster* guide  # set only while the tree is built
    cdef const double[:, ::1] coordinates

    # The points of a cluster, in tree order.
    cdef Points points(self, Py_ssize_t cluster) noexcept nogil
    cdef void enclose(self, Cluster* cluster, const Entry* entries) noexcept nogil
    cdef Py_ssize_t bisect(self, Cluster* cluster, Entry* entries) noexcept nogil
    cdef void build(
        self, Entry* entries, Py_ssize_t index, Py_ssize_t start, Py_ssize_t size
    ) noexcept nogil


cdef inline double squared_gap(Points a, Py_ssize_t i, const Cluster* box) noexcept nogil:
    """The squared distance from point i to a cluster's bounding box."""
    cdef double total = 0, x, gap
    cdef int d
    for d in range(a.dim):
        x = a.data[d * a.stride + i]
        gap = max(0, box.low[d] - x, x - box.high[d])
        total += gap * gap
    return total


# The least and greatest squared distance between two bounding boxes.
cdef (double, double) squared_range(
    const Cluster* a, const Cluster* b
) noexcept nogil
