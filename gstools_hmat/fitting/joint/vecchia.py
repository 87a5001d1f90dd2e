"""The Vecchia likelihood of several variables."""

from dataclasses import replace
from typing import cast

import numpy as np

from ...arrays import Array, Indices
from ...covariance.joint_kernel import labelled
from ...hmatrix.core.joint_table import JointTable
from ...hmatrix.vecchia.neighbourhoods import Neighbourhoods, neighbourhoods
from ...kriging.joint.data import JointData
from ..names import Theta, split_name
from ..parameters.space import Parameters
from ..vecchia.likelihood import Grouping, Innovations, Vecchia
from .coordinates import JointCoordinates
from .local_covariance import local_root
from .matrices import Matrices
from .neighbourhoods import by_count, joint_neighbourhoods, joint_subsample


class JointVecchia(Vecchia):
    _data: JointData
    # Groups of several variables are larger, so one exact group pays for more points.
    _EXACT_GROWTH = 2

    @property
    def _matrices(self) -> Matrices:
        return cast(Matrices, self._parameters.variances)

    def coordinates(
        self, parameters: Parameters, theta: Theta, grouping: Grouping, here: Innovations
    ) -> JointCoordinates:
        variances = np.exp(2 * here.log_deviations) / here.scale
        root = local_root(
            *self._covariance(theta), grouping.neighbourhoods.order, variances
        )

        def gain(trial: Theta) -> float | None:
            there = self(trial, grouping)
            return None if there is None else there.loglik - here.loglik

        return JointCoordinates(parameters, self._matrices, theta, root, gain)

    def _neighbourhoods(self, points: Array) -> Neighbourhoods:
        variables = self._data.variables
        if self.is_exact:
            order = np.concatenate(by_count(variables, self._order))
            return neighbourhoods(points, order, self._sizes, self._threads)
        sizes = replace(
            self._sizes, first_level=self._sizes.first_level // self._EXACT_GROWTH
        )
        return joint_neighbourhoods(points, variables, self._order, sizes, self._threads)

    def _matrix(
        self, theta: Theta, pos: Array, least: float, most: float
    ) -> tuple[JointTable, Array, Array]:
        matrices, data, structures = self._matrices, self._data, []
        for term in self.terms:
            stretch = matrices.stretches[split_name(f"var{term.suffix}")[1]]
            factors = [1] if stretch is None else np.linalg.svd(stretch, compute_uv=False)
            table, length, variance = term.table(
                theta, least * factors[-1], most * factors[0]
            )
            sills = matrices.matrix(theta, f"var{term.suffix}", variance)
            structures.append((table, length, sills, stretch))
        kernel = JointTable(structures, matrices.nugget_matrix(theta), len(pos))
        noise = (
            data.errors / self._parameters.transforms.at(theta).units[data.variables] ** 2
        )
        return kernel, labelled(pos, data.variables, data.samples), noise

    def _subsample(self, points: Array, size: int) -> Indices:
        return joint_subsample(points, self._data.variables, self._order, size)
