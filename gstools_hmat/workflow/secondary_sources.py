"""Finds the columns that hold the secondary variables, in the data and in another file."""

from dataclasses import dataclass, replace
from pathlib import Path

from ..errors import warn
from ..fitting.secondary import Secondary
from ..io import coordinates
from ..io.formats.archives import split_path
from ..io.measurements import Measurements
from ..io.other_tables import place_columns
from ..io.reading import read_table
from ..io.reporting import InputError, listed, quoted
from ..io.tables.table import Table
from ..runtime.column_names import bare
from .settings import Settings

Column = tuple[Table, int]
_UNNAMED_BAND = "value"


@dataclass(frozen=True)
class Source:
    """A secondary variable, and its columns. That of the other file comes first."""

    described: Secondary
    columns: list[Column]


def find_sources(
    settings: Settings, data: Measurements, remembered: tuple[Secondary, ...]
) -> list[Source]:
    """Return the variables that the settings name. ``remembered`` are those of a fit."""
    names, table = list(settings.secondary), data.table
    in_file: dict[str, Column] = {}
    if settings.secondary_data is not None:
        in_file = _in_file(settings, data, remembered)
    sources: list[Source] = []
    taken = [table.reference(data.columns[-1])]
    for given in names or in_file:
        columns = [in_file[given]] if given in in_file else []
        # Beside a raster, a column of the same name would hold samples of that raster.
        if names and not (columns and columns[0][0].is_raster):
            columns += _in_data(settings, data, given, needed=not columns)
        if any(column in source.columns for column in columns for source in sources):
            raise InputError(f"`secondary` names the column {quoted(given)} twice.")
        holder, place = columns[0]
        name = column = holder.reference(place)
        if holder.is_raster:  # a band's own name often says little
            if names and holder.find(given) is None:
                name = column = given
            elif column == _UNNAMED_BAND or column in taken:
                name = Path(holder.path).stem
        while name in taken:
            name = f"secondary {name}"
        taken.append(name)
        described = Secondary(name, column)
        if given in in_file:
            path = settings.secondary_data
            file = str(_absolute(path)) if isinstance(path, Path) else None
            described = Secondary(name, column, True, file, settings.secondary_coords)
        sources.append(Source(described, columns))
    for index, own in enumerate(remembered):
        found = sources[index].described
        if bare(found.column) not in (bare(own.column), bare(own.name)):
            warn(f"The model was fitted with {own.column}, not {found.column}.")
        described = replace(found, name=own.name, covariates=own.covariates)
        sources[index] = replace(sources[index], described=described)
    return sources


def _absolute(path: Path) -> Path:
    file, part = split_path(path)
    return file.resolve() / part


def _own_column(data: Measurements, name: str) -> int | None:
    """The column of the data's table with this name, unless it holds the values."""
    column = data.table.find(name)
    return None if column == data.columns[-1] else column


def _in_data(
    settings: Settings, data: Measurements, name: str, needed: bool
) -> list[Column]:
    """The variable's column in the data. Without one, it is an error if it is needed."""
    table = data.table
    # A number stands for a column of one table only.
    if (column := _own_column(data, name)) is not None and (needed or not name.isdecimal()):
        return [(table, column)]
    if not needed:
        return []
    if table.find(name) is not None:
        raise InputError(
            f"{quoted(name)} cannot be both the value and a secondary variable."
        )
    if table.is_raster:  # of which only the band or variable of the values has been read
        table = read_table(settings.data, settings.dialect, [*settings.selecting, name])
        table = settings.filtered(table)
    if (column := table.find(name)) is None:
        elsewhere = settings.secondary_data is not None
        remark = ", nor in `secondary_data`" if elsewhere else ""
        raise InputError(
            f"{table.path}: there is no column {quoted(name)}{remark}. {table.listing}"
        )
    return [(table, column)]


def _in_file(
    settings: Settings, data: Measurements, remembered: tuple[Secondary, ...]
) -> dict[str, Column]:
    """The columns of ``secondary_data``, by the names in the settings."""
    names = list(settings.secondary)
    # These can be in no other place.
    foreign = [name for name in names if _own_column(data, name) is None]
    table = _read(settings, data, (foreign or names)[::-1])
    found = {}
    for name in names:
        holder = table
        if table.is_raster and name in foreign[1:] and table.find(name) is None:
            holder = _read(settings, data, [name])  # another band or NetCDF variable
        if (column := holder.find(name)) is not None:
            found[name] = holder, column
    # The file's only variable may go by another name than its column's, but not by one that
    # could mean a column of the data.
    meant = [n for n, each in zip(names, remembered, strict=False) if each.in_file]
    if table.is_raster and not meant:
        meant = foreign or [n for n in names if bare(n) == bare(Path(table.path).stem)]
    return found or _only_variable(settings, data, table, meant)


def _only_variable(
    settings: Settings, data: Measurements, table: Table, meant: list[str]
) -> dict[str, Column]:
    """The file's only variable, by the name that is ``meant`` for it or else by its own."""
    names = list(settings.secondary)
    taken = place_columns(table, data, settings.secondary_coords, "secondary_coords")[0]
    others = [*settings.where, *settings.covariates, *settings.categorical, settings.time]
    taken += [k for k in map(table.find, filter(None, others)) if k is not None]
    candidates = coordinates.value_candidates(table, taken)
    if len(candidates) == 1 and (len(meant) == 1 or not names):
        return {
            meant[0] if names else table.reference(candidates[0]): (table, candidates[0])
        }
    if not names:
        raise InputError(
            f"{table.path}: say which columns to use with `secondary`. {table.listing}"
        )
    raise InputError(
        f"{table.path}: it has none of the secondary variables, {listed(names)}. "
        f"{table.listing} Add the one to use to `secondary`."
    )


def _read(settings: Settings, data: Measurements, names: list[str]) -> Table:
    """Read ``secondary_data``, and apply the conditions on those columns that it has."""
    assert settings.secondary_data is not None
    wanted = [
        *settings.selecting,
        *(settings.secondary_coords or data.as_read.coordinates),
        *names,
    ]
    dialect = settings.dialect_beside(data.layout.crs)
    table = read_table(settings.secondary_data, dialect, wanted, name="secondary_data")
    return settings.filtered(table)
