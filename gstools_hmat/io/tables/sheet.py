"""The cells of a table as a reader returns them, before the header is known."""

from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from ..reporting import InputError

SPACES = " "  # as a separator, it stands for any run of spaces and tabs
TOP_LINES = 2000  # how many lines at the top of a file can belong to its header
MOST_CELLS = 50_000_000  # of a table, which bounds the memory for reading
MOST_COLUMNS = 16_384  # of a table, for the same reason


@dataclass(frozen=True)
class Dialect:
    """What the user says about a file. Whatever is None is detected."""

    encoding: str | None = None
    sheet: str | None = None  # the name of a workbook's sheet
    decimal: str | None = None  # "." or ","
    na: tuple[str, ...] = ()  # further texts or numbers that mark a gap
    crs: str | None = None  # of the axes of a NetCDF raster that names none
    planar: bool = False  # whether axes without a CRS will do, in place of longitudes
    presences: bool = False  # whether a column of yes and no is read as 1 and 0


@dataclass(frozen=True)
class Variable:
    """A column that a file declares: its name, and perhaps a unit or a description."""

    name: str
    remark: str = ""


@dataclass(frozen=True)
class Sheet:
    """Text cells without empty rows and columns, indexed by their row numbers in the file.

    Make one with ``trimmed_sheet``.
    """

    cells: pd.DataFrame
    separator: str  # "" unless the file is text
    variables: list[Variable]  # one for each column, or none if the file declares none
    top_lines: list[str]  # the first lines of a text file
    typed_cells: pd.DataFrame | None  # as numbers, dates and text, if the format has types

    def line(self, place: int) -> str:
        """Return the line that one of the first rows was cut from, or "" if not known."""
        row, first = self.cells.index[place], self.cells.iat[place, 0]
        line = "".join(self.top_lines[row - 1 : row])
        # A line end inside quotation marks makes the numbers of rows and lines differ.
        return line if first in line else ""


def check_size(path: Path, rows: int, columns: int) -> None:
    """Refuse a table that is too large. Call it before its cells are made."""
    if columns > MOST_COLUMNS or rows * columns > MOST_CELLS:
        raise InputError(
            f"{path}: {rows:,} rows of {columns:,} columns or more exceed the limits of "
            f"{MOST_CELLS:,} cells and {MOST_COLUMNS:,} columns."
        )


def trimmed_sheet(
    cells: pd.DataFrame,
    variables: list[Variable],
    separator: str = "",
    lines: list[str] | None = None,
    typed_cells: pd.DataFrame | None = None,
) -> Sheet:
    """Strip the cells, and drop empty rows and columns. Row 0 is the file's first."""
    cells = cells.loc[:, (cells != "").any()]
    cells = cells.map(lambda cell: cell.strip(" \t\n\xa0\u200b"))
    filled = cells != ""
    cells = cells.loc[filled.any(axis=1), filled.any()]
    if variables and not cells.empty:  # a declared column keeps its place, even if empty
        end = cells.columns[-1] + 1
        start = max(min(cells.columns[0], end - len(variables)), 0)
        places = range(start, max(end, start + len(variables)))
        cells = cells.reindex(columns=places, fill_value="")
        variables = variables + [Variable("")] * (len(places) - len(variables))
    if typed_cells is not None:
        typed_cells = typed_cells.reindex(index=cells.index, columns=cells.columns)
        typed_cells.index += 1
    cells.index += 1
    return Sheet(cells, separator, variables, (lines or [])[:TOP_LINES], typed_cells)
