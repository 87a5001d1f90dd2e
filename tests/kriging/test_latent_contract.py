"""Expectation propagation on both engines, against its own form in dense algebra."""

import exact
import gstools as gs
import numpy as np
import pytest
from latent_surveys import KINDS, Survey

import gstools_hmat as gh
from gstools_hmat.kriging.latent import propagation

MODELS = {
    "poisson": (gh.matern(2.0, 0.1, 1.5), exact.clusters),
    "negbin": (gs.Exponential(dim=2, len_scale=0.2), exact.tracks),
    "presence": (gh.matern(3.0, 0.08, 1.5), exact.uniform),
    "trials": (gs.Spherical(dim=2, len_scale=0.4, nugget=0.2), exact.uniform),
    "gamma": (gs.Exponential(dim=3, len_scale=0.3), exact.cube),
    "tweedie": (gs.Exponential(dim=2, len_scale=0.2, anis=0.3, angles=1), exact.uniform),
    "censored": (gh.matern(1.0, 0.1, 1.5, nugget=0.02), exact.uniform),
}


def assert_keeps_the_contract(survey, solver, rng):
    loglik = survey.log_likelihood(solver=solver, method="reml")
    assert loglik == pytest.approx(survey.dense.loglik, abs=0.1)
    targets = exact.targets_for(survey.pos, rng)
    covariate = rng.normal(size=targets.shape[1])
    found = survey.kriging(solver=solver)(targets, ext_drift=covariate)
    exact.assert_contract(found, survey.expected(targets, covariate))


@pytest.mark.parametrize("kind", KINDS)
def test_each_distribution_on_both_engines(kind, rng, monkeypatch):
    """Few data get new variances in every sweep. Many do not, which is tested here too."""
    model, layout = MODELS[kind]
    survey = Survey(kind, model, layout(700, rng), rng)
    assert_keeps_the_contract(survey, "hmatrix", rng)
    monkeypatch.setattr(propagation, "_FEW_DATA", 0)
    for method in "blocks", "nested":
        assert_keeps_the_contract(
            survey, gh.HMatrixSolver(method=method, leaf_size=48), rng
        )


@pytest.mark.slow
def test_the_size_at_which_variances_are_reused(rng):
    """Most rows are measured, which keeps the reference quick."""
    model, pos = gs.Exponential(dim=2, len_scale=0.1, nugget=0.05), exact.uniform(4200, rng)
    survey = Survey("censored", model, pos, rng)
    flags = np.where(rng.random(4200) < 0.2, survey.options["censored"], "")
    survey.values = np.where(flags == "", survey.field, survey.values)
    survey.options["censored"] = flags
    assert_keeps_the_contract(survey, "hmatrix", rng)


@pytest.mark.parametrize(
    ("kind", "level"), [("presence", -5), ("poisson", -5), ("poisson", 7), ("censored", 0)]
)
@pytest.mark.slow
def test_the_full_likelihood_of_extreme_surveys_with_shared_sites(kind, level, rng):
    pos = np.repeat(exact.uniform(200, rng), rng.integers(1, 5, 200), axis=1)
    model = gs.Exponential(dim=2, var=2, len_scale=0.2, nugget=0.1 * (kind == "censored"))
    survey = Survey(kind, model, pos, rng, level)
    assert survey.log_likelihood() == pytest.approx(
        survey.propagate(False).loglik, abs=0.02
    )
    assert_keeps_the_contract(survey, "hmatrix", rng)
