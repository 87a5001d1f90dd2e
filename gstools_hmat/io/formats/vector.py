"""Reads GeoPackage, GeoJSON, shapefiles and GeoParquet, and writes GeoPackage."""

import warnings
import zipfile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ...runtime.extras import require
from ...runtime.files import failing_as_os_error
from ..crs import as_crs, is_degrees
from ..reporting import InputError, counted, listed, note, quoted
from ..tables.cell_types import typed_series
from ..tables.frames import FrameTable
from ..tables.sheet import Dialect
from ..targets import Layers, Targets
from .archives import is_hidden

PARQUET = rb"PAR1\x15"
SHAPEFILE = rb"\x00\x00\x27\x0a"
GEOJSON = rb'(\xef\xbb\xbf)?\s*\{\s*"'
# The first bytes of a GeoPackage, of FlatGeobuf, and of the three above
SIGNATURE = b"|".join([rb"SQLite format 3\x00", rb"fgb\x03", PARQUET, SHAPEFILE, GEOJSON])
MOST_COLUMNS = 1998  # SQLite's limit, less the number and the geometry of a feature
_MOST_FEATURES = 10_000_000  # this bounds the memory for reading


def _choose_layer(path: Path, layers: Any, wanted: str, kind: str) -> str:
    """The layer that the user names, or else the only one with this kind of geometry."""
    names = [str(name) for name, _ in layers]
    if wanted and wanted not in names:
        raise InputError(f"{path}: it has no layer {quoted(wanted)}, only {listed(names)}.")
    spatial = [str(name) for name, geometry in layers if geometry]
    found = [str(name) for name, geometry in layers if kind in (geometry or "")]
    found = [wanted] if wanted else found or spatial or names
    if not found:
        raise InputError(f"{path}: it has no layer of features.")
    if len(found) > 1:
        raise InputError(
            f"{path}: it has several layers: {listed(found)}. Name one, as in "
            f"{path}/{found[0]}"
        )
    if len(names) > 1 and not wanted:
        note(f"{path}: taking the layer {quoted(found[0])}.")
    return found[0]


def _read_parquet(path: Path) -> pd.DataFrame:
    parquet = require("pyarrow.parquet", "gis", "Reading Parquet")
    try:
        metadata = parquet.read_metadata(path)
        _check_count(path, metadata.num_rows)
        if b"geo" not in (metadata.metadata or {}):
            return pd.read_parquet(path)
        return require("geopandas", "gis", "Reading GeoParquet").read_parquet(path)
    except InputError:
        raise
    except (ValueError, OSError, RuntimeError) as cause:
        raise InputError(f"{path}: this is no readable Parquet file ({cause}).") from None


def _check_count(path: Path, count: int) -> None:
    if count > _MOST_FEATURES:
        raise InputError(
            f"{path}: {count:,} rows are beyond the limit of {_MOST_FEATURES:,}."
        )


def _zipped_shapefile(path: Path, wanted: str) -> str:
    """GDAL's address of the shapefile in a zip archive."""
    with zipfile.ZipFile(path) as archive:
        names = [name for name in archive.namelist() if not is_hidden(name)]
    layers = [(name, "any") for name in names if name.lower().endswith(".shp")]
    return f"/vsizip/{{{path.resolve()}}}/{_choose_layer(path, layers, wanted, 'any')}"


def read_features(path: Path, layer: str, kind: str, encoding: str | None) -> pd.DataFrame:
    """Return a GeoDataFrame, or a DataFrame if the file has no geometry.

    ``kind`` is "Point" or "Polygon". It chooses among the layers if ``layer`` names none.
    """
    with path.open("rb") as file:
        start, address = file.read(4), str(path.resolve())
    if start.startswith(b"PK"):
        address, layer = _zipped_shapefile(path, layer), ""
    if start.startswith(b"PAR1"):
        frame = _read_parquet(path)
    else:
        require("geopandas", "gis", "Reading a vector file")
        pyogrio = require("pyogrio", "gis", "Reading a vector file")
        try:
            with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
                warnings.filterwarnings("ignore", "Could not parse column")  # as JSON
                name = _choose_layer(path, pyogrio.list_layers(address), layer, kind)
                frame = pyogrio.read_dataframe(
                    address, name, encoding, max_features=_MOST_FEATURES + 1
                )
        except (RuntimeError, UnicodeError) as cause:  # pyogrio's errors are the former
            reason = str(cause).split(";")[0].split(" Set ")[0].rstrip(".")
            raise InputError(
                f"{path}: this vector file cannot be read ({reason})."
            ) from None
        _check_count(path, len(frame))
    if isinstance(frame.index, pd.RangeIndex):  # rows of a file count from 1 in messages
        frame.index = pd.RangeIndex(1, len(frame) + 1)
    return frame


def has_geometry(frame: Any) -> bool:
    """Whether this is a GeoDataFrame with a column of geometries. Imports nothing."""
    return any(str(dtype) == "geometry" for dtype in frame.dtypes) and hasattr(frame, "crs")


def _coordinates(path: Path | str, geometry: Any) -> list[Any]:
    """x and y of each point, and z if it is not 0 everywhere; NaN for an empty geometry."""
    shapely = require("shapely", "gis", "Reading points")
    shapes = np.asarray(geometry)
    filled = ~(shapely.is_missing(shapes) | shapely.is_empty(shapes))
    single = (shapely.get_dimensions(shapes) == 0) & (
        shapely.get_num_coordinates(shapes) == 1
    )
    if (wrong := filled & ~single).any():
        raise InputError(
            f"{path}: points are needed, but it has {counted(wrong.sum(), 'feature')} of "
            f"another kind, such as a {shapes[wrong.argmax()].geom_type}. Convert them to "
            "single points in your GIS. An area belongs in `mask`."
        )
    pos = np.full((3, len(shapes)), np.nan)
    pos[:, filled] = shapely.get_coordinates(shapes[filled], include_z=True).T
    return list(pos if np.nan_to_num(pos[2]).any() else pos[:2])


def table_of(path: Path | str, frame: pd.DataFrame, dialect: Dialect) -> FrameTable:
    """Return a frame as a table. The coordinates of its points become columns."""
    if not has_geometry(frame):
        return FrameTable(path, frame, dialect)
    crs, pos = as_crs(frame.crs, str(path)), _coordinates(path, frame.geometry)
    plain = pd.DataFrame(frame.loc[:, [str(dtype) != "geometry" for dtype in frame.dtypes]])
    columns = []
    for name, axis in zip(
        ["lon", "lat", "z"] if is_degrees(crs) else "xyz", pos, strict=False
    ):
        # A file that was made from a table often has its coordinates as attributes too.
        while name in plain and not np.array_equal(plain[name], axis):
            name = f"point_{name}"
        plain[name] = axis
        columns.append(list(plain.columns).index(name))
    table = FrameTable(path, plain, dialect)
    table.source, table.crs, table.point_columns = frame, crs, columns[:2]
    return table


def write_geopackage(path: Path, targets: Targets, layers: Layers) -> None:
    """Write one layer of points, which is named like the file."""
    geopandas = require("geopandas", "gis", "Writing a GeoPackage")
    frame = targets.with_results(layers, typed_series)
    # SQLite ignores the case of names. The results come last, and keep theirs.
    names: list[str] = []
    for name in reversed(frame.columns):
        names.insert(0, _unused(name, names))
    frame = frame.set_axis(names, axis=1)
    points = geopandas.points_from_xy(*targets.pos)
    points[np.isnan(targets.pos).any(axis=0)] = None
    geometry = _unused("geom", names)
    frame[geometry] = points
    with warnings.catch_warnings(), failing_as_os_error("The GeoPackage"):
        warnings.filterwarnings("ignore", "'crs' was not provided")  # the user was told
        geopandas.GeoDataFrame(frame, geometry=geometry, crs=targets.layout.crs).to_file(
            path, driver="GPKG", engine="pyogrio", index=False,
            layer=path.stem.removeprefix("gpkg") or "results",  # the prefix is reserved
            dataset_options={"VERSION": "1.2"},  # older programs warn of later versions
            layer_options={"FID": _unused("fid", names), "GEOMETRY_NAME": geometry},
        )  # fmt: skip


def _unused(name: str, taken: list[str]) -> str:
    while name.lower() in map(str.lower, taken):
        name += "_"
    return name
