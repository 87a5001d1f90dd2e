"""The values of a column that may be censored, by its own cells or by a column of flags."""

import numpy as np

from ..arrays import Array, Mask
from ..errors import warn
from .coordinates import warn_of_codes
from .reporting import InputError, counted, note, quoted
from .tables import lab_reports
from .tables.flags import flagged_sides
from .tables.nodata import likely_codes
from .tables.qualifiers import ABOVE, BELOW, MEASURED
from .tables.table import HOW_TO_GIVE_LIMITS, Table


def values_and_sides(
    table: Table, column: int, flags: int | None = None, used: Mask | None = None
) -> tuple[Array, Array | None]:
    """Return each row's value or limit, with NaN for a gap, and its side.

    A side is -1 if the true value lies below the number, +1 if above, and otherwise 0.
    The sides are None if all are 0. ``flags`` is a column that marks censored rows. A note
    counts those among the ``used`` rows, or else among all.
    """
    if flags == column:
        raise InputError(
            f"{table.path}: {quoted(table.names[column])} cannot hold both the values and "
            "their flags. Cells such as <0.5 are read without `censored`."
        )
    values, stated = table.qualified_numbers(column)
    sides = np.nan_to_num(stated)
    if flags is not None:
        sides = flagged_sides(table, flags, column, values, stated)
    if (lacking := (sides != MEASURED) & np.isnan(values)).any():
        raise InputError(
            f"{table.where(int(lacking.argmax()), column)} gives no limit, though the row "
            f"is marked as censored, as in {counted(lacking.sum(), 'row')} in all. "
            f"{HOW_TO_GIVE_LIMITS}"
        )
    plain = np.where(np.isnan(stated), values, np.nan)  # ">9999" is no code for a gap
    warn_of_codes(table, column, plain, likely_codes(plain))
    lab_reports.check_values(table, column, values, sides, flags)
    _warn_of_placeholders(table, column, values, sides)
    counted_rows = slice(None) if used is None else used
    _report(table, column, values[counted_rows], sides[counted_rows])
    if estimated := np.sum(stated[counted_rows] == MEASURED):
        note(f"{table.path}: J marks {counted(estimated, 'estimate')}, used as measured.")
    return values, sides if sides.any() else None


def _warn_of_placeholders(table: Table, column: int, values: Array, sides: Array) -> None:
    """Warn of non-detects that are written as 0, or as their limit with a minus sign."""
    rows, measured = (sides == BELOW) & (values <= 0), values[sides == MEASURED]
    if rows.any() and not np.any(measured < 0):
        warn(
            f"{table.where(int(rows.argmax()), column)} is taken as a limit, so the true "
            f"value is negative in {counted(rows.sum(), 'row')}, though no measured one "
            "is. If that number only stands for a non-detect, write the limit in its place."
        )


def _report(table: Table, column: int, values: Array, sides: Array) -> None:
    """Say how many values are censored on each side, and at which limits."""
    parts = []
    for side, word in ((BELOW, "below"), (ABOVE, "above")):
        if len(limits := values[sides == side]):
            low, high = limits.min(), limits.max()
            span = (
                f"a limit of {low:g}" if low == high else f"limits of {low:g} to {high:g}"
            )
            parts.append(f"{len(limits):,} {word} {span}")
    if parts:
        count = np.count_nonzero(sides)
        note(
            f"{table.path}: {count:,} of {counted(np.sum(~np.isnan(values)), 'value')} of "
            f"{table.names[column]} {'is' if count == 1 else 'are'} censored: "
            f"{', and '.join(parts)}."
        )
