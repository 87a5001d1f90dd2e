"""Which columns are taken for the coordinates and the value."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sample_tables import IGNORE_HINT_AT_DEGREES, ROWS, assert_read, rows

from gstools_hmat.io.reading import read_table
from gstools_hmat.io.table_targets import targets_in
from gstools_hmat.runtime.column_names import role_of

pytestmark = IGNORE_HINT_AT_DEGREES


@pytest.mark.parametrize(
    ("role", "names"),
    [
        ("lon", "station_longitude_deg|LongitudeDD|site.lon|Lon, degrees east|GPS_LONG"),
        ("lat", "pickup_latitude|decLat|Latitude N|lat_wgs84"),
        ("x", "Xlocation|X_UTM32|UTM easting zone 32|X, metres|X m east of origin|LocX"),
        (None, "lon_error|x velocity|long axis|lat_min|max|latent|flat|z score|lon lat"),
    ],
)  # fmt: skip
def test_longer_names(role, names):
    assert {name: role_of(name) for name in names.split("|")} == dict.fromkeys(
        names.split("|"), role
    )


def test_usual_names_come_before_longer_ones(read):
    assert_read(read("Xloc,Yloc,long,lat,v\n" + rows(",", before="1,2,")), "long|lat|v")


@pytest.mark.parametrize("name", ["Por, fraction", "Por / %", "Por in pct", "por_frac"])
def test_a_value_is_found_without_its_unit(name, read):
    assert_read(read(f"x;y;{name};k\n" + rows(";", after=";1"), value="Por"), f"x|y|{name}")


@pytest.mark.parametrize(
    ("header", "change", "geographic", "hint"),
    [
        ("", lambda p: p, None, "give `geographic=True`;"),
        ("x,y,v", lambda p: p + np.array([0, 70]), None, "True` and `coords=['y', 'x']`"),
        ("x,y,v", lambda p: (p - [10, 51]) * [44, 28], None, "give `geographic=True`;"),
        ("x,y,v", lambda p: p, False, None),
        ("x (km),y (km),v", lambda p: p, None, None),
        ("x,y,v", lambda p: p - [6, 48], None, None),
        ("x,y,v", lambda p: p * 100, None, None),
        ("lon_utm,lat_utm,v", lambda p: p * 1e5, None, None),
    ],
)
def test_hint_at_degrees(header, change, geographic, hint, read, recwarn):
    table = pd.DataFrame(np.c_[change(ROWS[:, :2]), ROWS[:, 2]])
    data = read(
        f"{header}\n{table.to_csv(header=False, index=False)}", None, None, geographic
    )
    said = " ".join(str(warning.message) for warning in recwarn)
    assert not data.layout.geographic
    assert hint in said if hint else "geographic" not in said


@pytest.mark.parametrize(
    ("coords", "targets", "places"),
    [
        ("2 3", "1 2 3 4 5", [1, 2]),
        ("3 2", "1 2 3 4", [2, 1]),
        ("2 3", "1 2", [0, 1]),
        ("2 3", "1 2 a", [0, 1]),
        ("2 3", "y x\n1 2", [1, 0]),
        ("2 3", "t\n2\nYlocation\nXlocation\n1 2", [1, 0]),
    ],
)
def test_targets_have_the_numbers_of_the_data(coords, targets, places, read):
    data = read(rows(before="1 "), coords.split(), "4")
    Path("at").write_text(targets)
    with pytest.warns(UserWarning, match="far outside the data"):
        assert list(targets_in(read_table(Path("at")), data).parsed) == places
