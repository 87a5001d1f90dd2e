"""Fits against a dense optimiser and against the truth."""

import copy
import pickle

import exact
import gstools as gs
import numpy as np
import pytest
from exact import CountingSolver, covariance, dense_loglik, draw, uniform
from scipy.optimize import minimize

import gstools_hmat as gh

TRUTH = gh.matern(1.5, 0.06, 1.2, nugget=0.05)


def assert_is_maximum(fit, pos, values, evaluations=60):
    """A dense optimiser that starts from the fit finds nothing better."""
    names, model = list(fit.stderr), copy.deepcopy(fit.model)

    def loss(steps):
        for name, step in zip(names, steps, strict=True):
            low, high = model.arg_bounds[name][:2]
            value = getattr(fit.model, name) + step * fit.stderr[name]
            setattr(model, name, np.clip(value, low + 1e-12, high - 1e-12))
        return -dense_loglik(model, pos, values)

    assert fit.converged
    assert fit.loglik == pytest.approx(dense_loglik(fit.model, pos, values), abs=0.1)
    options = {"maxiter": evaluations, "rhobeg": 0.2}
    best = minimize(loss, np.zeros(len(names)), method="COBYLA", options=options)
    assert -best.fun < fit.loglik + 0.1


@pytest.mark.parametrize(
    ("truth", "holds"),
    [
        (TRUTH, {}),
        (TRUTH, {"nu": 1.5}),
        (TRUTH, {"var": 1.0}),
        (TRUTH, {"nugget": 0.1, "len_scale": False}),
        (gs.Stable(dim=3, len_scale=0.3, alpha=1.3), {"nugget": False}),
        (gs.Gaussian(dim=1, len_scale=0.05, nugget=0.01), {}),
        (gs.Exponential(dim=2, len_scale=0.3, anis=0.2, angles=1, nugget=0.1), {}),
        (gs.Exponential(dim=2, len_scale=0.02) + gs.Gaussian(dim=2, len_scale=0.3), {}),
        (gs.Nugget(dim=2, nugget=2), {}),
    ],
)
def test_agrees_with_a_dense_optimiser(truth, holds, rng):
    # The cheap likelihood is exact for few points. Matern is slow to evaluate densely.
    pos = rng.random((truth.dim, 200 if truth is TRUTH else 600))
    values, before = draw(truth, pos, rng) + 10, copy.deepcopy(truth)
    fit = gh.fit(truth, pos, values, **holds)
    assert truth == before
    assert_is_maximum(fit, pos, values)
    for name, hold in holds.items():
        assert name not in fit.stderr
        assert getattr(fit.model, name) == (getattr(truth, name) if hold is False else hold)


@pytest.mark.parametrize(("nu", "nugget"), [(0.6, 0), (2.3, 0), (1.5, 0.27)])
def test_recovers_the_truth_in_few_factorisations(nu, nugget, rng):
    truth, solver = gh.matern(1.5, 0.04, nu, nugget), CountingSolver()
    pos = exact.grid(6400, rng) + rng.uniform(-0.4, 0.4, (2, 6400)) / 80
    values = gh.simulate(truth, pos, seed=3)
    fit = gh.fit(gs.Matern(dim=2), pos, values, mean=0, solver=solver)
    assert fit.converged
    assert fit.factorizations == solver.calls <= (10 if nugget else 6)
    assert fit.loglik >= gh.log_likelihood(truth, pos, values)
    assert fit.loglik == pytest.approx(gh.log_likelihood(fit.model, pos, values), abs=0.1)
    for name, error in fit.stderr.items():
        assert abs(getattr(fit.model, name) - getattr(truth, name)) < 3.5 * error


def test_ignores_units_origin_order_and_starting_values(rng):
    pos = uniform(600, rng)
    values = draw(TRUTH, pos, rng)
    plain = gh.fit(gs.Matern(dim=2), pos, values)
    start = gs.Matern(dim=2, var=1e-9, len_scale=1e7, nu=9, nugget=4)
    moved = gh.fit(start, 4e4 * pos[:, ::-1] + 6e6, 1e-6 * values[::-1] + 3)
    assert moved.loglik == pytest.approx(plain.loglik + 600 * np.log(1e6), abs=0.02)
    assert moved.mean == pytest.approx(3 + 1e-6 * plain.mean, abs=1e-8)
    for name, unit in {"var": 1e-12, "nugget": 1e-12, "len_scale": 4e4, "nu": 1}.items():
        ratio = getattr(moved.model, name) / getattr(plain.model, name)
        assert ratio == pytest.approx(unit, rel=0.02, abs=0)


def test_values_in_extreme_units(rng):
    model, pos = gs.Exponential(dim=2, len_scale=0.1, nugget=0.05), uniform(600, rng)
    values, solver = draw(model, pos, rng), gh.HMatrixSolver(leaf_size=32)
    for unit in (1e-100, 1e100):
        fit = gh.fit(model, pos, unit * values, solver=solver)
        expected = dense_loglik(fit.model, pos, unit * values)
        assert fit.loglik == pytest.approx(expected, abs=0.1)


def test_standard_errors_match_the_dense_information(rng):
    pos = uniform(250, rng)
    fit = gh.fit(gs.Matern(dim=2), pos, draw(TRUTH, pos, rng), mean=0)
    matrix, slopes = covariance(fit.model, pos), []
    for name in fit.stderr:
        nudged = copy.deepcopy(fit.model)
        setattr(nudged, name, getattr(nudged, name) + 1e-6)
        slopes.append(np.linalg.solve(matrix, covariance(nudged, pos) - matrix) / 1e-6)
    information = np.einsum("aij,bji->ab", slopes, slopes) / 2
    expected = np.sqrt(np.linalg.inv(information).diagonal())
    np.testing.assert_allclose(list(fit.stderr.values()), expected, rtol=0.25)


def test_trend_is_usable_for_kriging(rng):
    pos = exact.utm(300, rng)
    x, y = pos - pos.min(axis=1, keepdims=True)
    values = draw(TRUTH, pos, rng) + 30 * x * y
    fit = gh.fit(gs.Exponential(dim=2), pos, values, "quadratic")
    universal = gs.krige.Universal(fit.model, pos, values, "quadratic", solver="dense")
    np.testing.assert_allclose(fit.mean(*pos), universal(pos, only_mean=True), atol=1e-6)


def test_fit_likelihood_works_in_place(rng):
    pos, model = uniform(200, rng), gs.Matern(dim=2)
    values = draw(TRUTH, pos, rng)
    with pytest.raises(ValueError, match="no parameter 'ell'"):
        model.fit_likelihood(pos, values, nu=2, ell=1)
    assert model == gs.Matern(dim=2)
    fit = model.fit_likelihood(pos, values, nu=1.5)
    assert model == fit.model == gh.fit(gs.Matern(dim=2), pos, values, nu=1.5).model
    assert "held" in str(fit)
    assert str(pickle.loads(pickle.dumps(fit))) == str(fit)


def test_bounds_of_the_model_are_kept_and_reported(rng):
    pos, model = uniform(200, rng), gs.Matern(dim=2, var=0.1, nu=3)
    model.set_arg_bounds(nu=[2.5, 4], var=[0, 0.5])
    fit = gh.fit(model, pos, draw(TRUTH, pos, rng))
    assert fit.model.var == 0.5
    assert 2.5 <= fit.model.nu <= 4
    assert "var is at its upper bound." in fit.notes


@pytest.mark.filterwarnings("ignore:Rounding errors", "ignore:nu is at the upper bound")
@pytest.mark.parametrize("family", [gs.Gaussian, gs.Matern])
def test_perfectly_smooth_data_get_a_reported_floor(family, rng):
    pos = uniform(600, rng)
    with pytest.warns(gh.SolverWarning, match="diagonal term"):
        fit = gh.fit(family(dim=2), pos, np.sin(4 * pos[0]) * pos[1])
    assert 0 < fit.model.nugget < 1e-8 * fit.model.var


def test_repeated_measurements_give_a_nugget_and_copies_are_merged(rng):
    pos = uniform(300, rng)
    values = draw(gh.matern(1, 0.1, 1.5), pos, rng)
    twice = np.tile(pos, 2), np.tile(values, 2)
    with pytest.warns(gh.SolverWarning, match="Merged 600"):
        merged = gh.fit(gs.Matern(dim=2), *twice)
    assert merged.loglik == pytest.approx(gh.fit(gs.Matern(dim=2), pos, values).loglik)
    noisy = gh.fit(gs.Matern(dim=2), twice[0], twice[1] + 0.1 * rng.normal(size=600))
    assert noisy.model.nugget == pytest.approx(0.01, rel=0.25)


@pytest.mark.parametrize(
    ("pos", "values", "message"),
    [
        (np.arange(20).reshape(2, 10), np.full(10, 0.1), "constant"),
        (np.ones((2, 10)), np.arange(10), "one site"),
        (np.arange(6).reshape(2, 3), [1, 3, 2], "too few"),
    ],
)
def test_data_that_define_no_fit(pos, values, message):
    with pytest.raises(ValueError, match=message):
        gh.fit(gs.Matern(dim=2), pos, values)
