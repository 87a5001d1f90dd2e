"""The kernel of several variables, and the coordinates and labels of its points."""

from collections.abc import Sequence
from typing import NamedTuple

import gstools as gs
import numpy as np

from ..arrays import Array, Indices
from ..hmatrix.core.joint_table import LABEL_ROWS, JointTable, widest_stretch
from ..hmatrix.core.kernel_matrix import structures_of, variables_of
from .coregionalization import Coregionalization, total_covariance
from .kernel import Kernel
from .models import ModelProfile, anisotropy_matrix, isotropic

# The sample of every point whose variable has no nugget, so that only its place counts
NO_SAMPLE = -1


class Structure(NamedTuple):
    """sills[i, j] kernel(stretch x, stretch y), for the variables i and j."""

    kernel: Kernel
    sills: Array
    stretch: Array | None


class JointKernel(Kernel):
    """A sum of structures, plus the ``nugget`` between points of one sample.

    Its points come from ``labelled``.
    """

    _label_rows = LABEL_ROWS

    def __init__(
        self, structures: list[Structure], nugget: Array, dim: int, name: str
    ) -> None:
        self._structures, self._nugget, self._dim, self.name = structures, nugget, dim, name

    def diagonal(self, pos: Array) -> Array:
        return self.variances()[variables_at(pos)]

    def variances(self) -> Array:
        """The variance of each variable, with its nugget."""
        each = np.arange(len(self._nugget))
        return self._table(0).diagonal(
            labelled(np.zeros((self._dim, len(each))), each, each)
        )

    def scaled(self, factors: Array) -> "JointKernel":
        """Return the kernel of the variables times these factors."""
        products = np.outer(factors, factors)
        structures = [s._replace(sills=s.sills * products) for s in self._structures]
        return JointKernel(structures, self._nugget * products, self._dim, self.name)

    def _fingerprint(self, reach: float) -> object:
        parts: list[object] = [self._nugget.tobytes()]
        for kernel, sills, stretch in self._structures:
            parts += [kernel._fingerprint(reach * widest_stretch(stretch)), sills.tobytes()]
            parts.append(None if stretch is None else stretch.tobytes())
        return tuple(parts)

    def _table(self, reach: float) -> JointTable:
        tables = []
        for kernel, sills, stretch in self._structures:
            ((table, *_),) = structures_of(kernel._table(reach * widest_stretch(stretch)))
            tables.append((table, 1.0, sills, stretch))
        return JointTable(tables, self._nugget, self._dim)


def labelled(places: Array, variables: Indices, samples: Indices) -> Array:
    """Return the points of a ``JointKernel``. Those of one sample need equal places."""
    return np.vstack([places, variables, samples])


def without_nugget(kernel: Kernel, points: Array) -> Array:
    """Return points of any kernel that belong to no sample, not even to their own."""
    if not isinstance(kernel, JointKernel):
        return points
    return np.vstack([points[:-1], np.full(points.shape[1], np.nan)])


def variables_at(points: Array) -> Indices:
    """Return the variable that each ``labelled`` point measures."""
    return variables_of(points, LABEL_ROWS)


def relative_stretches(models: Sequence[gs.CovModel]) -> list[Array | None]:
    """Return the matrices from the first model's isotropic coordinates to each one's own.

    They are None where the two are the same.
    """
    matrices = [anisotropy_matrix(model) for model in models]
    inverse = np.linalg.inv(matrices[0])
    stretches = [matrix @ inverse for matrix in matrices]
    identity = np.eye(len(inverse))
    return [
        None
        if np.array_equal(matrix, matrices[0]) or np.abs(s.T @ s - identity).max() < 1e-14
        else s
        for matrix, s in zip(matrices, stretches, strict=True)
    ]


class JointForm:
    """A model as the solvers take it, whatever the units of its values and coordinates.

    Attributes
    ----------
    units : array
        By default, the standard deviation of each variable.
    kernel : JointKernel
        The covariance of the variables divided by their units.
    """

    def __init__(self, model: Coregionalization, units: Array | None = None) -> None:
        total = total_covariance(model)
        assert model.sills is not None
        assert model.nugget is not None
        self.units = np.sqrt(total.diagonal()) if units is None else units
        self._first = model.models[0]
        self._has_nugget = model.nugget.diagonal() > 0
        profiles = [ModelProfile(each) for each in model.models]
        length = max(profile.unit for profile in profiles)
        stretches = relative_stretches(model.models)
        self._map = _mean_stretch(stretches, model.dim)
        if any(stretch is not None for stretch in stretches):
            inverse = np.linalg.inv(self._map).astype(float)
            stretches = [inverse if s is None else s @ inverse for s in stretches]
        self._map /= length
        structures = [
            Structure(
                Kernel(profile, profile.unit / length, each.name),
                sills / self.units / self.units[:, None] / each.var,
                stretch,
            )
            for each, profile, sills, stretch in zip(
                model.models, profiles, model.sills, stretches, strict=True
            )
            if sills.any()
        ]
        names = " + ".join(each.name for each in model.models)
        self.kernel = JointKernel(
            structures, model.nugget / self.units / self.units[:, None], model.dim,
            f"{names} model in {model.dim} dimensions",
        )  # fmt: skip

    def places(self, pos: Array, origin: Array) -> Array:
        """Map the user's coordinates to the kernel's."""
        return np.einsum("ij,jn->in", self._map, isotropic(self._first, pos, origin))

    def points(self, places: Array, variables: Indices, samples: Indices) -> Array:
        """Return the kernel's points."""
        samples = np.where(self._has_nugget[variables], samples, NO_SAMPLE)
        return labelled(places, variables, samples)


def _mean_stretch(stretches: list[Array | None], dim: int) -> Array:
    """The log-Euclidean mean, in whose coordinates no structure is far from isotropic."""
    logarithm = np.zeros((dim, dim))
    for stretch in stretches:
        if stretch is not None:
            _, sizes, directions = np.linalg.svd(stretch)
            logarithm += (directions.T * np.log(sizes)) @ directions / len(stretches)
    sizes, directions = np.linalg.eigh(logarithm)
    return (directions * np.exp(sizes)) @ directions.T
