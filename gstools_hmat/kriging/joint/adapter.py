"""Turns cokriging into a ``Problem`` of one long variable, and its results back."""

from typing import Any

import numpy as np

from ...arrays import Array, Indices, Mask
from ...covariance.coregionalization import Coregionalization
from ...covariance.joint_kernel import JointForm
from ...geometry import centre_of
from ..adapter import Adapter, Query, Scaling
from ..binding import Binding
from ..equations import Problem
from ..inputs import check_latitudes
from ..observations import Normalizer
from ..sites import Sites, sites_within_rounding
from .data import JointObservations, Transforms, naming
from .dependence import check_not_singular
from .table import chosen_variables, covariates


class JointAdapter(Adapter):
    """The nugget is a part of the kernel here, and the problem's own nugget is 0.

    The problem's values are the transformed ones, less their known means, divided by each
    variable's standard deviation.
    """

    def __init__(
        self,
        model: Coregionalization,
        normalizers: tuple[Normalizer, ...],
        observed: JointObservations,
        binding: Binding,
    ) -> None:
        self._form = form = JointForm(model)
        self._latlon, self._normalizers = model.latlon, normalizers
        self._data, self._means, self._samples = data, _, _ = observed
        check_not_singular(model, data)
        values = data.latent(Transforms(normalizers, form.units))[0]
        points, noise = data.matrix(form)
        problem = Problem(
            form.kernel, points, values, noise, 0.0, data.basis, False, False, 0.0
        )
        super().__init__(binding, problem, model.field_dim)
        self.measured, self.has_time = self._samples.measured, model.temporal
        self.latitude = 0 if model.latlon else None

    def _scaling(self, known: Array, variables: Indices) -> Scaling:
        normalizers = tuple(self._normalizers[v] for v in variables)
        return Scaling(known, normalizers, self._form.units[variables, None])

    def _query(self, points: Array, ext_drift: Any, variables: Any) -> Query:
        if self._latlon:
            check_latitudes(points, "Targets")
        each = self.covariates_by_variable(ext_drift, variables, points.shape[1])
        return self._query_each(points, each)

    def covariates_by_variable(
        self, ext_drift: Any, variables: Any, count: int
    ) -> list[tuple[int, Array]]:
        external = covariates(ext_drift, self._data.names, count)
        return [(v, external[v]) for v in chosen_variables(variables, self._data.names)]

    def query_one(self, variable: int, points: Array, covariates: Array) -> Query:
        return self._query_each(points, [(variable, covariates)])

    def _query_each(self, points: Array, each: list[tuple[int, Array]]) -> Query:
        data, count, chosen = self._data, points.shape[1], np.array([v for v, _ in each])
        edges = np.cumsum([0, *(part.basis.shape[1] for part in data.parts)])
        terms, known = np.zeros((len(chosen), count, edges[-1])), []
        for own, (v, external) in zip(terms, each, strict=True):
            with naming(data.names[v]):
                mean, basis = self._means[v].at(points, external)
            own[:, edges[v] : edges[v + 1]] = basis
            known.append(mean)
        terms = terms.reshape(len(chosen) * count, edges[-1])
        scaling = self._scaling(np.array(known), chosen)
        return Query(self._labelled(points, chosen), terms, scaling)

    def _labelled(self, pos: Array, variables: Indices) -> Array:
        """The kernel's points. A target on a site gets that site's very coordinates."""
        data = self._data
        places = self._form.places(pos, centre_of(data.pos))
        site, sample = self._samples.of_targets(pos)
        row_of_site = np.zeros(len(self._samples.site), dtype=np.intp)
        row_of_site[data.sites] = np.arange(len(data.sites))
        rows = row_of_site[site[site >= 0]]
        places[:, site >= 0] = self.kriging.problem.pos[: len(places), rows]
        return self._form.points(
            np.tile(places, len(variables)),
            np.repeat(variables, pos.shape[1]),
            np.tile(sample, len(variables)),
        )

    def chosen(self, variables: Any) -> Mask:
        return np.isin(self._data.variables, chosen_variables(variables, self._data.names))

    def data_scaling(self) -> Scaling:
        known = np.zeros(self.measured.shape)
        known[self.measured] = self._data.known
        return self._scaling(known, np.arange(len(known)))

    def sites(self) -> Sites:
        own = (part.values for part in self._data.parts)
        standard = np.concatenate([(z - z.mean()) / (z.std() or 1) for z in own])
        pos = self._data.pos[:, self._data.first_at_site]
        return sites_within_rounding(pos, standard, 1 if self._latlon else None)

    def describe_repeats(self, among: Mask) -> str:
        sites = self.sites().divided_by(self._data.variables)
        repeats = among.sum() - among[sites.distinct].sum()
        return f"{repeats:,} values repeat a variable at its site." if repeats else ""
