"""Estimates the mean by generalised least squares, using a factor of K.

    beta = (F^T K^-1 F)^-1 F^T K^-1 y

See Aitken (1936), "On least squares and linear combination of observations", Proceedings
of the Royal Society of Edinburgh 55, 42-48. A factor may be approximate, so the solution
is checked for these particular data, and refined if necessary.
"""

import math
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..errors import warn
from ..runtime.blas import serial_blas
from ..solvers.adjustable import solve_for_mean
from ..solvers.protocol import Factor

# Warn if the estimated error exceeds the accuracy contract by this factor. The estimate
# is cautious, so a warning at 1 would often be a false alarm.
_WORTH_A_WARNING = 3.0


@dataclass(frozen=True)
class Regression:
    """The solution of y = F beta + residual, for residuals with the covariance K."""

    beta: Array
    residual: Array
    weights: Array  # K^-1 residual
    root: Array  # root root^T = (F^T K^-1 F)^-1, the covariance of beta
    drift_weights: Array  # K^-1 F root
    error_ratio: float  # the estimated error, divided by the error that is allowed

    @property
    def misfit(self) -> float:
        """residual^T K^-1 residual."""
        return float(np.sum(self.residual * self.weights))


def regress(
    factor: Factor, values: Array, basis: Array, *, likelihood: bool, rescale: bool = False
) -> Regression:
    """Estimate the coefficients of the orthonormal columns ``basis``.

    ``likelihood`` says which part of the accuracy contract to check: that of the
    log-likelihood, or that of kriging estimates. ``rescale`` says that the caller will
    multiply K by the number that fits best, so the check must assume the same.
    """
    # Remove the ordinary least-squares mean first. The solver's error grows with the size
    # of its input, and a large mean would dominate that.
    beta = np.einsum("np,n->p", basis, values)
    residual = values - np.einsum("np,p->n", basis, beta)
    solved = solve_for_mean(factor, np.column_stack([residual, basis]), likelihood)
    with serial_blas():
        information = basis.T @ solved[:, 1:]
        sizes, directions = np.linalg.eigh((information + information.T) / 2)
        root = directions / np.sqrt(np.maximum(sizes, 1e-16 * sizes.max(initial=0)))
        drift_weights = solved[:, 1:] @ root

        def without_drift(weights: Array) -> Array:
            """Update beta and residual until F^T weights = 0; return those weights."""
            step = root.T @ (basis.T @ weights)
            beta[:] += root @ step
            residual[:] -= basis @ (root @ step)
            return weights - drift_weights @ step

        weights = without_drift(solved[:, 0])
        scale = math.sqrt(abs(residual @ weights) / len(values)) if rescale else 1.0
        weights, ratio = factor.improve(residual / scale, weights / scale, likelihood)
        weights = without_drift(weights * scale)
    return Regression(beta, residual, weights, root, drift_weights, ratio)


def warn_if_inaccurate(ratio: float, what: str) -> None:
    """Warn if a ``Regression.error_ratio`` shows that the accuracy contract is missed."""
    if ratio > _WORTH_A_WARNING:
        warn(
            f"Rounding errors in {what} may be {ratio:.2g} times the tolerance: the "
            "covariance matrix is ill-conditioned, or the model fits the data badly. "
            "Add a nugget or choose a rougher model."
        )
