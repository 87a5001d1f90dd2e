"""What else a solved kriging problem tells: covariances, and leave-one-out results."""

import numpy as np

from .._types import Array
from ..errors import warn
from ..hmatrix.budget import format_bytes, free_memory
from .kriging import Kriging

_ENTRIES_PER_CHUNK = 1 << 24
# Below this share of K^-1's entry, Q's is only the error of the approximation.
_LEAST_SHARE = 1e-6


def covariance(kriging: Kriging, targets: Array, terms: Array) -> Array:
    """C(t, t) - k^T K^-1 k + u^T (F^T K^-1 F)^-1 u, with the nugget on the diagonal."""
    problem, factor, regression = kriging.problem, kriging.factor, kriging.regression
    count = targets.shape[1]
    if (needed := 3 * 8 * count**2) > free_memory():
        raise MemoryError(
            f"The covariance matrix of {count:,} targets takes {format_bytes(needed)} to "
            "compute. Choose fewer, or use draws from simulate."
        )
    if kriging.certain or not count:
        return np.zeros((count, count))
    result = problem.kernel(targets, targets)
    u = kriging.drift.at(terms) @ regression.root
    hit, site = kriging.honoured(targets)
    surplus = u[hit] - kriging.drift.columns[site] @ regression.root
    step = max(_ENTRIES_PER_CHUNK // len(factor.noise), 1)
    for first in range(0, count, step):
        some = slice(first, first + step)
        k = problem.kernel(factor.pos, targets[:, some])
        result[:, some] -= factor.exact_products(targets, factor.solve_columns(k))
        u[some] -= k.T @ regression.drift_weights
    result[hit], result[:, hit], u[hit] = 0, 0, surplus
    result = (result + result.T) / 2 + u @ u.T
    nuggets = np.full(count, problem.nugget)
    nuggets[hit] *= not problem.exact
    np.fill_diagonal(result, np.maximum(result.diagonal(), 0) + nuggets)
    return result


def leave_one_out(kriging: Kriging) -> tuple[Array, Array]:
    """Return each datum's estimate and variance, given all the others.

    With Q = K^-1 - K^-1 F (F^T K^-1 F)^-1 F^T K^-1, a value differs from its estimate
    by (Q y)_i / Q_ii, with the variance 1 / Q_ii.
    """
    problem, factor, regression = kriging.problem, kriging.factor, kriging.regression
    inverse = factor.inverse_diagonal()
    precisions = inverse - np.square(regression.drift_weights).sum(axis=1)
    leverage = np.square(kriging.drift.columns).sum(axis=1)
    precisions[(leverage > 1 - 1e-9) | (precisions < _LEAST_SHARE * inverse)] = np.nan
    means = (kriging.values - regression.weights / precisions)[kriging.site]
    variances = np.maximum(1 / precisions - factor.noise, 0)[kriging.site]
    if len(kriging.site) > len(precisions):
        means, variances = _with_repeats(kriging, means, variances)
    if count := np.isnan(means).sum():
        warn(f"{count} data alone determine a term of the drift, so their results are NaN.")
    return means, variances * (not kriging.certain) + problem.nugget


def _with_repeats(kriging: Kriging, means: Array, variances: Array) -> tuple[Array, Array]:
    """Update results that lack a whole site by the other data at that site."""
    values, noise, site = kriging.problem.values, kriging.problem.noise, kriging.site

    def others(terms: Array) -> Array:
        return np.bincount(site, terms)[site] - terms

    exact = (noise == 0).astype(float)
    weights = np.divide(1, noise, out=np.zeros(len(noise)), where=noise > 0)
    precision, total = others(weights), others(weights * values)
    with np.errstate(divide="ignore", invalid="ignore"):
        gain = np.where(np.isnan(variances), 1 / precision, 0)
        gain += np.nan_to_num(variances / (1 + variances * precision))
        pooled = np.nan_to_num(means) + gain * (total - precision * np.nan_to_num(means))
        copied = others(exact * values) / others(exact)
    cases = [others(exact) > 0, precision > 0]
    return np.select(cases, [copied, pooled], means), np.select(cases, [0, gain], variances)
