"""Ratios and angles as parameters of a fit."""

import math

import gstools as gs
import numpy as np

from ..._geometry import reach
from ..observations import Data
from .parameter import Parameter, assign, vector_names

WIDEST = 1e4  # how far a ratio may move from its start, either way
_START_RATIOS = (0.03, 0.4, 2.5, 30)
_START_ANGLES = (0, math.pi / 4)
# Neighbours chosen under one model serve another that distorts them by at most this.
_TOLERABLE_DISTORTION = 1.3


def parameters(model: gs.CovModel, names: list[str], data: Data) -> list[Parameter]:
    """Describe the free ratios and angles, and set the model to their start.

    Space starts isotropic, and time as long as space is wide.
    """
    ratios = [name for name in vector_names(model) if name.startswith("anis")]
    if names and not set(names) & set(ratios) and np.all(model.anis == 1):
        raise ValueError("An isotropic model has no angles to fit. Add anis=True.")
    low, high = model.arg_bounds["anis"][:2]
    found = []
    for name in names:
        if name in ratios:
            start = 1.0
            if model.temporal and name == ratios[-1]:
                width = reach(data.points(model)[:-1])
                start = float(np.ptp(data.pos[-1]) / (width or 1)) or 1.0
            least = min(max(low * (1 + 1e-9), start / WIDEST), high)
            most = max(min(high * (1 - 1e-9), start * WIDEST), least)
            start = min(max(start, least), most)
            found.append(Parameter(name, least, most, start=start))
        else:
            found.append(Parameter(name, -1e3, 1e3, unit=0.25, start=0.0))
        assign(model, name, found[-1].start or 0.0)
    return found


def variations(free: list[Parameter], best: list[float]) -> list[list[float]]:
    """Further starts: at a ratio of 1 the likelihood does not depend on the angle."""
    points = {tuple(best)}
    for angle in _START_ANGLES:
        turned = [v + angle * (p.kind == "angles") for p, v in zip(free, best, strict=True)]
        points.add(tuple(turned))
        for index in (k for k, p in enumerate(free) if p.kind == "anis"):
            for ratio in _START_RATIOS:
                value = ratio * (free[index].start or 1)
                points.add((*turned[:index], value, *turned[index + 1 :]))
    return [list(point) for point in sorted(points)]


def are_alike(one: gs.CovModel, other: gs.CovModel) -> bool:
    """Whether two models agree on which points are near each other."""
    maps = [
        gs.tools.geometric.matrix_isometrize(m.dim, m.angles, m.anis) for m in (one, other)
    ]
    return bool(np.linalg.cond(maps[0] @ np.linalg.inv(maps[1])) < _TOLERABLE_DISTORTION)


def longest_axis_first(free: list[Parameter], values: list[float]) -> list[float]:
    """In the plane, the same ellipse with a ratio below 1 and an angle in [0, pi)."""
    named = {p.name: value for p, value in zip(free, values, strict=True)}
    ratio = named.get("anis", named.get("anis_0", 1.0))
    if sum(p.kind == "angles" for p in free) != 1:
        return values
    stretch, turned = max(ratio, 1), []
    for parameter, value in zip(free, values, strict=True):
        if parameter.kind == "angles":
            value = (value + (ratio > 1) * math.pi / 2) % math.pi
        elif parameter.kind in ("len_scale", "len_low"):
            value *= stretch
        elif parameter.kind == "anis":
            value /= stretch if parameter.name == "anis_1" else stretch**2
        turned.append(value)
    return turned
