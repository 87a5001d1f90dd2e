"""Seeded surveys that are not Gaussian, with their answers by dense propagation."""

from functools import cached_property

import exact
import exact_latent
import numpy as np
from scipy.special import expit

import gstools_hmat as gh

LIKELIHOODS = {
    "poisson": {"name": "poisson"},
    "negbin": {"name": "negbin", "size": 1.5},
    "presence": {"name": "binomial"},
    "trials": {"name": "binomial"},
    "gamma": {"name": "gamma", "shape": 2.5},
    "tweedie": {"name": "tweedie", "dispersion": 2.0, "power": 1.4},
}
KINDS = [*LIKELIHOODS, "censored"]


def _observe(kind, field, rng):
    """Return values, and the arguments that describe them."""
    if kind == "censored":
        low, high = np.quantile(field, [0.5, 0.95])
        limits = low + rng.choice([-0.5, 0, 0.5], len(field))
        flags = np.select([field < limits, field > high], ["<", ">"], "")
        return np.where(field < limits, limits, np.minimum(field, high)), {
            "censored": flags
        }
    exposure = rng.uniform(0.5, 3, len(field))
    mean = exposure * np.exp(field)
    if kind in ("presence", "trials"):
        exposure = rng.integers(1, 30 if kind == "trials" else 2, len(field))
        values = rng.binomial(exposure, expit(field))
    elif kind == "poisson":
        values = rng.poisson(mean)
    elif kind == "negbin":
        values = rng.negative_binomial(1.5, 1.5 / (1.5 + mean))
    elif kind == "gamma":
        values = rng.gamma(2.5, mean / 2.5)
    else:
        values = rng.gamma(rng.poisson(mean**0.6 / 1.2) * 1.5, 0.8 * mean**0.4)
    return values.astype(float), {"likelihood": LIKELIHOODS[kind], "exposure": exposure}


class Survey:
    """The mean is the ``level`` plus half the one covariate, and both are estimated."""

    def __init__(self, kind, model, pos, rng, level=-0.5):
        self.model, self.pos, count = model, pos, pos.shape[1]
        self.matrix, self.covariate = exact.covariance(model, pos), rng.normal(size=count)
        lower = np.linalg.cholesky(self.matrix + 1e-10 * np.eye(count))
        self.field = level + self.covariate / 2 + lower @ rng.normal(size=count)
        self.values, self.options = _observe(kind, self.field, rng)
        self.options |= {"mean": "constant", "ext_drift": self.covariate}
        self.design = np.column_stack([np.ones(count), self.covariate])

    def propagate(self, restricted):
        values, options = self.values, self.options
        if "censored" in options:
            sides = (options["censored"] == ">") * 1.0 - (options["censored"] == "<")
            moments = exact_latent.moments_of_truncation(values, sides)
        else:
            given = options["likelihood"], values, options["exposure"]
            sides, moments = np.ones(len(values)), exact_latent.moments_by_grid(*given)
        return exact_latent.propagate(
            self.matrix, 0 * values, self.design, values, sides != 0, moments, restricted
        )

    @cached_property
    def dense(self):
        """The pseudo-data for kriging, and the restricted log-likelihood."""
        return self.propagate(restricted=True)

    def expected(self, targets, covariate):
        """The field's estimates and variances."""
        return exact.krige(
            self.matrix + np.diag(self.dense.errors),
            exact.covariance(self.model, self.pos, targets),
            self.model.sill, self.dense.values, self.design.T,
            np.array([np.ones(len(covariate)), covariate]),
        )  # fmt: skip

    def kriging(self, **options):
        return gh.LatentKriging(self.model, self.pos, self.values, **self.options | options)

    def log_likelihood(self, **options):
        return gh.log_likelihood(
            self.model, self.pos, self.values, **self.options | options
        )

    def fit(self, model, **options):
        return gh.fit(model, self.pos, self.values, **self.options | options)
