"""Columns of labels, such as soil types and stations."""

import re
import unicodedata
from typing import Any

import numpy as np
import pandas as pd

from ...arrays import Array
from ...errors import warn
from ..reporting import quoted
from .table import Table

# The class 3 of a raster may be 3.0 in one table, and 03 or 3,0 in another.
_WHOLE = re.compile(r"'?([-+]?[0-9]+)([.,]0{0,2}|[.,]0{4,})?")


def label_of(text: str) -> str:
    """One spelling for the texts that name the same category."""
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
    declared = {label_of(code) for code in table.dialect.na}
    gaps = [
        label_of(text) in declared or (table.is_gap(text) and text.lower() != "none")
        for text in texts
    ]
    labels = [None if gap else label_of(t) for t, gap in zip(texts, gaps, strict=True)]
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
