from .covariance_table cimport CovarianceTable, Joint, Structure
from .dense cimport Cubics, Matrix, Points
from .tree cimport Cluster


cdef class JointTable(CovarianceTable):
    cdef Joint own
    cdef readonly list structures
    cdef readonly object nugget
    cdef const double[:, ::1] kinks  # rows of (structure, squared distance)


# out[i, j] += k(a_i, b_j); out has step 1. Unless ``cubics`` is NULL, it has an entry for
# each structure, which is evaluated in place of its table.
cdef void add_joint(
    const Joint* joint, const Cubics* cubics, Points a, Points b, Matrix out
) noexcept nogil

# Returns the points in a structure's own coordinates. If those differ, they are written to
# ``room``, which has a row of ``points.size`` numbers for each axis.
cdef Points stretched(
    const Structure* structure, int dim, Points points, double* room
) noexcept nogil

# Returns a bounding box of the box, in the structure's own coordinates.
cdef Cluster stretched_box(
    const Structure* structure, int dim, const Cluster* box
) noexcept nogil
