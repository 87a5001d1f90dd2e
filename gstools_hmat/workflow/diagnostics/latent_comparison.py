"""Comparisons for counts, presences, amounts and censored values.

Their standardised errors are randomised quantile residuals.
"""

from dataclasses import dataclass

import numpy as np

from ...arrays import Array, Indices
from ...kriging.latent.outcomes import CensoredOutcomes, ExposedOutcomes, Outcomes
from ..results import LEVEL
from .comparison import Comparison


@dataclass(frozen=True)
class LatentComparison(Comparison):
    """Takes the scores and the errors from the ``outcomes``."""

    outcomes: Outcomes

    @property
    def estimate(self) -> Array:
        return self.outcomes.estimate

    @property
    def least_errors(self) -> Array:
        return self.outcomes.least_errors

    def losses(self) -> dict[str, Array]:
        return self.outcomes.losses(LEVEL)

    def scores(self, terms: dict[str, Array]) -> dict[str, float]:
        return self.outcomes.scores(terms)

    def exceeding(self, threshold: float) -> tuple[Array, Array]:
        return self.outcomes.exceeding(threshold)

    def inside(self, level: float) -> Array:
        return self.outcomes.inside(level)


@dataclass(frozen=True)
class ExposedComparison(LatentComparison):
    """The layers are of rates, and the predictions of values at their own exposures."""

    outcomes: ExposedOutcomes

    @property
    def predictions(self) -> dict[str, Array]:
        return {"expected": self.estimate}

    def drawn(self, rows: Indices, random: np.random.Generator) -> Array:
        exposures = self.outcomes.exposures[rows]
        means = super().drawn(rows, random) * exposures
        return self.outcomes.distribution.draw(random, means, exposures)


@dataclass(frozen=True)
class CensoredComparison(LatentComparison):
    """Some of the ``values`` are limits, or some of the data that predict them."""

    outcomes: CensoredOutcomes

    @property
    def completed(self) -> Array:
        return self.outcomes.completed
