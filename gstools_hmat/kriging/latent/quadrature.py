"""Integrates a datum's likelihood over its cavity, by the trapezoidal rule.

The product of the two is the *tilted* distribution. It is log-concave, and may be far
narrower than the cavity, or end at a steep wall. So each datum gets its own interval around
the mode, and as many nodes as that needs. For an analytic integrand the rule converges
exponentially: see Trefethen and Weideman (2014), "The exponentially convergent trapezoidal
rule", SIAM Review 56, 385-458.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...arrays import Array, Indices

Terms = Callable[[Array, Indices], tuple[Array, Array]]
"""Gives a log-likelihood and its derivative, at values of the field for some data."""

# The next four keep the relative error near 1e-7 (test_distributions.py).
_DROP = 20.0  # of the log density, from the mode to the interval's ends
_REACH = 6.4  # standard deviations at which a Gaussian has dropped that far
_STEP_IN_DEVIATIONS = 0.9  # resolves a Gaussian
_STEP_AT_WALL = 0.45  # resolves exp(-exp(x)), which is the steepest wall
_MOST_NODES = 4096  # enough for a cavity with a standard deviation of 140
_NEAR_MODE = 0.1  # in standard deviations; higher: wider intervals
_MOST_STEPS = 200  # of the search for the mode
_DIFFERENCE = 1e-5  # in the field, for the second derivative
_VALUES_AT_ONCE = 1 << 14  # higher: leaves the cache


class Cavities(NamedTuple):
    """The Gaussian field's distribution at each datum, given all the other data."""

    mean: Array
    variance: Array

    def take(self, rows: Indices) -> "Cavities":
        return Cavities(self.mean[rows], self.variance[rows])


class Tilted(NamedTuple):
    """What the likelihood does to each cavity."""

    log_mass: Array  # the logarithm of the datum's density, given the other data
    slope: Array  # its derivative by the cavity's mean
    precision: Array  # 1 / the tilted variance - 1 / the cavity's variance


def tilted(terms: Terms, cavities: Cavities, rough: Array) -> Tilted:
    """Integrate. Each likelihood is high at its ``rough`` value of the field."""
    mode, deviation = _modes(terms, cavities, rough)
    height, low, high = _intervals(terms, cavities, mode, deviation)
    step = 1 / np.hypot(1 / (_STEP_IN_DEVIATIONS * deviation), 1 / _STEP_AT_WALL)
    # Data with about equally many nodes are integrated together.
    needed = np.minimum((high - low) / step + 1, _MOST_NODES)
    kinds, results = np.ceil(4 * np.log2(needed)), np.empty((3, len(mode)))
    for kind in np.unique(kinds):
        members, count = np.flatnonzero(kinds == kind), math.ceil(2 ** (kind / 4))
        for rows in np.array_split(
            members, math.ceil(len(members) * count / _VALUES_AT_ONCE)
        ):
            steps = (high[rows] - low[rows]) / (count - 1)
            offsets = low[rows] + steps * np.arange(count)[:, None]
            logs, slopes = terms(mode[rows] + offsets, rows)
            mean, variance = cavities.take(rows)
            logs -= (offsets + (mode[rows] - mean)) ** 2 / (2 * variance) + height[rows]
            own = Cavities(mean - mode[rows], variance)
            mass, *results[1:, rows] = _moments(np.exp(logs), offsets, slopes, own)
            results[0, rows] = np.log(mass * steps / np.sqrt(2 * math.pi * variance))
    return Tilted(results[0] + height, *results[1:])


def _moments(
    weights: Array, offsets: Array, slopes: Array, cavities: Cavities
) -> tuple[Array, Array, Array]:
    """Return the sum of the weights, and the ``slope`` and ``precision`` of ``Tilted``.

    By Stein's identity, those are the mean of the log-likelihood's derivative, and minus
    its regression on the field. Unlike differences of moments, they keep their digits for
    a datum that says almost nothing. For one that says much, the derivative's mean cancels.
    The cavities' means count from the same place as the offsets.
    """
    mass = weights.sum(axis=0)
    mean, slope = (np.einsum("kn,kn->n", weights, x) / mass for x in (offsets, slopes))
    offsets -= mean
    weights *= offsets
    covariance, variance = (np.einsum("kn,kn->n", weights, x) for x in (slopes, offsets))
    is_sharp = 10 * variance < mass * cavities.variance
    slope = np.where(is_sharp, (mean - cavities.mean) / cavities.variance, slope)
    return mass, slope, -covariance / variance


def _modes(terms: Terms, cavities: Cavities, rough: Array) -> tuple[Array, Array]:
    """Return each mode, and the standard deviation that the curvature there stands for.

    Newton's steps have a limit, which doubles while it binds and halves at each reversal.
    """
    rows, pair = np.arange(len(rough)), np.array([[0], [_DIFFERENCE]])

    def newton(field: Array, rows: Indices) -> tuple[Array, Array]:
        (mean, variance), slopes = cavities.take(rows), terms(field + pair, rows)[1]
        curvature = np.maximum(slopes[0] - slopes[1], 0) / _DIFFERENCE + 1 / variance
        return (slopes[0] - (field - mean) / variance) / curvature, curvature**-0.5

    step, deviation = newton(rough, rows)
    mode = np.clip(rough + step, np.minimum(rough, cavities.mean), None)
    mode = np.minimum(mode, np.maximum(rough, cavities.mean))
    limit, previous = np.full(len(rows), 2.0), np.zeros(len(rows))
    for _ in range(_MOST_STEPS):
        step, deviation[rows] = newton(mode[rows], rows)
        limit = np.where(step * previous < 0, np.abs(previous) / 2, limit)
        previous = np.clip(step, -limit, limit)
        mode[rows] += previous
        limit = np.where(previous != step, 2 * limit, limit)
        far = np.abs(step) > _NEAR_MODE * np.minimum(deviation[rows], 1)
        if not far.any():
            break
        rows, limit, previous = rows[far], limit[far], previous[far]
    return mode, deviation


def _intervals(
    terms: Terms, cavities: Cavities, mode: Array, deviation: Array
) -> tuple[Array, Array, Array]:
    """Return the log density at each mode, and the interval's ends as offsets from it.

    An end at which the density is still too high moves outwards, as far as the tangent and
    the cavity's own curvature require.
    """
    (mean, variance), sides = cavities, np.array([[-1], [1]])
    offsets = _REACH * deviation * np.array([[0], [-1], [1]])
    logs, slopes = terms(mode + offsets, np.arange(len(mode)))
    distances = mode - mean + offsets
    logs -= distances**2 / (2 * variance)
    fall = np.abs(slopes - distances / variance)[1:].clip(max=1e100)
    missing = np.maximum(_DROP - (logs[0] - logs[1:]), 0)
    further = 2 * missing / (fall + np.sqrt(fall**2 + 2 * missing / variance))
    low, high = offsets[1:] + sides * further
    return logs[0], low, high
