"""Seeded surveys of counts, presences, amounts and censored values."""

from dataclasses import dataclass
from typing import Any

import gstools as gs
import numpy as np
from numpy.random import Generator
from scipy.optimize import brentq
from scipy.special import expit
from survey_designs import log_uniform

import gstools_hmat as gh
from gstools_hmat.kriging.latent.distributions import as_distribution

KINDS = "censored", "poisson", "presence", "negbin", "trials", "tweedie", "gamma"
# The shares of values that are censored or zero, from one round of the kinds to the next
_CENSORED_SHARES, _ZERO_SHARES = (0.3, 0.6, 0.9), (0.3, 0.8, 0.98)
_TARGETS = 300


@dataclass(frozen=True)
class Survey:
    """``field`` is the truth at the targets, and ``options`` describe the values."""

    label: str
    model: gs.CovModel
    mean: float
    pos: np.ndarray
    values: np.ndarray
    options: dict[str, Any]
    targets: np.ndarray
    field: np.ndarray
    field_at_data: np.ndarray


def _likelihood(kind: str, random: Generator) -> dict[str, Any]:
    if kind == "negbin":
        return {"name": kind, "size": log_uniform(random, 0.5, 5)}
    if kind == "gamma":
        return {"name": kind, "shape": log_uniform(random, 0.7, 10)}
    if kind == "tweedie":
        dispersion, power = log_uniform(random, 1, 5), random.uniform(1.2, 1.7)
        return {"name": kind, "dispersion": dispersion, "power": power}
    return {"name": "poisson" if kind == "poisson" else "binomial"}


def observe(
    kind: str, field: np.ndarray, share: float, random: Generator
) -> tuple[float, np.ndarray, dict[str, Any]]:
    """Return a mean for the field, and values with about that share censored or 0."""
    if kind == "censored":
        limits = np.quantile(field, share) + random.choice([-0.2, 0, 0.2], len(field))
        return 0.0, np.maximum(field, limits), {"censored": field < limits}
    likelihood = _likelihood(kind, random)
    distribution, exposure = as_distribution(likelihood), random.uniform(0.5, 2, len(field))
    if likelihood["name"] == "binomial":
        exposure = 1.0 * random.integers(1, 25 if kind == "trials" else 2, len(field))

    def excess_of_zeros(mean: float) -> float:
        zeros = 0 * field, exposure
        logs = distribution.terms(mean + field, *zeros)[0] + distribution.constant(*zeros)
        return np.exp(logs).mean() - share

    mean = 0.0 if kind == "gamma" else brentq(excess_of_zeros, -30, 30)
    rate = (expit if likelihood["name"] == "binomial" else np.exp)(mean + field)
    values = distribution.draw(random, exposure * rate, exposure)
    return mean, values, {"likelihood": likelihood, "exposure": exposure}


def survey(seed: int, sizes: tuple[int, int] = (500, 5000)) -> Survey:
    """Scattered or clustered sites in a square that is 5 to 25 ranges wide."""
    random, (turn, index) = np.random.default_rng([seed, 24]), divmod(seed, len(KINDS))
    kind = KINDS[index]
    share = (_CENSORED_SHARES if kind == "censored" else _ZERO_SHARES)[turn % 3]
    # About 30 values or more are neither censored nor zero.
    count = int(
        log_uniform(random, min(max(sizes[0], 30 / (1 - share)), sizes[1]), sizes[1])
    )
    pos = random.random((2, count + _TARGETS))
    if is_clustered := random.random() < 0.3:
        pos[:, :count] = pos[:, random.integers(count // 10, size=count)]
        pos[:, :count] += 0.01 * random.normal(size=(2, count))
    var = log_uniform(random, 0.5, 3)
    has_nugget = kind in ("censored", "poisson", "trials") and random.random() < 0.6
    family, shape = (
        (gs.Exponential, {}) if random.random() < 0.5 else (gs.Matern, {"nu": 1.5})
    )
    model = family(
        dim=2, var=var, len_scale=log_uniform(random, 0.04, 0.2),
        nugget=var * log_uniform(random, 0.05, 0.4) * has_nugget, **shape,
    )  # fmt: skip
    field = gh.simulate(model, pos, random, solver="dense")
    mean, values, options = observe(kind, field[:count], share, random)
    label = f"{seed} {kind} {share:.0%}{' clustered' * is_clustered}"
    truth = pos[:, count:], mean + field[count:], mean + field[:count]
    return Survey(label, model, mean, pos[:, :count], values, options, *truth)
