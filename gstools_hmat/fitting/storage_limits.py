"""Limits on a saved fit, so that a faulty file takes neither long nor much memory.

They lie far above any real fit. Each check raises a ``ValueError`` with only the reason.
"""

import os
from typing import Any

_LARGEST_FILE = 1 << 28  # bytes; only a known mean for each datum makes a fit large
_CHUNK = 1 << 20  # bytes that are read at a time
# What parsing may have to build, by the characters that mark it. Those are counted first,
# because an empty list takes twenty times its length in memory.
_MOST_MARKS = {
    ",": (1 << 24, "numbers"),
    "[": (1 << 20, "lists"),
    "{": (1 << 16, "objects"),
    '"': (1 << 22, "texts"),
}
_DEEPEST = 16  # levels of lists and objects; a fit has up to eight
_MOST_ENTRIES = 1 << 20  # outside the mean
_LONGEST_TEXT = 1 << 20  # characters; a coordinate reference system has a few thousand
_MOST_TERMS = 100  # of a sum or of all structures; GSTools' time grows with their square
_MOST_VARIABLES = 200  # of a joint fit
_HIGHEST_DIM = 100  # the number of a model's angles grows with its square


def _check(count: int, most: int, what: str) -> None:
    if count > most:
        raise ValueError(f"it has too many {what}; the limit is {most:,}")


def read_limited(path: str | os.PathLike[str]) -> bytearray:
    """Read a file, or a pipe or a device, whose size is not known beforehand."""
    content = bytearray()
    with open(path, "rb") as file:
        _check_size(os.fstat(file.fileno()).st_size)
        while chunk := file.read(_CHUNK):
            content += chunk
            _check_size(len(content))
    return content


def _check_size(size: int) -> None:
    if size > _LARGEST_FILE:
        raise ValueError(f"it is too large; the limit is {_LARGEST_FILE >> 20} MiB")


def check_text(text: str) -> None:
    """Check JSON before it is parsed."""
    _check_size(len(text))
    for mark, (most, what) in _MOST_MARKS.items():
        _check(text.count(mark), most, what)


def check_document(document: dict[str, Any]) -> None:
    """Check parsed JSON before any model is built from it."""
    model = document["model"]
    _check_entries({key: entry for key, entry in document.items() if key != "mean"})
    terms = _terms_of(model)
    _check(len(terms), _MOST_TERMS, "terms in its model")
    for part in (model, *terms):
        if "arguments" in part and not 0 < part["arguments"]["dim"] <= _HIGHEST_DIM:
            raise ValueError(f"its dimension is impossible; the limit is {_HIGHEST_DIM}")
    if isinstance(variables := model.get("variables"), list):
        _check(len(variables), _MOST_VARIABLES, "variables")


def _check_entries(document: dict[str, Any]) -> None:
    level: list[Any] = [document]
    count = 0
    for _ in range(_DEEPEST):
        below: list[Any] = []
        for entry in level:
            if isinstance(entry, str):
                _check(len(entry), _LONGEST_TEXT, "characters in one text")
            elif isinstance(entry, list | dict):
                _check(count := count + len(entry), _MOST_ENTRIES, "entries")
                below += [*entry, *entry.values()] if isinstance(entry, dict) else entry
        level = below
    if level:
        raise ValueError(f"it is nested too deeply; the limit is {_DEEPEST} levels")


def _terms_of(model: dict[str, Any]) -> list[dict[str, Any]]:
    parts = [*model.get("terms", ()), *model.get("structures", ())]
    return parts + [term for part in parts for term in _terms_of(part)]
