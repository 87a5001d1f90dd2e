"""What is mapped under a likelihood: a rate for one unit of exposure, or a probability."""

from dataclasses import replace

import numpy as np

from ..arrays import Array
from ..io.coordinates import checked_numbers
from ..io.grid_targets import GridTargets
from ..io.layout import Layout, name_and_unit
from ..io.measurements import Measurements
from ..io.reporting import InputError, counted, note, quoted
from ..io.targets import Targets
from ..kriging.latent.distributions import Binomial
from .survey import Survey


def labelled(layout: Layout, survey: Survey) -> Layout:
    """Return the layout with the label of what is mapped, in place of the values'."""
    if (likelihood := survey.likelihood) is None:
        return layout
    label, unit = name_and_unit(layout.labels[-1])
    if isinstance(likelihood, Binomial):
        label, unit = f"probability of {label}", ""
    elif (column := survey.exposure_column) is None:
        label = f"expected {label}"
    else:
        exposure, per = name_and_unit(survey.data.table.label(column))
        unit = unit or "1" * likelihood.is_discrete
        label, unit = (
            f"expected {label} per {exposure}",
            unit and per and f"{unit} per {per}",
        )
    label += f" ({unit})" * bool(unit)
    return replace(layout, labels=(*layout.labels[:-1], label))


def as_mapped(survey: Survey) -> Measurements:
    """The data on the scale of the estimates, which is for one unit of exposure."""
    data = survey.data
    return (
        data
        if survey.exposures is None
        else replace(data, values=data.values / survey.exposures)
    )


def exposures_at(targets: Targets | GridTargets, survey: Survey) -> Array | None:
    """Those of a table of targets that has the data's column for them; NaN for a gap."""
    if survey.exposure_column is None or isinstance(targets, GridTargets):
        return None
    table, own = targets.table, survey.data.table
    name = own.reference(survey.exposure_column)
    # A column's number means nothing in another table.
    if table is None or name.isdecimal() or (column := table.find(name)) is None:
        return None
    exposures = checked_numbers(table, column, is_value=False)
    if (negative := targets.wanted & (exposures < 0)).any():
        raise InputError(
            f"{table.where(int(negative.argmax()), column)} is negative, which an exposure "
            "cannot be."
        )
    message = f"{table.path}: expected is the estimate times {quoted(table.names[column])}."
    if lacking := np.sum(targets.wanted & np.isnan(exposures)):
        message += f" That is missing for {counted(lacking, 'target')}."
    note(message)
    return exposures


def meaning_of_totals(survey: Survey) -> str:
    """A sentence on the totals of zones, or "" if they are plain."""
    if survey.likelihood is None:
        return ""
    value = quoted(survey.data.layout.value)
    if isinstance(survey.likelihood, Binomial):
        return f"mean is a probability, so total is the area on which {value} is expected."
    if survey.exposure_column is None:
        return f"That is the expected sum of {value} only if it is per unit of area."
    exposure = quoted(survey.data.table.names[survey.exposure_column])
    return (
        f"mean is for one unit of {exposure}, so total is the expected sum of {value} only "
        f"if {exposure} has the unit of area."
    )
