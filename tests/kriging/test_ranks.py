"""The ranks of counts, amounts and censored values, against SciPy's distributions."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import expit

from gstools_hmat.kriging.latent.distributions import (
    Binomial,
    Gamma,
    NegativeBinomial,
    Poisson,
    Tweedie,
)
from gstools_hmat.kriging.latent.quadrature import Cavities
from gstools_hmat.kriging.latent.ranks import censored_ranks, exposed_ranks
from gstools_hmat.kriging.latent.tweedie_tails import tweedie_tail


def tweedie_tails(y, mean, dispersion, power, terms):
    j, shape = np.arange(1, terms), (2 - power) / (power - 1)
    rate = np.expand_dims(mean ** (2 - power) / (dispersion * (2 - power)), -1)
    scaled = np.expand_dims(y / (dispersion * (power - 1) * mean ** (power - 1)), -1)
    poisson = stats.poisson.pmf(j, rate)
    below = (poisson * stats.gamma.cdf(scaled, j * shape)).sum(-1) + np.exp(-rate[..., 0])
    return below, (poisson * stats.gamma.sf(scaled, j * shape)).sum(-1)


def tails(distribution, y, e, field):
    mean = e * np.exp(field)
    if isinstance(distribution, Tweedie):
        return tweedie_tails(y, mean, distribution.dispersion, distribution.power, 150)
    if isinstance(distribution, Gamma):
        law, given = stats.gamma, (distribution.shape, 0, mean / distribution.shape)
    elif isinstance(distribution, Binomial):
        law, given = stats.binom, (e, expit(field))
    elif isinstance(distribution, Poisson):
        law, given = stats.poisson, (mean,)
    else:
        law, given = stats.nbinom, (distribution.size, 1 / (1 + mean / distribution.size))
    return law.cdf(y - distribution.is_discrete, *given), law.sf(y, *given)


@pytest.mark.parametrize(
    ("distribution", "y", "e", "mean", "deviation"),
    [
        (Poisson(), 1, 2, 0.3, 3),
        (Poisson(), 4, 2, 0.3, 0.001),
        (Poisson(), 20_000, 300, 3.5, 1),  # 140 times as sharp as the field
        (Poisson(), 20_000, 300, 1, 0.3),  # an outlier
        (Poisson(), 3, 300, 1, 0.3),
        (Poisson(), 1e8, 1, 17, 2),
        (NegativeBinomial(0.1), 500, 1, 1, 2),
        (NegativeBinomial(50), 2, 3, 2, 0.5),
        (Binomial(), 3, 24, 1, 1.5),
        (Binomial(), 9000, 10_000, 0, 1),
        (Gamma(0.3), 1e-3, 2, 1, 2),
        (Gamma(1e4), 5, 2, 0, 0.5),
        (Tweedie(2, 1.4), 0.01, 1, 1, 0.7),
        (Tweedie(2, 1.4), 40, 1, 0, 0.4),
    ],
)
def test_tails_against_quadrature(distribution, y, e, mean, deviation):
    y, e = np.array([y], float), np.array([e], float)
    field = Cavities(np.array([mean], float), np.array([deviation**2], float))
    found = exposed_ranks(distribution, y, e, field)[0]
    # Panels of Gauss's rule, which shrink towards the likelihood's step
    steps = np.outer([-1, 1], np.geomspace(1e-5, 10, 50)).ravel()
    edges = np.append(
        mean + deviation * np.arange(-14, 15), distribution.rough_field(y, e) + steps
    )
    edges, (nodes, weights) = np.unique(edges), np.polynomial.legendre.leggauss(10)
    half = np.diff(edges) / 2
    places = edges[:-1] + half * (1 + nodes[:, None])
    weights = half * weights[:, None] * stats.norm.pdf(places, mean, deviation)
    expected = [np.sum(weights * each) for each in tails(distribution, y, e, places)]
    np.testing.assert_allclose(np.exp([found.below, found.above]).ravel(), expected, 1e-4)


@pytest.mark.parametrize("power", [1.02, 1.5, 1.98])
def test_tweedie_tails_against_their_whole_sums(power, rng):
    rate = np.geomspace(0.5, 500, 40)
    mean = (rate * (2 - power)) ** (1 / (2 - power))
    y = mean * np.exp(rng.normal(size=40) * 2 / np.sqrt(1 + rate))
    for upper, expected in enumerate(tweedie_tails(y, mean, 1, power, 1200)):
        np.testing.assert_allclose(
            tweedie_tail(y, mean, 1, power, bool(upper)), expected, 1e-4
        )


@pytest.mark.parametrize(
    "kind", ["poisson", "negbin", "presence", "gamma", "tweedie", "censored"]
)
def test_the_pit_is_uniform_under_the_true_model(kind, rng):
    size = 6000
    field = Cavities(rng.normal(size=size) - 0.5, rng.uniform(0.01, 2, size))
    z, e = rng.normal(size=size), np.ones(size)
    f = field.mean + np.sqrt(field.variance) * z
    if kind == "censored":
        low = rng.normal(size=size)
        ranks = censored_ranks(z.clip(low, low + 1), (z > low + 1) * 1.0 - (z < low))
    else:
        mean = np.exp(f)
        distribution, y = {
            "poisson": (Poisson(), rng.poisson(mean)),
            "negbin": (NegativeBinomial(2), rng.negative_binomial(2, 2 / (2 + mean))),
            "presence": (Binomial(), rng.binomial(1, expit(f))),
            "gamma": (Gamma(2), rng.gamma(2, mean / 2)),
            "tweedie": (Tweedie(2, 1.5), rng.gamma(rng.poisson(mean**0.5), mean**0.5)),
        }[kind]
        ranks = exposed_ranks(distribution, y.astype(float), e, field)[0]
    assert stats.kstest(ranks.standardised(), "norm").pvalue > 1e-3
    np.testing.assert_array_equal(ranks.standardised(), ranks.standardised())
    assert ranks.inside(0.5).mean() == pytest.approx(0.5, abs=0.02)
    assert ranks.inside(0.95).mean() == pytest.approx(0.95, abs=0.01)
