"""Runs one task for each box of a level, on several threads.

Tasks that conflict run in the order of their turns, and all others in any order, so the
result is the same for any number of threads. The top levels have only a few boxes, most
of which conflict. There a task offers parts of its work to the threads that are idle.
"""

from cpython.pyport cimport PY_SSIZE_T_MAX
from cpython.pythread cimport (
    WAIT_LOCK, PyThread_acquire_lock, PyThread_allocate_lock, PyThread_free_lock,
    PyThread_release_lock,
)

from .arena cimport Mark
from .heap cimport pop, push

import numpy as np


cdef extern from * nogil:
    """
    #ifdef _WIN32
    #include <windows.h>
    #define yield_processor() SwitchToThread()
    #else
    #include <sched.h>
    #define yield_processor() sched_yield()
    #endif
    """
    void yield_processor()
    int PyThread_acquire_lock_timed(PyThread_type_lock, long long microseconds, int)

cdef enum:
    # A thread without work asks this many times in a row, and then sleeps between tries.
    # Higher: wakes sooner, wastes more processor time.
    EAGER_ATTEMPTS = 2000  # see million.py linear
    # The length of each sleep
    SLEEP_MICROSECONDS = 100  # higher: wakes later, wastes less processor time
    # Tries for the lock before a thread blocks on it
    SPINS = 100  # higher: blocks less often, wastes more processor time


cdef class Team:
    """The state of a set of tasks, shared by all threads that call ``work``.

    ``conflicts`` is a symmetric sparse pattern in CSR form, and ``turns`` has a different
    number for each task, or -1 where there is none. ``finished`` counts the done ones.

    ``Team.__new__(Team)`` is a team without tasks, whose ``share`` does all parts itself.
    """

    def __cinit__(self):
        self.mutex, self.never_free = PyThread_allocate_lock(), PyThread_allocate_lock()
        if self.mutex == NULL or self.never_free == NULL:
            raise MemoryError("The system refused a lock.")
        PyThread_acquire_lock(self.never_free, WAIT_LOCK)

    def __init__(self, conflicts, turns):
        self.edges = conflicts.indptr.astype(np.intc, copy=False)
        self.others = conflicts.indices.astype(np.intc, copy=False)
        self.turns = turns
        self.blockers, self.ready_items = np.zeros((2, len(turns)), dtype=np.intp)
        self.ready.items = &self.ready_items[0]
        cdef Py_ssize_t task, k
        for task in range(self.turns.shape[0]):
            if self.turns[task] < 0:
                continue
            self.task_count += 1
            for k in range(self.edges[task], self.edges[task + 1]):
                self.blockers[task] += 0 <= self.turns[self.others[k]] < self.turns[task]
            if not self.blockers[task]:
                push(&self.ready, task)

    def __dealloc__(self):
        if self.mutex != NULL:
            PyThread_free_lock(self.mutex)
        if self.never_free != NULL:
            PyThread_free_lock(self.never_free)

    def work(self, Arena scratch not None, Py_ssize_t enough=PY_SSIZE_T_MAX):
        """Run tasks, or parts of others' tasks, until all or ``enough`` are finished."""
        cdef Mark mark = scratch.top
        cdef Py_ssize_t task, attempt = 0
        cdef Job* job
        with nogil:
            self.lock()
            self.idle += 1
            while self.finished < min(self.task_count, enough):
                job = self.open_job()
                if self.ready.count:
                    task, attempt = pop(&self.ready), 0
                    self.idle -= 1
                    self.unlock()
                    scratch.checkpoint()
                    self.run(task, scratch)
                    scratch.release(mark)
                    self.lock()
                    self.idle += 1
                    self.finish(task)
                elif job != NULL:
                    attempt = 0
                    self.join(job, scratch)
                else:
                    attempt += 1
                    self.pause(attempt, scratch)
            self.idle -= 1
            self.unlock()

    cdef int run(self, Py_ssize_t task, Arena scratch) except -1 nogil:
        with gil:
            raise NotImplementedError

    cdef int share(
        self, PartFunction function, void* context, Py_ssize_t count, Arena scratch
    ) except -1 nogil:
        cdef Job* job = <Job*>scratch.allocate(sizeof(Job))
        cdef Mark mark = scratch.top
        cdef Py_ssize_t part = 0, attempt = 0
        # ``idle`` is read without the lock: a stale value only changes who does a part.
        while part < count and (part + 1 == count or not self.idle):
            scratch.checkpoint()
            function(context, part, scratch)
            scratch.release(mark)
            part += 1
        if part == count:
            return 0
        job.function, job.context, job.count = function, context, count
        job.started = job.finished = part
        self.lock()
        job.next, self.jobs = self.jobs, job
        while job.started < count:
            self.join(job, scratch)
        while job.finished < count:
            attempt += 1
            self.pause(attempt, scratch)
        cdef Job** link = &self.jobs
        while link[0] != job:
            link = &link[0].next
        link[0] = job.next
        self.unlock()
        return 0

    cdef void lock(self) noexcept nogil:
        # The lock is held only for an instant, so trying again is quicker than sleeping.
        for _ in range(SPINS):
            if PyThread_acquire_lock(self.mutex, 0):
                return
        PyThread_acquire_lock(self.mutex, WAIT_LOCK)

    cdef void unlock(self) noexcept nogil:
        PyThread_release_lock(self.mutex)

    # The methods below are called with the lock held. The first two release it meanwhile,
    # and do not hold it if they raise.

    cdef int pause(self, Py_ssize_t attempt, Arena scratch) except -1 nogil:
        self.unlock()
        scratch.checkpoint()
        if attempt < EAGER_ATTEMPTS:
            yield_processor()
        else:
            PyThread_acquire_lock_timed(self.never_free, SLEEP_MICROSECONDS, 0)
        self.lock()
        return 0

    cdef int join(self, Job* job, Arena scratch) except -1 nogil:
        """Do the next part of a job."""
        cdef Mark mark = scratch.top
        cdef Py_ssize_t part = job.started
        job.started += 1
        self.unlock()
        scratch.checkpoint()
        job.function(job.context, part, scratch)
        scratch.release(mark)
        self.lock()
        job.finished += 1
        return 0

    cdef Job* open_job(self) noexcept nogil:
        """Return a job with a part that nobody has started, or NULL."""
        cdef Job* job = self.jobs
        while job != NULL and job.started == job.count:
            job = job.next
        return job

    cdef void finish(self, Py_ssize_t task) noexcept nogil:
        cdef Py_ssize_t k, other
        self.finished += 1
        for k in range(self.edges[task], self.edges[task + 1]):
            other = self.others[k]
            if self.turns[other] > self.turns[task]:
                self.blockers[other] -= 1
                if not self.blockers[other]:
                    push(&self.ready, other)
