"""The times in a setting: single ones, periods such as a month, and ranges with a step."""

import re
from collections.abc import Sequence

import numpy as np

from ...arrays import Array
from ..reporting import InputError, quoted
from . import numerals
from .dates import SECONDS, TimeAxis, precision_of, read_dates

RANGE = re.compile(r"\s*\.\.(?!\.)\s*")  # between the ends of a range, and before its step
_MOST_TIMES = 1_000_000  # in one range
# Half the length of a moment, in days. It covers the rounding of dates to fractions of
# days.
_MOMENT = 1e-4 / SECONDS
_STEPS = {
    r"s|sec(ond)?s?": 1 / SECONDS,
    r"min(ute)?s?": 60 / SECONDS,
    r"h|hours?": 3600 / SECONDS,
    r"|d|days?": 1.0,
    r"w|weeks?": 7.0,
}
_MONTHS_IN = {r"mo|months?": 1, r"y|years?": 12}


def _date(text: str, order: str | None, setting: str) -> float:
    whole = f"{text}-01" if precision_of(text)[0] == "year" else text
    return read_dates([whole], order, lambda _: f"`{setting}`: {quoted(text)}").days[0]


def _months_later(day: float, months: Array) -> Array:
    """The same day and time in later months, or else their last day."""
    date = np.datetime64(int(np.floor(day)), "D")
    month = date.astype("datetime64[M]")
    firsts, ends = (
        (month + k + months.astype(int)).astype("datetime64[D]") for k in (0, 1)
    )
    return np.minimum(firsts + (date - month), ends - 1).astype(float) + day % 1


def period_of(text: str, order: str | None, setting: str) -> tuple[float, float, bool]:
    """The start and the end of a year, month, day or moment, and whether it has a zone."""
    start, (precision, is_zoned) = _date(text, order, setting), precision_of(text)
    if precision == "moment":
        return start - _MOMENT, start + _MOMENT, is_zoned
    months = np.array({"year": 12, "month": 1, "day": 0}[precision])
    return start, float(_months_later(start, months)) + (precision == "day"), is_zoned


def _time(axis: TimeAxis, text: str) -> float:
    if axis.dated:
        return _date(text, axis.order, "when")
    if not numerals.readable([text], ".")[0]:
        raise InputError(
            f"`when`: {quoted(text)} is not a number, as the times in the column "
            f"{quoted(axis.name)} are."
        )
    return numerals.to_floats([text], ".")[0]


def _step(axis: TimeAxis, text: str) -> tuple[float, bool]:
    """The length of a step, and whether that is in months."""
    number, unit = re.findall(r"([0-9.]*)\s*(.*)", text.lower())[0]
    count = float(number) if numerals.readable([number], ".")[0] else float(not number)
    units = _STEPS | _MONTHS_IN if axis.dated else {"": 1.0}
    for pattern, size in units.items():
        in_months = pattern in _MONTHS_IN
        if count > 0 and re.fullmatch(pattern, unit) and not (in_months and count % 1):
            return count * size, in_months
    example = "6h, 1d, 2w, 1mo or 1y" if axis.dated else "0.5"
    raise InputError(f"`when`: {quoted(text)} is no step, such as {example}.")


def _range(axis: TimeAxis, texts: list[str], measured: Array) -> Array:
    """The times from the first text to the second, both included."""
    if len(texts) > 3 or not all(texts[:2]):
        raise InputError("`when` takes a range as FIRST..LAST or FIRST..LAST..STEP.")
    first, last = (_time(axis, text) for text in texts[:2])
    if last < first:
        raise InputError(f"`when`: the range ends at {quoted(texts[1])}, before it starts.")
    precision = precision_of(texts[0])[0] if axis.dated else "moment"
    if len(texts) == 3 or precision != "moment":
        step, in_months = _step(axis, texts[2] if len(texts) == 3 else precision)
    else:
        usual = np.median(np.diff(np.unique(measured))) if np.ptp(measured) else 1
        step, in_months = (
            round(usual * SECONDS, 3) / SECONDS if axis.dated else usual,
            False,
        )
    # A range that ends with a day or a month includes all of it.
    end = (
        period_of(texts[1], axis.order, "when")[1] - _MOMENT / 2
        if axis.dated
        else last + 1e-9 * step
    )
    if (count := (end - first) / (step * (28 if in_months else 1)) + 1) > _MOST_TIMES:
        raise InputError(
            f"`when`: {count:,.0f} times are beyond the limit of {_MOST_TIMES:,}."
        )
    offsets = np.arange(int(count), dtype=float) * step
    times = _months_later(first, offsets) if in_months else first + offsets
    return times[times <= end]


def times_on(axis: TimeAxis, given: Sequence[object], measured: Array) -> Array:
    """Return the times and the ranges of ``when`` as numbers on the axis.

    A range of moments or numbers without a step takes the usual one of ``measured``.
    """
    times = []
    for each in given:
        texts = RANGE.split(str(each).strip())
        if isinstance(each, slice):
            texts = ["" if end is None else str(end) for end in (each.start, each.stop)]
            if hasattr(each.step, "total_seconds"):
                texts.append(f"{each.step.total_seconds():f}s")
            elif each.step is not None:
                texts.append(str(each.step))
        times.append(
            _range(axis, texts, measured) if len(texts) > 1 else [_time(axis, texts[0])]
        )
    return np.concatenate(times)
