"""Tukey's g-and-h transform as a GSTools normalizer.

Reference: Xu and Genton (2017), "Tukey g-and-h random fields", J. Am. Stat. Assoc. 112.
"""

import math
from statistics import NormalDist
from typing import Any, ClassVar

import gstools as gs
import numpy as np
from scipy.optimize import minimize
from scipy.special import exprel

from ...arrays import Array
from ...public_names import public

_MOST_STEPS = 100  # of Newton's method


@public
class TukeyGH(gs.normalizer.Normalizer):
    """The field xi + omega (exp(g Z) - 1) / g exp(h Z^2 / 2) of a Gaussian field Z.

    Parameters
    ----------
    data : array, optional
        Values to fit the parameters to, as if they were independent.
    **parameter
        ``xi``, the location; ``omega`` > 0, the scale; ``g``, the skewness; and
        ``h`` >= 0, the weight of the tails. The defaults 0, 1, 0 and 0 change nothing.

    Examples
    --------
    >>> import gstools_hmat as gh
    >>> tukey = gh.TukeyGH(xi=10, omega=2, g=0.5, h=0.1)
    >>> tukey.denormalize([-1, 0, 1]).round(2).tolist()
    [8.35, 10.0, 12.73]
    >>> tukey.normalize([10.0]).tolist()
    [0.0]
    """

    default_parameter: ClassVar = {"xi": 0.0, "omega": 1.0, "g": 0.0, "h": 0.0}
    xi: float
    omega: float
    g: float
    h: float

    def __init__(self, data: Any = None, **parameter: float) -> None:
        if unknown := sorted(set(parameter) - set(self.default_parameter)):
            raise TypeError(f"TukeyGH has xi, omega, g and h, but no {unknown[0]}.")
        super().__init__(data, **parameter)
        self._check()

    def _check(self) -> None:
        finite = math.isfinite(self.xi + self.omega + self.g + self.h)
        if not (finite and self.omega > 0 and self.h >= 0):
            raise ValueError(f"{self} needs finite parameters, omega > 0 and h >= 0.")

    @property
    def normalize_range(self) -> tuple[float, float]:
        """With h = 0 the field is a shifted log-normal one, which has a bound."""
        if self.h or not self.g:
            return -math.inf, math.inf
        bound = self.xi - self.omega / self.g
        return (bound, math.inf) if self.g > 0 else (-math.inf, bound)

    def _denormalize(self, data: Array) -> Array:
        self._check()
        tails = np.exp(self.h * data**2 / 2)
        return self.xi + self.omega * data * exprel(self.g * data) * tails

    def _normalize(self, data: Array) -> Array:
        """Invert the transform, which has no closed form for h > 0.

        Newton's method solves for t = log |Z| in the equation for log |field - xi|. A
        step that leaves the bracket of earlier steps is replaced by bisection.
        """
        self._check()
        scaled = (np.asarray(data, dtype=float) - self.xi) / self.omega
        if not self.h:
            return np.log1p(self.g * scaled) / self.g if self.g else scaled
        solvable = np.isfinite(scaled) & (scaled != 0)
        goal, g = np.log(np.abs(scaled[solvable])), self.g * np.sign(scaled[solvable])
        t = np.minimum(goal, 1)
        low, high = np.full_like(t, -np.inf), np.full_like(t, np.inf)
        for _ in range(_MOST_STEPS):
            z = np.exp(t)
            # log((e^x - 1) / x) = max(x, 0) + log(exprel(-|x|)) does not overflow.
            bend = exprel(-np.abs(g * z))
            excess = t + np.maximum(g * z, 0) + np.log(bend) + self.h * z**2 / 2 - goal
            step = excess / (np.exp(np.minimum(g * z, 0)) / bend + self.h * z**2)
            low, high = np.where(excess < 0, t, low), np.where(excess > 0, t, high)
            t = t - np.clip(step, -1, 1)
            lost = (t < low) | (t > high)
            t[lost] = (low[lost] + high[lost]) / 2
            if np.abs(step).max(initial=0) < 1e-9:
                break
        result = np.array(scaled)
        result[solvable] = np.copysign(np.exp(t), scaled[solvable])
        return result

    def _derivative(self, data: Array) -> Array:
        return self._derivative_at(self._normalize(data))

    def _derivative_at(self, z: Array) -> Array:
        slope = np.exp(self.g * z) + self.h * z**2 * exprel(self.g * z)
        return np.exp(-self.h * z**2 / 2) / (self.omega * slope)

    def fit(self, data: Any, skip: list[str] | None = None, **kwargs: Any) -> dict:
        """Fit to values as if they were independent, so that Z is standard normal.

        To fit the transform together with a covariance, pass it to ``gh.fit`` instead.

        Parameters
        ----------
        data : array
            The values. Those that are not finite are left out.
        skip : list of str, optional
            The names of parameters to hold.
        **kwargs
            Passed on to ``scipy.optimize.minimize``.

        Returns
        -------
        dict
            The value of each parameter. The object has them too.

        Examples
        --------
        >>> import numpy as np, gstools_hmat as gh
        >>> values = np.exp(0.5 * np.random.default_rng(0).normal(size=2000))
        >>> round(gh.TukeyGH().fit(values)["g"], 1)
        0.5
        """
        data = np.ravel(data)[np.isfinite(data).ravel()]
        start = quantile_estimates(data)
        names = [name for name in start if name not in (skip or ())]
        units = np.array([start["omega"] if n in ("xi", "omega") else 1 for n in names])
        lows = {"omega": 1e-6, "h": 1e-9}

        def loss(x: Array) -> float:
            for name, value in zip(names, x * units, strict=True):
                setattr(self, name, float(value))
            with np.errstate(all="ignore"):
                terms = self._normalize(data) ** 2 / 2 - np.log(self._derivative(data))
            return float(np.mean(np.nan_to_num(terms, nan=1e6, posinf=1e6)))

        if names:
            first = np.array([start[name] for name in names]) / units
            bounds = [(lows.get(name), None) for name in names]
            loss(minimize(loss, first, bounds=bounds, **kwargs).x)
        return {name: getattr(self, name) for name in sorted(start)}


def normalized_with_derivative(tukey: TukeyGH, data: Array) -> tuple[Array, Array]:
    """Both, from a single inversion of the transform. The data must be in its range."""
    z = tukey._normalize(data)
    return z, tukey._derivative_at(z)


def quantile_estimates(data: Array) -> dict[str, float]:
    """Starting values for a fit, from the median and the outer deciles."""
    low, median, high = np.quantile(data, [0.1, 0.5, 0.9])
    z = NormalDist().inv_cdf(0.9)
    g = math.log((high - median) / (median - low)) / z if low < median < high else 0.0
    omega = (high - low) / (2 * z) or np.std(data) or 1.0
    return {"xi": float(median), "omega": float(omega), "g": min(max(g, -1), 1), "h": 0.1}
