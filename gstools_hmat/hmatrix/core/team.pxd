from cpython.pythread cimport PyThread_type_lock

from .arena cimport Arena
from .heap cimport Heap

# Does part number ``part`` of the job that ``context`` describes.
ctypedef int (*PartFunction)(void* context, Py_ssize_t part, Arena scratch) except -1 nogil

cdef struct Job:
    PartFunction function
    void* context
    Py_ssize_t count, started, finished  # numbers of parts
    Job* next  # in the list of jobs that other threads may join


cdef class Team:
    cdef PyThread_type_lock mutex  # guards all fields below
    cdef PyThread_type_lock never_free  # waiting for it with a timeout is a short sleep
    cdef const int[::1] edges, others  # task t conflicts with others[edges[t]:edges[t + 1]]
    cdef const Py_ssize_t[::1] turns
    cdef Py_ssize_t[::1] blockers  # each task's earlier conflicts that are not finished
    # Boxes with close numbers are close in space. Taking the lowest that is ready keeps
    # the updates of unfinished boxes few, and in the cache.
    cdef Heap ready
    cdef Py_ssize_t[::1] ready_items
    cdef Py_ssize_t idle  # the number of threads without a task
    cdef Py_ssize_t task_count
    cdef readonly Py_ssize_t finished
    cdef Job* jobs

    # Subclasses do their work here.
    cdef int run(self, Py_ssize_t task, Arena scratch) except -1 nogil
    # Calls ``function`` for the parts 0 to count - 1, with the help of idle threads. The
    # parts must be independent. ``context`` must point into ``scratch``: if an exception
    # unwinds the caller, other threads may still be using it.
    cdef int share(
        self, PartFunction function, void* context, Py_ssize_t count, Arena scratch
    ) except -1 nogil

    cdef void lock(self) noexcept nogil
    cdef void unlock(self) noexcept nogil
    cdef int pause(self, Py_ssize_t attempt, Arena scratch) except -1 nogil
    cdef int join(self, Job* job, Arena scratch) except -1 nogil
    cdef Job* open_job(self) noexcept nogil
    cdef void finish(self, Py_ssize_t task) noexcept nogil
