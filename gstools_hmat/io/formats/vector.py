"""Reads GeoPackage, GeoJSON, shapefiles and GeoParquet, and writes GeoPackage."""

import io
import re
import shutil
import tempfile
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ...runtime.extras import require
from ...runtime.files import failing_as_os_error
from ..crs import as_crs, axis_names
from ..reporting import InputError, counted, listed, note, quoted
from ..tables.cell_types import typed_series
from ..tables.frames import FrameTable
from ..tables.sheet import Dialect
from ..targets import Layers, Metadata, Targets, unused_name
from . import geojson
from .archives import ZIP, is_hidden, starts_like

PARQUET = rb"PAR1\x15"
SHAPEFILE = rb"\x00\x00\x27\x0a"
GEOPACKAGE = rb"SQLite format 3\x00"
# The first bytes of those three, of FlatGeobuf and of GeoJSON
SIGNATURE = b"|".join([GEOPACKAGE, rb"fgb\x03", PARQUET, SHAPEFILE, geojson.SIGNATURE])
MOST_COLUMNS = 1998  # SQLite's limit, less the number and the geometry of a feature
_MOST_FEATURES = 10_000_000  # this bounds the memory for reading
# SQLite's logs. It would apply those of an old file to the one that replaces it.
SIDECARS = "-wal", "-shm", "-journal"
_SYNTAX = re.compile(r"[#!;?{}\t\r\n]")  # of archives and URLs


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


def _zipped_shapefile(path: Path, address: str, wanted: str) -> str:
    """GDAL's address of the shapefile in a zip archive."""
    with zipfile.ZipFile(path) as archive:
        names = [name for name in archive.namelist() if not is_hidden(name)]
    layers = [(name, "any") for name in names if name.lower().endswith(".shp")]
    return f"/vsizip/{{{address}}}/{_choose_layer(path, layers, wanted, 'any')}"


@contextmanager
def _plain_address(path: Path) -> Iterator[Path]:
    """Yield a path to the file without the characters that pyogrio takes for syntax."""
    path = path.resolve()
    if not _SYNTAX.search(str(path)):
        yield path
        return
    with tempfile.TemporaryDirectory() as folder:
        # A shapefile has companions, and a GeoPackage may have a log.
        for each in path.parent.iterdir():
            if each.name == path.name or each.name.startswith(f"{path.stem}."):
                link = Path(folder, _SYNTAX.sub("_", each.name))
                try:
                    link.symlink_to(each)
                except OSError:  # Windows lets few users make links
                    shutil.copyfile(each, link)
        yield Path(folder, _SYNTAX.sub("_", path.name))


@contextmanager
def _opened_with_gdal(path: Path) -> Iterator[tuple[Any, str]]:
    """Yield pyogrio and the file's address. Its errors become an ``InputError``."""
    require("geopandas", "gis", "Reading a vector file")
    pyogrio = require("pyogrio", "gis", "Reading a vector file")
    shapely = require("shapely", "gis", "Reading a vector file")
    try:
        with (
            _plain_address(path) as plain,
            warnings.catch_warnings(action="ignore", category=RuntimeWarning),
        ):
            warnings.filterwarnings("ignore", "Could not parse column")  # as JSON
            yield pyogrio, str(plain)
    # pyogrio's own errors are of the first kind.
    except (RuntimeError, UnicodeError, shapely.errors.ShapelyError) as cause:
        reason = str(cause).split(";")[0].split(" Set ")[0].rstrip(".")
        raise InputError(f"{path}: this vector file cannot be read ({reason}).") from None


def _read_with_gdal(path: Path, layer: str, kind: str, encoding: str | None) -> Any:
    with _opened_with_gdal(path) as (pyogrio, address):
        if starts_like(_start(path), ZIP):
            address, layer = _zipped_shapefile(path, address, layer), ""
        name = _choose_layer(path, pyogrio.list_layers(address), layer, kind)
        frame = pyogrio.read_dataframe(
            address, name, encoding, max_features=_MOST_FEATURES + 1
        )
        # pyogrio gives floats for whole numbers with gaps, which would spoil a zone's id.
        floats = frame.select_dtypes("floating")
        if kind == "Polygon" and floats.isna().any(axis=None):
            declared = pyogrio.read_info(address, name, encoding)
            for field, dtype in zip(declared["fields"], declared["dtypes"], strict=True):
                if field in floats and dtype.startswith(("int", "bool")):
                    frame[field] = frame[field].astype(
                        "boolean" if dtype == "bool" else "Int64"
                    )
        return frame


def _start(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(512)


def read_features(path: Path, layer: str, kind: str, encoding: str | None) -> pd.DataFrame:
    """Return a GeoDataFrame, or a DataFrame if the file has no geometry.

    ``kind`` is "Point" or "Polygon". It chooses among the layers if ``layer`` names none.
    """
    if starts_like(_start(path), PARQUET):
        frame = _read_parquet(path)
    else:
        frame = _read_with_gdal(path, layer, kind, encoding)
        _check_count(path, len(frame))
        if starts_like(_start(path), geojson.SIGNATURE) and has_geometry(frame):
            geojson.check_all_read(path, frame.geometry.isna().to_numpy())
    # Rows of a file count from 1 in messages.
    if isinstance(frame.index, pd.RangeIndex) and frame.index.name is None:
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
    for name, axis in zip([*axis_names(crs), "z"], pos, strict=False):
        # A file that was made from a table often has its coordinates as attributes too.
        while name in plain and not np.array_equal(plain[name], axis):
            name = f"point_{name}"
        plain[name] = axis
        columns.append(list(plain.columns).index(name))
    table = FrameTable(path, plain, dialect)
    table.source, table.crs, table.point_columns = frame, crs, columns[:2]
    return table


def _for_pyogrio(crs: str) -> Any:
    """A CRS that answers pyogrio's two questions truly."""
    pyproj = require("pyproj", "gis", "Writing a GeoPackage")

    class Exact(pyproj.CRS):  # type: ignore[name-defined]
        def to_epsg(self, *_: Any) -> int | None:
            """pyproj would also give the code of a similar CRS with another datum."""
            return int(crs.removeprefix("EPSG:")) if crs.startswith("EPSG:") else None

        def to_wkt(self, *version: Any, **options: Any) -> str:
            """WKT 1 lacks some projections, and rotated poles."""
            try:
                return super().to_wkt(*version, **options) or super().to_wkt()
            except pyproj.exceptions.CRSError:
                return super().to_wkt()

    return Exact(crs)


def attributes_of_geopackage(path: Path) -> dict[str, str]:
    """Return the metadata of the whole file."""
    with _opened_with_gdal(path) as (pyogrio, address):
        return pyogrio.read_info(address, layer=0)["dataset_metadata"] or {}


def write_geopackage(
    path: Path, targets: Targets, layers: Layers, metadata: Metadata | None
) -> None:
    """Write one layer of points or zones, which is named like the file."""
    geopandas = require("geopandas", "gis", "Writing a GeoPackage")
    frame = targets.with_results(layers, typed_series)
    # SQLite ignores the case of names. The results come last, and keep theirs.
    names: list[str] = []
    for name in reversed(frame.columns):
        names.insert(0, unused_name(name, names))
    frame = frame.set_axis(names, axis=1)
    if (shapes := targets.shapes) is None:
        shapes = geopandas.points_from_xy(*targets.pos)
        shapes[np.isnan(targets.pos).any(axis=0)] = None
    geometry = unused_name("geom", names)
    frame[geometry], content = shapes, io.BytesIO()
    crs = targets.layout.crs and _for_pyogrio(targets.layout.crs)
    # The file is made in memory, as GDAL leaves out its index in silence on a full disk.
    with warnings.catch_warnings(), failing_as_os_error("The GeoPackage"):
        warnings.filterwarnings("ignore", "'crs' was not provided")  # the user was told
        geopandas.GeoDataFrame(frame, geometry=geometry, crs=crs).to_file(
            content, driver="GPKG", engine="pyogrio", index=False,
            layer=path.stem.removeprefix("gpkg") or "results",  # the prefix is reserved
            promote_to_multi=targets.shapes is not None,  # so that the layer has one type
            dataset_metadata=metadata.attributes if metadata else None,
            dataset_options={"VERSION": "1.2"},  # older programs warn of later versions
            layer_options={"FID": unused_name("fid", names), "GEOMETRY_NAME": geometry},
        )  # fmt: skip
    path.write_bytes(content.getbuffer())
