"""Reads a file, whose format is known by its first bytes and not by its name.

A path may go on beyond a file, to name a part of it: a table in ``survey.zip/wells.csv``,
a layer in ``survey.gpkg/wells``, a band in ``scene.tif/2``, a variable in
``scene.nc/rain``, and one of its dates in ``scene.nc/rain/time=2020-01-31``.
"""

import zipfile
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from .formats import archives, text, unreadable, vector, vtk, xlsx
from .rasters import gdal
from .rasters.cf import variables
from .rasters.cf.raster import CfRaster, rasters_in
from .rasters.cf.stations import table_of_stations
from .rasters.raster import Raster
from .reporting import InputError
from .tables.sheet import Dialect, Sheet
from .tables.table import Table

# The reader for each pattern of first bytes. A file that matches none is read as text.
READERS: dict[bytes, Callable[[Path, bytes, Dialect], Sheet]] = {
    archives.ZIP: xlsx.read_sheet,  # any other zip file has been unpacked by then
}
# Formats that their libraries read from a file of their own only
_NOT_PACKED = {
    gdal.SIGNATURE + b"|" + variables.SIGNATURE: "raster",
    vector.SIGNATURE: "vector or Parquet file",
}


def _start(file: Path) -> bytes:
    """The first bytes. A pipe is not looked into, because it can be read only once."""
    if file.exists() and not (file.is_file() or file.is_dir()):
        return b""
    with file.open("rb") as opened:
        return opened.read(512)


def _is_zipped_shapefile(file: Path, start: bytes, part: str) -> bool:
    if not archives.starts_like(start, archives.ZIP):
        return False
    try:
        with zipfile.ZipFile(file) as archive:
            names = archive.namelist()
    except (zipfile.BadZipFile, OSError, ValueError):  # reported when it is unpacked
        return False
    has_shapes = any(name.lower().endswith(".shp") for name in names)
    if part:
        return has_shapes and (part not in names or part.lower().endswith(".shp"))
    return has_shapes and not archives.likely_tables(names)


def _open(
    source: Any, name: str, kind: str, preferred: str, dialect: Dialect
) -> pd.DataFrame | Raster | variables.Contents | None:
    """Open an xarray object, or a vector or raster file. Return None for any other file.

    NetCDF that holds no raster comes back as it is, unless the path names a part of it.
    """
    if variables.is_xarray(source):
        contents, part = variables.contents_of_object(source, name), ""
    else:
        file, part = archives.split_path(source)
        unreadable.check_container(file, b"" if file.is_dir() else _start(file))
        start = _start(file)
        if archives.starts_like(start, gdal.SIGNATURE):
            return gdal.GdalRaster(file, part, preferred)
        is_vector = archives.starts_like(start, vector.SIGNATURE)
        if kind != "raster" and (is_vector or _is_zipped_shapefile(file, start, part)):
            return vector.read_features(file, part, kind, dialect.encoding)
        if not archives.starts_like(start, variables.SIGNATURE):
            unreadable.check_content(source, start)
            return None
        contents = variables.contents_of_file(file)
    if kind == "Point" and not (part or rasters_in(contents)):
        return contents
    return CfRaster(contents, part, preferred, dialect)


def read_raster(source: Any, name: str, preferred: str, dialect: Dialect) -> Raster:
    """Open a raster file, or an xarray object that messages are to call ``name``.

    ``preferred`` is the band or variable to take if it has several.
    """
    if not isinstance(found := _open(source, name, "raster", preferred, dialect), Raster):
        raise InputError(f"{source}: this is no raster, such as GeoTIFF or NetCDF.")
    return found


def read_areas(source: Any, dialect: Dialect) -> Any:
    """Return the polygons or the raster in a file of areas, and None for any other."""
    return _open(source, "mask", "Polygon", "mask", dialect)


def fit_text_in(path: Path) -> str | None:
    """Return the JSON of the fit that a map holds, or None if the file is no map."""
    start = _start(path) if path.is_file() else b""
    attributes: Mapping[str, Any]
    if archives.starts_like(start, gdal.SIGNATURE):
        attributes = gdal.GdalRaster(path, "", "").attributes
    elif archives.starts_like(start, variables.SIGNATURE):
        attributes = variables.contents_of_file(path).attrs
    elif archives.starts_like(start, vector.GEOPACKAGE):
        attributes = vector.attributes_of_geopackage(path)
    elif archives.starts_like(start, vtk.SIGNATURE):
        attributes = vtk.attributes_of(path)
    else:
        return None
    if not isinstance(fit := attributes.get("fit"), str):
        raise InputError(
            f"{path}: this map holds no fit. Give a saved fit, or a map as this release "
            "writes it."
        )
    return fit


def read_table(
    source: Any,
    dialect: Dialect | None = None,
    wanted: Sequence[str] = (),
    name: str = "data",
) -> Table:
    """Read a frame, points, a raster's cells, or text or a workbook that may be packed.

    ``wanted`` are names of columns that the caller will ask for, ending with that of the
    values. They help to tell the header from titles and comments. ``name`` is what
    messages call a frame or an xarray object.
    """
    dialect = dialect or Dialect()
    if isinstance(source, pd.DataFrame):
        return vector.table_of(name, source, dialect)
    places = _open(source, name, "Point", "".join(wanted[-1:]), dialect)
    if isinstance(places, variables.Contents):
        return table_of_stations(places, dialect, list(wanted))
    if isinstance(places, Raster):
        return places.as_table(dialect, wanted)
    if places is not None:
        return vector.table_of(source, places, dialect)
    content = archives.unpacked(source)
    unreadable.check_content(source, content)
    for pattern, kind in _NOT_PACKED.items():
        if archives.starts_like(content, pattern):
            raise InputError(f"{source}: unpack this {kind} first, or save it as a file.")
    readers = (read for p, read in READERS.items() if archives.starts_like(content, p))
    sheet = next(readers, text.read_sheet)(source, content, dialect)
    return Table(source, sheet, dialect, list(wanted))
