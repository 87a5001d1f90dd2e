"""The pictures show the numbers that they were given."""

import sys

import gstools as gs
import matplotlib.pyplot as plt
import numpy as np
import pytest
from exact import uniform
from exact_joint import matrix_of

import gstools_hmat as gh
from gstools_hmat.plots.maps import draw_maps


@pytest.fixture(autouse=True)
def _no_windows():
    plt.switch_backend("agg")
    yield
    plt.close("all")


def test_maps_have_x_across(rng):
    x, y, field = np.arange(4), np.arange(3), rng.random((4, 3))
    left, right = gh.plot_maps((x, y), field, 4 * field**2).axes[:2]
    np.testing.assert_allclose(left.collections[0].get_array(), field.T)
    np.testing.assert_allclose(right.collections[0].get_array(), 2 * field.T)
    with pytest.raises(ValueError, match="Transpose"):
        gh.plot_maps((x, y), field.T, field.T)


def test_maps_show_one_variable(rng):
    axes, fields = (np.arange(4), np.arange(3)), rng.random((2, 4, 3))
    drawn = gh.plot_maps(axes, fields[:1], fields[:1]).axes[0].collections[0]
    np.testing.assert_allclose(drawn.get_array(), fields[0].T)
    with pytest.raises(ValueError, match="as for 2 variables"):
        gh.plot_maps(axes, fields, fields)


def test_variogram_points_follow_the_model(rng):
    model, pos = gs.Exponential(dim=2, len_scale=0.02, nugget=0.2), uniform(6000, rng)
    figure = gh.plot_variogram(model, pos, gh.simulate(model, pos, 0))
    lags, gamma = figure.axes[0].lines[0].get_data()
    np.testing.assert_allclose(gamma, model.variogram(lags), rtol=0.25)


@pytest.mark.parametrize("ratio", [1, 0.2])
def test_cross_variograms_follow_the_model(ratio, rng):
    structures = [gs.Exponential(dim=2, len_scale=0.02, anis=each) for each in (1, ratio)]
    sills, nugget = matrix_of([1, 1, 1], 0.8, -0.7, -0.6), matrix_of([0.5] * 3, 0.9, 0, 0)
    model = gh.Coregionalization(structures, [sills / 2] * 2, nugget, ["a$", "b$", "c"])
    pos = uniform(1200, rng) / 3
    values = gh.simulate(model, pos, 0) + np.c_[[5, 50, 500]]
    values[0, 600:] = values[2, :600] = np.nan
    panels = gh.plot_variogram(model, pos, values).axes
    assert panels[1].get_ylabel() == "cross-semivariance"
    assert panels[3].get_title() == "a$ and c\n(cross-covariance: no shared sites)"
    for axes in panels:
        (lags, found), curve = (line.get_data() for line in axes.lines[:2])
        errors = found - np.interp(lags, *(each[np.argsort(curve[0])] for each in curve))
        assert np.abs(errors).mean() < 0.15
    if ratio == 1:
        lags, curve = panels[1].lines[1].get_data()
        np.testing.assert_allclose(curve, 0.225 + 0.8 * (1 - np.exp(-lags / 0.02)))


def test_a_cokriging_supplies_its_data_to_the_variograms():
    model = gh.Coregionalization(gs.Exponential(dim=1), [[1, 0.5], [0.5, 1]])
    x, logs = [0, 1, 10], np.array([[0, 1, 3], [2, 0, 1]])
    krige = gh.Cokriging(model, x, np.exp(logs), normalizer=gs.normalizer.LogNormal)
    points = [axes.lines[0].get_xydata() for axes in gh.plot_variogram(krige).axes]
    np.testing.assert_allclose(points, [[[1, 0.5]], [[1, -1]], [[1, 2]]])


def test_residuals_are_standardised():
    figure = gh.plot_residuals([3, 0, 5, np.nan], [1, 1, 5, np.nan], [4, 0.25, 0, np.nan])
    np.testing.assert_allclose(figure.axes[1].lines[0].get_ydata(), [-2, 1])


def test_blocks_cover_the_triangle(rng):
    factor = gh.factorize(gs.Exponential(dim=2), uniform(1500, rng))
    shown = gh.plot_blocks(factor).axes[0].collections
    sides = [np.ptp(path.vertices, axis=0) for part in shown for path in part.get_paths()]
    assert 0.5 < np.prod(sides, axis=1).sum() / 1500**2 < 0.56


def test_a_missing_library_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(ImportError, match=r"pip install matplotlib.*\[plot\]"):
        gh.plot_residuals([1, 2], [1, 1], [1, 1])


def test_maps_mark_samples_leave_gaps_and_hatch(rng):
    x, y, field = np.arange(6.0), np.arange(5.0)[::-1], rng.random((6, 5))
    field[0, 0], field[5] = np.nan, 100
    samples = [[1, 2, 50], [1, 3, 2]]
    left = gh.plot_maps((x, y), field, field, samples=samples, hatched=field > 1).axes[0]
    cells, hatch, marks = left.collections
    assert np.argwhere(cells.get_array().mask).tolist() == [[0, 0]]
    assert cells.get_clim()[1] == np.nanmax(field[:5])
    np.testing.assert_allclose(hatch.get_paths()[0].get_extents().intervalx, [4.5, 5.5])
    np.testing.assert_array_equal(marks.get_offsets().T, samples)
    assert left.get_xlim() == (-0.5, 5.5)


def test_the_sphere_keeps_its_shape_across_the_date_line():
    pos, ones = [[179, -179, 178.2], [59, 61, 60]], np.ones(3)
    left = gh.plot_maps(pos, ones, ones, samples=[[-179.5], [60]], geographic=True).axes[0]
    assert left.get_aspect() == pytest.approx(2)
    assert left.collections[0].get_offsets()[:, 0].tolist() == [179, 181, 178.2]
    assert left.collections[1].get_offsets().tolist() == [[180.5, 60]]


@pytest.mark.parametrize("as_table", [False, True])
def test_slices_show_their_own_level_and_samples(as_table, rng):
    axes, field = (
        [np.arange(9.0), np.arange(8.0), np.array([0.0, 7])],
        rng.random((9, 8, 2)),
    )
    places = gs.generate_grid(axes) if as_table else axes
    figure = draw_maps(
        places, {"Estimate": field.ravel() if as_table else field}, ["x", "y", "day"],
        samples=[[1, 2, 3], [1, 2, 3], [0, 1, 7]], slice_name="no. {:.0f}".format,
    )  # fmt: skip
    assert figure.axes[1].get_title() == "Estimate\nday no. 7"
    for level, site in enumerate([[1, 1], [3, 3]]):
        cells, marks = figure.axes[level].collections
        np.testing.assert_array_equal(cells.get_array(), field[:, :, level].T)
        assert cells.get_clim() == (field.min(), field.max())
        assert marks.get_offsets().tolist() == [site]


def test_scattered_targets_in_a_volume_are_all_shown(rng):
    panels = draw_maps(rng.random((3, 50)), {"Estimate": np.arange(50)}, "xyz").axes[:4]
    assert sorted(np.hstack([p.collections[0].get_array() for p in panels])) == [*range(50)]


@pytest.mark.parametrize("dim", [1, 2, 4])
def test_labels_stay_text(dim):
    text = r"$\oops^$"  # as a formula, this could not be drawn
    figure = draw_maps([[0.0]] * dim, {text: [1.0]}, [text] * (dim + 1))
    figure.draw_without_rendering()
    assert figure.axes[0].get_xlabel() == text


def test_the_variogram_is_that_of_the_residuals(rng):
    model, pos = gs.Nugget(dim=2, nugget=1), uniform(300, rng)
    covariate = rng.normal(size=300)
    values = 7 + 9 * covariate + rng.normal(size=300)
    figure = gh.plot_variogram(model, pos, values, ext_drift=[covariate])
    np.testing.assert_allclose(figure.axes[0].lines[0].get_ydata(), 1, rtol=0.5)


def test_a_line_over_time_has_dates_on_its_axis():
    axes, layers = [np.arange(3.0), [4.0, 9.0]], {"Estimate": np.ones((3, 2))}
    panel = draw_maps(axes, layers, "xt", slice_name="day {:g}".format).axes[0]
    assert [tick.get_text() for tick in panel.get_yticklabels()] == ["day 4", "day 9"]
