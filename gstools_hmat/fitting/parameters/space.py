"""Which parameters are free, and the model and normalizer that their values give.

If all variances are free, their common factor is profiled out: only their ratios are
searched, and the best factor has a closed form at each trial. That removes one dimension,
and straightens the likelihood's ridge along which var / len_scale^(2 nu) is constant.
"""

import copy
import functools
import math
from typing import Any

import gstools as gs
import numpy as np

from ...arrays import Array
from ...covariance.kernel import Kernel
from ...covariance.models import model_kernel, model_parts
from ...kriging.observations import Data, Normalizer
from ..names import (
    LENGTHS,
    Theta,
    assign,
    names_by_term,
    read,
    scalar_names,
    split_name,
    vector_names,
)
from . import anisotropy, transforms
from .bounds import Bounds
from .holds import apply_holds


@functools.lru_cache(64)
def _cached_matrix(ratios: tuple[float, ...], angles: tuple[float, ...]) -> Array:
    """Most trials leave the anisotropy as it is, and each asks for it several times."""
    return anisotropy.to_matrix(np.array(ratios), np.array(angles))


def _is_unbounded(model: gs.CovModel, name: str) -> bool:
    return tuple(model.arg_bounds[name][:2]) == (0, math.inf)


def _can_be_rescaled(model: gs.CovModel, names: list[str], free: list[str]) -> bool:
    """Whether these parameters may all be multiplied by any positive factor."""
    return all(
        _is_unbounded(model, name) if name in free else not getattr(model, name)
        for name in names
    )


def _term_suffixes(model: gs.CovModel, free: list[str]) -> list[str]:
    """The suffix of each term's names, such as "_1", sorted by family and values.

    The search goes by this order, so its result does not depend on that of the sum.
    """
    if not isinstance(model, gs.SumModel):
        return [""]

    def description(index: int) -> tuple[object, ...]:
        part = model.models[index]
        names = ["var", "len_scale", *part.opt_arg]
        return part.name, [(f"{n}_{index}" in free, getattr(part, n)) for n in names]

    return [f"_{index}" for index in sorted(range(model.size), key=description)]


class Parameters:
    """The parameters of one fit. Turns a ``Theta`` into a model and a normalizer.

    Attributes
    ----------
    template : gstools.CovModel
        A copy of the user's model, with the held values.
    unstretched : gstools.CovModel
        The template, made isotropic if any of its anisotropy is fitted.
    names : list of str
        All that is fitted, including what is profiled out.
    free : list of Parameter
        All that is searched. Those of the normalizer come first, so that trials which
        change only them reuse the factor.
    of_normalizer : list of Parameter
        The free parameters of the normalizer.
    given : Theta
        The template's values, and starting values for the normalizer.
    terms : list of str
        The suffix of the names of each term; one empty suffix unless the model is a sum.
    variances : list of str
        The names of the terms' variances and of the nugget.
    profiled : bool
        Whether the common factor of the variances is profiled out.
    variance : float
        A typical total variance in a ``Theta``: 1 if profiled, else that of the values.
    ratios, angles : list of str
        The names that describe the anisotropy in space, whether free or held.
    time_ratio : str or None
        The name of the ratio for time.
    space : int
        The number of spatial axes; 3 on the sphere.
    free_ratios : bool
        Whether any anisotropy ratio is fitted.
    free_ellipsoid : bool
        Whether the ellipsoid of the spatial ranges may take any shape and direction.
    floor : float
        This share of the variance is added to the nugget to keep K positive definite.
    """

    def __init__(
        self,
        model: gs.CovModel,
        normalizer: Normalizer,
        holds: dict[str, Any],
        data: Data,
        may_profile: bool,
    ) -> None:
        self.template = model = copy.deepcopy(model)
        self._normalizer = normalizer = copy.deepcopy(normalizer)
        scalars, geometric, shaping = apply_holds(model, normalizer, holds)
        self.names = [*scalars, *geometric, *shaping]
        self.terms = _term_suffixes(model, scalars)
        self.variances = [*names_by_term(model, "var"), "nugget"]
        self.profiled = (
            may_profile
            and not data.errors.any()
            and any(name in scalars for name in self.variances)
            and (not model_parts(model) or _is_unbounded(model, "var"))
            and _can_be_rescaled(model, self.variances, scalars)
        )
        self.of_normalizer = transforms.parameters(normalizer, shaping, data.values)
        # Tukey's omega would only repeat the profiled factor. It is set at the end.
        self._unit_sill = (
            self.profiled
            and not data.known.any()
            and transforms.absorbs_the_variance(normalizer, shaping)
        )
        if self._unit_sill:
            self.of_normalizer = [p for p in self.of_normalizer if p.name != "omega"]
        values = data.latent(normalizer)[0]
        residuals = values - data.basis @ (values @ data.basis)
        self.variance = 1.0 if self.profiled else float(np.mean(residuals**2))
        self._describe_anisotropy(geometric)
        points = data.points(self.unstretched if self.free_ratios else model)
        bounds = Bounds(model, points, self.variance, self.free_ratios)
        scalars.sort(key=self._search_order)
        self.free = [*self.of_normalizer, *map(bounds.parameter, [*scalars, *geometric])]
        self._model_names = [*scalar_names(model), *vector_names(model)]
        names = [*self._model_names, *(p.name for p in self.of_normalizer)]
        self.given = {name: read(model, normalizer, name) for name in names}
        self.floor = 0.0

    def _search_order(self, name: str) -> tuple[int, str]:
        """A sort key that goes term by term, with the nugget last."""
        if name == "nugget":
            return len(self.terms), name
        kind, index = split_name(name)
        return (0, name) if self.terms == [""] else (self.terms.index(f"_{index}"), kind)

    def _describe_anisotropy(self, free: list[str]) -> None:
        model, names = self.template, vector_names(self.template)
        self.space = 3 if model.latlon else model.spatial_dim
        self.ratios = [name for name in names if name.startswith("anis")]
        self.angles = names[len(self.ratios) :]
        self.time_ratio = self.ratios.pop() if model.temporal and self.ratios else None
        self.free_ratios = any(name.startswith("anis") for name in free)
        free_angles = any(name in free for name in self.angles)
        held_isotropic = all(
            n not in free and read(model, None, n) == 1 for n in self.ratios
        )
        if free_angles and held_isotropic:
            raise ValueError("An isotropic model has no angles to fit. Add anis=True.")
        # As the ellipsoid turns, another axis may become the main one. That changes
        # every length and the ratio for time, so none of them may be held or bounded.
        lengths = [n for n in scalar_names(model) if split_name(n)[0] in LENGTHS]
        self.free_ellipsoid = (
            free_angles
            and all(name in free for name in names)
            and _is_unbounded(model, "anis")
            and _can_be_rescaled(model, lengths, self.names)
        )
        self._fits_anisotropy = bool(free)
        self.unstretched = copy.deepcopy(model)
        if free:
            self.unstretched.anis, self.unstretched.angles = 1, 0

    @property
    def count(self) -> int:
        """How many numbers are fitted, apart from those of the mean."""
        return len(self.free)

    def is_free(self, name: str | None) -> bool:
        """Whether the search varies this parameter."""
        return any(parameter.name == name for parameter in self.free)

    def nested(self) -> "Parameters | None":
        """The next simpler model: unrotated, or else isotropic in space. None if it is."""
        free_angles = [name for name in self.angles if self.is_free(name)]
        held = dict.fromkeys(free_angles, 0.0) or dict.fromkeys(self.ratios, 1.0)
        if not any(p.name in held for p in self.free):
            return None
        return self.holding(held)

    def holding(self, held: Theta) -> "Parameters":
        """The same model with these values held. They include any angles that are free."""
        simpler = copy.copy(self)
        simpler.given, simpler.free_ellipsoid = self.allowed(self.given | held), False
        simpler.free = [p for p in self.free if p.name not in held]
        return simpler

    def allowed(self, theta: Theta) -> Theta:
        """The nearest values that keep to the holds and to the bounds."""
        if self.profiled:
            theta = self.relative_to(self.reference_variance(theta), theta)
        return self.given | {p.name: p.clipped(theta[p.name]) for p in self.free}

    def keeps_total_bounds(self, theta: Theta) -> bool:
        """Whether a sum keeps to its bounds on the total variance and the mean length."""
        if len(self.terms) < 2 or not (variance := self.partial_sill(theta)):
            return True
        weighted = sum(theta[f"var{t}"] * theta[f"len_scale{t}"] for t in self.terms)
        totals = variance, weighted / variance
        bounds = self.template.var_bounds, self.template.len_scale_bounds
        return all(b[0] <= total <= b[1] for b, total in zip(bounds, totals, strict=True))

    def reference_variance(self, theta: Theta) -> str:
        """The name of the variance that stays at 1 under profiling: the largest term's."""
        terms = [f"var{term}" for term in self.terms if self.is_free(f"var{term}")]
        return max(terms, key=theta.__getitem__, default="nugget")

    def relative_to(self, reference: str, theta: Theta) -> Theta:
        """Divide all variances by one of them."""
        if not theta[reference]:
            return theta | {reference: 1.0}
        return theta | {name: theta[name] / theta[reference] for name in self.variances}

    def matrix(self, theta: Theta) -> Array:
        """The matrix that takes the ``unstretched`` model's points to isotropic ones."""
        model = self.template
        if not self._fits_anisotropy:
            return np.eye(model.dim)
        ratios, angles = np.ones(model.dim - 1), np.zeros(len(model.angles))
        ratios[: len(self.ratios)] = [theta[name] for name in self.ratios]
        angles[: len(self.angles)] = [theta[name] for name in self.angles]
        if self.time_ratio:
            ratios[-1] = theta[self.time_ratio]
        return _cached_matrix(tuple(ratios), tuple(angles)).copy()

    def with_ranges(self, theta: Theta, ranges: Array) -> Theta:
        """Keep the angles, and let each length l reach l * ranges[k] along axis k."""
        changes = dict(zip(self.ratios, ranges[1:] / ranges[0], strict=False))
        if self.time_ratio:
            changes[self.time_ratio] = ranges[-1] / ranges[0]
        return self.allowed(self.with_scaled_lengths(theta, ranges[0]) | changes)

    def with_matrix(
        self, theta: Theta, matrix: Array, longest_first: bool = False
    ) -> Theta:
        """The model that has the lengths of ``theta`` in the distances |matrix (x - y)|.

        The variances stay as they are, so a profiled scale of ``theta`` still applies.
        """
        ranges, space = 1 / np.linalg.norm(matrix, axis=1), slice(self.space)
        ranges[space], angles = anisotropy.from_matrix(matrix[space, space], longest_first)
        turned = theta | dict(zip(self.angles, angles, strict=True))
        return self.with_ranges(turned, ranges) | {v: theta[v] for v in self.variances}

    def with_scaled_lengths(self, theta: Theta, factor: float) -> Theta:
        """Multiply all lengths."""
        lengths = [name for name in self._model_names if name.startswith(LENGTHS)]
        return theta | {name: theta[name] * factor for name in lengths}

    def partial_sill(self, theta: Theta) -> float:
        """The variance without the nugget."""
        return sum(theta[f"var{term}"] for term in self.terms)

    def nugget(self, theta: Theta) -> float:
        """The nugget, with the floor added."""
        return theta["nugget"] + self.floor * self.partial_sill(theta)

    def of_model(self, theta: Theta) -> Theta:
        """The values that the covariance depends on, without the normalizer's."""
        return {name: theta[name] for name in self._model_names}

    def normalizer(self, theta: Theta) -> Normalizer:
        """Return a new normalizer."""
        normalizer = copy.copy(self._normalizer)
        for parameter in self.of_normalizer:
            setattr(normalizer, parameter.name, theta[parameter.name])
        return normalizer

    def reported(self, theta: Theta, scale: float) -> tuple[Theta, Normalizer, float]:
        """The model's values and the normalizer to report, and the unit of their field.

        All variances are multiplied by ``scale``. The unit is 1, except under Tukey's
        transform, whose Gaussian field is given a sill of 1.
        """
        theta, normalizer, unit = self._conventional(theta), self.normalizer(theta), 1.0
        values = self.of_model(theta) | {"nugget": self.nugget(theta)}
        if self._unit_sill:
            sill = self.partial_sill(theta) + self.nugget(theta)
            unit, scale = math.sqrt(sill * scale), 1 / sill
            normalizer = transforms.in_units(normalizer, unit)
        return (
            values | {name: values[name] * scale for name in self.variances},
            normalizer,
            unit,
        )

    def estimates(self, theta: Theta, scale: float) -> Theta:
        """What ``reported`` gives, by name, with the normalizer's parameters."""
        values, normalizer, _ = self.reported(theta, scale)
        return {n: getattr(normalizer, n) for n in normalizer.default_parameter} | values

    def covariance(
        self, data: Data, theta: Theta, scale: float
    ) -> tuple[tuple[Kernel, Array, Array], float]:
        """The matrix of the model to report, and its variances over those in ``theta``."""
        model, _, unit = self.result(theta, scale)
        matrix = model_kernel(model), data.points(model), data.errors + model.nugget
        return matrix, scale / unit**2

    def result(self, theta: Theta, scale: float) -> tuple[gs.CovModel, Normalizer, float]:
        """The same as ``reported``, with the values in a new model."""
        values, normalizer, unit = self.reported(theta, scale)
        model = copy.deepcopy(self.template)
        for name, value in values.items():
            if value != read(model, None, name):  # GSTools is slow to check each value
                assign(model, name, value)
        return model, normalizer, unit

    def _conventional(self, theta: Theta) -> Theta:
        """The same model, with the longer horizontal axis first at an angle in [0, pi).

        The values stay as they are if that would change the model: an angle near pi / 2
        or pi has too few digits to describe axes in very different units.
        """
        if not self.angles or not self.is_free(self.angles[0]):
            return theta
        matrix, turned = self.matrix(theta), theta
        if self.free_ellipsoid:
            turned = self.with_matrix(theta, matrix, longest_first=True)
        turned = turned | {self.angles[0]: turned[self.angles[0]] % math.pi}
        same = anisotropy.distortion(self.matrix(turned), matrix) < 1 + 1e-6
        return turned if same else theta
