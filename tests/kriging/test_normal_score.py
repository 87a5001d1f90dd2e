"""Normal scores: their distribution, piles, tails and weights, and their use in fits."""

import json
import pickle
from pathlib import Path

import exact
import gstools as gs
import numpy as np
import pytest
from scipy import stats

import gstools_hmat as gh
from gstools_hmat.kriging.normalizers.declustering import declustering_weights
from gstools_hmat.kriging.normalizers.inverse import BackTransform
from gstools_hmat.kriging.normalizers.normal_score import table_of
from gstools_hmat.kriging.predictive import Predictive

STORED = Path(__file__).parents[1] / "stored"
QUANTILES = stats.norm.ppf((np.arange(100_000) + 0.5) / 100_000)
MODEL = gs.Exponential(dim=2, len_scale=0.2, nugget=0.1)
MARGINALS = {
    "log-normal": lambda z: np.exp(2 * z),
    "two modes": lambda z: z + 6 * (z > 0.3),
    "far from 0": lambda z: 1e9 + z,
    "tiny": lambda z: -1e-30 * np.exp(z),
    "zeros": lambda z: np.maximum(z, 0) ** 2,
    "both limits": lambda z: np.clip(z, -1, 0.5),
    "a pile inside": lambda z: np.where(np.abs(z) < 0.3, 0.1, z),
    "binary": lambda z: 1.0 * (z > 0.5),
}


@pytest.mark.parametrize("name", MARGINALS)
def test_gaussian_values_come_back_with_the_weighted_distribution(name, rng):
    values, weights = MARGINALS[name](rng.normal(size=2000)), rng.uniform(0.2, 1, 2000)
    weights[values > np.median(values)] *= 2
    scores = gh.NormalScore(values, weights)
    back, spread = scores.denormalize(QUANTILES), values.std()
    assert np.all(np.diff(back) >= 0)
    assert (
        np.abs(scores.denormalize(scores.normalize(values)) - values).max() < 1e-6 * spread
    )
    assert abs(back.mean() - np.average(values, weights=weights)) < 0.01 * spread
    for level in np.quantile(values, np.linspace(0.02, 0.98, 25), method="lower"):
        share = np.average(values <= level, weights=weights)
        assert np.mean(back <= level) == pytest.approx(share, abs=0.02)


def test_tails_are_as_stated(rng):
    positive = gh.NormalScore(rng.lognormal(size=300))
    low, high = positive.denormalize([[-9, -8, -7], [7, 8, 9]])
    assert low[0] > 0
    assert low[1] ** 2 == pytest.approx(low[0] * low[2])
    assert 2 * high[1] == pytest.approx(high[0] + high[2])
    assert positive.normalize([*low, *high]) == pytest.approx([-9, -8, -7, 7, 8, 9])
    bounded = gh.NormalScore(np.clip(rng.normal(size=300), -1, 0.5))
    ends = bounded.denormalize([-np.inf, -9, 9, np.inf, np.nan])
    np.testing.assert_array_equal(ends, [-1, -1, 0.5, 0.5, np.nan])
    assert gh.NormalScore([0, 1, 2, 3]).denormalize([-9])[0] == 0


def test_a_pile_has_its_probability_and_its_mean_score(rng):
    values = np.maximum(rng.normal(size=500), -0.3)
    scores, share = gh.NormalScore(values), np.mean(values == -0.3)
    top = BackTransform(scores).threshold(np.array([-0.3]))[0]
    assert stats.norm.cdf(top) == pytest.approx(share, abs=1e-3)
    assert scores.normalize([-0.3])[0] == pytest.approx(stats.truncnorm.mean(-np.inf, top))
    mean, deviation = Predictive(scores, np.array([-1.0]), np.array([0.49])).moments()
    draws = scores.denormalize(0.7 * QUANTILES - 1)
    assert [*mean, *deviation] == pytest.approx([draws.mean(), draws.std()], rel=0.01)


def test_the_density_of_a_pile_does_not_grow_with_the_data(rng):
    few, many = (gh.NormalScore(np.maximum(rng.normal(size=n), 0)) for n in (500, 200_000))
    assert many.derivative([0.0]) == pytest.approx(few.derivative([0.0]), rel=0.4)
    assert len(pickle.dumps(many)) < 2000


def test_the_parameter_count_makes_up_for_the_overfit(rng):
    """The log density gains about one for each parameter on the values that set them."""
    gains, counts = [], []
    for values in rng.normal(size=(30, 400)):
        scores = gh.NormalScore(values)
        own, new = (
            np.mean(stats.norm.logpdf(scores.normalize(x)) + np.log(scores.derivative(x)))
            - stats.norm.logpdf(x).mean()
            for x in (values, QUANTILES[50::100])
        )
        gains.append(400 * (own - new))
        counts.append(table_of(scores).parameter_count + 2)
    assert np.mean(gains) == pytest.approx(np.mean(counts), rel=0.3)


@pytest.mark.parametrize(
    ("units", "latlon"),
    [([1], False), ([1, 1], False), ([1e4, 1e4, 1], False), ([10, 10, 1e9], True)],
)
def test_a_cluster_counts_by_its_volume(units, latlon, rng):
    grid = np.indices([round(400 ** (1 / len(units)))] * len(units)).reshape(len(units), -1)
    grid, units = grid / grid.max(), np.array(units)[:, None]
    assert declustering_weights(grid * units, latlon).std() * grid.shape[1] < 0.1
    pos = np.hstack([grid, 0.4 + 0.2 * rng.random((len(units), 1000)), grid[:, :1]])
    weights = declustering_weights(pos * units, latlon)
    near = np.all(np.abs(pos - 0.5) <= 0.25, axis=0)
    assert weights[near].sum() == pytest.approx(near[: grid.shape[1]].mean(), abs=0.02)
    assert weights[-1] == weights[0]


def test_weights_on_the_sphere_are_true_areas():
    lat, lon = np.meshgrid(np.arange(-85, 90, 10), np.arange(0, 360, 10))
    weights = declustering_weights(np.array([lat.ravel(), lon.ravel()]), latlon=True)
    assert weights[np.abs(lat.ravel()) < 30].sum() == pytest.approx(0.5, abs=0.03)


def test_a_stray_site_does_not_dominate(rng):
    pos = np.hstack([rng.random((2, 300)), [[1e3], [1e3]]])
    assert declustering_weights(pos).max() < 0.05


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: gh.NormalScore([1, 1, np.nan]), "two different"),
        (lambda: gh.NormalScore([1, 2], [1, -1]), "not negative"),
        (lambda: gh.NormalScore([1, 2], [1]), "1 weights for 2"),
        (lambda: gh.NormalScore([1, 2], [1, 1], pos=[0, 1]), "not both"),
        (lambda: gh.NormalScore([1, 2], pos=[[0, 1, 2]]), "each of the 2 values"),
        (lambda: gh.NormalScore().normalize([1.0]), "no data yet"),
    ],
)
def test_mistakes_are_named(make, message):
    with pytest.raises(ValueError, match=message):
        make()


@pytest.fixture
def rain(rng):
    pos = rng.random((2, 80)) ** 2
    return pos, np.maximum(exact.draw(MODEL, pos, rng) + 0.5, 0) ** 2


def test_plain_gstools_takes_it(rain):
    pos, values = rain
    model, scores = gs.Exponential(dim=2, len_scale=0.2), gh.NormalScore(values)
    krige = gs.krige.Ordinary(
        model, pos, values, normalizer=gh.NormalScore, fit_normalizer=True
    )
    assert krige.normalizer == scores
    assert krige(pos)[0] == pytest.approx(values, abs=1e-6)
    assert gs.SRF(model, normalizer=scores, seed=1, mode_no=50)(pos).min() == 0
    found = gs.vario_estimate(pos, values, normalizer=scores)[1]
    assert found == pytest.approx(gs.vario_estimate(pos, scores.normalize(values))[1])
    with pytest.warns(gh.SolverWarning, match="without their weights"):
        gh.NormalScore(values, pos=pos).fit(values)


def test_fits_decluster_count_and_save_it(rain, tmp_path):
    pos, values = rain
    scores, holds = gh.NormalScore(values, pos=pos), {"len_scale": 0.2, "nugget": 0}
    fit = gh.fit(MODEL, pos, values, normalizer=gh.NormalScore, **holds)
    assert fit.normalizer == scores != gh.NormalScore(values)
    latent, covariance = scores.normalize(values), exact.covariance(fit.model, pos)
    loglik = stats.multivariate_normal.logpdf(latent - fit.mean, cov=covariance)
    assert fit.loglik == pytest.approx(loglik + np.log(scores.derivative(values)).sum())
    assert fit.aic / 2 + fit.loglik == pytest.approx(2 + table_of(scores).parameter_count)
    krige = gs.krige.Ordinary(
        gs.Exponential(dim=2), pos, values, normalizer=gh.NormalScore, fit_likelihood=holds
    )
    assert krige.normalizer == scores
    own = gh.NormalScore(values, weights=1 + values)
    assert gh.fit(MODEL, pos, values, normalizer=own, **holds).normalizer == own
    fit.save(path := tmp_path / "fit.json")
    assert gh.Fit.load(path).normalizer == pickle.loads(pickle.dumps(scores)) == scores
    document = json.loads(path.read_text())
    document["normalizer"]["knots"]["scores"][-1] = 1e12
    path.write_text(json.dumps(document))
    with pytest.raises(ValueError, match="not an increasing table"):
        gh.Fit.load(path)


def test_each_variable_gets_its_own(rain, rng, tmp_path):
    pos, values = rain
    other = np.where(np.arange(80) % 4, values + rng.lognormal(size=80), np.nan)
    model = gh.Coregionalization([gs.Exponential(dim=2)], variables=["a", "b"])
    fit = gh.fit(model, pos, [values, other], normalizer=gh.NormalScore, len_scale=0.2)
    fit.save(tmp_path / "fit.json")
    krige = gh.Cokriging(fit.model, pos, [values, other], normalizer=gh.NormalScore)
    expected = tuple(gh.NormalScore(each, pos=pos) for each in (values, other))
    assert gh.Fit.load(tmp_path / "fit.json").normalizer == krige.normalizer == expected


def test_stored_ones_keep_their_meaning():
    fit = gh.Fit.load(STORED / "fit-4.json")
    scores, latent, field = pickle.loads((STORED / "normal-score.pickle").read_bytes())
    assert fit.error_variance == "err"
    assert fit.normalizer == scores
    assert scores.denormalize(latent) == pytest.approx(field, rel=1e-12)


def test_the_probability_above_a_pile_leaves_it_out(rain):
    pos, values = rain
    fit = gh.fit(MODEL, pos, values, normalizer=gh.NormalScore, len_scale=0.2, nugget=0)
    assert "Below 0, there are no values" in fit.notes[-1]
    found = Predictive(fit.normalizer, np.array([-0.5]), np.array([0.25])).above(0)
    draws = fit.normalizer.denormalize(0.5 * QUANTILES - 0.5)
    assert found[0] == pytest.approx(np.mean(draws > 0), abs=1e-4)


def test_scores_warn_of_tied_estimates(rng):
    rain = np.maximum(rng.normal(size=200), 0)
    normalizer, variance = gh.NormalScore(rain), np.ones(200)
    gh.scores(rain, rain + 0.1, variance, normalizer=normalizer)
    with pytest.warns(gh.SolverWarning, match=f"{np.sum(rain == 0)} of 200 estimates"):
        gh.scores(rain, rain, variance, normalizer=normalizer)
