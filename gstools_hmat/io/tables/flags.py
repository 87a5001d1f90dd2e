"""Reads a column of flags, which says of each row whether its value is censored.

Signs and letters such as "<" and "U" explain themselves. What yes and no mean depends on
the column's name: "censored" and "detected" are opposites.
"""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ...arrays import Array, Indices, Mask
from ...errors import warn
from ...runtime.column_names import words
from ..reporting import InputError, counted, note, quoted
from .categories import label_of
from .numerals import TRUTHS, is_censored
from .qualifiers import ABOVE, BELOW, MEASURED, side_of_flag
from .table import Table

_REMEDY = "Write < for a value below its number, > for one above it, and = if measured."

# The sides that a flag allows its cell to have. A plain number gets the first.
_Sides = tuple[int, ...]
_ANY: _Sides = (MEASURED, BELOW, ABOVE)


@dataclass(frozen=True)
class _Question:
    """What a column of yes and no answers."""

    yes: _Sides
    no: _Sides

    def negated(self) -> "_Question":
        return _Question(self.no, self.yes)


_IS_CENSORED = _Question((BELOW, ABOVE), (MEASURED,))
_IS_BELOW = _Question((BELOW,), (MEASURED, ABOVE))
_IS_ABOVE = _Question((ABOVE,), (MEASURED, BELOW))
_LOWER_LIMIT = r"\b(l?lo[dqr]|m?dl|m?rl|p?ql|(detect|quanti|report)\w* (limit|level))\b"
_HIGHER = r"\b(above|over|gt|greater|exceed\w*)\b"
# The first pattern that is found in a name's words decides. None is for a name that is
# in use with both meanings.
_NAMES: dict[str, _Question | None] = {
    r"detect.*(detect|\bnd\b)|\bnd\b.*detect|cens.*(cens|detect)|detect.*cens": None,
    r"\b(below|under|less|lt|left(censored)?|b(dl|lq|lo[dq]|ql|rl)|nd)\b": _IS_BELOW,
    rf"{_HIGHER}.*({_LOWER_LIMIT}|detect)": _IS_BELOW.negated(),
    r"\b(right(censored)?|upper|overrange|saturated|tntc)\b": _IS_ABOVE,
    rf"{_HIGHER}.*\b(range|uloq|max\w*)\b|^(is )?{_HIGHER}$": _IS_ABOVE,
    r"\b(un|non|not|is|isnot)?cens|\bcen\b": _IS_CENSORED,
    rf"{_HIGHER}|{_LOWER_LIMIT}|detection condition": None,
    # ProUCL's columns are called like D_Arsenic.
    r"d[eé]tect(?!or)|quantifi|nachgewiesen|^d ": _IS_BELOW.negated(),
    r"\b(det|hit|found|present)\b": _IS_BELOW.negated(),
    r"\b(un|non|not)?(observed|measured|exact)\b": _IS_CENSORED.negated(),
    r"\b(status|event|delta|valid|ok|obs|presence|positive)\b": None,
}
_NEGATION = re.compile(
    r"\b(not|non|nicht)\b"
    r"|\b(un ?|no |non|not|isnot)(cens|d[eé]tect|quantifi|observ|measur)"
)
_YES_OR_NO = re.compile(r"\b(yes no|oui non)\b")
_UNNAMED = _Question(_IS_CENSORED.yes, _IS_CENSORED.no)  # of a name like "flag"


def _question(table: Table, column: int, value: int) -> _Question | None:
    """What yes means under the column's name, or None if that is in doubt."""
    name, subject = table.names[column], words(table.names[value])[:1]
    if re.search(r"[01]\s*[=:]|[=:]\s*[01]", name):  # a legend, which may say anything
        return None
    parts = words(name.replace("<", " below ").replace(">", " above "))
    # In "Nd_detected" and "NO_censored", the first word may be what was analysed.
    if subject in (["nd"], ["no"]) and parts[:1] == subject:
        parts = parts[1:]
    text = _YES_OR_NO.sub("", " ".join(parts))
    is_negated = _NEGATION.search(text)
    for pattern, question in _NAMES.items():
        if re.search(pattern, text):
            return question.negated() if question and is_negated else question
    return None if is_negated else _UNNAMED


def _distinct_flags(table: Table, column: int) -> tuple[Indices, list[str]]:
    """Each row's index into the distinct flags, which are in lower case; "" for a gap."""
    codes, texts = pd.factorize(table.texts(column).to_numpy(dtype=object))
    return codes, ["" if table.is_gap(t) else label_of(t).lower() for t in texts]


def seem_censored(table: Table, column: int, value: int) -> Mask:
    """Which rows a column marks as censored, as far as that is plain. Raises no error."""
    codes, flags = _distinct_flags(table, column)
    question = _question(table, column, value) if set(flags) <= {"", *TRUTHS} else None

    def marks(flag: str) -> bool:
        if flag in TRUTHS and question and question is not _UNNAMED:
            return (question.yes if TRUTHS[flag] else question.no)[0] != MEASURED
        return bool(side_of_flag(flag)) or is_censored(flag)

    return np.array([*map(marks, flags)])[codes]


def _doubt(flag: str, flags: set[str], question: _Question | None) -> str:
    """Why one of a column's flags cannot be read, or "" if it can."""
    if not flag or side_of_flag(flag) is not None:
        return ""
    if flag == "-1":
        return "is ambiguous: programs write it for below, for above and for true."
    if flag not in TRUTHS:
        if is_censored(flag) and any(map(str.isdigit, flag)):
            return "is a result and no flag. Such a column can be the `value` itself."
        return "is no known flag."
    if question is None:
        return "is ambiguous: under that name it may mean censored or measured."
    # Laboratories also use N for a non-detect, T for a trace, and Y for a remark.
    is_lone_letter = flag in "ntyf" and flags == {flag, ""} and question is _UNNAMED
    if is_lone_letter or any(side_of_flag(other) is not None for other in flags):
        return "is ambiguous: it may mean yes or no, or be a laboratory's own code."
    return ""


def flagged_sides(
    table: Table, column: int, value: int, numbers: Array, stated: Array
) -> Array:
    """Return each row's side, by the flags in ``column``.

    ``numbers`` are those of the column ``value``, and ``stated`` the sides that its cells
    give themselves, with NaN for a plain number.
    """
    codes, flags = _distinct_flags(table, column)
    question, distinct = _question(table, column, value), set(flags)
    # -1 comes first, as it explains why 1 is in doubt.
    for code in sorted(range(len(flags)), key=lambda k: flags[k] != "-1"):
        if doubt := _doubt(flags[code], distinct, question):
            row = int(np.argmax(codes == code))
            raise InputError(f"{table.where(row, column)} {doubt} {_REMEDY}")
    question = question if distinct & set(TRUTHS) else None
    is_plain, sides = np.isnan(stated), stated.copy()
    for code, flag in enumerate(flags):
        rows, allowed = codes == code, _ANY
        if (side := side_of_flag(flag)) is not None:
            # A value above the range of the method is a detected one too.
            allowed = (side, ABOVE) if flag.startswith("detect") else (side,)
        elif question and flag:
            allowed = question.yes if TRUTHS[flag] else question.no
        elif question and question.no[0] != MEASURED:
            _refuse_gaps(table, column, rows & is_plain & ~np.isnan(numbers))
        if (wrong := rows & ~is_plain & ~np.isin(stated, allowed)).any():
            row = int(wrong.argmax())
            raise InputError(
                f"{table.where(row, column)} contradicts the value "
                f"{quoted(table.texts(value).iloc[row])}. Correct one of them."
            )
        sides[rows & is_plain] = allowed[0]
    if question:
        _report(table, column, question, numbers[is_plain], sides[is_plain])
    return sides


def _refuse_gaps(table: Table, column: int, rows: Mask) -> None:
    """Where yes means measured, an empty flag may mean no, or that there is no remark."""
    if rows.any():
        raise InputError(
            f"{table.where(int(rows.argmax()), column)} does not say whether the value was "
            "measured. Give each row a flag; it is missing in "
            f"{counted(rows.sum(), 'row')}."
        )


def _report(
    table: Table, column: int, question: _Question, numbers: Array, sides: Array
) -> None:
    """Say how yes and no were read, and warn if the numbers suggest another meaning."""
    answer, side = ("yes", question.yes[0]) if question.yes[0] else ("no", question.no[0])
    reading = (
        f"{table.path}: in {quoted(table.names[column])}, {answer} (or "
        f"{'1' if answer == 'yes' else '0'}) is taken to mean that the true value lies "
        f"{'below' if side == BELOW else 'above'} the number given"
    )
    limits, measured = (
        -side * numbers[(sides == each) & ~np.isnan(numbers)] for each in (side, MEASURED)
    )
    if len(limits) and len(measured) and np.median(limits) > np.quantile(measured, 0.75):
        warn(
            f"{reading}. But most of those numbers are {'higher' if side < 0 else 'lower'} "
            f"than most measured ones, so it may mean something else. {_REMEDY}"
        )
    else:
        note(f"{reading}.")
