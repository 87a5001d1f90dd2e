"""Drives the recursion of ``elimination.pyx`` on several threads.

Each block has one task, which takes these steps. A step is queued as soon as what it
needs is finished, and until then the task is parked on the first block that it lacks.

    block           step              needs
    any             update            the parent's update; the blocks in its products
    leaf, off the   solve_first_half  the left half of L[s, s] (for long solves only)
    diagonal        solve             the rest of L[s, s]

``work`` runs the steps, ``advance`` decides what follows each, and ``queue_or_park``
checks what a step needs. A split block is finished when all its parts are.

A step's arithmetic does not depend on which thread runs it, or when, so the result is the
same for any number of threads. Among the steps that are ready, the one that comes first
in the sequential recursion is taken. That keeps few accumulated updates in memory at a
time.
"""

cimport cython
from cpython.pythread cimport (
    WAIT_LOCK, PyThread_acquire_lock, PyThread_allocate_lock, PyThread_free_lock,
    PyThread_release_lock, PyThread_type_lock,
)
from cpython.time cimport perf_counter
from libc.string cimport memset

from ..core.arena cimport Arena
from ..core.heap cimport Heap, pop, push
from .block_matrix cimport LOWER, SPLIT, TRIANGLE, Block
from .elimination cimport Elimination
from .truncation cimport Product
from .updates cimport ProductWalk, next_product

# A solve with a triangle of more rows than this is done in halves, so that it can start
# while the triangle's second half is still being factorised.
cdef Py_ssize_t LONG_SOLVE = 1024  # higher: fewer steps, more waiting (million.py blocks)


cdef struct Task:
    Block* block
    Py_ssize_t position  # of the block in the sequential recursion
    ProductWalk unchecked  # the products whose blocks are not yet known to be finished
    const Block* triangle  # the part of L[s, s] that is still to be solved with
    bint updated, finished
    int parts_to_update, parts_to_finish
    Task* first_waiting  # the head of the list of tasks that are parked on this block
    Task* next_waiting  # the next in the list that this task is parked in
    double chain_seconds  # the longest chain of dependent steps that ends here


@cython.final
cdef class Schedule:
    """The state of one elimination, shared by all threads that call ``work``.

    ``busy_seconds`` is the time of all steps together, and ``critical_seconds`` that of
    the longest chain of dependent steps. Their ratio bounds the speed-up from threads.
    """

    cdef Elimination elimination
    cdef Arena memory
    cdef Task* tasks
    cdef Task** by_position
    cdef Heap ready  # the positions of the tasks whose next step can run
    cdef Py_ssize_t sleepers, tiles_left
    cdef PyThread_type_lock mutex  # guards the tasks, the heap and the counters
    # Python's C API has no condition variable, so idle threads block on this lock, and
    # releasing it wakes one of them.
    cdef PyThread_type_lock wakeup
    cdef bint wakeup_sent, stopped
    cdef double sides_done, sides
    cdef readonly double busy_seconds, critical_seconds

    def __cinit__(self, Elimination elimination not None):
        cdef Py_ssize_t count = elimination.matrix.count, position = 0, b
        cdef Block* blocks = elimination.matrix.blocks
        self.elimination, self.memory = elimination, Arena()
        self.tasks = <Task*>self.memory.allocate(count * sizeof(Task))
        self.by_position = <Task**>self.memory.allocate(count * sizeof(Task*))
        self.ready.items = <Py_ssize_t*>self.memory.allocate(count * sizeof(Py_ssize_t))
        self.mutex, self.wakeup = PyThread_allocate_lock(), PyThread_allocate_lock()
        if self.mutex == NULL or self.wakeup == NULL:
            raise MemoryError("The system refused a lock.")
        PyThread_acquire_lock(self.wakeup, WAIT_LOCK)
        memset(self.tasks, 0, count * sizeof(Task))
        for b in range(count):
            self.tasks[b].finished = blocks[b].precomputed
            if blocks[b].parent == NULL and not blocks[b].precomputed:
                position = self.prepare(&blocks[b], position) + 1
                self.tiles_left += 1
                self.queue_or_park(&self.tasks[b])
        self.stopped = self.tiles_left == 0

    def __dealloc__(self):
        if self.mutex != NULL:
            PyThread_free_lock(self.mutex)
        if self.wakeup != NULL:
            PyThread_free_lock(self.wakeup)

    @property
    def progress(self):
        """The share of the work that is done. A leaf counts as its rows plus columns."""
        return self.sides_done / max(self.sides, 1)

    def work(self, Arena scratch not None):
        """Run steps until none is left, or until some thread fails."""
        cdef Arena store = Arena()
        cdef Task* task = NULL
        cdef double seconds = 0
        self.elimination.matrix.owners.append(store)
        try:
            with nogil:
                while True:
                    task = self.next_step(task, seconds)
                    if task == NULL:
                        break
                    scratch.checkpoint()
                    seconds = perf_counter()
                    self.run_step(task, scratch, store)
                    seconds = perf_counter() - seconds
        finally:
            with nogil:
                PyThread_acquire_lock(self.mutex, WAIT_LOCK)
                self.stopped = True
                self.unlock()

    cdef int run_step(self, Task* task, Arena scratch, Arena store) except -1 nogil:
        if not task.updated:
            return self.elimination.update(task.block, scratch, store)
        if self.solves_by_halves(task):
            return self.elimination.solve_first_half(task.block, task.triangle, scratch)
        return self.elimination.solve(task.block, task.triangle, scratch, store)

    cdef inline Task* task_of(self, const Block* block) noexcept nogil:
        return self.tasks + self.elimination.matrix.index(block)

    cdef bint solves_by_halves(self, const Task* task) noexcept nogil:
        return (
            self.elimination.matrix.shape == LOWER
            and task.triangle.kind == SPLIT
            and self.elimination.factor.rows.clusters[task.triangle.row].size > LONG_SOLVE
        )

    cdef double sides_of(self, const Block* block) noexcept nogil:
        return (
            self.elimination.matrix.rows.clusters[block.row].size
            + self.elimination.matrix.cols.clusters[block.col].size
        )

    cdef Py_ssize_t prepare(self, Block* block, Py_ssize_t position) noexcept nogil:
        """Set up the tasks from this block down. Return the last position used."""
        cdef Task* task = self.task_of(block)
        cdef int k
        task.block, task.position, self.by_position[position] = block, position, task
        task.unchecked = self.elimination.updates.products_of(block)
        if block.kind != SPLIT:
            self.sides += self.sides_of(block)
        for k in range(4):
            if block.parts[k % 2][k // 2] != NULL:
                position = self.prepare(block.parts[k % 2][k // 2], position + 1)
                task.parts_to_update += 1
        task.parts_to_finish = task.parts_to_update
        return position

    cdef Task* next_step(self, Task* done, double seconds) noexcept nogil:
        """Record that a step is done, and wait for another. Return NULL at the end."""
        cdef Task* task = NULL
        PyThread_acquire_lock(self.mutex, WAIT_LOCK)
        if done != NULL:
            done.chain_seconds += seconds
            self.busy_seconds += seconds
            self.advance(done)
        while not self.ready.count and not self.stopped:
            self.sleepers += 1
            PyThread_release_lock(self.mutex)
            PyThread_acquire_lock(self.wakeup, WAIT_LOCK)
            PyThread_acquire_lock(self.mutex, WAIT_LOCK)
            self.sleepers -= 1
            self.wakeup_sent = False
        if not self.stopped:
            task = self.by_position[pop(&self.ready)]
        self.unlock()
        return task

    cdef void unlock(self) noexcept nogil:
        """Release the mutex, and wake one idle thread if there is work or all is over.

        That thread comes here in its turn, and so wakes the next one.
        """
        if self.sleepers and not self.wakeup_sent and (self.ready.count or self.stopped):
            self.wakeup_sent = True
            PyThread_release_lock(self.wakeup)
        PyThread_release_lock(self.mutex)

    cdef void advance(self, Task* task) noexcept nogil:
        """Move a task on after one of its steps, and queue the steps that follow."""
        cdef Block* block = task.block
        cdef Task* part
        cdef int k
        if task.updated:
            if self.solves_by_halves(task):
                task.triangle = task.triangle.parts[1][1]
                self.queue_or_park(task)
            else:
                self.finish(task)
            return
        task.updated = True
        if block.parent != NULL:
            self.task_of(block.parent).parts_to_update -= 1
            if self.task_of(block.parent).parts_to_update == 0:
                self.elimination.updates.discard(block.parent)
        if block.kind == TRIANGLE:
            self.finish(task)
        elif block.kind != SPLIT:
            task.triangle = self.elimination.factor.diagonal(block.col)
            self.queue_or_park(task)
        for k in range(4):
            if block.parts[k % 2][k // 2] != NULL:
                part = self.task_of(block.parts[k % 2][k // 2])
                part.chain_seconds = task.chain_seconds
                self.queue_or_park(part)

    cdef void finish(self, Task* task) noexcept nogil:
        """Mark a block as final, and release the tasks that were parked on it."""
        cdef Task* other
        task.finished = True
        if task.block.kind != SPLIT:
            self.sides_done += self.sides_of(task.block)
        while task.first_waiting != NULL:
            other = task.first_waiting
            task.first_waiting = other.next_waiting
            self.queue_or_park(other)
        if task.block.parent == NULL:
            self.critical_seconds = max(self.critical_seconds, task.chain_seconds)
            self.tiles_left -= 1
            self.stopped |= self.tiles_left == 0
            return
        other = self.task_of(task.block.parent)
        other.chain_seconds = max(other.chain_seconds, task.chain_seconds)
        other.parts_to_finish -= 1
        if other.parts_to_finish == 0:
            self.finish(other)

    cdef bint must_wait_for(self, Task* task, const Block* needed) noexcept nogil:
        """Park the task on a block and return true, unless that block is finished."""
        cdef Task* other = self.task_of(needed)
        if other.finished:
            task.chain_seconds = max(task.chain_seconds, other.chain_seconds)
        else:
            task.next_waiting, other.first_waiting = other.first_waiting, task
        return not other.finished

    cdef void queue_or_park(self, Task* task) noexcept nogil:
        """Queue the task's next step, or park it on the first block that it lacks."""
        # Blocks of L need waiting for only if this elimination is computing L.
        cdef bint computes_factor = self.elimination.matrix.shape == LOWER
        cdef ProductWalk walk = task.unchecked
        cdef Product product
        cdef int k
        if not task.updated:
            while next_product(&walk, &product):
                if self.must_wait_for(task, product.left):
                    return
                if computes_factor and self.must_wait_for(task, product.right):
                    return
                task.unchecked = walk
        elif self.solves_by_halves(task):
            for k in range(2):
                if self.must_wait_for(task, task.triangle.parts[k][0]):
                    return
        elif computes_factor and self.must_wait_for(task, task.triangle):
            return
        push(&self.ready, task.position)
