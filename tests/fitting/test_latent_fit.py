"""Fits to counts, presences, amounts and censored values."""

import copy
import pickle

import exact
import gstools as gs
import numpy as np
import pytest
from latent_surveys import KINDS, LIKELIHOODS, Survey
from scipy.optimize import minimize

import gstools_hmat as gh
from gstools_hmat.fitting.latent import turns

TRUTH = gs.Exponential(dim=2, var=1.5, len_scale=0.15)


def names_only(kind):
    return {"likelihood": LIKELIHOODS[kind]["name"]} if kind in LIKELIHOODS else {}


def at_fit(survey, fit):
    """The same survey, with the fit's model and distribution as its own."""
    other = copy.copy(survey)
    other.model, other.matrix = fit.model, exact.covariance(fit.model, survey.pos)
    if own := fit.likelihood:
        other.options = survey.options | {
            "likelihood": {"name": own.name, **own.parameters}
        }
    return other


@pytest.mark.parametrize("kind", KINDS)
def test_no_other_optimiser_gains_on_the_fit(kind, rng):
    survey = Survey(kind, TRUTH, exact.uniform(200, rng), rng)
    fit = survey.fit(gs.Exponential(dim=2), nugget=0, **names_only(kind))
    assert fit.converged
    assert fit.loglik == pytest.approx(
        at_fit(survey, fit).propagate(False).loglik, abs=0.01
    )
    own = fit.likelihood.parameters if fit.likelihood else {}
    start = np.array([fit.model.var, fit.model.len_scale, *own.values()])

    def loss(x):
        var, length, *others = start * np.exp(x)
        trial = copy.copy(survey)
        trial.model, options = gs.Exponential(dim=2, var=var, len_scale=length), {}
        if own:
            given = dict(zip(own, others, strict=True))
            options["likelihood"] = {"name": fit.likelihood.name, **given}
        return -trial.log_likelihood(solver="dense", **options)

    found = minimize(
        loss, 0 * start, method="COBYLA", tol=0.01, options={"rhobeg": 0.1, "maxiter": 20}
    )
    assert -found.fun < fit.loglik + 0.03


def test_standard_errors_follow_the_curvature_in_all_parameters(rng):
    """The mean of counts is correlated with the variance."""
    model = gs.Exponential(dim=2, var=2, len_scale=0.03)
    survey = Survey("poisson", model, exact.uniform(400, rng), rng, level=-2)
    options = {"ext_drift": None}
    fit = survey.fit(gs.Exponential(dim=2), nugget=0, **options)
    centre, step = np.array([fit.model.var, fit.model.len_scale, fit.mean]), 0.4
    errors = np.array([*fit.stderr.values(), fit.coefficient_stderr["mean"]])

    def loglik(x):
        var, length, mean = centre + step * errors * x
        survey.model = gs.Exponential(dim=2, var=var, len_scale=length)
        return survey.log_likelihood(mean=mean, solver=gh.HMatrixSolver(1e-3), **options)

    hessian = [
        [
            loglik(a + b) + loglik(-a - b) - loglik(a - b) - loglik(b - a)
            for a in np.eye(3) / 2
        ]
        for b in np.eye(3) / 2
    ]
    ratios = np.sqrt(np.linalg.inv(-np.array(hessian) / step**2).diagonal())
    np.testing.assert_allclose(ratios, 1, rtol=0.15)


@pytest.mark.parametrize(("kind", "level"), [("presence", -4.8), ("tweedie", -6)])
@pytest.mark.slow
def test_rare_events_reach_the_likelihood_of_the_truth(kind, level, rng):
    survey = Survey(kind, TRUTH, exact.uniform(1500, rng), rng, level)
    assert np.mean(survey.values == 0) > 0.95
    fit = survey.fit(gs.Exponential(dim=2), **names_only(kind))
    assert fit.loglik > survey.log_likelihood() - 0.1
    events = np.count_nonzero(survey.values)
    assert any(f"All but {events} of the values are 0" in note for note in fit.notes)


@pytest.mark.parametrize(
    ("likelihood", "var", "noted"),
    [("poisson", 4, 1), ("poisson", 2, 0), ("binomial", 4, 0)],
)
def test_a_long_upper_tail_is_noted(likelihood, var, noted, rng):
    data = exact.uniform(40, rng), np.arange(40) % 2
    fit = gh.fit(TRUTH, *data, likelihood=likelihood, var=var, len_scale=False, nugget=0)
    assert sum("is 7.39 times its median" in note for note in fit.notes) == noted
    assert len(fit.notes) == noted


@pytest.mark.slow
def test_amounts_near_zero_do_not_mislead_a_large_fit(rng, without_intervals):
    """Their log-likelihoods are almost straight, so their pseudo-data are far away."""
    pos = exact.uniform(4200, rng)
    values = rng.gamma(0.7, np.exp(gh.simulate(TRUTH, pos, rng)) / 0.7)
    fit = gh.fit(gs.Exponential(dim=2), pos, values, likelihood="gamma")
    anew = gh.log_likelihood(fit.model, pos, values, fit.mean, likelihood=fit.likelihood)
    assert fit.loglik == pytest.approx(anew, abs=0.1)
    truth = {"name": "gamma", "shape": 0.7}
    assert anew > gh.log_likelihood(TRUTH, pos, values, "constant", likelihood=truth)


def test_anisotropy_is_fitted(rng):
    model = gs.Exponential(dim=2, var=2, len_scale=0.3, anis=0.2, angles=1)
    survey = Survey("poisson", model, exact.uniform(400, rng), rng, level=1)
    fit = survey.fit(gs.Exponential(dim=2), anis=True, angles=True)
    assert fit.loglik > survey.log_likelihood()
    assert fit.model.angles[0] == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize("normalizer", [gs.normalizer.BoxCox, gh.NormalScore])
def test_a_normalizer_of_censored_values(normalizer, rng):
    survey = Survey("censored", TRUTH, exact.uniform(300, rng), rng)
    survey.values = np.exp(survey.values)
    fit = survey.fit(gs.Exponential(dim=2), normalizer=normalizer)
    krige = at_fit(survey, fit).kriging(normalizer=fit.normalizer)
    hidden = survey.options["censored"] == "<"
    estimate = gh.cross_validate(krige)[0]
    assert np.mean(estimate[hidden] < survey.values[hidden]) > 0.7
    if normalizer is gs.normalizer.BoxCox:
        assert fit.loglik > survey.log_likelihood(normalizer=gs.normalizer.LogNormal)
        assert fit.intervals["lmbda"][0] < 0 < fit.intervals["lmbda"][1]


def test_held_parameters_are_saved_and_pickled(rng, tmp_path):
    survey = Survey("tweedie", TRUTH, exact.uniform(150, rng), rng)
    fit = survey.fit(gs.Exponential(dim=2), likelihood="tweedie", power=1.3)
    assert (fit.likelihood.power, fit.model.nugget) == (1.3, 0)
    assert [*fit.stderr] == ["var", "len_scale", "dispersion"]
    fit.save(tmp_path / "fit.json")
    for other in gh.Fit.load(tmp_path / "fit.json"), pickle.loads(pickle.dumps(fit)):
        assert (other.likelihood, other.summary()) == (fit.likelihood, fit.summary())


def test_a_fit_that_does_not_converge_says_so(rng, monkeypatch):
    monkeypatch.setattr(turns, "_MOST_TURNS", 1)
    survey = Survey("gamma", TRUTH, exact.uniform(200, rng), rng)
    with pytest.warns(gh.SolverWarning, match="did not converge"):
        assert not survey.fit(gs.Exponential(dim=2), likelihood="gamma").converged


def test_equal_counts_are_refused():
    with pytest.raises(ValueError, match="All the values are equal"):
        gh.fit(gs.Exponential(dim=1), np.arange(9), np.full(9, 3), likelihood="poisson")
