"""Memory for compiled code: an arena (or stack) allocator, and a checked ``malloc``.

A function notes the arena's ``top``, allocates its temporary matrices, and releases them
all by resetting the top. Every failure to allocate raises ``MemoryError``. Under
AddressSanitizer, allocations get guard bytes and released memory is poisoned.
"""

cimport cython
from libc.stdlib cimport malloc

from .dense cimport matrix

from ...runtime.threads import Cancelled


cdef extern from * nogil:
    """
    #ifdef __linux__
    #include <sys/mman.h>
    /* Mapped pages go back to the system when freed, and huge ones make the
       first touch of a gigabyte several times cheaper. */
    static void *reserve_pages(size_t size) {
        void *start = mmap(NULL, size, PROT_READ | PROT_WRITE,
                           MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
        if (start == MAP_FAILED) return NULL;
        if (size >= 4u << 20) madvise(start, size, MADV_HUGEPAGE);
        return start;
    }
    #define free_pages(start, size) munmap(start, size)
    #else
    #define reserve_pages(size) malloc(size)
    #define free_pages(start, size) free(start)
    #endif

    #ifdef __SANITIZE_ADDRESS__
    #include <sanitizer/asan_interface.h>
    #define GUARD_BYTES 64
    #else
    #define ASAN_POISON_MEMORY_REGION(start, size) ((void)0)
    #define ASAN_UNPOISON_MEMORY_REGION(start, size) ((void)0)
    #define GUARD_BYTES 0
    #endif
    """
    const size_t GUARD_BYTES
    void* reserve_pages(size_t size)
    void free_pages(void* start, size_t size)
    void forbid "ASAN_POISON_MEMORY_REGION"(void* start, size_t size)
    void allow "ASAN_UNPOISON_MEMORY_REGION"(void* start, size_t size)

cdef enum:
    ALIGNMENT = 64
    # An arena gets memory in chunks, whose sizes double from the first to the usual.
    FIRST_CHUNK = 1 << 18  # higher: fewer system calls, more address space for each arena
    USUAL_CHUNK = 1 << 26  # higher: likewise


cdef int out_of_memory(size_t size) except -1 with gil:
    raise MemoryError(
        f"The system refused {size / 2**20:.1f} MiB more for the H-matrix. "
        "Free some memory, use fewer points or raise tol."
    )


cdef int stop_worker() except -1 with gil:
    raise Cancelled


cdef void* checked_malloc(size_t size) except NULL nogil:
    cdef void* start = malloc(max(size, <size_t>1))
    if start == NULL:
        out_of_memory(size)
    return start


cdef Chunk* new_chunk(size_t size, Chunk* successor) except NULL nogil:
    cdef Chunk* chunk = <Chunk*>reserve_pages(size)
    if chunk == NULL:
        out_of_memory(size)
    chunk.start = <char*>((<size_t>(chunk + 1) + ALIGNMENT - 1) & -ALIGNMENT)
    chunk.next, chunk.size = successor, size - (chunk.start - <char*>chunk)
    forbid(chunk.start, chunk.size)
    return chunk


cdef Chunk* free_chunk(Chunk* chunk) noexcept nogil:
    """Free a chunk, and return the next one in its list."""
    cdef Chunk* successor = chunk.next
    allow(chunk.start, chunk.size)
    free_pages(chunk, chunk.size + (chunk.start - <char*>chunk))
    return successor


@cython.final
cdef class Arena:
    """Memory for one thread: its scratch space, or the values of the blocks it computes.

    Every long loop has its thread's scratch arena at hand, so the arena also carries the
    flag that asks the thread to stop.
    """

    def __cinit__(self):
        self.first = self.top.chunk = new_chunk(FIRST_CHUNK, NULL)

    def __dealloc__(self):
        while self.first != NULL:
            self.first = free_chunk(self.first)

    def cancel(self):
        """Stop the thread that works in this arena at its next checkpoint."""
        self.cancelled = True

    cdef int checkpoint(self) except -1 nogil:
        return stop_worker() if self.cancelled else 0

    cdef void* allocate(self, size_t size) except NULL nogil:
        cdef size_t padded = (size + GUARD_BYTES + ALIGNMENT - 1) & -ALIGNMENT
        cdef Chunk* chunk = self.top.chunk
        cdef size_t grown
        if self.top.used + padded > chunk.size:
            while chunk.next != NULL and chunk.next.size < padded:
                chunk.next = free_chunk(chunk.next)
            if chunk.next == NULL:
                grown = FIRST_CHUNK
                while grown < min(2 * chunk.size, <size_t>USUAL_CHUNK):
                    grown *= 2
                chunk.next = new_chunk(max(grown, padded + 2 * ALIGNMENT), NULL)
            self.top.chunk, self.top.used = chunk.next, 0
        cdef char* start = self.top.chunk.start + self.top.used
        self.top.used += padded
        self.nbytes += padded
        allow(start, size)
        return start

    cdef int take(
        self, Matrix* out, Py_ssize_t rows, Py_ssize_t cols
    ) except -1 nogil:
        cdef void* data = self.allocate(rows * cols * sizeof(double))
        out[0] = matrix(<double*>data, rows, cols, cols)
        return 0

    cdef int take_aligned(
        self, Matrix* out, Py_ssize_t rows, Py_ssize_t cols
    ) except -1 nogil:
        cdef Py_ssize_t lines = (cols + 7) // 8
        # An odd number of cache lines spreads long rows over all cache sets.
        self.take(out, rows, 8 * (lines | 1 if lines > 4 else lines))
        out.cols = cols
        return 0

    cdef void release(self, Mark mark) noexcept nogil:
        if GUARD_BYTES and mark.chunk == self.top.chunk:
            forbid(mark.chunk.start + mark.used, self.top.used - mark.used)
        self.top = mark
