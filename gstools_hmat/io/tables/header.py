"""Finds the row of a sheet that names the columns, and the row where the data start.

The data are recognised first: their rows have the count of numbers that is usual in the
sheet. The header is a row at or above the first of those, with words in the columns where
the data have numbers.
"""

import csv
import re
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ...arrays import Indices, Mask
from ...runtime.column_names import are_known, unit_in
from . import numerals
from .sheet import SPACES, Sheet

_TOP_ROWS = 200  # in which the header is sought
_ROWS_AT_ONCE = 100  # are examined in the search for the start of the data
_ROWS_ABOVE = 30  # of a longer preamble, so many rows at its end may hold the header
# What may stand before the names in a header that is a comment, such as "% columns:"
_COMMENT = re.compile(r"\s*(#+|[%!/;]+\s)?\s*((?i:columns?|fields|variables)\s*[:=]\s*)?")
# Separators to try on a header that is not separated like its data. The last one
# leaves a unit in brackets with its name.
_DIVIDERS = (r"[;\t|]", ",", ",(?! )", r"\s{2,}", r"\s+(?![\s(\[])")
# A quoted whole number at the start of a line in which some other number is not quoted
_R_ROW_LABEL = re.compile(r'"[0-9]+"(.*[ \t,;])?(?<=[ \t,;])-?[0-9]')


@dataclass(frozen=True)
class Header:
    """What stands above the data of a sheet."""

    names: list[str] | None  # one for each column, or None if there is no header
    first: int  # the index of the first row of data
    remarks: list[str] | None = None  # a unit or a description for each column


def _are_numbers(cells: NDArray[np.object_]) -> Mask:
    return np.vectorize(numerals.is_quantity, [bool])(cells)


def _preamble(sheet: Sheet) -> int:
    """How many rows lie so far above the data that they cannot be the header."""

    def counts(rows: pd.DataFrame) -> Indices:
        return _are_numbers(rows.to_numpy(dtype=object)).sum(axis=1)

    # A row with gaps is data too, but a single number is usual in a preamble.
    last = counts(sheet.cells.tail(_ROWS_AT_ONCE))
    least = min(int(np.bincount(last, last**2).argmax()), 2)
    for start in range(0, len(sheet.cells), _ROWS_AT_ONCE):
        is_data = counts(sheet.cells.iloc[start : start + 2 * _ROWS_AT_ONCE]) >= least
        if is_data[-_ROWS_AT_ONCE:].mean() > 0.5 or start + len(is_data) == len(
            sheet.cells
        ):
            first = start + int(is_data.argmax())
            return first - _ROWS_ABOVE if first > _ROWS_AT_ONCE else 0
    return 0


class _Top:
    """The rows around a sheet's header, with each cell a number, a word or a gap."""

    def __init__(self, sheet: Sheet, wanted: list[str], gaps: frozenset[str]) -> None:
        self._sheet, self._wanted = sheet, wanted
        self.cells = cells = sheet.cells.head(_TOP_ROWS).to_numpy(dtype=object, copy=True)
        if sheet.separator == SPACES:  # a comment sign is a cell of its own there: drop it
            marked = np.isin(cells[:, 0], ["#", "##", "%", "!", "/", "//"])
            cells[marked] = np.roll(cells[marked], -1, axis=1)
            cells[marked, -1] = ""
        number = _are_numbers(cells)
        self._word = ~number & ~np.vectorize(lambda c: c.lower() in gaps, [bool])(cells)
        # For each row, how many numbers and how many filled cells it has
        self.counts, self._filled = number.sum(axis=1), (cells != "").sum(axis=1)
        self.usual = int(np.bincount(self.counts, self.counts).argmax())
        # The first row with the usual count of numbers is data, or a header with years.
        self._start = start = int(np.argmax(self.counts >= self.usual))
        rows = start + np.flatnonzero(self.counts[start:])
        # Which columns mostly hold numbers, and which hold anything, in the rows of data
        self._numeric = number[rows].sum(axis=0) > self._word[rows].sum(axis=0)
        self._used = np.flatnonzero((cells[rows] != "").any(axis=0))
        if sheet.separator == SPACES and len(rows):
            self._used = np.arange(np.bincount(self._filled[rows]).argmax())

    def _can_name(self, row: int) -> bool:
        """Whether a row has different words in the numeric columns, unlike "bdl, bdl"."""
        above = self.cells[row, self._word[row] & self._numeric]
        return len(set(above)) >= np.clip(self._numeric.sum() - self.counts[row], 1, 2)

    def _has_names(self, row: int, longer: bool) -> bool:
        """Whether a row has two names of coordinates or of wanted columns."""
        known = np.array(are_known(self.cells[row], self._wanted, longer))
        if self.counts[row]:  # in a row of data, "East" and "North" may be plain values
            known &= self._numeric
        return known.sum() >= min(2, self._filled.max())

    def header_row(self) -> int | None:
        """Return the row with known names, or else the row of words nearest in width."""
        counts, filled = self.counts, self._filled
        rows = [k for k in range(self._start + 1) if self._can_name(k)]
        full = [k for k in rows if filled[k] >= self.usual]
        named = [k for k in rows if self._has_names(k, longer=False)]
        if named := named or [k for k in full if self._has_names(k, longer=True)]:
            widest = filled[self._start :].max()
            widest = widest if self._sheet.separator == SPACES else len(self._numeric)
            return max(named, key=lambda k: (not counts[k], filled[k] <= widest, k))
        plain = [k for k in full if not counts[k]]
        return min(plain, key=lambda k: abs(filled[k] - len(self._used)), default=None)

    def first_without_header(self) -> int:
        """Return the first row that is nearly full, or has only numbers and gaps."""
        several = self.counts >= min(self.usual, 2)
        like_data = ~(self._word & self._numeric).any(axis=1)
        like_data &= self._sheet.separator != SPACES  # there, a short row is no data
        return int(np.argmax(several & (like_data | (self._filled >= self.usual - 1))))

    def is_divided_otherwise(self, row: int) -> bool:
        """Whether a row has the wrong number of cells to be one name for each column."""
        if (separator := self._sheet.separator) == SPACES:
            return self._filled[row] != len(self._used)
        line = self._sheet.line(self._start)
        return bool(line) and self._filled[row] > line.count(separator) + 1

    def lacks_name_for_row_labels(self, header: int, first: int) -> bool:
        """Whether the header is one name short, because R's ``write.table`` wrote it.

        R quotes the names, and starts each row with its quoted number, which has no name.
        """
        sheet, rows = self._sheet, range(first, len(self.cells))
        if not rows or not sheet.separator:
            return False
        names = next(csv.reader([sheet.line(header)], delimiter=sheet.separator), [])
        return (
            len(names) == self._filled[header] == self.cells.shape[1] - 1
            and sheet.line(header).startswith('"')
            and all(_R_ROW_LABEL.match(sheet.line(row)) for row in rows)
            and len(set(self.cells[first:, 0])) == len(rows)
            and all(self.cells[first:, -1] != "")
        )

    def units_between(self, header: int, first: int) -> list[str] | None:
        """Return a row of units between the header and the data, such as "m, m, ppm"."""
        for row in range(header + 1, min(first, len(self.cells))):
            units = [cell for cell in self.cells[row, self._numeric] if unit_in(cell)]
            if len(units) >= 2 and not self.is_divided_otherwise(row):
                return [cell * (not numerals.is_missing(cell)) for cell in self.cells[row]]
        return None

    def divided_again(self, row: int, only_known: bool) -> list[str] | None:
        """Cut a row's line into one name for each column, or return None if none fits.

        With ``only_known``, two known names must stand side by side.
        """
        line = _COMMENT.sub("", self._sheet.line(row), count=1).strip()
        for divider in _DIVIDERS:
            parts = [part.strip(' "') for part in re.split(divider, line)]
            if len(parts) != len(self._used) or any(map(numerals.is_number, parts[:2])):
                continue
            known = np.array(are_known(parts, self._wanted, longer=True))
            if not only_known or (known[1:] & known[:-1]).any():
                names = np.full(self.cells.shape[1], "", dtype=object)
                names[self._used] = parts
                return list(names)
        return None


def find_header(sheet: Sheet, wanted: list[str], gaps: frozenset[str]) -> Header | None:
    """Return None if there are no numbers. ``wanted`` are names that a header may have."""
    if sheet.cells.empty:
        return None
    if sheet.variables:
        variables = sheet.variables
        return Header([v.name for v in variables], 0, [v.remark for v in variables])
    above = _preamble(sheet)
    header = _header_in(_Top(replace(sheet, cells=sheet.cells.iloc[above:]), wanted, gaps))
    return header and replace(header, first=above + header.first)


def _header_in(top: _Top) -> Header | None:
    if not top.usual:
        return None
    if (row := top.header_row()) is None:
        first = top.first_without_header()
        found = (top.divided_again(k, only_known=True) for k in reversed(range(first)))
        return Header(next(filter(None, found), None), first)
    first = row + 1 + int(np.append(top.counts[row + 1 :] > 0, True).argmax())
    if top.lacks_name_for_row_labels(row, first):
        return Header(["row", *top.cells[row, :-1]], first)
    names = top.is_divided_otherwise(row) and top.divided_again(row, only_known=False)
    return Header(names or list(top.cells[row]), first, top.units_between(row, first))
