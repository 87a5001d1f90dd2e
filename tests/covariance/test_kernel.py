"""Tabulated covariances against mpmath and the models' own formulas."""

import functools

import exact
import gstools as gs
import mpmath
import numpy as np
import pytest
from scipy.spatial.distance import cdist

import gstools_hmat as gh
from gstools_hmat.covariance.matern import matern_table
from gstools_hmat.covariance.models import model_kernel
from gstools_hmat.covariance.table import tabulate
from gstools_hmat.hmatrix.core.cubic_table import cubic_tables
from gstools_hmat.solvers.registry import resolve_solver


def at_distances(model, distances):
    return model_kernel(model)(np.zeros((1, 1)), distances[None])[0]


@functools.cache
def matern_by_mpmath(nu):
    ratios = 10 ** np.random.default_rng(7).uniform(-12, 2, 61)
    with mpmath.workdps(40):
        order = mpmath.mpf(nu)
        scale = 2 ** (1 - order) / mpmath.gamma(order)
        expected = [float(scale * r**order * mpmath.besselk(order, r)) for r in ratios]
    return ratios, expected


@pytest.mark.parametrize("nu", [0.05, 0.2, 0.5, 1.0, 1.5, 2.3, 7.7, 20.0])
@pytest.mark.usefixtures("instruction_set")
def test_matern_is_good_to_a_few_ulp(nu):
    ratios, expected = matern_by_mpmath(nu)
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


class Periodic(gs.CovModel):
    """Peaks so narrow that they fit between the nodes of a distant piece."""

    def cor(self, h):
        return np.exp(-np.square(np.sin(np.pi * h) / 0.01) - h / 1e3)


def short_and_long(family, ratio, **shape):
    return family(dim=1, **shape) + gs.Exponential(dim=1, len_scale=ratio)


@pytest.mark.parametrize(
    "model",
    [
        short_and_long(gs.JBessel, 1e4, nu=0.5),
        short_and_long(gs.JBessel, 1e9, nu=2),
        short_and_long(Wave, 1e6),
        short_and_long(gs.Spherical, 1e18),
        short_and_long(gs.JBessel, 1e7, nu=50),
        gs.JBessel(dim=1, nu=50, len_scale=1e3) + gs.Stable(dim=1, alpha=0.4),
        Periodic(dim=1),
    ],
    ids=repr,
)
def test_table_follows_terms_of_very_different_lengths(model, rng):
    distances = np.append(10 ** rng.uniform(-3, 0, 500), rng.uniform(0, 300, 5000))
    with np.errstate(all="ignore"):
        terms = [part.covariance(distances) for part in getattr(model, "models", [model])]
    if getattr(model, "len_scale_0", 0) == 1e3:  # the formula fails near 0; use its series
        terms[0] = np.where(distances < 0.1, 1 - distances**2 / 204e6, terms[0])
    np.testing.assert_allclose(
        at_distances(model, distances), sum(terms), atol=1e-9, rtol=0
    )


def test_a_short_hole_effect_beside_a_long_term(rng):
    model, pos = short_and_long(gs.JBessel, 3e4, nu=0.5), 7.0 * np.arange(530)[None]
    model.nugget = 0.05
    values = exact.draw(model, pos, rng)
    cross, matrix = exact.covariance(model, pos, pos + 2), exact.covariance(model, pos)
    expected = exact.krige(matrix, cross, model.sill, values)
    for solver in ("dense", "hmatrix"):
        found = gs.krige.Simple(model, pos, values, solver=solver)(pos + 2)
        exact.assert_contract(found, expected)


def test_cubic_table_sees_a_peak_between_its_nodes():
    def profile(u):
        return np.exp(-np.sqrt(u)) + 0.1 * np.exp(-np.square((u - 2.0145) / 0.002))

    assert cubic_tables(tabulate(lambda u: np.exp(-np.sqrt(u)), 1, 3), 3, 1e-4)
    assert not cubic_tables(tabulate(profile, 1, 3), 3, 1e-4)


def test_a_kernel_that_overrides_its_call_is_honoured_or_refused(rng):
    class Growing(gh.Kernel):
        def __call__(self, rows, cols):
            return np.outer(1 + rows[0], 1 + cols[0]) * super().__call__(rows, cols)

    kernel = Growing(lambda u: np.exp(-np.sqrt(u)), 0.2, "growing")
    pos, noise = rng.random((2, 1600)), np.full(1600, 0.1)
    matrix = np.outer(1 + pos[0], 1 + pos[0]) * np.exp(-cdist(pos.T, pos.T) / 0.2)
    np.testing.assert_allclose(kernel.diagonal(pos[:, :9]), matrix.diagonal()[:9])
    expected = np.linalg.slogdet(matrix + np.diag(noise))[1]
    for name in ("dense", "auto"):
        factor = resolve_solver(name).factorize(kernel, pos, noise)
        assert factor.logdet == pytest.approx(expected)
    with pytest.raises(TypeError, match="ignore the methods that Growing defines"):
        gh.HMatrixSolver().factorize(kernel, pos, noise)
