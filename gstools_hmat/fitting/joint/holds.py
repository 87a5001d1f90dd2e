"""Reads the keywords that hold the matrices and the normalizers of several variables."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...arrays import Array, Mask
from ...covariance.coregionalization import Coregionalization
from ...kriging.observations import Normalizer
from ..names import split_name
from .names import tagged


@dataclass(frozen=True)
class JointHolds:
    """A matrix is None if it is fitted. The rest are keywords as for one variable."""

    sills: Array | None
    nugget: Array | None
    without_nugget: Mask  # by variable
    diagonal_nugget: bool
    normalizers: list[dict[str, Any]]
    structures: dict[str, Any]


def read_holds(
    model: Coregionalization,
    normalizers: tuple[Normalizer, ...],
    has_errors: Mask,
    fit_normalizer: bool,
    holds: dict[str, Any],
) -> JointHolds:
    """A variable with known errors gets no nugget, unless there is ``nugget=True``."""
    holds, names, each = dict(holds), model.variables, []
    without = has_errors & ("nugget" not in holds)
    if diagonal := isinstance(holds.get("nugget"), str) and holds["nugget"] == "diagonal":
        del holds["nugget"]
    sills, nugget = (
        _matrix(model, kind, holds.pop(kind, True)) for kind in ("sills", "nugget")
    )
    shared = {n for own in normalizers for n in own.default_parameter if n in holds}
    for v, (name, normalizer) in enumerate(zip(names, normalizers, strict=True)):
        each.append(
            {
                kind: holds.pop(tagged(kind, name), holds.get(kind, fit_normalizer))
                for kind in normalizer.default_parameter
            }
        )
        if (key := tagged("nugget", name, name)) in holds:
            hold = holds.pop(key)
            if nugget is not None or isinstance(hold, bool) or hold != 0:
                raise ValueError(f"{key} can only be held at 0, if the rest is fitted.")
            without[v] = True
    for name in holds:
        if split_name(name)[0] == "var" or "[" in name or name.startswith("sill"):
            raise ValueError(
                f"{name} cannot be held. A Coregionalization's matrices are held whole, by "
                f"sills= and nugget=, and one variable's nugget by "
                f"{tagged('nugget', names[0], names[0])}=0."
            )
    if nugget is not None:
        without = nugget.diagonal() == 0
    rest = {name: hold for name, hold in holds.items() if name not in shared}
    return JointHolds(sills, nugget, without, diagonal, each, rest)


def _matrix(model: Coregionalization, kind: str, hold: Any) -> Array | None:
    if hold is True or hold is np.True_:
        return None
    if hold is False or hold is np.False_:
        if (own := getattr(model, kind)) is None:
            raise ValueError(f"{kind}=False holds the model's {kind}, but it has none.")
        return own
    given = {"nugget": np.ones(len(model.variables)), kind: hold}
    return getattr(
        Coregionalization(model.models, variables=model.variables, **given), kind
    )
