"""Standard errors, and what a user should know about a fit."""

import math

import numpy as np

from ..._types import Array
from .parameter import read
from .search import Search

_STEP = 1e-5


def standard_errors(search: Search, freedom: int) -> dict[str, float]:
    """Carry the inverse information from the coordinates over to the parameters."""
    parameters, best, summit = search.parameters, search.best, search.summit
    low, high = parameters.bounds()
    inside = (low < best.x) & (best.x < high)

    def estimates(change: Array, log_scale: float) -> Array:
        scale = best.scale * math.exp(log_scale + change @ summit.scale_gradient)
        model, normalizer, _ = parameters.result(best.x + change, scale)
        return np.array([read(model, normalizer, name) for name in parameters.names])

    here = estimates(0 * best.x, 0)
    steps = np.where(best.x + _STEP < high, _STEP, -_STEP)
    changes = [estimates(change, 0) - here for change in np.diag(steps)]
    slopes = np.reshape(changes, (len(steps), len(here))).T / steps
    # The fitted scale is independent of the coordinates, with a variance of 2 / n.
    by_scale = (estimates(0 * best.x, _STEP * parameters.profiled) - here) / _STEP
    errors = {}
    for name, slope, scaled in zip(parameters.names, slopes, by_scale, strict=True):
        # Parameters at their bounds count as held, except for their own errors.
        moving = inside | np.array([p.name == name for p in parameters.free], dtype=bool)
        sizes, directions = np.linalg.eigh(summit.information[np.ix_(moving, moving)])
        parts = (slope[moving] @ directions) ** 2 / np.maximum(sizes, 1e-12)
        errors[name] = float(np.sqrt(parts.sum() + 2 * scaled**2 / freedom))
    return errors


def notes(search: Search, errors: dict[str, float]) -> list[str]:
    """Name parameters at their bounds, and those that the data hardly determine."""
    parameters, best = search.parameters, search.best
    model = parameters.result(best.x, best.scale)[0]

    def vague(name: str) -> bool:
        return name in errors and errors[name] > read(model, None, name) / 2

    found = []
    for parameter, value in zip(parameters.free, parameters.values(best.x), strict=True):
        name, variance = parameter.name, parameter.name.replace("len_scale", "var")
        if value in (parameter.low, parameter.high):
            side = "lower" if value == parameter.low else "upper"
            found.append(f"{name} is at its {side} bound.")
        if parameter.kind == "len_scale" and vague(variance):
            found.append(
                f"The data cannot separate the variance and the range ({variance} and "
                f"{name}): other pairs fit and predict almost as well."
            )
        elif parameter.kind in ("len_scale", "anis") and vague(name):
            found.append(f"The data hardly determine {name}.")
        elif parameter.kind == "angles" and errors[name] > math.pi / 8:
            found.append(f"The data hardly determine {name}; they may be isotropic.")
    return found
