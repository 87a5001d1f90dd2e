"""Which parameters are free, and the coordinates of the search.

Where the data's overall scale is free it is no coordinate: trial models have a
variance of 1, and each is scaled to fit. That straightens the ridge along which
var / len_scale^(2 nu) is constant.
"""

import copy
import itertools
import math
from typing import Any

import gstools as gs
import numpy as np

from ..._geometry import reach, search_tree
from ..._types import Array
from ...covariance.matern import HIGHEST_NU
from ...covariance.models import model_parts
from ..observations import Data, Normalizer
from . import anisotropy, transforms
from .parameter import Parameter, apply_holds, assign, scale_names

# Beyond these multiples of the points' spacing and extent, nothing changes any more.
_SHORTEST, _LONGEST = 1e-2, 1e2
_START_LENGTHS = 8
_START_NUGGETS = (1e-4, 0.3)
_START_SMOOTHNESS = (0.5, 1.5)


def _spacing(pos: Array) -> float:
    """The typical distance to the nearest point at another site."""
    sites = np.unique(pos, axis=1)
    some = sites.T[:: max(1, sites.shape[1] // 2000)]
    return float(np.median(search_tree(sites).query(some, 2)[0][:, 1]))


class Parameters:
    """Maps coordinates to models and normalizers.

    ``names`` are all that is fitted, and ``free`` the coordinates. Those of the
    normalizer come first, so that probes along them need no new factor.
    """

    def __init__(
        self,
        model: gs.CovModel,
        normalizer: Normalizer,
        holds: dict[str, Any],
        data: Data,
        may_profile: bool,
    ) -> None:
        self._model = model = copy.deepcopy(model)
        self._normalizer = normalizer = copy.deepcopy(normalizer)
        scalars, geometric, shaping = apply_holds(model, normalizer, holds)
        self.geometry = anisotropy.parameters(model, geometric, data)
        points = data.points(model)
        self._spacing, self.extent = _spacing(points), reach(points)
        self._stretchable = any(p.kind == "anis" for p in self.geometry)
        self.variances = [*scale_names(model, "var"), "nugget"]
        self.profiled = (
            may_profile
            and not data.errors.any()
            and any(name in scalars for name in self.variances)
            and all(
                tuple(model.arg_bounds[name][:2]) == (0, math.inf)
                if name in scalars
                else getattr(model, name) == 0
                for name in self.variances
            )
        )
        self._shaping = transforms.parameters(normalizer, shaping, data.values)
        self.names = [*scalars, *(p.name for p in self.geometry), *shaping]
        self._standardized = (
            self.profiled
            and not data.known.any()
            and transforms.shares_the_scale(normalizer, shaping)
        )
        if self._standardized:
            self._shaping = [p for p in self._shaping if p.name != "omega"]
        values = data.latent(normalizer)[0]
        variance = float(np.var(values) or np.mean(values**2))
        self._unit_variance = 1.0 if self.profiled else variance
        if self.profiled:
            reference = next(name for name in self.variances if name in scalars)
            setattr(model, reference, 1.0)
            scalars.remove(reference)
        self.free = [*self._shaping, *map(self._parameter, scalars), *self.geometry]
        # Times the variance, this is added to the nugget to keep K definite.
        self.floor = 0.0

    def _parameter(self, name: str) -> Parameter:
        low, high, *ends = self._model.arg_bounds[name]
        closed = ends[0] if ends else "cc"
        parameter = Parameter(name, low, high)
        if parameter.kind == "len_scale":
            room = anisotropy.WIDEST if self._stretchable else 1
            least, most = _SHORTEST * self._spacing / room, _LONGEST * self.extent * room
        elif parameter.kind == "var":
            least, most = 1e-10 * self._unit_variance, 1e12 * self._unit_variance
        elif name == "nugget":
            least, most = 0, 1e6 * self._unit_variance
            parameter.shift = 1e-6 * self._unit_variance
        elif parameter.kind == "len_low":
            least, most, parameter.shift = 0, self.extent, 0.1 * self._spacing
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

    def values(self, x: Array) -> list[float]:
        """The values of the free parameters, which outlast a ``refocus``."""
        return [p.value(c) for p, c in zip(self.free, x, strict=True)]

    def coordinates(self, values: list[float]) -> Array:
        """The inverse of ``values``."""
        return np.array([p.coordinate(v) for p, v in zip(self.free, values, strict=True)])

    def of_model(self, x: Array) -> list[tuple[str, float]]:
        """The names and values of all that the covariance depends on."""
        pairs = zip(self.free, self.values(x), strict=True)
        return [(p.name, value) for p, value in pairs][len(self._shaping) :]

    def model(self, x: Array, scale: float = 1.0) -> gs.CovModel:
        """Return a new model, with all of its variances multiplied by ``scale``."""
        model = copy.deepcopy(self._model)
        for name, value in self.of_model(x):
            assign(model, name, value)
        model.nugget += self.floor * model.var
        for name in self.variances if scale != 1 else ():
            setattr(model, name, scale * getattr(model, name))
        return model

    def normalizer(self, x: Array) -> Normalizer:
        """Return a new normalizer."""
        normalizer = copy.copy(self._normalizer)
        for parameter, coordinate in zip(self._shaping, x, strict=False):
            setattr(normalizer, parameter.name, parameter.value(coordinate))
        return normalizer

    def result(self, x: Array, scale: float) -> tuple[gs.CovModel, Normalizer, float]:
        """The model and normalizer to report, and their unit of the Gaussian field."""
        model, normalizer = self.model(x, scale), self.normalizer(x)
        if not self._standardized:
            return model, normalizer, 1.0
        unit = math.sqrt(model.sill)
        return (
            self.model(x, scale / model.sill),
            transforms.in_units(normalizer, unit),
            unit,
        )

    @property
    def count(self) -> int:
        """How many parameters the data had to determine."""
        return len(self.free) + self.profiled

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
        lengths = np.geomspace(self._spacing, self.extent, _START_LENGTHS)
        points = set()
        for length, nugget, smoothness in itertools.product(
            lengths, _START_NUGGETS, _START_SMOOTHNESS
        ):
            point, term = [], 0
            for parameter in self.free:
                if parameter.start is not None:
                    value = parameter.start
                elif parameter.kind == "len_scale":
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
