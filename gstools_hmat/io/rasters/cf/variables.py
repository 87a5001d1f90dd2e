"""The variables of a NetCDF file or an xarray object, and their values in true units."""

import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ....arrays import Array, Mask
from ....errors import warn
from ....runtime.extras import require
from ...reporting import InputError, quoted

SIGNATURE = rb"CDF[\x01\x02\x05]|\x89HDF"
# What NetCDF puts into cells that were never written, by type. Bytes have no such value.
_DEFAULT_FILLS = {
    "i2": -32767, "u2": 65535, "i4": -2147483647, "u4": 4294967295,
    "i8": -9223372036854775806, "u8": 18446744073709551614,
    "f4": 9.969209968386869e36, "f8": 9.969209968386869e36,
}  # fmt: skip
_GAP_ATTRIBUTES = "_FillValue", "missing_value", "nodata"
# A valid range that hides more distinct numbers than this hides measurements, not codes.
_MOST_CODES = 10


@dataclass(frozen=True, eq=False)
class Variable:
    """An array with named dimensions, which is read only when asked."""

    name: str  # after those of its groups, as in "surface/rain"
    dims: tuple[str, ...]
    shape: tuple[int, ...]
    dtype: np.dtype
    attrs: Mapping[str, Any]
    stored: Callable[[Any], NDArray[Any]]  # returns a part, by its index
    # The type, the scale and the offset of the numbers in the file. They differ from
    # ``dtype`` and ``attrs`` if xarray has unpacked the numbers already.
    packing: Mapping[str, Any]

    @property
    def leaf(self) -> str:
        """The name without its groups."""
        return self.name.rpartition("/")[2]

    @property
    def sizes(self) -> dict[str, int]:
        return dict(zip(self.dims, self.shape, strict=True))

    @property
    def is_numeric(self) -> bool:
        return self.dtype.kind in "biuf"

    @property
    def is_scaled(self) -> bool:
        return (
            self.packing.get("scale_factor", 1) != 1
            or self.packing.get("add_offset", 0) != 0
        )

    def text(self, attribute: str) -> str:
        return str(self.attrs.get(attribute, "")).strip()

    def spread(self, values: NDArray[Any], dims: tuple[str, ...]) -> NDArray[Any]:
        """Arrange all its values along ``dims``, with a length of 1 where it has none.

        Its own further dimensions must have a length of 1.
        """
        order = sorted(self.dims, key=lambda dim: dims.index(dim) if dim in dims else -1)
        shape = [self.sizes.get(dim, 1) for dim in dims]
        return values.transpose([*map(self.dims.index, order)]).reshape(shape)

    def holding(self, dims: tuple[str, ...], numbers: Array) -> "Variable":
        """A variable of this name and unit, with these unpacked numbers."""
        attrs = {"units": self.text("units")}
        return Variable(
            self.name, dims, numbers.shape, numbers.dtype, attrs, numbers.__getitem__, {}
        )

    def _in_own_type(self, numbers: Any) -> NDArray[Any]:
        """Round numbers as its own are. -999.9 is another number in float32."""
        with np.errstate(over="ignore"):
            return np.asarray(numbers, self.dtype if self.dtype.kind == "f" else float)

    def numbers(self, index: Any = ...) -> Array:
        """Return a part, unpacked, with NaN for the codes that mark a gap."""
        codes = [code for name in _GAP_ATTRIBUTES for code in _numbers(self.attrs, name)]
        kind = self.dtype.str[1:]
        if kind in _DEFAULT_FILLS and ("_FillValue" not in self.attrs or kind[0] == "f"):
            codes.append(_DEFAULT_FILLS[kind])
        stored, gaps = (
            _unsigned(self._in_own_type(each), {**self.attrs, "dtype": self.dtype})
            for each in (self.stored(index), codes)
        )
        is_gap = np.isin(stored, gaps) | np.isinf(stored)
        return np.where(is_gap, np.nan, _unpacked(stored.astype(float), self.attrs))

    def _invalid(self, values: Array) -> Mask:
        """Which of the unpacked values lie outside the valid range."""
        scale, offset = _unpacked(np.array([1.0, 0.0]), self.packing)
        scale -= offset
        is_packed = self.is_scaled and np.dtype(self.packing["dtype"]).kind in "iu"
        invalid = np.zeros(values.shape, dtype=bool)
        for side, name in ((-1, "valid_min"), (1, "valid_max")):
            name = name if name in self.attrs else "valid_range"
            if not (given := _numbers(self.attrs, name)):
                continue
            limit = _unsigned(given[0 if side < 0 else -1], self.packing)
            # CF gives the range in packed numbers. Some producers give it in true units
            # instead, which shows in its type.
            if self.is_scaled and not (is_packed and _is_float(self.attrs[name])):
                limit = limit * scale + offset
                side *= int(np.sign(scale))
            elif not is_packed:
                limit = float(self._in_own_type(limit))
            invalid |= side * (values - limit) > is_packed * abs(scale) / 2
        return invalid

    def values(self, index: Any, source: Path | str) -> Array:
        """Like ``numbers``, with NaN outside the valid range too."""
        values = self.numbers(index)
        invalid = self._invalid(values)
        if len(np.unique(hidden := values[invalid])) > _MOST_CODES:
            warn(
                f"{source}: values of {quoted(self.name)} such as {hidden[0]:g} lie "
                "outside its valid range, and count as no data. If they are right, remove "
                "the attributes valid_range, valid_min and valid_max."
            )
        values[invalid] = np.nan
        return values

    def labels(self) -> NDArray[Any]:
        """Return all the values as a table would hold them: numbers, or else text."""
        if not self.is_numeric:
            stored = self.stored(...)
            texts = pd.Series(stored.ravel()).map(
                lambda each: (
                    each.decode(errors="replace") if isinstance(each, bytes) else each
                )
            )
            return texts.map(str).where(texts.notna(), "").to_numpy().reshape(stored.shape)
        numbers = self.numbers()
        if " since " in self.text("units") and not np.isnan(numbers).any():
            netcdf4 = require("netCDF4", "gis", "Reading CF's dates")
            calendar = self.text("calendar") or "standard"
            with suppress(ValueError, OverflowError):  # "months since" has no fixed length
                dates = netcdf4.num2date(numbers.ravel(), self.text("units"), calendar)
                return np.array([*map(str, dates)], dtype=object).reshape(self.shape)
        is_single = self.dtype == np.float32 and not self.is_scaled
        return numbers.astype(np.float32) if is_single else numbers


def _numbers(attrs: Mapping[str, Any], name: str) -> list[float]:
    """The numbers in an attribute, which may be written as text."""
    given = attrs.get(name, ())
    entries = given.replace(",", " ").split() if isinstance(given, str) else np.ravel(given)
    found = pd.to_numeric(pd.Series(entries, dtype=object), errors="coerce")
    return found.dropna().astype(float).tolist()


def _unsigned(numbers: Any, packing: Mapping[str, Any]) -> Any:
    """NetCDF-3 has no unsigned types, and marks signed ones that stand for them."""
    kind = np.dtype(packing.get("dtype", float))
    if kind.kind == "i" and str(packing.get("_Unsigned")).lower() == "true":
        return numbers + (numbers < 0) * 2.0 ** (8 * kind.itemsize)
    return numbers


def _is_float(attribute: Any) -> bool:
    return np.asarray(attribute).dtype.kind == "f"


def _unpacked(numbers: Array, attrs: Mapping[str, Any]) -> Array:
    scale, offset = _numbers(attrs, "scale_factor"), _numbers(attrs, "add_offset")
    return numbers * (scale or [1])[0] + (offset or [0])[0]


@dataclass(frozen=True)
class Contents:
    """All that a file or an object holds."""

    path: Path | str  # its name in messages; text for an object
    variables: dict[str, Variable]
    attrs: Mapping[str, Any]

    @property
    def in_memory(self) -> bool:
        return isinstance(self.path, str)

    def near(self, variable: Variable) -> list[Variable]:
        """The other variables: those of its own group first, and then its parents'."""
        own = variable.name.split("/")[:-1]

        def distance(other: Variable) -> tuple[int, int]:
            groups = other.name.split("/")[:-1]
            shared = max(k for k in range(len(own) + 1) if groups[:k] == own[:k])
            return len(groups) - shared, len(own) - shared

        others = (each for each in self.variables.values() if each is not variable)
        return sorted(others, key=distance)

    def named_by(self, variable: Variable, name: str) -> Variable | None:
        """The variable that an attribute of another names, by its path or by its leaf."""
        if name.startswith("/"):
            return self.variables.get(name[1:])
        leaf = name.rpartition("/")[2]
        return next((each for each in self.near(variable) if each.leaf == leaf), None)


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    netcdf4 = require("netCDF4", "gis", "Reading NetCDF")
    try:
        with netcdf4.Dataset(path.resolve()) as file:
            file.set_auto_maskandscale(False)
            file.set_auto_chartostring(False)
            yield file
    except (OSError, RuntimeError) as cause:
        reason = getattr(cause, "strerror", None) or cause
        raise InputError(f"{path}: this NetCDF file cannot be read ({reason}).") from None


def _from_file(path: Path, name: str, index: Any) -> NDArray[Any]:
    with _opened(path) as file:
        stored = np.asarray(file[name][index])
    if stored.dtype == "S1" and stored.ndim:  # text has a dimension for its characters
        return np.ascontiguousarray(stored).view(f"S{stored.shape[-1]}")[..., 0]
    return stored


def _in_group(path: Path, group: Any) -> Iterator[Variable]:
    for leaf, each in group.variables.items():
        name = f"{group.path}/{leaf}".lstrip("/")
        dtype = each.datatype if isinstance(each.datatype, np.dtype) else np.dtype(object)
        attrs, kept = vars(each), slice(-1 if dtype == "S1" else None)
        yield Variable(
            name, each.dimensions[kept], each.shape[kept], dtype, attrs,
            partial(_from_file, path, name), attrs | {"dtype": dtype},
        )  # fmt: skip
    for child in group.groups.values():
        yield from _in_group(path, child)


def contents_of_file(path: Path) -> Contents:
    """Read the header of a NetCDF file."""
    with _opened(path) as file:
        variables = {each.name: each for each in _in_group(path, file)}
        # The library reads zeros for what is missing at the end of a NetCDF-3 file.
        if file.disk_format == "NETCDF3":
            needed = sum(math.prod(v.shape) * v.dtype.itemsize for v in variables.values())
            if path.stat().st_size < needed:
                raise InputError(f"{path}: this NetCDF file is cut short. Copy it again.")
        return Contents(path, variables, vars(file))


def is_xarray(given: Any) -> bool:
    """Whether this is a Dataset or a DataArray. Imports nothing."""
    return hasattr(type(given), "isel") and hasattr(given, "coords")


def _from_memory(variable: Any, index: Any) -> NDArray[Any]:
    return np.asarray(variable[index].values)


def contents_of_object(given: Any, name: str) -> Contents:
    """Describe a Dataset or a DataArray. ``name`` is what messages call it."""
    arrays = dict(given.coords.variables)
    if hasattr(given, "data_vars"):
        arrays |= given.variables
    else:
        is_named = given.name is not None and given.name not in arrays
        arrays[given.name if is_named else "value"] = given.variable
    variables = {}
    for key, each in arrays.items():
        # xarray moves the attributes that it has acted on into ``encoding``.
        links = {k: v for k, v in each.encoding.items() if k in ("grid_mapping", "bounds")}
        dtype = each.dtype if isinstance(each.dtype, np.dtype) else np.dtype(object)
        variables[str(key)] = Variable(
            str(key), tuple(map(str, each.dims)), each.shape, dtype, links | each.attrs,
            partial(_from_memory, each), {"dtype": dtype} | each.encoding | each.attrs,
        )  # fmt: skip
    return Contents(name, variables, given.attrs)
