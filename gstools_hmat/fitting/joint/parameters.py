"""The parameters of several variables, as those of a sum with a matrix on each variance.

Every variable is divided by a unit near its standard deviation. Each matrix is then a
variance, which is named and varied as in a sum, times a "shape" with a mean diagonal of 1.
So the search makes the same starts and variations as for one variable.
"""

import copy
import itertools
from dataclasses import replace
from typing import Any

import gstools as gs
import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from ...arrays import Array, Indices
from ...covariance.coregionalization import Coregionalization
from ...covariance.joint_kernel import JointForm, relative_stretches
from ...covariance.kernel import Kernel
from ...kriging.joint.data import JointData, Transforms
from ...kriging.observations import Data, Normalizer
from ..names import Theta, assign, vector_names
from ..parameters.space import Parameters
from .completion import completed
from .holds import JointHolds
from .names import matrix_values, suffixes
from .transforms import JointTransforms

# The search starts from this share of the correlations within the samples.
_SHRINKAGE = 0.8
# A cross-nugget is fitted if this many samples have both variables, or half of all that
# have the rarer one. From a few that coincide by chance, its correlation would come out as
# 1 or -1, and predictions at all the other's sites would rely on that.
_FEWEST_SHARED = 10
# In units: the nugget of a variable that would otherwise have no variance at all
_LEAST_VARIANCE = 1e-14


def _as_sum(model: Coregionalization) -> gs.CovModel:
    parts = copy.deepcopy(model.models)
    for k, part in enumerate(parts):
        if isinstance(part, gs.SumModel):
            raise ValueError(
                f"Structure {k} is a sum. To fit it, give its terms as separate structures."
            )
        part.set_arg_bounds(False, var=[0, np.inf], nugget=[0, np.inf])
        part.var, part.anis, part.angles = 1 / len(parts), parts[0].anis, parts[0].angles
    return parts[0] if len(parts) == 1 else gs.SumModel(*parts)


class JointParameters(Parameters):
    """Where ``Parameters`` gives a model and a normalizer, this gives their joint kinds.

    Attributes
    ----------
    blocks : list of (str, array)
        Each matrix that is fitted: the name of its variance, and the variables in it. The
        nugget falls into blocks that no cross-nugget links, and is 0 between them.
    together : array
        For each pair of variables, the number of samples that have both.
    linked : array
        For each pair, whether its cross-nugget is fitted.
    stretches : list
        Each structure's anisotropy relative to the first's; None where they are the same.
    """

    def __init__(
        self,
        model: Coregionalization,
        normalizers: tuple[Normalizer, ...],
        holds: JointHolds,
        data: JointData,
    ) -> None:
        self._model, self._size = model, len(model.variables)
        self.stretches, template = relative_stretches(model.models), _as_sum(model)
        self._transforms = transforms = JointTransforms(
            normalizers, holds.normalizers, data
        )
        units = transforms.start.units
        values = data.latent(transforms.start)[0]
        residuals = values - data.basis @ (values @ data.basis)
        self.together, correlations = _within_samples(data, residuals)
        halves = np.minimum.outer(*2 * [self.together.diagonal() / 2])
        self.linked = self.together >= np.minimum(halves, _FEWEST_SHARED)
        if holds.diagonal_nugget:
            self.linked = np.eye(self._size, dtype=bool)
        self.variances = [*(f"var{s}" for s in suffixes(len(model.models))), "nugget"]
        # These end like the term's other names, so a restart of the term resets them.
        self._entry_names = {
            variance: [f"shape {k} of {variance}" for k in range(self._size**2)]
            for variance in self.variances
        }
        shapes, own = self._first_matrices(holds, correlations, units)
        if any(stretch is not None for stretch in self.stretches):
            own |= _held_anisotropy(template, holds.structures)
        errors = data.errors / units[data.variables] ** 2
        pooled = Data(data.pos, values, 0 * values, data.basis, errors)
        super().__init__(template, Normalizer(), holds.structures | own, pooled, True)
        transforms.units_follow = self.profiled
        self.of_normalizer = transforms.free
        self.free = [
            replace(p, low=0.0, shift=1.0, imposed=(False, True))
            if p.name in self.variances
            else p
            for p in [*transforms.free, *self.free]
        ]
        self.names = [
            *(name for name in self.names if name not in self.variances),
            *["sills"] * (holds.sills is None),
            *["nugget"] * self.is_free("nugget"),
            *(p.name for p in transforms.free),
        ]
        self._shape_names = list(shapes)
        self._model_names += self._shape_names
        self.given |= shapes | transforms.given

    def _first_matrices(
        self, holds: JointHolds, correlations: Array, units: Array
    ) -> tuple[Theta, dict[str, Any]]:
        """Set the ``blocks``. Return all shapes, and the variances that are held."""
        start = _SHRINKAGE * correlations + (1 - _SHRINKAGE) * np.eye(self._size)
        noisy = np.flatnonzero(~holds.without_nugget)
        count, labels = connected_components(self.linked[np.ix_(noisy, noisy)])
        self.blocks: list[tuple[str, Indices]] = []
        given = [None] * len(self._model.models) if holds.sills is None else [*holds.sills]
        nugget = holds.nugget if count else np.zeros_like(start)
        entries = itertools.chain(*self._entry_names.values())
        shapes, held = dict.fromkeys(entries, 0.0), {}
        for name, matrix in zip(self.variances, [*given, nugget], strict=True):
            if matrix is not None:
                shapes |= self.with_matrices({name: matrix / units / units[:, None]})
                held[name] = shapes.pop(name)
                continue
            own = [np.arange(self._size)]
            if name == "nugget":
                own = [noisy[labels == label] for label in range(count)]
            matrix = np.zeros_like(start)
            for some in own:
                matrix[np.ix_(some, some)] = start[np.ix_(some, some)]
                self.blocks.append((name, some))
            shapes |= self.with_matrices({name: matrix})
            del shapes[name]
        return shapes, held

    def shape(self, theta: Theta, variance: str) -> Array:
        """The matrix by which a variance is multiplied."""
        entries = [theta[name] for name in self._entry_names[variance]]
        return np.reshape(entries, (self._size, self._size))

    def with_matrices(self, matrices: dict[str, Array]) -> Theta:
        """The changes to a ``Theta`` that give it these matrices, named by their variances.

        A matrix of zeros leaves the shape as it was.
        """
        changes = Theta()
        for name, matrix in matrices.items():
            changes[name] = size = float(matrix.trace()) / self._size
            if size:
                entries = (matrix / size).ravel().tolist()
                changes |= zip(self._entry_names[name], entries, strict=True)
        return changes

    @property
    def count(self) -> int:
        entries = sum(
            name != "nugget" or bool(self.linked[i, j])
            for name, some in self.blocks
            for i, j in itertools.combinations_with_replacement(some, 2)
        )
        return entries + sum(p.name not in self.variances for p in self.free)

    def reference_variance(self, theta: Theta) -> str:
        """The nugget may be the reference too, since every sill matrix can reach 0."""
        return max(filter(self.is_free, self.variances), key=theta.__getitem__)

    def allowed(self, theta: Theta) -> Theta:
        return super().allowed(theta) | {name: theta[name] for name in self._shape_names}

    def nugget_matrix(self, theta: Theta) -> Array:
        """The nugget in the variables' units, with the floor added."""
        floor = self.floor * self.partial_sill(theta) * np.eye(self._size)
        nugget = theta["nugget"] * self.shape(theta, "nugget")
        for name, some in self.blocks:
            if name == "nugget":
                block = np.ix_(some, some)
                nugget[block] = completed(nugget[block], self.linked[block])
        return nugget + floor

    def normalizer(self, theta: Theta) -> Transforms:
        return self._transforms.at(theta)

    def matrices(self, theta: Theta, scale: float) -> Array:
        """The sill matrices and then the nugget matrix, for the transformed values."""
        sills = [theta[name] * self.shape(theta, name) for name in self.variances[:-1]]
        nugget = self.nugget_matrix(theta)
        nugget += np.diag(_LEAST_VARIANCE * (sum(sills, nugget).diagonal() == 0))
        units = self.normalizer(theta).units
        return np.array([*sills, nugget]) * scale * units * units[:, None]

    def estimates(self, theta: Theta, scale: float) -> Theta:
        named = matrix_values(self.matrices(theta, scale), self._model.variables)
        return self._conventional(theta) | named

    def fitted_model(self, theta: Theta, scale: float) -> Coregionalization:
        """Return the model to report."""
        values, parts = self._conventional(theta), copy.deepcopy(self._model.models)
        shared = vector_names(self.template)
        if any(stretch is not None for stretch in self.stretches):
            shared = []
        for part, suffix in zip(parts, suffixes(len(parts)), strict=True):
            for name in ("len_scale", *part.opt_arg):
                assign(part, name, values[name + suffix])
            for name in shared:
                assign(part, name, values[name])
        *sills, nugget = self.matrices(theta, scale)
        return Coregionalization(parts, sills, nugget, self._model.variables)

    def covariance(
        self, data: Data, theta: Theta, scale: float
    ) -> tuple[tuple[Kernel, Array, Array], float]:
        assert isinstance(data, JointData)
        form = JointForm(self.fitted_model(theta, scale), self.normalizer(theta).units)
        return (form.kernel, *data.matrix(form)), scale


def _held_anisotropy(template: gs.CovModel, holds: dict[str, Any]) -> dict[str, Any]:
    if any(
        name.startswith(("anis", "angles")) and holds[name] is not False for name in holds
    ):
        raise ValueError(
            "The structures differ in their anisotropy, so each keeps its own. To fit one "
            "for all of them, give them the same anis and angles."
        )
    return dict.fromkeys(vector_names(template), False)


def _within_samples(data: JointData, residuals: Array) -> tuple[Array, Array]:
    """Return how many samples each pair of variables shares, and a correlation matrix.

    Missing values count as 0, which keeps that matrix positive semi-definite.
    """
    places = data.variables, data.samples
    measured, values = (
        coo_array((entries, places)).tocsr()
        for entries in (np.ones(len(residuals)), residuals)
    )
    products = (values @ values.T).toarray()
    spreads = np.sqrt(products.diagonal())
    return (measured @ measured.T).toarray(), products / spreads / spreads[:, None]
