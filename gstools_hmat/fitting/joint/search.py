"""The Vecchia likelihood of several variables, and the search that climbs it."""

from dataclasses import replace

import numpy as np

from ...arrays import Array, Indices
from ...covariance.joint_kernel import labelled
from ...hmatrix.core.joint_table import JointTable
from ...kriging.joint.data import JointData
from ...kriging.observations import Data
from ..names import Theta, split_name
from ..search.stages import Search
from ..space.parameters import Parameters
from ..vecchia.likelihood import Grouping, Innovations, Vecchia
from ..vecchia.neighbourhoods import Neighbourhoods, Sizes, random_order
from .coordinates import JointCoordinates
from .neighbourhoods import joint_neighbourhoods, joint_sample
from .parameters import JointParameters

# Groups of several variables are larger, so one exact group pays for this many times more.
_EXACT_GROWTH = 2


class JointVecchia(Vecchia):
    _parameters: JointParameters
    _data: JointData

    def coordinates(
        self, parameters: Parameters, theta: Theta, grouping: Grouping, here: Innovations
    ) -> JointCoordinates:
        assert isinstance(parameters, JointParameters)
        variables = self._data.variables[grouping.neighbourhoods.order]
        logs = [
            np.median(here.log_deviations[variables == v]) for v in np.unique(variables)
        ]

        def gain(trial: Theta) -> float | None:
            there = self(trial, grouping)
            return None if there is None else there.loglik - here.loglik

        local = np.exp(2 * np.array(logs)) / here.scale
        return JointCoordinates(parameters, theta, local, gain)

    def _neighbourhoods(self, points: Array) -> Neighbourhoods:
        if self.is_exact:
            return super()._neighbourhoods(points)
        sizes = replace(self._sizes, first_level=self._sizes.first_level // _EXACT_GROWTH)
        variables = self._data.variables
        return joint_neighbourhoods(points, variables, self._order, sizes, self._threads)

    def _matrix(
        self, theta: Theta, pos: Array, least: float, most: float
    ) -> tuple[JointTable, Array, Array]:
        parameters, data, structures = self._parameters, self._data, []
        for term in self._terms:
            stretch = parameters.stretches[split_name(f"var{term.suffix}")[1]]
            factors = [1] if stretch is None else np.linalg.svd(stretch, compute_uv=False)
            table, length, variance = term.table(
                theta, least * factors[-1], most * factors[0]
            )
            sills = variance * parameters.shape(theta, f"var{term.suffix}")
            structures.append((table, length, sills, stretch))
        kernel = JointTable(structures, parameters.nugget_matrix(theta), len(pos))
        noise = data.errors / parameters.normalizer(theta).units[data.variables] ** 2
        return kernel, labelled(pos, data.variables, data.samples), noise


class JointSearch(Search):
    parameters: JointParameters
    _data: JointData

    def _vecchia(self, data: Data, sizes: Sizes) -> Vecchia:
        sizes = replace(sizes, first_level=_EXACT_GROWTH * sizes.first_level)
        return JointVecchia(self.parameters, self._terms, data, sizes, self._threads)

    def _sampled_rows(self, points: Array, size: int) -> Indices:
        return joint_sample(
            points, self._data.variables, random_order(self._data.pos), size
        )
