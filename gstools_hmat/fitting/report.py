"""Standard errors, and what a user should know about a fit."""

import math
from typing import Any

import gstools as gs
import numpy as np

from ..arrays import Array
from ..kriging.normalizers.normal_score import table_of
from ..kriging.normalizers.power import host_form
from ..kriging.observations import Normalizer
from .family import Family
from .joint.names import tagged
from .names import JITTER, Theta
from .parameters.bounds import Parameter
from .search.correction import Maximum, Trial
from .search.stages import Outcome

_STEP = 1e-5  # of finite differences in the search's coordinates
_SIDES = ("lower", "upper")


def standard_errors(family: Family, maximum: Maximum, names: list[str]) -> dict[str, float]:
    """Carry the inverse information over to the parameters, by the delta method."""
    parameters, freedom = family.parameters, family.data.freedom
    coordinates, best = maximum.coordinates, maximum.best
    x = coordinates.of(best.theta)
    is_angle = np.isin(names, parameters.anisotropy.angles)

    def estimates(step: Array, log_scale: float) -> Array:
        scale = best.scale * math.exp(log_scale + step @ maximum.scale_gradient)
        values = family.estimates(coordinates.theta(x + step), scale)
        return np.array([values[name] for name in names])

    def change(step: Array, log_scale: float = 0) -> Array:
        found = estimates(step, log_scale) - here
        # Angles are reported modulo pi, so a small step may make one jump by pi.
        return found - is_angle * math.pi * np.round(is_angle * found / math.pi)

    no_step = np.zeros_like(x)
    here = estimates(no_step, 0)
    steps = np.where(x + _STEP < coordinates.high, _STEP, -_STEP)
    changes = [change(step) for step in np.diag(steps)]
    slopes = np.reshape(changes, (len(steps), len(here))).T / steps
    # Given the coordinates, the logarithm of the profiled scale has a variance of 2 / n.
    by_scale = change(no_step, _STEP * parameters.variances.profiled) / _STEP
    errors = {}
    for name, slope, scaled in zip(names, slopes, by_scale, strict=True):
        moving = coordinates.moving(x, name)
        sizes, directions = np.linalg.eigh(maximum.information[np.ix_(moving, moving)])
        parts = slope[moving] @ directions / np.sqrt(np.maximum(sizes, 1e-12))
        errors[name] = math.hypot(*parts, scaled * math.sqrt(2 / freedom))
    return errors


def _bound_reached(theta: Theta, parameter: Parameter) -> int | None:
    """0 if the parameter ended at its lower bound, 1 at its upper, and else None."""
    value, ends = theta[parameter.name], (parameter.low, parameter.high)
    return next((k for k in (0, 1) if math.isclose(value, ends[k], rel_tol=1e-9)), None)


def _advice_at_bound(family: Family, theta: Theta, parameter: Parameter, side: str) -> str:
    """What it says about the data that a parameter ended at a bound of the search."""
    parameters = family.parameters
    if distribution := family.distribution(theta):
        if parameter.name in distribution.ranges:
            return distribution.ranges[parameter.name].advice[_SIDES.index(side)]
        if (parameter.kind, side) == ("var", "upper"):
            return "The zeros may fill areas of their own, which is separation in space."
    if parameter in parameters.transforms.free:
        return (
            "Another normalizer may suit the data better, or this one after dividing the "
            "values by a typical value."
        )
    term = parameters.terms.get(parameter.name.removeprefix("nu"))
    if isinstance(term, gs.Matern):
        return "The data are smoother than that; try a Gaussian model."
    return {
        ("len_scale", "lower"): "The data show no correlation at their spacing.",
        ("len_scale", "upper"): (
            "The data do not level off within their extent; try a trend."
        ),
        ("var", "lower"): "The data do not need this term.",
        ("nugget", "upper"): "The data show no correlation.",
    }.get((parameter.kind, side), "Hold it, or choose another model.")


def warnings_of(family: Family, search: Outcome, model: Any) -> list[str]:
    """Reasons not to rely on the fit. Each becomes a warning as well as a note."""
    parameters, theta, found = family.parameters, search.maximum.best.theta, []
    if theta[JITTER]:
        found.append(
            f"A diagonal term of {family.jitter_text(theta[JITTER], model)} was added "
            "to the nugget, because the covariance matrix is numerically singular "
            "without it."
        )
    advice = f"Hold some of {', '.join(family.names)}, or give the model good values."
    if not search.maximum.converged:
        found.append(f"The fit did not converge. {advice}")
    elif not search.settled:
        found.append(
            "The likelihood has many maxima, and the fit may have missed the highest. "
            + advice
        )
    if search.given_up is not None:
        found.append(
            "The data cannot tell a range from 0, and the most likely one would give a "
            "flat map between them. The fit has a longer range instead, which lowers the "
            f"log-likelihood by only {search.given_up:.2f}. If you know the range, hold "
            "len_scale or anis."
        )
    elif search.is_map_flat:
        found.append(
            "The data show no correlation across the gaps between them, so a map will be "
            "close to the mean there. If you know the range, hold len_scale or anis."
        )
    for parameter in parameters.free:
        end = _bound_reached(theta, parameter)
        if end is not None and parameter.imposed[end]:
            found.append(
                f"{parameter.name} is at the {_SIDES[end]} bound of the search, and the "
                "likelihood may be higher beyond it. "
                + _advice_at_bound(family, theta, parameter, _SIDES[end])
            )
    return found


def bound_notes(theta: Theta, parameter: Parameter) -> list[str]:
    """A note if the parameter ended at one of the model's own bounds."""
    end = _bound_reached(theta, parameter)
    if end is None or parameter.imposed[end]:
        return []
    return [f"{parameter.name} is at its {_SIDES[end]} bound."]


def _reported_normalizer(
    given: Normalizer, fitted: Normalizer, values: Array
) -> tuple[Normalizer, float, list[str]]:
    """Return the normalizer to report, what that adds to the mean, and any notes.

    A power transform was fitted in its centred form. GSTools' own class is returned if it
    is accurate enough.
    """
    if type(fitted) is type(given):
        table = table_of(fitted)
        return fitted, 0.0, [table.describe()] if table else []
    if host := host_form(fitted, values):
        return host, fitted.offset, []
    note = (
        f"GSTools' {given.name} loses the digits of these values at these parameters. "
        "Krige with this fit's own normalizer, which differs from it by a constant."
    )
    return fitted, 0.0, [note]


def describe_variables(family: Family, best: Trial) -> tuple[dict[str, Any], list[str]]:
    """Return the fields of a ``Fit`` that describe means and normalizers, and any notes."""
    normalizers, means, notes, start = [], [], [], 0
    coefficients, errors = dict[str, float](), dict[str, float]()
    transforms = family.transforms(best.theta, best.scale)
    for (name, given, data, mean), (fitted, unit) in zip(
        family.variables, transforms, strict=True
    ):
        normalizer, offset, remarks = _reported_normalizer(given, fitted, data.values)
        own = slice(start, start := start + data.basis.shape[1])
        beta = unit * best.beta[own] + offset * data.basis.sum(axis=0)
        found = mean.coefficients(mean.to_coefficients @ beta)
        sizes = unit * np.linalg.norm(mean.to_coefficients @ best.beta_root[own], axis=1)
        tag, prefix = (
            ("", "") if name is None else (tagged("", name), f"Variable {name!r}: ")
        )
        coefficients |= {term + tag: value for term, value in found.items()}
        errors |= {t + tag: float(size) for t, size in zip(mean.names, sizes, strict=True)}
        normalizers.append(normalizer)
        means.append(mean.fitted(found))
        notes += [prefix + remark for remark in remarks]
    return {
        "mean": family.by_variable(means),
        "normalizer": family.by_variable(normalizers),
        "trend": family.by_variable([each.mean.estimated for each in family.variables]),
        "coefficients": coefficients,
        "coefficient_stderr": errors,
    }, notes
