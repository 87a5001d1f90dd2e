"""Chooses the targets: the rows of a table, a grid, or the cells of a raster to fill."""

import warnings
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from ..arrays import Array
from ..errors import warn
from ..io.crs import are_same
from ..io.grid_targets import GridTargets
from ..io.grids import Grid, extent, grid_of_cells, grid_of_nodes, round_cell_size
from ..io.layout import Layout
from ..io.measurements import Measurements
from ..io.other_tables import warn_if_far
from ..io.reporting import InputError, counted, note
from ..io.table_targets import targets_in
from ..io.tables.periods import times_on
from ..io.tables.table import Table
from ..io.targets import Targets
from .covariates import Gaps
from .secondary import warn_of_unused_values
from .settings import Settings
from .survey import Survey


def table_rows(
    settings: Settings, survey: Survey, table: Table, when: Array | None
) -> Targets:
    """All the rows of the table of targets, whether or not they lie in the mask."""
    rows = targets_in(table, survey.data, settings.at_coords, when)
    warn_of_unused_values(rows, survey.data, survey.secondary)
    return rows


def choose_targets(settings: Settings, survey: Survey) -> Targets | GridTargets:
    """Return the targets that the settings ask for, or else a grid over the data."""
    data, when = survey.data, times_of(settings, survey.data)
    survey.covariates.check_available(survey.targets)
    if survey.targets is not None:
        rows = table_rows(settings, survey, survey.targets, when)
        if survey.area is None:
            return rows
        inside = survey.area.covers(rows.pos, rows.layout.crs)
        if outside := np.sum(rows.wanted & ~inside):
            note(f"There is no result for {counted(outside, 'target')} outside the mask.")
        return replace(rows, wanted=rows.wanted & inside)
    if data.layout.time and when is None:
        raise InputError("The data have a time axis, so a grid needs its times in `when`.")
    grid, layout = _grid(settings, survey)
    ticks = [np.linspace(axis[0], axis[-1], 5) for axis in grid.axes]
    nodes = np.reshape(np.meshgrid(*ticks), (len(ticks), -1))
    warn_if_far(data, nodes, layout.crs, "The grid lies")
    targets = GridTargets(layout, grid, when, survey.area)
    own = data.table.grid
    is_own = own and own.matches(grid) and are_same(layout.crs, data.as_read.crs)
    # A datum is a point's value, so it cannot stand for the mean over a block.
    # Nor can a count stand for a rate.
    is_kept = is_own and when is None and not (settings.support or survey.likelihood)
    if is_kept and data.table.cells.index.is_unique:
        known = np.full(grid.size, np.nan)
        known[data.table.cells.index - 1] = data.table.numbers(data.columns[-1])
        if data.sides is not None:  # a limit is not the cell's value
            known[data.table.cells.index[data.complete][data.sides != 0] - 1] = np.nan
        note(
            f"Filling {counted(np.isnan(known).sum(), 'cell')}; the rest stay as they are."
        )
        return replace(targets, known=known.reshape(targets.shape))
    return targets


def check_predictable(targets: Targets | GridTargets, survey: Survey) -> None:
    """Refuse targets of which the mask and the covariates leave none."""
    if survey.area is None and not survey.covariates.described:
        return
    gaps = Gaps()
    parts: Iterable[Targets]
    if isinstance(targets, Targets):
        parts = [targets]
    else:
        parts = map(targets.at, targets.windows(len(survey.drift)))
    for part in parts:
        with warnings.catch_warnings(action="ignore"):  # they come again with the results
            drift = survey.covariates.at(part, gaps)
        if np.any(part.wanted & ~np.isnan(drift).any(axis=0)):
            return
    if gaps.total:
        raise InputError(f"No target has all the covariates: {gaps}.")
    raise InputError("No target lies in the mask. Check the grid, or choose smaller cells.")


def times_of(settings: Settings, data: Measurements) -> Array | None:
    """Those that ``when`` gives, in order."""
    if not settings.when:
        return None
    if (axis := data.layout.time) is None or data.times is None:
        raise InputError(
            "`when` needs a time axis: name its column with `time`. To map the rows of one "
            "date by themselves, give `where`."
        )
    when = np.unique(times_on(axis, settings.when, data.times))
    if axis.is_zoned:
        note("The data's times have a zone, so `when` is in UTC unless it has one too.")
    first, last = data.times.min(), data.times.max()
    if len(far := when[np.maximum(first - when, when - last) > last - first]):
        warn(
            "`when`: {} lies far from the data's times, which run from {} to {}.".format(
                *axis.texts(np.array([far[0], first, last]))
            )
        )
    return when


def _grid(settings: Settings, survey: Survey) -> tuple[Grid, Layout]:
    """The grid, and the layout of its nodes. A raster's grid stays in the raster's CRS."""
    data, layout, template = survey.data, survey.data.layout, survey.template
    if template:
        if len(data.pos) != 2:
            raise InputError(
                f"`like` gives a map, but the data have {len(data.pos)} coordinates."
            )
        if template.crs and not are_same(template.crs, layout.crs):
            layout = layout.in_crs(template.crs)
        return template.grid, layout
    if (
        data.table.grid
        and len(data.pos) == 2
        and not (settings.has_targets or settings.bounds)
    ):
        return data.table.grid, data.as_read
    ends = extent(
        settings.bounds, _spanned(survey, bool(settings.bounds)), layout.geographic
    )
    if settings.grid:
        return grid_of_nodes(settings.grid, ends), layout
    sizes = settings.cell_size or round_cell_size(ends)
    unit = layout.map_unit
    grid = grid_of_cells(sizes, ends, not settings.bounds, unit)
    if layout.in_degrees:
        grid = grid.between_poles()
    shape = " x ".join(f"{len(axis):,}" for axis in grid.axes)
    sides = [f"{step:g}" for step in grid.steps]
    size = " x ".join(sides) if len(set(sides)) > 1 else sides[0]
    note(f"The grid has {shape} cells of {f'{size} {unit}'.strip()}.")
    return grid, layout


def _spanned(survey: Survey, has_bounds: bool) -> Array:
    """The points that a grid spans by default: the mask's outline, or else the data."""
    data, area = survey.data, survey.area
    if area is None or has_bounds:
        return data.pos
    outline = area.outline(data.layout.crs)
    if np.isnan(outline).any():
        raise InputError(
            f"{area.path}: the mask reaches beyond the data's projection. Give `bounds`."
        )
    upright = (
        np.resize([axis.min(), axis.max()], outline.shape[1]) for axis in data.pos[2:]
    )
    return np.vstack([outline, *upright])
