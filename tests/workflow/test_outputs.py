"""Outputs are whole, under the name that was given, and keep their CRS."""

import csv
import gc
import os
import sqlite3
import zipfile
from contextlib import closing
from pathlib import Path

import geopandas
import numpy as np
import pandas as pd
import pyproj
import pytest
import xarray as xr
from field_survey import (
    CRS,
    HELD,
    PLAIN,
    TARGETS,
    as_points,
    assert_results,
    converted,
    dense,
    nodes,
    read_raster,
)  # fmt: skip

import gstools_hmat as gh

ROTATED = "+proj=ob_tran +o_proj=longlat +o_lat_p=39.25 +o_lon_p=0 +lon_0=18 +datum=WGS84"
IN_KM = "+proj=utm +zone=31 +datum=WGS84 +units=km"


@pytest.mark.parametrize(
    "crs", [ROTATED, IN_KM, "EPSG:27572", "EPSG:2263", "+proj=eqearth +lon_0=9"]
)
@pytest.mark.filterwarnings("ignore:.*far from where")
def test_every_format_puts_the_cells_at_the_same_places(crs):
    for suffix in ("tif", "nc", "gpkg"):
        result = gh.interpolate(
            as_points(PLAIN), crs=crs, grid=(4, 3), output=f"map.{suffix}", **HELD
        )
    north, east = (result[dim].values for dim in result["estimate"].dims)
    own = nodes(east, north[::-1])
    expected = converted(own.x, own.y, crs, 4326)
    _, cells, in_file = read_raster("map.tif")
    np.testing.assert_allclose(
        converted(cells.x, cells.y, in_file.to_wkt(), 4326), expected, atol=1e-7
    )
    points = geopandas.read_file("map.gpkg").to_crs(4326).geometry
    np.testing.assert_allclose(np.sort(points.x), np.sort(expected[0]), atol=1e-7)
    for name in ("map.nc/estimate", "map.tif/estimate"):
        again = gh.interpolate(name, **HELD)["estimate"]
        np.testing.assert_allclose(again, result["estimate"][::-1])
        np.testing.assert_allclose(
            [again[d].values[0] for d in again.dims], [north[-1], east[0]]
        )
    gh.interpolate(as_points(PLAIN), grid=(4, 3), output="map.tif", **HELD)
    assert read_raster("map.tif")[2] == CRS
    assert not Path("map.tif.aux.xml").exists()


def test_the_axes_and_the_angles_of_a_grid_mapping():
    def mapped(crs):
        return gh.interpolate(
            as_points(PLAIN), crs=crs, grid=(4, 3), output="map.csv", **HELD
        )

    result = mapped(ROTATED)
    assert result["estimate"].dims == ("rlat", "rlon")
    assert (result["rlon"].standard_name, result["rlat"].units) == (
        "grid_longitude",
        "degrees",
    )
    assert list(pd.read_csv("map.csv"))[:2] == ["rlon", "rlat"]
    in_grads = mapped(27572)["crs"]
    assert in_grads.standard_parallel == in_grads.latitude_of_projection_origin == 46.8
    assert in_grads.longitude_of_prime_meridian == pytest.approx(2.33722917)
    assert pyproj.CRS.from_cf(in_grads.attrs) == "EPSG:27572"
    assert mapped(IN_KM)["crs"].false_easting == 500


def test_longitudes_and_latitudes_are_reprojected_to_a_rotated_pole():
    lon, lat = converted(PLAIN.x, PLAIN.y, CRS, 4326)
    table = pd.DataFrame({"lon": lon, "lat": lat, "zinc": PLAIN.zinc})
    result = gh.interpolate(table, crs=ROTATED, grid=(2, 2), **HELD)
    assert result["rlon"][0] == pytest.approx(converted(lon, lat, 4326, ROTATED)[0].min())


def test_a_map_with_eastings_like_longitudes_is_read_back_in_its_place():
    data = PLAIN.assign(x=PLAIN.x - 179_700, y=PLAIN.y - 329_000)
    first = gh.interpolate(
        data, cell_size=100, bounds=(300, 500, 1000, 2000), output="map.nc", **HELD
    )
    again = gh.interpolate("map.nc/estimate", geographic=False, **HELD)
    np.testing.assert_array_equal(again["x"], first["x"])


def test_a_unit_with_a_date_leaves_the_numbers_readable():
    data = PLAIN.rename(columns={"zinc": "onset (days since 2000-01-01)"})
    gh.interpolate(data, grid=(3, 3), output="map.nc", **HELD)
    grid = xr.load_dataset("map.nc")
    assert_results(grid, dense(nodes(grid.x, grid.y)))


def test_a_geopackage_replaces_one_with_a_write_ahead_log():
    options = {"crs": CRS, "at": TARGETS, "output": "map.gpkg", **HELD}
    gh.interpolate(PLAIN.assign(zinc=-PLAIN.zinc), **options)
    with closing(sqlite3.connect("map.gpkg")) as editor:
        editor.execute("PRAGMA journal_mode=WAL")
        for name in ("IsEmpty", "MinX", "MaxX", "MinY", "MaxY"):  # for the file's triggers
            editor.create_function(f"ST_{name}", 1, lambda shape: 0)
        editor.execute("UPDATE map SET height = 0")
        editor.commit()
        gh.interpolate(PLAIN, **options)
        assert_results(geopandas.read_file("map.gpkg"), dense(TARGETS))


@pytest.mark.parametrize("name", ["!a/b", "a!b;c?d#e}f%20g", "zip:a"])
def test_paths_with_the_syntax_of_urls(name):
    Path(name).parent.mkdir(exist_ok=True)
    as_points(PLAIN).to_file("plain.shp")
    with zipfile.ZipFile(f"{name}.zip", "w") as archive:
        for part in Path().glob("plain.*"):
            archive.write(part)
            part.rename(f"{name}{part.suffix}")
    for source in ("shp", "zip"):
        gh.interpolate(
            f"{name}.{source}", at=as_points(TARGETS), output=f"{name}.gpkg", **HELD
        )
    for suffix in ("nc", "tif"):
        grid = gh.interpolate(
            f"{name}.gpkg", "estimate", grid=(3, 3), output=f"{name}.{suffix}", **HELD
        )
        again = gh.interpolate(f"{name}.{suffix}/estimate", **HELD)
        np.testing.assert_allclose(again["estimate"], grid["estimate"][::-1])
    Path(f"{name}.gpkg").rename("plain.gpkg")
    assert_results(geopandas.read_file("plain.gpkg"), dense(TARGETS))


@pytest.mark.parametrize("name", ["map.gpkg", "map.xlsx", "map.nc", "map.csv.gz"])
@pytest.mark.filterwarnings("error::pytest.PytestUnraisableExceptionWarning")
def test_a_full_disk_leaves_the_old_file_and_nothing_else(name):
    resource = pytest.importorskip("resource")
    options = {"crs": CRS, "grid": (40, 40), "output": name, **HELD}
    gh.interpolate(PLAIN, **options)
    old, limits = Path(name).read_bytes(), resource.getrlimit(resource.RLIMIT_FSIZE)
    try:
        for share in (0.9, 0.1):
            resource.setrlimit(resource.RLIMIT_FSIZE, (int(share * len(old)), limits[1]))
            with pytest.raises(OSError, match=r"too large|disk full"):
                gh.interpolate(PLAIN, **options)
            assert [path.read_bytes() for path in Path().iterdir()] == [old]
        gc.collect()
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert [path.read_bytes() for path in Path().iterdir()] == [old]


def test_a_folder_that_takes_no_new_file_is_refused_before_the_fit(monkeypatch):
    Path("map.csv").write_text("old")
    monkeypatch.setattr(os, "access", lambda path, mode: not Path(path).is_dir())
    with pytest.raises(ValueError, match="you may not write there"):
        gh.interpolate(PLAIN, output="map.csv")


@pytest.mark.parametrize("text", ["a\r=2+2", "a\n=2+2", "a\r\n=2+2"])
def test_a_line_end_in_a_cell_starts_no_row(text):
    gh.interpolate(
        PLAIN, at=TARGETS[:2].assign(**{text: [text, "b"]}), output="out.csv", **HELD
    )
    with open("out.csv", newline="") as file:
        assert [row[4] for row in csv.reader(file)] == [text, text, "b"]


def test_angles_keep_their_text():
    data = pd.DataFrame({"lon": PLAIN.x / 1e4, "lat": PLAIN.y / 1e4, "zinc": PLAIN.zinc})
    Path("at.csv").write_text("lon,lat\n18 03 00,33 03 00\n18 06 00,33 06 00\n")
    found = gh.interpolate(data, at="at.csv", **HELD)
    plain = gh.interpolate(
        data, at=pd.DataFrame({"lon": [18.05, 18.1], "lat": [33.05, 33.1]}), **HELD
    )
    assert list(found["lon"]) == ["18 03 00", "18 06 00"]
    np.testing.assert_allclose(found["estimate"], plain["estimate"])


def test_targets_with_northing_first_follow_the_data():
    names = {"x": "Easting", "y": "Northing"}
    data, targets = PLAIN.rename(columns=names), TARGETS.rename(columns=names)
    order = ["Northing", "Easting"]
    result = gh.interpolate(
        data, coords=order, crs=CRS, at=targets, at_coords=order, **HELD
    )
    assert_results(result, dense(TARGETS))
    assert_results(
        gh.interpolate(data, coords=order, model=result, at=targets), dense(TARGETS)
    )
