"""Generalised least squares through a factor, checked against the data at hand."""

import math
from dataclasses import dataclass

import numpy as np

from .._blas import serial_blas
from .._types import Array
from ..errors import warn
from ..solvers.protocol import Factor

# A tightened factor aims this far inside the contract, so that once is enough.
_MARGIN = 4.0
_MOST_TIGHTENINGS = 3
# The error ratio is a cautious estimate; beyond this, the contract is in real doubt.
_DOUBTFUL = 3.0


@dataclass(frozen=True)
class Regression:
    """y = F beta + residual, for errors with covariance K."""

    beta: Array
    residual: Array
    weights: Array  # K^-1 residual
    root: Array  # root root^T = (F^T K^-1 F)^-1, the covariance of beta
    drift_weights: Array  # K^-1 F root

    @property
    def misfit(self) -> float:
        """residual^T K^-1 residual."""
        return float(np.sum(self.residual * self.weights))


def _regress(factor: Factor, values: Array, basis: Array) -> Regression:
    # Ordinary least squares goes first, so that a large mean does not cancel later.
    rough = np.einsum("np,n->p", basis, values)
    centred = values - np.einsum("np,p->n", basis, rough)
    solved = factor.solve_columns(np.column_stack([centred, basis]))
    with serial_blas():
        information = basis.T @ solved[:, 1:]
        sizes, directions = np.linalg.eigh((information + information.T) / 2)
        root = directions / np.sqrt(np.maximum(sizes, 1e-16 * sizes.max(initial=0)))
        drift_weights = solved[:, 1:] @ root
        step = drift_weights.T @ centred
        return Regression(
            beta=rough + root @ step,
            residual=centred - basis @ (root @ step),
            weights=solved[:, 0] - drift_weights @ step,
            root=root,
            drift_weights=drift_weights,
        )


def regress(
    factor: Factor,
    values: Array,
    basis: Array,
    *,
    likelihood: bool,
    rescale: bool = False,
) -> tuple[Regression, float]:
    """Estimate the mean, tightening the factor if these data magnify its errors.

    ``basis`` is orthonormal. With ``rescale``, K is known only up to a factor. Also
    returns the estimated error over what the accuracy contract allows.
    """
    previous = math.inf
    for tightenings in range(_MOST_TIGHTENINGS + 1):
        result = _regress(factor, values, basis)
        scale = math.sqrt(abs(result.misfit) / len(values)) if rescale else 1.0
        ratio = factor.error_ratio(
            result.residual / (scale or 1), result.weights / (scale or 1), likelihood
        )
        improving = tightenings < _MOST_TIGHTENINGS and ratio < previous / 2
        if ratio <= 1 or not (improving and factor.tighten(_MARGIN * ratio)):
            break
        previous = ratio
    return result, ratio


def warn_if_inaccurate(ratio: float, what: str) -> None:
    """Tell the user if ``regress`` could not meet the contract."""
    if ratio > _DOUBTFUL:
        warn(
            f"Rounding errors in {what} may be {ratio:.2g} times the tolerance: the "
            "covariance matrix is ill-conditioned, or the model fits the data badly. "
            "Add a nugget or choose a rougher model."
        )
