"""Adjusts kriging variances to the local roughness and to the fit's own uncertainty."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array, Indices
from ..fitting.result import Fit
from ..solvers.protocol import Solver
from .kriging_object import KrigingObject
from .survey import Survey


@dataclass(frozen=True)
class Calibration:
    """``alternatives`` are plausible models, with weights that sum to 1."""

    alternatives: list[tuple[float, KrigingObject]]

    def factors(self, pos: Array) -> Array:
        """What multiplies the kriging variance at the model's coordinates."""
        return np.ones(pos.shape[1])

    def factors_without(self, labels: Indices) -> Array:
        """The same at the data, each without the errors of those that share its label."""
        return np.ones(len(labels))


def calibrate(
    fit: Fit, survey: Survey, solver: Solver, rows: Indices, own: KrigingObject
) -> Calibration:
    """Calibrate the kriging object of these ``rows`` of the primary variable."""
    raise NotImplementedError
