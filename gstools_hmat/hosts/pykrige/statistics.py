"""PyKrige's residual statistics, computed when they are first read.

Each datum is kriged from the data before it. ``delta`` holds the errors, ``sigma`` their
standard deviations and ``epsilon`` the ratios of the two. ``Q1``, ``Q2`` and ``cR``
summarise those. ``kriging.sequential`` does the computation.
"""

import math
from typing import Any

import numpy as np
from pykrige import core

from ...arrays import Array
from ...kriging.binding import binding_of
from ...kriging.equations import Kriging
from ...kriging.sequential import MOST_EXACT, sequential_errors, sequential_summaries
from .problem import current_problem

_NAMES = ("delta", "sigma", "epsilon", "Q1", "Q2", "cR")


def residuals(host: Any) -> tuple[Array, Array, Array]:
    """Return delta, sigma and epsilon. Like the host's, they ignore any drift."""
    problem, variogram = current_problem(host, with_drift=False)
    delta, sigma = sequential_errors(problem, variogram.semivariance)
    return delta, sigma, delta / sigma


def _summaries(kriging: Kriging) -> dict[str, Any]:
    """Return Q2 and cR from a factor of all the data, without the single errors."""
    squares, mean_log = sequential_summaries(kriging)
    q2 = squares / (len(kriging.regression.residual) - 2)
    return {"Q2": q2, "cR": q2 * math.exp(mean_log)}


class _LazyStatistic:
    """A descriptor that computes a statistic on first use, and stores it on the object.

    It has no ``__set__``, so Python calls it only while the object lacks that attribute.
    """

    def __init__(self, name: str) -> None:
        self._name = name

    def __get__(self, host: Any, owner: type | None = None) -> Any:
        if host is None:
            return self
        binding = binding_of(host)
        if binding is None:
            raise AttributeError(self._name)
        large = len(host.X_ORIG) > MOST_EXACT
        if large and self._name in ("Q2", "cR"):
            found = _summaries(binding.kriging(current_problem(host, with_drift=False)[0]))
        else:
            delta, sigma, epsilon = residuals(host)
            with np.errstate(all="ignore"):  # one or two points have no statistics
                found = {"delta": delta, "sigma": sigma, "epsilon": epsilon}
                found["Q1"] = core.calcQ1(epsilon)
                if not large:
                    found["Q2"] = core.calcQ2(epsilon)
                    found["cR"] = core.calc_cR(found["Q2"], sigma)
        vars(host).update(found)
        return found[self._name]


def forget(host: Any) -> None:
    """Delete the object's statistics, so that they are computed when next read."""
    for name in _NAMES:
        vars(host).pop(name, None)


def install(cls: type) -> None:
    """Add the descriptors to one of PyKrige's classes."""
    for name in _NAMES:
        setattr(cls, name, _LazyStatistic(name))
