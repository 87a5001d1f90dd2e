"""Checks the arguments ``likelihood``, ``exposure`` and ``censored``."""

from typing import Any, NamedTuple

import gstools as gs
import numpy as np

from ...arrays import Array, Mask
from ..inputs import as_floats
from ..mean import Mean, per_usable_point
from ..observations import Data, Normalizer, as_normalizer, observations
from .data import CensoredData, ExposedData, LatentData
from .distributions import Binomial, Distribution, as_distribution
from .separation import separating_direction

# Flags by their text. A missing one stands for a measured value.
_SIDES = {"<": -1.0, "True": -1.0, "1": -1.0, "1.0": -1.0, ">": 1.0}
_SIDES |= dict.fromkeys(["False", "0", "0.0", "", "=", "None", "nan", "<NA>"], 0.0)
_NOT_WHOLE = 1e-9  # the relative distance from a whole number that is more than rounding


class Observed(NamedTuple):
    """Checked data. They are a plain ``Data`` if all are measured and Gaussian."""

    data: Data
    mean: Mean
    transform: Any  # a distribution or a normalizer


class SeparationError(ValueError):
    """``terms`` are the names of the mean's terms whose coefficients have no estimate."""

    def __init__(self, terms: list[str], count: int, kind: str) -> None:
        super().__init__(terms, count, kind)
        self.terms = terms

    def __str__(self) -> str:
        terms, count, kind = self.args
        return (
            f"Perfect separation by {', '.join(terms)}: it sets {count:,} of the {kind} "
            "apart from all other data, so the likelihood rises for ever with a "
            "coefficient. Leave that term or those rows out, or merge two categories."
        )


def observed(
    model: gs.CovModel,
    pos: Any,
    values: Any,
    mean: Any,
    *,
    method: str = "ml",
    normalizer: Any = None,
    ext_drift: Any = None,
    cond_err: Any = None,
    likelihood: Any = None,
    exposure: Any = None,
    censored: Any = None,
) -> Observed:
    """Check the data of one variable, whatever their kind."""
    distribution, transform = as_distribution(likelihood), as_normalizer(normalizer)
    data, trend = observations(model, pos, values, mean, ext_drift, cond_err, method)
    if distribution is None and exposure is not None:
        raise ValueError('exposure needs a likelihood, such as "poisson" or "binomial".')
    if distribution is None and censored is None:
        return Observed(data, trend, transform)
    usable = np.isfinite(as_floats(values, "values").ravel())
    sides = _sides(censored, usable)
    if distribution is None:
        data = CensoredData(**vars(data), sides=sides) if sides.any() else data
        return Observed(data, trend, transform)
    for name, is_given in {
        "a normalizer": type(transform) is not Normalizer,
        "cond_err": data.errors.any(),
        "censored values": sides.any(),
    }.items():
        if is_given:
            raise ValueError(
                f"The {distribution.name} likelihood cannot be combined with {name}. That "
                "is for values which are Gaussian, perhaps after a transform."
            )
    exposures = per_usable_point(1 if exposure is None else exposure, usable, "exposure")
    for name, faulty, fault in faults(distribution, data.values, exposures):
        if faulty.any():
            first = (data.values if name == "values" else exposures)[faulty][0]
            raise ValueError(
                f"{faulty.sum():,} of the {name}, such as {first:g} at index "
                f"{np.flatnonzero(usable)[faulty][0]}, are {fault}"
            )
    fields: dict[str, Any] = vars(data) | (
        {"values": data.values.round()} if distribution.is_discrete else {}
    )
    exposures = exposures.round() if isinstance(distribution, Binomial) else exposures
    return Observed(ExposedData(**fields, exposures=exposures), trend, distribution)


def check_one_variable(**given: Any) -> None:
    """Raise if one of the three arguments comes with several variables."""
    if names := [name for name, value in given.items() if value is not None]:
        raise ValueError(
            f"{names[0]} is for one variable, and cokriging takes only measured values. "
            "Give the other variables as covariates instead."
        )


def _is_fractional(x: Array) -> Mask:
    return np.abs(x - x.round()) > _NOT_WHOLE * np.maximum(np.abs(x), 1)


def faults(distribution: Distribution, y: Array, e: Array) -> list[tuple[str, Mask, str]]:
    """For each rule: "values" or "exposures", those that break it, and what to say."""
    name, has_trials = distribution.name, isinstance(distribution, Binomial)
    remedy = (
        "Give the numbers of successes, and the numbers of trials as the exposure."
        if has_trials
        else "Give counts, with the time or area as the exposure, or choose tweedie."
    )
    return [
        ("exposures", e <= 0, "not positive. Leave out rows without any exposure."),
        ("exposures", _is_fractional(e) & has_trials, "no whole number of trials."),
        ("values", y < 0, f"negative, which the {name} likelihood does not allow."),
        (
            "values",
            (y == 0) & (not distribution.admits_zero),
            f"zero, which the {name} likelihood does not allow. Choose tweedie.",
        ),
        ("values", _is_fractional(y) & distribution.is_discrete, f"not whole. {remedy}"),
        (
            "values",
            (y.round() > e.round()) & has_trials,
            "more successes than trials. Give the numbers of trials as the exposure.",
        ),
    ]


def _sides(censored: Any, usable: Mask) -> Array:
    """-1, 0 or 1 for each usable value."""
    if censored is None:
        return np.zeros(usable.sum())
    flags: Any = np.ma.filled(np.ma.asarray(censored, dtype=object), False).ravel()
    if len(flags) != len(usable):
        raise ValueError(
            f"censored needs an entry for each of the {len(usable)} values, but has "
            f"{len(flags)}."
        )
    try:
        sides = np.array([_SIDES[str(flag).strip()] for flag in flags])
    except KeyError as unknown:
        raise ValueError(
            'censored must be True or "<" where the true value lies below the given one, '
            f'">" where it lies above, and else False or "", not {unknown}.'
        ) from None
    if lost := np.count_nonzero(sides[~usable]):
        raise ValueError(
            f"{lost:,} censored values are NaN. Give each its limit as the value: to drop "
            "them would bias the result."
        )
    return sides[usable]


def check_determined(data: LatentData, mean: Mean, transform: Any) -> None:
    """Raise if a coefficient of the mean has no finite estimate."""
    falling, rising = data.at_ends(transform)
    if (direction := separating_direction(data.basis, falling, rising)) is None:
        return
    _refuse_if_all_at_one_end(data, transform)
    is_censored = isinstance(data, CensoredData)
    combination = data.basis @ direction
    # A term's part in it: its coefficient, in the standard errors of a plain regression
    parts = np.abs(mean.to_coefficients @ direction)
    parts /= np.maximum(np.linalg.norm(mean.to_coefficients, axis=1), 1e-300)
    pairs = [
        (part, name) for part, name in zip(parts, mean.names, strict=True) if name != "mean"
    ]
    terms = [name for part, name in pairs if part >= 0.1 * max(pairs)[0]] or ["mean"]
    count = int(np.sum(np.abs(combination) > 1e-6 * np.abs(combination).max()))
    kind = (
        "censored values"
        if is_censored
        else "zeros and successes"
        if rising.any()
        else "zeros"
    )
    raise SeparationError(terms, count, kind)


def check_informative(data: LatentData, transform: Any) -> None:
    """Raise if the data say nothing about a covariance."""
    _refuse_if_all_at_one_end(data, transform)
    if isinstance(data, ExposedData) and not np.ptp(data.rough(transform).values):
        raise ValueError("All the values are equal, so there is no variance to fit.")


def _refuse_if_all_at_one_end(data: LatentData, transform: Any) -> None:
    falling, rising = data.at_ends(transform)
    if falling.all() or rising.all():
        what = "0" if falling.all() else "successes"
        raise ValueError(
            f"All the values are {'censored' if isinstance(data, CensoredData) else what}, "
            "so their mean and variance have no estimate."
        )
