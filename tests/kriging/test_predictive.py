"""Probabilities and moments in the data's units, against quadrature and closed forms."""

import gstools as gs
import numpy as np
import pytest
from scipy import integrate, stats

import gstools_hmat as gh
from gstools_hmat.api.krige_objects import adapter_for
from gstools_hmat.kriging.predictive import Predictive

N = gs.normalizer


def one(normalizer, centre, spread):
    return Predictive(normalizer, np.array([centre], float), np.array([spread**2], float))


def yeo_johnson(y):
    return (1 + 0.5 * y) ** 2 - 1 if y > 0 else 1 - (1 - 1.5 * y) ** (1 / 1.5)


@pytest.mark.parametrize(
    ("normalizer", "inverse", "centre", "spread", "tolerance"),
    [
        (N.Normalizer(), lambda y: y, 3, 2, 1e-9),
        (N.LogNormal(), np.exp, 5, 1.2, 1e-9),
        (N.BoxCox(lmbda=0), np.exp, 5, 1.2, 1e-5),
        (N.BoxCox(lmbda=0.5), lambda y: max(1 + y / 2, 0) ** 2, -1, 1.5, 1e-4),
        (N.BoxCox(lmbda=1), lambda y: max(1 + y, 0), -1.3, 1, 1e-3),
        (N.BoxCox(lmbda=-0.2), lambda y: (1 - 0.2 * y) ** -5, 1, 0.3, 1e-5),
        (N.YeoJohnson(lmbda=0.5), yeo_johnson, 0.4, 2, 1e-5),
        (gh.TukeyGH(xi=1e6, h=0.1), lambda y: 1e6 + y * np.exp(y * y / 20), 1, 1, 1e-5),
    ],
    ids=lambda value: getattr(value, "__name__", str(value)),
)
def test_moments_equal_quadrature(normalizer, inverse, centre, spread, tolerance):
    def expectation(function):
        def integrand(z):
            return function(inverse(centre + spread * z)) * np.exp(-z * z / 2)

        return integrate.quad(integrand, -12, 12, limit=200)[0] / np.sqrt(2 * np.pi)

    median = inverse(centre)
    mean = median + expectation(lambda x: x - median)
    deviation = np.sqrt(expectation(lambda x: (x - mean) ** 2))
    found = np.ravel(one(normalizer, centre, spread).moments())
    np.testing.assert_allclose(found, [mean, deviation], rtol=0, atol=tolerance * deviation)


def test_tukeys_moments_exist_as_theory_says():
    """E Y^2 exp(h Y^2) is v (1 - 2 h v)^-1.5 for h v < 1/2, and the mean needs h v < 1."""
    variance = np.array([0, 0.5, 0.9, 1.2, 2.2, np.nan])
    with pytest.warns(gh.SolverWarning, match="2 of 6 .* deviation, and 1 no mean"):
        mean, deviation = Predictive(gh.TukeyGH(h=0.5), np.zeros(6), variance).moments()
    np.testing.assert_allclose(mean, [0, 0, 0, 0, np.nan, np.nan], atol=1e-12)
    squares = variance[:3] * (1 - variance[:3]) ** -1.5
    np.testing.assert_allclose(deviation[:3] ** 2, squares, rtol=1e-4)
    assert np.isnan(deviation[3:]).all()


@pytest.mark.parametrize("centre", [0.0, 1.9, 3.0])
def test_no_moments_where_the_field_may_be_infinite(centre):
    with pytest.warns(gh.SolverWarning, match="1 no mean"):
        assert np.isnan(one(N.BoxCox(lmbda=-0.5), centre, 0.5).moments()).all()


def test_probabilities_of_a_lognormal_field():
    field = Predictive(
        N.LogNormal(), np.log([400, 600, 500.5, np.nan]), np.array([0.2, 0.5, 0, 1])
    )
    expected = stats.lognorm(np.sqrt([0.2, 0.5]), scale=[400, 600]).sf(500)
    np.testing.assert_allclose(field.above(500), [*expected, 1, np.nan])
    for threshold in (0, -3):
        np.testing.assert_array_equal(field.above(threshold), [1, 1, 1, np.nan])
    with pytest.raises(ValueError, match="finite"):
        field.above(np.nan)


def test_probabilities_at_the_bounds_of_the_field():
    mostly_dry = one(N.BoxCox(lmbda=0.5), -3, 1)  # 0 wherever the Gaussian is below -2
    assert mostly_dry.above(0) == pytest.approx(stats.norm.sf(1))
    assert mostly_dry.above(-1e-9) == 1
    assert one(gh.TukeyGH(g=-0.5), 0, 30).above(2) == 0  # the field is below 2
    assert one(N.Normalizer(), 1, 0).above(1) == 0


def test_predictions_with_a_mean_and_a_trend_match_the_hosts_draws(rng):
    pos, targets = rng.random((2, 30)), rng.random((2, 3))
    values = 10 * pos[0] + np.exp(rng.normal(size=30))
    model = gs.Exponential(dim=2, var=0.3, len_scale=0.2)
    options = {"normalizer": N.BoxCox(lmbda=0.1), "trend": lambda x, y: 10 * x}
    host = gs.krige.Simple(model, pos, values, lambda x, y: y, **options)
    ours = gs.krige.Simple(model, pos, values, lambda x, y: y, solver="hmatrix", **options)
    adapter, (median, variance) = adapter_for(ours), host(targets)
    query = adapter.query(targets, None)
    found = adapter.kriging.predict(query.points, query.terms, True)
    np.testing.assert_allclose(
        [query.scaling.field(found[0]), found[1]], [median, variance], 1e-6
    )
    field = Predictive(ours.normalizer, query.scaling.latent(found[0]), found[1])
    normal = stats.norm.ppf((np.arange(100_000) + 0.5) / 100_000)[:, None]
    latent = host.normalizer.normalize(median - 10 * targets[0]) + normal * variance**0.5
    draws = host.normalizer.denormalize(latent)
    np.testing.assert_allclose(field.moments(), [draws.mean(0), draws.std(0)], 1e-3)
    np.testing.assert_allclose(
        field.interval(0.9), np.quantile(draws, [0.05, 0.95], 0), 1e-3
    )
    for threshold in median + 0.3:
        np.testing.assert_allclose(
            field.above(threshold), (draws > threshold).mean(0), atol=1e-4
        )
