"""NetCDF, xarray objects, alpha bands and classes, from the input to the map."""

import numpy as np
import pandas as pd
import pyproj
import pytest
import rasterio
import xarray as xr
from field_survey import (
    CRS,
    HEIGHT,
    HELD,
    HELD_OPTIONS,
    NORTH,
    PLAIN,
    SAMPLES,
    SOIL,
    TARGETS,
    WEST,
    assert_results,
    converted,
    dense,
    nodes,
    save_raster,
)  # fmt: skip

import gstools_hmat as gh

X, Y = WEST + 25 + 50.0 * np.arange(24), NORTH - 25 - 50.0 * np.arange(20)


def as_array(values, x=X, y=Y):
    """A DataArray like those of rioxarray, but with x first and y ascending."""
    mapping = (), 0, {"crs_wkt": pyproj.CRS(CRS).to_wkt()}
    return xr.DataArray(values, {"y": y, "x": x, "spatial_ref": mapping}, ("y", "x"))[
        ::-1
    ].T


def test_xarray_objects_as_covariates_template_and_mask():
    rasters = {
        "height": as_array(HEIGHT),
        "soil": xr.Dataset({"soil": as_array(SOIL), "other": as_array(HEIGHT)}),
    }
    options = {"crs": CRS, "raster": rasters, "categorical": "soil", **HELD}
    result = gh.interpolate(
        PLAIN, like=rasters["height"], mask=rasters["height"] > 0, **options
    )
    cells = nodes(X, Y).assign(height=HEIGHT.ravel(), soil=SOIL.ravel())
    expected = np.where(cells.height > 0, dense(cells, covariates=True), np.nan)
    np.testing.assert_array_equal(result["y"], Y[::-1])
    assert_results(result.sel(y=Y), expected)
    with pytest.raises(ValueError, match=r"from an xarray object\. Give `raster="):
        gh.interpolate(PLAIN, model=result, at=TARGETS)
    again = gh.interpolate(PLAIN, model=result, at=TARGETS, raster=rasters)
    assert_results(again, dense(TARGETS, covariates=True))


@pytest.mark.parametrize("form", ["object", "path", "where"])
def test_the_holes_of_one_date_on_uneven_axes_are_filled(form):
    x, y = WEST + 10 * np.arange(7.0) ** 2, NORTH - 40 * np.arange(6.0)
    values = HEIGHT[:6, :7].copy()
    values[2:4, 1:5] = np.nan
    dates = pd.Index(pd.date_range("2020-01-01", periods=2), name="time")
    cube = xr.concat([as_array(HEIGHT[6:12, :7], x, y), as_array(values, x, y)], dates)
    cube.rename("zinc").to_netcdf("cube.nc")
    data = {"object": cube[1], "path": "cube.nc/zinc/2020-01-02", "where": "cube.nc"}[form]
    where = {"time": "2020-01-02"} if form == "where" else None
    gh.interpolate(data, where=where, output="map.nc", **HELD)
    cells, hole = nodes(x, y).assign(zinc=values.ravel()), np.isnan(values).ravel()
    expected = np.array([values.ravel(), np.zeros(values.size)])
    expected[:, hole] = dense(cells[hole], cells[~hole])
    assert_results(xr.load_dataset("map.nc").sel(x=x, y=y), expected)
    with pytest.raises(ValueError, match="unevenly spaced, which a GeoTIFF cannot hold"):
        gh.interpolate(data, where=where, output="map.tif", **HELD)


def test_axes_without_a_crs_take_the_given_one_or_else_the_longitudes_of_the_cells():
    cells = nodes(X[:6], Y[:5]).assign(zinc=HEIGHT[:5, :6].ravel())
    lon, lat = np.reshape(converted(cells.x, cells.y, CRS, 4326), (2, 5, 6))
    axes = {
        "x": ("x", X[:6] / 1000, {"units": "km"}),
        "y": ("y", Y[:5] / 1000, {"units": "km"}),
    }
    array = xr.DataArray(
        HEIGHT[:5, :6],
        axes | {"lon": (("y", "x"), lon), "lat": (("y", "x"), lat)},
        ("y", "x"),
    )
    assert_results(
        gh.interpolate(array, crs=CRS, at=TARGETS, **HELD), dense(TARGETS, cells)
    )
    result = gh.interpolate(PLAIN, crs=CRS, at=nodes(X[:8], Y[:8]), mask=array, **HELD)
    assert result["estimate"].notna().equals((result.x <= X[5]) & (result.y >= Y[4]))


@pytest.mark.parametrize("kind", ["uint8", "int16", "float32"])
@pytest.mark.parametrize("nodata", [None, 99])
def test_an_alpha_band_hides_cells(kind, nodata):
    bands = np.array([10 * SOIL[:5, :6], np.full((5, 6), 255)], dtype=kind)
    bands[:, :2] = 0
    save_raster("clipped.tif", bands, alpha="yes", nodata=nodata)
    cells = nodes(X[:6], Y[:5]).assign(zinc=bands[0].ravel().astype(float))
    assert_results(
        gh.interpolate("clipped.tif", at=TARGETS, **HELD), dense(TARGETS, cells[12:])
    )


@pytest.mark.parametrize("form", ["colours", "flags"])
def test_a_raster_that_declares_classes_is_categorical(form):
    soil = as_array(SOIL).assign_attrs(
        flag_values=[1, 2, 3], flag_meanings="sand clay peat"
    )
    if form == "colours":
        soil = save_raster("soil.tif", SOIL.astype("uint8"))
        with rasterio.open(soil, "r+") as file:
            file.write_colormap(1, {1: (0, 0, 255), 2: (0, 99, 0), 3: (200, 200, 0)})
    options = {"crs": CRS, "raster": {"height": as_array(HEIGHT), "soil": soil}, **HELD}
    with pytest.warns(gh.SolverWarning, match="taken as categories"):
        result = gh.interpolate(PLAIN, at=TARGETS, **options)
    assert_results(result, dense(TARGETS, covariates=True))
    with pytest.warns(gh.SolverWarning, match="taken as numbers"):
        result = gh.interpolate(PLAIN, at=TARGETS, covariates="soil", **options)
    assert "soil" in gh.Fit.from_result(result).coefficients
    with pytest.warns(
        gh.SolverWarning, match="stand for categories, which cannot be kriged"
    ):
        gh.interpolate(soil, at=TARGETS, **HELD)


def test_a_few_scattered_codes_are_warned_of():
    cover = save_raster("cover.tif", np.array([0, 11, 21, 52], "uint8")[SOIL])
    with pytest.warns(gh.SolverWarning, match="look like the codes of categories"):
        gh.interpolate(PLAIN, crs=CRS, raster={"cover": cover}, at=TARGETS, **HELD)


def test_a_raster_need_not_cover_data_that_have_their_own_column():
    rasters = {"height": as_array(HEIGHT[:8], y=Y[:8]), "soil": as_array(SOIL[:8], y=Y[:8])}
    names = {"covariates": [*rasters], "categorical": "soil", "raster": rasters}
    result = gh.interpolate(SAMPLES, "zinc", crs=CRS, like=rasters["soil"], **names, **HELD)
    cells = nodes(X, Y[:8]).assign(height=HEIGHT[:8].ravel(), soil=SOIL[:8].ravel())
    assert_results(result.sel(y=Y[:8]), dense(cells, covariates=True))


def test_misleading_covariates_and_settings_are_told(run):
    far = TARGETS.assign(height=TARGETS.height - 30)
    with pytest.warns(gh.SolverWarning, match=r"'height' runs from .* at 9 targets"):
        gh.interpolate(SAMPLES, "zinc", covariates="height", at=far, **HELD)
    data = SAMPLES.assign(
        grade=np.resize(["1", "2", "3a", "4"], 70),
        As=np.resize(["<0.5", "<0.5", "0.6"], 70),
        depth=np.resize(["5 cm", "0.1 m"], 70),
    )
    with pytest.raises(ValueError, match="`categorical='grade'`"):
        gh.validate(data, "zinc", covariates="grade", **HELD)
    with pytest.raises(ValueError, match="non-detect"):
        gh.validate(data, "zinc", covariates="As", **HELD)
    with pytest.warns(gh.SolverWarning, match="has units in cells"):
        gh.interpolate(data, "zinc", covariates="depth", at=data, **HELD)
    PLAIN.to_csv("data.csv", index=False)
    told = run(f"predict data.csv {HELD_OPTIONS} --hold angles=166 --cell-size 500 250").err
    assert "166 degrees are 2.89725 radians" in told
    assert "cells of 500 x 250." in told


def test_a_grid_reaches_the_pole_within_its_mask():
    random = np.random.default_rng(0)
    data = pd.DataFrame(
        {
            "lon": random.uniform(20, 380, 70),
            "lat": random.uniform(-85, -75, 70),
            "v": PLAIN.zinc,
        }
    )
    square = save_raster(
        "mask.tif", np.ones((8, 8), "uint8"), "EPSG:3031", (-2e6, 2e6), 5e5
    )
    for mask in (square, "hull"):
        result = gh.interpolate(data, mask=mask, cell_size=(30, 2), **HELD)
        assert result["estimate"].sel(lat=-89).notnull().sum() == len(result["lon"]) == 12
