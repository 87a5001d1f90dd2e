"""The rows that ``where`` keeps, and the times that ``when`` names."""

import datetime

import numpy as np
import pandas as pd
import pytest

from gstools_hmat.cli.commands import settings_of
from gstools_hmat.cli.options import parser
from gstools_hmat.io.reading import read_table
from gstools_hmat.io.tables.conditions import rows_where
from gstools_hmat.io.tables.dates import TimeAxis
from gstools_hmat.io.tables.periods import times_on

MOMENTS = [
    "2020-12-31 23:30",
    "2021-02-01 00:00",
    "2021-02-10 12:30",
    "2021-02-28 23:59",
    "2021-03-01 00:10",
]
TIMES = pd.to_datetime(MOMENTS)
COLUMNS = {
    "text": MOMENTS,
    "german": TIMES.strftime("%d.%m.%Y %H:%M"),
    "zoned text": [f"{each}+02:00" for each in MOMENTS],
    "typed": TIMES,
    "zoned": TIMES.tz_localize("America/Denver"),
    "compact": TIMES.strftime("%Y%m%d%H%M").astype(int),
}


def kept(cells, *conditions):
    table = read_table(pd.DataFrame({"c": cells}))
    return list(rows_where(table, {"c": conditions}, None).cells.index)


@pytest.mark.parametrize("kind", COLUMNS)
def test_dates_are_compared_as_they_are_shown(kind):
    for condition, rows in [
        ("2021-02-01", [1]),
        (datetime.date(2021, 2, 28), [3]),
        ("2021-02", [1, 2, 3]),
        ("Feb 2021", [1, 2, 3]),
        ("2020", [0]),
        ("2021-02-10 12:30", [2]),
        ("2021-02-10..2021-02-28", [2, 3]),
        (slice("2021-01", "2021-02"), [1, 2, 3]),
        ("..2021-02-01", [0, 1]),
        (">2021-02", [4]),
        ("<=2021-02", [0, 1, 2, 3]),
        ("<2021", [0]),
        ("!=2021-02", [0, 4]),
    ]:
        assert kept(COLUMNS[kind], condition) == rows, condition


def test_a_moment_with_a_zone_is_the_same_instant():
    assert kept(COLUMNS["zoned text"], "2021-01-31T22:00Z") == [1]
    assert kept(COLUMNS["zoned"], COLUMNS["zoned"][2].tz_convert("UTC")) == [2]


@pytest.mark.parametrize(
    ("conditions", "rows"),
    [
        ((">0.1",), [2, 3]),
        (("<= 0.1",), [0, 1]),
        ((">=0.1", "<7"), [1, 2]),
        (("-3..0.1",), [0, 1]),
        ((slice(5, None), -3), [0, 2, 3]),
        (("!=5",), [0, 1, 3]),
        (("0..9", "!=5"), [1, 3]),
    ],
)
@pytest.mark.parametrize("kind", [str, float, np.float32])
def test_numbers(conditions, rows, kind):
    assert kept(np.array([-3, 0.1, 5, 7, np.nan]).astype(kind), *conditions) == rows


def test_a_label_that_looks_like_a_comparison_is_a_label():
    classes = ["<5", "5..10", ">10", "sand"]
    assert (kept(classes, "<5"), kept(classes, "5..10"), kept(classes, "!=Sand")) == (
        [0],
        [1],
        [0, 1, 2],
    )
    with pytest.raises(ValueError, match="compares only numbers and dates"):
        kept(classes, ">3")


def test_the_command_line():
    table = read_table(pd.DataFrame({"depth": [1, 2, 3, 4], "clay<2um": [7, 7, 7, 8]}))
    words = [
        "fit",
        "a",
        "--where",
        "depth>1",
        "--where",
        "clay<2um=7",
        "--where",
        "depth != 2",
    ]
    where = settings_of(parser().parse_args(words)).where
    assert list(rows_where(table, where, None).cells.index) == [2]


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        ("2020-02-27..2020-03-01", pd.date_range("2020-02-27", "2020-03-01")),
        ("2020-11..2021-02", pd.date_range("2020-11", "2021-02", freq="MS")),
        ("2019..2021", pd.to_datetime(["2019", "2020", "2021"])),
        ("2020-02..2020-02..1d", pd.date_range("2020-02-01", "2020-02-29")),
        (
            "2020-01-31..2020-03-31..1mo",
            pd.to_datetime(["2020-01-31", "2020-02-29", "2020-03-31"]),
        ),
        ("2020-01-01..2020-01-02..6h", pd.date_range("2020", periods=8, freq="6h")),
        (
            "2020-01-01 00:00..2020-01-01 01:00",
            pd.date_range("2020", periods=4, freq="20min"),
        ),
        (
            slice(pd.Timestamp("2020"), pd.Timestamp("2020-01-05"), pd.Timedelta(days=2)),
            pd.date_range("2020", periods=3, freq="2D"),
        ),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_ranges_of_dates(given, expected):
    axis, every_20_minutes = TimeAxis("date", dated=True), 18_000 + np.arange(9) / 72
    assert list(axis.shown(times_on(axis, [given], every_20_minutes))) == list(expected)


def test_ranges_of_numbers():
    axis, years = TimeAxis("year", dated=False), np.array([1990.0, 1995, 2000])
    np.testing.assert_allclose(
        times_on(axis, ["1990..2001", 7], years), [1990, 1995, 2000, 7]
    )
    np.testing.assert_allclose(times_on(axis, ["0.1..0.3..0.1"], years), [0.1, 0.2, 0.3])
    for wrong, message in {
        "5..1": "before it starts",
        "1..": "FIRST",
        "1..2..0": "no step",
        "0..1e9..1": "limit",
    }.items():
        with pytest.raises(ValueError, match=message):
            times_on(axis, [wrong], years)
