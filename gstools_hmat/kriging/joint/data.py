"""The checked data of several variables, one variable after another."""

import contextlib
import functools
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import gstools as gs
import numpy as np
from scipy.linalg import block_diag

from ...arrays import Array, Indices
from ...covariance.coregionalization import Coregionalization
from ...covariance.joint_kernel import JointForm
from ...covariance.models import axis_names
from ...geometry import centre_of
from ..mean import Mean
from ..observations import Data, Normalizer, is_restricted, usable_data
from .samples import Samples
from .table import Table


class Transforms(NamedTuple):
    """For each variable: its normalizer, and the unit by which the result is divided."""

    normalizers: tuple[Normalizer, ...]
    units: Array


@dataclass(frozen=True, kw_only=True)
class JointData(Data):
    """``Data`` whose arrays are those of its ``parts``, one for each variable, in turn.

    Where ``Data`` takes a normalizer, this takes ``Transforms``. Each value has the number
    of its site and of its sample, as in ``Samples``.
    """

    names: tuple[str, ...]
    parts: tuple[Data, ...]
    sites: Indices
    samples: Indices

    @classmethod
    def of(
        cls, names: tuple[str, ...], parts: list[Data], sites: Indices, samples: Indices
    ) -> "JointData":
        """Put the data of the variables together."""
        pos, values, known, errors = (
            np.concatenate([getattr(part, name) for part in parts], axis=-1)
            for name in ("pos", "values", "known", "errors")
        )
        basis = block_diag(*(part.basis for part in parts))
        return cls(
            pos, values, known, basis, errors, parts[0].restricted,
            names=names, parts=tuple(parts), sites=sites, samples=samples,
        )  # fmt: skip

    @functools.cached_property
    def variables(self) -> Indices:
        """The variable of each value."""
        return np.repeat(np.arange(len(self.parts)), [len(p.values) for p in self.parts])

    @functools.cached_property
    def first_at_site(self) -> Indices:
        """For each value, the index of the first value at its site."""
        _, firsts, site = np.unique(self.sites, return_index=True, return_inverse=True)
        return firsts[site]

    def points(self, model: gs.CovModel) -> Array:
        return super().points(model).take(self.first_at_site, axis=1)

    def matrix(self, form: JointForm) -> tuple[Array, Array]:
        """Return the points and the noise of the form's kernel."""
        places = form.places(self.pos, centre_of(self.pos)).take(self.first_at_site, axis=1)
        noise = self.errors / form.units[self.variables] ** 2
        return form.points(places, self.variables, self.samples), noise

    def latent(self, normalizer: Transforms) -> tuple[Array, Array]:
        values, jacobians = [], []
        for name, part, own, unit in zip(self.names, self.parts, *normalizer, strict=True):
            with naming(name):
                latent, logs = part.latent(own)
            values.append(latent / unit)
            jacobians.append(logs - np.log(unit) * (part.freedom / len(latent)))
        return np.concatenate(values), np.concatenate(jacobians)

    def stable(self, normalizer: Transforms) -> Transforms:
        pairs = zip(self.parts, normalizer.normalizers, strict=True)
        return normalizer._replace(normalizers=tuple(p.stable(own) for p, own in pairs))

    def subset(self, rows: Indices) -> "JointData":
        rows, parts, start = np.sort(rows), [], 0
        for variable, part in enumerate(self.parts):
            parts.append(part.subset(rows[self.variables[rows] == variable] - start))
            start += len(part.values)
        return JointData.of(self.names, parts, self.sites[rows], self.samples[rows])

    def with_parts(self, parts: list[Data]) -> "JointData":
        """The same values, described by other parts."""
        return JointData.of(self.names, parts, self.sites, self.samples)


@contextlib.contextmanager
def naming(variable: str) -> Iterator[None]:
    """Say in a ``ValueError`` which variable it concerns."""
    try:
        yield
    except ValueError as cause:
        raise ValueError(f"Variable {variable!r}: {cause}") from None


class JointObservations(NamedTuple):
    """The data, each variable's mean, and the samples of the table's columns."""

    data: JointData
    means: list[Mean]
    samples: Samples


def joint_observations(
    model: Coregionalization, table: Table, method: str = "ml"
) -> JointObservations:
    """Take the values that were measured out of the table."""
    measured, geometry = ~np.isnan(table.values), model.models[0]
    samples, restricted = Samples(geometry, table.pos, measured), is_restricted(method)
    parts, means = [], []
    for v, name in enumerate(model.variables):
        with naming(name):
            part, mean = usable_data(
                table.pos, table.values[v], measured[v], table.means[v],
                table.covariates[v], table.errors[v], axis_names(geometry),
            )  # fmt: skip
        parts.append(replace(part, restricted=restricted))
        means.append(mean)
    columns = np.nonzero(measured)[1]
    sites = samples.site[columns], samples.sample[columns]
    return JointObservations(JointData.of(model.variables, parts, *sites), means, samples)
