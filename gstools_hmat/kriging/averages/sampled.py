"""The distribution of averages, as their draws show it."""

from dataclasses import dataclass

import numpy as np

from ...arrays import Array
from ...errors import warn
from ..observations import Normalizer


@dataclass(frozen=True)
class Sampled:
    """Has the methods of ``Predictive``, for a row of ``draws`` for each average.

    ``variance`` is that of the Gaussian field's average.
    """

    normalizer: Normalizer
    draws: Array
    variance: Array

    def _quantiles(self, *levels: float) -> Array:
        # Interpolation between two infinite draws would give NaN.
        return np.quantile(self.draws, levels, axis=1, method="nearest")

    def median(self) -> Array:
        return self._quantiles(0.5)[0]

    def interval(self, level: float) -> tuple[Array, Array]:
        lower, upper = self._quantiles((1 - level) / 2, (1 + level) / 2)
        return lower, upper

    def above(self, threshold: float) -> Array:
        return np.mean(self.draws > threshold, axis=1) + 0 * self.variance

    def moments(self) -> tuple[Array, Array]:
        """The means and standard deviations; NaN, with a warning, if a draw is infinite."""
        with np.errstate(invalid="ignore"):
            mean, deviation = self.draws.mean(axis=1), self.draws.std(axis=1)
        if (infinite := np.isinf(self.draws).any(axis=1)).any():
            warn(
                f"Under {self.normalizer}, the tails are so heavy that some averages have "
                "no mean and no variance. Those are NaN. Choose another normalizer."
            )
        return np.where(infinite, np.nan, mean), deviation
