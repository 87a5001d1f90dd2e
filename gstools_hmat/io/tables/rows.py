"""Which rows below a header are data, and not comments, totals or footnotes."""

import re
from pathlib import Path

import pandas as pd

from ...errors import warn
from ..reporting import counted, note, quoted
from .numerals import is_quantity

_COMMENT = r"#(?:\s|$)|```"  # a sign that stands alone, or Markdown's fence around a table
_SPREADSHEET_ERROR = r"#[A-Z/0]+[!?]$|#N/A"  # such as #DIV/0!
_TOTALS = re.compile(
    r"(grand ?|sub)?totals?:?|(sum|summe|gesamt|mean|average|min|max):?", re.I
)
_EXAMINED_ROWS = 200  # from which it is judged which columns hold numbers


def data_rows(path: Path, rows: pd.DataFrame, gaps: frozenset[str]) -> pd.DataFrame:
    """Return the rows that are data, and report those that are left out.

    ``gaps`` are the texts that mark a missing value, in lower case.
    """
    numeric = rows.head(_EXAMINED_ROWS).map(is_quantity).mean().to_numpy() > 0.5
    rows = _without_comments(path, rows, starts_with_number=bool(numeric[0]))
    # A footnote has no number at all, and has words in a column of numbers.
    while len(rows) > 1 and not any(map(is_quantity, last := rows.iloc[-1])):
        words = [cell for cell in last[numeric] if cell.lower() not in gaps]
        if not words or (len(words) > 1 and len(set(words)) == 1):  # "bdl, bdl" is data
            break
        text = quoted(" ".join(filter(None, last)))
        note(f"{path}, row {last.name}: left out as a footnote: {text}.")
        rows = rows.iloc[:-1]
    return _without_totals(path, rows)


def _without_comments(
    path: Path, rows: pd.DataFrame, starts_with_number: bool
) -> pd.DataFrame:
    """Leave out comments. "#12" is one only where it cannot be the label of a sample."""
    first = rows.iloc[:, 0]
    comment = first.str.match(_COMMENT)
    if starts_with_number:
        comment |= first.str.startswith("#") & ~first.str.match(_SPREADSHEET_ERROR)
    with_numbers = rows[comment].map(is_quantity).sum(axis=1) >= 2
    if with_numbers.any():
        warn(
            f"{path}: left out {counted(with_numbers.sum(), 'row')} of numbers that a "
            f"leading # marks as comments, the first being row {with_numbers.idxmax()}."
        )
    return rows[~comment]


def _without_totals(path: Path, rows: pd.DataFrame) -> pd.DataFrame:
    """Leave out the sums and averages that close a spreadsheet's table."""
    while len(rows) > 1:
        last = rows.iloc[-1]
        labels = [k for k, cell in last.items() if _TOTALS.fullmatch(cell)]
        if not labels or (rows[labels[0]] == last[labels[0]]).sum() > 1:
            break
        label = quoted(last[labels[0]])
        warn(f"{path}, row {last.name}: left out as a summary, labelled {label}.")
        rows = rows.iloc[:-1]
    return rows


def warn_if_column_numbers(path: Path, rows: pd.DataFrame) -> None:
    """Warn if a table without a header starts with 0, 1, 2 or 1, 2, 3.

    pandas writes such a header for columns without names. It may as well be a row of
    data, so it is kept.
    """
    first = [cell for cell in rows.iloc[0] if cell]
    counting = ([str(start + k) for k in range(len(first))] for start in (0, 1))
    if len(first) >= 2 and len(rows) > 1 and first in counting:
        warn(
            f"{path}, row {rows.index[0]}: {quoted(', '.join(first))} was used as data. If "
            "it numbers the columns, remove it or replace it with their names."
        )
