"""Writes results in the format that the suffix of a file's name promises."""

import importlib.util
import itertools
import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..errors import warn
from ..runtime.extras import require
from ..runtime.files import replacing
from .formats import geotiff, netcdf, text, vector, vtk, xlsx
from .grid_targets import Chunk, GridTargets, as_rows, joined
from .reporting import InputError, note
from .suffixes import FORMAT_SUFFIXES, PLAIN_TEXT, format_suffix
from .targets import Layers, Metadata, Targets

_PICTURES = (".png", ".pdf", ".svg", ".jpg", ".jpeg")
MOST_VALUES = 25_000_000  # targets times draws that are held in memory at once
MOST_STREAMED = 2_000_000_000  # nodes of a grid that is written in chunks


@dataclass(frozen=True)
class Writer:
    """A format that results can be written in. It holds either rows or a grid."""

    name: str
    write_rows: Callable[[Path, Targets, Layers], None] | None = None
    write_grid: Callable[[Path, GridTargets, Iterable[Chunk], Metadata], None] | None = None
    # In place of ``write_rows``, if the format has a place for metadata
    write_layer: Callable[[Path, Targets, Layers, Metadata | None], None] | None = None
    compressible: bool = False  # whether .gz or the like may follow its suffix
    requires: tuple[str, ...] = ()  # the packages that it needs
    extra: str = "gis"  # which installs those
    largest: tuple[int, int] | None = None  # the most rows of data, and columns
    is_map: bool = False  # whether it needs two coordinates, and should have a CRS
    needs_equal_steps: bool = False  # whether a grid's cells must all be of one size
    sidecars: tuple[str, ...] = ()  # suffixes of files that describe the one replaced


_GEOTIFF = Writer(
    "a GeoTIFF", write_grid=geotiff.write, requires=("rasterio", "pyproj"), is_map=True,
    needs_equal_steps=True, sidecars=geotiff.SIDECARS,
)  # fmt: skip
_NETCDF = Writer(
    "NetCDF", write_grid=netcdf.write, requires=("xarray",), extra="netcdf",
    sidecars=geotiff.SIDECARS,
)  # fmt: skip
WRITERS = {
    ".csv": Writer("CSV", text.write_csv, compressible=True),
    ".tsv": Writer("TSV", text.write_tsv, compressible=True),
    ".xlsx": Writer(
        "a workbook", xlsx.write, requires=("openpyxl",), extra="xlsx", largest=xlsx.LARGEST
    ),
    ".gpkg": Writer(
        "a GeoPackage", write_layer=vector.write_geopackage, is_map=True,
        requires=("geopandas", "pyogrio"), largest=(MOST_VALUES, vector.MOST_COLUMNS),
        sidecars=vector.SIDECARS,
    ),
    ".nc": _NETCDF,
    ".tif": _GEOTIFF,
    ".tiff": _GEOTIFF,
    ".vtr": Writer("a VTK grid", write_grid=vtk.write_rectilinear),
    ".vti": Writer("a VTK image", write_grid=vtk.write_image, needs_equal_steps=True),
    ".vtu": Writer("a VTK mesh of cells", write_grid=vtk.write_unstructured),
}  # fmt: skip


def _writer(path: Path) -> Writer:
    """A suffix that names no format, such as .txt, gets CSV."""
    return WRITERS.get(format_suffix(path), WRITERS[".csv"])


def holds_grid(path: Path) -> bool:
    """Whether the file's format holds a grid, and not rows."""
    return _writer(path).write_grid is not None


def check_writable(path: Path, in_use: Iterable[Path | None]) -> None:
    """Refuse a place that cannot be written, or that is or holds a file ``in_use``."""
    if path.is_dir():
        raise InputError(f"{path} is a folder. Give the name of a file.")
    if not path.parent.is_dir():
        raise InputError(f"{path}: there is no folder {path.parent}.")
    # A file is replaced by a new one beside it. A pipe or a device is written to directly.
    needed = [path] * path.exists() + [path.resolve().parent] * (
        path.is_file() or not path.exists()
    )
    if not all(os.access(each, os.W_OK) for each in needed):
        raise InputError(f"{path}: you may not write there.")
    if any(other.resolve().is_relative_to(path.resolve()) for other in in_use if other):
        raise InputError(f"{path} is in use for something else. Choose another name.")


def check_format(path: Path, grid: bool) -> None:
    """Refuse a suffix under which results cannot be written. Call it before long work."""
    suffix, last, writer = format_suffix(path), path.suffix.lower(), _writer(path)
    usable = ", ".join(s for s, each in WRITERS.items() if grid or not each.write_grid)
    foreign = suffix in FORMAT_SUFFIXES and suffix not in WRITERS
    if foreign or (suffix != last and not writer.compressible):
        asked = suffix if suffix == last else suffix + last
        raise InputError(f"{path}: the format {asked} cannot be written. Use {usable}.")
    if writer.write_grid and not grid:
        raise InputError(f"{path}: {writer.name} is for a grid. Use {usable}.")
    if last == ".zst" and not importlib.util.find_spec("zstandard"):
        raise InputError(f"{path}: .zst needs the package zstandard. Use .gz or .xz.")
    for package in writer.requires:
        require(package, writer.extra, f"Writing {writer.name}")
    if suffix not in (*WRITERS, *PLAIN_TEXT):
        note(f"{path}: {suffix} names no known format, so the file will be CSV.")


def check_size(
    path: Path | None, targets: Targets | GridTargets, results: int, draws: int | None
) -> None:
    """Refuse targets that the output cannot hold, with so many results for each.

    ``draws`` is the number of fields if they are simulated, which is done in one chunk.
    """
    writer = _writer(path) if path else Writer("memory")
    streams = writer is _GEOTIFF or (writer is _NETCDF and netcdf.can_stream())
    most = MOST_STREAMED if streams and draws is None else MOST_VALUES
    if (count := targets.size * (draws or 1)) > most:
        remedy = "Ask for fewer draws." if (draws or 1) > 1 else "Make it in parts."
        if isinstance(targets, GridTargets) and draws is None and not streams:
            remedy = 'A .tif or .nc as `output` is written in pieces, with the extra "gis".'
        raise InputError(f"{count:,} values are beyond the limit of {most:,}. {remedy}")
    names = targets.column_names if isinstance(targets, Targets) else targets.axes
    limits = {}
    if writer.largest:
        limits["rows"] = targets.size, writer.largest[0]
        limits["columns"] = len(names) + results, writer.largest[1]
    if writer is _GEOTIFF and isinstance(targets, GridTargets):
        limits["bands"] = geotiff.band_count(targets, results), geotiff.MOST_BANDS
    for what, (count, most) in limits.items():
        if count > most:
            raise InputError(
                f"{path}: {count:,} {what} are too many for {writer.name}, which holds "
                f"{most:,}. Use {'NetCDF' if writer.write_grid else 'CSV'}."
            )
    if (
        writer.needs_equal_steps
        and isinstance(targets, GridTargets)
        and not targets.grid.is_regular
    ):
        raise InputError(
            f"{path}: the cells of the grid are unevenly spaced, which {writer.name} "
            "cannot hold. Use .nc or .vtr, or give `cell_size`."
        )
    if writer.is_map and len(targets.layout.coordinates) < 2:
        raise InputError(f"{path}: {writer.name} needs two coordinates. Use CSV.")
    if writer.is_map and targets.layout.crs is None:
        warn(
            f"{path} will have no coordinate reference system. Name the data's with `crs`."
        )


@contextmanager
def _replacing_with_sidecars(path: Path) -> Iterator[Path]:
    """Like ``replacing``. The old file's sidecars go, and the new one's stay."""
    suffixes = _writer(path).sidecars
    with replacing(path) as temporary:
        yield temporary
        made = {s: temporary.with_name(temporary.name + s) for s in suffixes}
        contents = {s: each.read_bytes() for s, each in made.items() if each.is_file()}
    for suffix, main in itertools.product(suffixes, {path.absolute(), path.resolve()}):
        main.with_name(main.name + suffix).unlink(missing_ok=True)
        if suffix in contents:
            with replacing(main.with_name(main.name + suffix)) as temporary:
                temporary.write_bytes(contents[suffix])


def write_rows(
    path: Path, targets: Targets, layers: Layers, metadata: Metadata | None = None
) -> None:
    """Write a table to a file that has passed ``check_format`` and ``check_size``."""
    writer = _writer(path)
    with _replacing_with_sidecars(path) as temporary:
        if writer.write_layer:
            writer.write_layer(temporary, targets, layers, metadata)
        else:
            assert writer.write_rows is not None
            writer.write_rows(temporary, targets, layers)


def write_grid(
    path: Path, targets: GridTargets, chunks: Iterable[Chunk], metadata: Metadata
) -> None:
    """Like ``write_rows``, for a grid. In a table, each node becomes a row."""
    writer = _writer(path)
    if writer.write_grid is None:
        write_rows(path, *as_rows(targets, joined(targets, chunks)), metadata)
        return
    with _replacing_with_sidecars(path) as temporary:
        writer.write_grid(temporary, targets, chunks, metadata)


def check_picture_format(path: Path) -> None:
    """Refuse a suffix that ``write_picture`` cannot write."""
    if path.suffix.lower() not in _PICTURES:
        raise InputError(f"{path}: a picture ends in {', '.join(_PICTURES)}.")


def write_picture(path: Path, figure: Any) -> None:
    """Save a Matplotlib figure in the format that the suffix names."""
    with replacing(path) as temporary:
        figure.savefig(temporary, dpi=120)
