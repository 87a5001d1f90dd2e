"""The intervals of a fit, against textbook formulas and dense profile likelihoods."""

import itertools
from dataclasses import replace

import gstools as gs
import numpy as np
import pytest
from scipy import optimize, stats
from scipy.spatial.distance import cdist

import gstools_hmat as gh

CHI_SQUARED = stats.chi2.ppf(0.95, 1)


def sample(count, length, seed):
    pos = np.random.default_rng(seed).random((2, count))
    model = gs.Exponential(dim=2, len_scale=length, nugget=0.2)
    return pos, gh.simulate(model, pos, seed=seed)


def restricted_deviance(distances, values, var, len_scale, nugget):
    matrix = var * np.exp(-distances / len_scale) + nugget * np.eye(len(values))
    columns = np.column_stack([values, np.ones(len(values))])
    (yy, y1), (_, ones) = columns.T @ np.linalg.solve(matrix, columns)
    return np.linalg.slogdet(matrix)[1] + np.log(ones) + yy - y1**2 / ones


def test_the_ends_lie_where_the_dense_profile_reaches_the_quantile():
    pos, values = sample(120, 0.07, 3)
    fit, distances = gh.fit(gs.Exponential(dim=2), pos, values), cdist(pos.T, pos.T)

    def profile(**held):
        free = [name for name in fit.stderr if name not in held]

        def deviance(x):
            given = dict(zip(free, np.exp(x), strict=True))
            return restricted_deviance(distances, values, **given, **held)

        grid = itertools.product([-3.5, -2, -0.5], repeat=len(free))
        return optimize.minimize(deviance, min(grid, key=deviance), tol=1e-3).fun

    least = profile()
    for name in fit.stderr:
        for end in fit.intervals[name]:
            excess = profile(**{name: end}) - least
            if end == 0:
                assert excess < CHI_SQUARED
            else:  # a coverage of 94% to 96%
                assert excess == pytest.approx(CHI_SQUARED, abs=0.35), name


def test_independent_data_get_students_interval_for_each_coefficient():
    rng = np.random.default_rng(0)
    x, covariate, values = rng.normal(size=(3, 12))
    fit = gh.fit(gs.Nugget(dim=1), [x], values, ext_drift=[covariate])
    line = stats.linregress(covariate, values)
    for name, value, error in (
        ("mean", line.intercept, line.intercept_stderr),
        ("ext_drift_0", line.slope, line.stderr),
    ):
        assert fit.intervals[name] == pytest.approx(
            stats.t.interval(0.95, 10, value, error)
        )
    squares = np.sum((values - line.intercept - line.slope * covariate) ** 2)
    for ratio in squares / 10 / np.array(fit.intervals["nugget"]):
        assert 10 * (ratio - 1 - np.log(ratio)) == pytest.approx(CHI_SQUARED, rel=0.02)


def test_a_range_beyond_the_data_has_an_open_end_which_is_saved(tmp_path):
    fit = gh.fit(gs.Exponential(dim=2), *sample(40, 1.0, 1), nugget=0.2)
    assert list(fit.intervals) == ["var", "len_scale", "mean"]
    assert 0 < fit.intervals["var"][0] < fit.model.var
    assert fit.intervals["len_scale"][1] == fit.intervals["var"][1] == np.inf
    fit.save(tmp_path / "fit.json")
    assert gh.Fit.load(tmp_path / "fit.json").intervals == fit.intervals
    assert " to inf" in fit.summary()
    assert " to inf</td>" in fit._repr_html_()


def test_many_data_get_intervals_on_the_logarithmic_scale():
    fit = gh.fit(gs.Exponential(dim=2), *sample(1100, 0.03, 2), nugget=0.2)
    length = fit.model.len_scale
    logs = stats.norm.interval(0.95, np.log(length), fit.stderr["len_scale"] / length)
    assert fit.intervals["len_scale"] == pytest.approx(np.exp(logs))


def test_many_data_over_few_ranges_get_the_wider_intervals_of_the_profile():
    pos, values = sample(1100, 0.3, 5)
    fit, distances = gh.fit(gs.Exponential(dim=2), pos, values), cdist(pos.T, pos.T)
    model, fitted = fit.model, fit.model.len_scale
    wald = fitted * np.exp(1.96 * fit.stderr["len_scale"] / fitted)
    # Along the ridge of equal var / len_scale, that end is still likely.
    here, there = (
        restricted_deviance(distances, values, model.var * x / fitted, x, model.nugget)
        for x in (fitted, 2 * wald)
    )
    assert there - here < CHI_SQUARED
    assert fit.intervals["len_scale"][1] > 2 * wald
    assert np.ptp(fit.intervals["mean"]) > 4.4 * fit.coefficient_stderr["mean"]


def test_few_data_get_no_interval_for_the_axes_of_an_anisotropy():
    fit = gh.fit(gs.Exponential(dim=2), *sample(60, 0.2, 6), anis=True, angles=True)
    assert {*fit.stderr} - {*fit.intervals} == {"anis", "angles"}
    assert fit.summary().count("95%:") == len(fit.intervals)


def test_several_variables_get_an_interval_for_all_that_is_fitted():
    pos, first = sample(50, 0.15, 4)
    second = first + gh.simulate(gs.Exponential(dim=2, len_scale=0.15), pos, seed=9)
    model = gh.Coregionalization(gs.Exponential(dim=2), variables=["a", "b"])
    fit = gh.fit(model, pos, [first, second], nugget=0)
    assert {*fit.intervals} == {*fit.stderr, "mean[a]", "mean[b]"}
    # With one structure and no nugget, whitening leaves 49 independent pairs.
    sill = fit.model.sills[0]
    fisher = np.arctanh(sill[0, 1] / np.sqrt(sill[0, 0] * sill[1, 1]))
    expected = np.tanh(stats.norm.interval(0.95, fisher, 49**-0.5))
    assert fit.intervals["correlation[a,b]"] == pytest.approx(expected, abs=0.02)


def test_the_summary_shows_enough_digits_and_does_without_intervals():
    fit = gh.fit(gs.Nugget(dim=1), [np.arange(9.0)], 5e6 + np.arange(9) / 100)
    assert "95%: 5000000.0189 to 5000000.0611" in fit.summary()
    old = replace(fit, intervals={})
    assert "95%" not in old.summary() + old._repr_html_()
    assert "+- " in old.summary()
