"""Reads a file, whose format is known by its first bytes and not by its name.

A path may go on beyond a file, to name a part of it: a table in ``survey.zip/wells.csv``,
a layer in ``survey.gpkg/wells``, a variable in ``scene.nc/rain``, and a band in
``scene.tif/2``.
"""

import zipfile
from collections.abc import Callable, Sequence
from pathlib import Path

import pandas as pd

from .formats import archives, raster, text, vector, xlsx
from .formats.raster import Raster
from .reporting import InputError
from .tables.sheet import Dialect, Sheet
from .tables.table import Table

# The reader for each pattern of first bytes. A file that matches none is read as text.
READERS: dict[bytes, Callable[[Path, bytes, Dialect], Sheet]] = {
    archives.ZIP: xlsx.read_sheet,  # any other zip file has been unpacked by then
}
# Formats that have no reader, and what the user can do about each
_UNREADABLE = {
    rb"\xd0\xcf\x11\xe0": "save this old or encrypted workbook as xlsx or CSV",
    archives.OPEN_DOCUMENT: "save this OpenDocument file as xlsx or CSV",
    rb"\x28\xb5\x2f\xfd": "unpack this Zstandard file first",
    rb"7z\xbc\xaf": "unpack this 7z archive first",
    rb"Rar!\x1a": "unpack this RAR archive first",
    rb"\x1f\x9d": "unpack this file first, with uncompress",
    raster.SIGNATURE: "unpack this raster first, or save it as a file",
    vector.SIGNATURE: "unpack this vector or Parquet file first, or save it as a file",
    rb"\s*<\?xml": "save the points of this XML file as CSV or GeoPackage",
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


def _read_places(
    path: Path, kind: str, preferred: str = "", encoding: str | None = None
) -> pd.DataFrame | Raster | None:
    """Return the content of a vector or raster file, and None for any other file."""
    file, part = archives.split_path(path)
    start = _start(file)
    if archives.starts_like(start, raster.SIGNATURE):
        return Raster(file, part, preferred)
    if archives.starts_like(start, vector.SIGNATURE):
        return vector.read_features(file, part, kind, encoding)
    if _is_zipped_shapefile(file, start, part):
        return vector.read_features(file, part, kind, encoding)
    return None


def read_raster(path: Path, preferred: str = "") -> Raster:
    """Open a raster. ``preferred`` is the band or variable to take if it has several."""
    file, part = archives.split_path(path)
    if not archives.starts_like(_start(file), raster.SIGNATURE):
        raise InputError(f"{path}: this is no raster, such as GeoTIFF or NetCDF.")
    return Raster(file, part, preferred)


def read_areas(path: Path) -> pd.DataFrame | Raster | None:
    """Return the polygons or the raster in a file, and None if it has another format."""
    return _read_places(path, "Polygon")


def read_table(
    source: Path | pd.DataFrame,
    dialect: Dialect | None = None,
    wanted: Sequence[str] = (),
    name: str = "data",
) -> Table:
    """Read a frame, points, a raster's cells, or text or a workbook that may be packed.

    ``wanted`` are names of columns that the caller will ask for, ending with that of the
    values. They help to tell the header from titles and comments. ``name`` is what
    messages call a frame.
    """
    dialect = dialect or Dialect()
    if isinstance(source, pd.DataFrame):
        return vector.table_of(name, source, dialect)
    places = _read_places(source, "Point", "".join(wanted[-1:]), dialect.encoding)
    if isinstance(places, Raster):
        return places.as_table(dialect)
    if places is not None:
        return vector.table_of(source, places, dialect)
    content = archives.unpacked(source)
    for pattern, remedy in _UNREADABLE.items():
        if archives.starts_like(content, pattern):
            raise InputError(f"{source}: {remedy}.")
    readers = (read for p, read in READERS.items() if archives.starts_like(content, p))
    sheet = next(readers, text.read_sheet)(source, content, dialect)
    return Table(source, sheet, dialect, list(wanted))
