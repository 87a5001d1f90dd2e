"""Factors that can work more accurately, where a result needs more than the usual."""

from abc import abstractmethod

from ..arrays import Array
from ..supports import Supports
from .protocol import Factor


class AdjustableFactor(Factor):
    """An approximate factor whose errors follow a tolerance."""

    @abstractmethod
    def adapt(self, included: float) -> None:
        """Prepare for predictions that include only so much of the noise's variance.

        The rest of the noise is measurement error. Kriging variances can lie far below it,
        and estimates and variances then need smaller errors.
        """

    @abstractmethod
    def tightened(self, share: float) -> "AdjustableFactor | None":
        """Factorise again at this share of the tolerance. None if that cannot help."""

    @abstractmethod
    def solve_for_mean(self, columns: Array, likelihood: bool) -> Array:
        """Solve for data and the terms of their mean, as well as ``improve`` then needs."""

    @abstractmethod
    def residuals(self, b: Array, x: Array) -> Array:
        """Return b - K x for columns of any size, with smaller errors than a solve's."""

    @abstractmethod
    def small_averages(self, averages: Supports, priors: Array, weights: Array) -> Array:
        """Return a row for each average with the covariances k: k^T K^-1 k, k^T weights.

        ``priors`` are their variances without data. Errors are measured against their own
        kriging variances. Rows are NaN where a solve for each is the better way.
        """


def adapt(factor: Factor, included: float) -> None:
    """Call ``AdjustableFactor.adapt``. Any other factor is taken to be exact."""
    if isinstance(factor, AdjustableFactor):
        factor.adapt(included)


def solve_for_mean(factor: Factor, columns: Array, likelihood: bool) -> Array:
    """Call ``AdjustableFactor.solve_for_mean``. Any other factor has only one way."""
    if isinstance(factor, AdjustableFactor):
        return factor.solve_for_mean(columns, likelihood)
    return factor.solve_columns(columns)


def tightened(factor: Factor, share: float) -> Factor | None:
    """Call ``AdjustableFactor.tightened``. Any other factor is taken to be exact."""
    return factor.tightened(share) if isinstance(factor, AdjustableFactor) else None
