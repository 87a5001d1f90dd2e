"""Results that are means over a box around each target."""

from collections.abc import Iterator

import numpy as np

from ...arrays import Array, Indices
from ...errors import warn
from ...io.grid_targets import GridTargets, regular_grid_of
from ...io.grids import Grid, continuous_longitudes
from ...io.measurements import Measurements
from ...io.reporting import InputError
from ...io.targets import Layers, Targets
from ...kriging.averages.blocks import block_moments
from ...kriging.averages.draws import block_draws
from ...kriging.averages.ensemble import Ensemble
from ...kriging.averages.regions import Boxes, box_sides, product_rule
from ...kriging.averages.sampled import Sampled
from ...kriging.predictive import Predictive
from ...runtime.threads import in_parts
from ..conversions import CELL
from ..estimator import Estimator
from ..predictor import Predictor
from ..results import UNINFORMED, is_transformed
from ..survey import Survey
from .space import SAMPLES_AT_ONCE, SAMPLES_PER_CELL, Space, finest

_MOST_SAMPLES = 1 << 25  # of a raster, for all blocks together; higher: truer, slower
_MOST_ALONE = 0.5  # the share of a table's cells that may touch no other, without a warning


def sides_of(
    support: str | tuple[float, ...], targets: Targets | GridTargets, data: Measurements
) -> Array:
    """The blocks' sides along each axis of the targets, and in time."""
    layout, lengths = targets.layout, support
    if support == CELL:
        lengths = _cell_sides(targets)
    has_time = layout.time is not None
    latitude = 1 if layout.in_degrees else None
    try:
        sides = box_sides(lengths, len(layout.coordinates) + has_time, has_time, latitude)
    except ValueError as cause:
        raise InputError(str(cause)) from None
    if layout.in_degrees and support != CELL:
        _warn_of_degrees(sides, data)
    return sides


def _cell_sides(targets: Targets | GridTargets) -> tuple[float, ...]:
    if not (found := regular_grid_of(targets)):
        raise InputError(
            f"`support` is the word {CELL}, but the targets are not the nodes of a regular "
            "grid, with three or more along each axis. Give the sides of the blocks."
        )
    grid, nodes = found[0].grid, found[1]
    if nodes is not None and _share_alone(nodes[nodes >= 0], grid) > _MOST_ALONE:
        warn(
            f"`support` is the word {CELL}, but most targets have no neighbour on their "
            "grid, as if the blocks were staggered or of several sizes. Its cells may be "
            "smaller than your blocks. Give their sides, for one size at a time."
        )
    return tuple(np.abs(grid.steps))


def _share_alone(nodes: Indices, grid: Grid) -> float:
    """The share of some nodes of a grid that have none of the others beside them."""
    strides = np.cumprod([1, *map(len, grid.axes[:-1])])
    beside = np.isin(nodes + np.r_[strides, -strides][:, None], nodes)
    return float(np.mean(~beside.any(axis=0)))


def _warn_of_degrees(sides: Array, data: Measurements) -> None:
    """Warn if the sides may have been meant as metres or kilometres."""
    if not data.layout.in_degrees:
        doubt = "unlike the data. For the data's unit, give the targets in their CRS"
    elif sides[:2].min() > max(
        np.ptp(continuous_longitudes(data.pos[0])), np.ptp(data.pos[1])
    ):
        doubt = "and so wider than all the data. For metres, give a projection as `crs`"
    else:
        return
    warn(
        f"The blocks are {sides[0]:g} x {sides[1]:g} degrees, as the targets are in "
        f"degrees, {doubt}."
    )


def describe(sides: Array, targets: Targets | GridTargets) -> str:
    """Such as "blocks of 10 x 10 m"."""
    layout = targets.layout
    lengths = [f"{side:g}" for side in sides[: len(layout.coordinates)]]
    unit = "degrees" if layout.in_degrees else layout.map_unit
    if unit and layout.units[2:] not in ((), (unit,)):  # the map's unit is not the height's
        lengths[1], unit = f"{lengths[1]} {unit}", layout.units[2]
    text = f"blocks of {' x '.join(lengths)} {unit}".strip()
    if layout.time and sides[-1]:
        text += f" and {sides[-1]:g} {'days' if layout.time.dated else 'in time'}"
    return text


def _covariate_means(space: Space, boxes: Boxes, drift: Array) -> Array:
    """Average the rasters over each box, by the midpoint rule. Gaps are left out."""
    if (lattice := finest(space.raster_lattices)) is None:
        return drift
    cells = np.ceil(boxes.sides[:2].max(axis=1) / lattice.steps[:, 0] - 1e-3).clip(1)
    spare = np.sqrt(min(_MOST_SAMPLES / len(boxes), SAMPLES_AT_ONCE) / cells.prod())
    counts = np.ceil(cells * (spare if spare < 1 else min(int(spare), SAMPLES_PER_CELL)))
    offsets, _ = product_rule(
        [((np.arange(n) + 0.5) / n - 0.5, np.ones(int(n))) for n in counts]
    )
    means, each = drift.copy(), offsets.shape[1]
    for part in in_parts(range(len(boxes)), max(SAMPLES_AT_ONCE // each, 1)):
        owners = np.repeat(part, each)
        pos = boxes.centres[:, owners]
        pos[:2] += boxes.sides[:2, owners] * np.tile(offsets, len(part))
        values = space.with_rasters(pos, drift[:, owners])
        weights = ~np.isnan(values) * (np.cos(np.radians(pos[1])) if space.latitude else 1)
        sums = np.reshape(
            [np.nan_to_num(values) * weights, weights], (2, -1, len(part), each)
        )
        sums, totals = sums.sum(axis=3)
        means[:, part] = np.divide(sums, totals, drift[:, part], where=totals > 0)
    return means


class BlockPredictor(Predictor):
    """A block has a result if its centre would have one."""

    def __init__(self, survey: Survey, estimator: Estimator, sides: Array) -> None:
        super().__init__(survey, estimator)
        self._sides = sides

    def _blocks(self, targets: Targets) -> tuple[Indices, Ensemble, Boxes, Array] | None:
        """The last result holds the centres, in the model's coordinates."""
        usable, centres, drift = self._inputs(targets)
        if not usable.any():
            return None
        space = Space(self._survey, targets.layout, targets.table)
        pos = (
            targets.pos
            if targets.times is None
            else np.vstack([targets.pos, targets.times])
        )
        boxes = Boxes(pos[:, usable], self._sides, space.latitude)
        means = np.empty((0, len(boxes)))
        if drift is not None:
            means = _covariate_means(space, boxes, drift)
        ensemble = space.ensemble(
            self._estimator, means, boxes.centres[:, :1],
            lambda rule: space.with_rasters(rule.supports.nodes, means[:, rule.owners]),
        )  # fmt: skip
        return np.flatnonzero(usable), ensemble, boxes, centres

    def estimates(self, targets: Targets, above: tuple[float, ...]) -> Layers:
        normalizer = self._estimator.normalizer
        centre, variance, uninformed = np.full((3, targets.size), np.nan)
        if blocks := self._blocks(targets):
            usable, ensemble, boxes, centres = blocks
            own, variance[usable] = ensemble.blocks(boxes)
            uninformed[usable] = self._estimator.uninformed_blocks(centres, own[1], own[2])
            if not is_transformed(normalizer):
                centre[usable] = own[0]
        layers = self._layers(Predictive(normalizer, centre, variance), above)
        if blocks and is_transformed(normalizer):
            for some, draws in block_draws(ensemble, boxes, own[1]):
                found = self._layers(
                    Sampled(normalizer, draws, variance[usable[some]]), above
                )
                for name, values in found.items():
                    layers[name][usable[some]] = values
        return layers | {UNINFORMED: uninformed}

    def draws_in_pieces(
        self, targets: Targets, seed: int = 0, size: int | None = None
    ) -> Iterator[tuple[Indices, Array]]:
        """Yield some targets, and a row of draws for each. See ``block_draws``."""
        if blocks := self._blocks(targets):
            usable, ensemble, boxes, _ = blocks
            variances = block_moments(ensemble.own, boxes)[1]
            for some, draws in block_draws(ensemble, boxes, variances, size, seed):
                yield usable[some], draws

    def draws(self, targets: Targets, seed: int, size: int, exact: bool) -> Layers:
        fields = np.full((size, targets.size), np.nan)
        for some, draws in self.draws_in_pieces(targets, seed, size):
            fields[:, some] = draws.T
        return {"simulation": fields}
