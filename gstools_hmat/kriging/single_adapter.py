"""What the adapters of all kriging objects with one variable share."""

from typing import Any

from ..arrays import Array, Mask
from .adapter import Adapter, Query
from .binding import Binding
from .equations import Problem
from .inputs import covariate_rows
from .sites import Sites, sites_within_rounding


class SingleAdapter(Adapter):
    """``data_pos`` holds the data's coordinates as the user gave them.

    On the sphere, ``longitude`` is the index of the longitudes among those.
    """

    _external_count: int  # of the drift terms whose values the user must supply

    def __init__(
        self, binding: Binding, problem: Problem, data_pos: Array, longitude: int | None
    ) -> None:
        super().__init__(binding, problem, len(data_pos))
        self._data_pos, self._longitude = data_pos, longitude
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

    def chosen(self, variables: Any) -> Mask:
        if variables is not None:
            raise ValueError("Only a Cokriging object has variables to choose from.")
        return self.measured

    def sites(self) -> Sites:
        # In the problem's coordinates, longitudes of 180 and -180 coincide.
        pos = self._data_pos[:, self.kriging.places.first]
        return sites_within_rounding(pos, self.kriging.problem.values, self._longitude)

    def describe_repeats(self, among: Mask) -> str:
        sites = self.sites()
        rows = f"The data are {len(among):,} rows at {sites.count:,} sites."
        return rows if sites.repeats else ""
