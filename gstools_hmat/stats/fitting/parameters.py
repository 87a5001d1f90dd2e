"""Which parameters of a model are free, and the coordinates of the search.

Where the data's overall scale is free it is no coordinate: trial models have a
variance of 1, and each is scaled to fit. That straightens the ridge along which
var / len_scale^(2 nu) is constant.
"""

import copy
import itertools
import math
import numbers
from dataclasses import dataclass
from typing import Any

import gstools as gs
import numpy as np

from ..._types import Array
from ...covariance.matern import HIGHEST_NU
from ...covariance.models import model_parts

# Beyond these multiples of the points' spacing and extent, nothing changes any more.
_SHORTEST, _LONGEST = 1e-2, 1e2
_START_LENGTHS = 8
_START_NUGGETS = (1e-4, 0.3)
_START_SMOOTHNESS = (0.5, 1.5)


@dataclass
class Parameter:
    """A free parameter. Its coordinate is log(value + shift)."""

    name: str
    low: float
    high: float
    shift: float = 0.0

    @property
    def kind(self) -> str:
        """The name without the number of its term in a sum."""
        return self.name.rstrip("0123456789").removesuffix("_") or self.name

    def coordinate(self, value: float) -> float:
        """The coordinate of a value, or of the nearest that is allowed."""
        return math.log(min(max(value, self.low), self.high) + self.shift)

    def value(self, coordinate: float) -> float:
        """The value at a coordinate, which reaches the bounds exactly."""
        if coordinate <= self.coordinate(self.low) + 1e-12:
            return self.low
        if coordinate >= self.coordinate(self.high) - 1e-12:
            return self.high
        return math.exp(coordinate) - self.shift


def _scale_names(model: gs.CovModel, name: str) -> list[str]:
    if isinstance(model, gs.SumModel):
        return [f"{name}_{index}" for index in range(len(model_parts(model)))]
    return [name]


def _apply_holds(model: gs.CovModel, holds: dict[str, Any]) -> list[str]:
    """Set the values that are given, and return the names that are left free."""
    names = [*_scale_names(model, "var"), *_scale_names(model, "len_scale")]
    names += [*model.opt_arg, "nugget"]
    for name, hold in holds.items():
        if name not in names:
            raise ValueError(
                f"The {model.name} model has no parameter {name!r} to fit or hold. "
                f"It has {', '.join(names)}."
            )
        if isinstance(hold, bool | np.bool_):
            continue
        if not isinstance(hold, numbers.Real) or not math.isfinite(hold):
            raise ValueError(
                f"{name} must be a number to hold it at, False to hold the model's "
                f"value or True to fit it, not {hold!r}."
            )
        setattr(model, name, float(hold))
    fitted = [n for n, hold in holds.items() if hold is True or hold is np.True_]
    return [name for name in names if name not in holds or name in fitted]


class Parameters:
    """Maps coordinates to models. ``spacing`` and ``extent`` describe the points."""

    def __init__(
        self,
        model: gs.CovModel,
        holds: dict[str, Any],
        spacing: float,
        extent: float,
        variance: float,
        scale_free: bool,
    ) -> None:
        self._model = model = copy.deepcopy(model)
        self._spacing, self._extent = spacing, extent
        self.names = _apply_holds(model, holds)
        self.variances = [*_scale_names(model, "var"), "nugget"]
        self.profiled = (
            scale_free
            and any(name in self.names for name in self.variances)
            and all(
                tuple(model.arg_bounds[name][:2]) == (0, math.inf)
                if name in self.names
                else getattr(model, name) == 0
                for name in self.variances
            )
        )
        self._unit_variance = 1.0 if self.profiled else variance
        searched = list(self.names)
        if self.profiled:
            reference = next(name for name in self.variances if name in self.names)
            setattr(model, reference, 1.0)
            searched.remove(reference)
        self.free = [self._parameter(name) for name in searched]
        # Times the variance, this is added to the nugget to keep K definite.
        self.floor = 0.0

    def _parameter(self, name: str) -> Parameter:
        low, high, *ends = self._model.arg_bounds[name]
        closed = ends[0] if ends else "cc"
        parameter = Parameter(name, low, high)
        if parameter.kind == "len_scale":
            least, most = _SHORTEST * self._spacing, _LONGEST * self._extent
        elif parameter.kind == "var":
            least, most = 1e-10 * self._unit_variance, 1e12 * self._unit_variance
        elif name == "nugget":
            least, most = 0, 1e6 * self._unit_variance
            parameter.shift = 1e-6 * self._unit_variance
        elif parameter.kind == "len_low":
            least, most, parameter.shift = 0, self._extent, 0.1 * self._spacing
        else:
            size = 1e3 * max(1, abs(getattr(self._model, name)))
            least, most = max(low, -size), min(high, size)
            if parameter.kind == "nu" and self._is_matern(name):
                most = min(most, HIGHEST_NU)
            parameter.shift = 0 if least > 0 else min(most - least, 1) / 4 - least
        margin = 1e-3 * min(high - low, abs(low) or 1) * (closed[0] == "o")
        if low == 0 and parameter.kind in ("var", "len_scale", "nugget"):
            margin = 1e-12 * parameter.shift * (closed[0] == "o")
        if math.isfinite(low):
            low += margin
        if math.isfinite(high) and closed[1] == "o":
            high -= 1e-3 * min(high - low, abs(high) or 1)
        parameter.low = float(min(max(low, least), high))
        parameter.high = float(max(min(high, most), parameter.low))
        return parameter

    def _is_matern(self, name: str) -> bool:
        index = name.removeprefix("nu").removeprefix("_")
        return isinstance(model_parts(self._model)[int(index or 0)], gs.Matern)

    def bounds(self) -> tuple[Array, Array]:
        """The lowest and the highest coordinates."""
        low = np.array([p.coordinate(p.low) for p in self.free])
        return low, np.array([p.coordinate(p.high) for p in self.free])

    def model(self, x: Array, scale: float = 1.0) -> gs.CovModel:
        """Return a new model, with all of its variances multiplied by ``scale``."""
        model = copy.deepcopy(self._model)
        for parameter, coordinate in zip(self.free, x, strict=True):
            setattr(model, parameter.name, parameter.value(coordinate))
        model.nugget += self.floor * model.var
        for name in self.variances if scale != 1 else ():
            setattr(model, name, scale * getattr(model, name))
        return model

    def refocus(self, x: Array, local_variance: float) -> Array:
        """Rescale the nugget's coordinate, and return the same point in the new one.

        It is logarithmic where the nugget matters to a point's variance given its
        neighbours, and linear below, so that it reaches 0.
        """
        x = x.copy()
        for index, parameter in enumerate(self.free):
            if parameter.name == "nugget":
                value = parameter.value(x[index])
                parameter.shift = max(local_variance - value, 0.01 * local_variance) / 4
                x[index] = parameter.coordinate(value)
        return x

    def starts(self) -> list[Array]:
        """A coarse grid that depends on neither the units nor the model's values."""
        lengths = np.geomspace(self._spacing, self._extent, _START_LENGTHS)
        points = set()
        for length, nugget, smoothness in itertools.product(
            lengths, _START_NUGGETS, _START_SMOOTHNESS
        ):
            point, term = [], 0
            for parameter in self.free:
                if parameter.kind == "len_scale":
                    value, term = length / 8**term, term + 1
                elif parameter.kind == "var":
                    value = self._unit_variance
                elif parameter.name == "nugget":
                    value = nugget * self._unit_variance
                elif parameter.kind == "nu" and self._is_matern(parameter.name):
                    value = smoothness
                else:
                    value = getattr(self._model, parameter.name)
                point.append(parameter.coordinate(value))
            points.add(tuple(point))
        return [np.array(point) for point in sorted(points)]
