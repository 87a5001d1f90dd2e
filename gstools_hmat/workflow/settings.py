"""The options of a job, each in one form, whether they came from Python or a shell."""

import math
import numbers
import os
import reprlib
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any, get_type_hints

import pandas as pd

from ..io.areas.masks import HULL
from ..io.crs import as_crs
from ..io.rasters.cf.variables import is_xarray
from ..io.reporting import InputError
from ..io.tables.conditions import rows_where
from ..io.tables.dates import ORDERS
from ..io.tables.numerals import MARKS
from ..io.tables.sheet import Dialect
from ..io.tables.table import Table
from ..kriging.mean import DEGREES
from ..kriging.observations import Normalizer
from .families import NORMALIZERS, UNTRANSFORMED


def _as_given(given: Any) -> Any:
    return given


def _several(convert: Callable[[Any], Any]) -> Callable[[Any], tuple]:
    """Accept one entry or a sequence of them."""

    def each(given: Any) -> tuple:
        given = given.values[()] if is_xarray(given) else given
        is_one = isinstance(given, str) or not isinstance(given, Iterable)
        return tuple(map(convert, [given] if is_one else given))

    return each


def _by_name(convert: Callable[[Any], Any]) -> Callable[[Any], dict]:
    def each(given: Any) -> dict:
        if not isinstance(given, Mapping):
            raise TypeError("takes a dict")
        return {str(name): convert(value) for name, value in given.items()}

    return each


def _one_of(choices: Iterable[str]) -> Callable[[Any], str]:
    def checked(given: Any) -> str:
        if not isinstance(given, str) or given not in choices:
            raise ValueError(f"takes one of {', '.join(map(repr, choices))}")
        return given

    return checked


def _number(given: Any) -> float:
    if isinstance(given, bool) or not (
        isinstance(given, numbers.Real) and math.isfinite(given)
    ):
        raise ValueError("takes finite numbers")
    return float(given)


def _positive(given: Any) -> float:
    if not _number(given) > 0:
        raise ValueError("must be positive")
    return float(given)


def _nodes(given: Any) -> int:
    if not isinstance(given, numbers.Integral) or int(given) < 2:
        raise ValueError("needs at least 2 nodes along each axis, as whole numbers")
    return int(given)


def _path(given: Any) -> Path:
    if not isinstance(given, str | os.PathLike):
        raise TypeError("takes the path of a file")
    return Path(given).expanduser()


def _path_or_other(given: Any) -> Any:
    return _path(given) if isinstance(given, str | os.PathLike) else given


def _raster(given: Any) -> Any:
    if not (isinstance(given, str | os.PathLike) or is_xarray(given)):
        raise TypeError("takes the path of a file or an xarray object")
    return _path_or_other(given)


def _table(given: Any) -> Any:
    if hasattr(given, "to_crs") and isinstance(given, pd.Series):
        return given.to_frame("geometry")
    if not (isinstance(given, str | os.PathLike | pd.DataFrame) or is_xarray(given)):
        raise TypeError("takes a DataFrame, a GeoDataFrame, an xarray object or a path")
    return _path_or_other(given)


def _mask(given: Any) -> Any:
    return given if isinstance(given, str) and given == HULL else _path_or_other(given)


def _normalizer(given: Any) -> Any:
    if given is not None and not isinstance(given, str):
        return given
    name = _one_of([*NORMALIZERS, UNTRANSFORMED])(UNTRANSFORMED if given is None else given)
    return NORMALIZERS.get(name, Normalizer)


def _for_variables(convert: Callable[[Any], Any]) -> Callable[[Any], tuple]:
    """Accept one entry for all the variables, or one each: a list, or text with commas."""

    def each(given: Any) -> tuple:
        if isinstance(given, str):
            given = [entry.strip() for entry in given.split(",")]
        return _several(convert)(given)

    return each


@dataclass(frozen=True)
class Settings:
    """The keywords of ``interpolate`` and ``validate``, and those of ``simulate``.

    Each is annotated with the function that brings a user's value to its one form.
    """

    data: Annotated[Any, _table]
    value: Annotated[str | None, str] = None
    coords: Annotated[tuple[str, ...], _several(str)] = ()
    geographic: Annotated[bool | None, bool] = None
    crs: Annotated[Any, _as_given] = None
    covariates: Annotated[tuple[str, ...], _several(str)] = ()
    categorical: Annotated[tuple[str, ...], _several(str)] = ()
    raster: Annotated[dict[str, Any], _by_name(_raster)] = field(default_factory=dict)
    secondary: Annotated[tuple[str, ...], _several(str)] = ()
    secondary_data: Annotated[Any, _table] = None
    secondary_coords: Annotated[tuple[str, ...], _several(str)] = ()
    time: Annotated[str | None, str] = None
    date_order: Annotated[str | None, _one_of(ORDERS)] = None
    where: Annotated[dict[str, tuple], _by_name(_several(_as_given))] = field(
        default_factory=dict
    )
    na: Annotated[tuple[str, ...], _several(str)] = ()
    decimal: Annotated[str | None, _one_of(MARKS)] = None
    encoding: Annotated[str | None, str] = None
    sheet: Annotated[str | None, str] = None

    model: Annotated[Any, _path_or_other] = None
    family: Annotated[str | None, str] = None
    trend: Annotated[tuple[str, ...], _for_variables(_one_of(DEGREES))] = ()
    hold: Annotated[dict[str, tuple[float, ...]], _by_name(_several(_number))] = field(
        default_factory=dict
    )
    anisotropy: Annotated[bool, bool] = False
    normalizer: Annotated[tuple, _for_variables(_normalizer)] = ()
    reml: Annotated[bool, bool] = False
    auto: Annotated[bool, bool] = False

    at: Annotated[Any, _table] = None
    at_coords: Annotated[tuple[str, ...], _several(str)] = ()
    grid: Annotated[tuple[int, ...], _several(_nodes)] = ()
    cell_size: Annotated[tuple[float, ...], _several(_positive)] = ()
    like: Annotated[Any, _raster] = None
    bounds: Annotated[tuple[float, ...], _several(_number)] = ()
    mask: Annotated[Any, _mask] = None
    when: Annotated[tuple, _several(_as_given)] = ()

    group: Annotated[str | None, str] = None
    blocks: Annotated[float | None, _positive] = None
    test: Annotated[Any, _table] = None

    draws: Annotated[int | None, int] = None
    seed: Annotated[int | None, int] = None

    above: Annotated[tuple[float, ...], _several(_number)] = ()
    output: Annotated[Path | None, _path] = None
    plot: Annotated[Path | None, _path] = None

    @classmethod
    def of(cls, options: Mapping[str, Any]) -> "Settings":
        """Convert and check the options. None stands for the default."""
        hints, converted = get_type_hints(cls, include_extras=True), {}
        for name, given in options.items():
            try:
                if given is not None or name == "data":
                    converted[name] = hints[name].__metadata__[0](given)
            except (TypeError, ValueError) as cause:
                plain = isinstance(given, str | numbers.Number | tuple | list | None)
                shown = reprlib.repr(given) if plain else f"this {type(given).__name__}"
                raise InputError(f"`{name}` {cause}, not {shown}.") from None
        return cls(**converted)

    def given(self, *names: str) -> list[str]:
        """Those of the settings that do not have their default."""
        values = {name: getattr(self, name) for name in names}
        return [
            name
            for name, value in values.items()
            if (value if isinstance(value, tuple | dict | bool) else value is not None)
        ]

    @property
    def dialect(self) -> Dialect:
        """How the data are read."""
        crs = as_crs(self.crs, "`crs`")
        planar = crs is not None or self.geographic is False
        return Dialect(self.encoding, self.sheet, self.decimal, self.na, crs, planar)

    def dialect_beside(self, crs: str | None) -> Dialect:
        """How the other inputs are read, beside data in this CRS."""
        return Dialect(self.encoding, None, self.decimal, self.na, planar=crs is None)

    @property
    def selecting(self) -> list[str]:
        """The columns that choose rows or give their times."""
        return [*self.where, *filter(None, [self.time])]

    def filtered(self, table: Table) -> Table:
        """Apply those conditions of ``where`` whose columns a further table has."""
        where = {k: each for k, each in self.where.items() if table.find(k) is not None}
        return rows_where(table, where, self.date_order)

    @property
    def input_files(self) -> list[Path]:
        tables = self.data, self.secondary_data, self.at, self.test
        inputs = *tables, self.model, self.like, self.mask, *self.raster.values()
        return [each for each in inputs if isinstance(each, Path)]
