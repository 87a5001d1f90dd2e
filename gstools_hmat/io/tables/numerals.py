"""Numbers as people write them: with a decimal point or comma, and thousands separators.

Other cells are recognised as quantities too: angles, non-detects and numbers with a unit.
"""

import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from ...arrays import Array, Mask
from . import qualifiers

TRUTHS = {
    **dict.fromkeys(["1", "true", "t", "yes", "y", "wahr", "ja", "vrai", "oui"], True),
    **dict.fromkeys(["0", "false", "f", "no", "n", "falsch", "nein", "faux", "non"], False),
}
MARKS = (".", ",")  # the decimal marks
# Usual texts for a gap, in lower case
MISSING = frozenset(
    {"", "na", "n/a", "n.a.", "nan", "-nan", "null", "none", "#n/a", "<na>", "-", "--", "."}
)
_SPACERS = " '\u2019\u00a0\u202f\u2009"  # spaces and apostrophes between thousands
_SIGN = "[-+\u2212]?"


def _pattern(mark: str) -> re.Pattern[str]:
    """A number, perhaps with a spreadsheet's leading apostrophe or Fortran's exponent D."""
    group = f"[{_SPACERS}{',' if mark == '.' else '.'}]"
    whole = f"(?:[0-9]+|[1-9][0-9]{{0,2}}(?:{group}[0-9]{{3}})+)"
    digits = f"(?:{whole}(?:[{mark}][0-9]*)?|[{mark}][0-9]+)"
    return re.compile(f"'?{_SIGN}{digits}(?:[eEdD]{_SIGN}[0-9]+)?")


_PATTERNS = {mark: _pattern(mark) for mark in MARKS}

UNIT = re.compile(
    r"[a-zµμ%]{1,5}/[a-z0-9²³]{1,6}|[kcmµμun]?[mgl]|pp[mbt]|%|percent|ft|feet|in|inch(es)?"
    r"|met(er|re)s?|(°|deg)\s?[cf]|[cfk]|[hk]?pa|m?bar|psi|m?[vs]|nt|mgal|lbs?|t|ha|acres?",
    re.I,
)
_WITH_UNIT = re.compile(
    rf"(?:[<>]=?\s?)?[-+]?[0-9]*[.,]?[0-9]+(?:e[-+]?[0-9]+)?\s?(?:{UNIT.pattern})", re.I
)
_LONGEST_ANGLE = 40  # characters
_PART = r"([0-9]{1,3}(?:[.,][0-9]+)?)"
_ANGLE = re.compile(
    rf"([nsew])?\s*({_SIGN})\s*{_PART}(?:(?:\s*[°º˚d:-]|\s*deg|\s)\s*"
    rf"(?:{_PART}(?:(?:\s*['\u2032\u2019\u00b4m:-]|\s)\s*"
    rf"(?:{_PART}\s*(?:[\"\u2033\u201d]|['\u2032\u2019]{{2}})?)?)?)?)?"
    r"\s*([nsew])?",
    re.I,
)


def is_number(text: str) -> bool:
    """Whether the text is a number under either decimal mark."""
    return any(pattern.fullmatch(text) for pattern in _PATTERNS.values())


def qualified(text: str) -> tuple[str, int] | None:
    """The number and the side of a text like "<0.5" or "2 J", and None for any other."""
    parts = qualifiers.split(text)
    return parts if parts and is_number(parts[0]) else None


def unqualified(text: str) -> str:
    """Return "0.5" for "<0.5". A text that is no qualified number stays as it is."""
    return parts[0] if (parts := qualified(text)) else text


def is_censored(text: str) -> bool:
    """Whether the text is a non-detect such as "<0.5" or "ND", or is like ">100"."""
    if parts := qualified(text):
        return parts[1] != qualifiers.MEASURED
    return qualifiers.lacks_limit(text)


def has_unit(text: str) -> bool:
    """Whether the text is a number with a unit, such as "5 mg/l"."""
    return _WITH_UNIT.fullmatch(text) is not None


def angle_in(text: str) -> tuple[float, str] | None:
    """The degrees east or north in a text like 51°30'15"N, and its hemisphere or ""."""
    if len(text) > _LONGEST_ANGLE:
        return None
    # In 51d30m15s, the last letter is no hemisphere.
    if not (match := _ANGLE.fullmatch(re.sub(r"(m\s*[0-9.,]+)s", r"\1", text))):
        return None
    before, sign, *written, after = match.groups("")
    parts = [float(part.replace(",", ".")) for part in written if part]
    if (
        (before and after)
        or any(part % 1 for part in parts[:-1])
        or max(parts[1:], default=0) > 60
    ):
        return None
    letter = (before or after).lower()
    size = sum(part / 60**place for place, part in enumerate(parts))
    return -size if sign not in ("", "+") or letter in ("w", "s") else size, letter


def is_quantity(text: str) -> bool:
    """Whether a cell belongs to a row of data: a number, a limit, or plainly an angle."""
    if is_number(text) or qualified(text):
        return True
    # "N12" and "12-3" are more often labels.
    return re.search(r"[0-9][\s°º˚:.]", text) is not None and angle_in(text) is not None


def is_missing(text: str) -> bool:
    """Whether the text is empty, or a usual mark of a gap."""
    return text.lower() in MISSING


def readable(cells: Iterable[str], mark: str) -> Mask:
    """Which cells are numbers under this decimal mark."""
    return np.array([bool(_PATTERNS[mark].fullmatch(cell)) for cell in cells], dtype=bool)


def to_floats(cells: Iterable[str], mark: str) -> Array:
    """Convert cells that are ``readable``."""
    plain: dict[str, str | int | None] = dict.fromkeys(_SPACERS + "".join(MARKS))
    table = str.maketrans(plain | {mark: ".", "\u2212": "-", "d": "e", "D": "e"})
    return np.array([float(cell.translate(table)) for cell in cells])


def marks_in_evidence(cells: pd.Series) -> set[str]:
    """Return the decimal marks that some cell proves, as "1,5" does but not "1,500"."""
    point, comma = (readable(cells, mark) for mark in MARKS)
    only = {".": point & ~comma, ",": comma & ~point}
    return {mark for mark, cases in only.items() if cases.any()}
