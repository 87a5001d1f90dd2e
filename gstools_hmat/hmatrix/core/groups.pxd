from .arena cimport Arena
from .dense cimport Matrix, Points, at


cdef inline int gather(
    Points* out, const double[:, ::1] pos, const Py_ssize_t[::1] members, Arena scratch
) except -1 nogil:
    """Copy the coordinates of a group into ``scratch``."""
    cdef Matrix gathered
    cdef Py_ssize_t i, k
    scratch.take_aligned(&gathered, pos.shape[0], members.shape[0])
    for i in range(gathered.cols):
        for k in range(gathered.rows):
            at(gathered, k, i)[0] = pos[k, members[i]]
    out[0] = Points(gathered.data, gathered.cols, gathered.stride, <int>gathered.rows)
    return 0
