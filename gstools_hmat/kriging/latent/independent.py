"""Cavities under a field without correlation, from which the propagation starts."""

from typing import Any

import numpy as np

from ...arrays import Array, Indices
from .data import ExposedData, LatentData, log_gaussian
from .quadrature import Cavities

_SUBSAMPLE = 4000  # rows from which the mean is estimated; higher: slower
_MOST_STEPS = 30  # higher: slower where the mean is hardly determined
_SETTLED = 0.03  # a step in standard deviations that ends the estimation; higher: rougher
_LONGEST_STEP = 2.0  # likewise in standard deviations
_LEAST_GUESS = 1.0  # of the variance of a link; the rough field of rare events has less
_POWERS = range(-3, 4)  # of 4, by which a guess of the variance is multiplied


def _rows(count: int) -> Indices:
    return np.sort(np.random.default_rng(0).permutation(count)[:_SUBSAMPLE])


def independent_cavities(data: LatentData, transform: Any, variance: float) -> Cavities:
    """For a field with this variance. The mean is estimated by Newton's method."""
    rows = _rows(len(data.values))
    some = data.take(rows, data.basis[rows])
    variances = variance + some.errors
    beta = _regression(some.basis, some.rough(transform).values - some.known, variances)
    for _ in range(_MOST_STEPS if len(beta) else 0):
        mean = some.known + some.basis @ beta
        pseudo = some.pseudo_data(transform, Cavities(mean, variances))
        step = _regression(some.basis, pseudo.values - mean, variances + pseudo.variances)
        length = np.sqrt(np.mean((some.basis @ step) ** 2) / variances.mean())
        beta += step / max(length / _LONGEST_STEP, 1)
        if length < _SETTLED:
            break
    return Cavities(data.known + data.basis @ beta, variance + data.errors)


def _regression(basis: Array, values: Array, variances: Array) -> Array:
    roots = np.sqrt(variances)
    return np.linalg.lstsq(basis / roots[:, None], values / roots, 1e-6)[0].astype(float)


def independent_variance(data: LatentData, transform: Any) -> float:
    """A plausible variance of the field: about the most likely one without correlation."""
    some = data.subset(_rows(len(data.values)))
    spread = some.residual_variance(transform)
    guess = max(spread, _LEAST_GUESS) if isinstance(data, ExposedData) else spread

    def merit(power: float) -> float:
        mean, variance = cavities = independent_cavities(some, transform, guess * 4**power)
        values, own, log_factors = some.pseudo_data(transform, cavities)
        logs = log_factors + log_gaussian(
            (values - mean) / (own + variance), own + variance
        )
        return (
            logs.sum() - power**2
        )  # which decides where the data cannot, as for presences

    return guess * 4 ** max(_POWERS, key=merit)
