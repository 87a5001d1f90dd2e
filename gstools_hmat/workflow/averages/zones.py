"""Sets up the zones of a job before the fit, and computes their table after it."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ...arrays import Array
from ...errors import warn
from ...io.areas.polygons import Polygons, Region, shapely
from ...io.areas.reprojection import around
from ...io.areas.solid import Solid
from ...io.areas.zones import open_zones
from ...io.grid_targets import GridTargets, lattice_of_rows
from ...io.grids import extent
from ...io.reporting import InputError, listed, note
from ...io.targets import Layers, Targets
from ...io.zone_targets import zone_targets
from ..conversions import CELL
from ..estimator import Estimator
from ..places import choose_targets, table_rows, times_of
from ..rates import meaning_of_totals
from ..settings import Settings
from ..survey import Survey
from .block_shares import BlockShares
from .blocks import BlockPredictor, describe, sides_of
from .space import Space
from .zone_covariates import ZoneCovariates
from .zone_regions import Levels, ZoneRegions
from .zone_table import ZoneSizes, size_unit, zone_table


class ZoneJob:
    """``targets`` are the table's rows. ``shapes`` are the zones, and then their union.

    ``share_of`` says what the shares above a limit count.
    """

    def __init__(self, settings: Settings, survey: Survey) -> None:
        data, self._settings, self._survey = survey.data, settings, survey
        dialect = settings.dialect_beside(data.layout.crs)
        self._zones = zones = open_zones(settings.zones, data, dialect, survey.area)
        self._times = times_of(settings, data)
        if data.layout.time and self._times is None:
            raise InputError(
                "The data have a time axis, so zones need their times in `when`."
            )
        self.targets = zone_targets(zones, data.layout, self._times)
        self.labels, self.share_of = zones.labels, "points"
        self._space = Space(survey, self.targets.layout, survey.targets)
        self._ends = None
        if settings.bounds:
            self._ends = extent(settings.bounds, data.pos, data.layout.geographic)
        self.shapes = self._clipped(np.append(zones.shapes, zones.union))
        survey.covariates.check_available(survey.targets)
        has_blocks = bool(settings.support and settings.above)
        has_columns = not survey.covariates.from_rasters(survey.targets)[1].all()
        rows, is_3d = None, len(data.pos) > 2
        if survey.targets is not None and (has_blocks or has_columns or is_3d):
            # A row counts by its cell's part in a zone, even if its centre lies outside.
            rows = table_rows(settings, survey, survey.targets, self._times)
        self._rows = rows if has_columns else None
        levels = self._prisms(rows) if is_3d else None
        self._regions = ZoneRegions(self._space, self.shapes, levels)
        self._sizes = self._measured()
        self._blocks = self._block_model(rows) if has_blocks else None
        if settings.support and not has_blocks:
            warn("With `zones`, `support` has no effect unless `above` is given too.")
        elif settings.has_targets and not (has_blocks or rows):
            note(
                "Each zone is averaged as a whole, so the grid or the targets play no part."
            )

    def _clipped(self, shapes: Any) -> Any:
        """The parts of the zones within the mask and the bounds."""
        zones, area, borders = self._zones, self._survey.area, {}
        if isinstance(area, Region):
            borders["mask"] = area.as_polygons()
        if self._ends is not None:
            box = shapely().box(*self._ends[:2].T.ravel())
            borders["bounds"] = Polygons("bounds", [box], self._survey.data.layout.crs)
        before = shapely().area(shapes)
        for name, border in borders.items():
            if (shape := around(border, zones.union, zones.crs)) is None:
                raise InputError(f"`{name}` reaches beyond the projection of the zones.")
            shapely().prepare(shape)
            cut = ~shapely().contains(shape, shapes)
            shapes[cut] = shapely().intersection(shapes[cut], shape)
        after, what = shapely().area(shapes), " and the ".join(borders)
        if not after[-1]:
            raise InputError(f"No zone lies within the {what}.")
        if (left := after[-1] / before[-1]) < 1 - 1e-6:
            note(f"The zones are cut to the {what}, which leaves {left:.1%}.")
        if lost := [zones.labels[k] for k in np.flatnonzero((before > 0) & (after == 0))]:
            warn(f"There is no result for zones outside the {what}: {listed(lost)}.")
        return shapes

    def _prisms(self, rows: Targets | None) -> Levels:
        """The levels are those of ``bounds``, or of a table of blocks, or of the data."""
        area = self._survey.area
        solid = self._zones.solid or (area if isinstance(area, Solid) else None)
        if self._ends is not None:
            low, high = self._ends[2]
        elif rows and (found := lattice_of_rows(rows)):
            low, high = found[0].grid.edges[2]
        else:
            low, high = np.sort(self._survey.data.pos[2])[[0, -1]]
        if low == high:
            raise InputError(
                "The zones would have no volume. Give their levels in `bounds`."
            )
        name = self._survey.data.layout.coordinates[2]
        note(
            f"The zones reach from {name} = {low:g} to {high:g}"
            f"{', within the hull' * bool(solid)}, and area is their volume."
            + " `bounds` gives other levels."
            * (not self._settings.bounds)
        )
        return Levels(float(low), float(high), solid)

    def _measured(self) -> ZoneSizes:
        """Find the zones' sizes. Tell their unit, and which zones miss a solid."""
        measured, layout = ZoneSizes.of(self._regions), self._survey.data.layout
        if not measured.sizes.any():
            raise InputError("No zone reaches the hull between these levels.")
        lost = (measured.sizes == 0) & (shapely().area(self.shapes) > 0)
        if names := [self.labels[k] for k in np.flatnonzero(lost)]:
            warn(f"There is no result for zones outside the hull: {listed(names)}.")
        power = "cubed" if self._regions.levels else "squared"
        unit = size_unit(layout) or f"the unit of the coordinates, {power}"
        meaning = meaning_of_totals(self._survey)
        note(f"area is in {unit}, and total is mean times area. {meaning}".strip())
        return measured

    def _block_grid(self) -> Targets | GridTargets:
        """By default, blocks adjoin, with their borders on multiples of their sides."""
        settings, survey = self._settings, self._survey
        area = Polygons(self._zones.path, self.shapes[-1:], self._zones.crs)
        survey = replace(survey, area=area)
        if settings.has_targets or (settings.support == CELL and survey.data.table.grid):
            return choose_targets(settings, survey)
        if isinstance(settings.support, str):
            raise InputError(
                f"`support` is the word {CELL}, so give a grid, or the sides of the blocks."
            )
        settings = replace(settings, cell_size=settings.support[: self._space.dim])
        try:
            return choose_targets(settings, survey)
        except InputError as cause:  # which must name the setting that the user gave
            raise InputError(str(cause).replace("`cell_size`", "`support`")) from None

    def _block_model(self, rows: Targets | None) -> tuple[BlockShares, Array]:
        targets = rows or self._block_grid()
        sides = sides_of(self._settings.support, targets, self._survey.data)
        self.share_of = describe(sides, targets)
        note(f"The shares above a limit are those of {self.share_of}.")
        return BlockShares(targets), sides

    def _rows_at(self, time: float | None) -> Targets | None:
        if (rows := self._rows) is None or time is None:
            return rows
        if not (wanted := rows.wanted & (rows.times == time)).any():
            raise InputError("The table of targets has no covariates for a time in `when`.")
        return replace(rows, wanted=wanted)

    def table(self, estimator: Estimator, names: list[str]) -> Layers:
        """The columns, which have these ``names``."""
        above, parts = self._settings.above, []
        for time in [None] if self._times is None else self._times.tolist():
            of_blocks = None
            if self._blocks:
                shares, sides = self._blocks
                predictor = BlockPredictor(self._survey, estimator, sides)
                given = predictor, above, time, self._zones.crs, self._regions.levels
                of_blocks = partial(shares.draws, *given)
            regions = replace(self._regions, time=time)
            covariates = ZoneCovariates(self._space, self._rows_at(time))
            parts.append(
                zone_table(
                    estimator,
                    regions,
                    self._sizes,
                    covariates,
                    self.labels,
                    above,
                    of_blocks,
                )
            )
        return dict(zip(names, np.hstack(parts), strict=True))
