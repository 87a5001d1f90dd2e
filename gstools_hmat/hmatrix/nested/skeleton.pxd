from libc.stdint cimport uint32_t

from ..core.arena cimport Arena
from ..core.dense cimport Matrix
from .far_field cimport FarSampler, Strata
from ..core.interpolative cimport Interpolation
from ..core.points cimport Covariance
from ..core.team cimport Team


# Some points, with their rows of U. NULL as the data of ``updates`` means zeros.
cdef struct Rows:
    Matrix points, updates

# The matrix (K - U)[rows, own], whose columns are to be compressed
cdef struct Columns:
    const Covariance* covariance  # NULL if K is 0
    Matrix own  # the points of the columns
    Rows* groups  # the rows that are taken in full, with room for one more group
    Py_ssize_t count  # of those groups
    Strata strata  # the other rows, which have no updates
    double threshold  # for the weighted error, in the Frobenius norm
    Py_ssize_t subsample_size  # about the rank that the first subsample must suffice for
    uint32_t seed


# Chooses the skeleton among the columns, with T as the coefficients; both are in
# ``scratch``. Returns whether rounding errors forced a larger error than the threshold.
cdef int find_skeleton(
    Interpolation* out, Columns columns, FarSampler sampler, Team team, Arena scratch
) except -1 nogil
