"""Fisher scoring on the Vecchia likelihood, with Levenberg-Marquardt damping.

Fisher scoring is Newton's method with the expected information in place of the Hessian.
The information follows from first derivatives alone, and is never indefinite.

Reference: Guinness (2019), "Gaussian process learning via Fisher scoring of Vecchia's
approximation", arXiv:1905.08374.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np
from scipy.optimize import lsq_linear

from ...arrays import Array
from ..names import Theta
from ..parameters.space import Parameters
from ..vecchia.likelihood import Grouping, Innovations, Vecchia
from .derivatives import (
    CENTRAL,
    COARSE,
    Derivatives,
    Differences,
    accurate_differences,
    differentiate,
)
from .secants import Secants

_LONGEST_STEP = 2.0  # along each coordinate; higher: more rejected steps
_MOST_STEPS = 80  # higher: slower, fewer fits that do not converge
_MOST_REGROUPINGS = 10  # new neighbourhoods change the likelihood, so they could alternate
_MOST_SINGULARITIES = 10  # that show the edge of the valid models; higher: later jitter
_ROUGH_GAIN = 2e-2  # a rough ascent ends if a step promises less; higher: worse ranking
_FINAL_GAIN = 2e-3  # the same for a final ascent; higher: shortfalls
_CONVERGED_GAIN = 0.1  # that may be left at convergence; higher: silent shortfalls
# On many points a short step that gains what it promised ends the ascent, since new
# derivatives would only confirm it.
_MANY_POINTS = 5000  # higher: slower
_SHORT_GAIN = 0.2  # higher: quicker, shortfalls
_AS_EXPECTED = 0.025  # the gain's error; higher: quicker, shortfalls
_RIDGE = 3e-3  # on the curvature, against drift along flat directions; higher: more steps
# Nuggets, relative to the variance, that are tried in turn if a start is singular.
_REPAIR_NUGGETS = (1e-11, 1e-8, 1e-5)

Adjustment = Callable[[Array], tuple[float, Array, Array]]
"""Gives the value, the gradient and the Hessian of a term to add to the likelihood."""


class _Quadratic(NamedTuple):
    """The model g^T s - s^T H s / 2 of the gain from a step s."""

    gradient: Array
    curvature: Array


def _no_adjustment(x: Array) -> tuple[float, Array, Array]:
    return 0.0, np.zeros(len(x)), np.zeros((len(x), len(x)))


def bounded_step(gradient: Array, curvature: Array, low: Array, high: Array) -> Array:
    """Maximise g^T s - s^T H s / 2 for low <= s <= high, as a least-squares problem."""
    if not len(gradient):
        return gradient
    sizes, directions = np.linalg.eigh(curvature)
    root = np.sqrt(np.abs(sizes) + 1e-14 * np.abs(sizes).max() + _RIDGE)
    target = directions.T @ gradient / root
    step = directions @ (target / root)
    if np.all((low <= step) & (step <= high)):
        return step
    bounds = np.minimum(low, 0), np.maximum(high, 1e-300)
    return lsq_linear((directions * root).T, target, bounds, method="bvls", tol=1e-13).x


class Ascent:
    """An ascent to a local maximum, which is taken one ``step`` at a time.

    A ``rough`` ascent stops sooner, and never takes central differences.

    Attributes
    ----------
    theta, value, innovations
        The present parameter values, the log-likelihood there, and its parts.
    coordinates, x, derivatives
        The coordinates of the latest step, ``theta`` in them, and the latest derivatives.
    gains : list of float
        What each step added to the log-likelihood.
    done, converged : bool
        Whether the ascent has ended, and whether that was at a maximum.
    singularities : int
        How many of its trials were not clearly positive definite.
    radius : float
        How far x may be from the origin of the coordinates, along each.
    expected_difference : callable
        What the exact likelihood is known to add, in the present coordinates.
    """

    def __init__(
        self,
        parameters: Parameters,
        likelihood: Vecchia,
        theta: Theta,
        grouping: Grouping,
        innovations: Innovations,
        rough: bool,
    ) -> None:
        self._parameters, self._likelihood, self._rough = parameters, likelihood, rough
        self.theta, self._grouping, self.innovations = theta, grouping, innovations
        self.value = innovations.loglik
        self.coordinates = likelihood.coordinates(parameters, theta, grouping, innovations)
        self.x, zeros = self.coordinates.origin, 0 * self.coordinates.origin
        self.derivatives = Derivatives(self.x, zeros, np.diag(zeros), zeros[:, None], zeros)
        self._rule, self._secants, self._curvature = COARSE, Secants(), self.information
        self.gains: list[float] = []
        self.done = self.converged = False
        self.radius = math.inf
        self.expected_difference: Adjustment = _no_adjustment
        self.singularities, self._regroupings, self._damping = 0, 0, 0.0

    @classmethod
    def start(
        cls, parameters: Parameters, likelihood: Vecchia, theta: Theta, rough: bool = False
    ) -> "Ascent | None":
        """Return None if the model is singular there, even with a small nugget."""
        grouping, sill = (
            likelihood.grouping(theta),
            parameters.variances.partial_sill(theta),
        )
        repairs = _REPAIR_NUGGETS if parameters.is_free("nugget") else ()
        for share in (0, *repairs):
            theta = parameters.allowed(
                theta | {"nugget": max(theta["nugget"], share * sill)}
            )
            if here := likelihood(theta, grouping):
                return cls(parameters, likelihood, theta, grouping, here, rough)
        return None

    @property
    def information(self) -> Array:
        """The Fisher information in the present coordinates."""
        return self.derivatives.information

    @property
    def gradient(self) -> Array:
        """The gradient at x, extrapolated from the latest derivatives."""
        return self.derivatives.gradient - self._curvature @ (self.x - self.derivatives.x)

    def room(self) -> tuple[Array, Array]:
        """The least and the greatest step from x along each coordinate."""
        own = self.coordinates
        down = np.maximum(own.low, own.origin - self.radius) - self.x
        up = np.minimum(own.high, own.origin + self.radius) - self.x
        return np.maximum(down, -_LONGEST_STEP), np.minimum(up, _LONGEST_STEP)

    def at(self, x: Array) -> Innovations | None:
        """The Vecchia likelihood, in the present coordinates and neighbourhoods."""
        if x is self.x:
            return self.innovations
        with self._counting_singularities():
            return self._likelihood(self.coordinates.theta(x), self._grouping)

    def derivatives_at(self, x: Array, here: Innovations, rule: Differences) -> Derivatives:
        """Its derivatives at x, where it is ``here``."""
        with self._counting_singularities():
            return differentiate(
                self._likelihood, self._grouping, self.coordinates, x, here, rule
            )

    @contextmanager
    def _counting_singularities(self) -> Iterator[None]:
        before = self._likelihood.singularities
        yield
        self.singularities += self._likelihood.singularities - before

    def finish(self) -> None:
        """Take steps until the ascent is done."""
        while not self.done:
            self.step()

    def step(self) -> None:
        """Move uphill."""
        self.recentre()
        self._move(_no_adjustment, len(self.gains) < _MOST_STEPS)

    def recentre(self) -> None:
        """Adapt the neighbourhoods and the coordinates to ``theta``, and differentiate."""
        theta, grouping = self._parameters.allowed(self.theta), self._grouping
        if self._regroupings < _MOST_REGROUPINGS:
            grouping = self._likelihood.grouping(theta, grouping)
        if theta != self.theta or grouping is not self._grouping:
            self._regroupings += grouping is not self._grouping
            if here := self._likelihood(theta, grouping):
                self._secants = self._secants if grouping is self._grouping else Secants()
                self.theta, self._grouping, self.innovations = theta, grouping, here
        self.coordinates = self._likelihood.coordinates(
            self._parameters, self.theta, self._grouping, self.innovations
        )
        if not self._rough and not self._rule.central:
            sill = self._parameters.variances.partial_sill(self.theta)
            self._rule = accurate_differences(self.innovations, sill)
        self.x = self.coordinates.origin
        self.differentiate()

    def continue_adjusted(
        self, adjustment: Adjustment = _no_adjustment, steps: int = 6
    ) -> Array:
        """Ascend on from x, with an adjustment added, and return the new x.

        The coordinates and the neighbourhoods stay as they are.
        """
        self.singularities, self._damping = 0, 0.0
        self._move(adjustment, True)
        while not self.done:
            steps -= 1
            self.differentiate()
            self._move(adjustment, steps > 0)
        return self.x

    def with_fewer_conditions(self) -> Derivatives | None:
        """What ``derivatives`` would be, if each group had half of its conditions."""
        halved = Grouping(self._grouping.neighbourhoods.halved(), self._grouping.matrix)
        with self._counting_singularities():
            return self._of(self._likelihood, halved, self.derivatives.x)

    def gradient_of(self, other: Vecchia, x: Array) -> Array | None:
        """The gradient of the likelihood of other values at the same points."""
        found = self._of(other, self._grouping, x)
        return None if found is None else found.gradient

    def _of(self, likelihood: Vecchia, grouping: Grouping, x: Array) -> Derivatives | None:
        own = self.coordinates
        if (here := likelihood(own.theta(x), grouping)) is None:
            return None
        return differentiate(
            likelihood, grouping, own, x, here, self._rule, self.derivatives
        )

    def differentiate(self) -> None:
        """Compute the ``derivatives`` at x."""
        self.derivatives = self.derivatives_at(self.x, self.innovations, self._rule)
        self._curvature = self.information
        if self._likelihood.size >= _MANY_POINTS and len(self.x):
            self._secants.add(self.coordinates, self.derivatives)
            self._curvature = self._secants.curvature()

    def _move(self, adjustment: Adjustment, may_move: bool) -> None:
        """Take one damped step that gains, or else end the ascent."""
        extra, gradient, hessian = adjustment(self.x)
        self.value = self.innovations.loglik + extra
        model = _Quadratic(self.gradient + gradient, self._curvature - hessian)
        possible = self._proposal(model, 0)[1]
        self.done, self.converged = True, possible < _CONVERGED_GAIN
        least = _ROUGH_GAIN if self._rough else _FINAL_GAIN
        if possible < least or not may_move or self.singularities > _MOST_SINGULARITIES:
            return
        if gain := self._damped_step(model, adjustment, least / 10):
            self.done = self.converged = (
                self._likelihood.size >= _MANY_POINTS
                and possible < _SHORT_GAIN
                and abs(gain - possible) < _AS_EXPECTED
            )
        elif not self._rough and possible > _ROUGH_GAIN and self._improve_derivatives():
            self._move(adjustment, may_move)

    def _proposal(self, model: _Quadratic, damping: float) -> tuple[Array, float]:
        """A step, and the gain that the quadratic model expects of it."""
        gradient, curvature = model
        damped = curvature + damping * (np.eye(len(self.x)) + 1e-3 * self.information)
        step = bounded_step(gradient, damped, *self.room())
        return step, float(gradient @ step - step @ curvature @ step / 2)

    def _damped_step(
        self, model: _Quadratic, adjustment: Adjustment, least: float
    ) -> float:
        """Damp until a step gains, and take it. Gives up with 0 below an expected gain."""
        while True:
            step, expected = self._proposal(model, self._damping)
            if not expected > least:
                return 0.0
            x = np.clip(self.x + step, self.coordinates.low, self.coordinates.high)
            there = self.at(x)
            gain = there.loglik + adjustment(x)[0] - self.value if there else -math.inf
            # Damp less where the quadratic model holds, and more where it fails.
            if gain > 0.6 * expected:
                self._damping /= 5
            elif gain < 0.2 * expected:
                self._damping = max(4 * self._damping, expected / float(step @ step))
            if there and gain > 0:
                self.theta, self.innovations = self.coordinates.theta(x), there
                self.x, self.value = x, self.value + gain
                self.gains.append(gain)
                return gain

    def _improve_derivatives(self) -> bool:
        """Measure them at x, or else by central differences. False if both are done."""
        if self.x is self.derivatives.x:
            if self._rule.central:
                return False
            self._rule = CENTRAL
        self._damping = 0.0
        self.differentiate()
        return True
