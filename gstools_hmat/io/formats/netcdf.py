"""Grids as xarray Datasets and NetCDF, by the Climate and Forecast conventions (CF 1.8)."""

import importlib.util
import itertools
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from ...runtime.column_names import words
from ...runtime.extras import require
from ...runtime.files import failing_as_os_error
from ...version import __version__
from ..crs import axis_names, is_degrees, parsed
from ..grid_targets import TILE, Chunk, GridTargets, joined
from ..rasters.cf.grid_mapping import mapping_for
from ..targets import Layers, Metadata

_NANOSECOND_DAYS = 106_000  # from 1970; older versions of xarray take only such dates
_HORIZONTAL = {
    "lon": {"axis": "X", "standard_name": "longitude", "units": "degrees_east"},
    "lat": {"axis": "Y", "standard_name": "latitude", "units": "degrees_north"},
    "rlon": {"axis": "X", "standard_name": "grid_longitude", "units": "degrees"},
    "rlat": {"axis": "Y", "standard_name": "grid_latitude", "units": "degrees"},
    "x": {"axis": "X", "standard_name": "projection_x_coordinate"},
    "y": {"axis": "Y", "standard_name": "projection_y_coordinate"},
}
# Words in the label of a third axis that tell which way it points
_VERTICAL = {
    "down": "depth|tiefe|tvd|down|below",
    "up": "z(loc|location|coord)?|elev|elevation|height|alt|altitude|up",
}


def _axis_attributes(name: str, label: str, unit: str) -> dict[str, str]:
    """A third axis is marked as vertical only if its direction is known, as CF asks."""
    attributes = {"long_name": label} | ({"units": unit} if unit else {})
    if name != "z":
        return attributes | _HORIZONTAL[name]
    for direction, usual in _VERTICAL.items():
        if any(re.fullmatch(usual, word) for word in words(label)):
            return attributes | {"axis": "Z", "positive": direction}
    return attributes


def _projected_unit(crs: str) -> str:
    """The unit of a projection, as UDUNITS and GDAL spell it."""
    axis = parsed(crs).axis_info[0]
    usual = {
        "metre": "m",
        "kilometre": "km",
        "foot": "ft",
        "US survey foot": "US_survey_foot",
    }
    return usual.get(axis.unit_name, f"{axis.unit_conversion_factor!r} m")


def _coordinates(targets: GridTargets) -> dict[str, tuple[str, Any, dict[str, str]]]:
    """The coordinate variables, in the order x, y, z, time."""
    layout, axes = targets.layout, targets.grid.axes
    names, units = list("xyz"[: len(axes)]), list(layout.units)
    if is_degrees(layout.crs):
        names[:2] = axis_names(layout.crs)
    elif layout.crs:
        units[:2] = [_projected_unit(layout.crs)] * 2
    coordinates = {
        name: (name, axis, _axis_attributes(name, label, unit))
        for name, axis, label, unit in zip(names, axes, layout.labels, units, strict=False)
    }
    if layout.time and targets.times is not None:
        attributes, times = (
            {"long_name": layout.time.name},
            layout.time.shown(targets.times),
        )
        if layout.time.dated:
            attributes |= {"axis": "T", "standard_name": "time"}
            if np.abs(targets.times).max() < _NANOSECOND_DAYS:
                times = times.astype("datetime64[ns]")
        coordinates["time"] = "time", times, attributes
    return coordinates


def _described(name: str, targets: GridTargets, metadata: Metadata) -> dict[str, str]:
    unit = metadata.units.get(name, "")
    attributes = {
        "long_name": metadata.titles[name],
        # Readers take a unit like "days since 2000" for dates, and fail if it is not one.
        "units": None if "since" in unit.lower() else unit,
        "grid_mapping": "crs" if targets.layout.crs else None,
    }
    return {key: text for key, text in attributes.items() if text}


def dataset(targets: GridTargets, layers: Layers, metadata: Metadata) -> Any:
    """Return a variable for each layer, over (draw, time, z, y, x) as needed."""
    xarray = require("xarray", "netcdf", "A grid as a Dataset or in NetCDF")
    coordinates = _coordinates(targets)
    dimensions = ["draw", *reversed(coordinates)]
    variables: dict[str, tuple] = {
        name: (dimensions[-layer.ndim :], layer, _described(name, targets, metadata))
        for name, layer in layers.items()
    }
    if crs := targets.layout.crs:
        variables["crs"] = (), np.int32(0), mapping_for(crs)
    attributes = {"Conventions": "CF-1.8", "source": f"gstools-hmat {__version__}"}
    result = xarray.Dataset(variables, coordinates, attributes | metadata.attributes)
    for name in coordinates:
        result[name].encoding["_FillValue"] = None
    if targets.layout.time and targets.layout.time.dated:
        result["time"].encoding |= {"units": "seconds since 1970-01-01", "dtype": "float64"}
    return result


def can_stream() -> bool:
    """Whether a grid can be written in chunks, which takes the package netCDF4."""
    return importlib.util.find_spec("netCDF4") is not None


def write(
    path: Path, targets: GridTargets, chunks: Iterable[Chunk], metadata: Metadata
) -> None:
    """Write a grid of one chunk as NetCDF-3, and a larger one as compressed NetCDF-4."""
    chunks = iter(chunks)
    first = next(chunks)
    chunks = itertools.chain([first], chunks)
    if first.window == targets.whole or not can_stream():
        dataset(targets, joined(targets, chunks), metadata).to_netcdf(path, engine="scipy")
        return
    dimensions = list(reversed(_coordinates(targets)))
    sizes = [min(length, TILE) for length in targets.shape]
    sizes[:-2] = [1] * len(sizes[:-2])
    netcdf4, what = require("netCDF4", "gis", "Writing NetCDF-4"), "The NetCDF file"
    with failing_as_os_error(what):
        dataset(targets, {}, metadata).to_netcdf(path, engine="netcdf4")
    with failing_as_os_error(what), netcdf4.Dataset(path, "a") as file:
        for name in first.layers:
            variable = file.createVariable(
                name, "f8", dimensions, zlib=True, complevel=1, chunksizes=sizes,
                fill_value=np.nan,
            )  # fmt: skip
            variable.setncatts(_described(name, targets, metadata))
        for chunk in chunks:
            for name, layer in chunk.layers.items():
                file[name][chunk.window] = layer
