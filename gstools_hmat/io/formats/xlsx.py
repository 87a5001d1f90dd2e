"""Reads and writes xlsx workbooks. Numbers, dates and text keep their types."""

import datetime
import io
import itertools
import math
import numbers
import re
from pathlib import Path
from typing import Any

import pandas as pd

from ...runtime.extras import require
from ..reporting import InputError, note
from ..tables.cell_types import typed_column
from ..tables.numerals import is_number
from ..tables.sheet import TOP_LINES, Dialect, Sheet, trimmed_sheet
from ..targets import Layers, Targets
from . import geoeas

LARGEST = 1_048_575, 16_384  # Excel's most rows, less one for the header, and columns
# What a cell can hold. Anything else, and a date with a time zone, is written as text.
_CELL_TYPES = (
    str, numbers.Real, datetime.date, datetime.time, datetime.timedelta, type(None),
)  # fmt: skip
_SAMPLE_ROWS = 50  # of each sheet, in which numbers are counted to choose among them


def _cell_text(value: Any) -> str:
    if pd.isna(value):  # a formula's error
        return "#N/A"
    if isinstance(value, datetime.datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    # A trailing 0 keeps a true number such as 1.234 from looking like 1234 in groups.
    three_decimals = isinstance(value, float) and re.search(r"\.\d{3}$", str(value))
    return f"{value}0" if three_decimals else str(value)


def _choose_sheet(path: Path, sheets: dict[str, pd.DataFrame]) -> str:
    """The first sheet with at least half as many numbers as any, so not a title page."""
    counts = {
        title: sheet.head(_SAMPLE_ROWS).map(_cell_text).map(is_number).to_numpy().sum()
        for title, sheet in sheets.items()
    }
    title = next((t for t in sheets if counts[t] >= max(counts.values()) / 2), "")
    if len(sheets) > 1:
        note(f"{path}: taking the sheet {title!r}. For another, give `sheet`.")
    return title


def read_sheet(path: Path, content: bytes, dialect: Dialect) -> Sheet:
    """Read the sheet that the dialect names, or else the first that holds a table."""
    require("openpyxl", "xlsx", "Reading a workbook")
    try:
        sheets = pd.read_excel(
            io.BytesIO(content), None, header=None, dtype=object, na_filter=False,
            engine="openpyxl",
        )  # fmt: skip
    except Exception as cause:  # each part of a workbook has its own ways to fail
        raise InputError(f"{path}: this is no readable xlsx workbook ({cause}).") from None
    title = _choose_sheet(path, sheets) if dialect.sheet is None else dialect.sheet
    if title not in sheets:
        raise InputError(f"{path}: it has no sheet {title!r}, only {', '.join(sheets)}.")
    cells = sheets[title].map(_cell_text)
    lines = ["\t".join(row) for row in cells.head(TOP_LINES).to_numpy()]
    variables, above = geoeas.read_header(path, lines)
    return trimmed_sheet(cells.iloc[above:], variables, typed_cells=sheets[title])


def write(path: Path, targets: Targets, layers: Layers) -> None:
    """Write a workbook of one sheet."""
    frame = targets.with_results(layers, typed_column)
    openpyxl = require("openpyxl", "xlsx", "Writing a workbook")
    workbook = openpyxl.Workbook(write_only=True)
    sheet = workbook.create_sheet()

    def cell(value: object) -> object:
        if isinstance(value, float) and math.isinf(value):  # a workbook has no such number
            value = str(value)
        if getattr(value, "tzinfo", None) or not isinstance(value, _CELL_TYPES):
            value = None if value is pd.NA else str(value)
        if not isinstance(value, str):
            return None if pd.isna(value) else value
        text = openpyxl.cell.cell.ILLEGAL_CHARACTERS_RE.sub(" ", value)
        written = openpyxl.cell.WriteOnlyCell(sheet, text)
        written.data_type = "s"  # never a formula
        return written if text else None

    for place, name in enumerate(frame.columns):
        if frame.iloc[:, place].dtype.kind in "OM":  # a narrow column shows dates as ###
            letter = openpyxl.utils.get_column_letter(place + 1)
            longest = max(len(str(value)) for value in [name, *frame.iloc[:100, place]])
            sheet.column_dimensions[letter].width = min(max(longest + 2, 9), 40)
    for row in itertools.chain([frame.columns], frame.itertuples(index=False, name=None)):
        sheet.append([cell(value) for value in row])
    workbook.save(path)
