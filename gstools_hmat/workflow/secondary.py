"""Reads the secondary variables, and joins them with the primary one for cokriging."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array, Indices
from ..errors import warn
from ..fitting.covariates import Covariate
from ..fitting.secondary import Secondary
from ..io.coordinates import without_gaps
from ..io.crs import reproject
from ..io.measurements import Measurements
from ..io.other_tables import measurements_beside, warn_if_far
from ..io.rasters.raster import Raster
from ..io.reporting import InputError, counted, listed, note, quoted
from ..io.targets import Targets
from ..kriging.copies import find_copies
from . import data_covariates
from .repeated_sites import aligned, exact_sites, sites_of
from .secondary_sources import Source


@dataclass(frozen=True)
class SecondaryData:
    """A secondary variable's measurements, in a part for each table that gave some."""

    described: Secondary
    parts: list[Measurements]
    drift: Array  # its covariates' terms at the rows of all the parts


@dataclass(frozen=True)
class CokrigingData:
    """All the variables, as ``Cokriging`` takes them. The primary one comes first."""

    pos: Array  # in the model's order
    values: dict[str, Array]  # by variable, with NaN where it was not measured
    drift: dict[str, Array]  # for those variables that have covariates

    def in_order(self, variables: Sequence[str], rows: Indices) -> Array:
        """The values of each of the variables, but of the primary one only these rows."""
        primary, everything = next(iter(self.values.items()))
        some = np.full(len(everything), np.nan)
        some[rows] = everything[rows]
        return np.array([(self.values | {primary: some})[name] for name in variables])


def measurements_of(source: Source, data: Measurements) -> list[Measurements]:
    """Return a variable's complete rows in each of its tables, in the data's CRS."""
    coords, name = source.described.coords, quoted(source.described.column)
    parts = [
        measurements_beside(data, table, column, coords, "secondary_coords")
        for table, column in source.columns
    ]
    # The data's own column may be empty beside the other file's.
    if not len(parts[0].values):
        raise InputError(
            f"{parts[0].table.path}: no row has both coordinates and a value of {name}."
        )
    subject = f"{parts[0].table.path}: all the values of {name} lie"
    warn_if_far(data, parts[0].pos, data.layout.crs, subject)
    return [part for part in parts if len(part.values)]


def secondary_data(
    described: Secondary,
    parts: list[Measurements],
    data: Measurements,
    kinds: Mapping[Covariate, bool] | None,
    rasters: Mapping[str, Raster],
) -> SecondaryData:
    """Match a variable's sites with those of ``data``, and read its covariates.

    It gets those of the covariates in ``kinds`` that are known at its sites. Without
    ``kinds`` it has those that a finished fit remembers.
    """
    first, *own = parts
    if first.table is not data.table:
        first, moved = aligned(first, [data, *own])
        if moved:
            note(
                f"{first.table.path}: {counted(moved, 'site')} of {described.name} are "
                f"those of {data.table.path} but for rounding, and count as the same."
            )
    if own:  # the data's table adds to the other file only at sites which that lacks
        count = len(first.values)
        own = [own[0].subset(exact_sites([first, *own]).first[count:] >= count)]
    parts = [_at_its_sites(part, data) for part in (first, *own) if len(part.values)]
    amounts = (f"{counted(len(p.values), 'value')} from {p.table.path}" for p in parts)
    note(f"Secondary variable {described.name}: {' and '.join(amounts)}")
    learn, name = kinds is not None, quoted(described.name)
    if kinds is None:
        kinds = {each: bool(each.levels) for each in described.covariates}
    lacking = [
        each.name
        for each in kinds
        if each.name not in rasters and any(p.table.find(each.name) is None for p in parts)
    ]
    if lacking and not learn:
        raise InputError(
            f"The model needs the covariate {quoted(lacking[0])} at all the values of "
            f"{name}. Add that column, or give `raster={{{lacking[0]!r}: 'FILE'}}`."
        )
    if lacking:
        note(f"The mean of {name} leaves out {listed(lacking)}, which its file lacks.")
    kinds = {each: kind for each, kind in kinds.items() if each.name not in lacking}
    found, parts, drift = data_covariates.at_data(
        kinds, rasters, parts, learn, f" of {name}"
    )
    return SecondaryData(replace(described, covariates=found.described), parts, drift)


def _at_its_sites(part: Measurements, data: Measurements) -> Measurements:
    """Keep one of the copies of a value at a site, and warn of sites that else repeat.

    A property of the site, such as its height, is often repeated in each of its rows.
    Taken as independent measurements, those would prove that it has no nugget.
    """
    sites = exact_sites([part])
    if (copies := find_copies(sites.first, part.values)).repeats:
        rows = "all the" if copies.repeats == sites.repeats else "some"
        note(
            f"{part.table.path}: {part.layout.value} is the same in {rows} rows at a "
            "site, and counts once there."
        )
        part = part.subset(copies.first == np.arange(len(part.values)))
    if part.table is data.table and not np.any(part.complete & ~data.complete):
        return part  # these sites have been dealt with as the primary variable's
    return replace(part, pos=part.pos[:, sites_of(part).first])


def warn_of_unused_values(
    targets: Targets, data: Measurements, secondary: Sequence[SecondaryData]
) -> None:
    """Warn if a table of targets has secondary values at sites where the data have none."""
    table, unused = targets.table, []
    assert table is not None
    pos = reproject(targets.pos, targets.layout.crs, data.layout.crs)
    for each in secondary:
        name = each.described.column
        if name.isdecimal() or name == data.layout.value or name not in table.names:
            continue
        if each.parts[0].table.is_raster:  # the column would hold samples of that raster
            continue
        filled = ~table.texts(table.names.index(name)).map(table.is_gap).to_numpy(bool)
        rows = filled & without_gaps(pos, targets.times)
        if not rows.any():
            continue
        there = replace(
            data, table=table, pos=pos[:, rows], values=np.zeros(rows.sum()),
            times=None if targets.times is None else targets.times[rows],
        )  # fmt: skip
        there, count = aligned(there, each.parts)[0], sum(len(p.values) for p in each.parts)
        if np.any(exact_sites([*each.parts, there]).first[count:] >= count):
            unused.append(name)
    if unused:
        warn(
            f"{table.path}: its values of {listed(unused)} are not among the data. To "
            "cokrige with them, give those rows in `secondary_data`."
        )


def joined(
    name: str,
    data: Measurements,
    pos: Array,
    drift: Array,
    secondary: Sequence[SecondaryData],
) -> CokrigingData:
    """Make one sample of each row of a table, whichever of the variables it has.

    The first four arguments describe the primary variable.
    """
    variables = {name: ([data], drift)}
    variables |= {each.described.name: (each.parts, each.drift) for each in secondary}
    places, count = [pos], len(data.values)
    # For each table, the sample of each of its rows, or -1 while it has none
    sample_of = {data.table: np.where(data.complete, np.cumsum(data.complete) - 1, -1)}
    samples: dict[str, Indices] = {}
    for variable, (parts, _) in variables.items():
        for part in parts:
            numbers = sample_of.setdefault(part.table, np.full(len(part.complete), -1))
            new = numbers[part.complete] < 0
            numbers[part.complete & (numbers < 0)] = count + np.arange(new.sum())
            places.append(part.layout.for_model(part.pos, part.times)[:, new])
            count += int(new.sum())
        samples[variable] = np.concatenate([sample_of[p.table][p.complete] for p in parts])

    def spread(variable: str, rows: Array) -> Array:
        whole = np.full((*rows.shape[:-1], count), np.nan)
        whole[..., samples[variable]] = rows
        return whole

    return CokrigingData(
        np.hstack(places),
        {
            variable: spread(variable, np.concatenate([part.values for part in parts]))
            for variable, (parts, _) in variables.items()
        },
        {k: spread(k, terms) for k, (_, terms) in variables.items() if len(terms)},
    )
