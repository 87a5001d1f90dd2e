"""Draws, limits and scores that leave the range of a normalizer."""

import gstools as gs
import numpy as np
import pytest
from exact import uniform
from gstools.normalizer import (
    BoxCox,
    BoxCoxShift,
    LogNormal,
    Manly,
    Modulus,
    Normalizer,
    YeoJohnson,
)
from scipy import integrate, stats

import gstools_hmat as gh
from gstools_hmat.kriging.normalizers.inverse import BackTransform
from gstools_hmat.kriging.normalizers.ranges import to_field
from gstools_hmat.kriging.predictive import Predictive

INF = np.inf


class Softsign(Normalizer):
    """Declares no range, and its image of infinity is NaN."""

    def _normalize(self, data):
        return data / np.sqrt(1 + data**2)

    def _denormalize(self, data):
        return data / np.sqrt(1 - data**2)


class Root(Normalizer):
    """Its inverse is finite, and wrong, below 0."""

    normalize_range = (0, INF)

    def _normalize(self, data):
        return np.sqrt(data)

    def _denormalize(self, data):
        return data**2


# A normalizer, the ends of its range, and the field's bounds
RANGES = [
    (BoxCox(lmbda=0.5), (-2, INF), (0, INF)),
    (BoxCox(lmbda=1), (-1, INF), (0, INF)),
    (BoxCox(lmbda=-0.5), (-INF, 2), (0, INF)),
    (BoxCoxShift(lmbda=0.4, shift=3), (-2.5, INF), (-3, INF)),
    (YeoJohnson(lmbda=-0.8), (-INF, 1.25), (-INF, INF)),
    (YeoJohnson(lmbda=-1), (-INF, 1), (-INF, INF)),
    (YeoJohnson(lmbda=-0.5), (-INF, 2), (-INF, INF)),
    (YeoJohnson(lmbda=3), (-1, INF), (-INF, INF)),
    (Modulus(lmbda=-1), (-1, 1), (-INF, INF)),
    (Manly(lmbda=0.5), (-2, INF), (-INF, INF)),
    (Manly(lmbda=-0.5), (-INF, 2), (-INF, INF)),
    (Softsign(), (-1, 1), (-INF, INF)),
    (Root(), (0, INF), (0, INF)),
]


def range_warning(call, *args, **options):
    """The result of a call that must warn of the range exactly once."""
    with pytest.warns(gh.SolverWarning, match="outside the range of") as caught:
        result = call(*args, **options)
    assert len(caught) == 1
    return result


@pytest.mark.parametrize(("normalizer", "ends", "bounds"), RANGES, ids=str)
def test_draws_and_limits_outside_the_range(normalizer, ends, bounds):
    latent = np.linspace(-6, 6, 200)
    inside = (latent > ends[0]) & (latent < ends[1])
    field = range_warning(to_field, normalizer, latent)
    assert np.isfinite(field).all()
    assert np.all(np.diff(field) >= 0)
    np.testing.assert_allclose(normalizer.normalize(field[inside]), latent[inside])
    np.testing.assert_array_equal(to_field(normalizer, latent[inside]), field[inside])

    predicted = Predictive(
        normalizer, BackTransform(normalizer).latent(field), np.full(200, 100)
    )
    limits = range_warning(predicted.interval, 0.95)
    for limit, end, bound in zip(limits, ends, bounds, strict=True):
        assert np.all(limit == bound) if np.isfinite(end) else np.isfinite(limit).all()
    scores = range_warning(gh.scores, field, field, np.ones(200), normalizer=normalizer)
    assert np.isfinite(list(scores.values())).all()


@pytest.mark.parametrize("normalizer", [LogNormal(), gh.TukeyGH(g=0.5, h=0.4)], ids=str)
def test_overflow_counts_as_outside_the_range(normalizer):
    field = range_warning(to_field, normalizer, np.array([1, 1000, np.nan]))
    assert field[0] == normalizer.denormalize(1.0)
    assert 1e300 < field[1] < INF
    assert np.isnan(field[2])


def test_values_very_near_the_end_of_the_range_are_not_moved():
    normalizer, kelvins = BoxCox(lmbda=-5), np.array([280.0, 300.0])
    back = to_field(normalizer, normalizer.normalize(kelvins))
    np.testing.assert_allclose(back, kelvins, rtol=1e-3)


@pytest.mark.parametrize(("power", "top"), [(0.5, 200), (-0.5, 30)])
def test_crps_is_that_of_the_cut_distribution(power, top):
    normalizer = BoxCox(lmbda=power)
    law = stats.norm(0, 1.5)

    def probability(x):
        return law.cdf((x**power - 1) / power)

    expected = integrate.quad(lambda x: probability(x) ** 2, 0, 3)[0]
    expected += integrate.quad(lambda x: (1 - probability(x)) ** 2, 3, top)[0]
    scores = range_warning(gh.scores, [3], [1], [2.25], normalizer=normalizer)
    assert scores["crps"] == pytest.approx(expected, rel=2e-3)


def test_simulation_and_validation_name_the_range(rng):
    model, pos = gs.Gaussian(dim=2, len_scale=0.3, nugget=0.01), uniform(30, rng)
    normalizer = YeoJohnson(lmbda=-0.95)
    draws = range_warning(gh.simulate, model, pos, 0, size=9, normalizer=normalizer)
    assert np.isfinite(draws).all()
    values = normalizer.denormalize(np.minimum(2 * pos[0], 1.05))
    krige = gs.krige.Ordinary(model, pos, values, normalizer=normalizer)
    assert np.isfinite(range_warning(gh.simulate, krige, uniform(30, rng), 0)).all()
    assert np.isfinite(range_warning(gh.cross_validate, krige)).all()
