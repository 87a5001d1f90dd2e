"""Estimates the error of a solution from a subsample of its residual, computed exactly."""

import numpy as np

from ..arrays import Array
from .protocol import Factor

# The rows of K in the subsample
_ROWS = 96  # higher: safer, slower (test_contract.py)
# So many of them are in memory at a time.
_ROWS_AT_ONCE = 8  # higher: fewer calls, more memory
# In units of tol: the standard deviation allowed to the error of the log-likelihood
_LIKELIHOOD_SHARE = 0.4  # higher: refines less often (test_contract.py)
# In units of tol: the largest residual allowed in kriging, over the point's lambda^1/2
_ESTIMATE_SHARE = 0.04  # higher: refines less often (test_contract.py)


def error_ratio(
    factor: Factor, local_variances: Array, b: Array, x: Array, likelihood: bool
) -> float:
    """Estimate the error that x = solve(b) causes, over the error allowed at tol = 1.

    With the residual r = b - K x, a kriging estimate errs by a weighted mean of r, and
    b^T K^-1 b errs by x^T r. Rows are chosen by systematic importance sampling: half of
    the probability is spread evenly, and half goes to the data that the model fits worst.
    """
    misfit = np.square(x) * local_variances
    if not np.isfinite(misfit.sum()):
        return np.inf
    if not misfit.any():
        return 0.0
    probability = (misfit / misfit.sum() + 1 / len(x)) / 2
    drawn = np.searchsorted(np.cumsum(probability), (np.arange(_ROWS) + 0.5) / _ROWS)
    rows, repeats = np.unique(drawn, return_counts=True)
    residual = b[rows] - factor.noise[rows] * x[rows]
    for first in range(0, len(rows), _ROWS_AT_ONCE):
        some = slice(first, first + _ROWS_AT_ONCE)
        block = factor.kernel(factor.pos[:, rows[some]], factor.pos)
        residual[some] -= np.multiply(block, x, out=block).sum(axis=1)
    if likelihood:
        squares = np.square(x[rows] * residual) * repeats / (_ROWS * probability[rows])
        return float(np.sqrt(squares.sum() / 2) / _LIKELIHOOD_SHARE)
    variances = np.maximum(local_variances[rows], np.median(local_variances))
    return float(np.max(np.abs(residual) / np.sqrt(variances)) / _ESTIMATE_SHARE)
