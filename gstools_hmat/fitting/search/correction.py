"""From a maximum of the Vecchia likelihood to that of the exact one.

The exact likelihood costs a factorisation. The approximation has the same shape, curved
ridges included, so the difference between the two is nearly linear over a few standard
errors. Exact values are taken at design points, where they tell most about its slope, until
the remaining uncertainty is expected to cost almost nothing. The approximation plus the
difference is then maximised, and the exact value there improves the estimate further.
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
from .scoring import Adjustment, Ascent, bounded_step

# The search ends at a small loss and gain. Higher: fewer factorisations, shortfalls.
_TOLERABLE_LOSS = 0.025  # expected from the gradient's remaining uncertainty
_NEGLIGIBLE_GAIN = 0.015  # of a further step
_NOISY_GAIN = 0.06  # the same for a step that ends near an earlier trial
_NEGLIGIBLE_DISTANCE = 0.1  # from that, in standard errors
_USEFUL_POINT = 0.01  # the least cut in that loss for a design point; higher: fewer of them
# With fewer points, gains and losses shrink in proportion; higher: more factorisations
_COSTLY_POINTS = 30_000
_LEAST_SHARE = 0.3  # to which they shrink; higher: fewer factorisations in small fits
# The factor on the loss in a costly fit, once each coordinate has had a design point. What
# remains is curvature, which takes many for little gain unless it is large. Higher: fewer
# factorisations.
_LATE_LENIENCY = 2.5
_SURE = 1.0  # standard deviations of a gradient that hold a bound; higher: more points
# In standard errors: how far the difference is trusted, until steps fail or succeed
_FIRST_RADIUS = 3.0  # higher: fewer steps to a distant maximum, more that fail
_MOST_STEPS = 12  # higher: more factorisations, fewer fits that do not converge
_MOST_POINTS_PER_AXIS = 4  # design points; higher: likewise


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
    def of(cls, ascent: Ascent, best: Trial) -> "Maximum":
        """Take all but the trial from an ascent that ended near it."""
        shape = ascent.coordinates, ascent.information, ascent.derivatives.scale_gradient
        return cls(best, *shape, ascent.converged)


Evaluate = Callable[[Theta, float], Trial | None]
"""Gives the exact likelihood. Its second argument is a close guess of the best scale."""


@dataclass(frozen=True)
class _Visit:
    """Both log-likelihoods at the coordinates x."""

    x: Array
    approximate: float
    trial: Trial


class Correction:
    """Goes on from the end of an ascent.

    ``is_rugged`` says that the exact likelihood may have features that no few neighbours
    show, so that its slope has to be measured in every direction.
    """

    def __init__(self, ascent: Ascent, evaluate: Evaluate, is_rugged: bool) -> None:
        self._ascent, self._evaluate = ascent, evaluate
        self._low, self._high = ascent.coordinates.low, ascent.coordinates.high
        with serial_blas():
            halved = None if is_rugged else ascent.with_fewer_conditions()
        self._difference = Difference(
            ascent.derivatives, halved, ascent.expected_difference
        )
        self._visits: list[_Visit] = []
        self._singular: list[Array] = []
        self._radius = _FIRST_RADIUS
        self._points_left = _MOST_POINTS_PER_AXIS * len(self._low)
        share = len(ascent.innovations.errors) / _COSTLY_POINTS
        self._leniency, self._scale_ratio = min(max(share, _LEAST_SHARE), 1), 1.0

    def maximum(self, free_axes: int, at_end: Trial | None) -> Maximum | None:
        """Find it; None if the model is singular at the end of the ascent.

        The first ``free_axes`` coordinates move without a new factorisation. ``at_end`` is
        the exact likelihood at the end of the ascent, if that is known.
        """
        ascent, difference, settled = self._ascent, self._difference, False
        if at_end:
            self._record(ascent.x, ascent.innovations, at_end)
        else:
            # If one design point is enough, the ascent's end is usually the result. It is
            # then evaluated last, so that its factor is left for kriging.
            if not free_axes and (point := self._design_point(ascent.x)) is not None:
                self._visit(point)
            if not self._visit(ascent.x):
                return None
        if free_axes and self._design_point() is not None:
            steps = np.linalg.inv(difference.whitening).T[:free_axes].astype(float)
            for end in self._ends(ascent.x, steps):
                self._visit(end)
        for _ in range(_MOST_STEPS):
            while self._points_left and (point := self._design_point()) is not None:
                self._points_left -= 1
                self._visit(point)
            best = self._best()
            with serial_blas():
                x = ascent.continue_adjusted(self._trusted(best.x))
            gain = ascent.value - best.approximate - difference(best.x)[0]
            is_known = self._distance(x, [v.x for v in self._visits]) < _NEGLIGIBLE_DISTANCE
            negligible = _NOISY_GAIN if is_known else self._leniency * _NEGLIGIBLE_GAIN
            settled = gain < negligible
            if settled or not (self._visit(x) or self._visit(best.x + 0.3 * (x - best.x))):
                break
            self._adapt_radius(best, gain)
        return replace(
            Maximum.of(ascent, self._best().trial),
            information=difference.corrected(ascent.information),
            converged=bool(settled and ascent.converged),
        )

    def _best(self) -> _Visit:
        return max(self._visits, key=lambda visit: visit.trial.loglik)

    def _adapt_radius(self, start: _Visit, expected: float) -> None:
        """Judge the step to the latest visit by the gain that was expected of it."""
        end = self._visits[-1]
        gain, length = (
            end.trial.loglik - start.trial.loglik,
            self._distance(end.x, [start.x]),
        )
        if gain < 0:
            self._radius = min(self._radius, max(length, self._radius / 4))
        elif gain > expected:
            self._radius = max(self._radius, 2 * length)

    def _trusted(self, centre: Array) -> Adjustment:
        """The difference less d^4 / (4 radius^2), at d standard errors from the centre.

        Along a flat ridge of the approximation, a slope would otherwise lead anywhere.
        """
        whitening, radius = self._difference.whitening, self._radius
        metric = whitening.T @ whitening

        def trusted(x: Array) -> tuple[float, Array, Array]:
            value, gradient, hessian = self._difference(x)
            outward = metric @ (x - centre)
            share = (square := float((x - centre) @ outward)) / radius**2
            bending = share * metric + 2 * np.outer(outward, outward) / radius**2
            return value - share * square / 4, gradient - share * outward, hessian - bending

        return trusted

    def _record(self, x: Array, approximate: Innovations, trial: Trial) -> None:
        is_highest = all(trial.loglik > visit.trial.loglik for visit in self._visits)
        self._visits.append(_Visit(x, approximate.loglik, trial))
        self._difference.observe(x, trial.loglik - approximate.loglik, is_highest)
        self._scale_ratio = trial.scale / approximate.scale

    def _visit(self, x: Array) -> bool:
        """Observe the difference at x. Returns false if the model is singular there."""
        with serial_blas():
            approximate = self._ascent.at(x)
        if approximate:
            scale = self._scale_ratio * approximate.scale
            if trial := self._evaluate(self._ascent.coordinates.theta(x), scale):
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

    def _design_point(self, *planned: Array) -> Array | None:
        """Where an exact value would tell most about the gradient; None if none is needed.

        With the curvature H, an error e in the gradient costs e^T H^-1 e / 2 in
        log-likelihood. The places that are ``planned`` count as observed.
        """
        difference, here = self._difference, self._ascent
        # One step of Newton's method is enough to tell where the maximum will be.
        centre = self._best().x if self._visits else here.x
        _, slope, hessian = self._trusted(centre)(here.x)
        curvature = here.information + np.eye(len(here.x)) - hessian
        step = bounded_step(here.gradient + slope, curvature, *here.room())
        x, pressure = here.x + step, here.gradient + slope - curvature @ step
        uncertainty = difference.gradient_covariance(x, *planned)
        axes = self._free_axes(x, pressure, uncertainty)
        is_late = self._leniency == 1 and len(self._visits) > len(x)
        is_late = is_late and not difference.is_curved
        leniency = _LATE_LENIENCY if is_late else self._leniency

        def loss(*point: Array) -> float:
            covariance = difference.gradient_covariance(x, *planned, *point)
            return float(np.trace(axes.T @ covariance @ axes)) / 2 / leniency

        if (present := loss()) < _TOLERABLE_LOSS:
            return None
        directions = axes @ np.linalg.eigh(axes.T @ uncertainty @ axes)[1]
        points = self._ends(x, np.vstack([directions.T, axes.T]))
        point = min(points, key=loss, default=None)
        return (
            point if point is not None and loss(point) < present - _USEFUL_POINT else None
        )

    def _free_axes(self, x: Array, pressure: Array, uncertainty: Array) -> Array:
        """As columns, orthogonal steps of one standard error that keep to sure bounds."""
        whitening = self._difference.whitening
        curvature, identity = whitening.T @ whitening, np.eye(len(x))
        free = (self._low + 1e-9 < x) & (x < self._high - 1e-9)
        # The pressure on a bound is that which remains once the free coordinates adapt.
        net = identity.copy()
        net[free] -= np.linalg.solve(curvature[np.ix_(free, free)], curvature[free])
        unsure = ~free & (pressure**2 < _SURE**2 * (net.T @ uncertainty @ net).diagonal())
        # Those at a bound come last, so that the other steps do not move them.
        order = np.append(np.flatnonzero(free), np.flatnonzero(unsure))
        if not len(order):
            return identity[:, :0]
        triangle = cholesky(curvature[np.ix_(order, order)])
        return identity[:, order] @ solve_triangular(triangle, np.eye(len(order)))
