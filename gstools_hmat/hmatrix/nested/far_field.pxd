from libc.stdint cimport uint32_t

from ..core.arena cimport Arena
from ..core.covariance_table cimport CovarianceTable
from ..core.dense cimport Matrix
from ..core.tree cimport Cluster, ClusterTree
from .level cimport Level


# The points of one variable in a cluster of the tree, from which some are drawn
cdef struct Stratum:
    Py_ssize_t variable, cluster
    double share  # of the subsample: at most 1, or infinite if all points are taken
    double radius  # of the sphere for its proxy points, or 0 to put them at its edge

cdef struct Strata:
    const Cluster* own  # the box around which they lie
    Stratum* items
    Py_ssize_t count


# Moves the strata that are not taken whole to the front, and returns those.
cdef Strata sampled_strata(Strata strata) noexcept nogil


cdef class FarSampler:
    cdef Level level
    cdef ClusterTree tree
    cdef CovarianceTable kernel
    cdef const double[:, ::1] sorted  # the level's points, one variable after another
    cdef Matrix points  # a view of those
    # The next three are by variable and cluster.
    cdef double[:, ::1] totals  # the sum of squared weights
    cdef Py_ssize_t[:, ::1] starts, sizes  # among ``points``
    # For large clusters: a few points that were drawn beforehand, one in each row
    cdef double[:, :, :, ::1] predrawn
    cdef double[::1] running  # for each point, that sum over its box up to the point

    # Divides the boxes into strata around ``own``, in ``scratch``. The ``count`` boxes in
    # the sorted list ``linked`` are left out.
    cdef int stratify(
        self, Strata* out, const Cluster* own, const int* linked, Py_ssize_t count,
        Arena scratch,
    ) except -1 nogil
    # Draws least (density share + 1) points and ``least`` proxies from each stratum. The
    # weights of the result make it stand for all points of the strata.
    cdef int draw(
        self, Matrix* out, Strata strata, double density, Py_ssize_t least, uint32_t seed,
        Arena scratch,
    ) except -1 nogil

    cdef void visit(
        self, Strata* out, Py_ssize_t cluster, Py_ssize_t width, const int* linked,
        Py_ssize_t count,
    ) noexcept nogil
    cdef void predraw(self) noexcept nogil
    cdef void draw_points(
        self, Matrix out, Stratum stratum, const double* random
    ) noexcept nogil
    cdef void draw_proxies(
        self, Matrix out, Matrix real, const Cluster* own, Stratum stratum,
        const double* random,
    ) noexcept nogil
    cdef Py_ssize_t locate(
        self, Py_ssize_t variable, Py_ssize_t cluster, double position
    ) noexcept nogil
