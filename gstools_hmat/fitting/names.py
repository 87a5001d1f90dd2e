"""The names by which a fit prints and holds parameters, and access to them by name.

A name is GSTools' own, such as ``len_scale``. The terms of a sum, and several anisotropy
ratios or angles, are numbered: ``var_1``, ``anis_0``.
"""

from typing import NamedTuple

import gstools as gs
import numpy as np

from ..covariance.models import model_parts

VECTORS = ("anis", "angles")  # GSTools stores these kinds as arrays
LENGTHS = ("len_scale", "len_low")  # these kinds are in the units of the coordinates

Theta = dict[str, float]
"""A value for each parameter of the model, and for the free ones of the normalizer."""

# A ``Theta`` also holds the share of the variance that is added to the nugget, to keep K
# positive definite. With its space, the name cannot be that of a model's parameter.
JITTER = "relative jitter"


class Slot(NamedTuple):
    """The model that holds a parameter's value and its bounds, and its name there."""

    model: gs.CovModel
    name: str


def split_name(name: str) -> tuple[str, int]:
    """The kind of a parameter and its number: ("var", 1) for "var_1"."""
    kind, _, number = name.rpartition("_")
    return (kind, int(number)) if number.isdigit() else (name, 0)


def names_by_term(model: gs.CovModel, kind: str) -> list[str]:
    """The names of one kind of parameter: one for each term if the model is a sum."""
    if isinstance(model, gs.SumModel):
        return [f"{kind}_{index}" for index in range(len(model_parts(model)))]
    return [kind]


def scalar_names(model: gs.CovModel) -> list[str]:
    """All parameters of the model except for those of its anisotropy."""
    scales = [*names_by_term(model, "var"), *names_by_term(model, "len_scale")]
    return [*scales, *model.opt_arg, "nugget"]


def vector_names(model: gs.CovModel) -> list[str]:
    """The anisotropy ratios and angles that have an effect on this model.

    On the sphere that is only the ratio for time. A pure nugget has none.
    """
    if not model_parts(model):
        return []
    space = 1 if model.latlon else model.spatial_dim
    ratios = list(range(space - 1))
    if model.temporal and model.dim > 1:
        ratios.append(model.dim - 2)
    indices = {"anis": ratios, "angles": range(space * (space - 1) // 2)}
    return [
        f"{kind}_{index}" if len(getattr(model, kind)) > 1 else kind
        for kind in VECTORS
        for index in indices[kind]
    ]


def read(model: gs.CovModel, name: str) -> float:
    """The value of a parameter of a model."""
    kind, index = split_name(name)
    return float(getattr(model, kind)[index] if kind in VECTORS else getattr(model, name))


def assign(model: gs.CovModel, name: str, value: float) -> None:
    """Set a parameter of a model."""
    kind, index = split_name(name)
    if kind in VECTORS:
        vector = np.array(getattr(model, kind))
        vector[index] = value
        setattr(model, kind, vector)
    elif isinstance(model, gs.SumModel) and kind != name:
        # Set on the term: the sum would check the bounds of its totals after each
        # assignment, and those may be broken until all terms have their new values.
        setattr(model.models[index], kind, value)
    else:
        setattr(model, name, value)
