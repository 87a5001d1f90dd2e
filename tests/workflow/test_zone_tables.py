"""``zones``, against dense algebra on fine grids of points."""

import geopandas
import gstools as gs
import numpy as np
import pandas as pd
import pytest
import shapely
from exact import draw
from exact_averages import assert_averages, averages, box, exceeding, lognormal, posterior
from field_survey import (
    CRS,
    HEIGHT,
    HELD,
    HELD_OPTIONS,
    HOLD,
    MODEL,
    NORTH,
    PLAIN,
    POS,
    SAMPLES,
    WEST,
    converted,
    frame_at,
    nodes,
    save_raster,
)  # fmt: skip
from scipy.spatial import ConvexHull, Delaunay

import gstools_hmat as gh

GIVEN = MODEL, POS, SAMPLES.zinc.to_numpy()


def rectangle(west, north, width, height):
    return shapely.box(
        WEST + west, NORTH - north - height, WEST + west + width, NORTH - north
    )


LEFT, RIGHT = rectangle(100, 100, 400, 300), rectangle(500, 100, 200, 300)
RING = shapely.Point(WEST + 500, NORTH - 400).buffer(300).difference(LEFT)


def zones_of(*shapes, crs=CRS):
    names = [f"zone {k}" for k in range(len(shapes))]
    return geopandas.GeoDataFrame({"name": names}, geometry=list(shapes), crs=crs)


def rule(shape, count=40):
    """The centroids and the shares of the shape's parts in the cells of a grid."""
    low, high = np.reshape(shape.bounds, (2, 2))
    centres, half = (
        box((low + high) / 2, high - low, count)[0],
        np.c_[high - low] / count / 2,
    )
    parts = shapely.intersection(shapely.box(*centres - half, *centres + half), shape)
    parts = parts[shapely.area(parts) > 1e-9 * shape.area]
    centroids = shapely.get_coordinates(shapely.centroid(parts)).T
    return centroids, shapely.area(parts) / shape.area


def moments(table):
    return np.array([table["mean"], table["std"] ** 2])


def test_overlapping_tiny_and_empty_zones_in_a_geopackage(run):
    tiny, wide = rectangle(900, 800, 0.01, 0.01), rectangle(300, 200, 500, 300)
    shapes = [RING, wide, tiny]
    given = zones_of(*shapes, shapely.Point(WEST, NORTH)).assign(
        code=["007", "=1", "x", ""]
    )
    given.to_crs("EPSG:4326").to_file("zones.gpkg")
    PLAIN.to_csv("data.csv", index=False)
    printed = run(
        f"predict data.csv --crs {CRS} --zones zones.gpkg -o out.gpkg {HELD_OPTIONS}"
    )
    assert "no result for 1 feature without an area" in printed.err
    table = geopandas.read_file("out.gpkg")
    assert table.name.tolist() == [*given.name, "all"]
    assert table.code.tolist()[:2] == ["007", "=1"]
    assert table["area"][3] == 0
    assert table.loc[3, "mean":"total_upper"].isna().all()
    shapes.append(shapely.union(RING, wide))
    table = table.drop(index=3)
    np.testing.assert_allclose(table["area"], shapely.area(shapes), rtol=1e-4)
    assert_averages(moments(table), averages(*GIVEN, [*map(rule, shapes)]))
    np.testing.assert_allclose(table.upper - table["mean"], 1.959964 * table["std"], 1e-6)
    np.testing.assert_allclose(table.total_lower, table["area"] * table.lower)
    assert (
        gh.Fit.from_result(gh.interpolate(PLAIN, model="out.gpkg", zones="hull")).model
        == MODEL
    )


def test_totals_add_up_and_shares_include_the_nugget():
    table = gh.interpolate(
        PLAIN, crs=CRS, zones=zones_of(LEFT, RIGHT), above=[9, 99], **HELD
    )
    assert table.total[2] == pytest.approx(table.total[:2].sum(), rel=1e-12)
    for k, shape in enumerate([LEFT, RIGHT, shapely.union(LEFT, RIGHT)]):
        points, weights = rule(shape, 24)
        centre, matrix = posterior(*GIVEN, points)
        shares, amounts = exceeding(centre, matrix.diagonal() + MODEL.nugget, 9)
        row = table.iloc[k]
        assert row.share_above_9 == pytest.approx(weights @ shares, abs=0.005)
        assert row.mean_above_9 == pytest.approx(
            weights @ amounts / (weights @ shares), abs=0.02
        )
        white = np.random.default_rng(0).normal(size=(len(centre), 3000))
        fields = centre[:, None] + np.linalg.cholesky(matrix) @ white
        ends = np.quantile(weights @ exceeding(fields, MODEL.nugget, 9)[0], [0.025, 0.975])
        found = row.share_above_9_lower, row.share_above_9_upper
        np.testing.assert_allclose(found, ends, atol=0.08 * np.ptp(ends))
    assert (table.share_above_99 == 0).all()
    assert table.mean_above_99.isna().all()


def test_shares_of_blocks_count_each_by_its_part_in_the_zone():
    zone = rectangle(100, 100, 250, 200)  # four blocks of 100 m, and halves of two more
    table = gh.interpolate(PLAIN, crs=CRS, zones=zone, support=100, above=9.5, **HELD)
    centres = nodes(WEST + np.array([150, 250, 350]), NORTH - np.array([150, 250]))
    rules = [box(centre, [100, 100]) for centre in centres.to_numpy()]
    shares, amounts = exceeding(*averages(*GIVEN, rules), 9.5)
    weights = np.array([2, 2, 1, 2, 2, 1]) / 10
    np.testing.assert_allclose(table["share_above_9.5"], weights @ shares, atol=0.01)
    expected = weights @ amounts / (weights @ shares)
    np.testing.assert_allclose(table["mean_above_9.5"], expected, atol=0.03)
    assert_averages(moments(table)[:, :1], averages(*GIVEN, [rule(zone)]))


@pytest.mark.parametrize("source", ["table", "north-up raster"])
def test_a_block_counts_even_if_its_centre_is_outside_the_zone(source):
    zone, east = rectangle(830, 100, 100, 200), WEST + np.array([750, 850, 950])
    targets = {"at": nodes(east, NORTH - np.array([50, 150, 250]))}
    if source != "table":
        targets = {"like": save_raster("like.tif", np.ones((10, 12)), size=100)}
    table = gh.interpolate(
        PLAIN, crs=CRS, zones=zone, support="cell", above=9, **targets, **HELD
    )
    centres = nodes(east[1:], NORTH - np.array([150, 250])).to_numpy()
    shares, _ = exceeding(*averages(*GIVEN, [box(c, [100, 100]) for c in centres]), 9)
    np.testing.assert_allclose(table.share_above_9, shares @ [7, 3, 7, 3] / 20, atol=0.01)


def test_a_mask_of_half_the_world_cuts_projected_zones():
    middle = converted(*LEFT.centroid.coords[0], CRS, "EPSG:4326")[1]
    mask = zones_of(shapely.box(-180, middle, 180, 90), crs="EPSG:4326")
    table = gh.interpolate(PLAIN, crs=CRS, zones=LEFT, mask=mask, **HELD)
    np.testing.assert_allclose(table["area"], LEFT.area / 2, rtol=1e-4)


def test_shares_above_limits_beyond_the_range_of_the_transform():
    data = PLAIN.assign(zinc=PLAIN.zinc - PLAIN.zinc.min() + 0.01)
    hold = HOLD | {"lmbda": 0.9, "nugget": 1}  # so that the field is often at its bound
    options = {"family": "exponential", "normalizer": "boxcox", "hold": hold}
    table = gh.interpolate(data, crs=CRS, zones=LEFT, above=[-1, 0], **options)
    np.testing.assert_allclose(table["share_above_-1"], 1)
    assert table.share_above_0.max() < 0.99


def height_drift(pos):
    return np.vstack([np.ones(pos.shape[1]), frame_at(pos).height])


@pytest.mark.parametrize("source", ["raster", "table"])
def test_covariates_and_a_mask(source):
    options = {"raster": {"height": save_raster("h.tif", HEIGHT)}}
    if source == "table":
        cells = nodes(WEST + 25 + 50 * np.arange(24), NORTH - 25 - 50 * np.arange(20))
        options = {"covariates": "height", "at": frame_at(cells.to_numpy().T)}
    mask = rectangle(0, 0, 600, 1000)
    zones = zones_of(LEFT, RIGHT, rectangle(800, 0, 50, 50))
    with pytest.warns(gh.SolverWarning, match="outside the mask: .zone 2"):
        table = gh.interpolate(
            SAMPLES, "zinc", crs=CRS, zones=zones, mask=mask, **options, **HELD
        )
    shapes = [LEFT, RIGHT.intersection(mask), rectangle(100, 100, 500, 300)]
    np.testing.assert_allclose(table["area"], np.insert(shapely.area(shapes), 2, 0))
    rules = [rule(shape, count) for shape, count in zip(shapes, [48, 36, 30], strict=True)]
    assert_averages(moments(table.drop(index=2)), averages(*GIVEN, rules, height_drift))


def test_zones_beyond_the_covariates_are_told():
    zones = zones_of(rectangle(-100, 0, 400, 100), rectangle(-500, 0, 100, 100))
    raster = {"height": save_raster("h.tif", HEIGHT)}
    with pytest.warns(gh.SolverWarning) as told:
        table = gh.interpolate(PLAIN, crs=CRS, zones=zones, raster=raster, **HELD)
    assert "so have none: 'zone 1'" in str(told[0].message)
    assert "as much as 25.0% of 'zone 0'" in str(told[1].message)
    assert table["mean"].isna().tolist() == [False, True, True]


def test_a_covariate_far_beyond_the_data_is_told():
    cells = nodes(WEST + 50 + 100 * np.arange(6), NORTH - 50 - 100 * np.arange(5))
    options = {"covariates": "height", "at": cells.assign(height=50.0), **HELD}
    with pytest.warns(gh.SolverWarning, match="in parts of the zones, as far as 50"):
        gh.interpolate(SAMPLES, "zinc", crs=CRS, zones=LEFT, **options)


def test_under_a_transform_the_mean_is_in_the_datas_units():
    data = PLAIN.assign(zinc=np.exp(PLAIN.zinc))
    raster = {"height": save_raster("h.tif", HEIGHT)}
    zones = zones_of(LEFT, RIGHT)
    table = gh.interpolate(
        data, crs=CRS, zones=zones, raster=raster, normalizer="log", **HELD
    )
    rules = [rule(shape, 24) for shape in (LEFT, RIGHT, shapely.union(LEFT, RIGHT))]
    mean, variance = np.transpose(
        [lognormal(*GIVEN, *each, height_drift) for each in rules]
    )
    assert np.max(np.abs(table["mean"] - mean) / np.sqrt(variance)) < 0.1
    np.testing.assert_allclose(table["std"], np.sqrt(variance), rtol=0.12)
    assert np.all(table.upper - mean > mean - table.lower)


def test_on_the_sphere_across_the_date_line_and_at_two_times(rng):
    model = gs.Exponential(
        latlon=True, temporal=True, geo_scale=gs.KM_SCALE, len_scale=1500, nugget=0.1,
        anis=[1, 1, 0.002],
    )  # fmt: skip
    pos = rng.random((3, 80)) * [[40], [60], [5]] + [[40], [150], [0]]
    lon, values = (pos[1] + 180) % 360 - 180, draw(model, pos, rng)
    data = pd.DataFrame({"lon": lon, "lat": pos[0], "t": pos[2], "v": values})
    zone = shapely.union(shapely.box(165, 45, 180, 75), shapely.box(-180, 45, -170, 75))
    hold = {"var": 1, "len_scale": 1500, "nugget": 0.1, "anis_2": 0.002}
    options = {"time": "t", "when": [1, 3], "family": "exponential", "hold": hold}
    table = gh.interpolate(data, zones=zone, **options)
    assert table.t.tolist() == [1, 1, 3, 3]
    area = 6371**2 * np.radians(25) * np.ptp(np.sin(np.radians([45, 75])))
    np.testing.assert_allclose(table["area"], area, rtol=1e-5)
    rules = [box([60, 177.5, time], [30, 25, 0], 36) for time in (1, 3)]
    rules = [
        (x, np.cos(np.radians(x[0])) / np.cos(np.radians(x[0])).sum()) for x, _ in rules
    ]
    assert_averages(moments(table)[:, 1::2], averages(model, pos, values, rules))


def test_in_three_dimensions_zones_are_prisms_or_the_hull(rng):
    model, pos = gs.Exponential(dim=3, len_scale=60, nugget=0.1), 100 * rng.random((3, 25))
    values = draw(model, pos, rng)
    data = pd.DataFrame(dict(zip("xyz", pos, strict=True)) | {"v": values})
    held = {"family": "exponential", "hold": {"var": 1, "len_scale": 60, "nugget": 0.1}}
    options = {"geographic": False, **held}
    table = gh.interpolate(
        data, zones=shapely.box(10, 10, 50, 40), bounds=[0, 100, 0, 100, 20, 45],
        support=[10, 10, 5], above=0, **options,
    )  # fmt: skip
    np.testing.assert_allclose(table["area"], 40 * 30 * 25)
    expected = averages(model, pos, values, [box([30, 25, 32.5], [40, 30, 25], 12)])
    assert_averages(moments(table)[:, :1], expected)
    centres = np.mgrid[15:50:10, 15:40:10, 22.5:45:5].reshape(3, -1).T
    blocks = averages(model, pos, values, [box(c, [10, 10, 5], 5) for c in centres])
    assert table.share_above_0[0] == pytest.approx(
        exceeding(*blocks, 0)[0].mean(), abs=0.01
    )
    hull = gh.interpolate(data, zones="hull", **options)
    np.testing.assert_allclose(hull["area"], ConvexHull(pos.T).volume, rtol=0.002)
    points = box([50] * 3, [100] * 3, 21)[0]
    points = points[:, Delaunay(pos.T).find_simplex(points.T) >= 0]
    mean, variance = averages(
        model, pos, values, [(points, np.ones(len(points.T)) / len(points.T))]
    )
    assert hull["mean"][0] == pytest.approx(mean[0], abs=0.05 * np.sqrt(variance[0]))
    assert hull["std"][0] ** 2 == pytest.approx(variance[0], rel=0.03)


def test_levels_come_from_a_table_of_blocks_and_must_meet_the_hull(rng):
    data = pd.DataFrame(100 * rng.random((25, 4)), columns=[*"xyzv"]).assign(
        height=rng.random(25)
    )
    centres = np.mgrid[15:50:10, 15:40:10, 45:20:-10].reshape(3, -1).T
    blocks = pd.DataFrame(centres, columns=[*"xyz"]).assign(height=0.5)
    options = {"value": "v", "coords": [*"xyz"], "geographic": False, **HELD}
    zone, bounds = shapely.box(10, 10, 50, 40), [0, 100, 0, 100]
    given = {"zones": zone, "at": blocks, "covariates": "height", **options}
    np.testing.assert_allclose(gh.interpolate(data, **given)["area"], zone.area * 30)
    table = gh.interpolate(data, bounds=[*bounds, 30, 40], **given)
    np.testing.assert_allclose(table["area"], zone.area * 10)
    with pytest.raises(ValueError, match="No zone reaches the hull"):
        gh.interpolate(data, zones="hull", bounds=[*bounds, 200, 300], **options)


def test_data_along_one_line_need_no_bounds():
    data = PLAIN.drop_duplicates("x").assign(y=NORTH - 200.0)
    table = gh.interpolate(data, crs=CRS, zones=LEFT, **HELD)
    given = MODEL, np.array([data.x, data.y]), data.zinc.to_numpy()
    assert_averages(moments(table)[:, :1], averages(*given, [rule(LEFT)]))


def test_a_secondary_variable_is_used():
    data = SAMPLES.assign(zinc=SAMPLES.zinc.where(SAMPLES.index < 25))
    options = {"secondary": "height", "family": "exponential", "crs": CRS}
    table = gh.interpolate(data, "zinc", zones=LEFT, **options)
    model = gh.Fit.from_result(table).model
    krige = gh.Cokriging(model, POS, [data.zinc, data.height])
    centre = np.array(LEFT.centroid.coords).T
    expected = gh.aggregate(krige, centre, support=[400, 300], variables=["zinc"])
    assert_averages(moments(table)[:, :1], np.array(expected)[:, 0])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"output": "zones.tif"}, "is for a grid"),
        ({"support": "cell", "above": 9}, "give a grid, or the sides"),
        ({"covariates": "height"}, "needs the covariate 'height'"),
        ({"mask": rectangle(800, 800, 100, 100)}, "No zone lies within the mask"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(ValueError, match=message):
        gh.interpolate(SAMPLES, "zinc", crs=CRS, zones=LEFT, **options)
