"""Reads the exposures of counts, presences and amounts, and checks data against them."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from ..arrays import Array, Mask
from ..io.coordinates import checked_numbers
from ..io.measurements import Measurements
from ..io.reporting import InputError, counted, listed, quoted
from ..kriging.latent.distributions import Binomial, Distribution
from ..kriging.latent.inputs import SeparationError, faults
from .covariates import Covariates


def exposures_of(data: Measurements, column: int | None, likelihood: Distribution) -> Array:
    """Return each datum's exposure, which is 1 without a column. Check the values too."""
    table, exposures = data.table, np.ones(len(data.values))
    columns = {"values": data.columns[-1]}
    if column is not None:
        columns["exposures"] = column
        if column in data.columns:
            raise InputError(
                f"{table.path}: `exposure` cannot be a coordinate or the value."
            )
        exposures = checked_numbers(table, column, is_value=False)[data.complete]
        fault = "missing. Give each value its exposure, or leave those rows out."
        _refuse(data, column, np.isnan(exposures), "exposures", fault)
    for kind, faulty, fault in faults(likelihood, data.values, exposures):
        advice = fault.replace("as the exposure", "in `exposure`")
        advice = advice.replace("hoose tweedie", "hoose `likelihood='tweedie'`")
        _refuse(data, columns.get(kind, -1), faulty, kind, advice)
    return exposures


def _refuse(data: Measurements, column: int, faulty: Mask, kind: str, fault: str) -> None:
    if faulty.any():
        row, count = int(np.flatnonzero(data.complete)[faulty.argmax()]), faulty.sum()
        among = f"one of {count:,} {kind} that are " * bool(count > 1)
        raise InputError(f"{data.table.where(row, column)} is {among}{fault}")


def at_ends(
    data: Measurements, likelihood: Distribution | None, exposures: Array | None
) -> dict[str, Mask]:
    """By what they are, the data that give the field only an upper or a lower bound."""
    if likelihood and exposures is not None:
        falling, rising = likelihood.at_ends(data.values, exposures)
        return {"0": falling} | (
            {"successes": rising} if isinstance(likelihood, Binomial) else {}
        )
    if data.sides is None:
        return {}
    return {"below their limits": data.sides < 0, "above their limits": data.sides > 0}


def check_not_at_one_end(data: Measurements, ends: dict[str, Mask]) -> None:
    """Refuse data whose mean has no estimate."""
    for what, rows in ends.items():
        if rows.all():
            raise InputError(
                f"{data.table.path}: all {counted(len(rows), 'value')} of "
                f"{quoted(data.layout.value)} are {what}, so their mean and variance have "
                "no estimate."
            )


@contextmanager
def naming_separation(
    data: Measurements,
    covariates: Covariates,
    drift: Array,
    ends: dict[str, Mask],
    before: int = 0,
) -> Iterator[None]:
    """Let an error about perfect separation name the covariates, and their categories.

    ``ext_drift`` has so many terms of a trend ``before`` those of the covariates.
    """
    try:
        yield
    except SeparationError as error:
        names, remarks, first = [], [], 0
        for covariate in covariates.described:
            rows = range(first, first := first + len(covariate.terms))
            if not any(f"ext_drift_{before + k}" in error.terms for k in rows):
                continue
            names.append(quoted(covariate.name))
            level = np.arange(1, len(rows) + 1) @ drift[rows]
            for what, end in ends.items():
                alike = [
                    name
                    for k, name in enumerate(covariate.levels)
                    if np.any(level == k) and end[level == k].all()
                ]
                if alike:
                    remarks.append(
                        f"Where {quoted(covariate.name)} is {listed(alike)}, all the "
                        f"values are {what}."
                    )
        named = SeparationError(names or ["the trend"], *error.args[1:])
        raise InputError(" ".join([f"{data.table.path}: {named}", *remarks])) from None
