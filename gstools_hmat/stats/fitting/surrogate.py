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
from ..observations import Data, Normalizer
from .neighbourhoods import Neighbourhoods

_GROUPS_PER_TASK = 128
# A conditional variance below this share of the variance is mostly rounding error.
RESOLUTION = 1e-13


@dataclass(frozen=True)
class Innovations:
    """Each point's standard deviation and standardised error, given earlier ones."""

    log_deviations: Array
    errors: Array
    log_jacobians: Array
    restriction: float  # what REML adds to the log-likelihood
    loglik: float
    scale: float  # that multiplies the model's variances

    @property
    def local_variance(self) -> float:
        """A typical conditional variance under the unscaled model."""
        return math.exp(2 * np.median(self.log_deviations)) / self.scale


class Surrogate:
    """Evaluates models on fixed neighbourhoods, so it is smooth in the parameters."""

    def __init__(self, data: Data, hoods: Neighbourhoods, threads: int) -> None:
        self._data = data
        self._members = np.concatenate(hoods.groups)
        sizes = np.array([len(group) for group in hoods.groups])
        self._edges, self._given = np.append(0, np.cumsum(sizes)), hoods.given
        self._threads = threads if len(sizes) > _GROUPS_PER_TASK else 0
        own = [
            group[given:] for group, given in zip(hoods.groups, hoods.given, strict=True)
        ]
        self._own = np.concatenate(own)
        self._normalized: tuple[object, Array, Array] | None = None
        self.weights = np.repeat(hoods.weights, sizes - hoods.given)
        self.is_exact = len(sizes) == 1

    def columns(self, normalizer: Normalizer) -> tuple[Array, Array]:
        """Values beside the mean's basis, and log Jacobians. Raises ``ValueError``."""
        key = [getattr(normalizer, name) for name in normalizer.default_parameter]
        if self._normalized is None or self._normalized[0] != key:
            (values, jacobians), basis = self._data.latent(normalizer), self._data.basis
            centred = values - basis @ np.einsum("np,n->p", basis, values)
            columns = np.ascontiguousarray(np.column_stack([centred, basis]))
            self._normalized = key, columns, jacobians[self._own]
        return self._normalized[1:]

    def __call__(
        self, model: gs.CovModel, normalizer: Normalizer, rescale: bool
    ) -> Innovations | None:
        """Return None if the model is not clearly positive definite."""
        data, (columns, jacobians) = self._data, self.columns(normalizer)
        pos, noise = data.points(model), data.errors + model.nugget
        table = model_kernel(model)._table(reach(pos))
        parts = map_in_threads(
            lambda first, scratch: group_innovations(
                table, pos, noise, columns, self._members,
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
        if deviations.min() ** 2 < RESOLUTION * model.var:
            return None
        root = np.sqrt(self.weights)
        with serial_blas():
            beta, _, _, sizes = np.linalg.lstsq(basis * root[:, None], errors * root, None)
            errors = errors - basis @ beta
        misfit = float(np.sum(self.weights * errors**2))
        fixed = len(data.values) - data.freedom
        scale = misfit / (self.weights.sum() - fixed) if rescale else 1.0
        if not 0 < scale < math.inf:
            return None
        logs, errors = np.log(deviations) + math.log(scale) / 2, errors / math.sqrt(scale)
        terms = jacobians - logs - (errors**2 + math.log(2 * math.pi)) / 2
        restriction = (
            fixed * math.log(2 * math.pi * scale) / 2 - np.log(sizes[:fixed]).sum()
        )
        loglik = float(np.sum(self.weights * terms) + restriction)
        return Innovations(logs, errors, jacobians, restriction, loglik, scale)
