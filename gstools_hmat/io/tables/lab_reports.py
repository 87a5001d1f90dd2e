"""Finds the units and flags that a laboratory's table gives in columns of their own."""

import re
import unicodedata

import numpy as np
import pandas as pd

from ...arrays import Array
from ...errors import warn
from ...runtime.column_names import stem, words
from ..reporting import InputError, counted, listed, quoted
from .flags import seem_censored
from .numerals import UNIT, is_censored
from .table import HOW_TO_GIVE_LIMITS, Table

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
_FLAG_WORDS = re.compile(
    r"censor|qual|remark|flag|detect|^(sign|operator|prefix|cens?|bdl|blq)$"
)
_BESIDE_FLAG_WORDS = {"is", "lab", "condition", "text", "non", "not", "left", "right"}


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


def check_values(
    table: Table, column: int, values: Array, sides: Array | None, flags: int | None
) -> None:
    """Check a variable to krige against what the rest of its table says about it.

    ``sides`` is None if it may not be censored. The column ``flags`` is in use already.
    """
    check_units(table, column, values, is_value=True)
    _warn_of_dropped_non_detects(table, column, is_censorable=sides is not None)
    _warn_of_unused_flags(table, column, sides, flags)
    if table.has_classes:
        warn(
            f"{table.path}: its numbers seem to stand for categories, which cannot be "
            "kriged. They are used as quantities."
        )


def _warn_of_dropped_non_detects(table: Table, column: int, is_censorable: bool) -> None:
    if not (codes := [code.lower() for code in table.dialect.na if is_censored(code)]):
        return
    if count := table.texts(column).str.lower().isin(codes).sum():
        warn(
            f"{table.path}: `na` drops {counted(count, 'non-detect')} or other censored "
            f"{'values' if count > 1 else 'value'} of {quoted(table.names[column])}, which "
            "biases the map." + f" {HOW_TO_GIVE_LIMITS}" * is_censorable
        )


def _warn_of_unused_flags(
    table: Table, column: int, sides: Array | None, flags: int | None
) -> None:
    for other, title in enumerate(table.names):
        general = {word for word in words(title) if _FLAG_WORDS.search(word)}
        if other in (column, flags) or not general:
            continue
        general |= _GENERAL_WORDS | _BESIDE_FLAG_WORDS
        if not _is_about(_subject(title, general), table.names[column]):
            continue
        marked, remedy = (
            seem_censored(table, other, column),
            "Only the value may be censored.",
        )
        if sides is not None:
            marked &= sides == 0
            option = f"`censored={table.reference(other)!r}`"
            remedy = f"If those numbers are the limits, give {option}."
        if marked.any():
            warn(
                f"{table.path}: {quoted(title)} marks {counted(marked.sum(), 'row')} as "
                f"non-detects or censored. Their numbers in {quoted(table.names[column])} "
                f"are used as if they were measured, and those without one are left out. "
                f"{remedy}"
            )
