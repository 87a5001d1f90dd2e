"""Tables from the field and the laboratory: angles, units, non-detects and preambles."""

import gzip
import io
import json
import tracemalloc
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

from gstools_hmat import SolverWarning
from gstools_hmat.io.measurements import measurements_in
from gstools_hmat.io.reading import read_table
from gstools_hmat.io.tables import sheet
from gstools_hmat.io.tables.sheet import Dialect

POS = [[-0.5, 5 + 7 / 60 + 30 / 3600], [51.5, -(33 + 45 / 60 + 9 / 3600)]]


@pytest.mark.parametrize(
    "rows",
    [
        "-0 30 00,51 30 00,1\n5 07 30,-33 45 09,2",
        "0°30'00\"W,51°30'00\"N,1.5\n5°7'30\"E,33°45'9\"S,2.5",
        "W000 30.0,N51 30.0,1\nE005 07.5,S33 45.15,2",
        "-0:30:00,51:30:00,1\n5:07:30,-33:45:09,2",
        "0d30m0sW,51d30m0s,1\n5d7m30s,33d45m9sS,2",
        "0.5W,51.5 N,1\n5.125°,33.7525s,2",
        "0-30-00W,51.5,1\n5-07-30E,33-45-09S,2",
    ],
)
@pytest.mark.parametrize("separator", ",;\t")
def test_angles_in_one_cell(rows, separator, read):
    data = read(f"lon,lat,v\n{rows}\n".replace(",", separator))
    np.testing.assert_allclose(data.pos, POS)


@pytest.mark.parametrize(
    "text",
    [
        "lat_deg,lat_min,lon_deg,lon_min,v\n51,30,-0,30,1\n-33,45.15,5,7.5,2",
        "LatD,LatM,LatS,LonD,LonM,LonS,v\n51,30,,0,-30,0,1\n-33,45,9,5,7,30,2",
        "lat_d,lat_m,lon_d,lon_m,v\n51,30,-0,30,1\n-33,45.15,5,7.5,2",
        "Lat,Min,N/S,Long,Min,E/W,v\n51,30,N,0,30,W,1\n33,45.15,S,5,7.5,E,2",
        "lat,lat_dir,lon,lon_dir,v\n51.5,North,0.5,West,1\n33.7525,South,5.125,East,2",
        "lat,lat_min,lon,lon_min,v\n51.5,30,-0.5,30,1\n-33.7525,45.15,5.125,7.5,2",
    ],
)
def test_angles_in_several_columns(text, read):
    data = read(text)
    np.testing.assert_allclose(data.pos, POS)
    assert data.layout.value == "v"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("lon,lat,v\n5 75 00,51 30 00,1\n5 10 00,51 20 00,2", "'5 75 00' is no angle"),
        ("lon,lat,v\n51.5N,5.5E,1\n51.6N,5.6E,2", "'51.5N' is no longitude"),
        ("lon,lat,v\n530.5,5130.5,1\n531.5,5131.5,2", "minutes apart from their degrees"),
        ("lon,lat,lat_min,v\n5,51,75,1\n6,52,3,2", "too large for the minutes"),
        ("lon,lat,v\n-100,5,1\n400,6,2", "'400' is no longitude"),
    ],
)
def test_wrong_angles(text, message, read):
    with pytest.raises(ValueError, match=message):
        read(text)


def test_minutes_that_are_written_as_decimals_are_warned_of():
    random = np.random.default_rng(0)
    lon, lat = random.integers(5, 12, (2, 60)) + random.integers(0, 60, (2, 60)) / 100
    with pytest.warns(SolverWarning, match="30 minutes"):
        measurements_in(read_table(pd.DataFrame({"lon": lon, "lat": lat, "v": 1})))


def test_northing_before_easting():
    frame = pd.DataFrame({"N": [475e3, 476e3], "E": [630e3, 631e3], "v": 1})
    data = measurements_in(read_table(frame), ["N", "E"], crs="EPSG:2180")
    np.testing.assert_array_equal(data.pos, frame[["E", "N"]].T)
    with pytest.warns(SolverWarning, match="mirrored"):
        measurements_in(read_table(frame), ["N", "E"])
    # In Gauss-Krüger coordinates x is north, so the names do not tell.
    frame = pd.DataFrame({"x": [5.7e6, 5.8e6], "y": [3.5e6, 3.51e6], "v": 1})
    assert (
        measurements_in(read_table(frame), ["y", "x"], crs="EPSG:31467").pos[0, 0] == 3.5e6
    )
    with pytest.warns(SolverWarning, match="easting and northing swapped"):
        measurements_in(read_table(frame), crs="EPSG:31467")


def lab(**columns):
    return read_table(pd.DataFrame({"x": [1e3, 2e3, 3e3], "y": [4e3, 6e3, 5e3], **columns}))


def test_several_units_in_a_column():
    values, mixed = [1.0, 2.5, 3], ["mg/L", "µg/l", "mg/l"]
    for name in ("Units", "As_unit", "ResultMeasure/MeasureUnitCode"):
        with pytest.raises(ValueError, match="in several units: 'mg/l', 'µg/l'"):
            measurements_in(lab(As=values, **{name: mixed}), value="As")
    with pytest.warns(SolverWarning, match="several units"):
        measurements_in(lab(Units=mixed, As=values), value="As")
    for harmless in (
        {"Units": ["ppm", "mg/kg", "MG/KG"]},
        {"Unit": ["Upper sand", "clay", "clay"]},
        {"depth_unit": ["m", "ft", "m"]},
    ):
        assert len(measurements_in(lab(As=values, **harmless), value="As").values) == 3
    with pytest.raises(ValueError, match="Convert the column to one unit"):
        measurements_in(lab(As=["1", "2000 ug/l", "3"]), value="As")


@pytest.mark.parametrize(
    "cell", ["<0.5", "< 0,5", "ND<1", "0.5 U", ">100", "n.d.", "BDL", "<LOQ"]
)
def test_non_detects_are_named_and_leave_a_column_numeric(cell, read):
    rows = "".join(f"{k};{k * k};{cell}\n" for k in range(1200))
    with pytest.raises(ValueError, match=r"row 2, .*non-detect.* 1,200 rows") as refusal:
        read(f"x;y;As\n{rows}7;3;0.9\n")
    assert "`na`" not in str(refusal.value)


def test_classes_with_signs_stay_text():
    table = lab(a=["<5", "5-10", ">10"], b=["<5", ">5", "<5"], state=["ND", "SD", "ND"])
    assert table.numeric_columns() == [0, 1]


def test_non_detects_that_are_flagged_or_dropped_are_warned_of():
    for flags in (
        {"censored": [1, 0, 0]},
        {"As_qualifier": ["U", "", "J"]},
        {"Remark": ["<", "", ""]},
    ):
        with pytest.warns(SolverWarning, match="marks 1 row as non-detects"):
            measurements_in(lab(As=[0.5, 2, 3], **flags), value="As")
    measurements_in(lab(As=[0.5, 2, 3], Pb_flag=["<", "", ""]), value="As")
    frame = pd.DataFrame({"x": [1e3, 2e3, 3e3], "y": 5e3, "As": ["<0.5", "2", "3"]})
    with pytest.warns(SolverWarning, match="drops 1 non-detect"):
        measurements_in(read_table(frame, Dialect(na=("<0.5",))))


@pytest.mark.parametrize("count", [30, 250, 5000])
@pytest.mark.parametrize(
    ("line", "separator"),
    [
        ('#  Site {0}, "well {0} is 12 m deep', "\t"),
        ("# {0} 17 4", " "),
        ("// sensor;{0};7", ","),
        ("Well {0} was sampled", ","),
        ("Parameter:\t{0}", "\t"),
    ],
)
def test_a_long_preamble(count, line, separator, read):
    preamble = "".join(line.format(k) + "\n" for k in range(count))
    rows = "".join(f"{1000 + k},{2000 + k * k},{k}.5\n" for k in range(40))
    data = read(preamble + f"east,north,v\n{rows}".replace(",", separator))
    np.testing.assert_array_equal(data.values, np.arange(40) + 0.5)
    assert data.table.cells.index[0] == count + 2
    assert data.layout.coordinates == ("east", "north")


def point(number, **members):
    place = {"type": "Point", "coordinates": [number, 50]}
    return {"type": "Feature", "properties": {"v": number}, "geometry": place} | members


@pytest.mark.parametrize(
    ("second", "message"),
    [
        (
            point(2, type="feature"),
            "1 feature of 3 would be skipped, the first being number 2",
        ),
        (None, "would be skipped"),
        (
            point(2, geometry={"type": "Point", "coordinates": ["2", 50]}),
            "cannot be read",
        ),
        (
            point(
                2, geometry={"type": "Polygon", "coordinates": [[[0, 0], [1, 1], [0, 1]]]}
            ),
            "cannot be read",
        ),
    ],
)
def test_a_geojson_feature_is_never_lost(second, message, read):
    collection = {"type": "FeatureCollection", "features": [point(1), second, point(3)]}
    with pytest.raises(ValueError, match=message):
        read(json.dumps(collection))
    collection["features"][1] = point(2, geometry=None)
    assert list(read(json.dumps(collection)).values) == [1, 3]


def test_a_broken_line_in_a_sequence_of_features(read):
    lines = [json.dumps(point(k)) for k in range(3)]
    assert len(read("\n".join(lines)).values) == 3
    with pytest.raises(ValueError, match="JSON"):
        read("\n".join([lines[0], lines[1][:40], lines[2]]))


@pytest.mark.parametrize(
    ("start", "name"),
    [
        (b"LASF", "LAS or LAZ point cloud"),
        (b"GRIB\0\0\0\2", "GRIB"),
        (b"%PDF-1.4", "PDF"),
        (b'// wells\n{"type": "FeatureCollection"', "GeoJSON with text before it"),
        (b'<?xml version="1.0"?>\n<kml xmlns="a">', "KML"),
        (b"RDX3\nX\n", "R data"),
        (b"\xa7", "binary file"),
    ],
)
def test_formats_without_a_reader_are_named(start, name, read):
    content = start + np.random.default_rng(0).bytes(2000)
    for packed in (content, gzip.compress(content)):
        with pytest.raises(ValueError, match=f"{name}.*a format that is not read"):
            read(packed)


def peak_memory(work):
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def test_a_stray_cell_far_out_in_a_workbook(read):
    workbook, content = openpyxl.Workbook(), io.BytesIO()
    for row in (["x", "y", "v"], [1000, 2000, 0.5], [1100, 2300, 1.5]):
        workbook.active.append(row)
    workbook.active["XFD50000"] = "note"
    workbook.save(content)
    assert peak_memory(lambda: read(content.getvalue())) < 20 << 20
    assert list(read(content.getvalue()).values) == [0.5, 1.5]


@pytest.mark.parametrize("line", [b"1,2,3\n", b"1 2 3\r\n", b"\n"])
def test_too_many_cells_are_refused_before_they_are_made(line, read, monkeypatch):
    monkeypatch.setattr(sheet, "MOST_CELLS", 5_000_000)
    content = b"x,y,v\n" + line * (12_000_000 // len(line.replace(b"\r", b"")))

    def refused():
        with pytest.raises(ValueError, match="5,000,000 cells"):
            read(content)

    assert peak_memory(refused) < 5 * len(content)


def test_the_index_of_a_frame_can_hold_the_coordinates(tmp_path):
    frame = pd.DataFrame({"x": [1e3, 2e3], "y": [4e3, 6e3], "well": [7, 8], "v": [1.0, 2]})
    frame.set_index(["x", "y", "well"]).to_parquet(tmp_path / "a.parquet")
    for source in (Path(tmp_path, "a.parquet"), frame.set_index(["x", "y", "well"])):
        data = measurements_in(read_table(source))
        np.testing.assert_array_equal([*data.pos, data.values], frame[["x", "y", "v"]].T)
