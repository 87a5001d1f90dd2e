"""Finds no-data codes, such as -9999, by their distance from the rest of a column.

Only distinct values are compared, so a code may fill most of the column. Each end is
judged by the spread on its own side of the median, so a long tail at one end neither
hides a code at the other nor passes for one. The thresholds are heuristic: the
more a value looks like a code, the smaller the distance that is required. They decide
only whether the user is warned.
"""

import itertools
import re

import numpy as np

from ...arrays import Array

_MOST_CODES = 5  # at each end; higher: finds more, more false alarms (test_nodata.py)
_FEW_VALUES = 8  # too few to show a tail; higher: fewer alarms (test_nodata.py)
# Longitudes this many degrees apart across the end of their numbering are neighbours.
_ACROSS_THE_END = 45  # higher: fewer alarms, more codes missed (test_nodata.py)
# The ends of the ranges of 16-bit and 32-bit integers, which rasters use as codes
_INTEGER_LIMITS = {2**bits - less for bits in (15, 16, 31, 32) for less in (0, 1)}


def _digits(value: float, pattern: str) -> bool:
    """Whether the significant digits match, in double or in single precision."""
    texts = (f"{abs(value):.{places}e}".partition("e")[0] for places in (14, 6))
    return any(re.fullmatch(pattern, text.replace(".", "").rstrip("0")) for text in texts)


def _is_customary(value: float) -> bool:
    """Whether the value is a well-known code, such as -99, 999.9, -999.25 or -32768."""
    nines = "9{3,}(25)?|9{2,}[78]" if value < -990 else "9{3,}(25)?"
    large = value <= -99 or value >= 999
    return (
        value == -99 or abs(value) in _INTEGER_LIMITS or (large and _digits(value, nines))
    )


def _stands_apart(value: float, repeats: float, rest: Array, coordinate: bool) -> bool:
    """Whether a value at one end of a column is far enough from the rest to be a code.

    ``rest`` has the other distinct values, in order, ending with the nearest. ``repeats``
    is how many times more often than a typical one of those the value occurs.
    """
    distances = np.abs(rest[len(rest) // 2 :] - np.median(rest))
    # The spread reaches from the median to the last value, and the gap from there on.
    spread, gap = distances[-1], abs(value - rest[-1])
    steps = np.abs(np.diff(rest[-6:]))
    isolated = gap > 2 * np.median(steps) if len(steps) else True
    opposite = bool(np.all(rest * np.sign(value) <= 0)) and value != 0
    if _is_customary(value):
        return opposite or bool(isolated and gap > spread / 10)
    if not spread:  # the rest is one value, so only a huge number is suspect
        return abs(value) > 1e15 * max(abs(rest[0]), 1)
    if 9 <= abs(value) < 100 and _digits(value, "9+") and len(rest) >= _FEW_VALUES:
        margin = 4 if repeats <= 1 else 0.5 if opposite else 1  # -9 and 99 may be data
        return isolated and gap > margin * spread
    # The gap must be at least `least` spreads, and at least skew**power spreads. The skew
    # is the spread over the distance to the quartile: a long tail has wide gaps of its own.
    skew = spread / np.median(distances)
    # Numbers that a person would choose: one digit (1e31), a repeated digit (-8888), 255
    rounded = _digits(value, r"\d|(\d)\1{2,}|255") or value in (-77, -88)
    if len(rest) < _FEW_VALUES:
        least, power = (100 if opposite or rounded or repeats > 1 else 1000), 2.0
    elif not opposite and abs(value) < np.abs(rest).min():  # dry days, detection limits
        least, power = (100 if coordinate and value else 15), 1.5
    elif coordinate and not rounded:  # a remote site
        least, power = 100, 2.0
    elif repeats > 2 and (rounded or opposite or value.is_integer()):
        least, power = 4, 0.0
    elif rounded or repeats > 1:
        least, power = (5 if rounded or opposite else 20), 1.5
    else:
        least, power = (20, 1.5) if opposite else (1000, 2.0)
    return bool(gap > spread * max(least, skew**power))


def _count_codes(values: Array, repeats: Array, coordinate: bool, customary: bool) -> int:
    """How many of the last of these ordered values are codes.

    They are judged together, because codes such as -999 and -998 would hide each other.
    """
    for count in range(min(_MOST_CODES, len(values) - 1), 0, -1):
        last = list(zip(values[-count:].tolist(), repeats[-count:], strict=True))
        if customary:
            plausible = all(_is_customary(value) for value, _ in last)
        else:
            plausible = 2 * count <= len(values)
        rest = values[:-count]
        if plausible and all(_stands_apart(*each, rest, coordinate) for each in last):
            return count
    return 0


def likely_codes(column: Array, coordinate: bool = False) -> list[float]:
    """The values of a column that look like no-data codes. NaN is ignored."""
    values, counts = np.unique(column[~np.isnan(column)], return_counts=True)
    if len(values) < 2:
        return []
    repeats = counts / (counts.min() if len(values) < _FEW_VALUES else np.median(counts))
    codes: list[float] = []
    # Remove customary codes first, so that they do not widen the spread, and once more at
    # the end, when larger codes no longer hide them.
    for customary, step in itertools.product((True, False, True), (-1, 1)):
        values, repeats = values[::step], repeats[::step]
        with np.errstate(over="ignore", invalid="ignore"):  # up to the largest float
            kept = len(values) - _count_codes(values, repeats, coordinate, customary)
        codes += values[kept:].tolist()
        values, repeats = values[:kept][::step], repeats[:kept][::step]
    return codes


def likely_longitude_codes(column: Array) -> list[float]:
    """The same for longitudes, where -179 lies beside 179, and 359 beside 1."""
    codes = likely_codes(column, coordinate=True)
    others = column[~np.isin(column, codes)]

    def is_neighbour(code: float) -> bool:
        across = np.abs(np.abs(others - code) - 360) < _ACROSS_THE_END
        return -180 <= code <= 360 and not _is_customary(code) and bool(across.any())

    return [code for code in codes if not is_neighbour(code)]
