"""``LatentKriging``, and the functions that take it, against dense algebra."""

import pickle

import exact
import gstools as gs
import numpy as np
import pytest
from dask_threads import current_client
from latent_surveys import Survey
from scipy import integrate, stats
from scipy.special import expit

import gstools_hmat as gh
from gstools_hmat.kriging.latent import propagation

MODEL = gs.Exponential(dim=2, var=1.5, len_scale=0.3, nugget=0.2)
TARGETS, COVARIATE = np.array([[0.2, 0.5, 0.9], [0.3, 0.5, 1.4]]), np.array([0.0, 1, -1])
LINE = gs.Exponential(dim=1, len_scale=2), np.arange(6.0)


def survey_of(kind, model=MODEL, count=120):
    rng = np.random.default_rng(3)
    return Survey(kind, model, rng.random((model.field_dim, count)), rng)


@pytest.mark.parametrize(("kind", "inverse"), [("poisson", np.exp), ("trials", expit)])
def test_results_in_the_units_of_the_data(kind, inverse):
    survey = survey_of(kind)
    centre, variance = survey.expected(TARGETS, COVARIATE)
    field, krige = stats.norm(centre, np.sqrt(variance)), survey.kriging()
    z = np.linspace(-9, 9, 500)[:, None]
    mean = integrate.trapezoid(
        inverse(centre + z * field.std()) * stats.norm.pdf(z), z, axis=0
    )
    found = krige.expected(TARGETS, 0.9, ext_drift=COVARIATE)
    np.testing.assert_allclose(found, [mean, *inverse(field.interval(0.9))], rtol=2e-3)
    above = krige.probability_above(TARGETS, inverse(-0.3), ext_drift=COVARIATE)
    np.testing.assert_allclose(above, field.sf(-0.3), atol=1e-3)
    median = survey.kriging(scale="response")(TARGETS, ext_drift=COVARIATE)[0]
    np.testing.assert_allclose(median, inverse(centre), rtol=2e-3)


def test_censored_values_under_a_normalizer():
    survey = survey_of("censored")
    centre, variance = survey.expected(TARGETS, COVARIATE)
    loglik, is_measured = survey.propagate(False).loglik, survey.options["censored"] == ""
    loglik -= survey.values[is_measured].sum()  # the Jacobian, which limits do not have
    survey.values, log = np.exp(survey.values), gs.normalizer.LogNormal
    assert survey.log_likelihood(normalizer=log) == pytest.approx(loglik, abs=0.01)
    mean = survey.kriging(normalizer=log).expected(TARGETS, ext_drift=COVARIATE)[0]
    np.testing.assert_allclose(mean, np.exp(centre + variance / 2), rtol=2e-3)


@pytest.mark.parametrize("kind", ["presence", "censored"])
def test_leaving_one_out_gives_the_cavities(kind):
    survey = survey_of(kind)
    matrix, expected = survey.matrix + np.diag(survey.dense.errors), []
    for row in np.eye(len(matrix), dtype=bool):
        expected.append(
            exact.krige(
                matrix[~row][:, ~row], matrix[~row][:, row], MODEL.sill,
                survey.dense.values[~row], survey.design[~row].T, survey.design[row].T,
            )
        )  # fmt: skip
    exact.assert_contract(gh.cross_validate(survey.kriging()), np.squeeze(expected).T)


def test_draws_and_averages_of_a_rate():
    survey = survey_of("negbin")
    centre, variance = survey.expected(TARGETS, COVARIATE)
    draws = gh.simulate(survey.kriging(), TARGETS, 0, size=4000, ext_drift=COVARIATE)
    assert np.abs((draws.mean(axis=0) - centre) / np.sqrt(variance)).max() < 0.06
    np.testing.assert_allclose(draws.var(axis=0), variance, rtol=0.08)
    rate = survey.kriging(scale="response")
    found = gh.aggregate(rate, TARGETS[:, :2], groups=[0, 0], ext_drift=COVARIATE[:2])[0]
    assert found == pytest.approx(np.exp(centre + variance / 2)[:2].mean(), rel=0.02)


@pytest.mark.parametrize(
    "model",
    [
        gs.Exponential(dim=2, temporal=True, spatial_dim=2, len_scale=0.3, anis=[1, 3]),
        gs.Exponential(latlon=True, geo_scale=gs.KM_SCALE, len_scale=40),
        gs.Gaussian(dim=2, len_scale=0.5) + gs.Exponential(dim=2, len_scale=0.1),
    ],
    ids=["time", "sphere", "sum"],
)
def test_other_geometries_and_sums(model):
    survey = survey_of("poisson", model)
    targets = np.resize(TARGETS, (model.field_dim, 3))
    found = survey.kriging()(targets, ext_drift=COVARIATE)
    exact.assert_contract(found, survey.expected(targets, COVARIATE))


def test_a_cluster_gives_the_same_answers(monkeypatch):
    survey = survey_of("presence", count=600)
    monkeypatch.setattr(propagation, "_FEW_DATA", 0)
    with current_client():
        solver = gh.DaskSolver(leaf_size=128, strips=2)
        loglik = survey.log_likelihood(solver=solver, method="reml")
        found = survey.kriging(solver=solver)(TARGETS, ext_drift=COVARIATE)
    assert loglik == pytest.approx(survey.dense.loglik, abs=0.1)
    exact.assert_contract(found, survey.expected(TARGETS, COVARIATE))


def test_a_changed_model_and_a_pickle_are_propagated_anew():
    survey = survey_of("tweedie")
    krige = gh.LatentKriging(
        gs.Exponential(dim=2), survey.pos, survey.values, **survey.options
    )
    krige.model.var, krige.model.len_scale, krige.model.nugget = 1.5, 0.3, 0.2
    for each in krige, pickle.loads(pickle.dumps(krige)):
        found = each(TARGETS, ext_drift=COVARIATE)
        exact.assert_contract(found, survey.expected(TARGETS, COVARIATE))


def test_missing_parameters_are_estimated_under_the_model():
    survey = survey_of("negbin")
    size = survey.kriging(likelihood="negbin").likelihood.size
    best, *others = (
        survey.log_likelihood(likelihood={"name": "negbin", "size": factor * size})
        for factor in (1, 0.8, 1.25)
    )
    assert best > max(others)


def test_a_run_that_does_not_converge_says_so(monkeypatch):
    monkeypatch.setattr(propagation, "_MOST_SWEEPS", 1)
    with pytest.warns(gh.SolverWarning, match="did not converge"):
        survey_of("presence").kriging()


@pytest.mark.parametrize(
    ("values", "options", "message"),
    [
        ([0, 1, -2, 0, 1, 3], {"likelihood": "poisson"}, "-2 at index 2, are negative"),
        ([0, 1, 2.5, 0, 1, 3], {"likelihood": "negbin"}, "not whole"),
        ([0, 1, 2, 0, 1, 0], {"likelihood": "binomial"}, "more successes than trials"),
        ([0, 1, 2, 0, 1, 3], {"likelihood": "gamma"}, "Choose tweedie"),
        ([0, 1, 2, 0, 1, 3], {"likelihood": "poisson", "exposure": 0}, "not positive"),
        ([0, 1, 2, 0, 1, 3], {"exposure": 2}, "needs a likelihood"),
        ([0, 1, 2, 0, 1, 3], {"likelihood": "beta"}, "must be one of"),
        ([0] * 6, {"likelihood": "poisson"}, "All the values are 0"),
        ([1] * 6, {"likelihood": "binomial"}, "All the values are successes"),
        ([1, 2] * 3, {"censored": [True] * 6}, "All the values are censored"),
        ([1, 2] * 3, {"censored": ["yes?"] * 6}, "censored must be"),
        ([1, 2] * 3, {"censored": ["<", ""] * 3, "likelihood": "poisson"}, "combined"),
        (
            [0, 0, 0, 1, 1, 1],
            {"likelihood": "binomial", "ext_drift": [1, 3, 2, 5, 4, 9]},
            "Perfect separation by ext_drift",
        ),
        (
            [0, 0, 3, 1, 0, 2],
            {"likelihood": "poisson", "ext_drift": [1, 1, 0, 0, 0, 0]},
            "it sets 2 of the zeros apart",
        ),
    ],
)
@pytest.mark.parametrize("function", [gh.LatentKriging, gh.fit])
def test_impossible_data(function, values, options, message):
    with pytest.raises(ValueError, match=message):
        function(*LINE, values, **options)


def test_several_variables_are_refused():
    model = gh.Coregionalization(gs.Exponential(dim=1), variables=["a", "b"])
    with pytest.raises(ValueError, match="is for one variable"):
        gh.fit(model, LINE[1], np.ones((2, 6)), likelihood="poisson")
