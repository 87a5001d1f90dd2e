"""REML, covariates, geometry, errors and transforms, against dense algebra."""

import copy

import exact
import gstools as gs
import numpy as np
import pytest
from exact import CountingSolver, covariance, draw, uniform
from scipy.linalg import cho_solve
from scipy.optimize import minimize

import gstools_hmat as gh

TRUTH = gs.Exponential(dim=2, var=1.5, len_scale=0.15, nugget=0.1)


def dense(model, pos, values, design=None, errors=0, restricted=False):
    """The log-likelihood at the best mean, its coefficients and their covariance."""
    matrix = covariance(model, pos) + np.diag(errors + 0 * values)
    design = np.ones((len(values), 1)) if design is None else design
    reference = exact.Reference(matrix)
    weights = cho_solve((reference.lower, True), design)
    spread = np.linalg.inv(design.T @ weights)
    beta = spread @ weights.T @ values
    if restricted:  # the density of orthonormal contrasts
        contrasts = np.linalg.svd(design)[0][:, design.shape[1] :]
        loglik = exact.log_likelihood(contrasts.T @ matrix @ contrasts, values @ contrasts)
    else:
        loglik = reference.log_likelihood(values - design @ beta)
    return loglik, beta, spread


def assert_is_maximum(fit, loglik):
    """No step of a dense optimiser, from the fit, raises loglik(model, normalizer)."""

    def loss(steps):
        model, normalizer = copy.deepcopy((fit.model, fit.normalizer))
        for (name, error), step in zip(fit.stderr.items(), steps, strict=True):
            kind, _, index = name.partition("_")
            if kind in ("anis", "angles"):
                vector = getattr(model, kind).copy()
                vector[int(index or 0)] += step * error
                setattr(model, kind, np.abs(vector) if kind == "anis" else vector)
            elif hasattr(model, name):
                setattr(model, name, abs(getattr(model, name) + step * error))
            else:
                setattr(normalizer, name, getattr(normalizer, name) + step * error)
        return -loglik(model, normalizer)

    start = np.zeros(len(fit.stderr))
    assert fit.converged
    assert fit.loglik == pytest.approx(-loss(start), abs=0.1)
    best = minimize(loss, start, method="COBYLA", options={"maxiter": 50, "rhobeg": 0.15})
    assert -best.fun < fit.loglik + 0.1


@pytest.mark.parametrize("method", ["ml", "reml"])
def test_trend_and_covariates(method, rng):
    pos, height = uniform(600, rng), 1000 + 50 * rng.random(600)
    values = draw(TRUTH, pos, rng) + 3 * pos[0] - 0.02 * height
    fit = gh.fit(TRUTH, pos, values, "linear", ext_drift=height, method=method)
    design = np.c_[np.ones(600), pos.T - fit.mean.origin, height]

    def solved(model):
        return dense(model, pos, values, design, restricted=method == "reml")

    assert_is_maximum(fit, lambda model, _: solved(model)[0])
    _, beta, spread = solved(fit.model)
    errors = np.sqrt(spread.diagonal())
    assert list(fit.coefficients) == ["mean", "x", "y", "ext_drift_0"]
    assert np.all(np.abs(list(fit.coefficients.values()) - beta) < 0.01 * errors)
    np.testing.assert_allclose(list(fit.coefficient_stderr.values()), errors, rtol=0.01)
    assert fit.aic == pytest.approx(2 * 7 - 2 * fit.loglik)
    again = gh.log_likelihood(
        fit.model, pos, values, "linear", ext_drift=height, method=method
    )
    assert again == pytest.approx(fit.loglik, abs=0.05)


@pytest.mark.parametrize(
    ("geometry", "sizes", "holds"),
    [
        ({"dim": 2, "anis": 0.15, "angles": 2.2}, [1, 1], {"anis": True, "angles": True}),
        ({"dim": 3, "anis": [0.8, 0.05]}, [1, 1, 0.05], {"anis": True}),
        ({"latlon": True}, [60, 200], {}),
        ({"spatial_dim": 2, "temporal": True, "anis": [1, 4e3]}, [1, 1, 3650], {}),
        ({"latlon": True, "temporal": True, "anis": [1, 1, 30]}, [60, 60, 24], {}),
    ],
)
def test_geometries(geometry, sizes, holds, rng):
    truth = gs.Exponential(len_scale=0.4, nugget=0.02, **geometry)
    pos = rng.random((len(sizes), 560)) * np.c_[sizes]
    values = draw(truth, pos, rng)
    start = {key: value for key, value in geometry.items() if key[:2] != "an"}
    fit = gh.fit(gs.Exponential(**start), pos, values, **holds)
    assert_is_maximum(fit, lambda model, _: dense(model, pos, values)[0])
    assert fit.loglik > dense(truth, pos, values)[0]
    np.testing.assert_allclose(fit.model.anis, truth.anis, rtol=0.4)
    np.testing.assert_allclose(fit.model.angles, truth.angles, atol=0.1)


@pytest.mark.parametrize("holds", [{}, {"nugget": True}])
def test_known_measurement_errors(holds, rng):
    pos, errors = uniform(560, rng), rng.choice([0.01, 0.5], 560)
    values = draw(TRUTH, pos, rng) + np.sqrt(errors + 0.3) * rng.normal(size=560)
    fit = gh.fit(TRUTH, pos, values, cond_err=errors, **holds)
    assert (fit.model.nugget > 0) == bool(holds)
    assert_is_maximum(fit, lambda model, _: dense(model, pos, values, errors=errors)[0])


@pytest.mark.parametrize(
    "truth",
    [
        gs.normalizer.LogNormal(),
        gs.normalizer.BoxCox(lmbda=0.15),
        gs.normalizer.YeoJohnson(lmbda=0.5),
        gs.normalizer.Modulus(lmbda=0.4),
        gh.TukeyGH(xi=300, omega=20, g=0.5, h=0.2),
    ],
    ids=lambda normalizer: normalizer.name,
)
def test_normalizers_are_fitted_with_their_jacobian(truth, rng):
    pos = uniform(560, rng)
    values = truth.denormalize(draw(TRUTH, pos, rng) / np.sqrt(TRUTH.sill))
    fit = gh.fit(TRUTH, pos, values, normalizer=type(truth))

    def loglik(model, normalizer):
        ahead, behind = (normalizer.normalize(values + step) for step in (1e-6, -1e-6))
        latent, jacobian = normalizer.normalize(values), np.log((ahead - behind) / 2e-6)
        if isinstance(truth, gh.TukeyGH):
            return exact.log_likelihood(covariance(model, pos), latent) + jacobian.sum()
        return dense(model, pos, latent)[0] + jacobian.sum()

    assert_is_maximum(fit, loglik)
    for name in truth.default_parameter:
        miss = getattr(fit.normalizer, name) - getattr(truth, name)
        assert abs(miss) < 3.5 * fit.stderr[name]


def test_tukey_with_a_trend_has_one_constant(rng):
    pos, truth = uniform(300, rng), gh.TukeyGH(xi=5, omega=2, g=0.3, h=0.1)
    values = truth.denormalize(draw(TRUTH, pos, rng) / 1.3 + 2 * pos[0] - 1)
    fit = gh.fit(TRUTH, pos, values, "linear", normalizer=gh.TukeyGH)
    assert fit.mean(*pos).mean() == pytest.approx(0, abs=1e-9)
    assert abs(fit.normalizer.xi - 5) < 3 * fit.stderr["xi"] < 3
    again = gh.log_likelihood(fit.model, pos, values, fit.mean, normalizer=fit.normalizer)
    assert again == pytest.approx(fit.loglik, abs=0.01)


@pytest.mark.parametrize(("g", "h"), [(0, 0), (0.5, 0), (0, 0.4), (-1.5, 0.02), (1e-9, 1)])
def test_tukey_follows_its_formula(g, h):
    z, tukey = np.linspace(-6, 6, 49), gh.TukeyGH(xi=1, omega=2, g=g, h=h)

    def field(z):
        return 1 + 2 * (np.expm1(g * z) / g if g else z) * np.exp(h * z**2 / 2)

    np.testing.assert_allclose(tukey.denormalize(z), field(z), rtol=1e-13, atol=1e-14)
    np.testing.assert_allclose(tukey.normalize(field(z)), z, atol=1e-10)
    slopes = field(z + 1e-20j).imag / 1e-20
    np.testing.assert_allclose(tukey.derivative(field(z)), 1 / slopes, rtol=1e-8)


def test_tukey_fits_independent_values(rng):
    truth = gh.TukeyGH(xi=1e3, omega=50, g=-0.4, h=0.15)
    found = gh.TukeyGH(truth.denormalize(rng.normal(size=20_000)))
    assert (found.xi, found.omega) == pytest.approx((1e3, 50), abs=2)
    assert (found.g, found.h) == pytest.approx((-0.4, 0.15), abs=0.03)


def test_brent_finds_the_same_maximum(rng):
    pos, solver = uniform(150, rng), CountingSolver()
    values = draw(gh.matern(1.5, 0.05, 0.8), pos, rng)
    options = {"mean": 0, "nugget": 0}
    brent = gh.fit(
        gs.Matern(dim=2), pos, values, optimizer="brent", solver=solver, **options
    )
    usual = gh.fit(gs.Matern(dim=2), pos, values, **options)
    assert brent.loglik == pytest.approx(usual.loglik, abs=0.1)
    assert usual.factorizations < brent.factorizations == solver.calls <= 400


@pytest.mark.usefixtures("without_intervals")
@pytest.mark.parametrize("failing", [{1}, {2}, {3, 4}])
@pytest.mark.filterwarnings("ignore:A diagonal term")
def test_a_trial_that_fails_to_factor_does_not_end_the_search(failing, rng):
    class Unreliable(CountingSolver):
        def factorize(self, *problem):
            factor = super().factorize(*problem)
            if self.calls in failing:
                raise np.linalg.LinAlgError
            return factor

    # The likelihood of a model that ends at a range is probed in every direction.
    model, pos = gs.Cubic(dim=2, len_scale=0.3, nugget=0.5), uniform(520, rng)
    values, solver = draw(model, pos, rng), Unreliable()
    fit = gh.fit(model, pos, values, solver=solver)
    assert solver.calls >= max(failing)
    assert fit.loglik == pytest.approx(gh.fit(model, pos, values).loglik, abs=0.1)


@pytest.mark.usefixtures("without_intervals")
def test_standard_errors_match_the_spread_of_replicates(rng):
    truth, pos = gs.Exponential(dim=2, len_scale=0.06, nugget=0.1), uniform(300, rng)
    fits = [gh.fit(truth, pos, draw(truth, pos, rng), solver="dense") for _ in range(40)]
    # The spread of 40 values is known to 11%.
    for name in ("var", "len_scale", "nugget"):
        spread = np.std([getattr(fit.model, name) for fit in fits], ddof=1)
        assert np.mean([fit.stderr[name] for fit in fits]) == pytest.approx(spread, 0.35)
    claimed = np.mean([fit.coefficient_stderr["mean"] for fit in fits])
    assert claimed == pytest.approx(np.std([fit.mean for fit in fits], ddof=1), 0.35)


@pytest.mark.usefixtures("without_intervals")
def test_a_needless_term_leaves_other_standard_errors_alone(rng):
    pos = uniform(700, rng)
    values, holds = draw(TRUTH, pos, rng), {"anis": True}
    one, two = (
        gh.fit(m, pos, values, **holds)
        for m in (TRUTH, gs.Exponential(dim=2) + gs.Exponential(dim=2))
    )
    assert two.stderr["anis"] == pytest.approx(one.stderr["anis"], rel=0.2)


def test_the_ridge_is_reported(rng):
    pos = uniform(300, rng)
    fit = gh.fit(TRUTH, pos, draw(gs.Exponential(dim=2, len_scale=5), pos, rng))
    assert "cannot separate the variance and the range" in str(fit)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "map"}, "reml"),
        ({"optimizer": "newton"}, "brent"),
        ({"optimizer": "brent"}, "Matern"),
        ({"angles": True}, "anis=True"),
        ({"cond_err": -1}, "negative"),
        ({"cond_err": [1, 2]}, "cond_err"),
        ({"ext_drift": np.ones(7)}, "ext_drift"),
        ({"normalizer": gs.normalizer.LogNormal}, "outside the range"),
    ],
)
def test_bad_options(options, message, rng):
    with pytest.raises(ValueError, match=message):
        gh.fit(TRUTH, uniform(50, rng), rng.normal(size=50), **options)
