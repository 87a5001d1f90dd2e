"""The distributions of counts, presences and amounts, given the Gaussian field.

Each datum y has an exposure e, and the mean e * link^-1(field). All the log densities are
concave in the field, on which the quadrature and the propagation rely.

Users' pickles name this module and its classes.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple

import gstools as gs
import numpy as np
from scipy.special import betainc, betaln, expit, gammainc, gammaincc, gammaln, logit, xlogy

from ...arrays import Array, Mask
from ..observations import Normalizer
from .links import Logit
from .tweedie_series import log_series
from .tweedie_tails import tweedie_tail

_LARGEST_EXPONENT = 300.0  # so that products of exponentials stay finite


def _exp(x: Array) -> Array:
    return np.exp(np.minimum(x, _LARGEST_EXPONENT))


def _logistic_terms(x: Array, successes: Array, trials: Array) -> tuple[Array, Array]:
    """s x - n log(1 + exp(x)), and its derivative by x."""
    small = np.exp(-np.abs(x))
    excess = np.where(x > 0, successes - trials, successes)
    slope = excess + trials * np.copysign(small, np.where(x > 0, 1, -1)) / (1 + small)
    return excess * x - trials * np.log1p(small), slope


class Range(NamedTuple):
    """The values of a parameter that are allowed, and what a fit at either end means."""

    low: float
    high: float
    advice: tuple[str, str]


@dataclass(frozen=True)
class Distribution(ABC):
    """The dataclass's fields are the parameters. They are NaN until they are known."""

    name: ClassVar[str]  # as users write it
    title: ClassVar[str]  # as a summary writes it
    link: ClassVar[type[Normalizer]] = gs.normalizer.LogNormal
    ranges: ClassVar[dict[str, Range]] = {}
    is_discrete: ClassVar[bool] = True
    admits_zero: ClassVar[bool] = True

    @property
    def parameters(self) -> dict[str, float]:
        return dict(vars(self))

    @property
    def unknown(self) -> list[str]:
        """The names of the parameters that have no value yet."""
        return [name for name, value in vars(self).items() if math.isnan(value)]

    @abstractmethod
    def terms(self, field: Array, y: Array, e: Array) -> tuple[Array, Array]:
        """The part of the log density that depends on the field, and its derivative."""

    @abstractmethod
    def constant(self, y: Array, e: Array) -> Array:
        """The rest of the log density."""

    @abstractmethod
    def tail(self, field: Array, y: Array, e: Array, upper: bool) -> Array:
        """The probability above y, or else below it, for data that are not ``at_ends``."""

    @abstractmethod
    def draw(self, random: np.random.Generator, mean: Array, e: Array) -> Array:
        """Random data with these means."""

    def rough_field(self, y: Array, e: Array) -> Array:
        """A finite value of the field under which each datum is likely."""
        return np.log((y + 0.5) / e)

    def with_starts(self, y: Array, e: Array) -> "Distribution":
        """The same distribution with parameters from which a fit can start."""
        return self

    def at_ends(self, y: Array, e: Array) -> tuple[Mask, Mask]:
        """Mark the data that grow more likely without end as the field falls, or rises."""
        return y == 0, np.zeros(len(y), dtype=bool)

    def mimics_nugget(self, e: Array) -> bool:
        """Whether data can hardly tell a nugget from the distribution's own scatter."""
        return bool(self.ranges)


@dataclass(frozen=True)
class Poisson(Distribution):
    """Counts whose variance is their mean."""

    name, title = "poisson", "Poisson counts"

    def terms(self, field: Array, y: Array, e: Array) -> tuple[Array, Array]:
        mean = e * _exp(field)
        return y * field - mean, y - mean

    def constant(self, y: Array, e: Array) -> Array:
        return xlogy(y, e) - gammaln(y + 1)

    def tail(self, field: Array, y: Array, e: Array, upper: bool) -> Array:
        mean = e * _exp(field)
        return gammainc(y + 1, mean) if upper else gammaincc(y, mean)

    def draw(self, random: np.random.Generator, mean: Array, e: Array) -> Array:
        return _poisson(random, mean)


@dataclass(frozen=True)
class NegativeBinomial(Distribution):
    """Counts with the variance mean + mean^2 / size."""

    size: float = math.nan

    name, title = "negbin", "negative binomial counts"
    ranges: ClassVar = {
        "size": Range(
            1e-3, 1e6, ("A few counts dominate all others.", "Try the poisson likelihood.")
        )
    }

    def terms(self, field: Array, y: Array, e: Array) -> tuple[Array, Array]:
        return _logistic_terms(field + np.log(e / self.size), y, y + self.size)

    def constant(self, y: Array, e: Array) -> Array:
        return -betaln(y + 1, self.size) - np.log(y + self.size)

    def tail(self, field: Array, y: Array, e: Array, upper: bool) -> Array:
        x, size = field + np.log(e / self.size), self.size
        return betainc(y + 1, size, expit(x)) if upper else betainc(size, y, expit(-x))

    def draw(self, random: np.random.Generator, mean: Array, e: Array) -> Array:
        return _poisson(random, random.gamma(self.size, mean / self.size))

    def with_starts(self, y: Array, e: Array) -> Distribution:
        mean = e * y.sum() / e.sum()
        excess = np.sum((y - mean) ** 2 - mean) / np.sum(mean**2)
        return NegativeBinomial(1 / np.clip(_scatter(excess), 1e-2, 10).item())


@dataclass(frozen=True)
class Binomial(Distribution):
    """Successes among e trials. A presence is a success in one trial."""

    name, title, link = "binomial", "binomial counts", Logit

    def terms(self, field: Array, y: Array, e: Array) -> tuple[Array, Array]:
        return _logistic_terms(field, y, e)

    def constant(self, y: Array, e: Array) -> Array:
        return -betaln(y + 1, e - y + 1) - np.log(e + 1)

    def tail(self, field: Array, y: Array, e: Array, upper: bool) -> Array:
        if upper:
            return betainc(y + 1, e - y, expit(field))
        return betainc(e - y + 1, y, expit(-field))

    def draw(self, random: np.random.Generator, mean: Array, e: Array) -> Array:
        return random.binomial(e.astype(np.int64), np.minimum(mean / e, 1)).astype(float)

    def rough_field(self, y: Array, e: Array) -> Array:
        return logit((y + 0.5) / (e + 1))

    def at_ends(self, y: Array, e: Array) -> tuple[Mask, Mask]:
        return y == 0, y == e

    def mimics_nugget(self, e: Array) -> bool:
        return bool(e.max() == 1)


@dataclass(frozen=True)
class Gamma(Distribution):
    """Positive amounts with the variance mean^2 / shape."""

    shape: float = math.nan

    name, title = "gamma", "gamma amounts"
    is_discrete = admits_zero = False
    ranges: ClassVar = {
        "shape": Range(
            1e-2,
            1e6,
            ("Try a Gaussian fit of the logarithms.",) * 2,
        )
    }

    def terms(self, field: Array, y: Array, e: Array) -> tuple[Array, Array]:
        log_ratio = np.log(y / e) - field
        excess = np.expm1(np.minimum(log_ratio, _LARGEST_EXPONENT))
        return self.shape * (log_ratio - excess), self.shape * excess

    def constant(self, y: Array, e: Array) -> Array:
        return self.shape * (math.log(self.shape) - 1) - gammaln(self.shape) - np.log(y)

    def tail(self, field: Array, y: Array, e: Array, upper: bool) -> Array:
        scaled = self.shape * y / e * _exp(-field)
        return (gammaincc if upper else gammainc)(self.shape, scaled)

    def draw(self, random: np.random.Generator, mean: Array, e: Array) -> Array:
        return random.gamma(self.shape, mean / self.shape)

    def rough_field(self, y: Array, e: Array) -> Array:
        return np.log(y / e)

    def with_starts(self, y: Array, e: Array) -> Distribution:
        return Gamma(1 / np.clip(np.var(np.log(y / e)) / 2, 1e-5, 2).item())


@dataclass(frozen=True)
class Tweedie(Distribution):
    """Amounts that may be exactly 0, with the variance dispersion * mean^power."""

    dispersion: float = math.nan
    power: float = math.nan

    name, title, is_discrete = "tweedie", "Tweedie amounts", False
    ranges: ClassVar = {
        "dispersion": Range(1e-30, 1e30, ("Try another likelihood.",) * 2),
        "power": Range(1.02, 1.98, ("Try negbin or poisson.", "Try the gamma likelihood.")),
    }

    def terms(self, field: Array, y: Array, e: Array) -> tuple[Array, Array]:
        log_mean, p = field + np.log(e), self.power
        falling = y / self.dispersion * _exp((1 - p) * log_mean)
        rising = _exp((2 - p) * log_mean) / self.dispersion
        return falling / (1 - p) - rising / (2 - p), falling - rising

    def constant(self, y: Array, e: Array) -> Array:
        logs, positive = np.zeros(len(y)), y[y > 0]
        logs[y > 0] = log_series(positive, self.dispersion, self.power) - np.log(positive)
        return logs

    def tail(self, field: Array, y: Array, e: Array, upper: bool) -> Array:
        mean = e * _exp(np.maximum(field, -_LARGEST_EXPONENT))
        return tweedie_tail(y, mean, self.dispersion, self.power, upper)

    def draw(self, random: np.random.Generator, mean: Array, e: Array) -> Array:
        p = self.power
        count = _poisson(random, mean ** (2 - p) / (self.dispersion * (2 - p)))
        scale = self.dispersion * (p - 1) * mean ** (p - 1)
        return random.gamma(count * (2 - p) / (p - 1), scale)

    def rough_field(self, y: Array, e: Array) -> Array:
        return np.log((y + (y.mean() or 1) / 10) / e)

    def with_starts(self, y: Array, e: Array) -> Distribution:
        mean, p = e * y.sum() / e.sum(), 1.5 if math.isnan(self.power) else self.power
        relative = _scatter(np.sum((y - mean) ** 2) / np.sum(mean**2))
        if (zeros := np.mean(y == 0)) > 0:  # a field adds to them, so this is too high
            relative = max(relative, -0.6 / ((2 - p) * math.log(min(zeros, 1 - 1e-9))))
        return Tweedie(relative * y.mean().item() ** (2 - p), p)


def _scatter(squared_variation: float) -> float:
    """The part of a squared coefficient of variation that a start leaves to the errors."""
    return math.sqrt(1 + max(squared_variation, 1e-6)) - 1


def _poisson(random: np.random.Generator, mean: Array) -> Array:
    """NumPy refuses means near the largest integer, where the scatter is negligible."""
    return np.where(mean < 1e15, random.poisson(np.minimum(mean, 1e15)), mean)


DISTRIBUTIONS: dict[str, type[Distribution]] = {
    cls.name: cls for cls in (Poisson, NegativeBinomial, Binomial, Gamma, Tweedie)
}


def as_distribution(likelihood: Any) -> Distribution | None:
    """Read the argument ``likelihood``: None, a name, a dict with a name, or a fit's."""
    if likelihood is None or isinstance(likelihood, Distribution):
        return likelihood
    given = {**likelihood} if isinstance(likelihood, Mapping) else {"name": likelihood}
    name = str(given.pop("name", None)).lower()
    if name == "gaussian" and not given:
        return None
    if name not in DISTRIBUTIONS:
        raise ValueError(
            f"likelihood must be one of {', '.join(DISTRIBUTIONS)}, or that of a fit, "
            f"not {likelihood!r}."
        )
    return with_parameters(DISTRIBUTIONS[name](), given)


def with_parameters(distribution: Distribution, given: Mapping[str, Any]) -> Distribution:
    """Check some parameters, and return the distribution with them."""
    for name, value in given.items():
        if name not in distribution.ranges:
            raise ValueError(
                f"The {distribution.name} likelihood has no parameter {name!r}. It has "
                f"{', '.join(distribution.ranges) or 'none'}."
            )
        low, high, _ = distribution.ranges[name]
        if not low <= float(value) <= high:
            raise ValueError(f"{name} must lie from {low:g} to {high:g}, not at {value!r}.")
    return replace(distribution, **{name: float(value) for name, value in given.items()})
