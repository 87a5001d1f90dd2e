"""From the cheap likelihood's summit to the true one's, in few factorisations.

The cheap likelihood has the shape of the true one, ridges included. What is left,
their difference, is nearly linear over a few standard errors, so a handful of true
values determines it.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import solve_triangular

from ..._types import Array
from ..likelihood import Likelihood
from .scoring import Scoring, Summit

_PROBE_LENGTH = 1.0  # in standard errors
# The difference's value, slope and curvature per standard error, and the error of
# one true value: what to expect before seeing any.
_LEVEL, _SLOPE, _CURVATURE, _NOISE = 1e3, 10.0, 0.2, 0.02
# A difference that changes by this much over a probe is probed from both sides.
_NOTICEABLE = 0.25
_NEGLIGIBLE_GAIN = 0.01
_MOST_STEPS = 12


@dataclass(frozen=True)
class Trial(Likelihood):
    """The true likelihood at some coordinates."""

    x: Array


class _Difference:
    """A quadratic through the observed differences, by Bayesian regression."""

    def __init__(self, centre: Array, whitening: Array) -> None:
        self._centre, self._whitening = centre, whitening
        self._points: list[Array] = []
        self._values: list[float] = []

    def observe(self, x: Array, difference: float) -> None:
        self._points.append(self._whitening @ (x - self._centre))
        self._values.append(difference)
        y = np.array(self._points)
        inner = y @ y.T
        prior = _LEVEL**2 + _SLOPE**2 * inner + (_CURVATURE * inner / 2) ** 2
        # Far from the latest point, a quadratic describes the difference less well.
        misfit = _NOISE + 2e-3 * np.linalg.norm(y - y[-1], axis=1) ** 3
        changes = np.array(self._values) - self._values[0]
        weights = np.linalg.solve(prior + np.diag(misfit**2), changes)
        self._level = self._values[0] + _LEVEL**2 * weights.sum()
        self._slope = _SLOPE**2 * weights @ y
        hessian = _CURVATURE**2 / 2 * (y.T * weights) @ y
        # The true likelihood keeps at least half of the cheap one's curvature.
        sizes, directions = np.linalg.eigh(hessian)
        self._hessian = (directions * np.minimum(sizes, 0.5)) @ directions.T

    def __call__(self, x: Array) -> tuple[float, Array, Array]:
        w = self._whitening
        y = w @ (x - self._centre)
        value = self._level + self._slope @ y + y @ self._hessian @ y / 2
        return value, w.T @ (self._slope + self._hessian @ y), w.T @ self._hessian @ w

    def corrected(self, information: Array) -> Array:
        """Apply the curvature as a factor, so that flat directions stay definite."""
        inverse = np.linalg.inv(self._whitening)
        sizes, directions = np.linalg.eigh(inverse.T @ information @ inverse)
        root = (directions * np.sqrt(np.maximum(sizes, 0))) @ directions.T @ self._whitening
        return information - root.T @ self._hessian @ root


def correct(
    scoring: Scoring,
    summit: Summit,
    first: Trial,
    evaluate: Callable[[Array], Trial | None],
    bounds: tuple[Array, Array],
) -> tuple[Trial, Summit]:
    """Return the best true value, and the summit of the corrected likelihood."""
    low, high = bounds
    # With bound coordinates last, each probe moves them only when it is their turn.
    order = np.argsort((summit.x <= low) | (summit.x >= high), kind="stable")
    steadied = summit.information + np.eye(len(order))
    triangle = np.linalg.cholesky(steadied[np.ix_(order, order)]).T
    whitening = triangle[:, np.argsort(order)].astype(float)
    probes = solve_triangular(triangle, np.eye(len(order)))[np.argsort(order)].T
    difference, trials = _Difference(summit.x, whitening), [first]
    baseline = first.loglik - summit.innovations.loglik
    difference.observe(first.x, baseline)

    def visit(x: Array) -> float | None:
        cheap = scoring(x)
        trial = None if cheap is None else evaluate(x)
        if cheap is None or trial is None:
            return None
        trials.append(trial)
        difference.observe(x, trial.loglik - cheap.loglik)
        return trial.loglik - cheap.loglik

    for probe in _PROBE_LENGTH * probes:
        ends = [np.clip(summit.x + sign * probe, low, high) for sign in (1, -1)]
        lengths = [probe @ (end - summit.x) / (probe @ probe) for end in ends]
        for end, length in zip(ends, np.abs(lengths), strict=True):
            if length > max(0.5 * np.abs(lengths).max(), 1e-6):
                seen = visit(end)
                if seen is not None and abs(seen - baseline) < _NOTICEABLE:
                    break

    def modelled(trial: Trial) -> float:
        cheap = scoring(trial.x)
        return -np.inf if cheap is None else cheap.loglik + difference(trial.x)[0]

    settled = False
    for _ in range(_MOST_STEPS):
        best = max(trials, key=lambda trial: trial.loglik)
        summit = scoring.climb(best.x, difference, steps=6) or summit
        near = float(min(np.linalg.norm(whitening @ (summit.x - t.x)) for t in trials))
        settled = summit.value - modelled(best) < _NEGLIGIBLE_GAIN or near < 0.1
        if settled or all(
            visit(best.x + share * (summit.x - best.x)) is None for share in (1, 0.3)
        ):
            break
    information = difference.corrected(summit.information)
    converged = bool(settled and summit.converged)
    best = max(trials, key=lambda trial: trial.loglik)
    return best, replace(summit, information=information, converged=converged)
