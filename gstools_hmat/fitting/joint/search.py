"""The Vecchia likelihood of several variables, and the search that climbs it."""

from dataclasses import replace

import numpy as np

from ...arrays import Array, Indices
from ...covariance.joint_kernel import labelled
from ...hmatrix.core.joint_table import JointTable
from ...hmatrix.vecchia.neighbourhoods import Neighbourhoods, Sizes, neighbourhoods
from ...kriging.joint.data import JointData
from ...kriging.observations import Data
from ..names import Theta, split_name
from ..parameters.space import Parameters
from ..search.stages import Search
from ..subsamples import random_order
from ..vecchia.likelihood import Grouping, Innovations, Vecchia
from .coordinates import JointCoordinates
from .local_covariance import local_root
from .neighbourhoods import by_count, joint_neighbourhoods, joint_subsample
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
        variances = np.exp(2 * here.log_deviations) / here.scale
        root = local_root(
            *self._covariance(theta), grouping.neighbourhoods.order, variances
        )

        def gain(trial: Theta) -> float | None:
            there = self(trial, grouping)
            return None if there is None else there.loglik - here.loglik

        return JointCoordinates(parameters, theta, root, gain)

    def _neighbourhoods(self, points: Array) -> Neighbourhoods:
        variables = self._data.variables
        if self.is_exact:
            order = np.concatenate(by_count(variables, self._order))
            return neighbourhoods(points, order, self._sizes, self._threads)
        sizes = replace(self._sizes, first_level=self._sizes.first_level // _EXACT_GROWTH)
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
        return joint_subsample(
            points, self._data.variables, random_order(self._data.pos), size
        )
