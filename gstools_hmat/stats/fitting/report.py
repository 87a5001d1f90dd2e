"""Standard errors, and what a user should know about a fit."""

import numpy as np

from .search import Search


def standard_errors(search: Search, size: int) -> dict[str, float]:
    """Carry the inverse information from the coordinates over to the parameters."""
    parameters, best, summit = search.parameters, search.best, search.summit
    low, high = parameters.bounds()
    inside = (low < best.x) & (best.x < high)
    model = parameters.model(best.x, best.scale)
    errors = {}
    for name in parameters.names:
        scaled = parameters.profiled and name in parameters.variances
        value = getattr(model, name)
        own = np.array([p.name == name for p in parameters.free], dtype=bool)
        slopes = own * np.exp(best.x) * (best.scale if scaled else 1)
        slopes += scaled * value * summit.scale_gradient
        # Parameters at their bounds count as held, except for their own errors.
        moving = inside | own
        information = summit.information[np.ix_(moving, moving)]
        sizes, directions = np.linalg.eigh(information)
        parts = (slopes[moving] @ directions) ** 2 / np.maximum(sizes, 1e-12)
        errors[name] = float(np.sqrt(parts.sum() + scaled * 2 * value**2 / size))
    return errors


def notes(search: Search, errors: dict[str, float]) -> list[str]:
    """Name parameters at their bounds, and those that the data hardly determine."""
    parameters, best = search.parameters, search.best
    model = parameters.model(best.x, best.scale)
    found = []
    for parameter, coordinate in zip(parameters.free, best.x, strict=True):
        name, value = parameter.name, parameter.value(coordinate)
        if value in (parameter.low, parameter.high):
            side = "lower" if value == parameter.low else "upper"
            found.append(f"{name} is at its {side} bound.")
        elif parameter.kind == "len_scale" and errors[name] > getattr(model, name) / 2:
            found.append(
                f"The data hardly determine {name}: other values, each with its own "
                "variance, fit and predict almost as well."
            )
    return found
