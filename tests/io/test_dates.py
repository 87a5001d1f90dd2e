"""Dates as people type them."""

import numpy as np
import pandas as pd
import pytest

from gstools_hmat.io.reading import read_table
from gstools_hmat.io.reporting import InputError
from gstools_hmat.io.tables.dates import times_in


def read(cells, order=None):
    times, axis = times_in(read_table(pd.DataFrame({"t": cells})), 0, order)
    return axis.texts(times)


@pytest.mark.parametrize(
    "cells",
    [
        ["2005-03-31", "2005-3-1"],
        ["2005/03/31", "1 Mar 2005"],
        ["31.03.2005", "1.3.2005"],
        ["3/31/2005", "3/1/2005"],
        ["31-Mar-05", "1-MAR-05"],
        ["March 31st, 2005", "Tuesday, March 1, 2005"],
        ["31. März 2005", "1er mars 2005"],
        ["31 de marzo de 2005", "2005-03"],
        ["31MAR2005", "Mar 2005"],
        ["3/31/05", "3/1/05"],
        ["'2005-03-31", "2005-03-01 12:00 AM"],
        ["2005-03-31T02:00+02:00", "2005-02-28T18:30:00-0530"],
        [20050331, 20050301],
        [2005033100.0, 2005030100.0],
        pd.to_datetime(["2005-03-31", "2005-03-01"]),
        pd.to_datetime(["2005-03-31", "2005-03-01"]).date,
        pd.to_datetime(["2005-03-31", "2005-03-01"], utc=True).tz_convert("Asia/Tokyo"),
    ],
    ids=lambda cells: str(cells[0]),
)
def test_spellings(cells):
    assert read(cells) == ["2005-03-31", "2005-03-01"]


def test_clocks_gaps_and_numbers():
    cells = ["1/13/2020 2:05:30.5 pm", "NA", "1/14/2020 24:00", "1/1/2020 12 PM"]
    times, _ = times_in(read_table(pd.DataFrame({"t": cells})), 0, None)
    expected = [12 + 50730.5 / 86400, np.nan, 14, 0.5]
    np.testing.assert_allclose(times - 18262, expected, atol=1e-10)
    assert read([2004, 2005.5]) == ["2004", "2005.5"]
    assert read([200412, 200501]) == ["2004-12-01", "2005-01-01"]
    assert read(["01/02/03", "05-Jan-31"], "ymd") == ["2001-02-03", "2005-01-31"]
    assert read(["01/01/2020", "02/02/2020"]) == ["2020-01-01", "2020-02-02"]


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["2020-01-31", "01.02.2020"], r"row 1.*ambiguous.*'dmy'` or .*'mdy'`\."),
        (["31/01/05", "30/01/05"], "ambiguous.*'dmy'` or .*'ymd'"),
        (["31/01/2020", "30/01/2020", "01/31/2020"], "row 2.*no date in the order dmy"),
        (["2020-02-30"], "not a date"),
        (["2020-02-03 25:00"], "not a date"),
        (["2020-02-03 13:00 pm"], "not a date"),
        (["2020-W05"], "not a date"),
        (["12:30"], "not a date"),
        (["2020-01-01T10:00Z", "2020-01-01T11:00"], "row 1.*no time zone"),
    ],
)
def test_what_is_not_guessed(cells, message):
    with pytest.raises(InputError, match=message):
        read(cells)
