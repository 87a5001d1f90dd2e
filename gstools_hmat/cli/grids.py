"""Regular grids of targets, and their NetCDF files."""

import math
import re
from pathlib import Path

import numpy as np

from .._extras import require
from .._files import replacing
from .._types import Array
from .._version import __version__
from .columns import Layout
from .messages import UserError

MOST_NODES = 25_000_000  # times the number of draws
_WGS84 = {
    "grid_mapping_name": "latitude_longitude",
    "semi_major_axis": 6378137.0,
    "inverse_flattening": 298.257223563,
    "longitude_of_prime_meridian": 0.0,
}


def grid_shape(text: str, draws: int) -> list[int]:
    """Read a size like 500x400."""
    if not re.fullmatch(r"[0-9]{1,12}([xX\u00d7][0-9]{1,12}){0,2}", text):
        raise UserError(f"--grid takes the numbers of nodes, like 500x400, not {text!r}.")
    shape = [int(count) for count in re.findall("[0-9]+", text)]
    if min(shape) < 2:
        raise UserError("--grid needs at least 2 nodes along each axis.")
    if math.prod(shape) * draws > MOST_NODES:
        raise UserError(
            f"--grid {text} asks for {math.prod(shape) * draws:,} values, beyond the limit "
            f"of {MOST_NODES:,}. Make it in parts with --bounds."
        )
    return shape


def grid_axes(
    shape: list[int], bounds: list[float] | None, pos: Array, geographic: bool
) -> list[Array]:
    """Span the bounds, or else the data."""
    if len(shape) != len(pos) or (bounds and len(bounds) != 2 * len(pos)):
        raise UserError(
            f"The data have {len(pos)} coordinates, so --grid needs {len(pos)} sizes and "
            f"--bounds {2 * len(pos)} numbers."
        )
    if geographic and np.ptp(pos[0] % 360) < np.ptp(pos[0]) - 90:  # across the date line
        pos = np.array([pos[0] % 360, pos[1]])
    ends = (
        np.reshape(bounds, (-1, 2)) if bounds else np.c_[pos.min(axis=1), pos.max(axis=1)]
    )
    if not (np.isfinite(ends).all() and np.all(ends[:, 0] < ends[:, 1])):
        raise UserError("The grid has no extent. Give --bounds XMIN XMAX YMIN YMAX.")
    if geographic and np.abs(ends[1]).max() > 90:
        raise UserError("--bounds takes longitudes, and then latitudes within 90 degrees.")
    return [np.linspace(a, b, count) for (a, b), count in zip(ends, shape, strict=True)]


def write_netcdf(
    path: Path, axes: list[Array], layers: dict[str, Array], layout: Layout
) -> None:
    """Follow the CF conventions. The last index of a layer runs over nodes, x fastest."""
    xarray = require("xarray", "netcdf", "Writing NetCDF")
    names = ["lon", "lat"] if layout.geographic else list("xyz"[: len(axes)])
    described = {
        "lon": {"standard_name": "longitude", "units": "degrees_east"},
        "lat": {"standard_name": "latitude", "units": "degrees_north"},
        **{n: {"standard_name": f"projection_{n}_coordinate"} for n in "xy"},
    }
    coordinates = {
        name: (name, axis, {"axis": letter, "long_name": label, **described.get(name, {})})
        for name, axis, letter, label in zip(
            names, axes, "XYZ", layout.coordinates, strict=False
        )
    }
    shape = [len(axis) for axis in axes[::-1]]
    mapping = {"grid_mapping": "crs"} if layout.geographic else {}
    variables: dict[str, tuple] = {
        name: (
            ["draw"] * (layer.ndim - 1) + names[::-1],
            layer.reshape(*layer.shape[:-1], *shape),
            {"long_name": f"{name} of {layout.value}", **mapping},
        )
        for name, layer in layers.items()
    }
    if layout.geographic:
        variables["crs"] = ((), np.int32(0), _WGS84)
    attributes = {"Conventions": "CF-1.8", "source": f"gstools-hmat {__version__}"}
    encoding = {name: {"_FillValue": None} for name in names}
    with replacing(path) as temporary:
        dataset = xarray.Dataset(variables, coordinates, attributes)
        dataset.to_netcdf(temporary, engine="scipy", encoding=encoding)
