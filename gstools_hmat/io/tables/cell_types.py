"""Converts a column's text to numbers or dates, for output formats that have types.

A column is converted only if its meaning is certain. Otherwise it stays text.
"""

import datetime
import itertools
import re
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ...runtime.column_names import usual_role
from ..reporting import InputError
from . import numerals
from .frames import FrameTable
from .table import Table

# Labels that look like numbers, but would change if stored as such: a leading zero or
# apostrophe, more digits than a spreadsheet keeps, a telephone number, or a code like 12E3
_LABEL = re.compile(r"'.*|[-+]?0[0-9].*|[-+]?[0-9]{16,}|\+[0-9 ]{8,}|[0-9]+[EDd][0-9]+")
_DAYS = (
    "%Y-%m-%d", "%Y/%m/%d", "%d.%m.%Y", "%d/%m/%Y", "%m/%d/%Y", "%d-%m-%Y", "%m-%d-%Y",
    "%d %b %Y", "%d %B %Y", "%d-%b-%Y", "%b %d, %Y", "%B %d, %Y",
)  # fmt: skip
# A day, and perhaps hours, minutes and seconds
_DATE = re.compile(
    r"([0-9]{4}[-/][0-9]{2}[-/][0-9]{2}|\w{1,9}[-/. ]\w{1,9},?[-/. ][0-9]{4})"
    r"(?:[ T]([0-9]{1,2}):([0-9]{2})(?::([0-9]{2}(?:\.[0-9]+)?))?)?"
)


def _as_numbers(table: Table, column: int, texts: list[str]) -> dict[str, Any]:
    """The number that each text stands for; empty unless the column is numeric."""
    texts = [text for text in texts if numerals.is_number(text)]
    if not table.is_numeric(column) or any(map(_LABEL.fullmatch, texts)):
        return {}
    try:
        mark = table.mark_of(column, np.flatnonzero(table.texts(column).isin(texts)))
    except InputError:
        return {}
    values = numerals.to_floats(texts, mark)
    # Labels such as 1.1 and 1.10 must stay apart.
    if not np.isfinite(values).all() or (
        usual_role(table.names[column]) == "id" and len(set(values)) < len(texts)
    ):
        return {}
    return dict(zip(texts, values.tolist(), strict=True))


def _as_dates(texts: list[str]) -> dict[str, Any]:
    """The date of each text; empty unless exactly one order of day and month fits all."""
    matches = list(itertools.takewhile(bool, map(_DATE.fullmatch, texts)))
    if not texts or len(matches) < len(texts):
        return {}
    days, *clock = zip(*(match.groups("0") for match in matches if match), strict=True)
    readings = [pd.to_datetime(list(days), format=form, errors="coerce") for form in _DAYS]
    # Excel has no dates before 1900. A format that does not fit gives NaN, and fails too.
    readings = [each for each in readings if (each.year >= 1900).all()]
    if not readings or not readings[0].equals(readings[-1]):
        return {}
    times = np.array(clock, dtype=float)
    if np.any(times >= [[24], [60], [60]]):
        return {}
    seconds = pd.to_timedelta([3600, 60, 1] @ times, unit="s").round("us")
    return dict(zip(texts, (readings[0] + seconds).to_pydatetime(), strict=True))


def typed_column(table: Table, column: int) -> NDArray[np.object_]:
    """Return a column's cells as numbers, dates or text. A workbook's keep their types."""
    cells = table.texts(column).tolist()
    if table.typed_cells is not None:
        originals = table.typed_cells.iloc[:, column]
        pairs = zip(cells, originals, strict=True)
        values = [v if pd.api.types.is_scalar(v) and pd.notna(v) else c for c, v in pairs]
    else:
        texts = [text for text in dict.fromkeys(cells) if not numerals.is_missing(text)]
        meanings = _as_numbers(table, column, texts) or _as_dates(texts)
        gap = {text: None for text in set(cells) if meanings and numerals.is_missing(text)}
        values = list(map((meanings | gap).get, cells, cells))
    moments = [value for value in values if isinstance(value, datetime.datetime)]
    if all(moment.time() == datetime.time() and not moment.tzinfo for moment in moments):
        values = [v.date() if isinstance(v, datetime.datetime) else v for v in values]
    return np.array(values, dtype=object)


def typed_series(table: Table, column: int) -> pd.Series:
    """Return a column with one type: numbers, dates, truth values or text."""
    if isinstance(table, FrameTable) and table.cells[column].dtype.kind in "biufM":
        return table.cells[column].reset_index(drop=True)
    texts = table.texts(column).reset_index(drop=True)
    values = pd.Series(typed_column(table, column), dtype=object)
    values[texts == ""] = None
    kind = pd.api.types.infer_dtype(values)
    if kind in ("date", "datetime"):
        has_zones = any(getattr(value, "tzinfo", None) for value in values)
        return pd.to_datetime(values, utc=has_zones)
    is_labels = isinstance(table.cells[column].dtype, pd.CategoricalDtype)
    if is_labels or kind not in ("floating", "integer", "mixed-integer-float"):
        return texts.where(texts != "", None)
    whole = texts.str.fullmatch("-?[0-9]{1,15}").all() and values.notna().all()
    return values.astype(np.int64 if whole else float)
