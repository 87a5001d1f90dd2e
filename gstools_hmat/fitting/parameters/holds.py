"""Reads the keywords by which a user holds or frees parameters, such as ``nu=1.5``."""

import math
import numbers
from typing import Any

import gstools as gs
import numpy as np

from ...kriging.observations import Normalizer
from ..names import VECTORS, Slot, assign, split_name, vector_names


def _one_per_entry(model: gs.CovModel, holds: dict[str, Any]) -> dict[str, Any]:
    """Replace ``anis=`` and ``angles=`` by a keyword for each of their entries."""
    single = dict(holds)
    for kind in set(VECTORS) & set(holds):
        hold = single.pop(kind)
        names = [name for name in vector_names(model) if split_name(name)[0] == kind]
        if (not names and hold is not False) or np.size(hold) not in (1, len(names)):
            where = "on the sphere" if model.latlon else f"in {model.dim} dimensions"
            raise ValueError(f"{kind} has {len(names)} entries to fit or hold {where}.")
        each = list(hold) if np.ndim(hold) else [hold]
        single = dict(zip(names, each * len(names), strict=False)) | single
    return single


def apply_hold(owner: gs.CovModel | Normalizer, name: str, hold: Any) -> bool:
    """Write a held value into a model or a normalizer. Return whether it is left free."""
    if isinstance(hold, bool | np.bool_):
        return bool(hold)
    if not isinstance(hold, numbers.Real) or not math.isfinite(hold):
        raise ValueError(
            f"{name} must be a number to hold it at, False to hold the model's "
            f"value or True to fit it, not {hold!r}."
        )
    (assign if isinstance(owner, gs.CovModel) else setattr)(owner, name, float(hold))
    return False


def apply_holds(
    slots: dict[str, Slot],
    geometry: gs.CovModel,
    normalizer: Normalizer,
    holds: dict[str, Any],
    title: str,
) -> list[str]:
    """Write the held values into their slots and the normalizer, and name the rest.

    Anisotropy is held unless the user frees it. The ratio for time is the exception,
    because time never has the units of space. ``title`` is what errors call the model.
    """
    vectors = vector_names(geometry)
    free = {name: name not in vectors for name in (*slots, *normalizer.default_parameter)}
    if geometry.temporal and vectors:
        free[[name for name in vectors if name.startswith("anis")][-1]] = True
    for name, hold in _one_per_entry(geometry, holds).items():
        if name not in free:
            raise ValueError(
                f"The {title} model has no parameter {name!r} to fit or hold. "
                f"It has {', '.join(free)}."
            )
        free[name] = apply_hold(*slots.get(name, (normalizer, name)), hold)
    return [name for name in free if free[name]]
