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
from ..results import LEVEL
from .surroundings import Surroundings

# A deviation below this share of the range of the transformed estimates is only rounding.
_ROUNDING = 1e-7


def standardised_errors(values: Array, predictive: Predictive) -> Array:
    """Value minus estimate, after any transform, in kriging standard deviations.

    It is NaN where the variance is 0, or where the transform does not allow the value.
    """
    low, high = predictive.normalizer.normalize_range
    allowed = np.where((values > low) & (values < high), values, np.nan)
    latent = BackTransform(predictive.normalizer).latent(allowed)
    deviation, centre = np.sqrt(predictive.variance), predictive.centre
    extent = np.fmax.reduce(centre) - np.fmin.reduce(centre)
    return (latent - centre) / np.where(deviation > _ROUNDING * extent, deviation, np.nan)


@dataclass(frozen=True)
class Comparison:
    """Each array has an entry for each of the ``rows``."""

    targets: Targets
    rows: Indices  # the targets that are scored
    values: Array
    predictive: Predictive
    layers: Layers
    standardised: Array
    constant: Array  # the average of the data that each row was predicted from
    surroundings: Surroundings
    independent: float  # how many independent rows would say as much as these

    def inside(self, level: float) -> Mask:
        """Which values lie in their central interval with this probability."""
        half = ndtri((1 + level) / 2) * np.sqrt(self.predictive.variance)
        latent = self.predictive.centre + np.array([-half, half])
        low, high = BackTransform(self.predictive.normalizer).quantiles(latent)[0]
        return (low <= self.values) & (self.values <= high)

    @cached_property
    def covered(self) -> Mask:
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
