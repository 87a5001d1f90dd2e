"""Families by name, and the choice among models by AIC."""

import itertools
from types import SimpleNamespace

import exact
import gstools as gs
import numpy as np
import pytest
from scipy import stats

import gstools_hmat as gh
from gstools_hmat.workflow import model_choice
from gstools_hmat.workflow.families import family_model
from gstools_hmat.workflow.model_choice import Outcome, choose_model

PLANE = {"dim": 2}
MODEL = gs.Exponential(dim=2, var=0.5, len_scale=0.1)
# These leave only the mean and the variance to fit, which have a closed form.
QUICK = {
    "family": "exponential",
    "anisotropy": False,
    "holds": {"len_scale": 0.1, "nugget": 0},
}


def tried(comparison, feature):
    return {getattr(candidate, feature) for candidate in comparison.outcomes}


def test_sums_keep_the_geometry():
    model = family_model(
        " Matérn + exponential+stable", latlon=True, temporal=True, geo_scale=9
    )
    assert [part.name for part in model.models] == ["Matern", "Exponential", "Stable"]
    assert (model.latlon, model.temporal, model.geo_scale) == (True, True, 9)
    assert type(family_model("gaussian", dim=3)) is gs.Gaussian
    for name in ("matern+", "matren", ""):
        with pytest.raises(ValueError, match="Choose from matern"):
            family_model(name, dim=2)


def test_the_table_compares_densities_of_the_same_values(rng):
    pos, covariate = rng.random((2, 120)), rng.normal(size=120)
    values = np.exp(4 * pos[0] + covariate + exact.draw(MODEL, pos, rng))
    found = choose_model(pos, values, PLANE, ext_drift=[covariate], **QUICK)
    assert found.chosen[:2] == ("log", "linear")
    assert "*  log        linear" in str(found)
    correlation = exact.covariance(MODEL, pos) / MODEL.var
    for candidate, outcome in found.outcomes.items():
        if candidate.transform == "nscore":  # its density has a test of its own
            continue
        power = {"none": 1, "log": 0}.get(candidate.transform)
        lmbda = outcome.fit.normalizer.lmbda if power is None else power
        terms = [np.ones(120), covariate, *(pos if candidate.trend == "linear" else ())]
        columns = np.column_stack([stats.boxcox(values, lmbda), *terms])
        white = np.linalg.solve(np.linalg.cholesky(correlation), columns)
        variance = np.linalg.lstsq(white[:, 1:], white[:, 0])[1][0] / 120
        deviance = (
            120 * np.log(2 * np.pi * np.e * variance) + np.linalg.slogdet(correlation)[1]
        )
        deviance -= 2 * (lmbda - 1) * np.log(values).sum()
        count = len(terms) + 1 + (power is None)
        assert outcome.fit.aic == pytest.approx(deviance + 2 * count, abs=0.01)


def test_anisotropy_is_found(rng):
    pos = rng.random((2, 100))
    truth = gs.Exponential(dim=2, len_scale=[0.8, 0.08], angles=1)
    fixed = {"family": "exponential", "mean": 0.0, "normalizer": gs.normalizer.Normalizer}
    found = choose_model(
        pos, exact.draw(truth, pos, rng), PLANE, holds={"nugget": 0}, **fixed
    )
    assert len(found.outcomes) == 2
    assert found.best.model.angles[0] == pytest.approx(1, abs=0.15)


def test_no_single_change_improves_the_choice(rng):
    options = [list("abc"), list("de"), list("fgh"), list("ij")]
    for _ in range(20):
        aics = {names: rng.random() for names in itertools.product(*options)}
        outcomes = {names: Outcome(SimpleNamespace(aic=aic)) for names, aic in aics.items()}
        chosen, _ = model_choice._search(options, outcomes.get)
        near = [aic for names, aic in aics.items() if len(set(names) - set(chosen)) < 2]
        assert aics[chosen] == min(near)


def test_large_data_are_compared_on_a_sample_and_fitted_whole(rng, monkeypatch):
    monkeypatch.setattr(model_choice, "_SUBSAMPLE", 80)
    pos = rng.random((2, 300))
    values = np.exp(exact.draw(MODEL, pos, rng))
    values[0] = np.nan
    with pytest.warns(gh.SolverWarning) as caught:
        found = choose_model(pos, values, PLANE, mean="constant", method="reml", **QUICK)
    assert len(caught) == 1
    assert "of the 299 points" in str(found)
    options = {"normalizer": found.best.normalizer, "method": "reml"}
    whole = gh.log_likelihood(
        found.best.model, pos[:, 1:], values[1:], "constant", **options
    )
    assert found.best.loglik == pytest.approx(whole, abs=0.01)


def test_transforms_that_would_mislead_are_not_chosen(rng):
    pos = rng.random((2, 120))
    field, quick = exact.draw(MODEL, pos, rng), QUICK | {"mean": "constant"}
    rain = choose_model(pos, np.maximum(field, 0), PLANE, **quick)
    assert tried(rain, "transform") == {"none", "nscore"}
    assert rain.chosen.transform == "nscore"
    assert "values are exactly 0" in str(rain)
    heavy = choose_model(pos, 1 / (field - field.min() + 0.05), PLANE, **quick)
    assert heavy.chosen.transform in ("log", "nscore")
    assert "predictions could be infinite" in str(heavy)
    plain = choose_model(pos, field, PLANE, **quick)
    assert tried(plain, "transform") == {"none", "yeojohnson", "nscore"}
    assert plain.chosen.transform == "none"


@pytest.mark.parametrize(("mean", "nugget"), [(12.0, 0), ("constant", 1)])
def test_held_values_keep_their_units(mean, nugget, rng):
    options = QUICK | {"holds": {"len_scale": 0.1, "nugget": nugget}, "mean": mean}
    found = choose_model(rng.random((2, 40)), rng.lognormal(2, 1, 40), PLANE, **options)
    assert tried(found, "transform") == {"none"}


def test_few_points_get_no_further_parameters(rng):
    pos = rng.random((2, 9))
    found = choose_model(pos, np.exp(9 * pos[0] + rng.random(9)), PLANE, **QUICK)
    assert found.chosen[:2] == ("log", "constant")  # the logarithm adds no parameter
    assert "too few points" in str(found)


def test_the_globe_with_time_and_held_parameters(rng):
    pos = rng.uniform([-60, -180, 0], [60, 180, 9], (60, 3)).T
    geometry = {"latlon": True, "temporal": True}
    holds = {"nu": 0.5, "len_scale": 0.3, "anis": 0.1, "nugget": 0}
    found = choose_model(pos, rng.normal(size=60), geometry, holds=holds)
    assert {each[1:] for each in found.outcomes} == {("constant", "none", "matern")}
    assert found.best.model.temporal
    assert "projected coordinates" in str(found)
