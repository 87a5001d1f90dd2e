"""From a GSTools model to a kernel and its coordinates."""

import copy
import functools
import math

import gstools as gs
import numpy as np

from ..arrays import Array
from ..hmatrix.core.kernel_table import KernelTable
from .kernel import Kernel
from .matern import HIGHEST_NU, LOWEST_NU, matern_correlation, matern_table
from .table import DefinedProfile, tabulate, usable_from


def check_model(model: gs.CovModel) -> None:
    """Raise unless this is a GSTools model with usable parameters."""
    if not isinstance(model, gs.CovModel):
        raise TypeError(
            f"The model must be a GSTools CovModel, like gs.Matern(dim=2), not {model!r}."
        )
    for part in (*model_parts(model), model):
        for name in part.arg:
            value = np.asarray(getattr(part, name))
            if value.dtype.kind == "f" and not np.isfinite(value).all():
                raise ValueError(f"The model's {name} is {value}; it must be finite.")
    if any(part.var > 0 and part.len_scale == 0 for part in model_parts(model)):
        raise ValueError("The model's len_scale is 0. For pure noise, use gs.Nugget.")


def model_parts(model: gs.CovModel) -> list[gs.CovModel]:
    """The terms of a sum, or just the model."""
    return list(model.models) if isinstance(model, gs.SumModel) else [model]


def axis_names(model: gs.CovModel) -> list[str]:
    """What to call the rows of ``pos``."""
    count = model.spatial_dim
    space = list("xyz"[:count]) if count <= 3 else [f"x{k}" for k in range(count)]
    return (["lat", "lon"] if model.latlon else space) + ["t"] * model.temporal


def _has_own_methods(model: gs.CovModel) -> bool:
    return any(map(callable, vars(model).values()))


def is_built_in(model: gs.CovModel) -> bool:
    """Whether the model and its terms are GSTools' own classes, with no method replaced."""
    return all(
        type(part) is getattr(gs, type(part).__name__, None) and not _has_own_methods(part)
        for part in (model, *model_parts(model))
    )


def _definition(part: gs.CovModel) -> object:
    """All that the covariance of a built-in model depends on: its code and its numbers."""
    cls = type(part)
    numbers = [
        (name, np.asarray(value).tobytes())
        for name, value in vars(part).items()
        if isinstance(value, int | float | np.generic | np.ndarray)
    ]
    return cls, cls.cor, cls.correlation, cls.covariance, *numbers


def _is_plain_matern(model: gs.CovModel) -> bool:
    """Whether ``matern_correlation`` applies. A subclass may have another formula."""
    return (
        type(model) is gs.Matern
        and LOWEST_NU <= model.nu <= HIGHEST_NU
        and not _has_own_methods(model)
    )


def _unit(model: gs.CovModel) -> float:
    """The unit of distance for a model's table.

    A model with a finite range has its kink at this distance, and so at the edge of a
    piece. For a Matern model it is ``ell``, which ``matern_correlation`` expects.
    """
    return model.len_rescaled / (math.sqrt(model.nu) if _is_plain_matern(model) else 1)


class ModelProfile(DefinedProfile):
    """A snapshot of a model's covariance, as a function of (distance / unit)^2.

    ``unit`` is that of the longest term, and ``shortest`` that of the shortest.
    """

    def __init__(self, model: gs.CovModel) -> None:
        is_sum = type(model) is gs.SumModel and not _has_own_methods(model)
        parts = model_parts(model) if is_sum else [model]
        self._parts = [
            copy.deepcopy(part) if isinstance(part, gs.SumModel) else copy.copy(part)
            for part in parts
            if part.var > 0
        ]
        units = [*map(_unit, self._parts)] or [1.0]
        self.unit, self.shortest = max(units), min(units)

    def definition(self) -> object:
        built_in = all(map(is_built_in, self._parts))
        return tuple(map(_definition, self._parts)) if built_in else None

    def __call__(self, u: Array) -> Array:
        total = np.zeros_like(u)
        for index, part in enumerate(self._parts):
            stretch = (self.unit / _unit(part)) ** 2
            if _is_plain_matern(part):
                total += part.var * matern_correlation(part.nu, stretch * u)
            elif len(self._parts) > 1 and (least := self._usable_from[index]):
                total += part.covariance(self.unit * np.sqrt(u * (stretch * u >= least)))
            else:
                total += part.covariance(self.unit * np.sqrt(u))
        return total

    @functools.cached_property
    def _usable_from(self) -> list[float]:
        """For each term: below which u, in its own unit, it takes its value at 0.

        Where one term's formula breaks down, the others still have to be evaluated.
        """
        return [
            0.0 if _is_plain_matern(part) else usable_from(ModelProfile(part), _unit(part))
            for part in self._parts
        ]


def model_kernel(model: gs.CovModel) -> Kernel:
    """Return the covariance of a model. Later changes to the model do not affect it."""
    profile = ModelProfile(model)
    return Kernel(profile, profile.unit, f"{model.name} model in {model.dim} dimensions")


def model_table(model: gs.CovModel, reach: float, least: float) -> KernelTable:
    """Tabulate a model's covariance at 0, and from the distance ``least`` to ``reach``."""
    if _is_plain_matern(model) and model.var == 1:
        return matern_table(model.nu, _unit(model), reach, least)
    profile = ModelProfile(model)
    return tabulate(profile, profile.unit, reach, least)


def isotropic(model: gs.CovModel, pos: Array, origin: Array) -> Array:
    """Map points to coordinates in which the model depends on Euclidean distance alone.

    ``origin`` is subtracted first, so that large coordinates, such as UTM's, lose no digits
    in the rotation.
    """
    if model.latlon:
        origin = origin * (np.arange(len(origin)) >= 2)[:, None]  # shift only the time
    with np.errstate(over="ignore"):
        return np.ascontiguousarray(model.isometrize(pos - origin))


def anisotropy_matrix(model: gs.CovModel) -> Array:
    """The linear part of ``isotropic``, which on the sphere only stretches time."""
    if model.latlon:
        return np.diag(np.append(np.ones(3), 1 / model.anis[2:]))
    return gs.tools.matrix_isometrize(model.dim, model.angles, model.anis)
