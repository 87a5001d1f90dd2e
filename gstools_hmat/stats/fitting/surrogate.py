"""A cheap likelihood: each small group of points given only its neighbours."""

import math
from dataclasses import dataclass

import gstools as gs
import numpy as np

from ..._blas import serial_blas
from ..._geometry import reach
from ..._types import Array
from ...covariance.models import model_kernel
from ...hmatrix._groups import group_innovations
from ...hmatrix.workers import map_in_threads
from .neighbourhoods import Neighbourhoods

_GROUPS_PER_TASK = 128
# A conditional variance below this share of the variance is mostly rounding error.
_RESOLUTION = 1e-13


@dataclass(frozen=True)
class Data:
    """What is fitted: isotropic points, and values less any known mean."""

    pos: Array
    values: Array
    basis: Array  # of the mean to estimate; orthonormal
    errors: Array | None  # known variances that take the place of the nugget

    def noise(self, model: gs.CovModel, floor: float) -> Array:
        """The diagonal that is added to the model's covariance."""
        if self.errors is None:
            return np.full(len(self.values), model.nugget)
        return self.errors + floor * model.var


@dataclass(frozen=True)
class Innovations:
    """Each point's standard deviation and standardised error, given earlier ones."""

    log_deviations: Array
    errors: Array
    loglik: float
    scale: float  # that multiplies the model's variances

    @property
    def local_variance(self) -> float:
        """A typical conditional variance under the unscaled model."""
        return math.exp(2 * np.median(self.log_deviations)) / self.scale


class Surrogate:
    """Evaluates models on fixed neighbourhoods, so it is smooth in the parameters."""

    def __init__(self, data: Data, hoods: Neighbourhoods, threads: int) -> None:
        self._data, self._reach = data, reach(data.pos)
        self._members = np.concatenate(hoods.groups)
        sizes = np.array([len(group) for group in hoods.groups])
        self._edges, self._given = np.append(0, np.cumsum(sizes)), hoods.given
        self._threads = threads if len(sizes) > _GROUPS_PER_TASK else 0
        centred = data.values - data.basis @ np.einsum("np,n->p", data.basis, data.values)
        self._columns = np.ascontiguousarray(np.column_stack([centred, data.basis]))
        self.weights = np.repeat(hoods.weights, sizes - hoods.given)
        self.is_exact = len(sizes) == 1

    def __call__(
        self, model: gs.CovModel, floor: float, rescale: bool
    ) -> Innovations | None:
        """Return None if the model is not clearly positive definite."""
        table, noise = (
            model_kernel(model)._table(self._reach),
            self._data.noise(model, floor),
        )
        parts = map_in_threads(
            lambda first, scratch: group_innovations(
                table, self._data.pos, noise, self._columns, self._members,
                self._edges[first : first + _GROUPS_PER_TASK + 1],
                self._given[first : first + _GROUPS_PER_TASK], scratch,
            ),
            range(0, len(self._given), _GROUPS_PER_TASK),
            self._threads,
            "Approximating",
        )  # fmt: skip
        definite = [part for part in parts if part is not None]
        if len(definite) < len(parts):
            return None
        rows = np.vstack(definite)
        deviations, errors, basis = rows[:, 0], rows[:, 1], rows[:, 2:]
        if deviations.min() ** 2 < _RESOLUTION * model.var:
            return None
        root = np.sqrt(self.weights)
        with serial_blas():
            beta = np.linalg.lstsq(basis * root[:, None], errors * root, rcond=None)[0]
            errors = errors - basis @ beta
        scale = float(np.average(errors**2, weights=self.weights)) if rescale else 1.0
        logs, errors = np.log(deviations) + math.log(scale) / 2, errors / math.sqrt(scale)
        terms = logs + (errors**2 + math.log(2 * math.pi)) / 2
        return Innovations(logs, errors, -float(np.sum(self.weights * terms)), scale)
