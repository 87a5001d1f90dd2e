"""The interval in which each parameter is searched for, and its scale in the search.

The interval lies within the model's own bounds. It is narrower where those are infinite,
and then ends at values so extreme that the data cannot tell them from the limit. A
limit that is too narrow shows as a warning that a parameter is at a bound of the search.
"""

import math
from dataclasses import dataclass

import gstools as gs
import numpy as np

from ...arrays import Array
from ...covariance.matern import HIGHEST_NU
from ...covariance.models import model_parts
from ...geometry import reach, spacing
from ..names import LENGTHS, Slot, split_name

_SHORTEST = 1e-2  # length scale, over the points' spacing
_LONGEST = 1e2  # length scale, over their extent
_LEAST_VARIANCE = 1e-10  # of a term, over that of the values
LARGEST = {"var": 1e12, "nugget": 1e6}  # likewise
# A ratio of ranges may exceed the ratio of the extents along the axes by this factor.
_WIDEST_RATIO = 1e6
# The relative distance that is kept from an open bound of the model.
_MARGIN = 1e-3


@dataclass(frozen=True)
class Parameter:
    """A free parameter with its interval, and the coordinate in which it is searched.

    The coordinate is value / unit if there is a ``unit``, and else log(value + shift).
    ``imposed`` tells for each bound whether the search set it, rather than the model.
    """

    name: str
    low: float
    high: float
    shift: float = 0.0
    unit: float | None = None
    imposed: tuple[bool, bool] = (True, True)

    @property
    def kind(self) -> str:
        """The name without its number in a sum or a vector."""
        return split_name(self.name)[0]

    def clipped(self, value: float) -> float:
        """The nearest value within the interval."""
        return float(min(max(value, self.low), self.high))

    def coordinate(self, value: float) -> float:
        """The coordinate of a value, after clipping it to the interval."""
        value = self.clipped(value)
        return value / self.unit if self.unit else math.log(value + self.shift)

    def value(self, coordinate: float) -> float:
        """The value at a coordinate. The bounds are returned without rounding error."""
        if coordinate <= self.coordinate(self.low) + 1e-12:
            return self.low
        if coordinate >= self.coordinate(self.high) - 1e-12:
            return self.high
        if self.unit:
            return float(coordinate * self.unit)
        return math.exp(coordinate) - self.shift


class Bounds:
    """Makes the ``Parameter`` for each slot of a model, from the scales of the data.

    ``points`` are in the model's coordinates, and ``variance`` is that of the values.
    With ``free_ratios`` the anisotropy is fitted, so lengths need room for any ratio.
    """

    def __init__(self, points: Array, variance: float, free_ratios: bool) -> None:
        self._variance = variance
        extents = np.ptp(points, axis=1)
        widest = _WIDEST_RATIO * extents.max() / extents[extents > 0].min()
        room = widest if free_ratios else 1
        self._ratios = 1 / widest, widest
        self._lengths = _SHORTEST * spacing(points) / room, _LONGEST * reach(points) * room

    def parameter(self, name: str, slot: Slot) -> Parameter:
        """Describe one free parameter."""
        if split_name(name)[0] == "angles":  # periodic, so the bounds are never reached
            return Parameter(name, -1e3, 1e3, unit=1)
        low, high = self._allowed_by_model(*slot)
        least, most = self._resolved_by_data(*slot)
        bottom = float(min(max(low, least), high))
        top = float(max(min(high, most), bottom))
        # An interval that reaches 0 or below is shifted to where the logarithm exists.
        shift = 0.0 if bottom > 0 else min(top - bottom, 1) / 4 - bottom
        return Parameter(name, bottom, top, shift, imposed=(bottom > low, top < high))

    def _allowed_by_model(self, model: gs.CovModel, name: str) -> tuple[float, float]:
        """The model's bounds as a closed interval. GSTools marks an open end by "o"."""
        kind = split_name(name)[0]
        low, high, *ends = model.arg_bounds[kind if kind == "anis" else name]
        closed = ends[0] if ends else "cc"
        if math.isfinite(low) and closed[0] == "o":
            # A parameter with units gets no fixed margin above 0, which would be large
            # in small units. The limits from the data keep it positive.
            margins = dict.fromkeys(("var", "anis", *LENGTHS), 0.0)
            margins["nugget"] = 1e-18 * self._variance
            above_zero = margins.get(kind, _MARGIN)
            low += min(_MARGIN * (high - low), _MARGIN * abs(low) or above_zero)
        if math.isfinite(high) and closed[1] == "o":
            high -= _MARGIN * min(high - low, abs(high) or 1)
        return low, high

    def _resolved_by_data(self, model: gs.CovModel, name: str) -> tuple[float, float]:
        limits = {
            "len_scale": self._lengths,
            "len_low": (0, self._lengths[1] / _LONGEST),
            "anis": self._ratios,
            "var": (_LEAST_VARIANCE * self._variance, LARGEST["var"] * self._variance),
            "nugget": (0, LARGEST["nugget"] * self._variance),
        }
        kind, term = split_name(name)
        if kind in limits:
            return limits[kind]
        size = 1e3 * max(1, abs(getattr(model, name)))
        is_nu = kind == "nu" and isinstance(model_parts(model)[term], gs.Matern)
        return -size, HIGHEST_NU if is_nu else size
