"""Maximises the cheap likelihood by damped Fisher scoring within bounds."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import lsq_linear

from ..._types import Array
from .parameters import Parameters
from .surrogate import Innovations, Surrogate

_DIFFERENCE_STEP = 2e-3
_LONGEST_STEP = 2.0
_MOST_ITERATIONS = 80
# A search that keeps meeting singular models is pressing against that limit.
_MOST_SINGULARITIES = 10
# Gains in nats: not worth another step, and not worth a complaint.
_NEGLIGIBLE, _TOLERABLE = 2e-3, 0.1

Adjustment = Callable[[Array], tuple[float, Array, Array]]
"""The value, gradient and Hessian of a term to add to the likelihood."""


@dataclass(frozen=True)
class Summit:
    """Where a search ended."""

    x: Array
    innovations: Innovations
    value: float
    information: Array
    scale_gradient: Array  # of the logarithm of the fitted scale
    converged: bool


def _bounded_step(gradient: Array, curvature: Array, low: Array, high: Array) -> Array:
    """Maximise g^T s - s^T H s / 2 for low <= s <= high."""
    if not len(gradient):
        return gradient
    sizes, directions = np.linalg.eigh(curvature)
    root = np.sqrt(np.maximum(np.abs(sizes), 1e-14 * np.abs(sizes).max() + 1e-9))
    bounds = np.minimum(low, 0), np.maximum(high, 1e-300)
    target = directions.T @ gradient / root
    return lsq_linear((directions * root).T, target, bounds, method="bvls", tol=1e-13).x


class Scoring:
    """The cheap likelihood as a function of the coordinates."""

    def __init__(self, surrogate: Surrogate, parameters: Parameters) -> None:
        self._surrogate, self._parameters = surrogate, parameters
        self.singularities = 0
        self.failure: ValueError | None = None

    def __call__(self, x: Array) -> Innovations | None:
        parameters = self._parameters
        try:
            model, normalizer = parameters.model(x), parameters.normalizer(x)
            result = self._surrogate(model, normalizer, parameters.profiled)
        except ValueError as failure:  # beyond the range of a formula
            self.failure = failure
            return None
        self.singularities += result is None
        return result

    def _slopes(self, x: Array, here: Innovations, axis: int) -> Array:
        """Differentiate the likelihood's parts and the log scale, from three points."""

        def pack(at: Innovations) -> Array:
            spreads = at.log_deviations - at.log_jacobians
            return np.concatenate([spreads, at.errors, [at.restriction, np.log(at.scale)]])

        low, high = (bound[axis] for bound in self._parameters.bounds())
        offsets: list[float] = []
        changes = []
        for offset in _DIFFERENCE_STEP * np.array([1, -1, 2, -2]):
            if len(offsets) < 2 and low <= x[axis] + offset <= high:
                there = self(x + offset * np.eye(len(x))[axis])
                if there is not None:
                    offsets.append(offset)
                    changes.append((pack(there) - pack(here)) / offset)
        if len(offsets) < 2:
            return np.zeros_like(pack(here))
        a, b = offsets
        return (b * changes[0] - a * changes[1]) / (b - a)

    def _derivatives(self, x: Array, here: Innovations) -> tuple[Array, Array, Array]:
        """Return the gradient, the information and the gradient of the log scale.

        A value with the standardised error z and the spread s = d value / dz has
        the log density -log s - z^2 / 2. By Stein's identity, it adds
        (d log s)^2 + dz^2 to the information, in expectation.
        """
        weights, z = self._surrogate.weights, here.errors
        slopes = np.array([self._slopes(x, here, axis) for axis in range(len(x))])
        slopes = slopes.reshape(len(x), 2 * len(z) + 2)
        d_log, d_z = slopes[:, : len(z)], slopes[:, len(z) : -2]
        information = np.einsum("in,jn->ij", d_log * weights, d_log)
        information += np.einsum("in,jn->ij", d_z * weights, d_z)
        gradient = slopes[:, -2] - ((d_log + z * d_z) * weights).sum(axis=1)
        return gradient, information, slopes[:, -1]

    def climb(
        self, x: Array, adjustment: Adjustment | None = None, steps: int = _MOST_ITERATIONS
    ) -> Summit | None:
        """Search from x; None if the model is singular there.

        Coordinates stay as they are under an ``adjustment``, which depends on them.
        """
        adjust = adjustment or (lambda x: (0.0, np.zeros(len(x)), np.zeros((len(x),) * 2)))
        here = self(x)
        if here is None:
            return None
        damping, patience = 0.0, self.singularities + _MOST_SINGULARITIES
        for steps_left in range(steps, -1, -1):
            if adjustment is None:
                x = self._parameters.refocus(x, here.local_variance)
            low, high = self._parameters.bounds()
            room = np.maximum(low - x, -_LONGEST_STEP), np.minimum(high - x, _LONGEST_STEP)
            gradient, information, scale_gradient = self._derivatives(x, here)
            extra, extra_gradient, extra_hessian = adjust(x)
            value, gradient = here.loglik + extra, gradient + extra_gradient
            curvature = information - extra_hessian
            step = _bounded_step(gradient, curvature, *room)
            promise = gradient @ step - step @ curvature @ step / 2
            summit = Summit(
                x, here, value, information, scale_gradient, bool(promise < _TOLERABLE)
            )
            if promise < _NEGLIGIBLE or not steps_left or self.singularities > patience:
                break
            while True:
                damped = curvature + damping * (np.eye(len(x)) + 1e-3 * information)
                step = _bounded_step(gradient, damped, *room)
                expected = gradient @ step - step @ curvature @ step / 2
                if not expected > _NEGLIGIBLE / 10:
                    return summit
                trial = np.clip(x + step, low, high)
                there = self(trial)
                gain = -np.inf if there is None else there.loglik + adjust(trial)[0] - value
                if gain > 0.6 * expected:
                    damping /= 5
                elif gain < 0.2 * expected:
                    damping = max(4 * damping, float(expected / (step @ step)))
                if there is not None and gain > 0:
                    x, here = trial, there
                    break
        return summit
