"""The covariates within zones: from rasters, or from the nearest row of the targets."""

from collections.abc import Iterator

import numpy as np

from ...arrays import Array, Indices
from ...errors import warn
from ...geometry import centre_of, search_tree, spacing, unwrapped_longitudes
from ...io.crs import reproject
from ...io.grid_targets import lattice_of_rows
from ...io.reporting import counted, listed, quoted
from ...io.targets import Targets
from ...kriging.averages.regions import Rule
from ...supports import runs_of
from ..covariates import Gaps
from .space import SAMPLES_AT_ONCE, SAMPLES_PER_CELL, Space, finest
from .zone_regions import ZoneRegions

_MOST_SAMPLES = 1 << 24  # for all zones together; higher: truer for fine rasters, slower
_MOST_OF_A_ZONE = 1 << 22  # higher: truer for fine rasters, more memory
_REACH = 3.0  # of a scattered row, in their typical spacing; higher: fewer gaps
_NOTICEABLE = 0.005  # the share of a zone whose lack of covariates gets a warning


class ZoneCovariates:
    """``rows`` are the targets of one time, if their columns give covariates."""

    def __init__(self, space: Space, rows: Targets | None) -> None:
        self._space, self._rows, self._lattices = space, rows, [*space.raster_lattices]
        if rows is None:
            return
        pos = rows.pos[:, rows.wanted]
        self._drift = space.survey.covariates.at(rows, Gaps())[:, rows.wanted]
        # A point belongs to a row if it is within 1 of it along each axis, in these units.
        if lattice := lattice_of_rows(rows):
            self._units = np.abs(lattice[0].grid.steps)[:, None] / 2
        else:
            self._units = np.full((len(pos), 1), _REACH * spacing(pos))
        self._middle = centre_of(pos)[0, 0]
        self._tree = search_tree(pos / self._units)
        three = pos[:2, :1] + 2 * self._units[:2] * np.eye(2, 3, 1)
        self._lattices.append(space.lattice(three, rows.layout.crs))

    def at(self, pos: Array) -> Array:
        """The terms at some points, with NaN where they are not known."""
        space, rows = self._space, self._rows
        drift = np.full((len(space.survey.drift), pos.shape[1]), np.nan)
        if rows is not None:
            own = reproject(pos[: space.dim], space.layout.crs, rows.layout.crs).copy()
            if rows.layout.in_degrees:
                own[0] = unwrapped_longitudes(own[0], self._middle)
            places = np.nan_to_num(own / self._units, nan=1e100).T
            nearest = self._tree.query(places, p=np.inf, distance_upper_bound=1 + 1e-9)[1]
            drift = np.pad(self._drift, [(0, 0), (0, 1)], constant_values=np.nan)[
                :, nearest
            ]
        return space.with_rasters(pos, drift)

    def _samples(self, regions: ZoneRegions) -> Iterator[tuple[Indices, Rule]]:
        """Rules whose cells divide those of the finest covariate, unless too many."""
        sides, everyone = regions.coarsest.copy(), np.arange(len(regions.shapes))
        counts, corner = np.bincount(regions.nodes(everyone, sides)[2]), None
        if lattice := finest(self._lattices):
            corner, areas = lattice.corner, counts * sides[:2].prod(axis=0)
            cells = areas / lattice.steps.prod()
            wanted = np.maximum(cells * SAMPLES_PER_CELL**2, counts)
            wanted *= min(_MOST_SAMPLES / wanted.sum(), 1)
            parts = np.sqrt(np.clip(wanted, counts, _MOST_OF_A_ZONE) / cells)
            parts = np.where(parts < 1, parts, np.floor(parts))
            sides[:2], counts = lattice.steps / parts, (cells * parts**2).astype(np.intp)
        for run in runs_of(counts, SAMPLES_AT_ONCE):
            yield run, regions.rule(run, sides[:, run], corner)

    def means(self, regions: ZoneRegions, labels: list[str]) -> Array:
        """A column for each zone, and one for their union, which has no label.

        A part that lacks a covariate is taken to be like the rest of its zone.
        """
        sums = np.zeros((len(self._space.survey.drift), len(regions.shapes)))
        if not len(sums):
            return sums
        shares, gaps = np.zeros(sums.shape[1]), Gaps()
        for run, rule in self._samples(regions):
            values = self.at(rule.supports.nodes)
            known = ~np.isnan(values).any(axis=0)
            sums[:, run] = rule.supports.mean(np.where(known, values, 0).T).T
            shares[run] = rule.supports.mean(known.astype(float))
            self._space.survey.covariates.count_far(values[:, known], gaps)
        gaps.warn_of_extrapolation("in parts of the zones")
        _warn_of_gaps(shares[:-1], labels)
        shares[-1] *= shares.all()
        return sums / np.where(shares > 0, shares, np.nan)


def _warn_of_gaps(known: Array, labels: list[str]) -> None:
    remedy = (
        "A category that the data lack counts as missing. To leave such parts out, give a "
        "`mask`, such as the covariate's raster."
    )
    if names := [labels[k] for k in np.flatnonzero(known == 0)]:
        warn(
            f"There is no result for all zones together, as some lack the covariates and "
            f"so have none: {listed(names)}. {remedy}"
        )
    if len(some := np.flatnonzero((known > 0) & (known < 1 - _NOTICEABLE))):
        worst = some[known[some].argmin()]
        warn(
            f"The covariates are missing in parts of {counted(len(some), 'zone')}, as much "
            f"as {1 - known[worst]:.1%} of {quoted(labels[worst])}. They are taken to be "
            f"like those in the rest of the zone. {remedy}"
        )
