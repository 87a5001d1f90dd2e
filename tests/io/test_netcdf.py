"""The cells of NetCDF files and xarray objects lie where their coordinates say."""

from pathlib import Path

import netCDF4
import numpy as np
import pandas as pd
import pyproj
import pytest
import rasterio.shutil
import xarray as xr

from gstools_hmat import SolverWarning
from gstools_hmat.io.rasters.raster import ANY
from gstools_hmat.io.reading import read_raster, read_table
from gstools_hmat.io.tables.sheet import Dialect

WGS84 = "EPSG:4326"
EAST, NORTH = {"units": "degrees_east"}, {"units": "degrees_north"}
LON, LAT = np.arange(10.25, 14, 0.5), np.arange(45.25, 48, 0.5)
POLE = {
    "grid_mapping_name": "rotated_latitude_longitude",
    "grid_north_pole_latitude": 39.25,
    "grid_north_pole_longitude": -162.0,
}


@pytest.fixture(autouse=True)
def _in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def field(x=LON, y=LAT, east=EAST, north=NORTH, names=("lon", "lat")):
    """A variable with another number in each cell."""
    cells = 1.0 + np.arange(len(x) * len(y)).reshape(len(y), len(x))
    axes = {names[0]: (names[0], x, east), names[1]: (names[1], y, north)}
    return xr.DataArray(cells, axes, tuple(names[::-1]), name="rain")


def with_mapping(array, attributes):
    array = array.assign_attrs(grid_mapping="crs")
    return xr.Dataset({"rain": array, "crs": ((), 0, attributes)})


def opened(source, part="", preferred=""):
    if not isinstance(source, str):
        source.to_netcdf("grid.nc")
        source = "grid.nc"
    return read_raster(Path(source, part), "", preferred, Dialect())


def in_both_forms(source):
    return opened(source), read_raster(source, "raster", "", Dialect())


def centres(array):
    """The coordinates of all cells, in the order of the values."""
    north, east = (array[dim].to_numpy() for dim in array.dims)
    return np.reshape(np.meshgrid(east, north), (2, -1)).astype(float)


def to_degrees(pos, crs):
    return np.array(pyproj.Transformer.from_crs(crs, WGS84, always_xy=True).transform(*pos))


def assert_placed(source, array, pos=None):
    """The values of ``array`` are found at ``pos``, in degrees."""
    pos = centres(array) if pos is None else pos
    for raster in in_both_forms(source):
        np.testing.assert_array_equal(raster.sample(pos, WGS84), array.values.ravel())


@pytest.mark.parametrize("transposed", [False, True])
@pytest.mark.parametrize("steps", [(1, 1), (-1, 1), (1, -1)])
def test_any_order_and_direction_of_uneven_axes(transposed, steps):
    random = np.random.default_rng(0)
    array = field(np.sort(random.uniform(10, 14, 9)), np.sort(random.uniform(45, 60, 7)))
    stored = array[:: steps[0], :: steps[1]]
    pos = np.array([random.uniform(*array[k].values[[0, -1]], 200) for k in ("lon", "lat")])
    places = {"lon": xr.DataArray(pos[0]), "lat": xr.DataArray(pos[1])}
    for raster in in_both_forms(stored.T if transposed else stored):
        expected = array.sel(places, method="nearest")
        np.testing.assert_array_equal(raster.sample(pos, WGS84), expected)
        assert np.isnan(raster.sample(np.array([[9.0], [50]]), WGS84))
        table = raster.as_table(Dialect(), ())
        rows = pd.DataFrame(table.cells.to_numpy(), columns=table.names)
        xr.testing.assert_equal(
            rows.set_index(["lat", "lon"])["rain"].to_xarray().sortby(["lat", "lon"]), array
        )


@pytest.mark.parametrize(
    ("east", "north", "names"),
    [
        *(
            ({"units": f"{d}{e}"}, {"units": f"{d}{n}"}, "ij")
            for d in ("degree", "degrees")
            for e, n in (("_east", "_north"), ("_E", "_N"), "EN")
        ),
        ({"standard_name": "longitude"}, {"standard_name": "latitude"}, "ji"),
        ({"long_name": "Longitude"}, {"long_name": "Latitude"}, "ab"),
        ({"units": "degrees", "axis": "X"}, {"units": "degrees", "axis": "Y"}, "ab"),
        ({}, {}, ("longitude", "latitude")),
    ],
)
def test_ways_to_mark_degrees(east, north, names):
    array = field(east=east, north=north, names=tuple(names))
    assert_placed(array.T, array)
    assert opened(array).crs == WGS84


@pytest.mark.parametrize(
    "lon",
    [
        np.arange(0, 360, 7.5),
        np.arange(20.5, 380, 10),
        np.arange(-279.5, 80, 10),
        np.r_[170:180:2.0, -180:-170:2.0],
        np.r_[0:10:2.0, 350:360:2.0],
        np.arange(190, 300, 10.0),
        np.arange(-179.95, 180, 0.1).astype("float32"),
    ],
    ids=lambda lon: f"{lon[0]}",
)
def test_longitudes_in_any_numbering(lon):
    array = field(lon, LAT[:2])
    for turn in (-360, 0, 360):
        assert_placed(array, array, centres(array) + np.c_[[turn, 0]])
    around = np.array([np.linspace(-180, 180, 721), np.full(721, 45.3)])
    covered = opened(array).covers(around, WGS84)
    assert covered.mean() == pytest.approx(len(lon) * (lon[1] - lon[0]) / 360, abs=0.003)
    assert opened(array).grid.is_regular


def test_stale_attributes_do_not_move_a_cropped_grid():
    x, y = np.arange(180_050.0, 181_000, 100), np.arange(331_950.0, 331_000, -100)
    mapping = pyproj.CRS(28992).to_cf() | {"GeoTransform": "180000 100 0 332000 0 -100"}
    whole = field(x, y, {"actual_range": x[[0, -1]]}, {}, ("x", "y"))
    part = with_mapping(whole, mapping).isel(x=slice(3, 8), y=slice(2, None, 2))
    assert_placed(part, part.rain, to_degrees(centres(part.rain), 28992))


@pytest.mark.parametrize("origin", ["wkt", "metres", "kilometres"])
def test_axes_in_kilometres(origin):
    mapping = pyproj.CRS(32632).to_cf()
    if origin != "wkt":
        del mapping["crs_wkt"]
        mapping["false_easting"] = {"metres": 500_000.0, "kilometres": 500.0}[origin]
    unit = {"units": "km"}
    array = field(600.5 + np.arange(4), 5500.5 + np.arange(3), unit, unit, ("x", "y"))
    assert_placed(
        with_mapping(array, mapping), array, to_degrees(1000 * centres(array), 32632)
    )


@pytest.mark.parametrize(
    ("mapping", "proj", "unit"),
    [
        (
            {
                "grid_mapping_name": "lambert_conformal_conic",
                "standard_parallel": np.float32(25),
                "latitude_of_projection_origin": 40,
                "longitude_of_central_meridian": 265,
                "earth_radius": 6371229,
            },
            "+proj=lcc +lat_1=25 +lat_0=40 +lon_0=265 +R=6371229",
            "m",
        ),
        (
            {"grid_mapping_name": "sinusoidal", "longitude_of_central_meridian": 30},
            "+proj=sinu +lon_0=30 +datum=WGS84",
            "Meter",
        ),
        ({"epsg_code": "EPSG:2263"}, "EPSG:2263", "feet"),
        (
            {"proj4": "+proj=laea +lat_0=90 +datum=WGS84"},
            "+proj=laea +lat_0=90 +datum=WGS84",
            "",
        ),
    ],
)
def test_projections_without_wkt(mapping, proj, unit):
    axes = [9e5 + 100 * np.arange(count) for count in (4, 3)]
    array = field(*axes, {"units": unit}, {"units": unit}, ("x", "y"))
    assert_placed(with_mapping(array, mapping), array, to_degrees(centres(array), proj))


def rotated():
    array = field(np.arange(-3, 0, 0.44), np.arange(-4, -2, 0.44), {}, {}, ("rlon", "rlat"))
    proj = "+proj=ob_tran +o_proj=longlat +o_lat_p=39.25 +o_lon_p=0 +lon_0=18 +datum=WGS84"
    pos = to_degrees(centres(array), proj)
    true = {
        k: (array.dims, p.reshape(array.shape))
        for k, p in zip(("lon", "lat"), pos, strict=True)
    }
    return array, pos, true


def test_a_rotated_pole_by_its_mapping_or_by_the_longitudes_of_its_cells():
    array, pos, true = rotated()
    for source in (with_mapping(array, POLE), array.assign_coords(true)):
        assert_placed(source, array, pos + 0.1)
        outside = np.array([[pos[0].max() + 0.6, pos[0, 0] - 180], [pos[1, 9], -pos[1, 0]]])
        assert not opened(source).covers(outside, WGS84).any()
    assert opened(with_mapping(array.assign_coords(true), POLE)).grid.is_regular
    with pytest.raises(ValueError, match="rotated, but it has no grid mapping"):
        opened(array)
    wrong = with_mapping(array.assign_coords(true), POLE | {"grid_north_pole_latitude": 45})
    with pytest.warns(SolverWarning, match="puts the cells elsewhere"):
        opened(wrong)


def test_longitudes_for_each_cell_and_time_that_only_repeat_an_axis():
    array, dims = field(), ("Time", "south_north", "west_east")
    lon, lat = (each[None] for each in np.meshgrid(LON, LAT))
    variables = {"T2": array.values[None], "XLONG": lon, "XLAT": lat}
    source = xr.Dataset({name: (dims, values) for name, values in variables.items()})
    source["XLONG"].attrs, source["XLAT"].attrs = EAST, NORTH
    assert_placed(source, array)
    np.testing.assert_array_equal(opened(source).grid.axes[1], LAT[::-1])


def test_bounds_give_the_borders_unless_they_are_stale():
    array = field(LON[:2], np.array([45.1, 47.9]), north=NORTH | {"bounds": "lat_bnds"})
    source = xr.Dataset(
        {"lat_bnds": (("lat", "side"), [[45, 47.5], [47.5, 48]]), "rain": array}
    )
    pos = np.array([[10.3] * 3, [47.4, 47.6, 48.1]])
    for raster in in_both_forms(source):
        np.testing.assert_array_equal(raster.sample(pos, WGS84), [1, 3, np.nan])
    source["lat_bnds"] += 10
    np.testing.assert_array_equal(opened(source).sample(pos, WGS84), [3, 3, 3])


def test_rows_that_were_dropped_leave_a_gap():
    array = field(y=np.r_[40:44, 50:54].astype(float))
    pos = np.array([[10.3] * 3, [43.4, 46, 49.6]])
    np.testing.assert_array_equal(opened(array).covers(pos, WGS84), [True, False, True])


@pytest.mark.parametrize(
    ("kind", "fill", "attributes", "stored", "expected"),
    [
        ("f4", -999, {"missing_value": -1.1}, [-999, -1.1, 2], [None, None, 2]),
        (
            "f4",
            None,
            {"missing_value": [7, 8]},
            [7, 9.969209968386869e36, 2],
            [None, None, 2],
        ),
        ("f8", None, {"missing_value": "-9999"}, [-9999, 1, 2], [None, 1, 2]),
        ("f4", None, {"valid_range": [0, 0.1]}, [-1, 0.1, 2], [None, 0.1, None]),
        ("i2", None, {"valid_min": 0}, [-1, 0, 2], [None, 0, 2]),
        (
            "i2",
            -1,
            {"scale_factor": 0.1, "add_offset": 5.0, "valid_max": np.int16(30)},
            [-1, 30, 31],
            [None, 8, None],
        ),
        (
            "i2",
            -1,
            {"scale_factor": 0.1, "add_offset": 200.0, "valid_range": [150.0, 203.0]},
            [0, 30, 31],
            [200, 203, None],
        ),
        (
            "i1",
            -1,
            {"_Unsigned": "true", "valid_range": np.int8([0, -6])},
            [-1, -6, -5],
            [None, 250, None],
        ),
    ],
)
def test_codes_and_valid_ranges(kind, fill, attributes, stored, expected):
    field(LON[:3], LAT[:1]).to_dataset().drop_vars("rain").to_netcdf("grid.nc")
    with netCDF4.Dataset("grid.nc", "a") as file:
        variable = file.createVariable("rain", kind, ("lat", "lon"), fill_value=fill)
        variable[:] = [stored]
        variable.setncatts(attributes)
    rasters = [opened("grid.nc")]
    has_several = "missing_value" in attributes
    for decode in {False, not has_several}:  # xarray itself objects to several codes
        source = xr.load_dataset("grid.nc", mask_and_scale=decode)
        rasters.append(read_raster(source, "raster", "", Dialect()))
    for raster in rasters:
        found = raster.sample(np.array([LON[:3], [45.25] * 3]), WGS84)
        np.testing.assert_allclose(found, np.array(expected, dtype=float), rtol=1e-6)


def test_a_valid_range_that_hides_measurements_is_warned_of():
    in_celsius = field().assign_attrs(valid_range=[30, 350])
    with pytest.warns(SolverWarning, match="outside its valid range"):
        opened(in_celsius).sample(centres(in_celsius), WGS84)


def test_groups_take_their_own_coordinates_or_those_of_a_parent():
    array, other = field(), field(LON + 50)
    array.to_dataset().drop_vars("rain").to_netcdf("grid.nc")
    with netCDF4.Dataset("grid.nc", "a") as file:
        file.createVariable("surface/day/rain", "f8", ("lat", "lon"))[:] = array.values
    other.to_netcdf("grid.nc", "a", group="east")
    for part, own in {
        "surface/day/rain": array,
        "surface": array,
        "east/rain": other,
    }.items():
        found = opened("grid.nc", part).sample(centres(own), WGS84)
        np.testing.assert_array_equal(found, own.values.ravel())
    with pytest.raises(ValueError, match=r"as in grid\.nc/surface/day/rain"):
        opened("grid.nc", preferred="rain")


def cube():
    days = xr.DataArray(
        [0, 100, 200], {"time": pd.date_range("2020-01-31 12:00", periods=3)}
    )
    depths = xr.DataArray([0, 1000], {"depth": [0.5, 1]})
    rain = (field() + days + depths).transpose("time", "lon", "depth", "lat")
    return xr.Dataset({"rain": rain, "snow": -rain})


@pytest.mark.parametrize(
    ("part", "first"),
    [
        ("rain/2020-02-01/0.5", 101),
        ("snow/depth=1/time=2020-01", -1001),
        ("rain/time=2020-02-02T12:00/depth=1.0", 1201),
        ("rain/4", 1101),
    ],
)
def test_one_layer_of_one_variable(part, first):
    raster = opened(cube(), part)
    raster.check_one_band()
    assert raster.sample(centres(field()), WGS84)[0] == first


@pytest.mark.parametrize(
    ("part", "message"),
    [
        ("", r"variables 'rain', 'snow'. Name one, as in grid.nc/rain$"),
        ("rain", r"6 layers.* as in grid.nc/rain/time=2020-01-31T12:00:00/depth=0.5$"),
        ("rain/2020-02", "4 layers"),
        ("rain/2021", "it has no '2021', only 'rain' from time=2020-01-31"),
        ("rain/2020-02-01/1", "both the number of a layer and the label of another"),
    ],
)
def test_a_path_that_names_no_single_layer(part, message):
    with pytest.raises(ValueError, match=message):
        opened(cube(), part).check_one_band()


def test_a_calendar_of_360_days():
    time = {"units": "days since 2000-01-01", "calendar": "360_day"}
    source = field() * xr.DataArray([1, 2], {"time": ("time", [58, 59], time)})
    assert (
        opened(source.rename("rain"), "2000-02-30").sample(centres(field()), WGS84)[0] == 2
    )


def test_layers_become_columns_or_rows():
    cube()["rain"].isel(depth=0).to_netcdf("grid.nc")
    assert read_table(Path("grid.nc")).names == ["lon", "lat", "band_1", "band_2", "band_3"]
    for table in (
        read_table(Path("grid.nc"), wanted=["band_2"]),
        read_table(Path("grid.nc/2")),
    ):
        assert (table.names[2:], table.numbers(2).min()) == (["band_2"], 101)
    table = read_table(Path("grid.nc"), wanted=["time"])
    assert table.names == ["lon", "lat", "rain", "time"]
    second = (table.texts(3) == "2020-02-01 12:00:00").to_numpy()
    np.testing.assert_array_equal(np.sort(table.numbers(2)[second]), 101 + np.arange(48))


def test_stations_become_a_table():
    source = xr.Dataset(
        {
            "rain": (("time", "station"), [[1.0, 2], [3, np.nan]]),
            "name": ("station", ["Ah", "Be"]),
        },
        {
            "lon": ("station", [5.0, 6]),
            "lat": ("station", [50.0, 51]),
            "time": pd.date_range("2020", periods=2),
        },
    )
    source.to_netcdf("gauges.nc", format="NETCDF3_CLASSIC")
    for table in (read_table(Path("gauges.nc")), read_table(source)):
        cells = dict(zip(table.names, table.cells.T.to_numpy().tolist(), strict=True))
        assert table.crs == WGS84
        assert (cells["lat"], cells["name"]) == ([50, 51] * 2, ["Ah", "Be"] * 2)
        assert cells["rain"][:3] == [1, 2, 3]
        assert cells["time"][2] == "2020-01-02 00:00:00"


def test_a_template_needs_only_coordinates():
    raster = read_raster(
        xr.Dataset(coords={"lat": LAT, "lon": LON}), "like", ANY, Dialect()
    )
    np.testing.assert_array_equal(np.hstack(raster.grid.axes), np.r_[LON, LAT])


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (field(np.array([1.0, 2, 2])), "the same value twice"),
        (field(east={}, north={}, names="ab"), "does not say where its cells lie"),
        (
            with_mapping(
                field(names="xy", east={}, north={}), {"grid_mapping_name": "odd"}
            ),
            "'odd' is unknown",
        ),
        (
            with_mapping(
                field(names="xy", east={"units": "rods"}, north={}), {"epsg": 3035}
            ),
            "no known unit",
        ),
    ],
)
def test_cells_without_a_place_are_refused(source, message):
    with pytest.raises(ValueError, match=message):
        opened(source)


def test_a_file_that_is_cut_short_is_refused():
    field(np.arange(100.0), np.arange(50.0)).to_netcdf("grid.nc", format="NETCDF3_CLASSIC")
    Path("grid.nc").write_bytes(Path("grid.nc").read_bytes()[:-5000])
    with pytest.raises(ValueError, match="cut short"):
        opened("grid.nc")


@pytest.mark.parametrize("crs", ["EPSG:32632", None])
def test_files_that_gdal_writes(crs):
    array = field(500_050 + 100.0 * np.arange(4), 5_000_950 - 100.0 * np.arange(3))
    with rasterio.open(
        "grid.tif", "w", width=4, height=3, count=1, dtype="float64", crs=crs,
        transform=rasterio.Affine(100, 0, 500_000, 0, -100, 5_001_000),
    ) as file:  # fmt: skip
        file.write(array.values, 1)
    rasterio.shutil.copy("grid.tif", "gdal.nc", driver="netCDF")
    rasters = [read_raster(Path("gdal.nc"), "", "", Dialect(crs="EPSG:32632", planar=True))]
    if crs:
        with pytest.warns(SolverWarning, match="GeoTransform"):
            rasters.append(opened(xr.load_dataset("gdal.nc").drop_vars(["x", "y"])))
    for raster in rasters:
        assert raster.crs == "EPSG:32632"
        np.testing.assert_array_equal(
            raster.sample(centres(array), None), array.values.ravel()
        )
