"""From a maximum of the Vecchia likelihood to that of the exact one.

The exact likelihood costs a factorisation. The approximation has the same shape, curved
ridges included, so the difference between the two is nearly linear over a few standard
errors. Exact values are taken where they tell most about its slope, until the doubt that
remains is expected to cost almost nothing. The approximation plus the difference is then
maximised, and the exact value there improves the estimate further.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import cholesky, solve_triangular

from ...arrays import Array
from ...kriging.likelihood import Likelihood
from ...runtime.blas import serial_blas
from ..names import Theta
from ..parameters.coordinates import Coordinates
from ..vecchia.likelihood import Innovations
from .difference import Difference
from .scoring import Climb, bounded_step

# In nats. The search ends when doubt about the slope is expected to cost less than this,
_TOLERABLE_LOSS = 0.025
# and a step would gain less than this,
_NEGLIGIBLE_GAIN = 0.015
# or would end within this many standard errors of an earlier trial.
_NEGLIGIBLE_DISTANCE = 0.1
# A probe has to cut the expected loss by this many nats to be worth a factorisation.
_USEFUL_PROBE = 0.01
# Below this many points, factorisations are cheap, and the three amounts in nats shrink in
# proportion, down to this share.
_COSTLY_POINTS, _LEAST_SHARE = 30_000, 0.3
# From that many on, more doubt is tolerated by this factor once there has been a probe for
# each coordinate. What remains is then curvature, which takes many probes for little gain.
_LATE_LENIENCY = 2.5
# A parameter is sure to stay at its bound if the gradient presses it there by this many
# of its own standard deviations.
_SURE = 1.0
_MOST_STEPS, _MOST_PROBES_PER_AXIS = 12, 3


@dataclass(frozen=True)
class Trial(Likelihood):
    """The exact likelihood at some parameter values."""

    theta: Theta


@dataclass(frozen=True)
class Maximum:
    """The best trial, and the Fisher information around it."""

    best: Trial
    coordinates: Coordinates
    information: Array
    scale_gradient: Array  # of the logarithm of the profiled scale
    converged: bool

    @classmethod
    def of(cls, climb: Climb, best: Trial) -> "Maximum":
        """Take all but the trial from a climb that ended near it."""
        shape = climb.coordinates, climb.information, climb.derivatives.scale_gradient
        return cls(best, *shape, climb.converged)


Evaluate = Callable[[Theta, float], Trial | None]
"""Gives the exact likelihood. Its second argument is a close guess of the best scale."""


@dataclass(frozen=True)
class _Visit:
    """Both log-likelihoods at the coordinates x."""

    x: Array
    approximate: float
    trial: Trial


class Correction:
    """Goes on from the end of a climb.

    ``is_rugged`` says that the exact likelihood may have features that no few neighbours
    show, so that its slope has to be measured in every direction.
    """

    def __init__(self, climb: Climb, evaluate: Evaluate, is_rugged: bool) -> None:
        self._climb, self._evaluate = climb, evaluate
        self._low, self._high = climb.coordinates.low, climb.coordinates.high
        with serial_blas():
            halved = None if is_rugged else climb.with_fewer_conditions()
        self._difference = Difference(climb.derivatives, halved)
        self._visits: list[_Visit] = []
        self._singular: list[Array] = []
        self._probes_left = _MOST_PROBES_PER_AXIS * len(self._low)
        share = len(climb.innovations.errors) / _COSTLY_POINTS
        self._leniency, self._scale_ratio = min(max(share, _LEAST_SHARE), 1), 1.0

    def maximum(self, free_axes: int, at_end: Trial | None) -> Maximum | None:
        """Find it; None if the model is singular at the end of the climb.

        The first ``free_axes`` coordinates move without a new factorisation. ``at_end`` is
        the exact likelihood at the end of the climb, if that is known.
        """
        climb, difference, settled = self._climb, self._difference, False
        if at_end:
            self._record(climb.x, climb.innovations, at_end)
        else:
            # If one probe is enough, the climb's end is usually the result. It is then
            # evaluated last, so that its factor is left for kriging.
            if not free_axes and (probe := self._next_probe(climb.x)) is not None:
                self._visit(probe)
            if not self._visit(climb.x):
                return None
        if free_axes and self._next_probe() is not None:
            steps = np.linalg.inv(difference.whitening).T[:free_axes]
            for end in self._ends(climb.x, steps):
                self._visit(end)
        for _ in range(_MOST_STEPS):
            while self._probes_left and (probe := self._next_probe()) is not None:
                self._probes_left -= 1
                self._visit(probe)
            best = max(self._visits, key=lambda visit: visit.trial.loglik)
            with serial_blas():
                x = climb.continue_adjusted(difference, steps=6)
            gain = climb.value - best.approximate - difference(best.x)[0]
            distance = self._distance(x, [visit.x for visit in self._visits])
            negligible = self._leniency * _NEGLIGIBLE_GAIN
            settled = gain < negligible or distance < _NEGLIGIBLE_DISTANCE
            if settled or not (self._visit(x) or self._visit(best.x + 0.3 * (x - best.x))):
                break
        best = max(self._visits, key=lambda visit: visit.trial.loglik)
        return replace(
            Maximum.of(climb, best.trial),
            information=difference.corrected(climb.information),
            converged=bool(settled and climb.converged),
        )

    def _record(self, x: Array, approximate: Innovations, trial: Trial) -> None:
        self._visits.append(_Visit(x, approximate.loglik, trial))
        self._difference.observe(x, trial.loglik - approximate.loglik)
        self._scale_ratio = trial.scale / approximate.scale

    def _visit(self, x: Array) -> bool:
        """Observe the difference at x. Returns false if the model is singular there."""
        with serial_blas():
            approximate = self._climb.at(x)
        if approximate:
            scale = self._scale_ratio * approximate.scale
            if trial := self._evaluate(self._climb.coordinates.theta(x), scale):
                self._record(x, approximate, trial)
                return True
        self._singular.append(x)
        return False

    def _distance(self, x: Array, others: list[Array]) -> float:
        """From x to the nearest of some places, in standard errors."""
        whitening = self._difference.whitening
        return min((math.hypot(*whitening @ (x - o)) for o in others), default=math.inf)

    def _ends(self, x: Array, steps: Array) -> list[Array]:
        """Where these steps and their opposites lead, within the bounds."""
        ends = np.clip(x + np.vstack([steps, -steps]), self._low, self._high)
        return [end for end in ends if self._distance(end, [x, *self._singular]) > 0.3]

    def _next_probe(self, *planned: Array) -> Array | None:
        """The place whose exact value would remove most doubt; None if none is needed.

        With the curvature H, an error e in the gradient costs e^T H^-1 e / 2 in
        log-likelihood. The places that are ``planned`` count as observed.
        """
        difference, here = self._difference, self._climb
        # One step of Newton's method is enough to tell where the maximum will be.
        _, slope, hessian = difference(here.x)
        curvature = here.information + np.eye(len(here.x)) - hessian
        step = bounded_step(here.gradient + slope, curvature, *here.room())
        x, pressure = here.x + step, here.gradient + slope - curvature @ step
        doubt = difference.gradient_covariance(x, *planned)
        axes = self._free_axes(x, pressure, doubt)
        is_late = self._leniency == 1 and len(self._visits) > len(x)
        leniency = _LATE_LENIENCY if is_late else self._leniency

        def loss(*probe: Array) -> float:
            covariance = difference.gradient_covariance(x, *planned, *probe)
            return float(np.trace(axes.T @ covariance @ axes)) / 2 / leniency

        if (present := loss()) < _TOLERABLE_LOSS:
            return None
        directions = axes @ np.linalg.eigh(axes.T @ doubt @ axes)[1]
        probes = self._ends(x, np.vstack([directions.T, axes.T]))
        probe = min(probes, key=loss, default=None)
        return (
            probe if probe is not None and loss(probe) < present - _USEFUL_PROBE else None
        )

    def _free_axes(self, x: Array, pressure: Array, doubt: Array) -> Array:
        """As columns, orthogonal steps of one standard error that keep to sure bounds."""
        whitening = self._difference.whitening
        curvature, identity = whitening.T @ whitening, np.eye(len(x))
        free = (self._low + 1e-9 < x) & (x < self._high - 1e-9)
        # The pressure on a bound is that which remains once the free coordinates adapt.
        net = identity.copy()
        net[free] -= np.linalg.solve(curvature[np.ix_(free, free)], curvature[free])
        unsure = ~free & (pressure**2 < _SURE**2 * (net.T @ doubt @ net).diagonal())
        # Those at a bound come last, so that the other steps do not move them.
        order = np.append(np.flatnonzero(free), np.flatnonzero(unsure))
        if not len(order):
            return identity[:, :0]
        triangle = cholesky(curvature[np.ix_(order, order)])
        return identity[:, order] @ solve_triangular(triangle, np.eye(len(order)))
