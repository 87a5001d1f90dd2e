"""The distribution of values of which some are censored, without a model for its shape.

Each censored value's weight is shared among the measured values beyond its limit, in
proportion to their own weights, until nothing changes. With limits on one side only, that
is the estimate of Kaplan and Meier. See Turnbull (1974), "Nonparametric estimation of a
survivorship function with doubly censored data", JASA 69, 169-173.
"""

import numpy as np

from ...arrays import Array

_SETTLED = 1e-7  # the probability that still moves in a round; higher: quicker, rougher
_MOST_ROUNDS = 2000


def redistributed(
    values: Array, sides: Array, weights: Array
) -> tuple[Array, tuple[float, float]]:
    """Return the measured values' probabilities, and those below and above all of them."""
    weights, measured = weights / weights.sum(), sides == 0
    levels, level = np.unique(values[measured], return_inverse=True)
    levels = np.concatenate([[-np.inf], levels, [np.inf]])
    own = np.bincount(level + 1, weights[measured], len(levels))
    # The censored weights, by the last or the first level that they admit
    last = np.searchsorted(levels, values[sides < 0], "left") - 1
    first = np.searchsorted(levels, values[sides > 0], "right")
    below = np.bincount(last, weights[sides < 0], len(levels)).astype(float)
    above = np.bincount(first, weights[sides > 0], len(levels)).astype(float)
    shares = own.astype(float)
    shares[[0, -1]] = below[0], above[-1]
    for _ in range(_MOST_ROUNDS):
        from_below = _received(below, shares)
        from_above = _received(above[::-1], shares[::-1])[::-1]
        before, shares = shares, own + from_below + from_above
        if np.abs(shares - before).sum() < _SETTLED:
            break
    growth = shares[level + 1] / np.maximum(own[level + 1], np.finfo(float).tiny)
    return weights[measured] * growth, (float(shares[0]), float(shares[-1]))


def _received(weights: Array, shares: Array) -> Array:
    """What each level gets, if each weight goes to its own level and all earlier ones."""
    rates = np.divide(weights, np.cumsum(shares), np.zeros(len(shares)), where=weights > 0)
    return shares * np.cumsum(rates[::-1])[::-1]
