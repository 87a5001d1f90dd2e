"""The predictions of the rows that a validation scores, beside their true values."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import ndtri

from ...arrays import Array, Indices, Mask
from ...io.targets import Layers, Targets
from ...kriging.normalizers.inverse import BackTransform
from ...kriging.predictive import Predictive
from ...kriging.scores import losses, pooled
from ..results import LEVEL
from .surroundings import Surroundings


@dataclass(frozen=True)
class Comparison:
    """Each array has an entry for each of the ``rows``."""

    targets: Targets
    rows: Indices  # the targets that are scored
    values: Array
    predictive: Predictive
    layers: Layers
    standardised: Array
    constant: Array  # the average of the data that each row was predicted from, or NaN
    surroundings: Surroundings
    independent: float  # how many independent rows would say as much as these

    @property
    def estimate(self) -> Array:
        """The prediction of each value."""
        return self.layers["estimate"]

    @property
    def predictions(self) -> dict[str, Array]:
        """Those whose bias is of interest, by name. The last is meant to have none."""
        return {k: self.layers[k] for k in ("estimate", "mean") if k in self.layers}

    @property
    def completed(self) -> Array:
        """The values, with a plausible one in the place of each that is only a limit."""
        return self.values

    @property
    def least_errors(self) -> Array:
        """The magnitudes of the standardised errors, less any part that is random."""
        return np.abs(self.standardised)

    def losses(self) -> dict[str, Array]:
        """Each row's term in the scores that are means."""
        own = self.predictive
        given = own.variance, LEVEL, own.normalizer, own.centre
        return losses(self.values, self.estimate, *given)

    def scores(self, terms: dict[str, Array]) -> dict[str, float]:
        """The scores of all the rows, given their ``losses``."""
        return pooled(terms)

    def exceeding(self, threshold: float) -> tuple[Array, Array | Mask]:
        """The stated probabilities of values above a threshold, and whether they are."""
        return self.predictive.above(threshold), self.values > threshold

    def drawn(self, rows: Indices, random: np.random.Generator) -> Array:
        """Random values from the predictions of some rows."""
        own = self.predictive
        errors = np.sqrt(own.variance[rows]) * random.standard_normal(len(rows))
        return self._back.draws(own.centre[rows] + errors)[0]

    @cached_property
    def _back(self) -> BackTransform:
        return BackTransform(self.predictive.normalizer)

    def inside(self, level: float) -> Array | Mask:
        """Which values lie in their central interval with this probability."""
        half = ndtri((1 + level) / 2) * np.sqrt(self.predictive.variance)
        latent = self.predictive.centre + np.array([-half, half])
        low, high = self._back.quantiles(latent)[0]
        return (low <= self.values) & (self.values <= high)

    @cached_property
    def covered(self) -> Array | Mask:
        """Which values lie in the intervals that results report."""
        return self.inside(LEVEL)

    def row_number(self, row: int) -> int | str:
        """The row's number in the user's file, or its label in a frame's index."""
        assert self.targets.table is not None
        label: Any = self.targets.table.cells.index[self.rows[row]]
        if isinstance(label, tuple):
            return ", ".join(map(str, label))
        return int(label) if isinstance(label, int | np.integer) else str(label)

    def place(self, row: int) -> dict[str, float | str]:
        """The row's coordinates and time, by their names."""
        targets, target = self.targets, self.rows[row]
        pos = targets.pos[:, target].tolist()
        place = dict(zip(targets.layout.coordinates, pos, strict=True))
        if (axis := targets.layout.time) and targets.times is not None:
            time = targets.times[[target]]
            place[axis.name] = axis.texts(time)[0] if axis.dated else float(time[0])
        return place
