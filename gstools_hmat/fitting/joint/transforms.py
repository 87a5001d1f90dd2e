"""The normalizers of several variables, and the unit of each one's transformed values."""

import copy
import functools
from dataclasses import replace
from typing import Any

import numpy as np

from ...arrays import Array
from ...kriging.joint.data import JointData, Transforms, naming
from ...kriging.observations import Normalizer, check_range
from ..names import Theta
from ..parameters.bounds import Parameter
from ..parameters.holds import apply_hold
from ..parameters.transforms import FreeNormalizer
from .names import tagged

_SPREAD_VALUES = 2000  # of a variable, whose spread its unit follows; more only take longer


class JointTransforms:
    """Each unit starts as the standard deviation around the variable's mean.

    Attributes
    ----------
    free, given : the parameters to fit, and their starting values.
    tabulated : how many further numbers the data have set.
    start : the ``Transforms`` at those.
    units_follow : bool
        Whether the units change with the normalizers. That straightens the likelihood's
        ridge between a power and the variance, but is wrong if a variance is known.
    """

    def __init__(
        self,
        normalizers: tuple[Normalizer, ...],
        holds: list[dict[str, Any]],
        data: JointData,
    ) -> None:
        self.free: list[Parameter] = []
        self.given, self.units_follow = Theta(), False
        self._own: list[FreeNormalizer] = []
        self._names: list[dict[str, str]] = []  # for each variable, the tagged names
        own, units = [], []
        for name, part, normalizer, held in zip(
            data.names, data.parts, normalizers, holds, strict=True
        ):
            own.append(copy.deepcopy(part.stable(normalizer)))
            with naming(name):
                kinds = [k for k, hold in held.items() if apply_hold(own[-1], k, hold)]
                found = FreeNormalizer(own[-1], kinds, part.values, not part.known.any())
                units.append(np.sqrt(part.residual_variance(own[-1])))
            self._own.append(found)
            self._names.append({kind: tagged(kind, name) for kind in found.given})
            self.free += [replace(p, name=tagged(p.name, name)) for p in found.free]
            self.given |= {tagged(kind, name): x for kind, x in found.given.items()}
        self.tabulated = sum(each.tabulated for each in self._own)
        self.start = Transforms(tuple(own), np.array(units))
        self._values = [
            np.append(some[: -1 : len(some) // _SPREAD_VALUES + 1], some[-1])
            for some in (np.unique(part.values) for part in data.parts)
        ]
        self._spreads = [self._spread(v, each) for v, each in enumerate(own)]
        self._cached = functools.lru_cache(64)(self._one)

    def _spread(self, variable: int, normalizer: Normalizer) -> float:
        check_range(normalizer, self._values[variable])
        with np.errstate(all="ignore"):
            return float(np.std(normalizer.normalize(self._values[variable])))

    def _one(self, variable: int, values: tuple[float, ...]) -> tuple[Normalizer, float]:
        named = dict(zip(self._names[variable], values, strict=True))
        normalizer = self._own[variable].at(named)
        if not (values and self.units_follow):
            return normalizer, 1.0
        growth = self._spread(variable, normalizer) / self._spreads[variable]
        if not 0 < growth < np.inf:
            raise ValueError(f"{normalizer} is not defined at all of the values.")
        return normalizer, growth

    def at(self, theta: Theta) -> Transforms:
        """Return the transforms of a trial. They must not be changed."""
        pairs = [
            self._cached(v, tuple(theta[name] for name in names.values()))
            for v, names in enumerate(self._names)
        ]
        growth: Array = np.array([pair[1] for pair in pairs])
        return Transforms(tuple(pair[0] for pair in pairs), self.start.units * growth)
