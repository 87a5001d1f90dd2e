"""A smooth curve through the normal QQ plot of weighted values.

The curve gives the value for each Gaussian score. It is a monotone cubic spline (Fritsch
and Butland 1984, SIAM J. Sci. Stat. Comput. 5) through a few of the plot's points, the
knots, or through their logarithms if all are positive. A knot is added where the plot is
farthest from the curve, until sampling error explains what is left. A piled-up value is a
flat piece as wide as its probability.

Scores are multiples of ``STEP``, so that a table of the curve needs no search.
"""

import numpy as np
from scipy.interpolate import CubicHermiteSpline, PchipInterpolator
from scipy.special import ndtr, ndtri

from ...arrays import Array, Indices, Mask

STEP = 2.0**-8  # rounds a probability by at most 0.0008; higher makes the table shorter
# By how many standard errors of a quantile the curve may miss the plot. Higher gives fewer
# knots, and a less exact histogram. ``benchmarks/normal_scores.py`` shows both.
_TOLERANCE = 1.5
_MEAN_TOLERANCE = 0.25  # the same for the mean, in its own standard errors
_MOST_KNOTS = 64  # that are added; higher follows the histogram of more data, more slowly
_VALUES_PER_KNOT = 10  # the fewest; higher keeps small samples nearer to a straight line
# A pile has at least this share of the values, and this many. Higher smooths more ties.
_PILE_SHARE, _PILE_COUNT = 0.01, 4
# It is also so many times as frequent as the values beside it, unlike a rounded value.
_PILE_RATIO = 4.0
_LIMIT_SHARE = 0.1  # from which the lowest or highest value is a pile in any case
# The least slope at an end, as a share of the secant's. At 0 the density would be infinite.
_LEAST_END_SLOPE = 0.25


def normal_density(z: Array) -> Array:
    """The standard normal density."""
    return np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)


def probabilities_of(grid: Array) -> Array:
    """For each of these consecutive steps, the probability that it is the nearest."""
    return np.diff(ndtr(grid[:-1] + STEP / 2), prepend=0, append=1)


def piles_among(levels: Array, counts: Indices) -> Mask:
    """Mark the piled-up ones among sorted distinct values, which occur so many times.

    A lowest value of 0 is always marked, because that makes it a bound.
    """
    padded, total = np.pad(counts, 1), counts.sum()
    piled = counts >= _PILE_RATIO * np.maximum(padded[:-2], padded[2:])
    piled[[0, -1]] |= counts[[0, -1]] > _LIMIT_SHARE * total
    piled &= counts >= max(_PILE_SHARE * total, _PILE_COUNT)
    piled[0] |= levels[0] == 0
    return piled


def knots_of(
    values: Array, weights: Array, tails: tuple[float, float] = (0.0, 0.0)
) -> tuple[Array, Array]:
    """Return the knots' scores and values. A pile has two knots with one value.

    ``tails`` are the probabilities below and above all the values, if some are censored.
    """
    levels, level, counts = np.unique(values, return_inverse=True, return_counts=True)
    weights = weights / weights.sum()
    shares = np.bincount(level, weights).astype(float) * (1 - sum(tails))
    piled = piles_among(levels, counts)
    piled[[0, -1]] &= np.equal(tails, 0)  # a pile at an end would be a bound
    scores, points = _plot(levels, shares, piled, tails[0])
    shares[[0, -1]] += tails  # as the curve's ends stand for its tails in the mean
    flat = np.diff(points) == 0
    chosen = np.append(True, flat) | np.append(flat, True)
    # The standard errors of the scores and of the mean, for Kish's effective sample size
    size, mean = 1 / (weights @ weights), shares @ levels
    errors = np.sqrt(ndtr(scores) * ndtr(-scores) / size) / normal_density(scores) + STEP
    mean_error = np.sqrt(shares @ (levels - mean) ** 2) * (size**-0.5 + STEP)
    for _ in range(min(_MOST_KNOTS, len(values) // _VALUES_PER_KNOT)):
        grid, curve = tabulated(scores[chosen], points[chosen])
        misses = np.where(chosen, 0, np.abs(np.interp(points, curve, grid) - scores))
        bias = abs(probabilities_of(grid) @ (curve - mean)) / mean_error
        if not misses.any() or (
            max(misses / errors) <= _TOLERANCE and bias <= _MEAN_TOLERANCE
        ):
            break
        chosen[np.argmax(misses / errors)] = True
    return scores[chosen], points[chosen]


def _plot(levels: Array, shares: Array, piled: Mask, tail: float) -> tuple[Array, Array]:
    """The QQ plot, with at most one point for each step of the score.

    A value lies at the middle of its probability, and a pile at both ends of it.
    """
    level = np.repeat(np.arange(len(levels)), 1 + piled)
    is_first = np.append(True, np.diff(level) > 0)
    below = tail + np.cumsum(shares) - shares
    probabilities = below[level] + shares[level] * np.where(piled[level], ~is_first, 0.5)
    steps = np.round(ndtri(np.clip(probabilities, 1e-12, 1 - 1e-12)) / STEP)
    # A pile at an end goes on for ever, which one flat step expresses.
    steps[0] = steps[1] - 1 if piled[0] else steps[0]
    steps[-1] = steps[-2] + 1 if piled[-1] else steps[-1]
    needed = piled[level]
    needed[[0, -1]] = True
    kept = needed | (np.append(True, np.diff(steps) > 0) & ~np.isin(steps, steps[needed]))
    # Needed points on one step, such as the ends of adjacent piles, are moved apart.
    rank = np.arange(kept.sum())
    return (np.maximum.accumulate(steps[kept] - rank) + rank) * STEP, levels[level[kept]]


def tabulated(scores: Array, values: Array) -> tuple[Array, Array]:
    """Return every step of the score from the first knot to the last, and its value."""
    positive = values[0] > 0
    heights = np.log(values / values[0]) if positive else values
    secants = np.diff(heights) / np.diff(scores)
    slopes = PchipInterpolator(scores, heights)(scores, 1)
    # The curve leaves a pile at an angle.
    left, right = np.append(secants[0], secants), np.append(secants, secants[-1])
    slopes = np.where((left == 0) | (right == 0), left + right, slopes)
    slopes[[0, -1]] = np.maximum(slopes[[0, -1]], _LEAST_END_SLOPE * secants[[0, -1]])
    grid = np.arange(round(scores[0] / STEP), round(scores[-1] / STEP) + 1) * STEP
    piece = np.minimum(np.searchsorted(scores, grid, "right"), len(scores) - 1)
    curve = CubicHermiteSpline(scores, heights, slopes)(grid)
    curve = values[0] * np.exp(curve) if positive else curve
    curve = np.clip(curve, values[piece - 1], values[piece])  # which makes piles flat
    curve[np.searchsorted(grid, scores)] = values
    return grid, np.maximum.accumulate(curve)
