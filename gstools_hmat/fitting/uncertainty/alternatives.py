"""A few models that stand for all those which the data make plausible.

They are a sample of the posterior distribution, as in Handcock and Stein (1993), "A
Bayesian analysis of kriging", Technometrics 35, 403-410. With a flat prior for the mean and
for the logarithm of the scale, the restricted likelihood is that of the other parameters.
Those get a wide Gaussian prior around the fit, because the likelihood stays level as a
range grows without end.
"""

from typing import Any

import numpy as np
from scipy.special import ndtri, softmax
from scipy.stats import qmc

from ...arrays import Array
from ...covariance.coregionalization import Coregionalization
from ...runtime.blas import serial_blas
from ..family import Family
from ..joint.matrices import as_theta
from ..joint.names import suffixes, tagged
from ..names import Theta, scalar_names, vector_names
from ..result import Fit
from .restricted import RestrictedLikelihood

# The next five were set with benchmarks/calibration.py.
_PRIOR_DEVIATION = 2.0  # in the search's coordinates; higher: wider intervals
_INFLATION = 1.2  # of the deviations from which trials are drawn; higher: uneven weights
_TRIALS = 32  # of the likelihood; higher: slower, steadier variances
# The posterior's shares that one model each stands for. The tails have small ones, since
# they add the most to a variance. More of them: slower, as each model kriges every target.
_STRATA = np.array([0.06, 0.17, 0.27, 0.27, 0.17, 0.06])
_COARSE_STRATA = np.array([0.25, 0.5, 0.25])  # as accurate if the posterior is narrow
_NARROW_FROM = 25  # so many data for each parameter make it narrow; higher: slower
_CANDIDATES = 512  # of which the first that keep to the bounds become trials


def holds_like(fit: Fit) -> dict[str, Any]:
    """The keywords of ``fit`` that free the same parameters of the covariance again."""
    model, free = fit.model, fit.stderr
    if not isinstance(model, Coregionalization):
        return {name: name in free for name in (*scalar_names(model), *vector_names(model))}
    names = vector_names(model.models[0])
    for part, suffix in zip(model.models, suffixes(len(model.models)), strict=True):
        names += [name + suffix for name in ("len_scale", *part.opt_arg)]
    holds: dict[str, Any] = {name: name in free for name in names}
    holds["sills"] = any(name.startswith("sill") for name in free)
    own = {tagged("nugget", name, name) for name in model.variables}
    if not (nuggets := {name for name in free if name.startswith("nugget[")}):
        return holds | {"nugget": False}
    holds["nugget"] = True if nuggets - own else "diagonal"
    return holds | dict.fromkeys(own - nuggets, 0)


def _theta_of(family: Family, model: Any) -> Theta:
    """The family was made from this model, but has kept its matrices only if held."""
    parameters, theta = family.parameters, family.parameters.given
    if isinstance(model, Coregionalization):
        units = np.array([unit for _, unit in family.transforms(theta, 1.0)])
        matrices = np.array([*np.asarray(model.sills), model.nugget])
        names = parameters.variances.names
        theta = theta | as_theta(
            dict(zip(names, matrices / np.outer(units, units), strict=True))
        )
    return parameters.allowed(theta)


def plausible_models(family: Family, model: Any, threads: int) -> list[tuple[float, Any]]:
    """Return weights and models around the fitted ``model``; none if that is singular."""
    theta = _theta_of(family, model)
    with serial_blas():
        if (likelihood := RestrictedLikelihood.near(family, theta, threads)) is None:
            return []
        xs, log_ratios = _trials(likelihood, likelihood.coordinates.of(theta))
        found = [
            (each, x, ratio)
            for x, ratio in zip(xs, log_ratios, strict=True)
            if (each := likelihood(x))
        ]
    if not found:
        return []
    # Stratified resampling, in the order of the variance that the trials predict
    found.sort(key=lambda trial: np.mean(trial[0].log_deviations))
    weights = softmax([each.loglik + ratio for each, _, ratio in found])
    is_narrow = len(family.data.values) >= _NARROW_FROM * family.parameters.count
    strata = _COARSE_STRATA if is_narrow else _STRATA
    chosen = np.searchsorted(np.cumsum(weights), np.cumsum(strata) - strata / 2)
    # Given the others, the scale's mean is n / (n - 2) times its most likely value.
    growth = likelihood.freedom / max(likelihood.freedom - 2, 1)
    models = []
    for index in np.unique(chosen):
        each, x, _ = found[index]
        scale = each.scale * growth if family.parameters.variances.profiled else 1.0
        other = family.model(likelihood.coordinates.theta(x), scale)
        models.append((float(strata[chosen == index].sum()), other))
    return models


def _trials(likelihood: RestrictedLikelihood, fitted: Array) -> tuple[Array, Array]:
    """Draw from a Gaussian approximation of the posterior, for importance sampling.

    Returns a row of coordinates for each trial, and the logarithm of its prior density over
    the density from which it was drawn.
    """
    low, high = likelihood.coordinates.low, likelihood.coordinates.high
    if not len(fitted):
        return np.empty((1, 0)), np.zeros(1)
    precision = np.eye(len(fitted)) / _PRIOR_DEVIATION**2
    covariance = np.linalg.inv(likelihood.derivatives.information + precision)
    mode = np.clip(
        likelihood.x + covariance @ precision @ (fitted - likelihood.x), low, high
    )
    # Sobol' points, moved from the corners of their cells to the middles
    uniform = qmc.Sobol(len(mode), scramble=False).random(_CANDIDATES) + 0.5 / _CANDIDATES
    white = ndtri(uniform[1:])
    xs = mode + _INFLATION * white @ np.linalg.cholesky(covariance).T
    excess = np.abs(xs - np.clip(xs, low, high)).sum(axis=1)
    kept = np.argsort(excess, kind="stable")[:_TRIALS]
    xs = np.clip(xs[kept], low, high)
    squares = np.square(white[kept]) - np.square((xs - fitted) / _PRIOR_DEVIATION)
    return xs, squares.sum(axis=1) / 2
