"""The search reaches the highest maximum on awkward surveys, or warns that it may not."""

import importlib
from pathlib import Path

import gstools as gs
import numpy as np
import pytest
from exact import covariance, dense_loglik, draw, uniform

import gstools_hmat as gh
from gstools_hmat.fitting.parameters import anisotropy
from gstools_hmat.fitting.search import anisotropy_starts, exploration, scoring, stages
from gstools_hmat.fitting.univariate import UnivariateFamily
from gstools_hmat.kriging.observations import observations

FREE = {"anis": True, "angles": True}


def assert_reaches(fit, truth, pos, values):
    assert fit.converged
    assert fit.loglik == pytest.approx(dense_loglik(fit.model, pos, values), abs=0.1)
    assert fit.loglik > dense_loglik(truth, pos, values) - 0.1


def boreholes(holes, samples, rng):
    collars = np.repeat(2000 * rng.random((2, holes)), samples, axis=1)
    return np.vstack([collars, np.tile(-0.5 * np.arange(samples), holes)])


@pytest.mark.parametrize(("length", "vertical"), [(800, 3), (3000, 1.5)])
def test_thin_layers_in_boreholes(length, vertical, rng):
    pos = boreholes(20, 30, rng)
    truth = gs.Exponential(dim=3, len_scale=[length, length, vertical], nugget=0.02)
    values = draw(truth, pos, rng)
    fit = gh.fit(gs.Exponential(dim=3), pos, values, anis=True)
    assert_reaches(fit, truth, pos, values)
    assert fit.model.len_scale_vec[2] == pytest.approx(vertical, rel=0.6)


def test_dipping_layers_and_nested_models(rng):
    pos, scales = boreholes(12, 20, rng), [1500, 1500, 1.5]
    truth = gs.Exponential(dim=3, len_scale=scales, angles=[0, 3e-3, 2e-3], nugget=0.02)
    values = draw(truth, pos, rng)
    isotropic, level, dipping = (
        gh.fit(gs.Exponential(dim=3), pos, values, **holds)
        for holds in ({}, {"anis": True}, FREE)
    )
    assert_reaches(dipping, truth, pos, values)
    assert isotropic.loglik - 0.05 < level.loglik < dipping.loglik
    assert "fit the anisotropy" in str(isotropic)


def smooth_bands_across_lines(seed):
    """Only a narrow range of angles makes the profiles of neighbouring lines match."""
    rng, index = np.random.default_rng(seed), np.arange(600)
    pos, angle = np.array([index / 600, index % 6 / 6]), rng.uniform(0.3, 0.8)
    truth = gs.Cubic(dim=2, len_scale=3, anis=0.02, angles=angle, nugget=1e-5)
    return truth, pos, draw(truth, pos, rng)


def test_smooth_bands_that_cross_flight_lines():
    truth, pos, values = smooth_bands_across_lines(0)
    fit = gh.fit(gs.Cubic(dim=2), pos, values, **FREE)
    assert_reaches(fit, truth, pos, values)
    assert fit.model.angles[0] == pytest.approx(truth.angles[0], abs=0.01)


def test_the_gap_between_lines():
    points = np.mgrid[:1:50j, :0.4:5j].reshape(2, -1)
    gap = anisotropy_starts._gap_between_lines(points, np.array([[0.0, 1.0]]))
    assert gap == pytest.approx(0.1)


def mislead_the_first_sample(monkeypatch, **wrong):
    """Make the search of the sample end at these values, if it fits angles."""
    search = exploration.Exploration.from_scratch

    def misled(self, parameters):
        maxima = search(self, parameters)
        if not parameters.free_ellipsoid:
            return maxima
        return [scoring.Ascent.start(parameters, self._likelihood, maxima[0].theta | wrong)]

    monkeypatch.setattr(stages, "_FIRST_SUBSAMPLE", 100)
    monkeypatch.setattr(exploration.Exploration, "from_scratch", misled)


def test_simpler_models_outlast_a_sample_s_false_anisotropy(rng, monkeypatch):
    truth, pos = gs.Exponential(dim=2, len_scale=0.2, nugget=0.1), uniform(400, rng)
    values = draw(truth, pos, rng)
    mislead_the_first_sample(monkeypatch, anis=1e-6, angles=1.0, len_scale=0.01)
    monkeypatch.setattr(stages, "_SPARE_GAIN", np.inf)
    assert_reaches(gh.fit(gs.Exponential(dim=2), pos, values, **FREE), truth, pos, values)


def test_a_surprising_gain_from_more_data_starts_a_second_search(monkeypatch):
    truth, pos, values = smooth_bands_across_lines(1)
    wrong = {"anis": 0.1, "angles": 0.0, "len_scale": 0.1, "nugget": 0.3}
    mislead_the_first_sample(monkeypatch, **wrong)
    assert_reaches(gh.fit(gs.Cubic(dim=2), pos, values, **FREE), truth, pos, values)


@pytest.mark.parametrize("second", [0.7, 1.5])
def test_the_reported_sum_is_the_one_that_was_evaluated(second, rng):
    """A term may outgrow the one whose variance the search holds at 1."""
    model, pos = gs.Exponential(dim=2) + gs.Gaussian(dim=2), uniform(30, rng)
    observed = observations(model, pos, rng.normal(size=30), "constant", None, None, "ml")
    family = UnivariateFamily(model, gs.normalizer.Normalizer(), *observed, FREE)
    theta = {"var_0": 1, "var_1": second, "len_scale_0": 0.1, "len_scale_1": 0.3}
    theta |= {"nugget": 0.1, "anis": 2, "angles": -0.4}
    shape = {"dim": 2, "anis": 2, "angles": -0.4}
    right = gs.Exponential(var=3, len_scale=0.1, **shape)
    right += gs.Gaussian(var=3 * second, len_scale=0.3, nugget=0.3, **shape)
    reported = family.model(family.parameters.given | theta, scale=3)
    np.testing.assert_allclose(covariance(reported, pos), covariance(right, pos))


def test_the_order_of_a_sum_does_not_matter(rng):
    pos = uniform(300, rng)
    long, short = gs.Gaussian(dim=2, len_scale=0.3), gs.Exponential(dim=2, len_scale=0.03)
    values = draw(long + short, pos, rng)
    one, other = (
        gh.fit(first(dim=2) + second(dim=2), pos, values)
        for first, second in [(gs.Gaussian, gs.Exponential), (gs.Exponential, gs.Gaussian)]
    )
    assert_reaches(one, long + short, pos, values)
    assert other.loglik == pytest.approx(one.loglik, abs=0.01)
    assert other.model.len_scale_1 == pytest.approx(one.model.len_scale_0, rel=0.01)


@pytest.mark.parametrize("holds", [{"anis": True}, FREE])
def test_each_axis_may_have_any_unit(holds, rng):
    angle = 0.7 * ("angles" in holds)
    truth = gs.Exponential(dim=2, len_scale=0.4, anis=0.2, angles=angle, nugget=0.05)
    pos = uniform(250, rng)
    values = draw(truth, pos, rng)
    for units in ([1e-4, 1e5], [1e6, 1e-2]):
        scaled = pos * np.c_[units]
        fit = gh.fit(gs.Exponential(dim=2), scaled, values, **holds)
        assert fit.loglik == pytest.approx(
            dense_loglik(fit.model, scaled, values), abs=0.01
        )
        assert fit.loglik > dense_loglik(truth, pos, values)


@pytest.mark.filterwarnings("ignore:.*bound of the search")
@pytest.mark.parametrize("seed", range(5))
def test_a_survey_of_each_layout(seed, monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "benchmarks")
    designs = importlib.import_module("survey_designs")
    case = designs.survey(seed, largest=200)
    fit = gh.fit(case.family, case.pos, case.values, **case.options)
    loglik = designs.log_likelihood(fit.model, case.pos, case.values, fit.normalizer)
    assert fit.loglik == pytest.approx(loglik, abs=0.01)
    assert loglik > case.true_loglik - 0.1


@pytest.mark.parametrize("dim", [2, 3, 4])
def test_the_anisotropy_matrix_is_that_of_gstools(dim, rng):
    ratios = 10 ** rng.uniform(-4, 0, dim - 1)
    angles = rng.uniform(-3, 3, dim * (dim - 1) // 2)
    matrix = anisotropy.to_matrix(ratios, angles)
    model = gs.Exponential(dim=dim, anis=ratios, angles=angles)
    np.testing.assert_allclose(matrix, model.isometrize(np.eye(dim)), atol=1e-9)
    for longest_first in (False, True):
        lengths, turns = anisotropy.from_matrix(matrix, longest_first)
        again = anisotropy.to_matrix(lengths[1:] / lengths[0], turns) / lengths[0]
        change = again @ np.linalg.inv(matrix)
        np.testing.assert_allclose(change @ change.T, np.eye(dim), atol=1e-8)


def test_a_bound_of_the_search_warns(rng):
    pos = uniform(150, rng)
    values = 3 * pos[0] + 0.01 * rng.normal(size=150)
    with pytest.warns(gh.SolverWarning, match="len_scale is at the upper bound") as caught:
        fit = gh.fit(gs.Gaussian(dim=2), pos, values, nugget=1e-4, var=1e7)
    assert str(caught[0].message) in fit.notes


def test_a_search_that_is_cut_short_says_so_and_names_real_parameters(rng, monkeypatch):
    pos = uniform(200, rng)
    values = draw(gs.Exponential(dim=2, len_scale=0.2, nugget=0.05), pos, rng)
    monkeypatch.setattr(scoring, "_MOST_STEPS", 0)
    with pytest.warns(
        gh.SolverWarning, match="converge. Hold some of var, len_scale, nugget,"
    ):
        assert not gh.fit(gs.Exponential(dim=2), pos, values).converged


def test_a_search_that_keeps_finding_higher_maxima_says_so(rng, monkeypatch):
    """One round of variations finds the term that the only start lacks."""
    pos, short = uniform(200, rng), gs.Gaussian(dim=2, len_scale=0.04)
    values = draw(gs.Gaussian(dim=2, len_scale=0.4, nugget=1e-3) + short, pos, rng)
    start = gs.Gaussian(dim=2, len_scale=0.3, nugget=1) + gs.Gaussian(dim=2, var=1e-9)
    monkeypatch.setattr(exploration.Exploration, "_grid", lambda *_: ())
    monkeypatch.setattr(exploration, "_MOST_ROUNDS", 1)
    with pytest.warns(gh.SolverWarning, match="may have missed the highest"):
        gh.fit(start, pos, values)


def test_a_trend_does_not_depend_on_the_numbering_of_longitudes(rng):
    model = gs.Exponential(latlon=True, geo_scale=gs.KM_SCALE, len_scale=300, nugget=0.1)
    east = 20 * uniform(200, rng) + np.c_[[-30, 170]]
    signed = np.array([east[0], (east[1] + 180) % 360 - 180])
    values = draw(model, east, rng) + 0.5 * east[1]
    fits = [gh.fit(model, pos, values, "linear") for pos in (east, signed)]
    assert fits[1].loglik == pytest.approx(fits[0].loglik, abs=0.01)
    for fit in fits:
        assert list(fit.coefficients.values())[2] == pytest.approx(0.5, abs=0.15)
        np.testing.assert_allclose(fit.mean(*signed), fit.mean(*east))
    with pytest.warns(gh.SolverWarning, match="renumbered"):
        krige = gs.krige.Universal(
            model, signed, values, "linear", solver="hmatrix", fit_likelihood=True
        )
    assert krige.model.len_scale == pytest.approx(fits[0].model.len_scale, rel=0.05)


def test_impossible_latitudes_are_noticed(rng):
    lon_lat = 10 * uniform(60, rng) + np.c_[[120, 30]]
    model, values = gs.Exponential(latlon=True, len_scale=0.05), rng.normal(size=60)
    for function in (gh.fit, gh.log_likelihood):
        with pytest.raises(gh.SolverWarning, match="atitude"):
            function(model, lon_lat, values)


@pytest.mark.slow
def test_a_narrow_anisotropy_that_a_subsample_takes_for_noise(monkeypatch):
    """Flight lines cross ridges that are a thirteenth of a step wide."""
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "benchmarks")
    case = importlib.import_module("survey_designs").survey(424043)
    fit = gh.fit(case.family, case.pos, case.values, **case.options)
    assert fit.loglik > case.true_loglik
