"""Held-out counts, presences, amounts or censored values, beside their predictions.

The log score is minus the mean log density. The Brier score is that of Brier (1950), and
the area under the receiver operating characteristic (AUC) is the chance that a success has
a higher probability than a failure.
"""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np
from scipy.special import ndtri_exp

from ...arrays import Array, Indices
from ...errors import warn
from ..normalizers.inverse import BackTransform
from ..predictive import Predictive
from ..scores import clipped_losses, losses, pooled, standardised_errors
from .distributions import Binomial, Distribution
from .quadrature import Cavities
from .ranks import Ranks, censored_ranks, exposed_ranks

_LEAST_VARIANCE = 1e-12  # of the field behind counts, which the quadrature divides by


class Outcomes(ABC):
    """The ``predictive`` distribution is that of the Gaussian field at each value."""

    values: Array
    predictive: Predictive
    estimate: Array  # of each value
    ranks: Ranks
    log_densities: Array  # or log probabilities; NaN where the prediction is certain

    @cached_property
    def standardised(self) -> Array:
        """The randomised quantile residuals, which are standard normal in a true model."""
        return self.ranks.standardised()

    @property
    def least_errors(self) -> Array:
        """The smallest magnitude that each of those residuals could have been given."""
        below, at, above = self.ranks
        with np.errstate(invalid="ignore"):
            tail = np.logaddexp(np.minimum(below, above), at)
        return -ndtri_exp(np.minimum(tail, np.log(0.5)))

    def inside(self, level: float) -> Array:
        """By which share each value lies in its central interval with this probability."""
        return self.ranks.inside(level)

    @abstractmethod
    def losses(self, level: float) -> dict[str, Array]:
        """Each value's term in the scores that are means. That of an RMSE is a square."""

    def joint_scores(self, rows: Indices | slice) -> dict[str, float]:
        """The other scores, of some rows."""
        return {}

    def scores(self, terms: dict[str, Array]) -> dict[str, float]:
        """All the scores, given the ``losses``."""
        found, certain = pooled(terms), np.isnan(self.log_densities)
        if certain.any():
            warn(
                f"The log score leaves out {certain.sum():,} of {len(certain):,} points, "
                "whose variance is 0."
            )
            del found["log_score"]
            if not certain.all():
                found["log_score"] = float(terms["log_score"][~certain].mean())
        return found | self.joint_scores(slice(None))

    @abstractmethod
    def exceeding(self, threshold: float) -> tuple[Array, Array]:
        """The stated probabilities of values above a threshold, and whether they are."""


class ExposedOutcomes(Outcomes):
    """Counts, presences or amounts. The estimate is the expected value."""

    def __init__(
        self,
        distribution: Distribution,
        values: Array,
        exposures: Array,
        centre: Array,
        variance: Array,
    ) -> None:
        self.distribution, self.values, self.exposures = distribution, values, exposures
        self.predictive = Predictive(distribution.link(), centre, variance)
        self.rates = self.predictive.moments()[0]
        self.estimate = self.rates * exposures
        self.has_trials = isinstance(distribution, Binomial)
        self.are_presences = self.has_trials and bool(exposures.max() == 1)
        self._field = Cavities(centre, np.maximum(variance, _LEAST_VARIANCE))
        self.ranks, self.log_densities = exposed_ranks(
            distribution, values, exposures, self._field
        )

    def losses(self, level: float) -> dict[str, Array]:
        terms = losses(self.values, self.estimate, None, level, None)
        terms["log_score"] = -self.log_densities
        return terms | ({} if self.are_presences else {"coverage": self.inside(level)})

    def joint_scores(self, rows: Indices | slice) -> dict[str, float]:
        """Each trial counts once. The AUC needs both successes and failures."""
        if not self.has_trials:
            return {}
        p, successes = self.rates[rows], self.values[rows]
        failures = self.exposures[rows] - successes
        brier = (successes @ (1 - p) ** 2 + failures @ p**2) / self.exposures[rows].sum()
        if not (pairs := successes.sum() * failures.sum()):
            return {"brier": float(brier)}
        ranks = np.unique(p, return_inverse=True)[1]
        tied = np.bincount(ranks, failures)
        beaten = (np.cumsum(tied) - tied / 2)[ranks]
        return {"brier": float(brier), "auc": float(successes @ beaten / pairs)}

    def exceeding(self, threshold: float) -> tuple[Array, Array]:
        """The threshold is for the value divided by its exposure."""
        e, limits = self.exposures, threshold * self.exposures
        if self.distribution.is_discrete:  # the product may have been rounded either way
            limits = np.round(limits)
            limits -= limits / e > threshold
        always = (limits < 0) | (limits == 0) & (not self.distribution.admits_zero)
        stated = always.astype(float)
        if len(rows := np.flatnonzero(~always & ~((limits >= e) & self.has_trials))):
            given = limits[rows], e[rows], self._field.take(rows)
            stated[rows] = np.exp(exposed_ranks(self.distribution, *given)[0].above)
        return stated, (self.values / e > threshold).astype(float)


class CensoredOutcomes(Outcomes):
    """The true value is below the given one where the side is -1, and above it at 1.

    The estimate is the median.
    """

    def __init__(self, values: Array, sides: Array, predictive: Predictive) -> None:
        self.values, self.sides, self.predictive = values, sides, predictive
        self.estimate, z = predictive.median(), standardised_errors(values, predictive)
        low, high = predictive.normalizer.normalize_range
        z[(values <= low) & (sides > 0)], z[(values >= high) & (sides < 0)] = (
            -np.inf,
            np.inf,
        )
        self.ranks = censored_ranks(z, sides)
        self.log_densities = self.ranks.at.copy()
        rows = (sides == 0) & ~np.isnan(z)
        self.log_densities[rows] = -(z[rows] ** 2) / 2 + np.log(
            predictive.normalizer.derivative(values[rows])
            / np.sqrt(2 * np.pi * predictive.variance[rows])
        )
        self.log_densities[np.isnan(z) & ((values <= low) | (values >= high))] = -np.inf

    @property
    def known_range(self) -> tuple[float, float]:
        """If the true values are clipped to this range, all of them are known."""
        return (
            float(self.values[self.sides < 0].max(initial=-np.inf)),
            float(self.values[self.sides > 0].min(initial=np.inf)),
        )

    @cached_property
    def completed(self) -> Array:
        """The values, with a draw from the prediction in the place of each limit."""
        own = self.predictive
        latent = own.centre + np.sqrt(own.variance) * np.nan_to_num(self.standardised)
        drawn = BackTransform(own.normalizer).draws(latent)[0]
        return np.where((drawn - self.values) * self.sides > 0, drawn, self.values)

    def inside(self, level: float) -> Array:
        """A value without a rank lies outside, unless it is the estimate."""
        shares = self.ranks.inside(level)
        return np.where(np.isnan(shares), self.completed == self.estimate, shares)

    def losses(self, level: float) -> dict[str, Array]:
        own, (low, high) = self.predictive, self.known_range
        terms = {"log_score": -self.log_densities}
        if not self.sides.any():
            given = own.variance, level, own.normalizer, own.centre
            return losses(self.values, self.estimate, *given) | terms
        terms["coverage"] = self.inside(level)
        if low < high:
            terms |= clipped_losses(self.values, self.estimate, own, low, high)
        return terms

    def exceeding(self, threshold: float) -> tuple[Array, Array]:
        """A censored value that may lie on either side counts by its probability."""
        stated, values, sides = self.predictive.above(threshold), self.values, self.sides
        observed = ((values > threshold) | (values == threshold) & (sides > 0)).astype(
            float
        )
        rows = (threshold - values) * sides > 0
        mass = np.maximum(np.nan_to_num(np.exp(self.ranks.at[rows])), 1e-300)
        beyond = np.minimum(np.where(sides > 0, stated, 1 - stated)[rows] / mass, 1)
        observed[rows] = np.where(sides[rows] > 0, beyond, 1 - beyond)
        return stated, observed
