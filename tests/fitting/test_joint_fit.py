"""Fits of several variables reach the maximum that a dense search finds."""

import importlib
from pathlib import Path

import gstools as gs
import numpy as np
import pytest
from exact_joint import Survey, constant, drift, matrix_of
from scipy import linalg, optimize
from scipy.spatial.distance import cdist

import gstools_hmat as gh
from gstools_hmat.fitting.joint.completion import completed

TRUTH = gh.Coregionalization(
    gs.Exponential(dim=2, len_scale=0.15), matrix_of([1, 2], -0.7), matrix_of([0.5, 1], 0.5)
)
FAMILY = gh.Coregionalization(gs.Exponential(dim=2), variables=["a", "b"])
NAMES = [
    "len_scale",
    *(f"{m}[{v}]" for m in ("sill", "nugget") for v in ("a,a", "a,b", "b,b")),
]


def surveyed(shares, size, seed=0, model=TRUTH):
    rng = np.random.default_rng(seed)
    measured = rng.random((len(shares), size)) < np.c_[shares]
    return Survey(model, rng.random((2, size)), measured, rng)


@pytest.fixture(scope="module")
def survey():
    return surveyed([0.6, 0.9], 100)


@pytest.fixture(scope="module")
def fitted(survey):
    return gh.fit(FAMILY, survey.pos, survey.values)


def dense_matrix(survey, length, sills, nugget):
    variables, pos = survey.points
    pairs = np.ix_(variables, variables)
    decay = np.exp(-cdist(pos.T, pos.T) / length)
    return sills[pairs] * decay + nugget[pairs] * survey.together


def dense_loglik(survey, matrix, restricted=False):
    terms = drift(survey.points, len(survey.values), constant).T
    lower = linalg.cholesky(matrix, lower=True)
    white = linalg.solve_triangular(
        lower, np.c_[survey.long, linalg.orth(terms)], lower=True
    )
    misfit = np.linalg.lstsq(white[:, 1:], white[:, 0])[1][0]
    deviance = 2 * np.log(lower.diagonal() * np.sqrt(2 * np.pi)).sum() + misfit
    if restricted:
        deviance += np.linalg.slogdet(white[:, 1:].T @ white[:, 1:] / (2 * np.pi))[1]
    return -deviance / 2


def dense_maximum(survey, restricted=False, basis=None):
    """Search over the full roots of the matrices, which no bound restricts."""
    count = len(survey.values)

    def loss(x):
        roots = x[1:].reshape(2, count, count)
        sills, nugget = (
            root @ root.T for root in (roots if basis is None else basis @ roots)
        )
        matrix = dense_matrix(survey, np.exp(x[0]), sills, nugget)
        return -dense_loglik(survey, matrix, restricted)

    start = np.append(np.log(0.15), [np.eye(count) + 0.1, np.eye(count) / 2 - 0.1])
    # An almost singular matrix needs longer differences, or rounding swamps them.
    steps = {} if basis is None else {"eps": 1e-4}
    return -optimize.minimize(loss, start, method="L-BFGS-B", tol=1e-8, options=steps).fun


def test_the_maximum_and_the_standard_errors(survey, fitted):
    model = fitted.model
    assert fitted.converged
    assert fitted.loglik == pytest.approx(dense_maximum(survey), abs=0.01)
    found = gh.log_likelihood(model, survey.pos, survey.values, fitted.mean)
    assert fitted.loglik == pytest.approx(found, abs=1e-6)
    assert fitted.aic == pytest.approx(2 * (9 - fitted.loglik))

    def matrix(x):
        return dense_matrix(survey, x[0], *x[1:].reshape(2, 3)[:, [[0, 1], [1, 2]]])

    upper = np.triu_indices(2)
    x = np.r_[model.models[0].len_scale, model.sills[0][upper], model.nugget[upper]]
    slopes = [
        linalg.solve(matrix(x), matrix(x + h) - matrix(x)) / 1e-7 for h in 1e-7 * np.eye(7)
    ]
    expected = np.linalg.inv(np.einsum("aij,bji->ab", slopes, slopes) / 2).diagonal() ** 0.5
    np.testing.assert_allclose([fitted.stderr[name] for name in NAMES], expected, rtol=0.2)
    terms = drift(survey.points, 2, constant)
    spreads = np.linalg.inv(terms @ linalg.solve(matrix(x), terms.T)).diagonal() ** 0.5
    np.testing.assert_allclose([*fitted.coefficient_stderr.values()], spreads, rtol=1e-6)
    total = model.sills[0] + model.nugget
    correlation = total[0, 1] / np.sqrt(total[0, 0] * total[1, 1])
    (row,) = [line for line in str(fitted).splitlines() if " correlation[a,b]" in line]
    assert float(row.split()[1]) == pytest.approx(correlation, abs=1e-5)


def test_reml(survey):
    fit = gh.fit(FAMILY, survey.pos, survey.values, method="reml")
    assert fit.loglik == pytest.approx(dense_maximum(survey, True), abs=0.01)


def test_units_and_order_change_nothing(survey, fitted):
    units = np.array([1e-9, 1e12])
    values = (survey.values[::-1] + 100) * units[:, None]
    fit = gh.fit(FAMILY, 1e4 * survey.pos + 5e6, values)
    jacobian = np.log(units) @ survey.measured[::-1].sum(axis=1)
    assert fit.loglik + jacobian == pytest.approx(fitted.loglik, abs=0.01)
    sills = fit.model.sills[0] / np.outer(units, units)
    np.testing.assert_allclose(sills[::-1, ::-1], fitted.model.sills[0], rtol=0.03)
    np.testing.assert_allclose(fit.mean / units - 100, fitted.mean[::-1], atol=0.01)


def test_a_maximum_at_a_singular_nugget_of_three_variables():
    sills = matrix_of([1, 1, 1], 0.6, -0.4, 0)
    model = gh.Coregionalization(TRUTH.models, sills, matrix_of([0.3] * 3, -1, 1, -1))
    survey = surveyed([1, 1, 0.7], 50, 1, model)
    fit = gh.fit(
        gh.Coregionalization(FAMILY.models, variables=3), survey.pos, survey.values
    )
    assert fit.converged
    assert fit.loglik > dense_maximum(survey) - 0.01
    assert any("nugget matrix is singular" in note for note in fit.notes)


@pytest.mark.parametrize("shares", [[1, 1], [0.3, 1]])
def test_two_instruments_that_agree_to_four_digits(shares):
    """A change of variables to their mean and difference leaves an easy dense search."""
    nugget = matrix_of([0.3, 0.3], 1) + 1e-8 * np.eye(2)
    model = gh.Coregionalization(TRUTH.models, matrix_of([1, 1], 1 - 1e-8), nugget)
    survey = surveyed(shares, 60, model=model)
    fit = gh.fit(FAMILY, survey.pos, survey.values)
    assert fit.converged
    assert fit.loglik == pytest.approx(
        dense_maximum(survey, basis=np.array([[1, 1e-4], [1, -1e-4]])), abs=0.05
    )


@pytest.mark.filterwarnings("error")
def test_trials_outside_a_normalizers_range_do_not_warn():
    """On log-normal values, h ends at 0, where the transform has a bound."""
    survey = surveyed([0.4, 1], 150, seed=0)
    values = np.exp(survey.values / 2)
    fit = gh.fit(FAMILY, survey.pos, values, normalizer=gh.TukeyGH)
    assert min(each.h for each in fit.normalizer) == 0


def test_white_noise_gets_no_sill():
    rng = np.random.default_rng(0)
    pos, (a, b) = np.mgrid[:8, :9].reshape(2, -1), rng.normal(size=(2, 72))
    fit = gh.fit(FAMILY, pos, [a, a + b / 2], len_scale=5)
    assert fit.converged
    assert not fit.model.sills.any()
    np.testing.assert_allclose(fit.model.nugget, np.cov(a, a + b / 2, bias=True), rtol=0.02)


def test_a_rare_variable_among_more_data_than_one_group_holds():
    """The approximation and its correction end at the maximum of the exact likelihood."""
    survey = surveyed([0.06, 1], 1050)
    fit = gh.fit(FAMILY, survey.pos, survey.values, nugget=TRUTH.nugget, len_scale=0.15)

    def loglik(sills):
        return dense_loglik(survey, dense_matrix(survey, 0.15, sills, TRUTH.nugget))

    np.testing.assert_allclose(fit.model.nugget, TRUTH.nugget)
    assert fit.loglik == pytest.approx(loglik(fit.model.sills[0]), abs=0.1)
    steps = 1e-5 * np.array([[[1, 0], [0, 0]], [[0, 1], [1, 0]], [[0, 0], [0, 1]]])
    slopes = [loglik(fit.model.sills[0] + step) for step in steps]
    slopes = (np.array(slopes) - loglik(fit.model.sills[0])) / 1e-5
    assert np.abs(slopes * [fit.stderr[name] for name in NAMES[1:4]]).max() < 0.6


@pytest.mark.parametrize("shared", [0, 2])
def test_a_cross_nugget_is_not_fitted_from_a_few_samples(survey, shared):
    values = survey.values.copy()
    values[1, np.flatnonzero(survey.measured.all(axis=0))[shared:]] = np.nan
    fit = gh.fit(FAMILY, survey.pos, values, len_scale=0.15)
    assert fit.model.nugget[0, 1] == 0
    assert "nugget[a,b]" not in fit.stderr
    assert any("cross-nugget of 'a' and 'b' was not fitted" in note for note in fit.notes)


def test_a_diagonal_nugget(survey):
    fit = gh.fit(FAMILY, survey.pos, survey.values, len_scale=0.15, nugget="diagonal")
    assert (fit.model.nugget > 0).tolist() == [[True, False], [False, True]]
    assert fit.aic == pytest.approx(2 * (7 - fit.loglik))


def test_an_unseen_cross_nugget_makes_its_pair_conditionally_independent():
    known = np.abs(np.subtract.outer(range(4), range(4))) != 2
    matrix = matrix_of([1, 2, 3, 4], 0.6, 0.1, 0.5, 0.6, 0.2, 0.4)
    found = completed(matrix, known)
    np.testing.assert_allclose(found[known], matrix[known])
    np.testing.assert_allclose(np.linalg.inv(found)[~known], 0, atol=1e-12)


def test_each_variable_has_its_own_normalizer_trend_and_errors(survey):
    power = gs.normalizer.BoxCox(lmbda=0.1)
    values = [power.denormalize(survey.values[0]), survey.values[1] + 30 * survey.pos[0]]
    options = {"cond_err": {"b": 0.5}, "normalizer": [gs.normalizer.BoxCox, None]}
    fit = gh.fit(FAMILY, survey.pos, values, {"b": "linear"}, **options, len_scale=0.15)
    assert abs(fit.normalizer[0].lmbda - 0.1) < 3 * fit.stderr["lmbda[a]"] < 0.5
    assert abs(fit.coefficients["x[b]"] - 30) < 3 * fit.coefficient_stderr["x[b]"] < 10
    assert (fit.trend, fit.model.nugget[1].any()) == (("constant", "linear"), False)
    options["normalizer"] = fit.normalizer
    found = gh.log_likelihood(fit.model, survey.pos, values, fit.mean, **options)
    assert fit.loglik == pytest.approx(found, abs=1e-6)


def test_structures_keep_their_own_anisotropies(survey):
    models = [gs.Exponential(dim=2, anis=0.2), gs.Gaussian(dim=2, anis=0.5, angles=1)]
    family, data = gh.Coregionalization(models, variables=2), (survey.pos, survey.values)
    fit = gh.fit(family, *data, len_scale_0=0.3, len_scale_1=0.1)
    assert [each.anis[0] for each in fit.model.models] == [0.2, 0.5]
    assert fit.loglik == pytest.approx(gh.log_likelihood(fit.model, *data, fit.mean))
    for factor in 0.9, 1.1:
        other = gh.Coregionalization(
            fit.model.models, fit.model.sills * [[[factor]], [[1]]], fit.model.nugget
        )
        assert gh.log_likelihood(other, *data, "constant") < fit.loglik + 0.01
    with pytest.raises(ValueError, match="differ in their anisotropy"):
        gh.fit(family, *data, anis=True)


def test_duplicated_rows_count_once(survey, fitted):
    with pytest.warns(gh.SolverWarning, match="copies with equal values"):
        fit = gh.fit(FAMILY, np.tile(survey.pos, 2), np.tile(survey.values, 2))
    assert fit.loglik == pytest.approx(fitted.loglik, abs=1e-6)


@pytest.mark.parametrize(
    ("second", "options", "message"),
    [
        (lambda a, b: 3 - 1e6 * a, {}, "'b' is a copy of 'a'"),
        (lambda a, b: np.exp(a), {"normalizer": {"b": gs.normalizer.LogNormal}}, "a copy"),
        (lambda a, b: np.nan * b, {}, "'b' has no data"),
        (lambda a, b: 0 * b, {}, "Variable 'b': The values are constant"),
        (lambda a, b: np.where(np.arange(100) < 2, b, np.nan), {}, "'b': a fit needs 4"),
        (lambda a, b: b, {"var": 1}, "var cannot be held"),
        (lambda a, b: b, {"sills": False}, "it has none"),
        (lambda a, b: b, {"nugget": [[1, 2], [2, 1]]}, "not positive semi-definite"),
        (lambda a, b: b, {"lmbda": 1}, "no parameter 'lmbda'"),
        (lambda a, b: b, {"optimizer": "brent"}, "one variable"),
    ],
)
def test_bad_input_is_refused(survey, second, options, message):
    with pytest.raises(ValueError, match=message):
        gh.fit(FAMILY, survey.pos, [survey.values[0], second(*survey.values)], **options)


@pytest.mark.filterwarnings("ignore:.*bound of the search")
@pytest.mark.slow
def test_a_survey_of_the_benchmark(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "benchmarks")
    designs = importlib.import_module("joint_survey_designs")
    case = designs.survey(1, largest=300)
    fit = gh.fit(case.family, case.pos, case.values, **case.options)
    loglik = designs.log_likelihood(fit.model, case.pos, case.values, fit.normalizer)
    assert fit.loglik == pytest.approx(loglik, abs=0.01)
    assert loglik > case.true_loglik - 0.1
