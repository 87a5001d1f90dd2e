"""A second table of the kernel, less accurate but quicker: many short cubic pieces.

Kernel values take a good part of the engine's time, and mostly need far fewer than all
their digits. ``Cubics`` in ``simd.h`` describes the format.
"""

import math
from dataclasses import dataclass

import numpy as np

from ...arrays import Array
from ...supports import Supports
from .covariance_table import CovarianceTable
from .joint_table import widest_stretch
from .kernel_matrix import KernelMatrix, structures_of, table_contents
from .kernel_table import KernelTable

# An octave has 2 ** bits pieces. Each further bit divides the error by 16.
_BITS = (4, 6, 8)  # higher: serves a lower tol, leaves the cache (million.py linear)
# The octaves of squared distances that a table may span
_MOST_OCTAVES = 160  # higher: serves rougher models, slower to build
# The table is constant near 0, while the kernel changes by this share of the error allowed.
_FLAT_SHARE = 1 / 16  # higher: fewer pieces, less margin
# A target's covariances may err by this share of the error allowed in its variance.
_TARGET_SHARE = 1e-3  # higher: a quicker table more often, larger errors (test_nested.py)
_FEWEST_NODES = 4096  # of targets for which tables pay; higher: more by the first table
# The pieces interpolate at the Chebyshev points.
_NODES = np.polynomial.chebyshev.chebpts1(4) / 2
# Where the kernel is smooth on the scale of a piece, its errors peak at these places.
_PEAKS = np.array([-0.5, 0, 0.5])
_TO_COEFFICIENTS = np.linalg.inv(np.vander(_NODES, increasing=True))


@dataclass(frozen=True)
class CubicTable:
    """The ``pieces`` divide the octaves from 2^lowest_octave on. ``error`` is absolute."""

    pieces: Array
    bits: int
    lowest_octave: int
    error: float


def cubic_tables(
    kernel: CovarianceTable, reach: float, allowed: float
) -> list[CubicTable] | None:
    """Return a table for each structure, for distances up to ``reach``.

    Together they keep to the ``allowed`` error. If they cannot, there are none.
    """
    structures, tables = structures_of(kernel), []
    for table, length, sills, stretch in structures:
        share = allowed / (len(structures) * sills.max())
        if not (cubic := _smallest(table, length, reach * widest_stretch(stretch), share)):
            return None
        tables.append(cubic)
    return tables


def cubics_for_targets(
    matrix: KernelMatrix, targets: Supports, least: float
) -> list[CubicTable] | None:
    """Return tables for targets whose variances must be right within ``least``, or none."""
    if targets.nodes.shape[1] < _FEWEST_NODES:
        return None
    reach = matrix.reach(targets.nodes)
    return cubic_tables(matrix.tabulate(reach), reach, _TARGET_SHARE * least)


def _smallest(
    kernel: KernelTable, length: float, reach: float, allowed: float
) -> CubicTable | None:
    def exact(squares: Array) -> Array:
        distances = np.sqrt(squares).reshape(1, -1) / length
        return kernel.block(np.zeros((1, 1)), distances).reshape(squares.shape)

    if not 1e-100 < reach < 1e100 or allowed < kernel.noise:
        return None
    octaves = math.floor(2 * math.log2(reach) + 0.01) - np.arange(_MOST_OCTAVES)[::-1]
    at_zero = exact(np.zeros(1))
    # Below the lowest octave, the table has the kernel's value at 0.
    changes = np.abs(exact(np.ldexp(np.ones(len(octaves)), octaves)) - at_zero)
    flat = np.maximum.accumulate(changes) <= _FLAT_SHARE * allowed
    if not flat[0]:
        return None
    octaves = octaves[flat.sum() - 1 :]
    # The kernel's own table has short pieces around every kink and narrow feature.
    contents = table_contents(kernel)
    middles = contents.fine[:, 0] + contents.fine[:, 1] / 2
    features = middles * (contents.unit * length) ** 2
    features = features[features <= reach**2]
    for bits in _BITS:
        widths = np.repeat(2.0 ** (octaves - bits), 1 << bits)
        starts = widths * np.tile(np.arange(1 << bits, 2 << bits), len(octaves))
        needed = starts <= reach**2
        centres, widths = (starts + widths / 2)[needed, None], widths[needed, None]
        values = exact(centres + widths * _NODES)
        # The first value is taken out, so that the others keep their digits.
        pieces = np.einsum("kn,pn->pk", _TO_COEFFICIENTS, values - values[:, :1])
        pieces[:, 0] += values[:, 0]
        found = np.polynomial.polynomial.polyval(_PEAKS, pieces.T)
        error = np.abs(found - exact(centres + widths * _PEAKS)).max()
        pieces = np.vstack([np.append(at_zero, np.zeros(3)), pieces])
        if error <= allowed and len(features):
            own = np.searchsorted(starts[needed], features, side="right")
            places = (features - centres[own - 1, 0]) / widths[own - 1, 0]
            found = np.polynomial.polynomial.polyval(places, pieces[own].T, tensor=False)
            error = max(error, np.abs(found - exact(features)).max())
        if error <= allowed:
            return CubicTable(pieces, bits, int(octaves[0]), error)
    return None
