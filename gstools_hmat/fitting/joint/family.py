"""The ``Family`` of a ``Coregionalization``, for several variables."""

import copy
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import gstools as gs
import numpy as np

from ...arrays import Array
from ...covariance.coregionalization import Coregionalization
from ...covariance.joint_kernel import JointForm, relative_stretches
from ...kriging.joint.data import JointData
from ...kriging.joint.dependence import check_no_copies
from ...kriging.joint.table import Table
from ...kriging.likelihood import Likelihood, evaluate
from ...kriging.observations import Normalizer
from ...solvers.protocol import Factor
from ..family import Family, TrialMatrix, Variable
from ..names import VECTORS, Slot, Theta, assign, split_name, vector_names
from ..parameters import space
from ..parameters.bounds import LARGEST, Parameter
from ..parameters.holds import apply_holds
from ..vecchia.terms import Term
from .checks import observations_to_fit
from .holds import JointHolds, read_holds
from .matrices import Matrices, first_matrices, linked_pairs, within_samples
from .names import matrix_values, suffixes
from .report import fitted_names, joint_notes
from .transforms import JointTransforms
from .vecchia import JointVecchia

# In units: the nugget of a variable that would otherwise have no variance at all
_LEAST_VARIANCE = 1e-14


class JointFamily(Family):
    """Fits all that the ``keywords`` do not hold."""

    data: JointData
    approximation = JointVecchia

    def __init__(
        self,
        model: Coregionalization,
        table: Table,
        normalizers: tuple[Normalizer, ...],
        method: str,
        fit_normalizer: bool,
        keywords: dict[str, Any],
    ) -> None:
        has_errors = np.any((table.errors > 0) & ~np.isnan(table.values), axis=1)
        holds = read_holds(model, normalizers, has_errors, fit_normalizer, keywords)
        data, means = observations_to_fit(model, table, normalizers, holds, method)
        self.data, self._diagonal_nugget = data, holds.diagonal_nugget
        self.variables = [*map(Variable, data.names, normalizers, data.parts, means)]
        self._structures = structures = copy.deepcopy(model.models)
        families = " + ".join(each.name for each in structures)
        self.title, stretches = f"{families} model", relative_stretches(structures)
        terms = dict(zip(suffixes(len(structures)), structures, strict=True))
        slots = _slots(terms)
        self._shared = vector_names(structures[0])  # one anisotropy for all structures
        if any(stretch is not None for stretch in stretches):
            own = holds.structures.items()
            if any(name.startswith(VECTORS) and hold is not False for name, hold in own):
                raise ValueError(
                    "The structures differ in their anisotropy, so each keeps its own. To "
                    "fit one for all of them, give them the same anis and angles."
                )
            holds.structures.update(dict.fromkeys(self._shared, False))
            self._shared = []
        self._transforms = JointTransforms(normalizers, holds.normalizers, data)
        free = apply_holds(slots, structures[0], Normalizer(), holds.structures, families)

        self._matrices, given = self._start(terms, free, holds, stretches)
        self._transforms.units_follow = self._matrices.profiled
        variances = [
            Parameter(
                name, 0.0, LARGEST[split_name(name)[0]] * self._matrices.typical, shift=1.0,
                imposed=(False, True),
            )
            for name in self._matrices.free
        ]  # fmt: skip
        self.parameters = space.search_space(
            slots, free, terms, structures[0], self._matrices, self._transforms, data,
            (variances, given),
        )  # fmt: skip
        self.terms = [Term(part, suffix) for suffix, part in self.parameters.terms.items()]
        matrices = {"sills": holds.sills is None, "nugget": "nugget" in self._matrices.free}
        self.names = [*free, *filter(matrices.get, matrices), *self._transforms.given]
        check_no_copies(data, data.latent(self._transforms.start)[0])
        if len(data.values) <= (count := self.parameters.count + data.basis.shape[1]):
            raise ValueError(
                f"{len(data.values)} values are too few to fit {count} parameters. Give "
                f"more, or hold some of {', '.join(self.names)}."
            )

    def _start(
        self,
        terms: dict[str, gs.CovModel],
        free: list[str],
        holds: JointHolds,
        stretches: list[Array | None],
    ) -> tuple[Matrices, Theta]:
        """Describe the matrices, and return their held or starting values too."""
        data, transforms = self.data, self._transforms.start
        values = data.latent(transforms)[0]
        residuals = values - data.basis @ (values @ data.basis)
        self._together, correlations = within_samples(data, residuals)
        linked = linked_pairs(self._together, holds)
        names = [*(f"var{suffix}" for suffix in terms), "nugget"]
        blocks, given = first_matrices(names, holds, linked, correlations, transforms.units)
        fitted = [name for name in names if name in dict(blocks)]
        known = data.errors.any() or any(given[name] for name in {*names} - {*fitted})
        profiled = bool(fitted) and not known
        order = space.in_search_order(terms, [*free, *fitted], given)
        typical = 1.0 if profiled else float(np.mean(residuals**2))
        return Matrices(
            order, names, fitted, profiled, typical, blocks=blocks, linked=linked,
            stretches=stretches,
        ), given  # fmt: skip

    def _sills_and_nugget(self, theta: Theta, scale: float) -> Array:
        """The matrices to report, which are for the transformed values."""
        sills = [self._matrices.matrix(theta, name) for name in self._matrices.names[:-1]]
        nugget = self._matrices.nugget_matrix(theta)
        nugget += np.diag(_LEAST_VARIANCE * (sum(sills, nugget).diagonal() == 0))
        units = self._transforms.at(theta).units
        return np.array([*sills, nugget]) * scale * units * units[:, None]

    def matrix(self, theta: Theta, scale: float) -> TrialMatrix:
        data, form = self.data, JointForm(self.model(theta, scale))
        ratios = form.units / self._transforms.at(theta).units
        of_terms = np.repeat(ratios, [part.basis.shape[1] for part in data.parts])

        def likelihood(factor: Factor, trial: Theta) -> Likelihood:
            transforms = self._transforms.at(trial)
            transforms = transforms._replace(units=transforms.units * ratios)
            found = evaluate(factor, data, transforms, self._matrices.profiled)
            beta, root = found.beta * of_terms, found.beta_root * of_terms[:, None]
            return replace(found, scale=found.scale * scale, beta=beta, beta_root=root)

        return TrialMatrix((form.kernel, *data.matrix(form)), likelihood)

    def model(self, theta: Theta, scale: float) -> Coregionalization:
        values = space.conventional(self.parameters, theta)
        parts = copy.deepcopy(self._structures)
        for part, suffix in zip(parts, suffixes(len(parts)), strict=True):
            for name in ("len_scale", *part.opt_arg):
                assign(part, name, values[name + suffix])
            for name in self._shared:
                assign(part, name, values[name])
        *sills, nugget = self._sills_and_nugget(theta, scale)
        return Coregionalization(parts, sills, nugget, self.data.names)

    def transforms(self, theta: Theta, scale: float) -> list[tuple[Normalizer, float]]:
        return [*zip(*self._transforms.at(theta), strict=True)]

    def estimates(self, theta: Theta, scale: float) -> Theta:
        named = matrix_values(self._sills_and_nugget(theta, scale), self.data.names)
        return space.conventional(self.parameters, theta) | named

    def with_errors(self, model: Coregionalization) -> list[str]:
        return [*fitted_names(self._matrices, self.names, model), *self._transforms.given]

    def jitter_text(self, share: float, model: Coregionalization) -> str:
        return f"{share:.1e} of the variance"

    def notes(
        self, theta: Theta, model: Coregionalization, errors: dict[str, float]
    ) -> list[str]:
        together = None if self._diagonal_nugget else self._together
        return joint_notes(self.parameters, self._matrices, theta, model, errors, together)

    def by_variable(self, entries: Sequence[Any]) -> Any:
        return tuple(entries)


def _slots(terms: dict[str, gs.CovModel]) -> dict[str, Slot]:
    """The structures' lengths and shapes, and the anisotropy of the first."""
    for k, part in enumerate(terms.values()):
        if isinstance(part, gs.SumModel):
            raise ValueError(
                f"Structure {k} is a sum. To fit it, give its terms as separate structures."
            )
    first = next(iter(terms.values()))
    return (
        {f"len_scale{suffix}": Slot(part, "len_scale") for suffix, part in terms.items()}
        | {
            n + suffix: Slot(part, n)
            for suffix, part in terms.items()
            for n in part.opt_arg
        }
        | {name: Slot(first, name) for name in vector_names(first)}
    )
