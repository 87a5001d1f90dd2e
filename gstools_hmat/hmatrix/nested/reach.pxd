from ..core.dense cimport Matrix
from .level cimport Box
from ..core.points cimport Covariance


# ``values`` is (K - U)[box, targets], and ``own`` has the points of the box, both with the
# skeleton first. This replaces the other rows by Cov(e, targets), and returns whether that
# matters for any target. ``excess[j]`` is above 1 if it matters for target j.
cdef bint decorrelate(
    const Covariance* covariance, const Box* box, Matrix own, Matrix targets,
    Matrix values, double threshold, double* excess,
) noexcept nogil
