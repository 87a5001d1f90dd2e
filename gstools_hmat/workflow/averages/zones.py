"""Sets up the zones of a job before the fit, and computes their table after it."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ...arrays import Array
from ...errors import warn
from ...io.areas.date_line import in_one_turn
from ...io.areas.polygons import Polygons, Region, in_crs, shapely
from ...io.areas.solid import Solid
from ...io.areas.zones import open_zones
from ...io.crs import is_degrees
from ...io.grids import extent
from ...io.reporting import InputError, listed, note
from ...io.targets import Layers, Targets
from ...io.zone_targets import zone_targets
from ..conversions import CELL
from ..estimator import Estimator
from ..places import choose_targets, times_of
from ..settings import Settings
from ..survey import Survey
from .block_shares import BlockShares
from .blocks import BlockPredictor, describe, sides_of
from .space import Space
from .zone_covariates import ZoneCovariates
from .zone_regions import Levels, ZoneRegions
from .zone_table import zone_table


class ZoneJob:
    """``targets`` are the table's rows. ``shapes`` are the zones, and then their union."""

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
        self.labels = zones.labels
        self._space = Space(survey, self.targets.layout, survey.targets)
        self._ends = extent(settings.bounds, data.pos, data.layout.geographic)
        self.shapes = self._clipped(np.append(zones.shapes, zones.union))
        self._levels = self._prisms() if len(data.pos) > 2 else None
        survey.covariates.check_available(survey.targets)
        self._blocks: tuple[BlockShares, Array] | None = None
        self._rows: Targets | None = None
        if not survey.covariates.from_rasters(survey.targets)[1].all():
            rows = choose_targets(settings, replace(survey, area=None))
            self._rows = rows if isinstance(rows, Targets) else None
        if settings.support and settings.above:
            self._blocks = self._block_model()
        elif settings.support:
            warn("With `zones`, `support` has no effect unless `above` is given too.")
        elif settings.has_targets and not self._rows:
            note(
                "Each zone is averaged as a whole, so the grid or the targets play no part."
            )

    def _clipped(self, shapes: Any) -> Any:
        """The parts of the zones within the mask and the bounds."""
        zones, area, borders = self._zones, self._survey.area, {}
        if isinstance(area, Region):
            borders["mask"] = area.as_polygons()
        if self._settings.bounds:
            box = shapely().box(*self._ends[:2].T.ravel())
            borders["bounds"] = Polygons("bounds", [box], self._survey.data.layout.crs)
        before, middle = shapely().area(shapes), np.mean(zones.union.bounds[::2])
        for name, border in borders.items():
            (shape,) = in_crs([border.shape], border.crs, zones.crs, middle)
            if shape is None:
                raise InputError(f"`{name}` reaches beyond the projection of the zones.")
            if is_degrees(zones.crs):
                shape = shapely().union_all(in_one_turn([shape], middle - 180)[0])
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

    def _prisms(self) -> Levels:
        area = self._survey.area
        solid = self._zones.solid or (area if isinstance(area, Solid) else None)
        low, high = np.sort(self._ends[2])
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

    def _block_model(self) -> tuple[BlockShares, Array]:
        """By default, blocks adjoin, with their borders on multiples of their sides."""
        settings, survey = self._settings, self._survey
        if not settings.has_targets and not isinstance(settings.support, str):
            settings = replace(settings, cell_size=settings.support[: self._space.dim])
        elif not (settings.has_targets or survey.data.table.grid):
            raise InputError(
                f"`support` is the word {CELL}, so give a grid, or the sides of the blocks."
            )
        area = Polygons(self._zones.path, self.shapes[-1:], self._zones.crs)
        targets = choose_targets(settings, replace(survey, area=area))
        sides = sides_of(settings.support, targets)
        note(f"The shares above a limit are those of {describe(sides, targets)}.")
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
                given = predictor, above, time, self._zones.crs, self._levels
                of_blocks = partial(shares.draws, *given)
            regions = ZoneRegions(self._space, self.shapes, self._levels, time)
            covariates = ZoneCovariates(self._space, self._rows_at(time))
            parts.append(
                zone_table(estimator, regions, covariates, self.labels, above, of_blocks)
            )
        return dict(zip(names, np.hstack(parts), strict=True))
