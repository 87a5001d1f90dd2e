"""Vector files, rasters, projections, grids and masks, read back by the GIS libraries."""

import sys
import zipfile
from pathlib import Path

import geopandas
import gstools as gs
import numpy as np
import pandas as pd
import pyproj
import pytest
import rasterio
import shapely
import xarray
from exact import covariance, krige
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
    TARGETS,
    WEST,
    as_points,
    assert_results,
    converted,
    dense,
    nodes,
    read_raster,
    save_raster,
)

import gstools_hmat as gh
from gstools_hmat.io import grid_targets, writing
from gstools_hmat.io.formats import geotiff, netcdf

AREA = shapely.box(WEST + 80, NORTH - 920, WEST + 1000, NORTH - 120).difference(
    shapely.box(WEST + 400, NORTH - 600, WEST + 600, NORTH - 400)
)


@pytest.mark.parametrize(
    "name", ["a.gpkg", "b.gpkg/wells", "a.geojson", "a.shp", "a.zip", "a.fgb", "a.parquet"]
)
def test_points_in_files(name):
    points = as_points(PLAIN)
    if name == "a.parquet":
        points.to_parquet(name)
    elif name == "a.zip":
        points.to_file("a.shp")
        with zipfile.ZipFile(name, "w") as archive:
            for part in Path().glob("a.[sdp]*"):
                archive.write(part, f"survey/{part}")
    elif name.startswith("b"):
        points[:5].to_file("b.gpkg", layer="others")
        points.to_file("b.gpkg", layer="wells")
    else:
        points.to_file(name)
    result = gh.interpolate(name, at=TARGETS, **HELD)
    assert_results(result, dense(TARGETS))
    assert gh.Fit.from_result(result).crs == CRS


def test_targets_in_another_crs_keep_theirs():
    targets = as_points(TARGETS).to_crs(4326)
    targets["FID"], targets["Estimate"] = "007", "=1+1"
    exact = pd.DataFrame(
        converted(targets.geometry.x, targets.geometry.y, 4326, CRS), ["x", "y"]
    ).T
    result = gh.interpolate(as_points(PLAIN), at=targets, output="out.gpkg", **HELD)
    for frame in (result, geopandas.read_file("out.gpkg")):
        assert frame.crs == targets.crs
        assert frame.geometry.geom_equals_exact(targets.geometry, 0).all()
        assert set(frame["FID"]) == {"007"}
        assert_results(frame, dense(exact))
    table = pd.DataFrame({"Latitude": targets.geometry.y, "Longitude": targets.geometry.x})
    assert_results(gh.interpolate(PLAIN, crs=28992, at=table, **HELD), dense(exact))


def test_degrees_are_reprojected_to_the_crs_also_for_a_saved_fit():
    lon, lat = converted(PLAIN.x, PLAIN.y, CRS, 4326)
    table = pd.DataFrame({"lat": lat, "lon": lon, "zinc": PLAIN.zinc})
    x, y = converted(lon, lat, 4326, CRS)
    expected = dense(TARGETS, PLAIN.assign(x=x, y=y))
    result = gh.interpolate(table, crs=CRS, at=TARGETS, **HELD)
    assert_results(result, expected)
    for data in (table, as_points(PLAIN).to_crs(4326)):
        assert_results(gh.interpolate(data, model=result, at=TARGETS), expected)


def test_a_masked_geotiff(run):
    PLAIN.rename(columns={"zinc": "zinc (mg/kg)"}).to_csv("data.csv", index=False)
    geopandas.GeoSeries([AREA], crs=CRS).to_file("area.geojson")
    Path("map.tif.ovr").write_text("overviews of an older map")
    command = f"predict data.csv {HELD_OPTIONS} --cell-size 40 --mask area.geojson"
    told = run(f"{command} -o map.tif").err
    assert "is taken to be in EPSG:28992, as area.geojson is" in told
    assert not Path("map.tif.ovr").exists()
    with rasterio.open("map.tif") as file:
        assert (tuple(file.bounds), file.res, file.crs) == (AREA.bounds, (40, 40), CRS)
        assert (file.profile["tiled"], file.profile["compress"]) == (True, "deflate")
        assert np.isnan(file.nodata)
        assert file.units == ("mg/kg", "(mg/kg)^2", "1")
    bands, cells, _ = read_raster("map.tif")
    inside = shapely.contains_xy(AREA, cells.x, cells.y)
    assert inside.sum() * 40**2 == AREA.area
    assert_results(bands, np.where(inside, dense(cells), np.nan))
    run(f"{command} --crs {CRS} -o map.csv")
    rows = pd.read_csv("map.csv")
    assert len(rows) == inside.sum()
    assert_results(rows, dense(rows))


@pytest.mark.parametrize("kind", ["degrees", "geometry", "raster", "hull"])
def test_kinds_of_masks(kind):
    cells = nodes(WEST + 25 + 50 * np.arange(24), NORTH - 25 - 50 * np.arange(20))
    area = shapely.MultiPoint(POS.T).convex_hull if kind == "hull" else AREA
    inside = shapely.contains_xy(area, cells.x.values, cells.y.values)
    masks = {
        "degrees": geopandas.GeoSeries([AREA], crs=CRS).to_crs(4326),
        "geometry": AREA,
        "raster": save_raster("mask.tif", inside.reshape(20, 24).astype("uint8")),
    }
    options = {"crs": CRS, "mask": masks.get(kind, kind), **HELD}
    expected = np.where(inside, dense(cells), np.nan)
    assert_results(gh.interpolate(PLAIN, like="mask.tif", **options), expected)
    assert_results(gh.interpolate(PLAIN, at=cells, **options), expected)


def test_like_keeps_the_cells_and_the_crs_of_the_raster():
    save_raster("like.tif", np.zeros((5, 7)), "EPSG:4326", (5.745, 50.97), 0.002)
    result = gh.interpolate(PLAIN, crs=CRS, like="like.tif", output="map.tif", **HELD)
    bands, cells, crs = read_raster("map.tif")
    pd.testing.assert_frame_equal(cells, read_raster("like.tif")[1], rtol=1e-14)
    assert crs == "EPSG:4326"
    assert result["estimate"].dims == ("lat", "lon")
    x, y = converted(cells.x, cells.y, 4326, CRS)
    for found in (bands, result):
        assert_results(found, dense(pd.DataFrame({"x": x, "y": y})))


@pytest.mark.parametrize(
    ("crs", "name", "unit"),
    [
        (CRS, "oblique_stereographic", "m"),
        ("EPSG:32632", "transverse_mercator", "m"),
        ("EPSG:2263", "lambert_conformal_conic", "US_survey_foot"),
    ],
)
def test_netcdf_opens_in_place(crs, name, unit):
    options = {"crs": crs, "grid": (4, 3), "output": "map.nc", **HELD}
    data = PLAIN.assign(y=PLAIN.y + 5e6 * (name == "transverse_mercator"))
    result = gh.interpolate(data, **options)
    grid = xarray.load_dataset("map.nc")
    mapping = grid[grid["estimate"].grid_mapping].attrs
    assert (mapping["grid_mapping_name"], grid.x.units) == (name, unit)
    assert pyproj.CRS.from_cf(mapping) == crs
    assert gh.Fit.from_result(grid).crs == crs
    result.to_netcdf("own.nc")
    for path in ("map.nc", "own.nc"):
        bands, cells, found = read_raster(f"netcdf:{path}:estimate")
        assert found == crs
        np.testing.assert_allclose(bands[None].ravel(), dense(cells, data)[0], rtol=1e-6)


def test_targets_on_a_lattice_become_a_raster():
    cells = nodes(WEST + 20 + 40 * np.arange(9), NORTH - 15 - 30 * np.arange(7))
    kept = (cells.index % 4 != 1) & (cells.x != WEST + 140)
    gh.interpolate(PLAIN, crs=CRS, at=cells[kept][::-1], output="map.tif", **HELD)
    bands, centres, _ = read_raster("map.tif")
    np.testing.assert_allclose(centres, cells)
    assert_results(bands, np.where(kept, dense(cells), np.nan))


@pytest.mark.parametrize("driver", ["GTiff", "AAIGrid"])
def test_the_holes_of_a_raster_are_filled(driver, run):
    values = HEIGHT[:8, :9].round(3)
    values[2:5, 3:7] = values[0, 0] = -9999
    save_raster("holes.img", values, nodata=-9999, driver=driver)
    run(f"predict holes.img {HELD_OPTIONS} --above 0 -o filled.tif")
    bands, cells, crs = read_raster("filled.tif")
    hole = values.ravel() == -9999
    expected = np.array([values.ravel(), np.zeros(values.size)])
    expected[:, hole] = dense(cells[hole], cells.assign(zinc=values.ravel())[~hole])
    assert_results(bands, expected)
    assert pyproj.CRS(crs.to_wkt()) == CRS
    assert np.array_equal(
        bands["probability_above_0"].ravel()[~hole], values.ravel()[~hole] > 0
    )


@pytest.mark.parametrize("mask", ["split", "jumping", "beyond", "hull"])
def test_the_date_line(mask):
    lon, lat = 177 + (POS[0] - WEST) / 200, -15 + (POS[1] - NORTH) / 200
    data = pd.DataFrame({"lon": (lon + 180) % 360 - 180, "lat": lat, "zinc": PLAIN.zinc})
    halves = shapely.box(178, -19, 180, -16), shapely.box(-180, -19, -178, -16)
    shapes = {
        "split": shapely.MultiPolygon(halves),
        "jumping": shapely.Polygon([(178, -19), (-178, -19), (-178, -16), (178, -16)]),
        "beyond": shapely.box(-182, -19, -178, -16),
    }
    world = np.random.default_rng(0).normal(size=(180, 360))
    save_raster("world.tif", world, "EPSG:4326", (-180, 90), 1)
    options = {"mask": shapes.get(mask, mask), "raster": {"w": "world.tif"}, **HELD}
    gh.interpolate(data, cell_size=0.5, output="map.tif", **options)
    bands, cells, _ = read_raster("map.tif")
    area = shapely.box(178, -19, 182, -16)
    if mask == "hull":
        area = shapely.MultiPoint(np.c_[lon, lat]).convex_hull
    inside = shapely.contains_xy(area, cells.x % 360, cells.y)
    assert len(cells) == (120 if mask == "hull" else 48)
    model = gs.Exponential(latlon=True, geo_scale=gs.KM_SCALE, **HOLD)
    pos, other = np.array([lat, lon]), np.array([cells.y, cells.x])
    drifts = [
        np.array([x**0, world[(90 - y).astype(int), ((x + 180) % 360).astype(int)]])
        for y, x in (pos, other)
    ]
    matrices = covariance(model, pos), covariance(model, pos, other)
    expected = krige(*matrices, model.sill, PLAIN.zinc.to_numpy(), *drifts)
    assert_results(bands, np.where(inside, expected, np.nan))


@pytest.fixture
def small_pieces(monkeypatch):
    for module in (grid_targets, geotiff, netcdf):
        monkeypatch.setattr(module, "TILE", 16)
    monkeypatch.setattr(grid_targets, "WINDOW_SIDE", 16)
    monkeypatch.setattr(writing, "MOST_VALUES", 500)


@pytest.mark.usefixtures("small_pieces")
@pytest.mark.parametrize("name", ["map.tif", "map.nc"])
def test_a_large_grid_is_written_in_pieces(name, monkeypatch):
    sizes, whole = [], grid_targets.GridTargets.at

    def watched(targets, window):
        sizes.append((part := whole(targets, window)).size)
        return part

    monkeypatch.setattr(grid_targets.GridTargets, "at", watched)
    result = gh.interpolate(PLAIN, crs=CRS, grid=(37, 21), mask=AREA, output=name, **HELD)
    assert max(sizes) == 16 * 16
    assert not result.data_vars
    assert gh.Fit.from_result(result).model == MODEL
    if name == "map.nc":
        bands = xarray.load_dataset(name)
        cells = nodes(bands.x, bands.y)
    else:
        bands, cells, _ = read_raster(name)
    inside = shapely.intersects_xy(AREA, cells.x.round(6), cells.y.round(6))
    assert_results(bands, np.where(inside, dense(cells), np.nan))


@pytest.mark.usefixtures("small_pieces")
def test_a_failure_in_a_later_piece_leaves_the_old_file(monkeypatch):
    whole = grid_targets.GridTargets.at

    def failing(targets, window):
        if window[1].start:
            raise KeyboardInterrupt
        return whole(targets, window)

    monkeypatch.setattr(grid_targets.GridTargets, "at", failing)
    Path("map.tif").write_text("old")
    with pytest.raises(KeyboardInterrupt):
        gh.interpolate(PLAIN, crs=CRS, grid=(37, 21), output="map.tif", **HELD)
    assert [path.read_text() for path in Path().iterdir()] == ["old"]


@pytest.mark.usefixtures("small_pieces")
def test_a_thinned_mosaic_takes_every_so_many_nodes():
    grid = grid_targets.Grid.of_cells((0, 0), (1, 1), (37, 21))
    targets = grid_targets.GridTargets(None, grid, times=np.arange(2.0))
    values = np.arange(targets.size, dtype=float).reshape(targets.shape)
    mosaic = grid_targets.Mosaic(targets, most_nodes=8)
    for window in targets.windows():
        mosaic.add(grid_targets.Chunk(window, {"a": values[window]}))
    np.testing.assert_array_equal(mosaic.layers["a"], values[:, ::3, ::5])


def test_a_disk_that_fills_up_at_the_last_tile_leaves_the_old_file():
    resource = pytest.importorskip("resource")
    options = {"crs": CRS, "grid": (30, 30), "output": "map.tif", **HELD}
    gh.interpolate(PLAIN, **options)
    old, limits = Path("map.tif").read_bytes(), resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (len(old) - 50, limits[1]))
    try:
        with pytest.raises(OSError, match="could not be written whole"):
            gh.interpolate(PLAIN, **options)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert Path("map.tif").read_bytes() == old


@pytest.mark.parametrize("name", ["out.csv", "out.xlsx", "out.gpkg"])
def test_columns_of_any_type_are_written(name):
    targets = TARGETS[:2].assign(
        code=pd.Categorical(["007", None]),
        count=pd.array([None, 3], "Int64"),
        zoned=pd.date_range("2020", periods=2, tz="UTC"),
        month=pd.period_range("2020-01", periods=2, freq="M"),
        lasted=pd.to_timedelta([1, 2], "D"),
        listed=[[1, 2], None],
    )
    gh.interpolate(PLAIN, crs=CRS, at=targets, output=name, **HELD)
    read = {"out.csv": pd.read_csv, "out.xlsx": pd.read_excel}.get(name)
    frame = read(name, dtype={"code": str}) if read else geopandas.read_file(name)
    assert (frame.code[0], frame["count"][1], frame.month[1]) == ("007", 3, "2020-02")
    assert pd.Timestamp(frame.zoned[1]) == targets.zoned[1]
    assert frame.listed[0] == "[1, 2]"
    assert_results(frame, dense(targets))


def test_plain_grids_need_no_gis_library(monkeypatch):
    for package in ("geopandas", "netCDF4", "pyogrio", "pyproj", "rasterio", "shapely"):
        monkeypatch.setitem(sys.modules, package, None)
    data = pd.DataFrame({"lon": POS[0] / 1e4, "lat": POS[1] / 1e4, "zinc": PLAIN.zinc})
    result = gh.interpolate(data, cell_size=0.03, output="map.nc", **HELD)
    grid = xarray.load_dataset("map.nc", engine="scipy")
    assert grid.crs.grid_mapping_name == "latitude_longitude"
    np.testing.assert_array_equal(grid["estimate"], result["estimate"])
