"""One interface to every kind of kriging object, of one variable or of several.

The results of one variable have the shape (m,), and those of several (variables, m).
``Kriging`` knows nothing of that: to it they are one long vector.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Array, Mask
from .binding import Binding
from .equations import Problem
from .inputs import as_points, check_finite
from .normalizers.ranges import to_field
from .observations import Normalizer
from .sites import Sites


@dataclass(frozen=True)
class Scaling:
    """The user's field is trend + denormalize(known + units * value of the problem)."""

    known: Array  # the known part of the mean, in the shape of the results
    normalizers: tuple[Normalizer, ...] = (Normalizer(),)  # one for each variable
    units: Array | float = 1.0  # a column, if there are several variables
    trend: Array | float = 0.0

    def latent(self, values: Array) -> Array:
        """Scale estimates, or rows of draws, to the Gaussian field with its mean."""
        shape = *values.shape[:-1], *self.known.shape
        return values.reshape(shape) * self.units + self.known

    def field(self, values: Array) -> Array:
        """Like ``latent``, and then undo the normalizers and add the trend."""
        latent = self.latent(values)
        rows = latent if self.known.ndim > 1 else latent[..., None, :]
        for v, own in enumerate(self.normalizers):
            if type(own) is not Normalizer:
                rows[..., v, :] = to_field(own, rows[..., v, :])
        latent += self.trend
        return latent

    def variances(self, variances: Array) -> Array:
        """Scale variances to those of the Gaussian field."""
        return variances.reshape(self.known.shape) * self.units**2

    def covariances(self, matrix: Array) -> Array:
        """Likewise for a covariance matrix, which is overwritten."""
        units = np.broadcast_to(self.units, self.known.shape).ravel()
        matrix *= units
        matrix *= units[:, None]
        return matrix.reshape(2 * self.known.shape)


@dataclass(frozen=True)
class Query:
    """Targets as ``Kriging`` takes them, and the way from its results to the user's."""

    points: Array  # in the problem's coordinates, one variable after another
    terms: Array  # (targets, p), the drift terms
    scaling: Scaling


class Adapter(ABC):
    """A kriging object, with its problem solved. This factorises, unless that is cached.

    Attributes
    ----------
    kriging, solver : the solved problem, and what has factorised it.
    measured : which entries of the user's values are the problem's data.
    dim, has_time : the number of the user's coordinates, and whether the last is time.
    latitude : on the sphere, the index of the latitudes among those.
    """

    has_time = False
    latitude: int | None = None

    def __init__(self, binding: Binding, problem: Problem, dim: int) -> None:
        self.kriging, self.solver, self.dim = binding.kriging(problem), binding.solver, dim
        self.measured = np.ones(len(problem.values), dtype=bool)

    def query(self, pos: Any, ext_drift: Any, variables: Any = None) -> Query:
        """Check the user's targets, and describe the chosen variables at them."""
        points = as_points(pos, self.dim)
        check_finite(points, "Target coordinates")
        return self._query(points, ext_drift, variables)

    @abstractmethod
    def _query(self, points: Array, ext_drift: Any, variables: Any) -> Query:
        """Like ``query``, for points that have been checked."""

    @abstractmethod
    def covariates_by_variable(
        self, ext_drift: Any, variables: Any, count: int
    ) -> list[tuple[int, Array]]:
        """Return each chosen variable's number, and its covariates at so many targets."""

    @abstractmethod
    def query_one(self, variable: int, points: Array, covariates: Array) -> Query:
        """Like ``query``, for one of those."""

    @abstractmethod
    def chosen(self, variables: Any) -> Mask:
        """Mark the data of the variables that the user names. None stands for all."""

    @abstractmethod
    def data_scaling(self) -> Scaling:
        """Return the scaling of results that have the shape of ``measured``."""

    @abstractmethod
    def sites(self) -> Sites:
        """Return the sites of the data, joining positions that differ by rounding."""

    @abstractmethod
    def describe_repeats(self, among: Mask) -> str:
        """Say how many of these data repeat another at its site; "" if none does."""
