"""Fits the piecewise polynomials of a ``KernelTable`` to any function of distance.

Each piece is a least-squares Chebyshev fit. A piece that is not accurate to a few ulp
(units in the last place) is bisected until it is, or until its error turns out to be the
function's own rounding noise. Bisection also finds the kinks, where the function is not
smooth. Errors are relative to ``size``, the function's magnitude at u = 0 or u = 1.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev, polynomial

from ..arrays import Array
from ..hmatrix.core.kernel_table import PIECES_PER_OCTAVE, TERMS, KernelTable

Profile = Callable[[Array], Array]
"""A function of u = (distance / unit)^2."""

_EPS = float(np.finfo(float).eps)
# Tables end below u = 2^1000, a little short of overflow.
_HIGHEST_OCTAVE = 1000
# A formula may break down below this value of u (see ``_first_octave``).
_TINY = 2.0**-20
# After this many bisections, a piece is only a few dozen floating-point numbers wide.
_MOST_BISECTIONS = 44
# A function with more inaccurate pieces than this, at one step, is refused.
_MOST_PIECES = 200_000
# A piece with this relative error is finished.
_ACCURATE = 3 * _EPS
# A relative error below this is taken for noise if bisection hardly reduces it.
_NOISE = 1e-10
# A kink is an error above _KINK that stays in just one half of a piece for _KINK_STREAK
# bisections in a row.
_KINK, _KINK_STREAK = 1e-11, 3

# There are more nodes than terms, so the fit averages noise, and its residual estimates
# its error. The nodes are rounded to 20 bits, so that the values of u are exact.
_NODES = np.round(chebyshev.chebpts1(16) * 2**20) / 2**21
_VANDERMONDE = chebyshev.chebvander(2 * _NODES, TERMS - 1)
_LEAST_SQUARES = np.linalg.pinv(_VANDERMONDE)
_TO_POWERS = np.array(
    [np.pad(chebyshev.cheb2poly(row), (0, TERMS))[:TERMS] for row in np.eye(TERMS)]
) * 2.0 ** np.arange(TERMS)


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
    profile: Profile, rough: _Pieces, unit: float, size: float
) -> tuple[_Pieces, list[float], float]:
    """Bisect inaccurate pieces. Return the new ones, the kinks and the relative noise."""
    done, noise = [_select(rough, rough.low < 0)], 0.0
    kinks: list[float] = []
    streak, serious = np.zeros(len(rough.low), dtype=int), rough.error > _KINK
    for bisection in range(_MOST_BISECTIONS + 1):
        if not len(rough.low):
            break
        if len(rough.low) > _MOST_PIECES:
            raise ValueError(
                "The model is too ragged, or oscillates too often across the points, "
                "to be tabulated. Check its length scale and its formula."
            )
        width = np.repeat(rough.width / 2, 2)
        low = np.column_stack([rough.low, rough.low + rough.width / 2]).ravel()
        halves = _fit(profile, low, width, unit, size)
        errors = halves.error.reshape(-1, 2)
        # If neither half is much better than the whole, keep the whole piece.
        noisy = (rough.error < _NOISE) & (errors.min(axis=1) > rough.error / 16)
        noise = max(noise, rough.error[noisy].max(initial=0))
        done.append(_select(rough, noisy))
        one_sided = halves.error > 1e3 * errors[:, ::-1].ravel()
        streak = np.where(one_sided, np.repeat(streak, 2) + 1, 0)
        serious = np.repeat(serious, 2)
        # Each bisection locates a kink more closely, so replace its earlier position.
        kinked = serious & (streak >= _KINK_STREAK)
        for start, span in zip(low[kinked], width[kinked], strict=True):
            kinks = [k for k in kinks if not start - span <= k <= start + 2 * span]
            kinks.append(start + span / 2)
        good = (halves.error <= _ACCURATE) | (bisection == _MOST_BISECTIONS)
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
    from_fit_errors = 1e3 * (pieces.error[:-1] + pieces.error[1:])
    return list(pieces.low[1:][jump > np.maximum(_KINK, from_fit_errors)])


def _first_octave(profile: Profile, starts: Array, origin: float, size: float) -> int:
    """Return the index in ``starts`` of the first octave that the table needs.

    Below it the function equals ``origin``, its value at 0, or its formula breaks down, as
    Bessel functions of high order do by overflowing. A breakdown is recognised by a larger
    departure from ``origin`` than the function has at u = ``_TINY``.
    """
    tiny = starts[starts <= _TINY]
    with np.errstate(all="ignore"):
        departures = np.abs(np.broadcast_to(profile(tiny), tiny.shape) - origin)
    broken = np.flatnonzero(~(departures <= departures[-1] + 1e-8 * size))
    if len(broken):
        return int(broken[-1]) + 3
    return max(int(np.append(departures > _EPS / 4 * size, True).argmax()) - 2, 0)


def octaves_for(unit: float, reach: float, least: float) -> range:
    """The exponents e whose octaves, from u = 2^e, cover distances up to ``reach``."""
    highest = 2 * math.log2(max(reach / unit, 1))
    if highest > _HIGHEST_OCTAVE:
        raise ValueError(
            f"The points span {reach:.3g}, too much for a length scale of {unit:.3g}."
        )
    # Distances below eps * unit count as 0.
    smallest = min(max(least / unit, _EPS) ** 2, _TINY / 16)
    return range(math.floor(math.log2(smallest)), math.floor(highest) + 2)


def tabulate(profile: Profile, unit: float, reach: float, least: float = 0) -> KernelTable:
    """Tabulate a function at the distance 0, and from ``least`` to ``reach``.

    It raises ``ValueError`` if the function is not finite there, or cannot be resolved.
    """
    octaves = octaves_for(unit, reach, least)
    origin, at_unit = _sample(profile, np.array([0.0, 1.0]), unit)
    size = max(abs(origin), abs(at_unit)) or 1.0
    starts = np.ldexp(np.float64(1), np.array(octaves))
    first = _first_octave(profile, starts, origin, size)
    width = np.repeat(starts[first:] / PIECES_PER_OCTAVE, PIECES_PER_OCTAVE)
    low = width * (PIECES_PER_OCTAVE + np.arange(len(width)) % PIECES_PER_OCTAVE)
    pieces = _fit(profile, low, width, unit, size)

    rough = pieces.error > _ACCURATE
    fine, kinks, noise = _refine(profile, _select(pieces, rough), unit, size)
    kinks += _kinks_at_edges(pieces, size)
    # Pieces that were kept undivided, matched by both ends through a complex number
    whole = np.isin(pieces.low + 1j * pieces.width, fine.low + 1j * fine.width)
    rows = np.zeros((len(low) + 2, TERMS))
    rows[1:-1] = np.where((rough & ~whole)[:, None], np.nan, pieces.coefficients)
    rows[0, 0], rows[-1, 0] = origin, polynomial.polyval(0.5, pieces.coefficients[-1])
    return KernelTable(
        unit,
        octaves[first],
        rows,
        np.column_stack([fine.low, fine.width, fine.coefficients]),
        kinks,
        size * max(_EPS, noise / 4),
    )
