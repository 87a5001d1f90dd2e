"""Finds the units and flags that a laboratory's table gives in columns of their own."""

import re
import unicodedata

import numpy as np
import pandas as pd

from ...arrays import Array, Mask
from ...errors import warn
from ...runtime.column_names import stem, words
from ..reporting import InputError, counted, listed, quoted
from .numerals import UNIT, is_censored
from .table import Table

_UNIT_WORDS = {"unit", "units", "uom", "einheit", "unité", "unite", "unidad", "unidades"}
# Words that may stand beside those without tying the column to one quantity
_GENERAL_WORDS = {
    "result",
    "results",
    "value",
    "measure",
    "measurement",
    "of",
    "code",
    "name",
}
_SYNONYMS = {
    "ppm": "mg/kg",
    "ug/g": "mg/kg",
    "g/t": "mg/kg",
    "ppb": "ug/kg",
    "ng/g": "ug/kg",
}
_FLAG_WORDS = re.compile(r"censor|qual|remark|flag|detect|^sign$|^operator$|^prefix$")
_FLAGS = re.compile(r"[<>]=?|[≤≥]|uj?|not detected|non-?detect(ed)?|left|right", re.I)


def _spelling(unit: str) -> str:
    """One spelling for each unit: "ug/l" for "µg/L as N"."""
    text = unicodedata.normalize("NFKC", unit).casefold().replace("\u03bc", "u")
    text = re.sub(r"\s+(as|dry|wet)\b.*|\s", "", text)
    return _SYNONYMS.get(text, text)


def _subject(name: str, general: set[str]) -> list[str]:
    """The words that tie a column of units or flags to a quantity: "pb" in "Pb_unit"."""
    return [word for word in words(name) if word not in general]


def _is_about(subject: list[str], name: str) -> bool:
    return "".join(subject) == stem(name) or set(subject) <= set(words(name))


def check_units(table: Table, column: int, values: Array, is_value: bool) -> None:
    """Refuse numbers for which another column gives several units.

    One that is just called "Units" is taken to be about the values to krige. Unless it
    follows them directly, that is in doubt and gives only a warning.
    """
    for other, name in enumerate(table.names):
        if other == column or not _UNIT_WORDS & set(words(name)):
            continue
        subject = _subject(name, _UNIT_WORDS | _GENERAL_WORDS)
        if not (_is_about(subject, table.names[column]) if subject else is_value):
            continue
        texts = pd.unique(table.texts(other).to_numpy(dtype=object)[~np.isnan(values)])
        units = {_spelling(t): t for t in texts if UNIT.fullmatch(_spelling(t))}
        if len(spelled := list(units.values())) < 2:
            continue
        message = (
            f"{table.path}: {quoted(name)} gives {quoted(table.names[column])} in several "
            f"units: {listed(spelled)}. Convert them to one in the file, or choose one "
            f"with `where={{{table.reference(other)!r}: {spelled[0]!r}}}`."
        )
        if subject or other == column + 1:
            raise InputError(message)
        warn(message)


def _flagged(table: Table, column: int) -> Mask:
    codes, texts = pd.factorize(table.texts(column).to_numpy(dtype=object))
    yes = (
        ("1", "1.0", "true", "yes", "y") if "censor" in table.names[column].lower() else ()
    )
    marks = [
        bool(_FLAGS.fullmatch(text)) or text.lower() in yes or is_censored(text)
        for text in texts
    ]
    return np.array(marks)[codes]


def warn_of_non_detects(table: Table, column: int) -> None:
    """Warn of non-detects that are used as measurements, or that ``na`` drops."""
    name = quoted(table.names[column])
    if codes := [
        code for code in table.dialect.na if code[:1] == "<" and is_censored(code)
    ]:
        dropped = table.texts(column).str.lower().isin([code.lower() for code in codes])
        if dropped.any():
            warn(
                f"{table.path}: `na` drops {counted(dropped.sum(), 'non-detect')} of "
                f"{name}. They are the lowest values, so the map will be too high."
            )
    for other, title in enumerate(table.names):
        general = {word for word in words(title) if _FLAG_WORDS.search(word)}
        if other == column or not general:
            continue
        general |= _GENERAL_WORDS | {"is", "lab", "condition", "text"}
        is_own = _is_about(_subject(title, general), table.names[column])
        if is_own and (count := _flagged(table, other).sum()):
            warn(
                f"{table.path}: {quoted(title)} marks {counted(count, 'row')} as "
                f"non-detects or censored. Their numbers in {name} are used as if they "
                "were measured, and those without one are left out."
            )
