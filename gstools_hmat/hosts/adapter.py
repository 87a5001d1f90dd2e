"""What the adapters of both hosts share. A host's object has one variable."""

from abc import abstractmethod
from typing import Any

import numpy as np

from ..arrays import Array, Mask
from ..kriging.adapter import Adapter, Query, Scaling
from ..kriging.binding import as_binding, binding_of
from ..kriging.equations import Problem
from ..kriging.inputs import covariate_rows
from ..kriging.sites import Sites, sites_within_rounding
from ..solvers.protocol import Solver


class HostAdapter(Adapter):
    """Uses the ``solver``, or else the object's own with its factor, or else "auto".

    ``data_pos`` holds the data's coordinates as the user gave them. On the sphere,
    ``longitude`` is the index of the longitudes among those.
    """

    _external_count: int  # of the drift terms whose values the user must supply

    def __init__(
        self,
        host: Any,
        problem: Problem,
        solver: str | Solver | None,
        data_pos: Array,
        longitude: int | None,
    ) -> None:
        own = binding_of(host) if solver is None else None
        super().__init__(own or as_binding(solver or "auto"), problem, len(data_pos))
        self._host, self._data_pos, self._longitude = host, data_pos, longitude
        self.latitude = None if longitude is None else 1 - longitude

    def _query(self, points: Array, ext_drift: Any, variables: Any) -> Query:
        self.chosen(variables)
        external = covariate_rows(ext_drift, points.shape[1])
        if external.shape != (shape := (self._external_count, points.shape[1])):
            raise ValueError(
                f"ext_drift has shape {external.shape}, but this object needs {shape}: "
                "a row for each of its external drift terms."
            )
        return self.query_one(0, points, external)

    def covariates_by_variable(
        self, ext_drift: Any, variables: Any, count: int
    ) -> list[tuple[int, Array]]:
        return [(0, covariate_rows(ext_drift, count))]

    def query_one(self, variable: int, points: Array, covariates: Array) -> Query:
        return Query(
            *self._coordinates_and_drift(points, covariates), self._scaling(points)
        )

    def chosen(self, variables: Any) -> Mask:
        if variables is not None:
            raise ValueError("Only a Cokriging object has variables to choose from.")
        return self.measured

    def data_scaling(self) -> Scaling:
        return self._scaling(self._data_pos)

    def sites(self) -> Sites:
        # In the problem's coordinates, longitudes of 180 and -180 coincide.
        pos = self._data_pos[:, self.kriging.places.first]
        return sites_within_rounding(pos, self.kriging.problem.values, self._longitude)

    def describe_repeats(self, among: Mask) -> str:
        sites = self.sites()
        rows = f"The data are {len(among):,} rows at {sites.count:,} sites."
        return rows if sites.repeats else ""

    def _scaling(self, points: Array) -> Scaling:
        """Restore what the host has removed from the data, if anything."""
        return Scaling(np.zeros(points.shape[1]))

    @abstractmethod
    def _coordinates_and_drift(self, points: Array, external: Array) -> tuple[Array, Array]:
        """Return the points in the problem's coordinates, and all their drift terms."""
