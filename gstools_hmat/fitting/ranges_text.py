"""Describes a model's ranges in the terms of the data, for the summary of a fit."""

from typing import Any


def describe_ranges(
    model: Any, columns: tuple[str, ...], crs: str | None, dated: bool
) -> list[str]:
    """Return lines of text. The arguments are the fields of a ``Fit``."""
    return ["Time is measured in days."] if dated else []
