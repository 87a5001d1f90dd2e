"""Points in the coordinates of blocks or zones: east first, and any time last."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...io.crs import reproject
from ...io.layout import Layout
from ...io.rasters.raster import Raster
from ...io.tables.table import Table
from ...io.targets import Targets
from ...kriging.averages.ensemble import Ensemble
from ...kriging.averages.regions import Rule
from ..covariates import Gaps
from ..estimator import Estimator
from ..survey import Survey

SAMPLES_PER_CELL = 4  # of a raster, along each axis; higher: truer across cells, slower
SAMPLES_AT_ONCE = 1 << 21  # higher: fewer reads, more memory


class Lattice(NamedTuple):
    """Where the cells of a covariate lie, in a ``Space``. Both are columns."""

    corner: Array
    steps: Array


def finest(lattices: list[Lattice]) -> Lattice | None:
    """The one with the smallest cells. A raster of one row or column shows none."""
    usable = [each for each in lattices if np.all(each.steps > 0)]
    return min(usable, key=lambda each: each.steps.prod(), default=None)


@dataclass(frozen=True)
class Space:
    """``table`` is that of the targets, whose columns may give some covariates."""

    survey: Survey
    layout: Layout
    table: Table | None

    @property
    def dim(self) -> int:
        return len(self.layout.coordinates)

    @property
    def latitude(self) -> int | None:
        """The row of the latitudes, if there are any."""
        return 1 if self.layout.in_degrees else None

    def to_model(self, pos: Array) -> Array:
        own = self.survey.data.layout
        places = reproject(pos[: self.dim], self.layout.crs, own.crs)
        return own.for_model(places, pos[self.dim] if len(pos) > self.dim else None)

    def lattice(self, centres: Array, crs: str | None) -> Lattice:
        """That of a cell whose centre is given, and then those of its two neighbours."""
        centres = reproject(centres, crs, self.layout.crs)
        steps = np.linalg.norm(centres[:, 1:] - centres[:, :1], axis=0)[:, None]
        return Lattice(centres[:, :1] - steps / 2, steps)

    @cached_property
    def raster_lattices(self) -> list[Lattice]:
        """Those of the covariates' rasters, where the data lie."""
        own = self.survey.covariates.from_rasters(self.table)[0]
        return [self._lattice_of(own.rasters[each.name]) for each in own.described]

    def _lattice_of(self, raster: Raster) -> Lattice:
        data, placement = self.survey.data, raster.placement
        cells = placement.cells(reproject(data.pos[:2], data.layout.crs, raster.crs))
        last = np.array(placement.shape)[:, None] - 1
        first = np.minimum(cells[:, [cells[0].argmax()]], last - 1).clip(0)
        three = np.minimum(first + np.eye(2, 3, 1, dtype=np.intp), last)
        return self.lattice(placement.centres(*three), raster.crs)

    def with_rasters(self, pos: Array, drift: Array) -> Array:
        """The covariates' terms: the rasters' at ``pos``, and else as in ``drift``."""
        own, rows = self.survey.covariates.from_rasters(self.table)
        points = Targets(self.layout, pos[: self.dim], np.ones(pos.shape[1], dtype=bool))
        drift = drift.copy()
        drift[rows] = own.at(points, Gaps())
        return drift

    def ensemble(
        self,
        estimator: Estimator,
        means: Array,
        somewhere: Array,
        sample: Callable[[Rule], Array],
    ) -> Ensemble:
        """The field for averages whose covariates have these ``means``, a column for each.

        ``sample`` gives the covariates at a rule's nodes. They are shifted to have those
        means, as a few nodes cannot find the mean of a fine raster.
        """

        def at_nodes(rule: Rule) -> Array:
            own = means[:, rule.owners]
            if not len(own):
                return own
            with warnings.catch_warnings(action="ignore"):  # they came with the means
                departures = np.nan_to_num(sample(rule) - own)
            return (
                own + departures - rule.supports.mean(departures.T).T[:, rule.supports.rows]
            )

        return estimator.ensemble(self.to_model, at_nodes, len(means), somewhere)
