"""Confidence intervals from the profile of the restricted likelihood.

The interval of a parameter is the range of its values over all models whose deviance,
twice the shortfall of the log-likelihood, is at most the chi-squared quantile. Each end is
found by scoring steps on that constraint, after Venzon and Moolgavkar (1988), "A method
for computing profile-likelihood-based confidence intervals", Applied Statistics 37, 87-94.

A point z is the search's coordinates x and one more, u. That multiplies the profiled scale
by (1 - u sqrt(2 / n) / 3)^-3, which adds u^2 to the deviance of n degrees of freedom: see
Wilson and Hilferty (1931), "The distribution of chi-square", PNAS 17, 684-688.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from ...arrays import Array
from ..family import Family
from ..names import split_name
from ..search.derivatives import Derivatives
from ..vecchia.likelihood import Innovations
from .restricted import RestrictedLikelihood

LEVEL = 0.95
NORMAL_QUANTILE = float(ndtri((1 + LEVEL) / 2))
_DEVIANCE = NORMAL_QUANTILE**2

# The next six trade time against the accuracy of the ends (benchmarks/calibration.py).
_FIRST_STEP = 2.5  # the longest along each coordinate; higher: more steps overshoot
_GROWTH = 1.5  # of that limit along a level ridge; higher: likewise
_MOST_STEPS = 8  # for each end; higher: slower, wider intervals along curved ridges
_NEAR = 1.0  # the deviance's error from which the last step is made; higher: rougher
_SHORT = 0.25  # the last step along each coordinate, which is not checked; higher: rougher
_OVERSHOOT = 8.0  # the excess of deviance at which a step is halved; higher: more astray
_RIDGE = 1e-3  # on the information, so that flat directions have a solution
_AT_BOUND = 0.5  # a coordinate this near to its bound counts as stopped by it
_STEP = 1e-5  # of finite differences of the parameters
_VANISHING = 1e-5  # the share of its most likely value at which a lower end counts as 0


@dataclass(frozen=True)
class _Visit:
    """Local models of the deviance and of the parameters, around x and u = 0."""

    x: Array
    deviance: float
    scale: float
    derivatives: Derivatives


class Profile:
    """Finds the intervals of the family's ``estimates`` with these ``names``."""

    def __init__(
        self, family: Family, likelihood: RestrictedLikelihood, names: list[str]
    ) -> None:
        self._family, self._likelihood, self._names = family, likelihood, names
        coordinates = likelihood.coordinates
        room = NORMAL_QUANTILE * family.parameters.variances.profiled
        self._low = np.append(coordinates.low, -room)
        self._high = np.append(coordinates.high, room)
        self._top = _Visit(
            likelihood.x, 0.0, likelihood.highest.scale, likelihood.derivatives
        )
        self._centre = self._values(self._top, np.append(likelihood.x, 0))
        # Each point that was reached inside the region: its visit, z and parameters
        self._inside = [(self._top, np.append(likelihood.x, 0), self._centre)]

    def interval(self, name: str) -> tuple[float, float]:
        """The limits. Where the search's bounds end them, they are 0 or infinite."""
        index = self._names.index(name)
        low, high = (self._opened(name, s, *self._end(index, s)) for s in (-1, 1))
        return low, high

    def _values(self, visit: _Visit, z: Array) -> Array:
        """The parameters at z, with the profiled scale extrapolated from the visit."""
        x, root = z[:-1], math.sqrt(2 / self._likelihood.freedom)
        scale = visit.scale * math.exp((x - visit.x) @ visit.derivatives.scale_gradient)
        theta = self._likelihood.coordinates.theta(x)
        found = self._family.estimates(theta, scale / (1 - z[-1] * root / 3) ** 3)
        return np.array([found.get(name, np.nan) for name in self._names])

    def _slopes(self, visit: _Visit, z: Array, index: int, value: float) -> Array:
        steps = np.where(z + _STEP < self._high, _STEP, -_STEP)
        moved = [self._values(visit, z + step)[index] for step in np.diag(steps)]
        return np.nan_to_num((np.array(moved) - value) / steps)

    def _end(self, index: int, side: int) -> tuple[Array, float]:
        """The z at which a parameter is least (side -1) or greatest (1), and its value."""

        def farthest() -> tuple[_Visit, Array, Array]:
            return max(self._inside, key=lambda each: side * each[2][index])

        (visit, z, values), reach = farthest(), _FIRST_STEP
        previous = np.zeros(len(z))
        for _ in range(_MOST_STEPS):
            slopes = side * self._slopes(visit, z, index, values[index])
            step = self._step(visit, z, slopes, reach)
            ahead, length = self._values(visit, z + step)[index], np.abs(step[:-1])
            excess = visit.deviance + z[-1] ** 2 - _DEVIANCE
            is_held = ahead == values[index] and excess < 0  # by a bound
            is_close = abs(excess) < _NEAR and length.max(initial=0) < _SHORT
            if is_held or is_close or not length.any():
                return z + step, ahead
            if step @ previous < 0:
                reach = min(reach, np.abs(step).max()) / 2
                step = self._step(visit, z, slopes, reach)
            elif previous.any() and excess < 0:
                reach *= _GROWTH
            if (found := self._advance(visit, z, step)) is None:
                break
            visit, previous, z = found[0], found[1] - z, found[1]
            values = self._values(visit, z)
            if visit.deviance + z[-1] ** 2 < _DEVIANCE + _NEAR / 2:
                self._inside.append((visit, z, values))
        _, z, values = farthest()
        return z, values[index]

    def _step(self, visit: _Visit, z: Array, slopes: Array, reach: float) -> Array:
        """Maximise slopes . s, where the quadratic model of the deviance allows s.

        With the information H and the gradient g, that is H^-1 (g + m slopes) for the
        multiplier m that reaches the quantile. Coordinates that leave their range are held
        at its end, one after another.
        """
        derivatives, limit = (
            visit.derivatives,
            np.append(np.full(len(z) - 1, reach), np.inf),
        )
        low, high = np.maximum(self._low - z, -limit), np.minimum(self._high - z, limit)
        information = np.eye(len(z))
        information[:-1, :-1] = _RIDGE * information[:-1, :-1] + derivatives.information
        gradient = derivatives.gradient - derivatives.information @ (z[:-1] - derivatives.x)
        gradient = np.append(gradient, -z[-1])
        spare = _DEVIANCE - visit.deviance - z[-1] ** 2
        step, free = np.zeros(len(z)), low < high
        while free.any():
            step[free] = 0
            pull = information @ step
            sides = np.column_stack([gradient - pull, slopes])[free]
            solved = np.linalg.solve(information[free][:, free], sides)
            gain, weight = np.einsum("ik,ik->k", sides, solved)
            left = max(spare + step @ (2 * gradient - pull) + gain, 0)
            step[free] = solved @ [1, math.sqrt(left / weight) if weight > 0 else 0]
            allowed = np.clip(step, low, high)
            if not (outside := np.flatnonzero(allowed != step)).size:
                break
            first = outside[np.argmin(allowed[outside] / step[outside])]
            step[first], free[first] = allowed[first], False
        return step

    def _advance(self, visit: _Visit, z: Array, step: Array) -> tuple[_Visit, Array] | None:
        """Take the step, or a part of it if that leads far outside the region."""
        likelihood, before = self._likelihood, max(visit.deviance, _DEVIANCE)
        for share in (1, 0.5, 0.25, 0.1):
            there = np.clip(z + share * step, self._low, self._high)
            found = likelihood(x := there[:-1])
            if found and (deviance := self._deviance(found)) < before + _OVERSHOOT:
                derivatives = likelihood.differentiate(x, found)
                return _Visit(x, deviance, found.scale, derivatives), there
        return None

    def _deviance(self, found: Innovations) -> float:
        return 2 * (self._likelihood.highest.loglik - found.loglik)

    def _opened(self, name: str, side: int, z: Array, value: float) -> float:
        """0 or infinity for a scale that only a bound of the search has stopped."""
        kind, term = split_name(name.partition("[")[0])
        if kind not in ("var", "sill", "nugget", "len_scale", "anis"):
            return float(value)
        end, axes = int(side > 0), self._likelihood.coordinates.axes
        gaps = np.abs(z - (self._low, self._high)[end])
        stopped = {
            split_name(axis.name)
            for axis, gap in zip(axes, gaps, strict=False)
            if gap < _AT_BOUND and axis.imposed[end]
        }
        # A variance grows with its range, and may vanish beside the other variances.
        grows = kind in ("var", "sill") and side > 0 and ("len_scale", term) in stopped
        vanishes = side < 0 <= value < _VANISHING * self._centre[self._names.index(name)]
        if value > 0 and ((kind, term) in stopped or grows or vanishes):
            return math.inf if side > 0 else 0.0
        return float(value)
