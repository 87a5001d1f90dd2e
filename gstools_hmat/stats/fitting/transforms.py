"""A normalizer's parameters as parameters of a fit."""

import gstools as gs
import numpy as np

from ..._types import Array
from ..observations import Normalizer
from ..tukey import TukeyGH, quantile_estimates
from .parameter import Parameter

_WIDEST = 1e4  # in units of a coordinate


def parameters(normalizer: Normalizer, names: list[str], values: Array) -> list[Parameter]:
    """Describe the free parameters, and set the normalizer to their start.

    A step of 1 in a coordinate should bend the data visibly, in any units.
    """
    spread, least = float(np.std(values)), float(values.min())

    def linear(name: str, start: float, unit: float) -> Parameter:
        room = _WIDEST * unit
        return Parameter(name, start - room, start + room, unit=unit, start=start)

    def describe(name: str) -> Parameter:
        if isinstance(normalizer, TukeyGH):
            start = quantile_estimates(values)
            omega = start["omega"]
            return {
                "xi": linear(name, start["xi"], omega / 4),
                "omega": Parameter(name, omega / _WIDEST, omega * _WIDEST, start=omega),
                "g": linear(name, start["g"] * ("h" in names or normalizer.h > 0), 0.25),
                "h": Parameter(name, 0, 100, shift=0.1, start=start["h"]),
            }[name]
        if isinstance(normalizer, gs.normalizer.BoxCoxShift) and name == "shift":
            # The likelihood can grow without bound as the least value nears -shift.
            low, high = 1e-3 * spread - least, _WIDEST * spread - least
            return Parameter(name, low, high, shift=least, start=spread - least)
        if isinstance(normalizer, gs.normalizer.Manly):
            return linear(name, 0.0, 0.25 / spread)
        given = float(getattr(normalizer, name))
        return linear(name, given, 0.5 if name == "lmbda" else (abs(given) or 1) / 4)

    found = [describe(name) for name in names]
    for parameter in found:
        setattr(normalizer, parameter.name, parameter.start)
    return found


def shares_the_scale(normalizer: Normalizer, names: list[str]) -> bool:
    """Whether the free parameters can undo any scaling of the Gaussian field."""
    return (
        type(normalizer) is TukeyGH
        and "omega" in names
        and all(name in names or not getattr(normalizer, name) for name in "gh")
    )


def in_units(tukey: TukeyGH, unit: float) -> TukeyGH:
    """The transform that gives the same field from Z / unit."""
    return TukeyGH(
        xi=tukey.xi, omega=tukey.omega * unit, g=tukey.g * unit, h=tukey.h * unit**2
    )
