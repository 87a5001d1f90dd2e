"""A model of the exact log-likelihood minus the approximate one, with its uncertainty.

It is a quadratic, fitted by Bayesian linear regression to a few exact values. The prior
says how far its slope may be from 0 in each direction, so that directions in which the
approximation is good need no exact value at all.
"""

import math

import numpy as np
from scipy.linalg import cholesky

from ...arrays import Array
from .derivatives import Derivatives
from .scoring import Adjustment

# Prior standard deviations, for steps of one standard error
_LEVEL = 1e3  # of the difference's value, which is unknown
_NOISE = 0.02  # of the error in an exact value; higher: each tells less
_CURVATURE = 0.25  # of its curvature, where the slope is uncertain; higher: more values
_CUBIC = 2e-3  # of its terms of third order; higher: distant values tell less
# What those terms gain for each unit by which the exact likelihood is more curved
_CUBIC_BY_BENDING = 0.03  # higher: likewise
# Of the information that the approximation lacks, over its estimate
_MISSING_SPREAD = 0.6  # higher: more exact values under heavy noise
# For an unknown slope: of its curvature, over that which the slope leads one to expect
_SHARPNESS = 0.6  # higher: more exact values (cliffs.py fit)
_UNKNOWN_SLOPE = 10.0  # of its slope, if nothing tells more; higher: more exact values
# If the values contradict those, all but the first two grow by one of these factors.
_INFLATIONS = 2.0 ** np.arange(6)
_RELUCTANCE = 1.5  # in nats of evidence, for each doubling; higher: ends sooner, shortfalls
# The missing information is this times s^2 / (1 - s), if half of the conditions add s.
_MISSING = 5.0  # higher: shorter first steps under heavy noise (surveys.py)


def _with_eigenvalues(directions: Array, sizes: Array) -> Array:
    return (directions * sizes) @ directions.T


def _slope_variances(
    full: Derivatives, halved: Derivatives, whitening: Array
) -> tuple[Array, Array]:
    """The eigenvalues and eigenvectors of the slope's prior covariance.

    What the second half of the conditions adds to the gradient gives the size of what all
    further ones would add.
    """
    # Under the right model, the points' parts in that change are about independent. Under
    # a wrong one they can add up, which shows in their total.
    parts, total = full.scores - halved.scores, full.gradient - halved.gradient
    covariance = 0.75 * parts @ parts.T + 0.25 * np.outer(total, total)
    inverse = np.linalg.inv(whitening)
    added, directions = np.linalg.eigh(inverse.T @ covariance @ inverse)
    added = np.maximum(added, 0)
    # Where little was added, the neighbours screen well, and even less is left. Under noise
    # they screen badly, and more is left than was added. The factors are empirical.
    return added * np.minimum(0.5 + 5 * added, 2), directions


def _missing_information(full: Derivatives, halved: Derivatives, whitening: Array) -> Array:
    """The information that the approximation lacks, relative to its own.

    For dense data under heavy noise, the exact likelihood is several times as curved.
    """
    inverse = np.linalg.inv(whitening)
    added = inverse.T @ (full.information - halved.information) @ inverse
    shares, directions = np.linalg.eigh(added)
    shares = shares.clip(0, 0.7)
    return _with_eigenvalues(directions, _MISSING * shares**2 / (1 - shares))


class Difference:
    """The quadratic, in y = whitening (x - centre), whose unit is one standard error.

    ``full`` are the approximation's derivatives near its maximum, and ``halved`` those
    with half of the conditions. Without ``halved``, the slope is unknown. The quadratic is
    what remains beyond the ``expected`` difference.
    """

    def __init__(
        self, full: Derivatives, halved: Derivatives | None, expected: Adjustment
    ) -> None:
        identity, self._expected = np.eye(len(full.x)), expected
        self._centre, self._bending = full.x, -expected(full.x)[2]
        self._whitening = cholesky(full.information + self._bending + identity)
        sizes, directions = np.full(len(full.x), _UNKNOWN_SLOPE**2), identity
        missing, self._is_rugged = 0 * identity, not halved
        if halved:
            sizes, directions = _slope_variances(full, halved, self._whitening)
            missing = _missing_information(full, halved, self._whitening)
        # The slope's variance is at least the missing information, by Fisher's identity.
        self._slope_prior = _with_eigenvalues(directions, sizes) + missing
        self._usual_prior = _MISSING_SPREAD * missing + _with_eigenvalues(
            directions, np.minimum(np.sqrt(sizes), _CURVATURE)
        )
        self._places, self._values = np.empty((0, len(full.x))), np.empty(0)
        # The prior mean of the curvature beyond the approximation's own, and its spread
        self._sharper, self._curvature_prior = missing, self._usual_prior
        self._level, self._slope, self._hessian = 0.0, 0 * full.x, -self._sharper
        self._best, self._inflation = 0, 1.0

    @property
    def whitening(self) -> Array:
        """An upper triangle W, where W^T W - 1 is the exact likelihood's curvature."""
        root = self._whitening
        curvature = np.eye(len(root)) + self._extra_curvature()
        return np.asarray(cholesky(root.T @ curvature @ root))

    @property
    def is_curved(self) -> bool:
        """Whether it doubles the approximation's curvature in some direction."""
        return bool(np.linalg.eigvalsh(self._hessian)[0] < -1)

    def _extra_curvature(self) -> Array:
        sizes, directions = np.linalg.eigh(-self._hessian)
        return _with_eigenvalues(directions, np.maximum(sizes, 0))

    def _whitened(self, x: Array) -> Array:
        return self._whitening @ (x - self._centre)

    def _covariance(self, places: Array, inflation: float) -> Array:
        """The prior covariance of observations, of which the best one is fitted best."""
        bends = places @ self._curvature_prior @ places.T
        prior = places @ self._slope_prior @ places.T + (bends / 2) ** 2
        offsets = places - places[self._best]
        squares = np.sum(offsets**2, axis=1)
        beyond = np.sum(offsets * (offsets @ self._sharper), axis=1)
        cubics = (_CUBIC * squares + _CUBIC_BY_BENDING * beyond) * np.sqrt(squares + beyond)
        errors = _NOISE + inflation * cubics
        return _LEVEL**2 + inflation**2 * prior + np.diag(errors**2)

    def observe(self, x: Array, difference: float, is_highest: bool) -> None:
        """Add an observation, and fit the quadratic anew.

        If the exact likelihood has 1 + c times the information in some direction, the slope
        there has the variance c (1 + c). So an unknown slope that proves steep is a sign
        of a narrow peak nearby, and not of one far away.
        """
        self._places = np.vstack([self._places, self._whitened(x)])
        self._values = np.append(self._values, difference - self._expected(x)[0])
        if is_highest:
            self._best = len(self._values) - 1
        self._fit()
        for _ in range(3 * self._is_rugged):
            if (steepness := np.linalg.norm(self._slope)) > 1:
                along = np.outer(self._slope, self._slope) / steepness**2
                self._sharper = (np.hypot(steepness, 0.5) - 0.5) * along
                self._curvature_prior = self._usual_prior + _SHARPNESS * self._sharper
                self._fit()

    def _fit(self) -> None:
        places = self._places
        values = self._values + np.sum(places * (places @ self._sharper), axis=1) / 2
        changes = values - values[0]

        def surprise(inflation: float) -> float:
            covariance = self._covariance(places, inflation)
            misfit = changes @ np.linalg.solve(covariance, changes)
            return (
                misfit + np.linalg.slogdet(covariance)[1]
            ) / 2 + _RELUCTANCE * math.log2(inflation)

        self._inflation = inflation = min(_INFLATIONS, key=surprise)
        weights = np.linalg.solve(self._covariance(places, inflation), changes)
        self._level = values[0] + _LEVEL**2 * weights.sum()
        self._slope = inflation**2 * self._slope_prior @ (weights @ places)
        bent = inflation * places @ self._curvature_prior
        hessian = (bent.T * weights) @ bent / 2 - self._sharper
        # The difference may cancel at most half of the curvature, so a maximum remains.
        # That changes neither the value nor the slope at the best place.
        sizes, directions = np.linalg.eigh(hessian)
        self._hessian = _with_eigenvalues(directions, np.minimum(sizes, 0.5))
        cut = (hessian - self._hessian) @ places[self._best]
        self._slope += cut
        self._level -= cut @ places[self._best] / 2

    def __call__(self, x: Array) -> tuple[float, Array, Array]:
        """The value, the gradient and the Hessian at x."""
        w, y = self._whitening, self._whitened(x)
        value, gradient, hessian = self._expected(x)
        value += float(self._level + self._slope @ y + y @ self._hessian @ y / 2)
        gradient = gradient + w.T @ (self._slope + self._hessian @ y)
        return value, gradient, hessian + w.T @ self._hessian @ w

    def gradient_covariance(self, x: Array, *planned: Array) -> Array:
        """The uncertainty of the gradient at x, once the ``planned`` places are known."""
        y, squared = self._whitened(x), self._inflation**2
        places = np.vstack([self._places, *map(self._whitened, planned)])
        bend, bent = self._curvature_prior @ y, places @ self._curvature_prior
        prior = self._slope_prior + 0.5 * (
            y @ bend * self._curvature_prior + np.outer(bend, bend)
        )
        cross = squared * (places @ self._slope_prior + 0.5 * (bent @ y)[:, None] * bent)
        known = np.linalg.solve(self._covariance(places, self._inflation), cross)
        return self._whitening.T @ (squared * prior - cross.T @ known) @ self._whitening

    def corrected(self, information: Array) -> Array:
        """Turn the approximation's information into that of the exact likelihood.

        The Hessian is applied as a relative change, so flat directions stay definite.
        """
        inverse, information = np.linalg.inv(self._whitening), information + self._bending
        sizes, directions = np.linalg.eigh(inverse.T @ information @ inverse)
        root = (
            _with_eigenvalues(directions, np.sqrt(np.maximum(sizes, 0))) @ self._whitening
        )
        return information - root.T @ self._hessian @ root
