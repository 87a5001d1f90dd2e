"""Finds the targets in a table: their coordinates, the CRS of those, and their times."""

from collections.abc import Sequence

import numpy as np

from ..arrays import Array
from . import coordinates
from .measurements import Measurements
from .other_tables import place_columns, times_like, warn_if_far, warn_of_units
from .reporting import InputError, counted, note
from .tables.table import Table
from .targets import Targets


def targets_at_data(data: Measurements) -> Targets:
    """Return the rows of the data's table that were used, as for cross-validation."""
    *axes, value = data.columns
    # A cell such as "<0.5" is written back as it is, and not as its limit.
    parsed = {} if data.table.has_qualifiers(value) else {value: data.values}
    if data.layout is data.as_read:
        parsed |= coordinates.plain_columns(data.table, axes, data.pos)
    table, wanted = data.table.select(np.flatnonzero(data.complete)), ~np.isnan(data.values)
    return Targets(data.layout, data.pos, wanted, data.times, table, parsed, True)


def targets_in(
    table: Table,
    data: Measurements,
    at_coords: Sequence[str] | None = None,
    when: Array | None = None,
) -> Targets:
    """Return a table's rows, with coordinates in ``at_coords`` or named like the data's.

    For data with a time axis, the rows are repeated for each time in ``when``. Without
    it, they need a column of times.
    """
    columns, layout = place_columns(table, data, at_coords, "at_coords")
    pos, times = coordinates.positions(table, columns, layout.geographic), None
    if layout.time and when is None:
        times = times_like(table, layout.time, ", or else give the times with `when`")
    wanted = coordinates.without_gaps(pos, times)
    if not wanted.any():
        raise InputError(f"{table.path}: no row has all its coordinates.")
    names = [table.names[k] for k in columns]
    note(f"{table.path}: {counted(wanted.sum(), 'target')}; coordinates {', '.join(names)}")
    warn_of_units(table, columns, layout)
    if not wanted.all():
        lacking = counted(np.sum(~wanted), "row")
        note(f"{table.path}: there is no result for {lacking} with a missing coordinate.")
    warn_if_far(data, pos[:, wanted], layout.crs, f"{table.path}: all the targets lie")
    if when is not None:
        times, rows = (
            np.repeat(when, len(wanted)),
            np.tile(np.arange(len(wanted)), len(when)),
        )
        table, pos, wanted = table.select(rows), pos[:, rows], wanted[rows]
    parsed = coordinates.plain_columns(table, columns, pos)
    return Targets(layout, pos, wanted, times, table, parsed, when is None)
