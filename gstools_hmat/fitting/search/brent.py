"""The derivative-free search of Litvinenko, Kriemann and Berikov (2021).

It maximises the exact likelihood by Brent's line search along Powell's conjugate
directions (Brent, 1973, "Algorithms for Minimization without Derivatives"), as SciPy has
them. Its coordinates are the exponents in sigma = 2 / 1.1^a, ell = 1 / 1.5^b,
nu = 1 / 1.2^c and tau = 1 / 2^d, where var = sigma^2 and nugget = tau^2.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import gstools as gs
import numpy as np
from scipy.optimize import OptimizeResult, minimize

from ...arrays import Array
from ...errors import NotPositiveDefiniteError
from ...runtime.blas import serial_blas
from ..names import Theta
from ..parameters.space import Parameters
from ..vecchia.likelihood import Vecchia
from .correction import Maximum, Trial
from .scoring import Ascent

# For each parameter: its value at the exponent 0, the divisor, and the first exponent
_COORDINATES = {
    "var": (2.0**2, 1.1**2, 2.0),
    "len_scale": (1.0, 1.5, 2.0),
    "nu": (1.0, 1.2, 1.0),
    "nugget": (1.0, 2.0**2, 15.0),
}
_THRESHOLD = 1e-4  # the gain of a sweep through all directions that ends the search
_MOST_EVALUATIONS = 400  # higher: fewer fits that do not converge
_TOLERABLE_SHORTFALL = 0.1  # in nats, below the maximum that Fisher scoring finds
_FAILED = 1e30  # the loss of a trial that does not factorise


def brent_search(
    parameters: Parameters, vecchia: Vecchia, evaluate: Callable[[Theta], Trial | None]
) -> Maximum:
    """Return the best trial, with the information of the Vecchia likelihood there."""
    names = [parameter.name for parameter in parameters.free]
    model = parameters.terms.get("")
    if not (isinstance(model, gs.Matern) and names and set(names) <= set(_COORDINATES)):
        raise ValueError(
            'optimizer="brent" fits var, len_scale, nu and nugget of a Matern model. '
            "For anything else, leave optimizer out."
        )
    origins, divisors, first = np.transpose([_COORDINATES[name] for name in names])
    trials: list[Trial] = []
    sweeps = [math.inf]

    def loss(exponents: Array) -> float:
        values = origins / divisors ** exponents.clip(-400, 400)
        named = dict(zip(names, values, strict=True))
        if "len_scale" in named:
            named["len_scale"] *= math.sqrt(named.get("nu", parameters.given["nu"]))
        trial = evaluate(parameters.allowed(parameters.given | named))
        trials.extend([trial] if trial else [])
        return -trial.loglik if trial else _FAILED

    def after_sweep(intermediate_result: OptimizeResult) -> None:
        sweeps.append(intermediate_result.fun)
        if sweeps[-2] - sweeps[-1] < _THRESHOLD:
            raise StopIteration

    options = {"xtol": _THRESHOLD, "ftol": 0, "maxfev": _MOST_EVALUATIONS - 1}
    with np.errstate(over="ignore", invalid="ignore"):
        minimize(loss, first, method="Powell", callback=after_sweep, options=options)
    if not trials:
        raise NotPositiveDefiniteError("No trial of the search gave a definite matrix.")
    best = max(trials, key=lambda trial: trial.loglik)
    with serial_blas():
        ascent = Ascent.start(parameters, vecchia, best.theta)
        if ascent is None:
            raise NotPositiveDefiniteError(
                "The search ended where the matrix is numerically singular. Hold a small "
                "nugget, or leave optimizer out."
            )
        ascent.step()
        maximum = Maximum.of(ascent, best)
        ascent.finish()
    # A derivative-free search can stall on the ridge of var and len_scale. One trial at
    # the maximum of the Vecchia likelihood reveals that.
    check = evaluate(ascent.theta)
    converged = check is not None and check.loglik < best.loglik + _TOLERABLE_SHORTFALL
    return replace(maximum, converged=converged)
