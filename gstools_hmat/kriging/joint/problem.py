"""Turns cokriging into a ``Problem`` of one long variable, and its results back."""

from dataclasses import dataclass

import numpy as np

from ...arrays import Array, Indices
from ...covariance.coregionalization import Coregionalization
from ...covariance.joint_kernel import JointForm
from ...geometry import centre_of
from ..equations import Problem
from ..mean import Mean
from ..observations import Normalizer
from .data import JointData, Transforms, naming
from .dependence import check_not_singular
from .samples import Samples


@dataclass(frozen=True)
class Targets:
    """All the targets of one variable, then those of the next, as kriging takes them.

    The last two have a row for each of the variables.
    """

    points: Array
    terms: Array
    known: Array  # the known part of the mean
    units: Array  # a column

    def means(self, estimates: Array) -> Array:
        """Give estimates or draws the shape (..., variables, m) and the data's units."""
        shape = *estimates.shape[:-1], *self.known.shape
        return estimates.reshape(shape) * self.units + self.known

    def variances(self, variances: Array) -> Array:
        """Likewise for variances."""
        return variances.reshape(self.known.shape) * self.units**2


class JointProblem:
    """The nugget is a part of the kernel here, and the ``problem``'s own nugget is 0.

    Attributes
    ----------
    problem : Problem
        Its values are the transformed ones, less their known means, divided by ``units``.
    units : array
        The standard deviation of each variable.
    """

    def __init__(
        self,
        model: Coregionalization,
        normalizers: tuple[Normalizer, ...],
        data: JointData,
        means: list[Mean],
        samples: Samples,
    ) -> None:
        self._form = form = JointForm(model)
        self._data, self._means, self._samples, self.units = (
            data,
            means,
            samples,
            form.units,
        )
        check_not_singular(model, data)
        values = data.latent(Transforms(normalizers, form.units))[0]
        points, noise = data.matrix(form)
        self.problem = Problem(
            form.kernel, points, values, noise, 0.0, data.basis, False, False, 0.0
        )

    def targets(
        self, pos: Array, variables: Indices, covariates: tuple[Array | None, ...]
    ) -> Targets:
        """Describe some variables at the points ``pos``."""
        data, count = self._data, pos.shape[1]
        places = self._form.places(pos, centre_of(data.pos))
        site, sample = self._samples.of_targets(pos)
        row_of_site = np.zeros(len(self._samples.site), dtype=np.intp)
        row_of_site[data.sites] = np.arange(len(data.sites))
        places[:, site >= 0] = self.problem.pos[: len(places), row_of_site[site[site >= 0]]]
        points = self._form.points(
            np.tile(places, len(variables)),
            np.repeat(variables, count),
            np.tile(sample, len(variables)),
        )
        edges = np.cumsum([0, *(part.basis.shape[1] for part in data.parts)])
        terms, known = np.zeros((len(variables), count, edges[-1])), []
        for own, v in zip(terms, variables, strict=True):
            with naming(data.names[v]):
                mean, own[:, edges[v] : edges[v + 1]] = self._means[v].at(
                    pos, covariates[v]
                )
            known.append(mean)
        terms = terms.reshape(points.shape[1], edges[-1])
        return Targets(points, terms, np.array(known), self.units[variables, None])
