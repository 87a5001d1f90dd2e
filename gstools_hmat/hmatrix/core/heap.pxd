# A binary heap of numbers, with the lowest first. Its owner provides room for the items.
cdef struct Heap:
    Py_ssize_t* items
    Py_ssize_t count


cdef inline void push(Heap* heap, Py_ssize_t item) noexcept nogil:
    cdef Py_ssize_t place = heap.count
    heap.count += 1
    while place and heap.items[(place - 1) // 2] > item:
        heap.items[place] = heap.items[(place - 1) // 2]
        place = (place - 1) // 2
    heap.items[place] = item


cdef inline Py_ssize_t pop(Heap* heap) noexcept nogil:
    heap.count -= 1
    cdef Py_ssize_t first = heap.items[0], last = heap.items[heap.count]
    cdef Py_ssize_t place = 0, child = 1
    while child < heap.count:
        if child + 1 < heap.count and heap.items[child + 1] < heap.items[child]:
            child += 1
        if last < heap.items[child]:
            break
        heap.items[place] = heap.items[child]
        place, child = child, 2 * child + 1
    heap.items[place] = last
    return first
