"""Reads rasters with rasterio: as a template for a grid, at points, or whole as data."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ...arrays import Array, Mask
from ...geometry import unwrapped_longitudes
from ...runtime.extras import require
from ..crs import WGS84, as_crs, is_degrees, reproject
from ..grids import Grid
from ..reporting import InputError, listed, note, quoted
from ..tables.frames import FrameTable
from ..tables.sheet import Dialect
from .archives import starts_like

# GDAL's driver for each pattern of first bytes. Formats that refer to other files or to
# servers, such as VRT, are left out on purpose.
_DRIVERS = {
    rb"II[*+]\x00|MM\x00[*+]": "GTiff",
    rb"CDF[\x01\x02\x05]|\x89HDF": "netCDF",
    rb"(?i:\s*ncols\s+\d+\s+nrows\s)": "AAIGrid",  # Esri's ASCII grid
    rb"DSAA\s": "GSAG",  # Surfer's three grids
    rb"DSBB": "GSBG",
    rb"DSRB": "GS7BG",
    rb"EHFA_HEADER_TAG": "HFA",  # Erdas Imagine
}
SIGNATURE = b"|".join(_DRIVERS)
ANY = "*"  # for a caller to whom all bands are the same
MOST_CELLS = 25_000_000  # in all the bands of a raster that is read whole, as data
CACHE_MB = 64  # GDAL's cache of blocks, which by default may take 5% of the memory
_WINDOW = 1024  # points are sampled from one square of so many cells a side at a time
_POINTS_ON_SIDE = 100  # enough to follow a side that reprojection bends
_ON_EDGE = 1e-6  # a point this far outside, in cells, is on the raster's edge


class Raster:
    """A raster file. It is open only while it is read.

    ``part`` names a variable of a NetCDF file, or a band by its description or number.
    Without one, a variable or band called ``preferred`` is taken if there is one. With
    ``ANY``, that is the first.
    """

    def __init__(self, path: Path, part: str = "", preferred: str = "") -> None:
        self.path, self._address = path, str(path.resolve())
        with path.open("rb") as opened:
            start = opened.read(512)
        self._driver = next(d for p, d in _DRIVERS.items() if starts_like(start, p))
        self.reference = str(path.resolve() / part)  # by which it can be opened again
        with self._opened() as file:
            variables = {name.rpartition(":")[2]: name for name in file.subdatasets}
            several = not file.count
        if several:
            self._address = variables[self._variable(list(variables), part, preferred)]
            part = ""
        with self._opened() as file:
            self._transform, self._shape = file.transform, (file.width, file.height)
            self.crs = as_crs(file.crs.to_wkt() if file.crs else None, str(path))
            if self.crs is None and "degrees_east" in file.tags().values():
                self.crs = WGS84  # NetCDF often says no more than that
            self._names, self._units = _band_names(file), file.units
        if self._transform.is_identity or self._transform.is_degenerate:
            raise InputError(f"{path}: this raster does not say where its cells lie.")
        self._band = self._find_band(part or preferred * (preferred in self._names))
        if part and self._band is None:
            raise InputError(
                f"{path}: it has no band {quoted(part)}, only {listed(self._names)}."
            )

    @contextmanager
    def _opened(self) -> Iterator[Any]:
        rasterio = require("rasterio", "gis", "Reading a raster")
        unplaced = rasterio.errors.NotGeoreferencedWarning
        try:
            with (
                warnings.catch_warnings(action="ignore", category=unplaced),
                rasterio.Env(GDAL_CACHEMAX=CACHE_MB << 20, AAIGRID_DATATYPE="Float64"),
                rasterio.open(self._address, driver=self._driver) as file,
            ):
                yield file
        except (rasterio.errors.RasterioError, rasterio.errors.RasterioIOError) as cause:
            reason = str(cause.__cause__ or cause).rstrip(".")
            raise InputError(
                f"{self.path}: this raster cannot be read ({reason})."
            ) from None

    def _variable(self, names: list[str], part: str, preferred: str) -> str:
        if (part or preferred) in names:
            return part or preferred
        if not names:
            raise InputError(f"{self.path}: it holds no raster. Save its points as CSV.")
        if not part and preferred == ANY:
            return names[0]
        raise InputError(
            f"{self.path}: it has the variables {listed(names)}. Name one, as in "
            f"{self.path}/{names[0]}"
        )

    def _find_band(self, name: str) -> int | None:
        if name in self._names:
            return self._names.index(name) + 1
        return int(name) if name.isdecimal() and 0 < int(name) <= len(self._names) else None

    def check_one_band(self) -> None:
        """Refuse to sample a raster of several bands, unless one has been named."""
        if self._band is None and len(self._names) > 1:
            raise InputError(
                f"{self.path}: it has the bands {listed(self._names)}. Name one, as in "
                f"{self.path}/1"
            )

    @property
    def grid(self) -> Grid:
        """The centres of the cells, in the raster's own order."""
        transform = self._transform
        if transform.b or transform.d:
            raise InputError(
                f"{self.path}: the raster is rotated. Resample it to north-up in your GIS."
            )
        return Grid.of_cells(
            (transform.c, transform.f), (transform.a, transform.e), self._shape
        )

    def _cells(self, pos: Array, crs: str | None) -> Array:
        """The column and the row of each point, with fractions."""
        east, north = reproject(pos[:2], crs, self.crs)
        a, b, c, d, e, f = self._transform[:6]
        if is_degrees(self.crs):
            east = unwrapped_longitudes(east, c + np.dot([a, b], self._shape) / 2)
        if b or d:
            return np.linalg.inv([[a, b], [d, e]]) @ [east - c, north - f]
        return np.array([(east - c) / a, (north - f) / e])

    def _within(self, cells: Array) -> Mask:
        size = np.c_[list(self._shape)]
        return np.all((cells >= -_ON_EDGE) & (cells <= size + _ON_EDGE), axis=0)

    def covers(self, pos: Array, crs: str | None) -> Mask:
        """Which of the points lie on the raster, whether their cell has a value or not."""
        return self._within(self._cells(pos, crs))

    def outline(self) -> Array:
        """Closely spaced points along the raster's edge, in its own CRS."""
        along = np.linspace(0, 4, 4 * _POINTS_ON_SIDE + 1)
        shares = [np.interp(along, range(5), k) for k in ([0, 1, 1, 0, 0], [0, 0, 1, 1, 0])]
        matrix = np.reshape(self._transform[:6], (2, 3))
        return matrix[:, :2] @ (np.c_[list(self._shape)] * shares) + matrix[:, 2:]

    def sample(self, pos: Array, crs: str | None) -> Array:
        """Return the value of the cell that holds each point, and NaN if there is none."""
        cells = self._cells(pos, crs)
        inside = np.flatnonzero(self._within(cells))
        last = np.c_[list(self._shape)] - 1
        # A point on the border between two cells belongs to the later, despite rounding.
        column, row = np.minimum((cells[:, inside] + _ON_EDGE).astype(np.intp), last)
        square = row // _WINDOW * self._shape[0] + column // _WINDOW
        values = np.full(pos.shape[1], np.nan)
        with self._opened() as file:
            for some in pd.Series(square).groupby(square).indices.values():
                rows, columns = row[some], column[some]
                top, left = rows.min(), columns.min()
                window = (top, rows.max() + 1), (left, columns.max() + 1)
                block = _read(file, self._band or 1, window)
                values[inside[some]] = block[rows - top, columns - left]
        return values

    def as_table(self, dialect: Dialect) -> FrameTable:
        """Return a row for each cell with a value, and a column for each band.

        The rows are indexed by the numbers of their cells, counted from 1 along the rows.
        """
        bands = [self._band] if self._band else range(1, len(self._names) + 1)
        if (count := self.grid.size * len(bands)) > MOST_CELLS:
            raise InputError(
                f"{self.path}: {count:,} cells are beyond the limit of {MOST_CELLS:,} for "
                "data. Crop the raster, or choose one band."
            )
        with self._opened() as file:
            values = np.array([_read(file, band, None).ravel() for band in bands])
        cells = np.flatnonzero(~np.isnan(values).all(axis=0))
        if not len(cells):
            raise InputError(f"{self.path}: none of its cells has a value.")
        note(f"{self.path}: {len(cells):,} of {values.shape[1]:,} cells have a value.")
        (east, north), (row, column) = self.grid.axes, np.divmod(cells, self._shape[0])
        names = ["lon", "lat"] if is_degrees(self.crs) else ["x", "y"]
        names += [self._names[band - 1] for band in bands]
        columns = np.vstack([east[column], north[row], values[:, cells]])
        table = FrameTable(self.path, pd.DataFrame(columns.T, cells + 1, names), dialect)
        table.remarks[2:] = [self._units[band - 1] or "" for band in bands]
        table.crs, table.point_columns, table.grid = self.crs, [0, 1], self.grid
        return table


def _band_names(file: Any) -> list[str]:
    if file.count == 1:
        return [file.descriptions[0] or file.tags(1).get("NETCDF_VARNAME", "value")]
    return [name or f"band_{band}" for band, name in enumerate(file.descriptions, 1)]


def _read(file: Any, band: int, window: Any) -> Array:
    """A band in its true units, with NaN for no data."""
    stored = file.read(band, window=window, masked=True)
    values = stored.astype(float).filled(np.nan)
    values[np.isinf(values)] = np.nan
    return values * file.scales[band - 1] + file.offsets[band - 1]
