"""Reads the values of a test table, with their flags or exposures, as the data's are."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..arrays import Array, Indices
from ..errors import warn
from ..io import coordinates
from ..io.censoring import values_and_sides
from ..io.measurements import Measurements
from ..io.reporting import InputError, counted, note, quoted
from ..io.tables.table import Table
from ..io.targets import Targets
from .likelihoods import exposures_of
from .settings import Settings
from .survey import Survey


class TrueValues(NamedTuple):
    """The first three have an entry for each row of the table."""

    values: Array  # NaN where a row has none
    sides: Array | None  # None if no value is censored
    exposures: Array | None  # None without a likelihood
    scored: Indices  # the rows that have coordinates and a value


def true_values(settings: Settings, survey: Survey, targets: Targets) -> TrueValues:
    table, data, likelihood = survey.targets, survey.data, survey.likelihood
    assert table is not None
    flags = _column_of_flags(table, data)
    of_exposures = _column_of_exposures(table, survey)
    others = [
        table.column(settings.by) if settings.by else None,
        table.find(settings.error_variance) if settings.error_variance else None,
    ]
    reserved = [each for each in (*others, flags, of_exposures) if each is not None]
    column = _column_of_truth(table, data, axes := list(targets.parsed), reserved)
    values, sides = values_and_sides(table, column, flags, targets.wanted)
    complete = targets.wanted & ~np.isnan(values)
    if not len(scored := np.flatnonzero(complete)):
        raise InputError(f"{table.path}: no row has both coordinates and a value.")
    note(f"{table.path}: {counted(len(scored), 'true value')} in {table.names[column]}")
    sides = sides if sides is not None and sides[scored].any() else None
    if likelihood is None:
        return TrueValues(values, sides, None, scored)
    if sides is not None:
        raise InputError(
            f"{table.where(int(scored[sides[scored] != 0][0]), column)} is censored. The "
            f"{likelihood.name} likelihood takes no censored values."
        )
    tested = replace(
        data, table=table, complete=complete, columns=[*axes, column], values=values[scored]
    )
    exposures = np.full(len(values), np.nan)
    exposures[scored] = exposures_of(tested, of_exposures, likelihood)
    return TrueValues(values, None, exposures, scored)


def _namesake(table: Table, own: Table, name: str) -> int | None:
    """The column that is called like one of the data's ``own`` table."""
    # The number of an unnamed column means nothing in a table that goes by names.
    return table.find(name) if own.has_header or table.goes_by_order else None


def _column_of_flags(table: Table, data: Measurements) -> int | None:
    if data.flag_column is None:
        return None
    name = data.table.reference(data.flag_column)
    if (column := _namesake(table, data.table, name)) is None:
        warn(
            f"{table.path} has no {quoted(name)}, so only cells like <0.5 count as "
            "censored there. Any other limit is scored as a measurement."
        )
    return column


def _column_of_exposures(table: Table, survey: Survey) -> int | None:
    if survey.exposure_column is None:
        return None
    name = survey.data.table.reference(survey.exposure_column)
    if (column := _namesake(table, survey.data.table, name)) is None:
        raise InputError(
            f"{table.path}: it needs the exposures in a column {quoted(name)}. "
            f"{table.listing}"
        )
    return column


def _column_of_truth(
    table: Table, data: Measurements, axes: list[int], reserved: list[int]
) -> int:
    """The column named like the data's values or, where names say little, the only one."""
    name, own = data.layout.value, data.table
    by_name = own.has_header or table.goes_by_order
    column = _namesake(table, own, name)
    if column is None and any(
        each.goes_by_order or each.is_raster for each in (table, own)
    ):
        candidates = coordinates.value_candidates(table, [*axes, *reserved])
        column = candidates[0] if len(candidates) == 1 else None
    if column is None or column in axes:
        where = (
            f"a column {quoted(name)}" if by_name else "its only other column of numbers"
        )
        raise InputError(
            f"{table.path}: it needs the true values in {where}. {table.listing}"
        )
    return column
