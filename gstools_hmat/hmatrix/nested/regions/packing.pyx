"""Converts steps to flat arrays and back, to send them between processes.

The same walk measures, writes and reads a step. The boxes that are read point into the
array. Every bit is defined, so equal steps have equal checksums. The format is never saved.
"""

from libc.math cimport INFINITY, sqrt
from libc.stdint cimport INT16_MAX, int16_t
from libc.stdlib cimport free
from libc.string cimport memcpy, memset

from ...core.arena cimport Arena, Mark, checked_malloc
from ...core.dense cimport FLOAT_PADDING, Floats, Matrix, matrix, round_up
from ..level cimport Box, Coupling, Level, box_columns, coupling_values
from ..pair_blocks cimport PairBlocks
from ...core.points cimport WEIGHT, attribute, copy_point
from ..step cimport add_update, is_single

import numpy as np

# How much of a step is packed. Each includes the one before.
cpdef enum Extent:
    SKELETON  # its points and their new weights
    COUPLINGS  # H, in 16 bits where the threshold of the updates allows
    WHOLE  # the order of the other points, T and L

# The columns of the table that has a row for each step
cpdef enum Column:
    BOX
    SIZE
    RANK
    EXTENT
    FIRST_WORD
    WORDS

# The typical error of ``transfer_short``, over that of single precision
cdef double SHORT_OVER_SINGLE = 900

cdef enum:
    SHIFT = 1 << 15

cdef enum Direction:
    MEASURE
    WRITE
    READ

cdef struct Stream:
    Direction direction
    double* data
    Py_ssize_t place


cdef void* transfer(Stream* stream, const void* source, Py_ssize_t nbytes) noexcept nogil:
    """Advance by ``nbytes``, which are copied when writing, and return where they are.

    Without a ``source``, the caller writes them.
    """
    cdef double* start = stream.data + stream.place
    stream.place += (nbytes + 7) // 8
    if stream.direction == WRITE and nbytes:
        stream.data[stream.place - 1] = 0
        if source != NULL:
            memcpy(start, source, nbytes)
    return start if stream.direction == READ or source == NULL else <void*>source


cdef double transfer_number(Stream* stream, double value) noexcept nogil:
    return (<double*>transfer(stream, &value, sizeof(double)))[0]


cdef void* transfer_rows(
    Stream* stream, const void* source, Py_ssize_t rows, size_t used, size_t stride
) noexcept nogil:
    """Like ``transfer``, for rows of ``stride`` bytes. Their padding is written as 0."""
    cdef char* start = <char*>(stream.data + stream.place)
    cdef void* data = transfer(stream, source, rows * stride)
    cdef Py_ssize_t i
    for i in range(rows if stream.direction == WRITE and used < stride else 0):
        memset(start + i * stride + used, 0, stride - used)
    return data


cdef void transfer_matrix(
    Stream* stream, Matrix* a, Py_ssize_t rows, Py_ssize_t cols, Py_ssize_t stride
) noexcept nogil:
    cdef void* data = transfer_rows(
        stream, a.data, rows, cols * sizeof(double), stride * sizeof(double)
    )
    a[0] = matrix(<double*>data, rows, cols, stride)


cdef int transfer_short(Stream* stream, Floats* h, Arena memory) except -1 nogil:
    """Each row goes as a unit, and multiples of it in 16 bits. Reading fills ``memory``."""
    cdef float* units = <float*>transfer(stream, NULL, h.rows * sizeof(float))
    cdef int16_t* counts = <int16_t*>transfer(stream, NULL, h.rows * h.cols * 2)
    cdef Py_ssize_t i, j
    cdef float* row
    cdef float largest, inverse
    if stream.direction == READ:
        h.data = <float*>memory.allocate(h.rows * h.stride * sizeof(float))
        memset(h.data, 0, h.rows * h.stride * sizeof(float))
    for i in range(0 if stream.direction == MEASURE else h.rows):
        row, largest = h.data + i * h.stride, 0
        if stream.direction == READ:
            for j in range(h.cols):
                row[j] = units[i] * counts[j]
        else:
            for j in range(h.cols):
                largest = max(largest, row[j], -row[j])
            units[i], inverse = largest / INT16_MAX, INT16_MAX / largest if largest else 0
            for j in range(h.cols):  # adding the shift makes the conversion round
                counts[j] = <int16_t>(<int>(row[j] * inverse + SHIFT + 0.5) - SHIFT)
        counts += h.cols
    return 0


cdef int transfer_coupling(
    Stream* stream, Coupling* h, Py_ssize_t rest, double partner, Arena memory
) except -1 nogil:
    """``partner`` is the largest ``rounding`` of those that H will be multiplied by."""
    h.box = <Py_ssize_t>transfer_number(stream, h.box)
    h.width = <Py_ssize_t>transfer_number(stream, h.width)
    h.rounding = transfer_number(stream, h.rounding)
    h.single.scale = transfer_number(stream, h.single.scale)
    cdef Py_ssize_t stride = round_up(h.width, FLOAT_PADDING)
    if not h.single.scale:
        transfer_matrix(stream, &h.full, rest, h.width, stride)
        return 0
    h.single.rows, h.single.cols, h.single.stride = rest, h.width, stride
    if SHORT_OVER_SINGLE * sqrt(h.rounding * partner) < 1:
        return transfer_short(stream, &h.single, memory)
    h.single.data = <float*>transfer_rows(
        stream, h.single.data, rest, h.width * sizeof(float), stride * sizeof(float)
    )
    return 0


cdef int transfer_step(
    Stream* stream, Level level, Box* box, Py_ssize_t extent, Arena memory
) except -1 nogil:
    cdef Py_ssize_t rest = box.size - box.rank, k
    cdef Py_ssize_t ordered = box.size if extent == WHOLE else box.rank
    cdef double partner = 0
    cdef bint has_points = level.point_view.rows > 0
    cdef Matrix before = box_columns(level.point_view, box)
    cdef Matrix after = box_columns(level.reordered_view, box)
    box.order = <int*>transfer(stream, box.order, ordered * sizeof(int))
    cdef const void* weights = transfer(
        stream, attribute(after, WEIGHT), ordered * sizeof(double)
    )
    if stream.direction == READ and has_points:
        for k in range(ordered):
            copy_point(after, k, before, box.order[k])
        memcpy(attribute(after, WEIGHT), weights, ordered * sizeof(double))
    if extent >= COUPLINGS:
        box.near_count = <Py_ssize_t>transfer_number(stream, box.near_count)
        if stream.direction == READ:
            box.memory = checked_malloc(box.near_count * sizeof(Coupling))
            memset(box.memory, 0, box.near_count * sizeof(Coupling))
            box.couplings = <Coupling*>box.memory
        for k in range(0 if stream.direction == READ else box.near_count):
            partner = max(partner, box.couplings[k].rounding)
        partner = transfer_number(stream, INFINITY if extent == WHOLE else partner)
        for k in range(box.near_count):
            transfer_coupling(stream, &box.couplings[k], rest, partner, memory)
    if extent == WHOLE:
        transfer_matrix(stream, &box.interpolation, box.rank, rest, rest)
        transfer_matrix(stream, &box.lower, rest, rest, rest)
    return 0


def pack(Level level not None, boxes, extents):
    """Return a table and the words of the steps of those boxes that have one."""
    rows = []
    cdef Stream stream = Stream(MEASURE, NULL, 0)
    cdef Box* box
    cdef Py_ssize_t k, first
    for number, extent in np.broadcast(boxes, extents):
        box, first = &level.boxes[range(level.count)[number]], stream.place
        if box.order != NULL:
            transfer_step(&stream, level, box, extent, None)
            rows.append((number, box.size, box.rank, extent, first, stream.place - first))
    table = np.array(rows, np.intp).reshape(-1, WORDS + 1)
    words = np.empty(stream.place + 1)
    cdef const Py_ssize_t[:, ::1] steps = table
    cdef double[::1] out = words
    out[stream.place] = 0
    stream = Stream(WRITE, &out[0], 0)
    with nogil:
        for k in range(steps.shape[0]):
            box = &level.boxes[steps[k, <int>BOX]]
            transfer_step(&stream, level, box, steps[k, <int>EXTENT], None)
    return table, words


def move(Level level not None, boxes):
    """Pack whole steps, and let the level point into the words in place of its own."""
    table, words = pack(level, boxes, WHOLE)
    cdef Py_ssize_t number
    cdef Box* box
    for number in table[:, <int>BOX]:
        box = &level.boxes[number]
        free(box.memory)
        box.memory, box.order = NULL, NULL
    unpack(level, table, words)
    return table, words


def unpack(Level level not None, table, words):
    """Give a level the steps in some rows of a table from ``pack``.

    If the level's points have no rows, it gets only what solves and ``replay`` need.
    """
    words = np.require(words, float, "CA")
    cdef Arena memory = Arena()
    level.owners += words, memory
    cdef const double[::1] data = words
    cdef const Py_ssize_t[:, ::1] steps = np.require(table, np.intp, "CA")
    cdef Stream stream = Stream(READ, <double*>&data[0], 0)
    cdef Py_ssize_t k
    cdef Box* box
    for k in range(steps.shape[0]):
        box = &level.boxes[range(level.count)[steps[k, <int>BOX]]]
        stream.place = steps[k, <int>FIRST_WORD]
        if box.order != NULL or box.size != steps[k, <int>SIZE]:
            raise ValueError("The step does not belong to this box.")
        if stream.place + steps[k, <int>WORDS] >= data.shape[0]:
            raise ValueError("The array is too short for these steps.")
        box.rank = steps[k, <int>RANK]
        transfer_step(&stream, level, box, steps[k, <int>EXTENT], memory)


def replay(
    Level level not None, const Py_ssize_t[::1] boxes, PairBlocks updates not None,
    Arena scratch not None,
):
    """Change ``updates`` as the steps of these boxes do, one after another."""
    cdef Mark mark = scratch.top
    cdef Py_ssize_t k, number, link
    cdef const Box* box
    with nogil:
        for k in range(boxes.shape[0]):
            number = boxes[k]
            box = &level.boxes[number]
            for link in range(updates.edges[number], updates.edges[number + 1]):
                updates.shrink(number, updates.others[link], box.order, box.rank)
            add_updates(box, updates, scratch)
            scratch.release(mark)


cdef int add_updates(const Box* box, PairBlocks updates, Arena scratch) except -1 nogil:
    cdef Matrix* values = <Matrix*>scratch.allocate(box.near_count * sizeof(Matrix))
    cdef const Coupling* h = box.couplings
    cdef Py_ssize_t i, j
    for i in range(box.near_count):
        values[i] = h[i].full
        for j in range(box.near_count):
            if not is_single(&h[i], &h[j]):
                coupling_values(&h[i], &values[i], scratch)
                break
        for j in range(i + 1):
            add_update(updates, &h[i], &h[j], values[i], values[j])
    return 0
