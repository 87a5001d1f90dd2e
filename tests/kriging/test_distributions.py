"""The distributions and their integrals over a cavity, against SciPy and mpmath."""

import exact_latent
import mpmath
import numpy as np
import pytest
from latent_surveys import LIKELIHOODS
from scipy import integrate, stats

from gstools_hmat.kriging.latent.censoring import truncated
from gstools_hmat.kriging.latent.data import tilted_by
from gstools_hmat.kriging.latent.distributions import Poisson, Tweedie, as_distribution
from gstools_hmat.kriging.latent.quadrature import Cavities

# Values and their exposures
DATA = {
    "poisson": [(0, 1), (0, 500), (3, 0.1), (20_000, 300)],
    "negbin": [(0, 1), (2, 1), (900, 2)],
    "trials": [(0, 1), (1, 1), (0, 24), (7, 24), (4000, 4000)],
    "gamma": [(1e-6, 1), (1.5, 1), (3e3, 2)],
    "tweedie": [(0, 1), (0, 50), (0.01, 1), (700, 2)],
}
CAVITIES = [(0, 1), (-6, 0.01), (3, 50), (-2, 9)]


@pytest.mark.parametrize("kind", DATA)
def test_the_tilted_moments(kind):
    rows = [(*datum, *cavity) for datum in DATA[kind] for cavity in CAVITIES]
    y, e, mean, variance = np.array(rows, dtype=float).T
    found = tilted_by(as_distribution(LIKELIHOODS[kind]), y, e, Cavities(mean, variance))
    field = np.linspace(-60, 60, 120_001)
    for k in range(len(rows)):
        with np.errstate(all="ignore"):
            logs = exact_latent.log_density(LIKELIHOODS[kind], y[k], e[k], field)
        logs = np.nan_to_num(logs, nan=-np.inf) + stats.norm.logpdf(
            field, mean[k], np.sqrt(variance[k])
        )
        weights = np.exp(logs - logs.max())
        mass = np.log(integrate.trapezoid(weights, field)) + logs.max()
        centre = np.average(field, weights=weights)
        spread = np.average((field - centre) ** 2, weights=weights)
        assert found.log_mass[k] == pytest.approx(mass, abs=1e-6)
        own = mean[k] + variance[k] * found.slope[k]
        assert own == pytest.approx(centre, abs=1e-5 * np.sqrt(spread))
        assert found.precision[k] + 1 / variance[k] == pytest.approx(1 / spread, rel=1e-5)


def test_a_huge_count_stands_for_its_logarithm():
    y = np.round(1e9 * np.linspace(1, 2, 50))
    mean, ones = np.log(y) - 1, np.ones(50)
    found = tilted_by(Poisson(), y, ones, Cavities(mean, ones))
    pseudo = mean + found.slope * (1 + 1 / found.precision)
    assert np.max(np.abs(pseudo - np.log(y)) * np.sqrt(y)) < 1e-3
    np.testing.assert_allclose(found.precision, y, rtol=1e-4)


@pytest.mark.parametrize("power", [1.05, 1.5, 1.95])
def test_the_tweedie_density_has_the_right_mass_and_moments(power):
    own, logs = Tweedie(0.7, power), np.linspace(-150, 5, 20_000)
    y, ones = np.append(0, np.exp(logs)), np.ones(len(logs) + 1)
    density = np.exp(own.terms(np.log(2 * ones), y, ones)[0] + own.constant(y, ones))
    mass, mean, square = (
        integrate.trapezoid((density * y ** (k + 1))[1:], logs) for k in range(3)
    )
    assert [mass + density[0], mean, square - 4] == pytest.approx([1, 2, 0.7 * 2**power])


@pytest.mark.parametrize("z", [-3000, -51, -49, -5, 0, 3, 30])
def test_a_limit_far_into_either_tail(z):
    with mpmath.workdps(60):
        ratio = mpmath.npdf(z) / mpmath.ncdf(z)
        removed = ratio * (z + ratio)
        expected = mpmath.log(mpmath.ncdf(z)), -ratio / 2, removed / (1 - removed) / 4
    found = truncated(
        np.array([2.0 * z]), -np.ones(1), Cavities(np.zeros(1), np.full(1, 4))
    )
    assert np.ravel(found) == pytest.approx([float(each) for each in expected], rel=1e-6)
