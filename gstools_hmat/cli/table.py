"""A user's table: its header, its rows, and its columns as numbers."""

import re
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

from .._types import Array
from . import numbers
from .messages import UserError, quoted, tell
from .names import bare, count_known, folded
from .sheets import SPACES, read_sheet

_TOP_ROWS = 200  # in which the header is sought
_NO_DATA_CODES = [-99, -99.9, -99.99, -999.25, -999.9, -999.99, -9999.9, -9999.99, -32768]
_NO_DATA_CODES += [sign * (10**digits - 1) for sign in (-1, 1) for digits in range(3, 10)]
_HUGE = 1e29
_TOTALS = re.compile(
    r"(grand ?|sub)?totals?:?|(sum|summe|gesamt|mean|average|min|max):?", re.I
)


@dataclass(frozen=True)
class Dialect:
    """What the user says about a file, where it cannot be seen."""

    encoding: str | None = None
    sheet: str | None = None
    decimal: str | None = None
    missing: tuple[str, ...] = ()


class Table:
    """``cells`` has the rows below the header, and ``names`` a name for each column.

    Columns without a header are named by their number. ``wanted`` are names that
    help to recognise the header.
    """

    def __init__(self, path: Path, dialect: Dialect, wanted: list[str]) -> None:
        self.path, self._dialect = path, dialect
        sheet, self._separator = read_sheet(path, dialect.encoding, dialect.sheet)
        header, first = _find_header(sheet.head(_TOP_ROWS), wanted)
        if first >= len(sheet):
            raise UserError(f"{path}: there are no rows of numbers.")
        self.has_header = header is not None
        names = [""] * sheet.shape[1] if header is None else list(sheet.iloc[header])
        if self._separator == SPACES and names[0] == "#":
            names = [*names[1:], ""]
        if first > self.has_header:
            tell(f"{path}: the numbers start in row {sheet.index[first]}.")
        rows = sheet.iloc[first:]
        rows = rows[~rows.iloc[:, 0].str.match(r"#(\s|$)")]  # comments
        rows = _without_totals(path, rows)
        used = (rows != "").any().to_numpy() | np.array(names).astype(bool)
        self.cells = rows.loc[:, used].set_axis(range(used.sum()), axis=1)
        names = [" ".join(name.lstrip("# ").split()) for name in np.array(names)[used]]
        self._check_widths(names)
        self.names = [name or str(place + 1) for place, name in enumerate(names)]

    def _check_widths(self, names: list[str]) -> None:
        """A stray separator shifts the rest of its row."""
        filled = (self.cells != "").to_numpy()
        widths = filled.shape[1] - filled[:, ::-1].argmax(axis=1)
        named = len(np.trim_zeros(np.array(names).astype(bool), "b"))
        usual = named or int(np.bincount(widths).argmax())
        wrong = widths > usual
        remedy = "If a number or a text contains the separator, put it in quotation marks."
        if self._separator == SPACES:
            wrong, remedy = (
                widths != usual,
                "Mark gaps with NA, and quote text with spaces.",
            )
        if self._separator and wrong.any():
            place = wrong.argmax()
            raise UserError(
                f"{self.path}, row {self.cells.index[place]}, column "
                f"{min(widths[place], usual) + 1}: the row has {widths[place]} fields, "
                f"but the table has {usual}. {remedy}"
            )

    def find(self, name: str) -> int | None:
        """The column with this name, or else this number."""
        for form in (str, folded, bare):
            places = [
                k for k, own in enumerate(self.names) if form(own) == form(name) != ""
            ]
            if len(places) > 1:
                raise UserError(
                    f"{self.path}: columns {places[0] + 1} and {places[1] + 1} are both "
                    f"called {quoted(name)}. Choose one by its number."
                )
            if places:
                return places[0]
        known = name.isdecimal() and 0 < int(name) <= len(self.names)
        return int(name) - 1 if known else None

    def column(self, name: str) -> int:
        """Like ``find``, but it must exist."""
        if (place := self.find(name)) is None:
            raise UserError(
                f"{self.path}: there is no column {quoted(name)}. {self.listing}"
            )
        return place

    @property
    def listing(self) -> str:
        """A sentence that names the columns."""
        return f"It has {', '.join(map(quoted, self.names[:30]))}."

    def where(self, row: int, column: int) -> str:
        """The start of a message about a cell, and its text."""
        name, text = quoted(self.names[column]), quoted(self.cells.iat[row, column])
        return f"{self.path}, row {self.cells.index[row]}, column {name}: {text}"

    def is_numeric(self, column: int) -> bool:
        """Whether most of the column's first entries are numbers."""
        cells = [cell for cell in self.cells[column] if not numbers.is_missing(cell)]
        return 2 * sum(map(numbers.is_number, cells[:1000])) > len(cells[:1000])

    @cached_property
    def marks(self) -> set[str]:
        """The decimal marks that the first rows of the numeric columns prove."""
        numeric = (self.cells[k].head(5000) for k in self.cells if self.is_numeric(k))
        return set().union(*map(numbers.marks_in_evidence, numeric))

    def numbers(self, column: int) -> Array:
        """Return a column with NaN for its gaps, or name the cell that is wrong."""
        cells = self.cells[column].to_numpy()
        declared = {code.lower() for code in self._dialect.missing} | numbers.MISSING
        rows = np.flatnonzero([cell.lower() not in declared for cell in cells])
        marks = [self._dialect.decimal] if self._dialect.decimal else numbers.MARKS
        readable = {mark: numbers.readable(cells[rows], mark) for mark in marks}
        best = max(marks, key=lambda mark: readable[mark].sum())
        if not readable[best].all():
            row = int(rows[readable[best].argmin()])
            if numbers.is_number(cells[row]):
                raise UserError(
                    f"{self.where(row, column)} is no number with the decimal mark "
                    f"{best!r}. Use one mark in the whole column."
                )
            raise UserError(
                f"{self.where(row, column)} is not a number. Correct it, or declare it "
                "a gap with --na."
            )
        if sum(each.all() for each in readable.values()) > 1:
            best = self._settle_mark(column, [int(row) for row in rows])
        values = np.full(len(cells), np.nan)
        values[rows] = numbers.to_floats(cells[rows], best)
        codes = [code for code in self._dialect.missing if numbers.readable([code], ".")[0]]
        values[np.isin(values, numbers.to_floats(codes, "."))] = np.nan
        if np.isinf(values).any():
            raise UserError(
                f"{self.where(int(np.isinf(values).argmax()), column)} is too large."
            )
        self._warn_of_codes(values, column)
        return values

    def _settle_mark(self, column: int, rows: list[int]) -> str:
        """Both marks fit the column, as they fit 1.234. The other columns may tell."""
        cells = self.cells[column].to_numpy()
        doubtful = [row for row in rows if "." in cells[row] or "," in cells[row]]
        if len(self.marks) == 1:
            return next(iter(self.marks))
        commas = self.marks or any("," in cells[row] for row in doubtful)
        if not doubtful or not (commas or self._separator == ";"):
            return "."
        raise UserError(
            f"{self.where(doubtful[0], column)} is ambiguous: the mark may be a decimal "
            "one or separate thousands. Give --decimal . or --decimal ,"
        )

    def _warn_of_codes(self, values: Array, column: int) -> None:
        suspect = np.isin(values, _NO_DATA_CODES) | (np.abs(values) > _HUGE)
        rest = values[~suspect & ~np.isnan(values)]
        if not len(rest):
            return
        margin = np.ptp(rest) / 20
        suspect &= (values < rest.min() - margin) | (values > rest.max() + margin)
        for code in np.unique(values[suspect])[:3]:
            rows = np.flatnonzero(values == code)
            tell(
                f"{self.where(int(rows[0]), column)} looks like a no-data code, but "
                f"{len(rows)} such cells were used as numbers. To drop them, give "
                f"--na={str(code).removesuffix('.0')}",
                "warning: ",
            )


def _without_totals(path: Path, rows: pd.DataFrame) -> pd.DataFrame:
    """Leave out the sums and averages that close a spreadsheet's table."""
    while len(rows) > 1:
        last = rows.iloc[-1]
        labels = [k for k, cell in last.items() if _TOTALS.fullmatch(cell)]
        if not labels or (rows[labels[0]] == last[labels[0]]).sum() > 1:
            break
        label = quoted(last[labels[0]])
        tell(
            f"{path}, row {last.name}: left out as a summary, labelled {label}.",
            "warning: ",
        )
        rows = rows.iloc[:-1]
    return rows


def _find_header(top: pd.DataFrame, wanted: list[str]) -> tuple[int | None, int]:
    """Return the places of the header, if there is one, and of the first row of data."""
    if top.empty:
        return None, 0
    counts = top.map(numbers.is_number).to_numpy().sum(axis=1)
    filled = (top != "").to_numpy().sum(axis=1)
    known = [count_known(row, wanted) for row in top.to_numpy()]
    usual = int(np.bincount(counts, counts).argmax())
    if not usual:
        return None, len(top) + _TOP_ROWS
    start = int(np.argmax(counts >= usual))
    # A header's names are usual ones, or else it is the fullest row without numbers.
    named = [k for k in range(start + 1) if known[k] >= min(2, filled.max())]
    plain = [k for k in range(start) if not counts[k] and filled[k] >= usual]
    if named:
        header = max(
            named, key=lambda k: (not counts[k], filled[k] <= filled[start:].max(), k)
        )
    elif plain:
        header = max(plain, key=lambda k: (-abs(filled[k] - filled[start]), -k))
    else:
        return None, int(np.argmax((counts >= min(usual, 2)) & (filled >= usual - 1)))
    return header, header + 1 + int(np.append(counts[header + 1 :] > 0, True).argmax())
