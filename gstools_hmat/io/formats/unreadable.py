"""Names the formats that have no reader, and what the user can do about each."""

from pathlib import Path

from ..reporting import InputError
from ..suffixes import FORMAT_SUFFIXES, format_suffix
from .archives import OPEN_DOCUMENT, starts_like

_AS_TABLE = "Save its table as CSV or xlsx"
_AS_POINTS = "Export its points as CSV or GeoPackage"
_AS_RASTER = "Convert it to GeoTIFF or NetCDF"
_UNPACK = "Unpack it first"
# For each pattern of first bytes, what the file is, and the remedy
_FORMATS = {
    rb"\xd0\xcf\x11\xe0": ("an old or encrypted workbook", "Save it as xlsx or CSV"),
    OPEN_DOCUMENT: ("an OpenDocument file", "Save it as xlsx or CSV"),
    rb"\x28\xb5\x2f\xfd": ("a Zstandard file", _UNPACK),
    rb"7z\xbc\xaf": ("a 7z archive", _UNPACK),
    rb"Rar!\x1a": ("a RAR archive", _UNPACK),
    rb"\x04\x22\x4d\x18": ("an LZ4 file", _UNPACK),
    rb"\x1f\x9d": ("a .Z file", "Unpack it first, with uncompress"),
    rb"LASF": ("a LAS or LAZ point cloud", _AS_POINTS),
    rb"ASTM-E57": ("an E57 point cloud", _AS_POINTS),
    rb"ply\r?\nformat binary": ("a PLY point cloud or mesh", _AS_POINTS),
    rb"# vtk DataFile|(<\?xml[^>]*>)?\s*<VTKFile\s": ("a VTK file", _AS_POINTS),
    rb"AC10\d\d\x00|AutoCAD Binary DXF|\s*(0\s+SECTION\s+2\s|999\r?\n.*\sSECTION\s)": (
        "an AutoCAD drawing (DWG or DXF)", _AS_POINTS,
    ),
    rb"(?i:.{0,400}<kml\b)": ("a KML file", _AS_POINTS),
    rb"(?i:.{0,400}<gpx\b)": ("a GPX file", _AS_POINTS),
    rb"(?i:\s*<(!doctype )?html\b)": ("an HTML page", _AS_TABLE),
    rb"\s*<VRTDataset": ("a virtual raster (VRT)", _AS_RASTER),
    rb"(\xef\xbb\xbf)?\s*<\?xml": ("an XML file", _AS_POINTS),
    rb"(\xef\xbb\xbf)?\s*\[\s*[{\[]": ("JSON, but no GeoJSON", _AS_TABLE),
    rb'\s*(//|/\*|```)[^{]*\{\s*"type"': (
        "GeoJSON with text before it", "Delete all before the first brace",
    ),
    rb"GRIB...[\x01\x02]|.{1,80}\r\r\nGRIB": ("a GRIB file", _AS_RASTER),
    rb"BUFR...[\x02-\x04]": ("a BUFR file", _AS_TABLE),
    rb"\x0e\x03\x13\x01": ("an HDF4 file", _AS_RASTER),
    rb"\x00\x00\x00\x0cjP  ": ("a JPEG 2000 image", _AS_RASTER),
    rb"\x89PNG|\xff\xd8\xff|GIF8[79]a": ("a picture (PNG, JPEG or GIF)", _AS_RASTER),
    rb"ENVI\r?\n": ("the header of an ENVI raster", _AS_RASTER),
    rb"(?i:\s*north:\s*\S+\s+south:)": ("a GRASS ASCII raster", _AS_RASTER),
    rb"SIMPLE  =": ("a FITS file", _AS_RASTER),
    rb"%PDF-": ("a PDF document", _AS_TABLE),
    rb"ARROW1\x00|FEA1": ("a Feather or Arrow file", "Save it as Parquet or CSV"),
    rb"RD[XA][23]\n|X\n\x00\x00\x00[\x02\x03]": ("an R data file", _AS_TABLE),
    rb"MATLAB \d\.\d MAT": ("a MATLAB file", _AS_TABLE),
    rb"\x93NUMPY": ("a NumPy file", _AS_TABLE),
    rb"\x80[\x02-\x05]": ("a Python pickle", _AS_TABLE),
    rb"\$FL[23]@": ("an SPSS file", _AS_TABLE),
    rb"<stata_dta>": ("a Stata file", _AS_TABLE),
    rb"\x00{12}\xc2\xea\x81\x60|HEADER RECORD\*{7}": ("a SAS file", _AS_TABLE),
    rb"\x00\x01\x00\x00Standard (Jet|ACE) DB": ("an Access database", _AS_TABLE),
    rb"[\x03\x30\x83].[\x01-\x0c][\x01-\x1f]...\x00": (
        "a dBASE table", "If it belongs to a shapefile, give the .shp file",
    ),
}  # fmt: skip
# Formats that are folders or zip archives, by their suffixes
_CONTAINERS = {
    ".gdb": ("a file geodatabase", _AS_POINTS),
    ".zarr": ("a Zarr store", "Convert it to NetCDF, or open it with xarray"),
    ".kmz": ("a KMZ file", _AS_POINTS),
    ".npz": ("a NumPy file", _AS_TABLE),
    ".xlsb": ("a binary workbook", "Save it as xlsx or CSV"),
    ".docx": ("a Word document", _AS_TABLE),
}
# The control characters that text does not have
_CONTROLS = bytes([*range(1, 9), *range(14, 26), *range(28, 32)])
_MOST_CONTROLS = 0.02  # their share of the first bytes; random bytes have a tenth


def _refusal(path: Path, what: str, remedy: str) -> InputError:
    return InputError(f"{path}: this is {what}, a format that is not read. {remedy}.")


def check_container(path: Path, start: bytes) -> None:
    """Refuse a folder or a zip archive that is a format of its own."""
    if (path.is_dir() or start.startswith(b"PK")) and path.suffix.lower() in _CONTAINERS:
        raise _refusal(path, *_CONTAINERS[path.suffix.lower()])


def check_content(path: Path, content: bytes) -> None:
    """Refuse the unpacked bytes of a known format that has no reader."""
    for pattern, described in _FORMATS.items():
        if starts_like(content, pattern):
            raise _refusal(path, *described)


def check_not_binary(path: Path, content: bytes) -> None:
    """Refuse bytes that are no text in any encoding."""
    start = content[:4096]
    controls = len(start) - len(start.translate(None, _CONTROLS))
    is_wide = max(start[::2].count(0), start[1::2].count(0)) > len(start) / 4  # as UTF-16
    if (
        controls > _MOST_CONTROLS * len(start)
        and not is_wide
        and start[:2] not in (b"\xff\xfe", b"\xfe\xff")
    ):
        suffix = format_suffix(path)
        is_telling = suffix in FORMAT_SUFFIXES - {".csv", ".tsv"}
        what = f"a binary {suffix} file" if is_telling else "a binary file"
        raise _refusal(path, what, "Export it as CSV, GeoPackage or GeoTIFF")
