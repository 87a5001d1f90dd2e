"""Data that are not Gaussian, and the pseudo-data that stand for them.

A *transform* is what connects the field with such data: a ``Distribution``, or the
normalizer of censored values. A fit varies its parameters.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from ...arrays import Array, Indices, Mask
from ..normalizers.normal_score import censored_scores, lacks_data
from ..observations import Data, Normalizer
from .censoring import truncated
from .distributions import Distribution
from .quadrature import Cavities, Tilted, tilted

# A pseudo-datum has at least this share of its cavity's precision, divided by the number of
# data. All of them together then lower no variance by more than this share.
_LEAST_PRECISION = 1e-3


class PseudoData(NamedTuple):
    """Each likelihood is replaced by exp(log_factor) N(value; field, variance).

    A measured value stays as it is, with a variance of 0 and its Jacobian as the factor.
    """

    values: Array
    variances: Array
    log_factors: Array


@dataclass(frozen=True)
class LatentData(Data, ABC):
    """The field includes the mean, the nugget and the known errors."""

    @property
    @abstractmethod
    def indirect(self) -> Indices:
        """The rows that need a pseudo-datum. Cavities are given for all the rows."""

    @abstractmethod
    def tilted(self, transform: Any, cavities: Cavities, rows: Indices) -> Tilted:
        """Integrate the likelihoods of some indirect rows, given their own cavities."""

    @abstractmethod
    def rough(self, transform: Any) -> PseudoData:
        """The measured rows, and a plausible value of the field at the others."""

    @abstractmethod
    def at_ends(self, transform: Any) -> tuple[Mask, Mask]:
        """Mark the data that grow more likely without end as the field falls, or rises."""

    def latent(self, normalizer: Any) -> tuple[Array, Array]:
        """The ``rough`` values, which show the field's scale."""
        rough = self.rough(normalizer)
        return rough.values - self.known, rough.log_factors

    def moved(self, cavities: Cavities, old: Any, new: Any) -> Cavities:
        """Express cavities in the units that the field has under a new transform."""
        return cavities

    def pseudo_data(self, transform: Any, cavities: Cavities) -> PseudoData:
        """Those that give each cavity the mass, mean and variance of its tilted one."""
        found, rows = self.rough(transform), self.indirect
        mean, variance = own = cavities.take(rows)
        log_mass, slope, precision = self.tilted(transform, own, rows)
        least = _LEAST_PRECISION / len(self.values) / variance
        found.variances[rows] = 1 / np.maximum(precision, least)
        total = variance + found.variances[rows]
        found.values[rows] = mean + slope * total
        found.log_factors[rows] = log_mass - log_gaussian(slope, total)
        return found


def log_gaussian(slope: Array, variance: Array) -> Array:
    """The log density of a Gaussian, where its derivative by the mean is ``slope``."""
    return -(np.log(2 * math.pi * variance) + slope**2 * variance) / 2


@dataclass(frozen=True, kw_only=True)
class ExposedData(LatentData):
    """Counts, presences or amounts, whose transform is a ``Distribution``."""

    exposures: Array

    @property
    def indirect(self) -> Indices:
        return np.arange(len(self.values))

    def tilted(self, transform: Distribution, cavities: Cavities, rows: Indices) -> Tilted:
        return tilted_by(transform, self.values[rows], self.exposures[rows], cavities)

    def rough(self, transform: Distribution) -> PseudoData:
        field = transform.rough_field(self.values, self.exposures)
        return PseudoData(field, *np.zeros((2, len(field))))

    def at_ends(self, transform: Distribution) -> tuple[Mask, Mask]:
        return transform.at_ends(self.values, self.exposures)

    def stable(self, normalizer: Any) -> Any:
        return normalizer

    def take(self, rows: Indices, basis: Array) -> Self:
        return replace(super().take(rows, basis), exposures=self.exposures[rows])


def tilted_by(distribution: Distribution, y: Array, e: Array, cavities: Cavities) -> Tilted:
    """Integrate the likelihoods of the data y, which have the exposures e."""
    found = tilted(
        lambda field, rows: distribution.terms(field, y[rows], e[rows]),
        cavities,
        distribution.rough_field(y, e),
    )
    return found._replace(log_mass=found.log_mass + distribution.constant(y, e))


@dataclass(frozen=True, kw_only=True)
class CensoredData(LatentData):
    """The true value is below the given one where the side is -1, and above it at 1."""

    sides: Array

    @property
    def indirect(self) -> Indices:
        return np.flatnonzero(self.sides)

    def _transformed(self, normalizer: Normalizer) -> tuple[Array, Array]:
        """The values and limits on the Gaussian scale, and the logarithms of the slopes."""
        values, logs = Data.latent(replace(self, restricted=False), normalizer)
        return values + self.known, logs

    def tilted(self, transform: Normalizer, cavities: Cavities, rows: Indices) -> Tilted:
        return truncated(self._transformed(transform)[0][rows], self.sides[rows], cavities)

    def rough(self, transform: Normalizer) -> PseudoData:
        (values, logs), measured = self._transformed(transform), self.sides == 0
        # As in ``Data.latent``, REML takes the mean's terms from the measured values.
        removed = len(values) - self.freedom
        share = max(1 - removed / max(measured.sum(), 1), 0)
        return PseudoData(values, np.zeros(len(values)), share * logs * measured)

    def at_ends(self, transform: Normalizer) -> tuple[Mask, Mask]:
        return self.sides < 0, self.sides > 0

    def moved(self, cavities: Cavities, old: Normalizer, new: Normalizer) -> Cavities:
        """A cavity follows its limit, and the ratio of the transforms' typical slopes."""
        if old is new or not old.default_parameter:
            return cavities
        (before, old_logs), (after, logs) = self._transformed(old), self._transformed(new)
        ratio = math.exp(np.mean(logs - old_logs))
        return Cavities(
            after + ratio * (cavities.mean - before), ratio**2 * cavities.variance
        )

    def completed(self, normalizer: Normalizer) -> Normalizer:
        if lacks_data(normalizer):
            return censored_scores(self.values, self.sides, self.pos, self.latlon)
        return normalizer

    def take(self, rows: Indices, basis: Array) -> Self:
        return replace(super().take(rows, basis), sides=self.sides[rows])
