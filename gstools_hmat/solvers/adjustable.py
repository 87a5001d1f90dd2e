"""Factors that can work more accurately, where a result needs more than the usual."""

from abc import abstractmethod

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
    def tightened(self, share: float) -> Factor | None:
        """Factorise again at this share of the tolerance. None if that cannot help."""


def adapt(factor: Factor, included: float) -> None:
    """Call ``AdjustableFactor.adapt``. Any other factor is taken to be exact."""
    if isinstance(factor, AdjustableFactor):
        factor.adapt(included)


def tightened(factor: Factor, share: float) -> Factor | None:
    """Call ``AdjustableFactor.tightened``. Any other factor is taken to be exact."""
    return factor.tightened(share) if isinstance(factor, AdjustableFactor) else None
