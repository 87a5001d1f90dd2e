"""A user's table: its header, its rows, and its columns as numbers."""

import copy
import itertools
import numbers
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ...arrays import Array, Indices, Mask
from ...runtime.column_names import bare, folded, stem, unit_in
from ..grids import Grid
from ..reporting import InputError, counted, listed, note, quoted
from . import numerals, qualifiers
from .header import find_header
from .rows import data_rows, warn_if_column_numbers
from .sheet import SPACES, Dialect, Sheet

_PRESENCES = numerals.TRUTHS | {"present": True, "absent": False}
_CELLS_FOR_TYPE = 1000  # at the top of a column, to judge its type; higher: surer, slower
_CELLS_FOR_MARK = 5000  # to judge its decimal mark; higher: likewise
HOW_TO_GIVE_LIMITS = (
    "Write each with its limit, as in <0.5, or put the limit in the column of values and "
    "a flag such as < in another, which you name with `censored`."
)


class NotANumberError(InputError):
    """A column has text where numbers are needed. It may hold categories."""


class Table:
    """The rows of data in a sheet, and the names of their columns.

    ``wanted`` are names that help to recognise the header. Methods take and return
    columns as indices from 0, while users number them from 1.

    Attributes
    ----------
    cells : DataFrame
        The text of the rows of data, indexed by their row numbers in the file.
    names : list of str
        A name for each column. One that has none in the file is named by its number.
    remarks : list of str
        For each column, its unit or description from a Geo-EAS header or a row of units.
    typed_cells : DataFrame or None
        The same cells as numbers, dates and text, if the file's format has types.
    point_columns : sequence of int
        The two columns that hold the file's own points or cells, if it has such.
    crs : str or None
        The coordinate reference system of those, if the file names one.
    grid : Grid or None
        The grid of a raster, whose cells the rows are, unless that is rotated or curved.
    is_raster, has_classes : bool
        Whether the rows are a raster's cells, and whether it calls its numbers classes.
    index_columns : sequence of int
        The columns that were the index of a frame. They are never taken for the values.
    """

    path: Path | str
    point_columns: Sequence[int] = ()
    crs: str | None = None
    grid: Grid | None = None
    is_raster = has_classes = False
    index_columns: Sequence[int] = ()

    def __init__(
        self, path: Path, sheet: Sheet, dialect: Dialect, wanted: list[str]
    ) -> None:
        self.path, self.dialect = path, dialect
        self._gaps = numerals.MISSING | {code.lower() for code in dialect.na}
        header = find_header(sheet, wanted, self._gaps)
        if header is None or header.first >= len(sheet.cells):
            raise InputError(f"{path}: there are no rows of numbers.")
        self._separator, self._geoeas = sheet.separator, bool(sheet.variables)
        self.has_header = header.names is not None
        if header.first > self.has_header:
            note(f"{path}: the numbers start in row {sheet.cells.index[header.first]}.")
        rows = data_rows(path, sheet.cells.iloc[header.first :], self._gaps)
        if rows.empty:
            raise InputError(f"{path}: there are no rows of numbers.")
        if not self.has_header:
            warn_if_column_numbers(path, rows)
        names = [_tidy(name) for name in header.names or [""] * rows.shape[1]]
        used = np.flatnonzero((rows != "").any().to_numpy() | [n != "" for n in names])
        self.cells = rows.iloc[:, used].set_axis(range(len(used)), axis=1)
        self._check_widths([names[k] for k in used])
        self.names = [names[k] or str(place + 1) for place, k in enumerate(used)]
        self.remarks = [header.remarks[k] if header.remarks else "" for k in used]
        self.typed_cells = None
        if sheet.typed_cells is not None:
            self.typed_cells = sheet.typed_cells.loc[rows.index].iloc[:, used]

    @property
    def goes_by_order(self) -> bool:
        """Whether columns may be chosen by position: without a header, and in GSLIB."""
        return self._geoeas or not self.has_header

    def _check_widths(self, names: list[str]) -> None:
        """Refuse a row of the wrong width, as its cells may be in the wrong columns."""
        filled = (self.cells != "").to_numpy()
        widths = filled.shape[1] - filled[:, ::-1].argmax(axis=1)
        usual = max((place + 1 for place, name in enumerate(names) if name), default=0)
        if self.goes_by_order and len(widths):  # Geo-EAS may leave the last ones unnamed
            usual = max(usual, int(np.bincount(widths).argmax()))
        wrong = widths > usual
        remedy = "If a number or a text contains the separator, put it in quotation marks."
        if self._separator == SPACES:
            wrong = widths != usual
            remedy = "Mark gaps with NA, and quote text with spaces."
            if self._geoeas:  # Fortran programs may wrap long rows
                remedy = f"Keep each row on one line. {remedy}"
        if self._separator and wrong.any():
            place = wrong.argmax()
            raise InputError(
                f"{self.path}, row {self.cells.index[place]}, column "
                f"{min(widths[place], usual) + 1}: the row has "
                f"{counted(widths[place], 'field')}, but the table has {usual}. {remedy}"
            )

    def _called(self, name: str) -> list[int]:
        """The columns with this name: exactly, or else ignoring case, or else units."""
        for form in (str, folded, bare):
            places = [
                k for k, own in enumerate(self.names) if form(own) == form(name) != ""
            ]
            if places:
                return places
        if name.isdecimal() or not bare(name):
            return []
        short = [{stem(own)} for own in self.names]
        if self._geoeas:  # one space may be all that divides a name from its unit
            for forms, own, remark in zip(short, self.names, self.remarks, strict=True):
                parts = f"{own} {remark}".split()
                forms.update(bare(" ".join(parts[: k + 1])) for k in range(len(parts)))
        return [k for k, forms in enumerate(short) if bare(name) in forms]

    def find(self, name: str) -> int | None:
        """Return the column with this name, or else this number, or else None."""
        places = self._called(name)
        if len(places) > 1:
            raise InputError(
                f"{self.path}: columns {places[0] + 1} and {places[1] + 1} are both "
                f"called {quoted(name)}. Choose one by its number."
            )
        if places:
            return places[0]
        known = name.isdecimal() and 0 < int(name) <= len(self.names)
        return int(name) - 1 if known else None

    def reference(self, column: int) -> str:
        """Return what ``find`` needs: the column's name, or its number if names repeat."""
        name = self.names[column]
        return name if self.names.count(name) == 1 else str(column + 1)

    def unit(self, column: int) -> str:
        """The symbol of a coordinate's unit, or "" if the header names none."""
        return unit_in(self.names[column]) or unit_in(self.remarks[column])

    def label(self, column: int) -> str:
        """The name, with the unit or description that the header gives apart from it."""
        name, remark = self.names[column], self.remarks[column].strip("()[]")
        return f"{name} ({remark})" if remark else name

    def column(self, name: str) -> int:
        """Like ``find``, but raise an error if there is no such column."""
        if (place := self.find(name)) is None:
            raise InputError(
                f"{self.path}: there is no column {quoted(name)}. {self.listing}"
            )
        return place

    @property
    def listing(self) -> str:
        """A sentence that names the columns."""
        return f"It has {listed(self.names)}."

    def texts(self, column: int) -> pd.Series:
        """Return a column as text."""
        return self.cells[column]

    def is_gap(self, text: str) -> bool:
        """Whether a cell's text marks a missing value."""
        return text.lower() in self._gaps

    def select(self, rows: Indices) -> Any:
        """Return a table of these rows. Its decimal marks are still judged from all."""
        table = copy.copy(self)
        table.marks, table.cells = self.marks, self.cells.iloc[rows]
        if self.typed_cells is not None:
            table.typed_cells = self.typed_cells.iloc[rows]
        return table

    def where(self, row: int, column: int) -> str:
        """Return the start of a message about a cell: its file, row, column and text."""
        name, text = quoted(self.names[column]), quoted(str(self.cells.iat[row, column]))
        return f"{self.path}, row {self.cells.index[row]}, column {name}: {text}"

    def _entries(self, column: int) -> Iterator[str]:
        """The text of the cells that are no gaps."""
        return (cell for cell in self.cells[column] if not self.is_gap(cell))

    def is_numeric(self, column: int) -> bool:
        """Whether most of the column's first entries are numbers, qualifiers apart."""
        plain = (
            cell
            for cell in self._entries(column)
            if not (numerals.qualified(cell) or qualifiers.lacks_limit(cell))
        )
        if cells := list(itertools.islice(plain, _CELLS_FOR_TYPE)):
            return 2 * sum(map(numerals.is_number, cells)) > len(cells)
        # "<5" beside ">5" alone are classes, "33U" is a zone of UTM, and "ND" a state.
        entries = set(self._entries(column))
        signs = set(qualifiers.SIGN.findall("".join(entries)))
        unsigned = itertools.filterfalse(qualifiers.SIGN.search, entries)
        lettered = [parts[0] for parts in map(numerals.qualified, unsigned) if parts]
        if signs:
            return signs <= set(qualifiers.LESS_SIGNS) or bool(lettered)
        return not all(map(str.isdecimal, lettered))

    def has_qualifiers(self, column: int) -> bool:
        """Whether some cell is like "<0.5" or "2 J"."""
        return any(map(numerals.qualified, self._entries(column)))

    def numeric_columns(self) -> list[int]:
        """Return the columns that are numeric."""
        return [k for k in range(len(self.names)) if self.is_numeric(k)]

    @cached_property
    def marks(self) -> set[str]:
        """The decimal marks that the first rows of the numeric columns prove."""
        return self._marks_in(self.numeric_columns())

    def _marks_in(self, columns: Iterable[int]) -> set[str]:
        tops = (
            pd.Series([*itertools.islice(self._entries(k), _CELLS_FOR_MARK)]).map(
                numerals.unqualified
            )
            for k in columns
        )
        return set().union(*map(numerals.marks_in_evidence, tops))

    def mark_of(
        self, column: int, rows: NDArray[np.intp], cells: NDArray[np.object_] | None = None
    ) -> str:
        """Return the decimal mark of these rows. Raise an error if one is no number.

        ``cells`` are the column's texts without their qualifiers, if those are allowed.
        """
        is_censorable = cells is not None
        cells = self.texts(column).to_numpy() if cells is None else cells
        marks = [self.dialect.decimal] if self.dialect.decimal else numerals.MARKS
        readable = {mark: numerals.readable(cells[rows], mark) for mark in marks}
        best = max(marks, key=lambda mark: readable[mark].sum())
        if not readable[best].all():
            row = int(rows[readable[best].argmin()])
            if numerals.is_number(cells[row]):
                raise InputError(
                    f"{self.where(row, column)} is no number with the decimal mark "
                    f"{best!r}. Use one mark in the whole column."
                )
            raise self._no_number(column, rows[~readable[best]], is_censorable)
        if sum(each.all() for each in readable.values()) > 1:
            return self._settle_mark(column, rows.tolist(), cells)
        return best

    def _no_number(
        self, column: int, rows: NDArray[np.intp], is_censorable: bool
    ) -> InputError:
        """The error for cells that are no numbers."""
        cells = self.texts(column).to_numpy()[rows]
        is_refused = qualifiers.lacks_limit if is_censorable else numerals.is_censored
        if (censored := np.array([*map(is_refused, cells)])).any():
            place = self.where(int(rows[censored.argmax()]), column)
            count = counted(censored.sum(), "row")
            if is_censorable:
                return InputError(
                    f"{place} is a non-detect or another censored value without its limit, "
                    f"as in {count} in all. {HOW_TO_GIVE_LIMITS}"
                )
            return InputError(
                f"{place} is not a number but a non-detect or another censored value, as "
                f"in {count} in all. Only the value that is kriged may be censored. Here, "
                "replace each by a number."
            )
        remedy = "Correct it, or declare it a gap with `na`."
        if numerals.has_unit(cells[0]):
            remedy = "Convert the column to one unit, and name that in its header only."
        elif numerals.qualified(cells[0]):
            remedy = "Only the value that is kriged may have a qualifier."
        elif is_censorable and qualifiers.SIGN.search(cells[0]):
            remedy = "Write a censored value as <0.5 or >100."
        elif numerals.is_quantity(cells[0]):
            remedy = "If it has degrees and minutes, give `geographic=True`."
        elif len(set(cells)) > 1 and len(rows) == len([*self._entries(column)]):
            remedy = "Nor is any other cell of that column."
        return NotANumberError(
            f"{self.where(int(rows[0]), column)} is not a number. {remedy}"
        )

    def _typed_numbers(self, column: int) -> Mask:
        """Which cells are stored as numbers. Their text has a decimal point."""
        typed = np.zeros(len(self.cells), dtype=bool)
        if self.typed_cells is not None:
            cells = self.typed_cells.iloc[:, column]
            typed[:] = [isinstance(cell, numbers.Number) for cell in cells]
            typed[typed] = numerals.readable(self.texts(column).to_numpy()[typed], ".")
        return typed

    def _parsed(self, column: int, is_censorable: bool) -> tuple[Array, Array, str]:
        """A column with NaN for the gaps that its text shows, its sides, and its mark."""
        cells = self.texts(column).to_numpy(dtype=object, copy=True)
        values, sides = np.full((2, len(cells)), np.nan)
        filled = np.array([cell.lower() not in self._gaps for cell in cells], dtype=bool)
        typed = filled & self._typed_numbers(column)
        rows = np.flatnonzero(filled & ~typed)
        if self.dialect.presences:
            words = [cell.lower() for cell in cells[rows]]
            if all(word in _PRESENCES for word in words):
                cells[rows] = [str(int(_PRESENCES[word])) for word in words]
        if is_censorable:
            for row in rows:
                if parts := numerals.qualified(cells[row]):
                    cells[row], sides[row] = parts
        mark = self.mark_of(column, rows, cells if is_censorable else None)
        values[rows] = numerals.to_floats(cells[rows], mark)
        values[typed] = numerals.to_floats(cells[typed], ".")
        return values, sides, mark

    def numbers(self, column: int) -> Array:
        """Return a column with NaN for its gaps."""
        values, _, mark = self._parsed(column, is_censorable=False)
        return self._without_codes(column, values, mark)

    def qualified_numbers(self, column: int) -> tuple[Array, Array]:
        """Like ``numbers``, but cells may be like "<0.5". Also return the side of each.

        The side of a plain number is NaN, because a column of flags may yet give it one.
        """
        values, sides, mark = self._parsed(column, is_censorable=True)
        return self._without_codes(column, values, mark), sides

    def _without_codes(self, column: int, values: Array, mark: str) -> Array:
        """Put NaN for the numbers that ``na`` declares, and refuse infinite ones."""
        for code in self.dialect.na:  # a number matches however it is spelled
            fitting = [m for m in (".", mark) if numerals.readable([code], m)[0]]
            if fitting:
                values[values == numerals.to_floats([code], fitting[0])[0]] = np.nan
        if np.isinf(values).any():
            raise InputError(
                f"{self.where(int(np.isinf(values).argmax()), column)} is too large."
            )
        return values

    def _settle_mark(self, column: int, rows: list[int], cells: NDArray[np.object_]) -> str:
        """Choose the mark of a column that both fit, like 1.234, from the other columns."""
        doubtful = [row for row in rows if "." in cells[row] or "," in cells[row]]
        marks = self.marks
        # Stored numbers show a point whatever the mark of the limits that stand among them.
        if marks == {"."} and self.typed_cells is not None and self.has_qualifiers(column):
            marks = set()
        if len(marks) == 1:
            return next(iter(marks))
        commas = marks or any("," in cells[row] for row in doubtful)
        if not doubtful or not (commas or self._separator == ";"):
            return "."
        raise InputError(
            f"{self.where(doubtful[0], column)} is ambiguous: the mark may be a decimal "
            "one or separate thousands. Give `decimal='.'` or `decimal=','`"
        )


def _tidy(name: str) -> str:
    """A name without a comment sign before it, or a separator after it."""
    return name if name == "#" else " ".join(name.lstrip("# ").rstrip(",;").split())
