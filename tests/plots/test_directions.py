"""Variograms by direction, down the hole and over time, against sums over all pairs."""

from dataclasses import replace

import gstools as gs
import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy.spatial.distance import pdist

import gstools_hmat as gh
from gstools_hmat.kriging import boreholes as finder
from gstools_hmat.kriging import pairs


@pytest.fixture(autouse=True)
def _no_windows():
    plt.switch_backend("agg")
    yield
    plt.close("all")


def drawn(axes):
    return [line.get_data() for line in axes.lines[:2]]


def holes(count, rng, dips=(90, 60, 45)):
    """Holes of 20 samples, 2 apart, with rounded coordinates; and their directions."""
    azimuth, dip = rng.uniform(0, 7, count), np.radians(rng.choice(dips, count))
    along = np.cos(dip) * [np.sin(azimuth), np.cos(azimuth), -np.tan(dip)]
    collars = 100 * np.array([*np.divmod(np.arange(count), 4), np.zeros(count)]) + 5e5
    pos = collars[:, :, None] + along[:, :, None] * np.arange(0, 40, 2)
    return pos.reshape(3, -1).round(1), along


def test_each_axis_has_its_own_pairs_and_curve(rng):
    model = gs.Exponential(dim=3, len_scale=[2, 4, 1], angles=[0.5, 0.4, 0.3], nugget=0.1)
    pos = rng.uniform(0, 20, (3, 600))
    # These values change along the second longest axis alone, by 1 in a unit of distance.
    panels = gh.plot_variogram(model, pos, model.main_axes()[0] @ pos).axes
    assert len(panels) == 3
    east, north, up = model.main_axes()[0]
    azimuth, dip = np.degrees([np.arctan2(east, north), -np.arcsin(up)])
    assert panels[1].get_title() == f"Azimuth {azimuth:.0f}°, dip {dip:.0f}°"
    for axes, index in zip(panels, [1, 0, 2], strict=True):
        (lags, gamma), (h, curve) = drawn(axes)
        np.testing.assert_allclose(curve, model.vario_axis(h, index))
        squared_cosines = 2 * gamma / lags**2
        assert np.all(squared_cosines > 0.85 if index == 0 else squared_cosines < 0.15)


def test_stations_on_the_sphere_have_arcs_and_days(rng):
    model = gs.Exponential(
        latlon=True, temporal=True, geo_scale=gs.KM_SCALE, len_scale=4000, anis=[1, 1, 0.01]
    )
    pos = gs.generate_grid([[0.0], [0, 60.0], np.arange(6.0)])
    values = rng.normal(size=(2, 6))
    fit = gh.Fit(
        model=model, mean=0, loglik=0, stderr={}, converged=True, factorizations=0,
        normalizer=gs.normalizer.LogNormal(), notes=(),
    )  # fmt: skip
    space, time = gh.plot_variogram(replace(fit, dated=True), pos, np.exp(values)).axes
    assert space.get_xlabel() == "distance along the sphere (km)"
    assert time.get_xlabel() == "time lag (days)"
    data, (h, curve) = drawn(space)
    expected = np.pi / 3 * gs.KM_SCALE, np.mean(np.diff(values, axis=0) ** 2) / 2
    np.testing.assert_allclose(np.ravel(data), expected)
    np.testing.assert_allclose(curve, model.vario_yadrenko(h))
    (lags, gamma), (h, curve) = drawn(time)
    assert lags[0] == pytest.approx(1)
    assert gamma[0] == pytest.approx(np.mean(np.diff(values) ** 2) / 2)
    np.testing.assert_allclose(curve, 1 - np.exp(-h / 40))


def test_scattered_times_take_the_nearest_pairs(rng):
    model, pos = gs.Exponential(spatial_dim=2, temporal=True), rng.uniform(0, 9, (3, 400))
    space, time = gh.plot_variogram(model, pos, pos[2]).axes
    assert time.get_title() == "Over time, at nearly the same place"
    lags, gamma = drawn(time)[0]
    np.testing.assert_allclose(gamma, lags**2 / 2, rtol=0.1)
    lags, gamma = drawn(space)[0]
    assert np.all(gamma < 0.1 * lags**2 / 2)


@pytest.mark.parametrize("most", [1000, 400])
def test_holes_are_recognised(most, rng, monkeypatch):
    monkeypatch.setattr(finder, "_MOST_POINTS", most)
    monkeypatch.setattr(finder, "_HALVINGS", 2)
    order = rng.permutation(800)
    found = finder.boreholes(holes(40, rng)[0][:, order])
    same, truly = (pdist(each[:, None]) == 0 for each in (found, order // 20))
    assert not np.any(same & ~truly)
    assert same.sum() >= (1 if most > 800 else 0.4) * truly.sum()


def test_scattered_points_and_level_lines_are_no_holes(rng):
    assert finder.boreholes(rng.random((3, 500))) is None
    assert finder.boreholes(holes(12, rng, dips=[0])[0]) is None


def test_down_the_hole_follows_inclined_holes(rng):
    model = gs.Spherical(dim=3, len_scale=[90, 90, 20])
    pos, along = holes(12, rng, dips=[50])
    # Pairs from two holes would differ by hundreds.
    values = 500 * np.arange(12).repeat(20) + np.tile(np.arange(0, 40, 2), 12)
    axes = gh.plot_variogram(model, pos, values).axes[3]
    assert axes.get_title() == "Down the hole"
    (lags, gamma), (h, curve) = drawn(axes)
    np.testing.assert_allclose(gamma, lags**2 / 2, rtol=0.05)
    np.testing.assert_allclose(curve, model.vario_spatial(along[:, :1] * h), rtol=0.01)


def test_a_subsample_of_pairs_has_every_distance_within_groups(rng, monkeypatch):
    monkeypatch.setattr(pairs, "_RANDOM_PAIRS", 2000)
    monkeypatch.setattr(pairs, "_CENTRES", 300)
    points, groups = rng.random((2, 20_000)), rng.integers(3, size=20_000)
    first, second = pairs.pairs_within(points, groups)
    assert np.all(groups[first] == groups[second])
    assert np.all(first < second)
    assert len(np.unique(first * 20_000 + second)) == len(first)
    lags = np.linalg.norm(points[:, first] - points[:, second], axis=0)
    assert np.histogram(lags, np.geomspace(0.005, 1, 12))[0].min() > 100


def test_several_variables_get_a_triangle_for_time(rng):
    structure = gs.Exponential(spatial_dim=2, temporal=True, anis=[0.5, 3])
    model = gh.Coregionalization(structure, [[1, -0.5], [-0.5, 1]], variables=["a", "b"])
    pos = gs.generate_grid([np.arange(5.0)] * 3)
    values = rng.normal(size=(2, 25, 5))
    panels = gh.plot_variogram(model, pos, values.reshape(2, -1)).axes
    assert [axes.get_xlabel() for axes in panels] == ["distance"] * 3 + ["time lag"] * 3
    (_, gamma), (h, curve) = drawn(panels[4])
    assert gamma[0] == pytest.approx(np.diff(values).prod(axis=0).mean() / 2)
    np.testing.assert_allclose(curve, -0.5 * (1 - np.exp(-h / 3)))


@pytest.mark.parametrize("pos", [[[0], [0]], [[1, 1], [2, 2]], [[0, 1, 2], [0, 0, 0]]])
def test_a_direction_without_pairs_says_so(pos):
    axes = gh.plot_variogram(gs.Gaussian(dim=2, anis=0.5), pos, np.arange(len(pos[0]))).axes
    assert axes[1].texts[0].get_text() == "no pairs of data"
