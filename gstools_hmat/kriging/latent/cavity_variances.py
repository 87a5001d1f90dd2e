"""The variance of the field at each datum, given the pseudo-data of all the others.

With the variance s of a datum's own pseudo-datum, that is 1 / K^-1[i, i] - s.
"""

import numpy as np

from ...arrays import Array, Indices
from ...solvers.protocol import Factor
from ..regression import Regression

# Where s is this many times the typical 1 / K^-1[i, i], the difference would magnify the
# solver's error, and the kriging variance is computed instead.
_NOISY = 8.0  # higher: fewer are kriged, larger errors (test_latent_contract.py)
_LEAST_SHARE = 1e-12  # of the variance without data; below it, rounding errors decide
_SAMPLED = 6  # data that show the error of a guess; higher: steadier, more solves


def _bounded(factor: Factor, own: Array, variances: Array) -> Array:
    """No variance is below the nugget and the known error, or above that without data."""
    white, prior = np.maximum(factor.noise - own, 0), factor.kernel.diagonal(factor.pos)
    return np.clip(variances, white + _LEAST_SHARE * prior, white + prior)


def cavity_variances(factor: Factor, own: Array) -> Array:
    """``own`` are the pseudo-data's variances, which are part of the factor's noise."""
    diagonal = factor.inverse_diagonal()
    with np.errstate(divide="ignore"):
        variances = 1 / diagonal - own
    if len(noisy := np.flatnonzero(own * diagonal.mean() > _NOISY)):
        pos, noise = factor.pos.take(noisy, axis=1), factor.noise[noisy]
        kriged = factor.kernel.diagonal(pos) - factor.quadratic_forms(pos)
        variances[noisy] = kriged / (1 - kriged / noise) + (noise - own[noisy])
    return _bounded(factor, own, variances)


def rescaled_variances(
    factor: Factor, own: Array, guess: Array, rows: Indices
) -> tuple[Array, float]:
    """Scale a guess to the true variances of a few ``rows``, which takes only a solve.

    Also returns the relative error that is left at those. Precise data are drawn first.
    """
    weights = 1 / (own[rows] + guess[rows])
    rows = np.random.default_rng(0).choice(rows, _SAMPLED, p=weights / weights.sum())
    units = np.equal.outer(np.arange(len(own)), rows).astype(float)
    found = guess.copy()
    found[rows] = 1 / factor.solve_columns(units)[rows, np.arange(len(rows))] - own[rows]
    logs = np.log(_bounded(factor, own, found)[rows] / guess[rows])
    logs -= (scale := np.median(logs))
    return _bounded(factor, own, guess * np.exp(scale)), float(np.sqrt(np.mean(logs**2)))


def with_drift(variances: Array, own: Array, regression: Regression) -> Array:
    """Add the uncertainty of the estimated mean, as the restricted likelihood needs."""
    total = variances + own
    share = total * np.square(regression.drift_weights).sum(axis=1)
    return variances + total * share / np.maximum(1 - share, 1e-3)
