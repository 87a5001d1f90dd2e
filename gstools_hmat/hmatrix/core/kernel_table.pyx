"""Evaluates a covariance function quickly, from a table of piecewise polynomials.

The argument is the squared distance, which saves a square root. The pieces divide each
octave (a range from one power of two to the next) evenly, so the leading bits of a
floating-point number are the index of its piece. ``covariance/table.py`` fits the tables.
"""

cimport cython

from .dense cimport TABLE_PADDING, TABLE_SPLIT_BITS, TABLE_TERMS, Matrix, at, view
from .tree cimport Cluster, squared_range

import numpy as np

TERMS = TABLE_TERMS
PIECES_PER_OCTAVE = 1 << TABLE_SPLIT_BITS


@cython.final
cdef class KernelTable(CovarianceTable):
    """A tabulated function of u = (distance / unit)^2.

    Each row of ``pieces`` lists the coefficients of t^0, t^1, ..., where t runs from -1/2
    to 1/2 across the piece. The first row applies below u = 2^lowest_octave. Then come
    ``PIECES_PER_OCTAVE`` rows for each octave, and the last row applies to all larger u.
    Those two rows are constants. All rows of a point are coordinates.

    A row of NaNs marks a piece that had to be subdivided. Its values come from ``fine``,
    whose rows are (low end, width, coefficients) and are sorted by their low ends.

    ``kinks`` are the values of u at which the function is not smooth. No admissible block
    spans one, the nested engine takes the boxes across one in full, and the multipole
    method is not used. ``noise`` is the absolute error of one value.

    Pickles name this class and hold these arguments, so both must stay as they are.
    """

    def __cinit__(self, double unit, int lowest_octave, pieces, fine, kinks, noise):
        pieces, fine = np.array(pieces, float, order="C"), np.asarray(fine, float)
        self.arguments = unit, lowest_octave, pieces, fine, kinks, noise
        if pieces.shape[1:] != (TERMS,) or fine.shape[1:] != (TERMS + 2,):
            raise ValueError(f"The pieces of a table have {TERMS} terms.")
        if not len(pieces) or (np.isnan(pieces).any() and not len(fine)):
            raise ValueError("The table has a gap.")
        # The AVX-512 loop reads the coefficients term by term, from rows that are padded
        # and aligned to 64 bytes.
        stride = (len(pieces) + TABLE_PADDING + 7) // 8 * 8
        spare = np.zeros(TERMS * stride + 8)
        aligned = spare[-spare.ctypes.data % 64 // 8:][:TERMS * stride]
        by_term = aligned.reshape(TERMS, stride)
        by_term[:, :len(pieces)] = pieces.T
        self.arrays = by_term, fine[:, :2].T.copy(), fine[:, 2:].copy()
        self.table.scale = 1 / (unit * unit)
        self.table.coefficients, self.table.stride = view(by_term).data, stride
        self.table.by_piece = view(pieces).data
        # The leading bits of the numbers just below 2^lowest_octave; 1023 is the bias of
        # a double's exponent.
        self.table.first_key = ((1023 + lowest_octave) << TABLE_SPLIT_BITS) - 1
        self.table.last_piece, self.table.fine_count = len(pieces) - 1, len(fine)
        self.table.fine_low = view(self.arrays[1]).data
        self.table.fine_width = self.table.fine_low + self.table.fine_count
        self.table.fine_coefficients = view(self.arrays[2]).data
        self.kinks = np.array(kinks, dtype=float) * (unit * unit)
        self.single, self.noise = &self.table, noise

    def __reduce__(self):
        return KernelTable, self.arguments

    def diagonal(self, points):
        """Return k(x, x) for each point."""
        origin = np.zeros((1, 1))
        return np.full(points.shape[1], self.block(origin, origin).item())

    def kinks_within(self, double distance):
        """The distances up to this one at which the function is not smooth."""
        return [kink for kink in np.sqrt(self.kinks).tolist() if kink <= distance]

    def has_kink_within(self, double distance):
        """Whether there are any."""
        return self.has_kink(0, distance * distance)

    cdef void fill(self, Points a, Points b, Matrix out) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(a.size if b.size else 0):
            fill_row(&self.table, a, i, b, at(out, i, 0))

    cdef bint is_smooth(self, const Cluster* a, const Cluster* b) noexcept nogil:
        cdef double least, greatest
        if not self.kinks.shape[0]:
            return True
        least, greatest = squared_range(a, b)
        return not self.has_kink(least, greatest)

    cdef bint has_kink(self, double least, double greatest) noexcept nogil:
        cdef Py_ssize_t k
        for k in range(self.kinks.shape[0]):
            if least <= self.kinks[k] <= greatest:
                return True
        return False
