"""Finds the distances near 0 at which a covariance function need not, or cannot, be used.

Some formulas break down there, as Bessel functions of high order do by overflowing. That
has to be told from a very short term of the model. A valid variogram g has a subadditive
root, so if g <= d at all distances from h to 2h, then g <= 4d at all shorter ones. Only a
value that breaks this bound, or is not finite, counts as a breakdown.
"""

from collections.abc import Callable

import numpy as np

from ..arrays import Array

_EPS = float(np.finfo(float).eps)
# Breakdowns are sought below this value of u = (distance / unit)^2.
TINY = 2.0**-20
# Where each octave of u is sampled. The steps are irrational, so that no period fits them.
_FRACTIONS = 2.0 ** (np.arange(8) * (np.sqrt(5) - 1) / 2 % 1)
# A variogram may break its bound by this share of the function's size, through rounding.
_ROUNDING = 1e-8  # higher: misses slight breakdowns (test_kernel.py)
# A formula is used from this many octaves above the highest in which it breaks down.
_MARGIN = 3  # higher: safer, but flat for longer (test_kernel.py)


def _departures(function: Callable[[Array], Array], octaves: range) -> Array:
    """The largest difference from the value at 0 in each octave; infinite if not finite."""
    u = np.append(0, np.outer(np.ldexp(1.0, np.array(octaves)), _FRACTIONS))
    with np.errstate(all="ignore"):
        values = np.broadcast_to(function(u), u.shape)
        largest = np.abs(values[1:] - values[0]).reshape(len(octaves), -1).max(axis=1)
    return np.where(np.isnan(largest), np.inf, largest)


def lowest_octaves(
    function: Callable[[Array], Array], lowest: int, size: float
) -> tuple[int, int]:
    """Return two exponents e of u = 2^e, neither below ``lowest``.

    From the first on, the function's formula works. Between the first and the second, the
    function equals its value at 0 up to rounding errors. ``size`` is its magnitude.
    """
    octaves = range(lowest, round(np.log2(TINY)) + 2)
    departures = _departures(function, octaves)
    # Two octaves of u reach from h to 2h. Each such pair bounds all the octaves below it.
    pairs = np.maximum(departures[1:-1], departures[2:])
    bounds = 4 * np.minimum.accumulate(pairs[::-1])[::-1] + _ROUNDING * size
    broken = np.flatnonzero((departures[:-2] > bounds) | np.isinf(departures[:-2]))
    if len(broken):
        first = octaves[broken[-1]] + _MARGIN
        return first, first
    varying = np.append(departures[:-1] > _EPS / 4 * size, True)
    return lowest, octaves[max(int(varying.argmax()) - 1, 0)]
