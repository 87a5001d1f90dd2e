"""The ranges and directions in a summary are those of the model's covariance."""

import re

import gstools as gs
import numpy as np
import pytest

import gstools_hmat as gh
from gstools_hmat.fitting.ranges_text import describe_ranges

AXIS = re.compile(r"([\d.]+) (?:\w+ )?at azimuth (\d+)(?:, dip (\d+))?")


def text_of(model, columns=(), crs=None, dated=False):
    return "\n".join(describe_ranges(model, columns, crs, dated))


@pytest.mark.parametrize(
    ("columns", "from_east_north_up"),
    [
        (("x", "y"), [[1, 0, 0], [0, 1, 0]]),
        (("Northing", "Easting"), [[0, 1, 0], [1, 0, 0]]),
        (("x", "depth"), [[1, 0, 0], [0, 0, -1]]),
        (("x", "y", "z"), np.eye(3)),
        (("x", "y", "Depth (m)"), np.diag([1, 1, -1])),
    ],
)
@pytest.mark.parametrize("temporal", [False, True])
def test_each_stated_vector_ends_at_five_percent(
    columns, from_east_north_up, temporal, rng
):
    count = len(columns)
    for _ in range(6):
        model = gs.Matern(
            spatial_dim=count, temporal=temporal, len_scale=40, nu=rng.uniform(0.3, 3),
            anis=rng.permutation([0.4, 1.7, 0.7]), angles=rng.uniform(-4, 4, 3),
        )  # fmt: skip
        axes = AXIS.findall(text_of(model, (*columns, "v")))
        lengths, azimuths, dips = np.array([[float(x or 0) for x in a] for a in axes]).T
        a, d = np.radians([azimuths, dips])
        ends = lengths * np.array(
            [np.cos(d) * np.sin(a), np.cos(d) * np.cos(a), -np.sin(d)]
        )
        ends = np.vstack([from_east_north_up @ ends, np.zeros((temporal * 1, count))])
        assert [*lengths] == sorted(lengths, reverse=True)
        np.testing.assert_allclose(model.cov_spatial(ends), [0.05] * count, rtol=0.02)
        # Only the principal axes are at right angles both before and after the stretch.
        for vectors in (ends, model.isometrize(ends)):
            units = vectors / np.linalg.norm(vectors, axis=0)
            np.testing.assert_allclose(units.T @ units, np.eye(count), atol=0.06)


def test_a_sum_has_true_and_practical_ranges():
    model = gs.SumModel(
        gs.Spherical(len_scale=800), gs.Exponential(len_scale=100), gs.Gaussian(var=0),
        dim=2, anis=0.5, angles=np.radians(60),
    )  # fmt: skip
    assert describe_ranges(model, ("lon", "lat", "zinc"), "EPSG:28992", False) == [
        "Range of term 0, Spherical (correlation falls to 0): "
        "800 m at azimuth 30; 400 m at azimuth 120.",
        "Practical range of term 1, Exponential (correlation falls to 5%): "
        "299.6 m at azimuth 30; 149.8 m at azimuth 120.",
        "Range of term 2, Gaussian: none, as its variance is 0.",
        "Azimuths are degrees clockwise from north (x points east, y points north).",
    ]


@pytest.mark.filterwarnings("ignore:Dimension 4")
def test_the_sphere_has_arcs_and_time_has_days():
    model = gs.Spherical(
        latlon=True, temporal=True, geo_scale=gs.KM_SCALE, len_scale=gs.KM_SCALE,
        anis=[1, 1, 3 / gs.KM_SCALE],
    )  # fmt: skip
    # A chord as long as the radius spans 60 degrees.
    assert ": 6672 km along the sphere; 3 days in time." in text_of(model, dated=True)
    assert "far side" in text_of(gs.Exponential(latlon=True))


@pytest.mark.parametrize(
    ("columns", "crs", "ending"),
    [
        (("x_km", "y_km", "z", "v"), None, ": 2 km."),
        (("x", "y", "z", "v"), "EPSG:2263", ": 2 ft."),
        (("x", "y", "z (m)", "v (m)"), None, ": 2."),
        (("x", "y", "z", "v"), "no such system", ": 2."),
        (("x", "y", "z_ft", "v"), "EPSG:28992", "not converted."),
    ],
)
def test_a_unit_is_given_only_if_it_is_known(columns, crs, ending):
    assert text_of(gs.Spherical(dim=3, len_scale=2), columns, crs).endswith(ending)


def test_each_structure_has_its_own_axes():
    structures = [gs.Spherical(dim=3, len_scale=[9, 4, 1]), gs.Spherical(dim=3)]
    first, second, _ = describe_ranges(
        gh.Coregionalization(structures, [np.eye(2)] * 2), (), None, False
    )
    assert first.endswith(
        "9 at azimuth 90, dip 0; 4 at azimuth 0, dip 0; 1 at dip 90 (vertical)."
    )
    assert second == "Range of structure 1, Spherical (correlation falls to 0): 1."


@pytest.mark.parametrize(
    ("formula", "ending"),
    [
        (np.cos, f": {np.arccos(0.05):.4g}."),
        (lambda h: 0.5 + np.exp(-h) / 2, "falls to 5%."),
        (lambda h: h * np.nan, "falls to 5%."),
        (lambda h: np.ones(2)[h.astype(int)], "falls to 5%."),
    ],
)
def test_any_model_of_a_user_is_described(formula, ending):
    class Own(gs.CovModel):
        def cor(self, h):
            return formula(np.asarray(h))

    assert text_of(Own(dim=1)).endswith(ending)


def test_pure_noise_has_no_range():
    assert text_of(gs.Nugget(dim=2, nugget=1)) == ""
