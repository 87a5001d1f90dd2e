"""The ``Family`` of a GSTools model, for one variable."""

import copy
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import gstools as gs
import numpy as np

from ..covariance.models import model_kernel, model_parts
from ..kriging.likelihood import Likelihood, evaluate
from ..kriging.mean import Mean
from ..kriging.observations import Data, Normalizer
from ..solvers.protocol import Factor
from .checks import check_variation, without_copies
from .family import Family, TrialMatrix, Variable
from .names import Slot, Theta, assign, names_by_term, read, scalar_names, vector_names
from .parameters import space
from .parameters.holds import apply_holds
from .parameters.transforms import FreeNormalizer, in_units
from .parameters.variances import Variances
from .report import bound_notes
from .suggestions import suggested_likelihood
from .vecchia.likelihood import Vecchia
from .vecchia.terms import Term

# Axes whose extents differ by more than this factor get a note, as their units may differ.
_UNEVEN_EXTENTS = 50


class UnivariateFamily(Family):
    """The ``holds`` are keywords as in ``fit``. The user's objects are not changed."""

    approximation = Vecchia

    def __init__(
        self,
        model: gs.CovModel,
        normalizer: Normalizer,
        data: Data,
        mean: Mean,
        holds: dict[str, Any],
        may_profile: bool = True,
    ) -> None:
        hold = holds.get("nugget", True)
        noiseless = model.nugget == 0 if hold is False else hold == 0
        self.data = data = without_copies(data, mean, model, noiseless)
        check_variation(data, normalizer)
        self.variables = [Variable(None, normalizer, data, mean)]
        self._model = model = copy.deepcopy(model)
        normalizer = copy.deepcopy(data.stable(normalizer))
        slots = {n: Slot(model, n) for n in (*scalar_names(model), *vector_names(model))}
        self.names = free = apply_holds(slots, model, normalizer, holds, model.name)
        self.title, self._model_names = model_kernel(model).name, list(slots)

        names = [*names_by_term(model, "var"), "nugget"]
        profiled = (
            may_profile
            and not data.errors.any()
            and any(name in free for name in names)
            and (not model_parts(model) or space.is_unbounded(model, "var"))
            and space.can_be_rescaled(slots, names, free)
        )
        self._normalizer = self._free_transform(
            normalizer, [name for name in free if name not in slots], data.values,
            profiled and not data.known.any(),
        )  # fmt: skip
        terms = {
            name.removeprefix("var"): part
            for name, part in zip(names, model_parts(model), strict=False)
        }
        variances = Variances(
            space.in_search_order(terms, free, {}), names,
            [name for name in names if name in free], profiled,
            1.0 if profiled else self._typical_variance(data),
            model if len(terms) > 1 else None,
        )  # fmt: skip
        self.parameters = space.search_space(
            slots, free, terms, model, variances, self._normalizer, data
        )
        # A subclass of ``SumModel`` counts as one term, since it may redefine the sum.
        is_sum = type(model) in (gs.SumModel, gs.Nugget)
        tabulated = self.parameters.terms if is_sum else {"": model}
        self.terms = [Term(part, suffix) for suffix, part in tabulated.items()]
        if len(data.values) <= self.parameters.count + data.basis.shape[1]:
            wanted = [*free, "the mean"] if data.basis.size else free
            raise ValueError(
                f"{len(data.values)} points are too few to fit {', '.join(wanted)}. "
                "Give more points, or hold some of these."
            )

    def _free_transform(self, normalizer: Normalizer, *options: Any) -> Any:
        return FreeNormalizer(normalizer, *options)

    def _typical_variance(self, data: Data) -> float:
        return data.residual_variance(self._normalizer.at(self._normalizer.given))

    def _reported(self, theta: Theta, scale: float) -> tuple[Theta, Normalizer, float]:
        """The model's values and the normalizer to report, and the unit of their field.

        The unit is 1, except under Tukey's transform, whose field is given a sill of 1.
        """
        variances, theta = (
            self.parameters.variances,
            space.conventional(self.parameters, theta),
        )
        values = {name: theta[name] for name in self._model_names}
        values["nugget"] += variances.jitter(theta)
        normalizer, unit = self._normalizer.at(theta), 1.0
        if self._normalizer.absorbs_the_variance:
            sill = variances.partial_sill(theta) + values["nugget"]
            unit, scale = math.sqrt(sill * scale), 1 / sill
            normalizer = in_units(normalizer, unit)
        return values | {n: values[n] * scale for n in variances.names}, normalizer, unit

    def matrix(self, theta: Theta, scale: float) -> TrialMatrix:
        data, model = self.data, self.model(theta, scale)
        relative = scale / self._reported(theta, scale)[2] ** 2

        def likelihood(factor: Factor, trial: Theta) -> Likelihood:
            normalizer, profiled = (
                self._normalizer.at(trial),
                self.parameters.variances.profiled,
            )
            found = evaluate(factor, data, normalizer, profiled)
            return replace(found, scale=found.scale * relative)

        noise = data.error_variances(self._normalizer.at(theta)) + model.nugget
        arguments = model_kernel(model), data.points(model), noise
        return TrialMatrix(arguments, likelihood)

    def model(self, theta: Theta, scale: float) -> gs.CovModel:
        model = copy.deepcopy(self._model)
        for name, value in self._reported(theta, scale)[0].items():
            if value != read(model, name):  # GSTools is slow to check each value
                assign(model, name, value)
        return model

    def transforms(self, theta: Theta, scale: float) -> list[tuple[Normalizer, float]]:
        _, normalizer, unit = self._reported(theta, scale)
        return [(normalizer, 1 / unit)]

    def estimates(self, theta: Theta, scale: float) -> Theta:
        values, transform, _ = self._reported(theta, scale)
        names = getattr(transform, "default_parameter", ())
        return {name: getattr(transform, name) for name in names} | values

    def with_errors(self, model: gs.CovModel) -> list[str]:
        return self.names

    def jitter_text(self, share: float, model: gs.CovModel) -> str:
        return f"{share * model.var:.1e}"

    def notes(
        self, theta: Theta, model: gs.CovModel, errors: dict[str, float]
    ) -> list[str]:
        anisotropy = self.parameters.anisotropy

        def is_vague(name: str) -> bool:
            most = math.pi / 8 if name in anisotropy.angles else read(model, name) / 2
            return errors.get(name, 0) > most

        found = []
        for parameter in self.parameters.free:
            name, variance = parameter.name, parameter.name.replace("len_scale", "var")
            found += bound_notes(theta, parameter)
            if parameter.kind == "len_scale" and is_vague(variance):
                found.append(
                    f"The data cannot separate the variance and the range ({variance} and "
                    f"{name}): other pairs fit and predict almost as well."
                )
            elif parameter.kind in ("len_scale", "anis", "angles") and is_vague(name):
                found.append(f"The data hardly determine {name}.")
        extents = np.ptp(self.data.pos[: len(anisotropy.ratios) + 1], axis=1)
        uneven = extents.max() / extents[extents > 0].min() if extents.any() else 1
        if uneven > _UNEVEN_EXTENTS and anisotropy.is_isotropic:
            found.append(
                f"One axis spans {uneven:.3g} times as much as another, but the model is "
                "isotropic. For layers, or for axes in different units, fit the anisotropy."
            )
        return found + self._suggestions()

    def _suggestions(self) -> list[str]:
        return suggested_likelihood(self.data.values)

    def by_variable(self, entries: Sequence[Any]) -> Any:
        return entries[0]
