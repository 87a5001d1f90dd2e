"""Dates as people type them, and the time axis that a column of them gives.

Dates become days since 1970-01-01. The order of day, month and year is settled for a whole
column at once, and is never guessed: if two orders fit all its cells, the user is asked.
"""

import datetime
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ...arrays import Array
from ..reporting import InputError, quoted
from .table import Table

ORDERS = ("dmy", "mdy", "ymd")
_EPOCH = datetime.date(1970, 1, 1)
SECONDS = 86_400  # in a day
_FIRST_YEAR = 1969  # of the century in which years of two digits lie, as in POSIX
# In English, German, French and Spanish. Any start of three letters or more is accepted.
_MONTHS = (
    "january januar janvier enero", "february februar février febrero",
    "march märz mrz mars marzo", "april avril abril", "may mai mayo",
    "june juni juin junio", "july juli juillet julio", "august août agosto",
    "september septembre septiembre", "october oktober octobre octubre",
    "november novembre noviembre", "december dezember décembre diciembre",
)  # fmt: skip
_FILLER = re.compile(
    r"st|nd|rd|th|er|of|de|at|(mon|tues?|wed(nes)?|thu(rs?)?|fri|sat(ur)?|sun)(day)?"
)
_CLOCK = re.compile(
    r"(?:t|\s+)(\d{1,2})(?::(\d\d)(?::(\d\d(?:[.,]\d+)?))?|(?=\s*[ap]\.?m))"
    r"\s*(?:([ap])\.?m\.?)?\s*(z|(?:utc|gmt)?([+-])(\d\d?):?(\d\d)?|utc|gmt)?$"
)
# Digits alone, as in 200501, 20050131 or 2005013112, and ISO 8601's 20050131T1200
_COMPACT = re.compile(
    r"((?:1[89]|2[01])\d\d)(\d\d)(?:(\d\d)(?:t?(\d\d)(\d\d)?(\d\d)?(z)?)?)?"
)


@dataclass(frozen=True)
class TimeAxis:
    """The column that gives the time, and how its cells were read."""

    name: str
    dated: bool  # whether it holds dates, and not plain numbers such as years
    order: str | None = None  # of day, month and year, if the user or the cells told it
    is_zoned: bool = False  # whether the dates were converted to UTC

    def shown(self, times: Array) -> NDArray[Any]:
        """Turn numbers on this axis back into what the column held."""
        if not self.dated:
            return times
        microseconds = np.round(times * SECONDS, 4) * 1e6
        return np.round(microseconds).astype("datetime64[us]")

    def texts(self, times: Array) -> list[str]:
        """Like ``shown``, as text. Dates have a clock only if one of them needs it."""
        if not self.dated:
            return [f"{time:.15g}" for time in times]
        return list(pd.DatetimeIndex(self.shown(times)).astype(str))


def _month(word: str) -> int | None:
    found = [
        number
        for number, names in enumerate(_MONTHS, 1)
        if len(word) > 2 and any(name.startswith(word) for name in names.split())
    ]
    return found[0] if len(found) == 1 else None


def _parts(day: str) -> list[str]:
    return [p for p in re.findall(r"\d+|[^\W\d_]+", day) if not _FILLER.fullmatch(p)]


def _year_month_day(text: str, order: str, is_told: bool) -> Sequence[Any]:
    """The three parts of a day. ``order`` decides only what the text leaves open."""
    parts = _parts(text)
    numbers = [part for part in parts if part.isdecimal()]
    if len(parts) == 2 and 4 in map(len, numbers):  # a month stands for its first day
        year = max(numbers, key=len)
        month = parts[parts[0] == year]
        return year, _month(month) or month, 1
    if len(parts) != 3 or len(numbers) < 2:
        return ()
    year_first = len(numbers[0]) == 4
    if len(numbers) == 2:
        # A named month settles the order, except in 05-Jan-31. Spreadsheets write the day
        # first in that form, so that is taken unless the user has told otherwise.
        year_first |= is_told and order == "ymd" and len(numbers[1]) != 4
        year, day = numbers if year_first else numbers[::-1]
        return year, _month(next(part for part in parts if part not in numbers)), day
    return parts if year_first else [parts[order.index(letter)] for letter in "ymd"]


def _day(text: str, order: str, is_told: bool = False) -> float:
    """The day's number, or NaN if the text is no day in this order."""
    try:
        year, month, day = _year_month_day(text, order, is_told)
        if len(year) not in (2, 4) or len(str(day)) > 2:
            return np.nan
        full = (
            int(year) if len(year) == 4 else _FIRST_YEAR + (int(year) - _FIRST_YEAR) % 100
        )
        return (datetime.date(full, int(month), int(day)) - _EPOCH).days
    except (ValueError, TypeError, OverflowError):
        return np.nan


class _Moment(NamedTuple):
    day: str  # as it is written
    clock: float  # as a share of a day
    zone: float | None  # by how many days the clock is ahead of UTC


def _split(text: str) -> _Moment:
    text = text.lower().lstrip("'")
    if compact := _COMPACT.fullmatch(text):
        hour_on = ":".join(compact.groups("00")[3:6]) + (compact[7] or "")
        text = f"{compact[1]}-{compact[2]}-{compact[3] or 1} {hour_on}"
    if not (clock := _CLOCK.search(text)):
        return _Moment(text, 0.0, None)
    hour, minute, second = (
        float((part or "0").replace(",", ".")) for part in clock.groups()[:3]
    )
    half, zone, sign, zone_hours, zone_minutes = clock.groups()[3:]
    valid = (
        minute < 60 and second < 61 and (hour <= 12 if half else hour + (minute > 0) <= 24)
    )
    if half:
        hour = hour % 12 + 12 * (half == "p")
    ahead = int(f"{sign}1") * (60 * int(zone_hours) + int(zone_minutes or 0)) if sign else 0
    seconds = 3600 * hour + 60 * minute + second if valid else np.nan
    return _Moment(text[: clock.start()], seconds / SECONDS, ahead / 1440 if zone else None)


def precision_of(text: str) -> tuple[str, bool]:
    """Whether a date is a "year", "month", "day" or "moment", and whether it has a zone."""
    moment, compact = _split(text), _COMPACT.fullmatch(text.lower())
    if compact:
        precision = "moment" if compact[4] else "day" if compact[3] else "month"
    elif moment.day != text.lower():
        precision = "moment"
    elif re.fullmatch("[0-9]{4}", text):
        precision = "year"
    else:
        precision = "month" if len(_parts(moment.day)) == 2 else "day"
    return precision, moment.zone is not None


class Dates(NamedTuple):
    days: Array  # in UTC, if they have a time zone
    shown: Array  # the days by their own clocks
    order: str | None  # if it is known by now


def read_dates(
    texts: Sequence[str], order: str | None, where: Callable[[int], str]
) -> Dates:
    """Return the dates as days. ``where`` starts a message about the text with an index."""
    days, clocks, zones = zip(*map(_split, texts), strict=True)
    zoned = [zone is not None for zone in zones]
    codes, distinct = pd.factorize(np.array(days, dtype=object))
    readings = {
        each: np.array([_day(day, each, bool(order)) for day in distinct])[codes] + clocks
        for each in ([order] if order else ORDERS)
    }
    fitting = {each: read for each, read in readings.items() if not np.isnan(read).any()}
    if not fitting:
        best = min(readings, key=lambda each: np.isnan(readings[each]).sum())
        wrong = int(np.isnan(readings[best]).argmax())
        if any(np.isfinite(_day(days[wrong], each) + clocks[wrong]) for each in ORDERS):
            raise InputError(
                f"{where(wrong)} is no date in the order {best}, as others are."
            )
        raise InputError(f"{where(wrong)} is not a date. Write it like 2005-01-31 14:30.")
    first, *others = fitting.values()
    if (differs := np.any(np.reshape(others, (-1, len(first))) != first, axis=0)).any():
        choices = " or ".join(f"`date_order={each!r}`" for each in fitting)
        raise InputError(
            f"{where(int(differs.argmax()))} is ambiguous: the order of day and month is "
            f"not clear. Give {choices}."
        )
    if any(zoned) and not all(zoned):
        raise InputError(
            f"{where(zoned.index(False))} has no time zone, but other dates have one."
        )
    in_utc = first - [zone or 0 for zone in zones]
    return Dates(in_utc, first, None if others else next(iter(fitting)))


def _holds_dates(table: Table, column: int) -> bool:
    """Whether a time column has dates. Numbers count only if all are like 20050131."""
    if not table.is_numeric(column):
        return True
    numbers = table.numbers(column)
    texts = (f"{number:.15g}" for number in np.unique(numbers[~np.isnan(numbers)]))
    parts = (_split(text) if _COMPACT.fullmatch(text) else None for text in texts)
    return all(part and np.isfinite(_day(part.day, "ymd") + part.clock) for part in parts)


def has_dates(table: Table, column: int, labels: pd.Categorical) -> bool:
    """Whether any column holds dates, to judge by the first of its ``labels``."""
    if not len(labels.categories):
        return False
    if table.is_numeric(column):
        return bool(_COMPACT.fullmatch(labels.categories[0])) and _holds_dates(
            table, column
        )
    day, clock, _ = _split(labels.categories[0])
    return any(np.isfinite(_day(day, order) + clock) for order in ORDERS)


def times_in(
    table: Table, column: int, order: str | None, as_shown: bool = False
) -> tuple[Array, TimeAxis]:
    """Return a column of dates or numbers, with NaN for its gaps.

    Dates with a time zone are converted to UTC, unless they are wanted ``as_shown``.
    """
    name = table.names[column]
    if (cells := table.cells[column]).dtype.kind == "M":
        is_zoned = cells.dt.tz is not None
        cells = cells.dt.tz_localize(None) if as_shown else cells
        elapsed = pd.to_datetime(cells, utc=True) - pd.Timestamp(_EPOCH, tz="UTC")
        seconds = elapsed.dt.seconds + elapsed.dt.microseconds / 1e6
        days = (elapsed.dt.days + seconds / SECONDS).to_numpy(dtype=float)
        return days, TimeAxis(name, True, order, is_zoned)
    if not _holds_dates(table, column):
        return table.numbers(column), TimeAxis(name, dated=False)
    texts = table.texts(column)
    if table.is_numeric(column):
        texts = pd.Series([f"{number:.15g}" for number in table.numbers(column)])
    codes, distinct = pd.factorize(texts.to_numpy(dtype=object))
    filled = np.flatnonzero([not table.is_gap(text) for text in distinct])
    if not len(filled):
        raise InputError(f"{table.path}: the column {quoted(name)} is empty.")

    def where(index: int) -> str:
        return table.where(int(np.argmax(codes == filled[index])), column)

    days = np.full(len(distinct), np.nan)
    dates = read_dates(list(distinct[filled]), order, where)
    days[filled] = dates.shown if as_shown else dates.days
    return days[codes], TimeAxis(
        name, True, dates.order, bool(np.any(dates.days != dates.shown))
    )
