"""Chooses the rows of a table by values, ranges and comparisons: the setting ``where``."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ...arrays import Array, Mask
from ..reporting import InputError, counted, listed, note, quoted
from . import numerals
from .categories import label_of, labels_in
from .dates import has_dates, times_in
from .periods import RANGE, period_of
from .table import Table

_SIGNS = re.compile(r"(<=|>=|!=|==?|<|>)\s*(\S.*)", re.DOTALL)


@dataclass(frozen=True)
class Comparison:
    """A condition such as "> 5", which is never taken for the text of a cell."""

    sign: str
    operand: object


class _Column:
    """The cells of a column, to be compared with what the user wrote."""

    def __init__(self, table: Table, column: int, order: str | None) -> None:
        self._table, self._column, self._order = table, column, order
        self.labels = labels_in(table, column)
        self._is_dated = has_dates(table, column, self.labels)

    def _sides(self, operand: object) -> tuple[Mask, Mask, Mask]:
        """Which cells lie below, at and above a number or a period of time."""
        table, column, text = self._table, self._column, str(operand).strip()
        if self._is_dated:
            shown, axis = times_in(table, column, self._order, as_shown=True)
            start, end, is_zoned = period_of(text, axis.order, "where")
            times = times_in(table, column, self._order)[0] if is_zoned else shown
            return times < start, (start <= times) & (times < end), times >= end
        if not (table.is_numeric(column) and numerals.is_number(text)):
            raise InputError(
                f"{table.path}: `where` compares only numbers and dates, so not "
                f"{quoted(table.names[column])} with {quoted(text)}."
            )
        numbers, number = table.numbers(column), _number(text)
        if table.cells[column].dtype == np.float32:  # there, 0.1 is only nearly itself
            number = number.astype(np.float32)
        return numbers < number, numbers == number, numbers > number

    def equal_to(self, operand: object) -> Mask:
        """The rows with a value: as text, or else as a date, a number or in any case."""
        text = label_of(str(operand).strip())
        is_number = self._table.is_numeric(self._column) and numerals.is_number(text)
        if text in self.labels.categories and (is_number or not self._is_dated):
            return np.asarray(self.labels == text)
        if self._is_dated or is_number:
            return self._sides(operand)[1]
        alike = [
            each for each in self.labels.categories if each.casefold() == text.casefold()
        ]
        return self.labels.isin(alike)

    def meeting(self, comparison: Comparison) -> Mask:
        """The rows that pass a comparison. A gap passes none."""
        sign, operand = comparison.sign, comparison.operand
        if sign == "!=":
            return ~self.equal_to(operand) & ~pd.isna(self.labels)
        below, at, above = self._sides(operand)
        return (below if "<" in sign else above) | (at & ("=" in sign))

    def between(self, ends: slice) -> Mask:
        """The rows from one end to the other, both included."""
        rows = ~pd.isna(self.labels)
        for sign, end in ((">=", ends.start), ("<=", ends.stop)):
            if end is not None:
                rows &= self.meeting(Comparison(sign, end))
        return rows

    def understood(self, given: object) -> object:
        """Turn text into a comparison or a range, unless a cell has just that text."""
        if not isinstance(given, str) or label_of(given.strip()) in self.labels.categories:
            return given
        if match := _SIGNS.fullmatch(given.strip()):
            return match[2] if match[1] in "==" else Comparison(match[1], match[2])
        ends = RANGE.split(given.strip())
        return slice(*(end or None for end in ends)) if len(ends) == 2 else given


def _number(text: str) -> Array:
    return numerals.to_floats([text], "." if numerals.readable([text], ".")[0] else ",")


def _rows(table: Table, name: str, conditions: Sequence[object], order: str | None) -> Mask:
    """The rows that pass all the comparisons, and have any of the values or ranges."""
    place = table.column(name)
    column, passing, choices = _Column(table, place, order), [], []
    for given in conditions:
        condition = column.understood(given)
        if isinstance(condition, Comparison):
            passing.append(rows := column.meeting(condition))
            given = f"{condition.sign}{condition.operand}"
        elif isinstance(condition, slice):
            if condition.step is not None:
                raise InputError("`where` takes a range without a step.")
            choices.append(rows := column.between(condition))
            given = "..".join(
                "" if end is None else str(end) for end in (condition.start, condition.stop)
            )
        else:
            choices.append(rows := column.equal_to(condition))
        if not rows.any():
            raise InputError(
                f"{table.path}: no row has {quoted(str(given))} in the column "
                f"{quoted(table.names[place])}. It has "
                f"{listed(list(column.labels.categories))}."
            )
    if choices or not passing:
        passing.append(np.any([np.zeros(len(table.cells), dtype=bool), *choices], axis=0))
    return np.all(passing, axis=0)


def rows_where(
    table: Table, where: Mapping[str, Sequence[object]], order: str | None
) -> Table:
    """Keep the rows that meet the conditions on each of the columns."""
    if not where:
        return table
    kept = np.all([_rows(table, name, each, order) for name, each in where.items()], axis=0)
    if not kept.any():
        raise InputError(f"{table.path}: no row meets all the conditions of `where`.")
    note(f"{table.path}: `where` keeps {kept.sum():,} of {counted(len(kept), 'row')}.")
    return table.select(np.flatnonzero(kept))
