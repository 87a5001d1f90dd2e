"""The space that a fit searches: the free parameters, and the values of the others."""

import functools
import math
from dataclasses import dataclass, replace

import gstools as gs
import numpy as np

from ...arrays import Array
from ...kriging.observations import Data
from ..names import JITTER, LENGTHS, Slot, Theta, read, split_name, vector_names
from .anisotropy import Anisotropy, distortion, from_matrix
from .bounds import Bounds, Parameter
from .transforms import FreeTransforms
from .variances import Variances


@dataclass(frozen=True)
class Parameters:
    """The parameters of one fit. ``terms`` are the models of a sum, by their suffixes."""

    # The normalizer's come first, so that trials which change only them reuse the factor.
    free: list[Parameter]
    given: Theta  # the user's values, and starting values for the normalizer
    terms: dict[str, gs.CovModel]
    variances: Variances
    anisotropy: Anisotropy
    transforms: FreeTransforms
    free_ellipsoid: bool  # whether the spatial ranges may take any shape and direction
    transforms_change_noise: bool = False  # as they do for pseudo-data

    @property
    def count(self) -> int:
        """How many numbers are fitted, apart from those of the mean."""
        searched = len(self.free) - len(self.variances.free) + self.variances.count
        return searched + self.transforms.tabulated

    @functools.cached_property
    def _model_names(self) -> list[str]:
        apart = () if self.transforms_change_noise else self.transforms.given
        return [name for name in self.given if name not in apart]

    def of_model(self, theta: Theta) -> Theta:
        """The values that the covariance matrix depends on."""
        return {name: theta[name] for name in self._model_names}

    def is_free(self, name: str | None) -> bool:
        """Whether the search varies this parameter."""
        return any(parameter.name == name for parameter in self.free)

    def allowed(self, theta: Theta) -> Theta:
        """The nearest values that keep to the holds and to the bounds."""
        variances = self.variances
        if variances.profiled:
            theta = variances.relative_to(variances.reference(theta), theta)
        clipped = {p.name: p.clipped(theta[p.name]) for p in self.free}
        return self.given | clipped | {name: theta[name] for name in variances.companions}

    def nested(self) -> "Parameters | None":
        """The next simpler model: unrotated, or else isotropic in space. None if it is."""
        free_angles = filter(self.is_free, self.anisotropy.angles)
        held = dict.fromkeys(free_angles, 0.0) or dict.fromkeys(self.anisotropy.ratios, 1.0)
        return self.holding(held) if any(map(self.is_free, held)) else None

    def holding(self, held: Theta) -> "Parameters":
        """The same model with these values held. They include any angles that are free."""
        free = [parameter for parameter in self.free if parameter.name not in held]
        given = self.allowed(self.given | held)
        return replace(self, free=free, given=given, free_ellipsoid=False)

    def with_ranges(self, theta: Theta, ranges: Array) -> Theta:
        """Keep the angles, and let each length l reach l * ranges[k] along axis k."""
        changes = dict(zip(self.anisotropy.ratios, ranges[1:] / ranges[0], strict=False))
        if time_ratio := self.anisotropy.time_ratio:
            changes[time_ratio] = ranges[-1] / ranges[0]
        return self.allowed(with_scaled_lengths(theta, ranges[0]) | changes)

    def with_matrix(
        self, theta: Theta, matrix: Array, longest_first: bool = False
    ) -> Theta:
        """The model that has the lengths of ``theta`` in the distances |matrix (x - y)|.

        The variances stay as they are, so a profiled scale of ``theta`` still applies.
        """
        ranges, space = 1 / np.linalg.norm(matrix, axis=1), slice(self.anisotropy.space)
        ranges[space], angles = from_matrix(matrix[space, space], longest_first)
        turned = theta | dict(zip(self.anisotropy.angles, angles, strict=True))
        return self.with_ranges(turned, ranges) | {
            v: theta[v] for v in self.variances.names
        }


def with_scaled_lengths(theta: Theta, factor: float) -> Theta:
    """Multiply all lengths."""
    return theta | {
        name: theta[name] * factor for name in theta if name.startswith(LENGTHS)
    }


def conventional(parameters: Parameters, theta: Theta) -> Theta:
    """The same model, with the longer horizontal axis first at an angle in [0, pi).

    The values stay as they are if that would change the model: an angle near pi / 2 or pi
    has too few digits to describe axes in very different units.
    """
    angles, matrix = parameters.anisotropy.angles, parameters.anisotropy.matrix
    if not angles or not parameters.is_free(angles[0]):
        return theta
    turned = theta
    if parameters.free_ellipsoid:
        turned = parameters.with_matrix(theta, matrix(theta), longest_first=True)
    turned = turned | {angles[0]: turned[angles[0]] % math.pi}
    return turned if distortion(matrix(turned), matrix(theta)) < 1 + 1e-6 else theta


def is_unbounded(model: gs.CovModel, name: str) -> bool:
    """Whether the model admits any positive value."""
    return tuple(model.arg_bounds[name][:2]) == (0, math.inf)


def can_be_rescaled(slots: dict[str, Slot], names: list[str], free: list[str]) -> bool:
    """Whether these parameters may all be multiplied by any positive factor."""
    return all(
        is_unbounded(*slots[name]) if name in free else not read(*slots[name])
        for name in names
    )


def in_search_order(
    terms: dict[str, gs.CovModel], free: list[str], given: Theta
) -> list[str]:
    """Sort the terms by family and values, so that their order in a sum changes nothing.

    Values that are ``given`` take the place of the terms' own.
    """

    def description(suffix: str) -> tuple[object, ...]:
        model = terms[suffix]
        names = ["var", "len_scale", *model.opt_arg]
        values = (given.get(name + suffix, getattr(model, name)) for name in names)
        return model.name, [
            *zip((name + suffix in free for name in names), values, strict=True)
        ]

    return sorted(terms, key=description)


def search_space(
    slots: dict[str, Slot],
    free: list[str],
    terms: dict[str, gs.CovModel],
    geometry: gs.CovModel,
    variances: Variances,
    transforms: FreeTransforms,
    data: Data,
    without_slots: tuple[list[Parameter], Theta] = ([], {}),
) -> Parameters:
    """Find the bounds of the ``free`` slots, and put all the parameters together.

    ``without_slots`` are further free parameters, and values, that no model holds.
    """
    anisotropy = Anisotropy(geometry, free)
    vectors = vector_names(geometry)
    points = data.points(anisotropy.unstretched if anisotropy.free_ratios else geometry)
    bounds = Bounds(points, variances.typical, anisotropy.free_ratios)
    found = [bounds.parameter(name, slots[name]) for name in slots if name in free]

    def place(parameter: Parameter) -> tuple[int, str]:
        """Term by term, then the nugget, and the anisotropy last."""
        name, count = parameter.name, len(terms)
        if name == "nugget" or name in vectors:
            return count + (vectors.index(name) + 1 if name in vectors else 0), ""
        kind, index = split_name(name)
        return (0, name) if "" in terms else (variances.terms.index(f"_{index}"), kind)

    # As the ellipsoid turns, another axis may become the main one. That changes every
    # length and the ratio for time, so none of them may be held or bounded.
    free_ellipsoid = (
        bool(anisotropy.angles)
        and all(name in free for name in vectors)
        and is_unbounded(geometry, "anis")
        and can_be_rescaled(slots, [n for n in slots if split_name(n)[0] in LENGTHS], free)
    )
    given = {name: read(*slot) for name, slot in slots.items()} | without_slots[1]
    return Parameters(
        [*transforms.free, *sorted([*found, *without_slots[0]], key=place)],
        given | {JITTER: 0.0} | transforms.given,
        {suffix: terms[suffix] for suffix in variances.terms},
        variances, anisotropy, transforms, free_ellipsoid,
    )  # fmt: skip
