"""Reads and writes tables as text, with a separator between the cells."""

import csv
import io
import itertools
import os
import re
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import Any, TextIO

import numpy as np
import pandas as pd

from ...errors import warn
from ...runtime.column_names import role_of
from ..reporting import InputError
from ..tables import numerals
from ..tables.sheet import MOST_COLUMNS, SPACES, Dialect, Sheet, check_size, trimmed_sheet
from ..tables.table import Table
from ..targets import Layers, Targets
from . import geoeas
from .encodings import decode

# The separator is detected from so many lines, spread over the file.
_EXAMINED_LINES = 400  # higher: surer, slower
# So much of each line is read for that.
_EXAMINED_CHARACTERS = 50_000  # higher: likewise
_CHUNK = 1 << 20  # characters, whose lines are measured at once
_HEADER_LINES = 2 * MOST_COLUMNS  # enough for a Geo-EAS header, which has one a column
# Comments and empty lines at the start. "#12" may be the label of a sample.
_COMMENTS = re.compile(r'(?:[ \t]*(?:"?(?:#(?![0-9])|%|//|!)[^\n]*)?\n)*+')
_LONG_PREAMBLE = 20  # lines
_KEPT_COMMENTS = 4  # lines at the end of a long preamble
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "\n")


def _has_angles_between_commas(text: str) -> bool:
    """Whether a header with commas names longitude and latitude, above rows to match.

    Without that, "5 30 12,51 20 10" would be numbers with a decimal comma between spaces.
    """
    lines = text.lstrip()[:_EXAMINED_CHARACTERS].split("\n")[:_LONG_PREAMBLE]
    rows = [[cell.strip(' "') for cell in line.split(",")] for line in lines]
    for header, below in itertools.pairwise(rows):
        roles = dict(zip(map(role_of, header), below, strict=False))
        if len(header) == len(below) and {"lon", "lat"} <= set(roles):
            return all(" " in roles[role] for role in ("lon", "lat"))
    return False


def _is_datum_between_commas(cell: str) -> bool:
    """Spaces alone make no angle there: "1,5 2,5" is two numbers, and has no cell "5 2"."""
    is_spaced = re.fullmatch(r"[-+0-9.]+(\s+[-+0-9.]+)+", cell)
    return numerals.is_number(cell) if is_spaced else numerals.is_quantity(cell)


_TESTS_OF_CELLS: dict[str, Callable[[str], bool]] = {
    ",": _is_datum_between_commas,
    SPACES: lambda cell: numerals.is_number(numerals.unqualified(cell)),
}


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
        is_datum = _TESTS_OF_CELLS.get(separator, numerals.is_quantity)
        counts = [sum(is_datum(cell.strip(' \t"\xa0')) for cell in row) for row in rows]
        usual = Counter(count for count in counts if count).most_common(1)
        return usual[0][0] if usual else 0, sum(counts) / max(sum(map(len, rows)), 1)

    found = {separator: numbers(separator) for separator in (";", "\t", "|", ",", SPACES)}
    for separator in (";", "\t", "|"):
        if found[separator][0] >= 2:
            return separator
    return max(found, key=lambda each: (min(found[each][0], 2), found[each][1]))


def _sample(text: str) -> list[str]:
    """Lines from all over the text that are not empty."""
    if text.count("\n") <= _EXAMINED_LINES:
        lines = text.split("\n")
    else:
        places = range(0, len(text), len(text) // _EXAMINED_LINES)
        starts = dict.fromkeys(text.rfind("\n", 0, place) + 1 for place in places)
        lines = [text[k : k + _EXAMINED_CHARACTERS].partition("\n")[0] for k in starts]
    filled = [line[:_EXAMINED_CHARACTERS] for line in lines if line.strip()]
    return filled or text.strip()[:_EXAMINED_CHARACTERS].split("\n")[:_EXAMINED_LINES]


def _width(path: Path, text: str, separator: str) -> int:
    """The most cells in a row. Too large a table is refused as soon as that shows."""
    rows, width, start = text.count("\n") + 1, 1, 0
    # A quoted line end spreads a row over lines.
    factor = 2 if separator != SPACES and '"' in text else 1
    while start < len(text):
        end = text.find("\n", start + _CHUNK) + 1 or len(text)
        lines = text[start:end].split("\n")
        if separator == SPACES:
            counts = (len(line.split(maxsplit=MOST_COLUMNS)) for line in lines)
        else:
            counts = (line.count(separator) + 1 for line in lines)
        width, start = max(width, factor * max(counts)), end
        check_size(path, rows, max(width, 2))
    return width


def _without_preamble(text: str) -> str:
    """Empty the lines of a long block of comments at the top, which would hide the table.

    Its last few stay if numbers follow at once, because one of them may be the header.
    """
    end = next(_COMMENTS.finditer(text)).end()
    if (count := text.count("\n", 0, end)) <= _LONG_PREAMBLE:
        return text
    following = text[end : end + _EXAMINED_CHARACTERS].partition("\n")[0]
    cells = re.split(r'[\s,;|"]+', following)
    kept = _KEPT_COMMENTS if sum(map(numerals.is_number, cells)) > 1 else 0
    last = text[:end].rsplit("\n", kept + 1)[1:]
    return "\n" * (count - kept) + "\n".join(last) + text[end:]


def _text_cells(path: Path, text: str, declared: int) -> tuple[pd.DataFrame, str]:
    """Return the cells and the separator. A header has ``declared`` columns, or it is 0."""
    if not text or text.isspace():
        raise InputError(f"{path}: the file is empty.")
    sample = _sample(text)
    separator = "," if _has_angles_between_commas(text) else _separator(sample)
    if separator == "\t" and all(len(line.split()) == declared for line in sample):
        separator = SPACES  # Fortran takes any mixture of tabs and spaces
    width = _width(path, text, separator)
    if separator == SPACES:
        # With its own setting for white space, pandas 2.1.0 also cuts at commas.
        text = "\n".join(line.strip(" \t") for line in text.split("\n"))
        if "\t" in text:
            text = re.sub(r'("[^"\n]*")|\t', lambda match: match[1] or " ", text)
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
    text = decode(path, content, dialect.encoding)
    check_size(path, text.count("\n"), 2)
    text = _without_preamble(text)
    lines = [
        line[0] for line in itertools.islice(re.finditer("(?m)^.*", text), _HEADER_LINES)
    ]
    if dialect.sheet is not None:
        warn(f"{path}: this is text and no workbook, so `sheet` has no effect.")
    variables, above = geoeas.read_header(path, lines)
    cells, separator = _text_cells(
        path, text[sum(map(len, lines[:above])) + above :], len(variables)
    )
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
    texts = ["".join(frame.columns)]
    for place in np.flatnonzero([dtype.kind != "f" for dtype in frame.dtypes]):
        frame.isetitem(place, frame.iloc[:, place].map(_escape_formula))
        texts.append("".join(frame.iloc[:, place]))
    # Spreadsheets recognise UTF-8 only by its byte order mark.
    encoding = "utf-8" if all(map(str.isascii, texts)) else "utf-8-sig"
    line_end = os.linesep if isinstance(file, Path) else "\n"
    # A cell with a carriage return gets its quotation marks only if lines end in one.
    if any("\r" in text for text in texts):
        line_end = "\r\n"
    frame.to_csv(
        file, sep=separator, index=False, encoding=encoding, lineterminator=line_end
    )


def write_tsv(path: Path, targets: Targets, layers: Layers) -> None:
    """Like ``write_csv``, with tabs between the cells."""
    write_csv(path, targets, layers, "\t")
