"""Zones from files and objects, and the tables that they become."""

import geopandas
import numpy as np
import openpyxl
import pandas as pd
import pyogrio
import pyproj
import pytest
import rasterio
import shapely
import xarray
from shapely import box

from gstools_hmat.io import writing
from gstools_hmat.io.areas.masks import open_area
from gstools_hmat.io.areas.zones import open_zones
from gstools_hmat.io.measurements import measurements_in
from gstools_hmat.io.reading import read_table
from gstools_hmat.io.reporting import InputError
from gstools_hmat.io.tables.sheet import Dialect
from gstools_hmat.io.targets import Metadata
from gstools_hmat.io.zone_targets import zone_targets
from gstools_hmat.workflow.results import Results

RD, WGS84 = "EPSG:28992", "EPSG:4326"
SQUARES = [box(0, 0, 4, 4), box(2, 2, 6, 6), box(7, 7, 8, 8).union(box(9, 9, 10, 10))]


def data_in(crs=RD, time=None, **columns):
    columns = columns or {"x": [0.0, 10, 10, 0], "y": [0.0, 0, 10, 10]}
    table = read_table(pd.DataFrame(columns | {"v": 1.0}))
    coords = [name for name in columns if name != time]
    data = measurements_in(table, coords, "v", time=time, warn_if_planar=False)
    return data.assuming(crs) if crs else data


def zones_of(given, data=None, mask=None):
    data = data or data_in()
    area = None if mask is None else open_area(mask, data, Dialect(planar=True))
    return open_zones(given, data, Dialect(), area)


def districts():
    columns = {
        "id": [7, 8, 2**53 + 1],
        "code": ["007", "1,2", "010"],
        "Name": ["Süd", "=1+1", "Nord"],
        "people": pd.array([5, None, 6], "Int64"),
        "urban": [True, False, True],
        "area": [0.5, 1.5, 2.5],
    }
    return geopandas.GeoDataFrame(columns, geometry=SQUARES, crs=RD)


@pytest.mark.parametrize("name", ["a.gpkg", "a.geojson", "a.shp.zip", "a.parquet"])
def test_files_keep_their_order_and_types(tmp_path, name):
    frame = districts()
    (frame.to_parquet if "parquet" in name else frame.to_file)(tmp_path / name)
    zones = zones_of(tmp_path / name)
    assert (zones.crs, zones.labels) == (RD, ["Süd", "=1+1", "Nord"])
    assert shapely.equals(zones.shapes, SQUARES).all()
    assert zones.union.area == 30
    assert zones.columns["people"].dtype == "Int64"


def test_each_format_has_the_own_columns_and_a_row_for_all(tmp_path):
    given = districts().astype({"people": "category"})
    targets = zone_targets(zones_of(given), data_in().layout)
    layers = {"area": np.array([16.0, 16, 2, 30])}
    for suffix in ("csv", "xlsx", "gpkg"):
        writing.check_size(tmp_path / f"out.{suffix}", targets, 1, None)
        writing.write_rows(tmp_path / f"out.{suffix}", targets, layers)
    assert (tmp_path / "out.csv").read_text("utf-8-sig").splitlines() == [
        "id,code,Name,people,urban,area_input,area",
        "7,007,Süd,5,True,0.5,16.0",
        '8,"1,2",\'=1+1,,False,1.5,16.0',
        "9007199254740993,010,Nord,6,True,2.5,2.0",
        ",,all,,,,30.0",
    ]
    rows = list(openpyxl.load_workbook(tmp_path / "out.xlsx").active.values)
    assert rows[1] == (7, "007", "Süd", 5, True, 0.5, 16)
    assert rows[4] == (None, None, "all", None, None, None, 30)
    layer = pyogrio.read_info(tmp_path / "out.gpkg")
    assert layer["geometry_type"] == "MultiPolygon"
    assert list(layer["dtypes"][:5]) == ["int64", "object", "object", "int64", "bool"]
    in_python = Results(targets, layers, Metadata({}, {}, {})).for_python()
    assert in_python["id"].tolist() == [7, 8, 2**53 + 1, pd.NA]
    for frame in (geopandas.read_file(tmp_path / "out.gpkg"), in_python):
        assert frame.crs == RD
        assert frame["code"][:3].tolist() == ["007", "1,2", "010"]
        np.testing.assert_array_equal(frame.geometry.area, frame["area"])


def test_rows_repeat_for_each_time(tmp_path):
    days = ["2020-01-01", "2020-01-02", "2020-01-03"]
    data = data_in(time="day", x=[0.0, 9, 0], y=[0.0, 0, 9], day=days)
    targets = zone_targets(zones_of(SQUARES[:1], data), data.layout, data.times[:2])
    writing.write_rows(tmp_path / "out.tsv", targets, {"mean": np.arange(4.0)})
    assert (tmp_path / "out.tsv").read_text().split() == [
        "zone", "day", "mean", "1", days[0], "0.0", "all", days[0], "1.0",
        "1", days[1], "2.0", "all", days[1], "3.0",
    ]  # fmt: skip


@pytest.mark.parametrize(
    ("columns", "index", "column", "expected"),
    [
        ({"zone": [5, 6, 7]}, None, "zone_label", ["1", "2", "3", "all"]),
        ({}, ["a", "all", "c"], "zone", ["a", "all", "c", "all zones"]),
        ({"n": [1, 2, 3]}, pd.Index([*"abc"], name="ward"), "ward", [*"abc", "all"]),
        (
            {"state_name": [*"xxx"], "k": pd.Categorical([*"abc"])},
            None,
            "k",
            [*"abc", "all"],
        ),
    ],
)
def test_the_column_of_labels(columns, index, column, expected):
    frame = geopandas.GeoDataFrame(columns, geometry=SQUARES, crs=RD)
    frame.index = frame.index + 10 if index is None else index
    zones = zones_of(frame)
    assert zones.labels == expected[:3]
    assert zone_targets(zones, data_in().layout).table.source[column].tolist() == expected


def test_faulty_features_are_repaired_or_left_empty(tmp_path):
    shapes = [
        shapely.Polygon([(0, 0), (2, 2), (2, 0), (0, 2)]),
        shapely.MultiPolygon(SQUARES[:2]),
        shapely.GeometryCollection([SQUARES[2], shapely.Point(1, 1)]),
        shapely.force_3d(SQUARES[0], 5),
        shapely.LineString([(0, 0), (1, 1)]),
        None,
    ]
    names = {"name": ["a", "a", None, "d", "e", "f"]}
    with pytest.warns(UserWarning, match="2 features without an area.*'e', 'f'"):
        zones = zones_of(geopandas.GeoDataFrame(names, geometry=shapes, crs=RD))
    assert shapely.area(zones.shapes).tolist() == [2, 28, 2, 16, 0, 0]
    assert shapely.is_valid(zones.shapes).all()
    assert zones.labels[:3] == ["a (1)", "a (2)", "3"]
    targets = zone_targets(zones, data_in().layout)
    writing.write_rows(tmp_path / "out.gpkg", targets, {"mean": np.zeros(7)})
    assert len(geopandas.read_file(tmp_path / "out.gpkg")) == 7


def test_zones_at_the_date_line_meet_in_the_plane():
    data = data_in(None, lon=[175.0, 185, 179], lat=[0.0, 0, 10])
    shapes = [
        shapely.Polygon([(178, 0), (-178, 0), (-178, 2), (178, 2)]),
        box(178, 1, 180, 3).union(box(-180, 1, -178, 3)),
        box(-179, 0, -177, 1),
        box(-180, 80, 180, 90),
    ]
    zones = zones_of(geopandas.GeoSeries(shapes, crs=WGS84), data)
    assert shapely.area(zones.shapes).tolist() == [8, 8, 2, 3600]
    assert set(shapely.get_type_id(zones.shapes)) == {shapely.GeometryType.POLYGON}
    assert shapely.area(zones.shapes[0].intersection(zones.shapes[1:3])).tolist() == [4, 1]
    union = zone_targets(zones, data.layout).shapes[-1]
    assert (union.area, union.bounds) == (3613, (-180, 0, 180, 90))


@pytest.mark.parametrize(
    ("lon", "lat"),
    [([170.0, -150, -170], [10.0, 20, 60]), ([0.0, 120, -110], [-60.0, -70, -85])],
)
def test_a_hull_on_the_sphere_has_its_true_area(lon, lat):
    shape = zones_of("hull", data_in(None, lon=lon, lat=lat)).shapes[0]
    equal_area = shapely.transform(
        shape.segmentize(0.1),
        lambda at: np.c_[np.radians(at[:, 0]), np.sin(np.radians(at[:, 1]))],
    )
    true = abs(pyproj.Geod(a=1, b=1).polygon_area_perimeter(lon, lat)[0])
    assert equal_area.area == pytest.approx(true, rel=1e-5)


def test_the_mask_is_one_zone(tmp_path):
    assert zones_of("mask", mask=SQUARES).shapes[0].area == 30
    assert zones_of("mask", mask="hull").shapes[0].area == pytest.approx(100)
    cells = np.array([[1, 1, 1, 0], [1, np.nan, 1, 0], [1, 1, 0, 2]])
    with rasterio.open(
        tmp_path / "mask.tif", "w", "GTiff", 4, 3, 1, RD,
        rasterio.Affine(2, 0.5, 0, 0.5, -3, 9), "float64",
    ) as file:  # fmt: skip
        file.write(cells, 1)
    uneven = xarray.Dataset(
        {
            "mask": (("y", "x"), cells),
            "ends": (("x", "n"), [[0, 2], [2, 3], [5, 7], [7, 10]]),
        },
        {"y": [8.0, 5, 1], "x": ("x", [1, 2.5, 6, 8.5], {"bounds": "ends"})},
    )
    pos = np.random.default_rng(0).uniform(-2, 12, (2, 2000))
    for mask, data in (tmp_path / "mask.tif", data_in()), (uneven, data_in(None)):
        area = open_area(mask, data, Dialect(planar=True))
        (shape,) = open_zones("mask", data, Dialect(), area).shapes
        inside = area.covers(pos, None)
        assert shape.is_valid
        assert 200 < inside.sum() < 1000
        np.testing.assert_array_equal(shapely.contains_xy(shape, *pos), inside)
    with pytest.raises(InputError, match="give it as `mask`"):
        zones_of(tmp_path / "mask.tif")


def test_data_without_a_crs_take_that_of_the_zones():
    with pytest.warns(UserWarning, match="taken to be in EPSG:28992"):
        assert zones_of(districts(), data_in(None)).crs == RD
    with pytest.raises(InputError, match="cannot be matched"):
        zones_of(districts().to_crs(WGS84), data_in(None))


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ("mask", "Give `mask` too"),
        (box(50, 50, 60, 60), "lies outside the data"),
        ([shapely.Point(1, 1)], "needs polygons"),
        ([], "needs polygons"),
        (districts()[:0], "needs polygons"),
        (geopandas.GeoSeries(SQUARES), "has no coordinate reference system"),
        (geopandas.GeoSeries([box(0, 0, 1e5, 1e5)], crs=WGS84), "are not degrees"),
        (box(0, 0, np.inf, 1), "not finite"),
        (pd.DataFrame({"a": [1]}), "takes a file of polygons"),
        (["a.gpkg"], "takes a file of polygons"),
    ],
)
def test_mistakes_are_named(given, message):
    with pytest.raises(InputError, match=message):
        zones_of(given)


def test_a_profile_has_no_zones():
    with pytest.raises(InputError, match="only one coordinate"):
        zones_of("hull", data_in(None, x=[0.0, 1, 2]))
