"""Tabulated covariances against mpmath and the models' own formulas."""

import gstools as gs
import mpmath
import numpy as np
import pytest

import gstools_hmat as gh
from gstools_hmat.covariance.matern import matern_table
from gstools_hmat.covariance.models import model_kernel


def at_distances(model, distances):
    return model_kernel(model)(np.zeros((1, 1)), distances[None])[0]


@pytest.mark.parametrize("nu", [0.05, 0.2, 0.5, 1.0, 1.5, 2.3, 7.7, 20.0])
@pytest.mark.usefixtures("instruction_set")
def test_matern_is_good_to_a_few_ulp(nu, rng):
    ratios = 10 ** rng.uniform(-12, 2, 61)
    with mpmath.workdps(40):
        order = mpmath.mpf(nu)
        scale = 2 ** (1 - order) / mpmath.gamma(order)
        expected = [float(scale * r**order * mpmath.besselk(order, r)) for r in ratios]
    values = at_distances(gh.matern(1, 1, nu), ratios)
    np.testing.assert_allclose(values, expected, rtol=0, atol=2e-15)
    mixed = matern_table(nu, 1.0, 100.0, 1e-12).block(
        np.zeros((1, 1)), np.r_[0, ratios][None]
    )
    np.testing.assert_allclose(mixed[0], [1, *expected], rtol=0, atol=2e-15)


def test_matern_with_whole_numbers_prints():
    assert "nu=2.0" in repr(gh.matern(1, 1, 2, 0))


def test_matern_takes_the_papers_parameters():
    model = gh.matern(1.5, 0.2, 1.5, nugget=0.1, dim=3)
    assert (type(model), model.dim, model.nugget) == (gs.Matern, 3, 0.1)
    assert model.covariance(0.1) == pytest.approx(1.5 * 1.5 * np.exp(-0.5))


@pytest.mark.parametrize("bad", [{"nu": 0}, {"nu": 25}, {"ell": 0}, {"ell": np.nan}])
def test_matern_refuses_what_gstools_cannot_express(bad):
    with pytest.raises(ValueError, match=next(iter(bad))):
        gh.matern(**{"var": 1, "ell": 1, "nu": 1, **bad})


class Wave(gs.Matern):
    def cor(self, h):
        return np.exp(-h) * np.cos(h)


FAMILIES = [
    *(gs.Gaussian, gs.Exponential, gs.Matern, gs.Stable, gs.Rational, gs.Integral),
    *(gs.Cubic, gs.Linear, gs.Circular, gs.Spherical, gs.HyperSpherical, gs.JBessel),
    *(gs.SuperSpherical, gs.TPLGaussian, gs.TPLExponential, gs.TPLStable, gs.TPLSimple),
    Wave,
]
MODELS = [family(dim=1, var=3, len_scale=0.7) for family in FAMILIES] + [
    gs.Matern(dim=1, nu=25),
    gs.JBessel(dim=1, len_scale=0.01),
    gs.JBessel(dim=1, nu=50),
    gs.Matern(dim=1, nu=0.7) + gs.Spherical(dim=1, len_scale=0.3),
    gs.Nugget(dim=1, nugget=1),
]


@pytest.mark.parametrize("model", MODELS, ids=lambda model: model.name)
@pytest.mark.usefixtures("instruction_set")
def test_table_follows_any_model(model, rng):
    distances = np.hstack([0, 0.3, 0.7, 10 ** rng.uniform(-3, 1, 4000)])
    for ordered in (distances, np.sort(distances)):
        expected = model.covariance(ordered)
        np.testing.assert_allclose(
            at_distances(model, ordered), expected, atol=2e-11, rtol=0
        )


def test_kernel_is_a_snapshot():
    model = gs.Exponential(dim=1) + gs.Gaussian(dim=1)
    kernel, expected = model_kernel(model), model.covariance(0.5)
    model.len_scale = 9
    assert kernel(np.zeros((1, 1)), np.full((1, 1), 0.5)) == pytest.approx(expected)


def test_model_that_gives_nan_is_named():
    class Broken(gs.CovModel):
        def cor(self, h):
            return np.sqrt(1 - h)

    with pytest.raises(ValueError, match="not finite at the distance"):
        gh.factorize(Broken(dim=1), [0, 1, 3])
