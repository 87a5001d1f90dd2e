"""A model of the exact log-likelihood minus the approximate one, with its uncertainty.

It is a quadratic, fitted by Bayesian linear regression to a few exact values. The prior
says how far its slope may be from 0 in each direction, so that directions in which the
approximation is good need no exact value at all.
"""

import numpy as np
from scipy.linalg import cholesky

from ...arrays import Array
from .derivatives import Derivatives
from .scoring import Adjustment

# Prior standard deviations, for steps of one standard error
_LEVEL = 1e3  # of the difference's value, which is unknown
_NOISE = 0.02  # of the error in an exact value; higher: each tells less
_CURVATURE = (
    0.25  # of its curvature where the slope is uncertain; higher: more exact values
)
_CUBIC = 2e-3  # of its terms of third order; higher: distant values tell less
# In those terms, the weight of the information that the approximation lacks
_MISSING_WEIGHT = 3.0  # higher: more exact values under heavy noise, smaller shortfalls
# For an unknown slope: of its curvature, over that which the slope leads one to expect
_SHARPNESS = 0.6  # higher: more exact values (cliffs.py fit)
# And the factor on the terms of third order, since the peak at a range is not smooth
_RUGGEDNESS = 5.0  # higher: likewise
_UNKNOWN_SLOPE = 10.0  # of its slope, if nothing tells more; higher: more exact values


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
    """The size of the information that the approximation lacks, relative to its own.

    If the second half of the conditions added more than ``_CURVATURE`` allows for, as for
    dense data under heavy noise, the exact likelihood is several times as curved. The
    factor is empirical.
    """
    inverse = np.linalg.inv(whitening)
    added = inverse.T @ (full.information - halved.information) @ inverse
    shares, directions = np.linalg.eigh(added)
    return _with_eigenvalues(directions, 15 * np.maximum(shares - _CURVATURE, 0))


class Difference:
    """The quadratic, in y = whitening (x - centre), whose unit is one standard error.

    ``full`` are the approximation's derivatives near its maximum, and ``halved`` those
    with half of the conditions. Without ``halved``, the slope is unknown. The quadratic is
    what remains beyond the ``expected`` difference.

    Attributes
    ----------
    whitening : array
        An upper triangle W with W^T W = information + 1, with the expected curvature.
    """

    def __init__(
        self, full: Derivatives, halved: Derivatives | None, expected: Adjustment
    ) -> None:
        identity, self._expected = np.eye(len(full.x)), expected
        self._bending = -expected(full.x)[2]
        self._centre, self.whitening = (
            full.x,
            cholesky(full.information + self._bending + identity),
        )
        sizes, directions = np.full(len(full.x), _UNKNOWN_SLOPE**2), identity
        if halved:
            sizes, directions = _slope_variances(full, halved, self.whitening)
        self._slope_prior = _with_eigenvalues(directions, sizes)
        self._curvature_prior = _with_eigenvalues(
            directions, np.minimum(np.sqrt(sizes), _CURVATURE)
        )
        self._missing = 0 * identity
        if halved:
            self._missing = _missing_information(full, halved, self.whitening)
        self._curvature_prior += self._missing
        self._places, self._values = np.empty((0, len(full.x))), np.empty(0)
        self._level, self._slope, self._hessian = 0.0, 0 * full.x, 0 * identity
        self._is_rugged, self._usual_prior = not halved, self._curvature_prior
        # The curvature that is expected beyond the approximation's own
        self._sharper, self._best = 0 * identity, -1

    def _whitened(self, x: Array) -> Array:
        return self.whitening @ (x - self._centre)

    def _covariance(self, places: Array) -> Array:
        """The prior covariance of observations, of which one should be fitted best."""
        bends = places @ self._curvature_prior @ places.T
        prior = _LEVEL**2 + places @ self._slope_prior @ places.T + (bends / 2) ** 2
        offsets = places - places[self._best]
        # Terms of third order grow faster where the exact likelihood is more curved.
        beyond = self._sharper + _MISSING_WEIGHT * self._missing
        squares = np.sum(offsets * (offsets + offsets @ beyond), axis=1)
        cubic_errors = _CUBIC * (_RUGGEDNESS if self._sharper.any() else 1) * squares**1.5
        return prior + np.diag((_NOISE + cubic_errors) ** 2)

    def observe(self, x: Array, difference: float, is_highest: bool) -> None:
        """Add an observation, and fit the quadratic anew.

        If the exact likelihood has 1 + c times the information in some direction, the slope
        there has the variance c (1 + c). So an unknown slope that proves steep is a sign
        of a narrow peak nearby, and not of one far away.
        """
        self._places = np.vstack([self._places, self._whitened(x)])
        self._values = np.append(self._values, difference - self._expected(x)[0])
        if self._is_rugged and is_highest:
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
        weights = np.linalg.solve(self._covariance(places), values - values[0])
        self._level = values[0] + _LEVEL**2 * weights.sum()
        self._slope = self._slope_prior @ (weights @ places)
        bent = places @ self._curvature_prior
        # The difference may cancel at most half of the curvature, so a maximum remains.
        sizes, directions = np.linalg.eigh((bent.T * weights) @ bent / 2 - self._sharper)
        self._hessian = _with_eigenvalues(directions, np.minimum(sizes, 0.5))

    def __call__(self, x: Array) -> tuple[float, Array, Array]:
        """The value, the gradient and the Hessian at x."""
        w, y = self.whitening, self._whitened(x)
        value, gradient, hessian = self._expected(x)
        value += float(self._level + self._slope @ y + y @ self._hessian @ y / 2)
        gradient = gradient + w.T @ (self._slope + self._hessian @ y)
        return value, gradient, hessian + w.T @ self._hessian @ w

    def gradient_covariance(self, x: Array, *planned: Array) -> Array:
        """The uncertainty of the gradient at x, once the ``planned`` places are known."""
        y = self._whitened(x)
        places = np.vstack([self._places, *map(self._whitened, planned)])
        bend, bent = self._curvature_prior @ y, places @ self._curvature_prior
        prior = self._slope_prior + 0.5 * (
            y @ bend * self._curvature_prior + np.outer(bend, bend)
        )
        cross = places @ self._slope_prior + 0.5 * (bent @ y)[:, None] * bent
        left = prior - cross.T @ np.linalg.solve(self._covariance(places), cross)
        return self.whitening.T @ left @ self.whitening

    def corrected(self, information: Array) -> Array:
        """Turn the approximation's information into that of the exact likelihood.

        The Hessian is applied as a relative change, so flat directions stay definite.
        """
        inverse, information = np.linalg.inv(self.whitening), information + self._bending
        sizes, directions = np.linalg.eigh(inverse.T @ information @ inverse)
        root = _with_eigenvalues(directions, np.sqrt(np.maximum(sizes, 0))) @ self.whitening
        return information - root.T @ self._hessian @ root
