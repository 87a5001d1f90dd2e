"""No-data codes are found, and long tails are not taken for them."""

import numpy as np
import pytest
from sample_tables import rows

from gstools_hmat.io.tables.nodata import likely_codes, likely_longitude_codes

RANDOM = np.random.default_rng(0)


FIELDS = {
    "normal": RANDOM.normal(20, 3, 200).round(2),
    "anomalies": RANDOM.standard_t(3, 200).round(2),
    "grades": RANDOM.lognormal(0, 1.5, 200).round(2),
    "rain": (10 * np.maximum(RANDOM.normal(size=200), 0) ** 1.5).round(1),
    "indicator": RANDOM.integers(0, 2, 200) * 1.0,
}

CODES = [-99, -999.9999, -999.25, -9998, 9999, -32768, 65535, -8888, -12345, 1e20, 1e31]
CODES += [-1e30, 3.4e38, -np.finfo(float).max, float(np.float32(-999.9))]


@pytest.mark.parametrize("name", FIELDS)
def test_codes_are_found_however_frequent(name):
    assert likely_codes(FIELDS[name]) == []
    for code in CODES:
        for count in (1, 20, 1000):
            assert likely_codes(np.append(FIELDS[name], [code] * count)) == [code]
    several = [-9999, -999, -998, 1e31]
    assert sorted(likely_codes(np.append(FIELDS[name], several))) == several


def test_skewed_data_raise_no_alarm(rng):
    for size in (30, 100, 3000) * 20:
        grades = rng.lognormal(0, 2, size).round(2)
        rain = (rng.gamma(0.6, 9, size) * (rng.random(size) < 0.3)).round(1)
        for values in (grades, np.tile(grades, 2), np.minimum(grades, 30), rain):
            assert likely_codes(values) == []
    assert likely_codes(np.linspace(-999, 999, 7), coordinate=True) == []


def test_codes_in_coordinates(read, recwarn):
    read("x,y,v\n" + rows(",", "{}e5") + "0,0,12e5\n-9999,50e5,1E31\n")
    said = " ".join(str(warning.message) for warning in recwarn)
    assert "row 32, column 'y': '0' looks like" in said
    assert "row 33, column 'x': '-9999' looks like" in said
    assert "`na=1e+31`" in said


def test_stations_across_the_date_line_are_no_codes(read, rng, recwarn):
    east = rng.uniform(177, 179.9, 30).round(3)
    for across in ([-179.8], [-179.8, -179.0]):
        assert likely_codes(np.append(east, across), coordinate=True)
        read("lon,lat,v\n" + "".join(f"{x},{x % 7},{x % 3}\n" for x in [*east, *across]))
    assert not recwarn.list
    assert likely_longitude_codes(np.append(east - 177, 359.8)) == []
    for longitudes, code in ((east, 0), (east, -999), (east + 75, -99)):
        assert likely_longitude_codes(np.append(longitudes, code)) == [code]
