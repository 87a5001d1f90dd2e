"""The tails of a Tweedie distribution with a power between 1 and 2.

A value is the sum of a Poisson number j of gamma variables, so a tail is a sum over j of
Poisson probabilities times gamma tails. The smaller tail's terms form a bell around the
same j as those of the density in ``tweedie_series``.
"""

import numpy as np
from scipy.special import gammainc, gammaincc, gammaln

from ...arrays import Array

# The next three keep the relative error below 1e-4 (test_ranks.py); higher: slower.
_REACH = 5.0  # of the sum on either side, in standard deviations of the Poisson number
_FURTHER_TERMS = 4  # for the skew of small Poisson numbers
_TERMS_PER_DEVIATION = 1.6  # of the bell, at least, where only every few terms are summed


def tweedie_tail(
    values: Array, means: Array, dispersion: float, power: float, upper: bool
) -> Array:
    """The probability above positive values or, without ``upper``, below them."""
    y, mean = (each.ravel() for each in np.broadcast_arrays(values, means))
    shape = (2 - power) / (power - 1)
    peak, rate = (each ** (2 - power) / ((2 - power) * dispersion) for each in (y, mean))
    scaled = y / (dispersion * (power - 1) * mean ** (power - 1))
    stride = np.maximum(np.floor(np.sqrt(peak / (1 + shape)) / _TERMS_PER_DEVIATION), 1)
    j = np.maximum(np.floor(peak - _REACH * np.sqrt(peak)), 1)
    last, is_high = peak + _REACH * np.sqrt(peak) + _FURTHER_TERMS, y > mean
    sums, log_rate = np.zeros(len(y)), np.log(rate)
    for some, gamma_tail in (is_high, gammaincc), (~is_high, gammainc):
        rows = np.flatnonzero(some)
        while len(rows):
            own = j[rows]
            poisson = np.exp(own * log_rate[rows] - rate[rows] - gammaln(own + 1))
            sums[rows] += poisson * gamma_tail(own * shape, scaled[rows])
            j[rows] += stride[rows]
            rows = rows[j[rows] <= last[rows]]
    smaller = np.minimum(sums * stride + np.exp(-rate) * ~is_high, 1)
    return np.where(is_high == upper, smaller, 1 - smaller).reshape(np.shape(means))
