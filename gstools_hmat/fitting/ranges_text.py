"""Describes a model's ranges in the terms of the data, for the summary of a fit."""

import math
from typing import Any

import gstools as gs
import numpy as np

from ..covariance.coregionalization import Coregionalization
from ..covariance.models import model_parts
from ..covariance.ranges import PRACTICAL_CORRELATION, principal_axes, range_of
from .frame import Frame


def describe_ranges(
    model: Any, columns: tuple[str, ...], crs: str | None, dated: bool
) -> list[str]:
    """Return lines of text. The arguments are the fields of a ``Fit``."""
    frame, lines, has_axes = Frame.of(model, columns, crs, dated), [], False
    if isinstance(model, Coregionalization):
        kind, parts = "structure", [*model.models]
        used = [model.sills is None or model.sills[k].any() for k in range(len(parts))]
    else:
        kind, parts = "term", model_parts(model)
        used = [part.var > 0 for part in parts]
    for index, part in enumerate(parts):
        whose = f" of {kind} {index}, {part.name}" * (len(parts) > 1)
        if used[index]:
            lines.append(_range_line(part, whose, frame))
            has_axes |= bool(principal_axes(part))
        else:
            lines.append(f"Range{whose}: none, as its variance is 0.")
    if has_axes and frame.bearings:
        lines.append(frame.convention)
    if frame.mixed_units:
        lines.append("The coordinates differ in their units, which were not converted.")
    return lines + ["Time is measured in days."] * dated


def _range_line(part: gs.CovModel, whose: str, frame: Frame) -> str:
    (distance, is_true), level = range_of(part), f"{PRACTICAL_CORRELATION:.0%}"
    if math.isnan(distance):
        return f"Range{whose}: none was found at which the correlation falls to {level}."
    ranges = [
        f"{_amount(ratio * distance, frame.unit)} at {frame.direction(vector)}"
        for ratio, vector in principal_axes(part)
    ]
    if part.latlon:
        ranges = [_on_sphere(distance, part.geo_scale, frame.unit)]
    elif part.spatial_dim and not ranges:
        ranges = [_amount(distance, frame.unit) + " in space" * part.temporal]
    if part.temporal:
        ratio = np.append(1, part.anis)[-1]
        ranges.append(f"{_amount(ratio * distance, frame.time_unit)} in time")
    name, level = ("Range", "0") if is_true else ("Practical range", level)
    return f"{name}{whose} (correlation falls to {level}): {'; '.join(ranges)}."


def _on_sphere(chord: float, radius: float, unit: str) -> str:
    """The model is a function of the chord, and people measure the arc."""
    if chord > 2 * radius:
        return "beyond the far side of the sphere"
    return f"{_amount(2 * radius * math.asin(chord / 2 / radius), unit)} along the sphere"


def _amount(number: float, unit: str) -> str:
    """Four digits, without an exponent where that is readable."""
    return f"{float(f'{number:.4g}'):.9g} {unit}".strip()
