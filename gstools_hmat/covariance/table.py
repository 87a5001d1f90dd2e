"""Fits the piecewise polynomials of a ``KernelTable`` to any function of distance.

Each piece is a least-squares Chebyshev fit. A piece that is not accurate to a few ulp
(units in the last place) is bisected until it is, or until its error turns out to be the
function's own rounding noise. Bisection also finds the kinks, where the function is not
smooth. Errors are relative to ``size``, the function's magnitude at u = 0 or u = 1.

The finished table is compared with the function at distances that it was not fitted to.
If they differ, the nodes have missed a narrow feature, and the pieces start narrower.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev, polynomial

from ..arrays import Array
from ..hmatrix.core.kernel_table import PIECES_PER_OCTAVE, TERMS, KernelTable
from .near_zero import TINY, lowest_octaves

Profile = Callable[[Array], Array]
"""A function of u = (distance / unit)^2."""

_EPS = float(np.finfo(float).eps)
# Tables end below u = 2^1000, a little short of overflow.
_HIGHEST_OCTAVE = 1000
# In units: distances below this count as 0, even for points that close together.
_SHORTEST = _EPS**2
# After this many bisections, a piece is only a few dozen floating-point numbers wide.
_MOST_BISECTIONS = 44
# A function with more inaccurate pieces than this, at one step, is refused.
_MOST_PIECES = 200_000  # higher: refuses fewer models, and later
# A piece with this relative error is finished.
_ACCURATE = 3 * _EPS  # higher: fewer pieces, noisier entries (test_kernel.py)
# A relative error below this is taken for noise if bisection hardly reduces it.
_NOISE = 1e-10  # higher: fewer pieces, but may hide features (test_kernel.py)
# A half must be this many times more accurate, or the error is noise.
_LEAST_GAIN = 16  # higher: more counts as noise (test_kernel.py)
# A kink causes a relative error above this.
_KINK = 1e-11  # higher: misses slight kinks (test_contract.py)
# Its error stays in just one half of a piece for this many bisections in a row.
_KINK_STREAK = 3  # higher: fewer false kinks (test_contract.py)
# It is this many times the error beside it.
_CONTRAST = 1e3  # higher: fewer false kinks (test_contract.py)
# A table is checked at so many places in each octave.
_CHECKS = 8  # higher: finds narrower features, slower (test_kernel.py)
# A user's function may have narrow peaks far out, as a periodic one does. It is checked at
# so many places in each far octave.
_FAR_CHECKS = 1024  # higher: finds narrower peaks, slower (test_kernel.py)
# So many of the last octaves are far. They hold most pairs of points.
_FAR_OCTAVES = 8  # higher: likewise
# A table fails the check with a relative error above this, which is well clear of _NOISE.
_WRONG = 1e-8  # higher: fewer refits, larger errors (test_kernel.py)
# The numbers of bisections that pieces get in any case, at the first and at later attempts
_FORCED_BISECTIONS = (0, 4, 8)  # higher: narrower features, slower (test_kernel.py)
# That applies from this share of the largest u on. Lower pieces are narrow already.
_FORCED_SPAN = 2.0**-32  # higher: fewer pieces, misses features near 0
_TOO_RAGGED = (
    "The model is too ragged, or oscillates too often across the points, to be "
    "tabulated. Check its length scale and its formula."
)

# There are more nodes than terms, so the fit averages noise, and its residual estimates
# its error. The nodes are rounded to 20 bits, so that the values of u are exact.
_NODES = np.round(chebyshev.chebpts1(16) * 2**20) / 2**21
_VANDERMONDE = chebyshev.chebvander(2 * _NODES, TERMS - 1)
_LEAST_SQUARES = np.linalg.pinv(_VANDERMONDE)
_TO_POWERS = np.array(
    [np.pad(chebyshev.cheb2poly(row), (0, TERMS))[:TERMS] for row in np.eye(TERMS)]
) * 2.0 ** np.arange(TERMS)


class DefinedProfile(ABC):
    """A profile that may know all that its values depend on, as a built-in model does."""

    @abstractmethod
    def definition(self) -> object:
        """Return something that is equal only for equal functions, or else None."""


def definition_of(profile: Profile) -> object:
    """Return the profile's definition, or None if it has none."""
    return profile.definition() if isinstance(profile, DefinedProfile) else None


class _Pieces(NamedTuple):
    """Polynomials on the intervals from ``low`` to ``low + width``, one in each row."""

    low: Array
    width: Array
    coefficients: Array
    error: Array  # relative


def _sample(profile: Profile, u: Array, unit: float) -> Array:
    with np.errstate(all="ignore"):
        values = np.asarray(profile(u.ravel()), dtype=float)
    values = np.broadcast_to(values, (u.size,)).reshape(u.shape)
    if not np.isfinite(values).all():
        distance = unit * math.sqrt(u[~np.isfinite(values)].min())
        raise ValueError(
            f"The model is not finite at the distance {distance:.6g}. "
            "Check its parameters, and its formula at and near 0."
        )
    return values


def nodes_of(low: Array, width: Array) -> Array:
    """The values of u at which to sample these intervals, with a row for each."""
    return low[:, None] + width[:, None] * (_NODES + 0.5)


def polynomials(values: Array) -> tuple[Array, Array]:
    """Fit each row of values at ``nodes_of``. Return the coefficients and the errors."""
    # Fitting the differences from a middle value keeps the fit's rounding errors small.
    level = values[:, len(_NODES) // 2]
    variation = values - level[:, None]
    series = np.einsum("pn,tn->pt", variation, _LEAST_SQUARES)
    error = np.abs(np.einsum("pt,nt->pn", series, _VANDERMONDE) - variation).max(axis=1)
    coefficients = np.einsum("pt,tk->pk", series, _TO_POWERS)
    coefficients[:, 0] += level
    return coefficients, error


def _fit(profile: Profile, low: Array, width: Array, unit: float, size: float) -> _Pieces:
    """Fit a polynomial to each interval."""
    values = _sample(profile, nodes_of(low, width), unit)
    largest = np.abs(values).max(axis=1)
    # Negligible pieces become 0, since arithmetic on subnormal numbers is slow.
    values = np.where(largest[:, None] > 1e-3 * _EPS * size, values, 0)
    coefficients, error = polynomials(values)
    return _Pieces(low, width, coefficients, error / np.maximum(largest, size))


def _select(pieces: _Pieces, which: np.ndarray) -> _Pieces:
    return _Pieces(*(part[which] for part in pieces))


def _refine(
    profile: Profile, rough: _Pieces, unit: float, size: float, forced: int
) -> tuple[_Pieces, list[float], float]:
    """Bisect pieces ``forced`` times, and further while they are inaccurate.

    Return the new ones, the kinks and the relative noise.
    """
    done, noise = [_select(rough, rough.low < 0)], 0.0
    kinks: list[float] = []
    streak, serious = np.zeros(len(rough.low), dtype=int), rough.error > _KINK
    for bisection in range(_MOST_BISECTIONS + 1):
        if not len(rough.low):
            break
        if len(rough.low) > _MOST_PIECES:
            raise ValueError(_TOO_RAGGED)
        width = np.repeat(rough.width / 2, 2)
        low = np.column_stack([rough.low, rough.low + rough.width / 2]).ravel()
        halves = _fit(profile, low, width, unit, size)
        errors = halves.error.reshape(-1, 2)
        # If neither half is much better than the whole, keep the whole piece.
        noisy = (rough.error < _NOISE) & (errors.min(axis=1) > rough.error / _LEAST_GAIN)
        noisy &= bisection >= forced
        noise = max(noise, rough.error[noisy].max(initial=0))
        done.append(_select(rough, noisy))
        one_sided = halves.error > _CONTRAST * errors[:, ::-1].ravel()
        streak = np.where(one_sided, np.repeat(streak, 2) + 1, 0)
        serious = np.repeat(serious, 2)
        # Each bisection locates a kink more closely, so replace its earlier position.
        kinked = serious & (streak >= _KINK_STREAK)
        for start, span in zip(low[kinked], width[kinked], strict=True):
            kinks = [k for k in kinks if not start - span <= k <= start + 2 * span]
            kinks.append(start + span / 2)
        good = (halves.error <= _ACCURATE) | (bisection == _MOST_BISECTIONS)
        good &= bisection + 1 >= forced
        done.append(_select(halves, good & ~np.repeat(noisy, 2)))
        again = ~good & ~np.repeat(noisy, 2)
        rough, streak, serious = _select(halves, again), streak[again], serious[again]
    fine = _Pieces(*(np.concatenate(parts) for parts in zip(*done, strict=True)))
    return _select(fine, np.argsort(fine.low)), kinks, noise


def _kinks_at_edges(pieces: _Pieces, size: float) -> list[float]:
    """Find kinks that lie exactly between two pieces, which bisection cannot see.

    Each polynomial is extrapolated a tenth of its width, and compared with the next.
    """
    step = 0.1 * pieces.width[:-1]
    continued = polynomial.polyval(0.6, pieces.coefficients[:-1].T)
    t = step / pieces.width[1:] - 0.5
    actual = polynomial.polyval(t, pieces.coefficients[1:].T, tensor=False)
    jump = np.abs(continued - actual) / np.maximum(np.abs(actual), size)
    from_fit_errors = _CONTRAST * (pieces.error[:-1] + pieces.error[1:])
    return list(pieces.low[1:][jump > np.maximum(_KINK, from_fit_errors)])


def octaves_for(unit: float, reach: float, least: float) -> range:
    """The exponents e whose octaves, from u = 2^e, cover distances up to ``reach``.

    They start at the distance ``least``, or if that is 0, at eps * unit.
    """
    highest = 2 * math.log2(max(reach / unit, 1))
    if highest > _HIGHEST_OCTAVE:
        raise ValueError(
            f"The points span {reach:.3g}, too much for a length scale of {unit:.3g}."
        )
    shortest = max(least / unit, _SHORTEST) if least else _EPS
    smallest = min(shortest**2, TINY / 16)
    return range(math.floor(math.log2(smallest)), math.floor(highest) + 2)


def _origin_and_size(profile: Profile, unit: float) -> tuple[float, float]:
    origin, at_unit = _sample(profile, np.array([0.0, 1.0]), unit)
    return origin, max(abs(origin), abs(at_unit)) or 1.0


def usable_from(profile: Profile, unit: float) -> float:
    """The value of u below which the function's formula breaks down, or else 0."""
    lowest = octaves_for(unit, unit, _SHORTEST * unit)[0]
    first = lowest_octaves(profile, lowest, _origin_and_size(profile, unit)[1])[0]
    return 2.0**first if first > lowest else 0.0


def tabulate(
    profile: Profile, unit: float, reach: float, least: float = 0, magnitude: float = 0
) -> KernelTable:
    """Tabulate a function at the distance 0, and from ``least`` to ``reach``.

    If it is a difference, its rounding errors are those of its terms' ``magnitude``.
    It raises ``ValueError`` if the function is not finite there, or cannot be resolved.
    """
    octaves = octaves_for(unit, reach, least)
    origin, size = _origin_and_size(profile, unit)
    size = max(size, magnitude)
    usable, varying = lowest_octaves(profile, octaves[0], size)
    u = check_points(range(usable, octaves.stop))
    if definition_of(profile) is None:
        u = np.append(u, check_points(octaves[-_FAR_OCTAVES:], _FAR_CHECKS))
    expected = _sample(profile, u, unit)
    for forced in _FORCED_BISECTIONS:
        table = _fitted(profile, unit, origin, size, range(varying, octaves.stop), forced)
        found = table.block(np.zeros((1, 1)), unit * np.sqrt(u)[None])[0]
        if np.all(np.abs(found - expected) <= _WRONG * np.maximum(np.abs(expected), size)):
            return table
    raise ValueError(_TOO_RAGGED)


def check_points(octaves: range, count: int = _CHECKS) -> Array:
    """So many values of u in each octave, none of which is a node or the end of a piece."""
    fractions = 1 + np.arange(1, count + 1) * (math.sqrt(2) - 1) % 1
    return np.outer(np.ldexp(1.0, np.array(octaves)), fractions).ravel()


def _fitted(
    profile: Profile, unit: float, origin: float, size: float, octaves: range, forced: int
) -> KernelTable:
    starts = np.ldexp(np.float64(1), np.array(octaves))
    width = np.repeat(starts / PIECES_PER_OCTAVE, PIECES_PER_OCTAVE)
    low = width * (PIECES_PER_OCTAVE + np.arange(len(width)) % PIECES_PER_OCTAVE)
    pieces = _fit(profile, low, width, unit, size)

    rough = (pieces.error > _ACCURATE) | (bool(forced) & (low >= low[-1] * _FORCED_SPAN))
    fine, kinks, noise = _refine(profile, _select(pieces, rough), unit, size, forced)
    kinks += _kinks_at_edges(pieces, size)
    # Pieces that were kept undivided, matched by both ends through a complex number
    whole = np.isin(pieces.low + 1j * pieces.width, fine.low + 1j * fine.width)
    rows = np.zeros((len(low) + 2, TERMS))
    rows[1:-1] = np.where((rough & ~whole)[:, None], np.nan, pieces.coefficients)
    rows[0, 0], rows[-1, 0] = origin, polynomial.polyval(0.5, pieces.coefficients[-1])
    return KernelTable(
        unit,
        octaves[0],
        rows,
        np.column_stack([fine.low, fine.width, fine.coefficients]),
        kinks,
        size * max(_EPS, noise / 4),
    )
