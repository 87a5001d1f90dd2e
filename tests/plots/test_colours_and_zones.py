"""Colour scales suit the values, and samples and zones are drawn with their own."""

from types import SimpleNamespace

import matplotlib.pyplot as plt
import numpy as np
import pytest
import shapely

import gstools_hmat as gh
from gstools_hmat.plots.colours import scale_for
from gstools_hmat.workflow.figures import zones_figure


@pytest.fixture(autouse=True)
def _no_windows():
    plt.switch_backend("agg")
    yield
    plt.close("all")


@pytest.mark.parametrize(
    "skew",
    [np.exp, lambda z: np.exp(2 * z) - 5, lambda z: -np.exp(z), lambda z: z.clip(0) ** 3],
)
def test_skewed_values_spread_over_the_colours(skew, rng):
    values = skew(rng.normal(size=5000))
    scale = scale_for(values, "viridis")
    places = scale.norm(np.unique(values))
    assert np.all(np.diff(places) >= 0)
    assert 0.3 < np.ma.median(places) < 0.7
    assert len(scale.ticks) >= 5
    assert np.diff(scale.norm(scale.ticks)).min() > 0.04
    np.testing.assert_allclose(scale.ticks, [float(f"{x:.3g}") for x in scale.ticks])


def test_symmetric_values_keep_a_linear_scale(rng):
    noise = rng.normal(size=5000)
    for values in (noise, np.exp(noise / 9), noise + 20 * np.sign(noise), 0 * noise):
        assert scale_for(values, "viridis").ticks is None


def test_samples_show_the_value_nearest_to_each_slice(rng):
    axes, field = [np.arange(3.0), np.arange(3.0), [0, 100]], rng.random((3, 3, 2))
    hole, values = [[1] * 5, [2] * 5, [1, 3, 97, 99, 99]], [0.1, 0.2, 0.3, 0.4, 0.6]
    panels = gh.plot_maps(axes, field, field, samples=hole, sample_values=values).axes
    for panel, expected in zip(panels[:4:2], [0.1, 0.5], strict=True):
        cells, marks = panel.collections
        assert marks.get_array().tolist() == [expected]
        assert marks.norm is cells.norm
    with pytest.raises(ValueError, match="one value for each place"):
        gh.plot_maps(axes, field, field, samples=hole, sample_values=[1])


def test_a_profile_passes_by_its_samples():
    figure = gh.plot_maps([[0, 9]], [1, 2], [1, 1], samples=[[3, 20]], sample_values=[7, 8])
    assert figure.axes[0].lines[-1].get_xydata().tolist() == [[3, 7]]


def test_zones_across_the_date_line_with_a_curve():
    layout = SimpleNamespace(crs="EPSG:4326", labels=("lon", "lat", r"$\oops^$"))
    data = SimpleNamespace(
        pos=np.array([[-179.0], [1]]), values=np.ones(1), sides=None, layout=layout
    )
    halves = shapely.MultiPolygon(
        [shapely.box(176, 0, 180, 2), shapely.box(-180, 0, -177, 2)]
    )
    shapes = [halves, None, shapely.Polygon(), shapely.box(-178, 3, 178, 4)]
    mean = np.array([2, np.nan, np.nan, 5, 3])
    table = {"mean": mean, "lower": mean - 1, "upper": mean + 2}
    for limit, share in {"10": 0.1, "-2.5": 0.9}.items():
        table |= {
            f"share_above_{limit}{end}": [0, share] for end in ("", "_lower", "_upper")
        }
        table[f"mean_above_{limit}"] = [0, 1 / share]
    figure = zones_figure(shapes, ["a", "b", "c", r"$\oops^$"], table, layout, data)
    figure.draw_without_rendering()
    chart, intervals, curve = figure.axes[:3]
    west, east = chart.get_xlim()
    assert east - west < 8
    assert west < chart.collections[-1].get_offsets()[0, 0] < east
    assert sorted(chart.collections[0].get_array()) == [2, 2, 5]
    assert [t.get_text() for t in intervals.get_yticklabels()][1:] == ["a", "b", "c"]
    assert intervals.collections[0].get_segments()[0].tolist() == [[4, 1], [7, 1]]
    np.testing.assert_allclose(curve.lines[0].get_xydata(), [[-2.5, 90], [10, 10]])
    np.testing.assert_allclose(figure.axes[-1].lines[0].get_ydata(), [1 / 0.9, 10])
