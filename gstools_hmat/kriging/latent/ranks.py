"""Where held-out values lie in their predictive distributions.

The probability integral transform (PIT) of a value is the probability of a lower one. A
count, an exact zero or a censored value has a probability of its own, and so covers an
interval of the PIT. Under a true model, a random point of that interval is uniform: see
Dunn and Smyth (1996), "Randomized quantile residuals", Journal of Computational and
Graphical Statistics 5, 236-244.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr, ndtri_exp, roots_legendre

from ...arrays import Array
from .data import tilted_by
from .distributions import Distribution
from .quadrature import Cavities

# Unusual, so that the numbers are not those from which a user has simulated a survey
_SEED = 0x7A11_5C0_4E5
# The next three keep a tail's relative error below 1e-4 (test_ranks.py); higher: slower.
_REACH = 9.0  # of the integral on either side, in tilted standard deviations
_NODES = 32  # of Gauss and Legendre's rule, for a narrow tilted distribution
_NODES_PER_UNIT = 2.5  # of the field, for a wide one
_MOST_NODES = 1024  # enough for a standard deviation of 20
# Above this precision of a likelihood, rounding may move the tilted mean out of its own
# narrow interval, so the mode is searched for. Higher: counts of millions go wrong.
_SHARP = 1e4
_VALUES_AT_ONCE = 1 << 16  # higher: leaves the cache
_TINY = 1e-300  # a probability that stands for any lower one


class Ranks(NamedTuple):
    """The logarithms of the probabilities below each value, of itself, and above it."""

    below: Array
    at: Array
    above: Array

    def standardised(self) -> Array:
        """The standard normal quantile of the randomised PIT. It is the same each time.

        The random points are a permutation of evenly spaced ones, so none is an outlier.
        """
        count = len(self.at)
        share = (np.random.default_rng(_SEED).permutation(count) + 0.5) / count
        with np.errstate(invalid="ignore"):
            lower = np.logaddexp(self.below, self.at + np.log(share))
            upper = np.logaddexp(self.above, self.at + np.log1p(-share))
        return np.where(lower < upper, 1, -1) * ndtri_exp(np.minimum(lower, upper))

    def inside(self, level: float) -> Array:
        """The probability that the randomised PIT lies in the central interval.

        Unlike the share of counts within two quantiles, its expectation is the ``level``.
        """
        tail = (1 - level) / 2
        at = np.maximum(np.exp(self.at), _TINY)
        outside = np.clip((tail - np.exp([self.below, self.above])) / at, 0, 1).sum(axis=0)
        return np.maximum(1 - outside, 0)


def censored_ranks(z: Array, sides: Array) -> Ranks:
    """For values and limits that lie ``z`` standard deviations above their estimates."""
    below, above, none = log_ndtr(z), log_ndtr(-z), np.where(np.isnan(z), np.nan, -np.inf)
    at = np.select([sides < 0, sides > 0], [below, above], none)
    return Ranks(np.where(sides < 0, none, below), at, np.where(sides > 0, none, above))


def exposed_ranks(
    distribution: Distribution, y: Array, e: Array, field: Cavities
) -> tuple[Ranks, Array]:
    """Return the ranks of data with the exposures e, and their log densities.

    The tail that points away from the prediction is integrated, and the other is the rest.
    """
    log_density, slope, precision = tilted_by(distribution, y, e, field)
    lowest, highest = distribution.at_ends(y, e)
    at = np.where(distribution.is_discrete | lowest, np.minimum(log_density, 0), -np.inf)
    centre = field.mean + field.variance * slope
    deviation = (1 / field.variance + np.maximum(precision, 0)) ** -0.5
    if len(sharp := np.flatnonzero(precision > _SHARP)):
        given = distribution, y[sharp], e[sharp], field.take(sharp)
        centre[sharp] = _mode(*given, centre[sharp])
    is_high, outer = highest | (centre > field.mean) & ~lowest, np.full(len(y), -np.inf)
    needed = np.hypot(_NODES, _NODES_PER_UNIT * 2 * _REACH * deviation)
    counts = 8 * np.round(np.minimum(needed, _MOST_NODES) / 8).astype(int)
    for upper in False, True:
        wanted = (is_high == upper) & ~lowest & ~highest
        for count in np.unique(counts[wanted]):
            members = np.flatnonzero(wanted & (counts == count))
            parts = math.ceil(len(members) * count / _VALUES_AT_ONCE)
            for rows in np.array_split(members, parts):
                around = centre[rows], _REACH * deviation[rows]
                given = distribution, y[rows], e[rows], field.take(rows)
                outer[rows] = _log_tail(*given, *around, count, upper)
    inner = np.log(np.maximum(-np.expm1(np.logaddexp(outer, at)), _TINY))
    below, above = np.where(is_high, [inner, outer], [outer, inner])
    return Ranks(below, at, above), log_density


def _mode(
    distribution: Distribution, y: Array, e: Array, field: Cavities, start: Array
) -> Array:
    """The tilted distribution's mode, by bisection."""
    mode = start.copy()
    for step in 2.0 ** np.arange(6, -32, -1):
        slope = distribution.terms(mode, y, e)[1] - (mode - field.mean) / field.variance
        mode += step * np.sign(slope)
    return mode


def _log_tail(
    distribution: Distribution,
    y: Array,
    e: Array,
    field: Cavities,
    centre: Array,
    half: Array,
    count: int,
    upper: bool,
) -> Array:
    """Integrate a tail over the field, with ``count`` nodes within ``half`` of the centre.

    That interval holds the tilted distribution. Beyond it, either the field is unlikely or
    the tail has reached 0 or 1. So the tail counts as 0 on one side, and as constant on the
    other. The nodes thus resolve a likelihood far sharper than the field's distribution.
    """
    nodes, weights = roots_legendre(count)
    places = centre + half * np.append(nodes, side := 1 if upper else -1)[:, None]
    z = (places - field.mean) / np.sqrt(field.variance)
    logs = np.log(weights[:, None] * half / np.sqrt(2 * math.pi * field.variance))
    logs = np.vstack([logs - z[:-1] ** 2 / 2, log_ndtr(-side * z[-1])])
    logs += np.log(np.maximum(distribution.tail(places, y, e, upper), _TINY))
    largest = logs.max(axis=0)
    return largest + np.log(np.exp(logs - largest).sum(axis=0))
