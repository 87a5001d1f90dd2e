"""Confidence intervals for the parameters of a fit and the coefficients of its mean."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.linalg import block_diag
from scipy.special import stdtrit

from ...arrays import Array
from ...runtime.blas import serial_blas
from ..family import Family
from ..names import split_name
from ..search.correction import Trial
from .profile import LEVEL, NORMAL_QUANTILE, Profile
from .restricted import RestrictedLikelihood

Interval = tuple[float, float]

# Up to so many values, intervals come from the restricted likelihood; higher: slower fits,
# better coverage where the range is long (benchmarks/calibration.py)
_MOST_VALUES = 1000
# Profiles take time in proportion to the square of the number of parameters, and are found
# for up to so many; higher: slower fits, better coverage
_MOST_PARAMETERS = 8
# With more values, a range is profiled only if its standard error is at least this share
# of it; higher: quicker fits, lower coverage
_WELL_DETERMINED = 0.15
_SUBSAMPLE = 400  # values for that profile; higher: slower, narrower intervals
# With fewer values, the likelihood often peaks at a chance alignment of the points, far
# from the true axes of anisotropy. Those then get no interval; lower: they cover too seldom
_FEWEST_FOR_AXES = 200
_POSITIVE = "var", "sill", "len_scale", "anis", "nu", "omega", "size", "shape", "dispersion"
_STEP = 1e-3  # of finite differences in the search's coordinates


def intervals(
    family: Family,
    best: Trial,
    errors: dict[str, float],
    variables: dict[str, Any],
    threads: int,
) -> dict[str, Interval]:
    """``errors`` are standard errors, and ``variables`` the fields on the mean."""
    estimates, parameters = family.estimates(best.theta, best.scale), family.parameters
    found = {name: _wald(family, name, estimates[name], errors[name]) for name in errors}
    terms = variables["coefficient_stderr"]
    multiples = np.full(len(terms), NORMAL_QUANTILE)
    # The axes of a free ellipsoid swap their names where they are equally long.
    unsmooth = [*parameters.anisotropy.ratios] * parameters.free_ellipsoid
    unsmooth += parameters.anisotropy.angles
    if len(family.data.values) < _FEWEST_FOR_AXES:
        found = {name: ends for name, ends in found.items() if name not in unsmooth}
    names, size = [name for name in errors if name not in unsmooth], None
    if len(family.data.values) > _MOST_VALUES:
        names, size = _limited_by_extent(estimates, errors), _SUBSAMPLE
    with serial_blas():
        if (
            family.is_gaussian
            and (names or not size)
            and (likelihood := RestrictedLikelihood.near(family, best.theta, threads, size))
        ):
            if terms and size:  # a covariate's effect shows at short distances too
                broad = [not name.startswith("ext_drift_") for name in terms]
                multiples[broad] = _multiple_of_trend(family, best, likelihood)
            elif terms:
                multiples = _multiples_of_terms(family, best, likelihood)
            if parameters.count <= _MOST_PARAMETERS:
                profile = Profile(family, likelihood, names)
                for name in names:
                    ends = *profile.interval(name), estimates[name]
                    found[name] = min(ends), max(ends)
    for (name, error), multiple in zip(terms.items(), multiples.tolist(), strict=True):
        value = variables["coefficients"][name]
        found[name] = value - multiple * error, value + multiple * error
    return found


def _limited_by_extent(estimates: dict[str, float], errors: dict[str, float]) -> list[str]:
    """The variances and ranges, if the region is too few ranges wide to determine them.

    More data in the same region add little to what is known of each (Zhang 2004,
    "Inconsistent estimation and asymptotically equal interpolations in model-based
    geostatistics", JASA 99, 250-261), so a subsample shows their uncertainty.
    """
    kinds = {name: split_name(name.partition("[")[0])[0] for name in errors}
    lengths = [name for name, kind in kinds.items() if kind == "len_scale"]
    if all(errors[name] < _WELL_DETERMINED * estimates[name] for name in lengths):
        return []
    return [name for name, kind in kinds.items() if kind in ("len_scale", "var", "sill")]


def _wald(family: Family, name: str, value: float, error: float) -> Interval:
    """A symmetric interval on a scale on which the parameter has no bounds, or few."""
    half, (title, _, pair) = NORMAL_QUANTILE * error, name.partition("[")
    kind, variables = split_name(title)[0], {*pair.removesuffix("]").split(",")}
    if kind == "angles":
        half = min(half, math.pi / 2)
    if kind.endswith("correlation"):
        if abs(value) > 1 - 1e-6:
            return max(value - half, -1), min(value + half, 1)
        middle, half = math.atanh(value), half / (1 - value**2)  # Fisher's z
        return math.tanh(middle - half), math.tanh(middle + half)
    if kind in ("nugget", "sill") and len(variables) > 1:
        return value - half, value + half
    if kind == "nugget" or (kind in ("var", "sill") and value < half / 2):
        return max(value - half, 0), value + half
    low, high = value - half, value + half
    if kind in _POSITIVE and value > 0:
        with np.errstate(over="ignore"):
            low, high = (value * np.exp([-half / value, half / value])).tolist()
    for parameter in family.parameters.free:
        if parameter.name == name and kind not in ("var", "len_scale", "anis", "omega"):
            low, high = parameter.clipped(low), parameter.clipped(high)
    return low, high


def _multiples_of_terms(
    family: Family, best: Trial, likelihood: RestrictedLikelihood
) -> Array:
    """The half-widths of the coefficients' intervals, in the fit's standard errors."""
    terms = block_diag(*(each.mean.to_coefficients for each in family.variables))

    def variances(root: Array) -> Array:
        return np.square(terms @ root).sum(axis=1)

    return _satterthwaite(family, best, likelihood, variances, variances(best.beta_root))


def _multiple_of_trend(
    family: Family, best: Trial, subsample: RestrictedLikelihood
) -> float:
    """One such half-width, from the sum of the variances of a subsample's coefficients."""

    def variances(root: Array) -> Array:
        return np.array([np.square(root).sum()])

    if (at_fit := subsample(subsample.coordinates.of(best.theta))) is None:
        return NORMAL_QUANTILE
    fitted = variances(at_fit.beta_root())
    multiples = _satterthwaite(family, best, subsample, variances, fitted)
    return max(multiples.item(), NORMAL_QUANTILE)


def _satterthwaite(
    family: Family,
    best: Trial,
    likelihood: RestrictedLikelihood,
    variances: Callable[[Array], Array],
    fitted: Array,
) -> Array:
    """Half-widths of intervals, in the roots of the ``fitted`` variances.

    ``variances`` takes a square root of the coefficients' covariance, and is evaluated at
    the restricted maximum. Each is taken as chi-squared with 2 / Var(its logarithm) degrees
    of freedom: see Satterthwaite (1946), "An approximate distribution of estimates of
    variance components", Biometrics Bulletin 2, 110-114. The normalizers stay as fitted,
    because they set the units of the coefficients.
    """
    coordinates, parameters = likelihood.coordinates, family.parameters

    def log_ratios(x: Array) -> Array | None:
        if (found := likelihood(x)) is None:
            return None
        own = variances(found.beta_root())
        return np.log(np.divide(own, fitted, np.ones(len(fitted)), where=fitted > 0))

    x, held = likelihood.x.copy(), len(parameters.transforms.free)
    x[:held] = coordinates.of(best.theta)[:held]
    if (here := log_ratios(x)) is None:
        return np.full(len(fitted), NORMAL_QUANTILE)
    axes = held + np.flatnonzero(coordinates.moving(x, "")[held:])
    slopes = np.zeros((len(axes), len(here)))
    for row, axis in zip(slopes, axes, strict=True):
        step = _STEP if x[axis] + _STEP < coordinates.high[axis] else -_STEP
        if (there := log_ratios(x + step * (np.arange(len(x)) == axis))) is not None:
            row[:] = (there - here) / step
    information = likelihood.derivatives.information[np.ix_(axes, axes)]
    solved = np.linalg.solve(information + 1e-3 * np.eye(len(axes)), slopes)
    of_scale = 2 / likelihood.freedom * parameters.variances.profiled
    spread = np.clip((slopes * solved).sum(axis=0) + of_scale, 1e-9, 2)
    return stdtrit(2 / spread, (1 + LEVEL) / 2) * np.exp(here / 2)
