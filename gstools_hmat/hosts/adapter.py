"""What the adapters of both hosts share."""

from abc import abstractmethod
from typing import Any

import numpy as np

from ..arrays import Array
from ..kriging.adapter import Query, Scaling
from ..kriging.binding import as_binding, binding_of
from ..kriging.equations import Problem
from ..kriging.single_adapter import SingleAdapter
from ..solvers.protocol import Solver


class HostAdapter(SingleAdapter):
    """Uses the ``solver``, or else the object's own with its factor, or else "auto"."""

    def __init__(
        self,
        host: Any,
        problem: Problem,
        solver: str | Solver | None,
        data_pos: Array,
        longitude: int | None,
    ) -> None:
        own = binding_of(host) if solver is None else None
        super().__init__(own or as_binding(solver or "auto"), problem, data_pos, longitude)
        self._host = host

    def query_one(self, variable: int, points: Array, covariates: Array) -> Query:
        return Query(
            *self._coordinates_and_drift(points, covariates), self._scaling(points)
        )

    def data_scaling(self) -> Scaling:
        return self._scaling(self._data_pos)

    def _scaling(self, points: Array) -> Scaling:
        """Restore what was removed from the data, if anything."""
        return Scaling(np.zeros(points.shape[1]))

    @abstractmethod
    def _coordinates_and_drift(self, points: Array, external: Array) -> tuple[Array, Array]:
        """Return the points in the problem's coordinates, and all their drift terms."""
