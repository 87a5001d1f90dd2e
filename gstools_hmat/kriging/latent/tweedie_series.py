"""The series in the density of a Tweedie distribution with a power between 1 and 2.

A value is the sum of a Poisson number j of gamma variables, so its density is a sum over j.
See Dunn and Smyth (2005), "Series evaluation of Tweedie exponential dispersion model
densities", Statistics and Computing 15, 267-280.
"""

import numpy as np
from scipy.special import gammaln

from ...arrays import Array

# The terms form a bell in j. Where that is wide, only every few of them are summed, with
# at least this many in a standard deviation. The relative error is then below 1e-8.
_TERMS_PER_DEVIATION = 1.6
_TERMS = 64  # so many reach ten standard deviations on either side
_ROWS_AT_ONCE = 1024  # higher: leaves the cache
_LONGEST_TABLE = 1 << 16  # of the logarithms of factorials


def log_series(values: Array, dispersion: float, power: float) -> Array:
    """The logarithm of the sum over j >= 1 of z^j / (j! Gamma(j a)), for positive values.

    Here a = (2 - p) / (p - 1) and z = y^a / ((p - 1)^a (2 - p) dispersion^(1 + a)).
    """
    a = (2 - power) / (power - 1)
    log_z = a * np.log(values / ((power - 1) * dispersion))
    log_z -= np.log((2 - power) * dispersion)
    peak = values ** (2 - power) / ((2 - power) * dispersion)
    stride = np.maximum(np.floor(np.sqrt(peak / (1 + a)) / _TERMS_PER_DEVIATION), 1)
    first = np.maximum(np.round(peak) - stride * (_TERMS // 2), 1)

    def log_divisors(j: Array) -> Array:
        return gammaln(j + 1) + gammaln(j * a)

    last = (first + stride * _TERMS).max(initial=1)
    table = log_divisors(np.arange(min(last, _LONGEST_TABLE)))
    sums = np.empty(len(values))
    for start in range(0, len(values), _ROWS_AT_ONCE):
        rows = slice(start, start + _ROWS_AT_ONCE)
        j = first[rows] + stride[rows] * np.arange(_TERMS)[:, None]
        is_listed = j[-1].max() < len(table)
        terms = j * log_z[rows] - (
            table[j.astype(np.intp)] if is_listed else log_divisors(j)
        )
        largest = terms.max(axis=0)
        sums[rows] = largest + np.log(np.exp(terms - largest).sum(axis=0) * stride[rows])
    return sums
