"""Brings the values that users give for options to one form each.

An error's message continues the option's name, as in "`grid` takes ...".
"""

import math
import numbers
import os
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from ..io.areas.masks import HULL
from ..io.areas.zones import MASK
from ..io.rasters.cf.variables import is_xarray
from ..kriging.observations import Normalizer
from .families import NORMALIZERS, UNTRANSFORMED

CELL = "cell"  # a word for `support`


def as_given(given: Any) -> Any:
    return given


def several(convert: Callable[[Any], Any]) -> Callable[[Any], tuple]:
    """Accept one entry or a sequence of them."""

    def each(given: Any) -> tuple:
        given = given.values[()] if is_xarray(given) else given
        is_one = isinstance(given, str) or not isinstance(given, Iterable)
        return tuple(map(convert, [given] if is_one else given))

    return each


def by_name(convert: Callable[[Any], Any]) -> Callable[[Any], dict]:
    def each(given: Any) -> dict:
        if not isinstance(given, Mapping):
            raise TypeError("takes a dict")
        return {str(name): convert(value) for name, value in given.items()}

    return each


def one_of(choices: Iterable[str]) -> Callable[[Any], str]:
    def checked(given: Any) -> str:
        if not isinstance(given, str) or given not in choices:
            raise ValueError(f"takes one of {', '.join(map(repr, choices))}")
        return given

    return checked


def number(given: Any) -> float:
    if isinstance(given, bool) or not (
        isinstance(given, numbers.Real) and math.isfinite(given)
    ):
        raise ValueError("takes finite numbers")
    return float(given)


def positive(given: Any) -> float:
    if not number(given) > 0:
        raise ValueError("must be positive")
    return float(given)


def nodes(given: Any) -> int:
    if not isinstance(given, numbers.Integral) or int(given) < 2:
        raise ValueError("needs at least 2 nodes along each axis, as whole numbers")
    return int(given)


def file_path(given: Any) -> Path:
    if not isinstance(given, str | os.PathLike):
        raise TypeError("takes the path of a file")
    return Path(given).expanduser()


def path_or_other(given: Any) -> Any:
    return file_path(given) if isinstance(given, str | os.PathLike) else given


def raster_source(given: Any) -> Any:
    if not (isinstance(given, str | os.PathLike) or is_xarray(given)):
        raise TypeError("takes the path of a file or an xarray object")
    return path_or_other(given)


def table_source(given: Any) -> Any:
    if hasattr(given, "to_crs") and isinstance(given, pd.Series):
        return given.to_frame("geometry")
    if not (isinstance(given, str | os.PathLike | pd.DataFrame) or is_xarray(given)):
        raise TypeError("takes a DataFrame, a GeoDataFrame, an xarray object or a path")
    return path_or_other(given)


def area(given: Any) -> Any:
    return given if isinstance(given, str) and given == HULL else path_or_other(given)


def zones(given: Any) -> Any:
    return given if isinstance(given, str) and given == MASK else area(given)


def support(given: Any) -> str | tuple[float, ...]:
    """The word for a grid's cells, or the sides of a box. Those may come as text."""
    entries = several(as_given)(given)
    if entries == (CELL,):
        return CELL
    try:
        return tuple(positive(float(x) if isinstance(x, str) else x) for x in entries)
    except ValueError:
        raise ValueError(f"takes the word {CELL} or positive numbers") from None


def normalizer_class(given: Any) -> Any:
    if given is not None and not isinstance(given, str):
        return given
    name = one_of([*NORMALIZERS, UNTRANSFORMED])(UNTRANSFORMED if given is None else given)
    return NORMALIZERS.get(name, Normalizer)


def for_variables(convert: Callable[[Any], Any]) -> Callable[[Any], tuple]:
    """Accept one entry for all the variables, or one each: a list, or text with commas."""

    def each(given: Any) -> tuple:
        if isinstance(given, str):
            given = [entry.strip() for entry in given.split(",")]
        return several(convert)(given)

    return each
