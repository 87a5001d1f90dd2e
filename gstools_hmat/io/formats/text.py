"""Reads and writes tables as text, with a separator between the cells."""

import csv
import io
import re
from collections import Counter
from pathlib import Path
from typing import Any, TextIO

import numpy as np
import pandas as pd

from ...errors import warn
from ..reporting import InputError
from ..tables import numerals
from ..tables.sheet import SPACES, Dialect, Sheet, trimmed_sheet
from ..tables.table import Table
from ..targets import Layers, Targets
from . import geoeas
from .encodings import decode

_MOST_CELLS, _MOST_COLUMNS = 50_000_000, 16_384  # these bound the memory for reading
# The separator is detected from so many lines, spread over the file, and so much of each.
_SAMPLE_LINES, _SAMPLE_CHARACTERS = 400, 50_000
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def _separator(lines: list[str]) -> str:
    """Choose the separator that cuts the lines into numbers.

    A semicolon, tab or bar wins if it gives two numbers a line. Commas and spaces come
    last, because they also occur inside numbers.
    """

    def numbers(separator: str) -> tuple[int, float]:
        """The usual count of numbers in a line, and the share of cells that are numbers."""
        rows = [line.split() for line in lines]
        if separator != SPACES:
            rows = [next(csv.reader([line], delimiter=separator)) for line in lines]
        counts = [
            sum(numerals.is_number(cell.strip(' \t"\xa0')) for cell in row) for row in rows
        ]
        usual = Counter(count for count in counts if count).most_common(1)
        return usual[0][0] if usual else 0, sum(counts) / max(sum(map(len, rows)), 1)

    found = {separator: numbers(separator) for separator in (";", "\t", "|", ",", SPACES)}
    for separator in (";", "\t", "|"):
        if found[separator][0] >= 2:
            return separator
    return max(found, key=lambda each: (min(found[each][0], 2), found[each][1]))


def _text_cells(path: Path, lines: list[str], declared: int) -> tuple[pd.DataFrame, str]:
    """Return the cells and the separator. A header has ``declared`` columns, or it is 0."""
    filled = [line[:_SAMPLE_CHARACTERS] for line in lines if line.strip()]
    if not filled:
        raise InputError(f"{path}: the file is empty.")
    sample, text = filled[:: len(filled) // _SAMPLE_LINES + 1], "\n".join(lines)
    separator = _separator(sample)
    if separator == "\t" and all(len(line.split()) == declared for line in sample):
        separator = SPACES  # Fortran takes any mixture of tabs and spaces
    if separator == SPACES:
        width = max(len(line.split()) for line in lines)
        # With its own setting for white space, pandas 2.1.0 also cuts at commas.
        text = "\n".join(line.strip(" \t") for line in lines)
        if "\t" in text:
            text = re.sub(r'("[^"\n]*")|\t', lambda match: match[1] or " ", text)
    else:
        width = max(line.count(separator) for line in lines) + 1
        if '"' in text:  # a quoted line end spreads a row over lines
            width *= 2
    if width > _MOST_COLUMNS or width * len(lines) > _MOST_CELLS:
        raise InputError(
            f"{path}: {len(lines):,} rows of up to {width:,} columns exceed the limits of "
            f"{_MOST_CELLS:,} cells and {_MOST_COLUMNS:,} columns."
        )
    try:
        sheet = pd.read_csv(
            io.StringIO(text), sep=separator, names=range(width), index_col=False,
            dtype=object, na_filter=False, skip_blank_lines=False, skipinitialspace=True,
        )  # fmt: skip
    except pd.errors.ParserError as cause:
        start = re.search(r"inside string starting at row (\d+)", str(cause))
        if start is None:
            raise InputError(f"{path}: {cause}") from None
        row = int(start[1]) + 1
        raise InputError(f"{path}, row {row}: a quotation mark is never closed.") from None
    return sheet, separator


def read_sheet(path: Path, content: bytes, dialect: Dialect) -> Sheet:
    """Cut text into cells. A Geo-EAS header becomes the sheet's ``variables``."""
    lines = decode(path, content, dialect.encoding).split("\n")
    if dialect.sheet is not None:
        warn(f"{path}: this is text and no workbook, so `sheet` has no effect.")
    variables, above = geoeas.read_header(path, lines)
    cells, separator = _text_cells(path, lines[above:], len(variables))
    cells.index += above
    return trimmed_sheet(cells, variables, separator, lines)


def _with_decimal_points(table: Table, column: int) -> Any:
    """A column's cells as they are, except that numbers with decimal commas are parsed."""
    cells = table.texts(column).to_numpy(dtype=object)
    marks = {table.dialect.decimal} if table.dialect.decimal else table.marks
    if marks != {","} or not any("," in cell for cell in cells):
        return cells
    filled = np.array([not numerals.is_missing(cell) for cell in cells])
    if not numerals.readable(cells[filled], ",").all():
        return cells
    values = np.full(len(cells), np.nan)
    values[filled] = numerals.to_floats(cells[filled], ",")
    return values


def _escape_formula(cell: str) -> str:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    risky = cell.startswith(_FORMULA_STARTS) and not numerals.is_number(cell)
    return f"'{cell}" if risky else cell


def write_csv(
    file: Path | TextIO, targets: Targets, layers: Layers, separator: str = ","
) -> None:
    """Write to a stream or a file. pandas compresses a file as its last suffix says."""
    frame = targets.with_results(layers, _with_decimal_points, dates_as_text=True)
    frame.columns = pd.Index([_escape_formula(name) for name in frame.columns])
    is_ascii = all(map(str.isascii, frame.columns))
    for place in np.flatnonzero([dtype.kind != "f" for dtype in frame.dtypes]):
        frame.isetitem(place, frame.iloc[:, place].map(_escape_formula))
        is_ascii &= all(map(str.isascii, frame.iloc[:, place]))
    if isinstance(file, Path):
        # Spreadsheets recognise UTF-8 only by its byte order mark.
        encoding = "utf-8" if is_ascii else "utf-8-sig"
        frame.to_csv(file, sep=separator, index=False, encoding=encoding)
    else:
        frame.to_csv(file, sep=separator, index=False, lineterminator="\n")


def write_tsv(path: Path, targets: Targets, layers: Layers) -> None:
    """Like ``write_csv``, with tabs between the cells."""
    write_csv(path, targets, layers, "\t")
