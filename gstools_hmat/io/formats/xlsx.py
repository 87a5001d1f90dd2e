"""Reads and writes xlsx workbooks. Numbers, dates and text keep their types."""

import contextlib
import datetime
import io
import itertools
import math
import numbers
import operator
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ...runtime.extras import require
from ..reporting import InputError, note
from ..tables.cell_types import typed_column
from ..tables.numerals import is_number
from ..tables.sheet import MOST_CELLS, TOP_LINES, Dialect, Sheet, check_size, trimmed_sheet
from ..targets import Layers, Targets
from . import geoeas
from .number_formats import qualified_text

LARGEST = 1_048_575, 16_384  # Excel's most rows, less one for the header, and columns
# What a cell can hold. Anything else, and a date with a time zone, is written as text.
_CELL_TYPES = (
    str, numbers.Real, datetime.date, datetime.time, datetime.timedelta, type(None),
)  # fmt: skip
_EXAMINED_ROWS = 50  # of each sheet, in which numbers are counted to choose among them
_EMPTY_COLUMNS = 16  # keep their places, because a Geo-EAS header may declare them


def _cell_text(value: Any) -> str:
    if pd.isna(value):  # a formula's error
        return "#N/A"
    if isinstance(value, datetime.datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    # A trailing 0 keeps a true number such as 1.234 from looking like 1234 in groups.
    three_decimals = isinstance(value, float) and re.search(r"\.\d{3}$", str(value))
    return f"{value}0" if three_decimals else str(value)


def _value(cell: Any) -> Any:
    if cell.data_type == "e":
        return math.nan
    is_whole = isinstance(cell.value, float) and cell.value.is_integer()
    value = int(cell.value) if is_whole else cell.value
    if cell.data_type in ("n", "s"):
        with contextlib.suppress(IndexError):  # some programs write no table of styles
            return qualified_text(value, _cell_text(value), cell.number_format) or value
    return value


def _filled_rows(path: Path, sheet: Any) -> Iterator[tuple[int, dict[int, Any]]]:
    """The number of each row that is not empty, and its cells by column; all from 0."""
    sheet.reset_dimensions()  # or else every row would be as wide as the widest
    spanned = 0
    for number, row in enumerate(sheet.iter_rows()):
        spanned += len(row)
        if spanned > MOST_CELLS or number > LARGEST[0]:
            raise InputError(
                f"{path}: by row {number + 1:,}, the sheet is beyond the limits of "
                f"{MOST_CELLS:,} cells and {LARGEST[0] + 1:,} rows. Copy the table to a "
                "new one."
            )
        if cells := {k: _value(c) for k, c in enumerate(row) if c.value not in (None, "")}:
            yield number, cells


def _choose_sheet(path: Path, sheets: dict[str, Any], wanted: str | None) -> str:
    """The first sheet with at least half as many numbers as any, so not a title page."""
    if wanted is not None and wanted not in sheets:
        raise InputError(f"{path}: it has no sheet {wanted!r}, only {', '.join(sheets)}.")
    if wanted is not None or len(sheets) == 1:
        return wanted or next(iter(sheets))
    counts = dict.fromkeys(sheets, 0)
    for title, sheet in sheets.items():
        for _, cells in itertools.islice(_filled_rows(path, sheet), _EXAMINED_ROWS):
            counts[title] += sum(is_number(_cell_text(value)) for value in cells.values())
    title = next(each for each in sheets if counts[each] >= max(counts.values()) / 2)
    note(f"{path}: taking the sheet {title!r}. For another, give `sheet`.")
    return title


def _as_frame(path: Path, rows: dict[int, dict[int, Any]]) -> pd.DataFrame:
    """The rows, without the empty columns that lie beyond any table's own."""
    used = set().union(*rows.values())
    columns = sorted(
        used.union(range(min(max(used, default=0), len(used) + _EMPTY_COLUMNS)))
    )
    check_size(path, len(rows), len(columns))
    cells = [[row.get(column, "") for column in columns] for row in rows.values()]
    return pd.DataFrame(cells, list(rows), dtype=object)


def read_sheet(path: Path, content: bytes, dialect: Dialect) -> Sheet:
    """Read the sheet that the dialect names, or else the first that holds a table."""
    openpyxl = require("openpyxl", "xlsx", "Reading a workbook")
    try:
        workbook = openpyxl.load_workbook(
            io.BytesIO(content), read_only=True, data_only=True, keep_links=False
        )
        sheets = {sheet.title: sheet for sheet in workbook.worksheets}
        chosen = sheets[_choose_sheet(path, sheets, dialect.sheet)]
        typed = _as_frame(path, dict(_filled_rows(path, chosen)))
    except (InputError, MemoryError):
        raise
    except Exception as cause:  # each part of a workbook has its own ways to fail
        raise InputError(f"{path}: this is no readable xlsx workbook ({cause}).") from None
    cells = typed.map(_cell_text)
    top = cells[cells.index < TOP_LINES]
    lines = dict(zip(top.index, map("\t".join, top.to_numpy()), strict=True))
    variables, above = geoeas.read_header(
        path, [lines.get(k, "") for k in range(TOP_LINES)]
    )
    return trimmed_sheet(cells[cells.index >= above], variables, typed_cells=typed)


def write(path: Path, targets: Targets, layers: Layers) -> None:
    """Write a workbook of one sheet."""
    frame = targets.with_results(layers, typed_column)
    openpyxl = require("openpyxl", "xlsx", "Writing a workbook")
    workbook = openpyxl.Workbook(write_only=True)
    sheet = workbook.create_sheet()

    def cell(value: object) -> object:
        if isinstance(value, np.bool_):
            return bool(value)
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
    content = io.BytesIO()
    try:  # openpyxl keeps the rows in a temporary file
        for row in itertools.chain(
            [frame.columns], frame.itertuples(index=False, name=None)
        ):
            sheet.append([cell(value) for value in row])
        workbook.save(content)
    except BaseException:
        _abandon(sheet)
        raise
    path.write_bytes(content.getbuffer())


def _abandon(sheet: Any) -> None:
    """Close and delete a sheet's temporary file, whose writer would fail again at exit."""
    for step in ("_rows.close", "_writer.close", "_writer.cleanup"):
        with contextlib.suppress(Exception):
            operator.attrgetter(step)(sheet)()
