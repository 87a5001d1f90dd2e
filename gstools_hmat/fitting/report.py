"""Standard errors, and what a user should know about a fit."""

import math

import gstools as gs
import numpy as np

from ..arrays import Array
from ..kriging.normalizers.power import host_form
from ..kriging.observations import Normalizer
from .names import read
from .parameters.bounds import Parameter, is_matern_nu
from .parameters.space import Parameters
from .search.stages import Search

_STEP = 1e-5  # of finite differences in the search's coordinates
# Axes whose extents differ by more than this factor are often in different units.
_UNEVEN_EXTENTS = 50
_SIDES = ("lower", "upper")


def standard_errors(search: Search, freedom: int, names: list[str]) -> dict[str, float]:
    """Carry the inverse information over to the parameters, by the delta method."""
    parameters, maximum = search.parameters, search.maximum
    coordinates, best = maximum.coordinates, maximum.best
    x = coordinates.of(best.theta)
    is_angle = np.isin(names, parameters.angles)

    def estimates(step: Array, log_scale: float) -> Array:
        scale = best.scale * math.exp(log_scale + step @ maximum.scale_gradient)
        values = parameters.estimates(coordinates.theta(x + step), scale)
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
    by_scale = change(no_step, _STEP * parameters.profiled) / _STEP
    errors = {}
    for name, slope, scaled in zip(names, slopes, by_scale, strict=True):
        moving = coordinates.moving(x, name)
        sizes, directions = np.linalg.eigh(maximum.information[np.ix_(moving, moving)])
        parts = slope[moving] @ directions / np.sqrt(np.maximum(sizes, 1e-12))
        errors[name] = math.hypot(*parts, scaled * math.sqrt(2 / freedom))
    return errors


def _bound_reached(search: Search, parameter: Parameter) -> int | None:
    """0 if the parameter ended at its lower bound, 1 at its upper, and else None."""
    value, ends = search.maximum.best.theta[parameter.name], (parameter.low, parameter.high)
    return next((k for k in (0, 1) if math.isclose(value, ends[k], rel_tol=1e-9)), None)


def _advice_at_bound(parameters: Parameters, parameter: Parameter, side: str) -> str:
    """What it says about the data that a parameter ended at a bound of the search."""
    if parameter in parameters.of_normalizer:
        return (
            "Another normalizer may suit the data better, or this one after dividing the "
            "values by a typical value."
        )
    if is_matern_nu(parameters.template, parameter.name):
        return "The data are smoother than that; try a Gaussian model."
    return {
        ("len_scale", "lower"): "The data show no correlation at their spacing.",
        (
            "len_scale",
            "upper",
        ): "The data do not level off within their extent; try a trend.",
        ("var", "lower"): "The data do not need this term.",
        ("nugget", "upper"): "The data show no correlation.",
    }.get((parameter.kind, side), "Hold it, or choose another model.")


def doubts(search: Search, variance: float | None) -> list[str]:
    """Reasons not to rely on the fit. Each becomes a warning as well as a note.

    ``variance`` is that of the fitted model, or None if there are several variables.
    """
    parameters, found = search.parameters, []
    if parameters.floor:
        size = f"{parameters.floor:.1e} of the variance"
        if variance is not None:
            size = f"{parameters.floor * variance:.1e}"
        found.append(
            f"A diagonal term of {size} was added to the "
            "nugget, because the covariance matrix is numerically singular without it."
        )
    advice = f"Hold some of {', '.join(parameters.names)}, or give the model good values."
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
        end = _bound_reached(search, parameter)
        if end is not None and parameter.imposed[end]:
            found.append(
                f"{parameter.name} is at the {_SIDES[end]} bound of the search, and the "
                "likelihood may be higher beyond it. "
                + _advice_at_bound(parameters, parameter, _SIDES[end])
            )
    return found


def bound_notes(search: Search, parameter: Parameter) -> list[str]:
    """A note if the parameter ended at one of the model's own bounds."""
    end = _bound_reached(search, parameter)
    if end is None or parameter.imposed[end]:
        return []
    return [f"{parameter.name} is at its {_SIDES[end]} bound."]


def reported_normalizer(
    given: Normalizer, fitted: Normalizer, values: Array
) -> tuple[Normalizer, float, list[str]]:
    """Return the normalizer to report, what that adds to the mean, and any notes.

    A power transform was fitted in its centred form. GSTools' own class is returned if it
    is accurate enough.
    """
    if type(fitted) is type(given):
        return fitted, 0.0, []
    if host := host_form(fitted, values):
        return host, fitted.offset, []
    note = (
        f"GSTools' {given.name} loses the digits of these values at these parameters. "
        "Krige with this fit's own normalizer, which differs from it by a constant."
    )
    return fitted, 0.0, [note]


def notes(
    search: Search, model: gs.CovModel, errors: dict[str, float], pos: Array
) -> list[str]:
    """Name parameters at the model's own bounds, and those that are hardly determined."""
    parameters = search.parameters

    def is_vague(name: str) -> bool:
        most = math.pi / 8 if name in parameters.angles else read(model, None, name) / 2
        return errors.get(name, 0) > most

    found = []
    for parameter in parameters.free:
        name, variance = parameter.name, parameter.name.replace("len_scale", "var")
        found += bound_notes(search, parameter)
        if parameter.kind == "len_scale" and is_vague(variance):
            found.append(
                f"The data cannot separate the variance and the range ({variance} and "
                f"{name}): other pairs fit and predict almost as well."
            )
        elif parameter.kind in ("len_scale", "anis", "angles") and is_vague(name):
            found.append(f"The data hardly determine {name}.")
    extents = np.ptp(pos[: len(parameters.ratios) + 1], axis=1)
    uneven = extents.max() / extents[extents > 0].min() if extents.any() else 1
    held_isotropic = all(
        not parameters.is_free(name) and read(model, None, name) == 1
        for name in parameters.ratios
    )
    if uneven > _UNEVEN_EXTENTS and held_isotropic:
        found.append(
            f"One axis spans {uneven:.3g} times as much as another, but the model is "
            "isotropic. For layers, or for axes in different units, fit the anisotropy."
        )
    return found
