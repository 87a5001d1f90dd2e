"""The terms of Vecchia's approximation: each point's distribution given its neighbours."""

from ..core.arena cimport Arena, Mark
from ..core.dense cimport Matrix, at, view
from ..core.joint_table cimport JointTable
from .elimination cimport Data, eliminate_group


def group_innovations(
    JointTable kernel not None, const double[:, ::1] pos, const double[::1] diagonal,
    const double[:, ::1] values, const Py_ssize_t[::1] members,
    const Py_ssize_t[::1] edges, const Py_ssize_t[::1] given, double[:, :] out,
    Arena scratch not None, const double[::1] offset=None,
):
    """Condition each member on the members before it in its group.

    The covariance is the kernel plus ``diagonal``, and plus offset[i] + offset[j] if those
    are given. Group g consists of the points members[edges[g]:edges[g + 1]], of which the
    first given[g] only serve to condition on.

    ``out`` gets a column for each other member: its conditional standard deviation, and
    then its innovations, which are the errors of predicting each column of ``values``,
    divided by that standard deviation. Returns whether all groups are positive definite.
    """
    cdef Data data = Data(kernel.joint, view(pos), &diagonal[0], NULL)
    cdef Matrix vectors = view(values), upper
    cdef Mark mark = scratch.top
    cdef Py_ssize_t g, i, j, size, done = 0
    cdef bint definite = True
    if offset is not None:
        data.offset = &offset[0]
    with nogil:
        for g in range(edges.shape[0] - 1):
            scratch.release(mark)
            size = edges[g + 1] - edges[g]
            definite = eliminate_group(
                &data, &members[edges[g]], size, vectors, &upper, scratch
            )
            if not definite:
                break
            for i in range(given[g], size):
                out[0, done] = at(upper, i, i)[0]
                for j in range(vectors.cols):
                    out[j + 1, done] = at(upper, i, size + j)[0]
                done += 1
        scratch.release(mark)
    return definite
