"""Columns of labels, such as soil types and stations, and the choice of rows by them."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ...arrays import Array, Mask
from ...errors import warn
from ..reporting import InputError, counted, listed, note, quoted
from . import numerals
from .dates import read_dates, times_in, times_on
from .table import Table

# The class 3 of a raster may be 3.0 in one table, and 03 or 3,0 in another.
_WHOLE = re.compile(r"'?([-+]?[0-9]+)([.,]0{0,2}|[.,]0{4,})?")


def _label(text: str) -> str:
    text = unicodedata.normalize("NFKC", text)
    whole = _WHOLE.fullmatch(text)
    return str(int(whole[1])) if whole else " ".join(text.split())


def _categorical(codes: Any, labels: list[str | None]) -> pd.Categorical:
    """Merge equal labels, and sort them: numbers by their size, and then words."""

    def rank(label: str) -> tuple[float, str]:
        return int(label) if _WHOLE.fullmatch(label) else np.inf, label

    levels = sorted({label for label in labels if label is not None}, key=rank)
    places = pd.Index(levels, dtype=object).get_indexer(labels)
    return pd.Categorical.from_codes(np.append(places, -1)[codes], levels)


def labels_in(table: Table, column: int) -> pd.Categorical:
    """Return a column as categories. "None" is one, though it is a gap among numbers."""
    codes, texts = pd.factorize(table.texts(column).to_numpy(dtype=object))
    declared = {_label(code) for code in table.dialect.na}
    gaps = [
        _label(text) in declared or (table.is_gap(text) and text.lower() != "none")
        for text in texts
    ]
    labels = [None if gap else _label(t) for t, gap in zip(texts, gaps, strict=True)]
    return _categorical(codes, labels)


def warn_of_spellings(table: Table, column: int, labels: pd.Categorical) -> None:
    """Warn of labels that may be one and the same, such as "Sand" and "sand."."""
    seen: dict[str, str] = {}
    for label in labels.categories:
        other = seen.setdefault(label.casefold().rstrip(".,;:").replace(" ", ""), label)
        if other != label:
            warn(
                f"{table.path}: {quoted(other)} and {quoted(label)} in the column "
                f"{quoted(table.names[column])} count as different. If they are not, spell "
                "them alike."
            )
            return


def labels_of(numbers: Array) -> pd.Categorical:
    """Return the classes of a raster as categories. NaN is a gap."""
    codes, distinct = pd.factorize(numbers)
    return _categorical(codes, [f"{number:.15g}" for number in distinct])


def _has_dates(labels: pd.Categorical) -> bool:
    """Whether the first label is a date in some order."""
    for order in ("dmy", "mdy"):
        try:
            read_dates(list(labels.categories[:1]) or [""], order, str)
        except InputError:
            continue
        return True
    return False


def _matching(table: Table, column: int, wanted: object, order: str | None) -> Mask:
    """The rows that have a value: as text, or else as a number, a date or in any case."""
    labels, text = labels_in(table, column), _label(str(wanted).strip())
    is_number = table.is_numeric(column) and numerals.is_number(text)
    if not is_number and _has_dates(labels):
        times, axis = times_in(table, column, order)
        moment = times_on(axis, [wanted], "where")[0]
        rows = (times if ":" in text else np.floor(times)) == moment
    elif text in labels.categories:
        rows = np.asarray(labels == text)
    elif is_number:
        mark = "." if numerals.readable([text], ".")[0] else ","
        rows = table.numbers(column) == numerals.to_floats([text], mark)[0]
    else:
        alike = [
            level for level in labels.categories if level.casefold() == text.casefold()
        ]
        rows = labels.isin(alike)
    if not rows.any():
        raise InputError(
            f"{table.path}: no row has {quoted(text)} in the column "
            f"{quoted(table.names[column])}. It has {listed(list(labels.categories))}."
        )
    return rows


def rows_where(
    table: Table, where: Mapping[str, Sequence[object]], order: str | None
) -> Table:
    """Keep the rows that have, in each of the columns, one of the values given for it."""
    if not where:
        return table
    kept = np.ones(len(table.cells), dtype=bool)
    for name, values in where.items():
        column = table.column(name)
        kept &= np.any([_matching(table, column, each, order) for each in values], axis=0)
    if not kept.any():
        raise InputError(f"{table.path}: no row meets all the conditions of `where`.")
    note(f"{table.path}: `where` keeps {kept.sum():,} of {counted(len(kept), 'row')}.")
    return table.select(np.flatnonzero(kept))
