"""Reads GeoTIFF and other rasters that an affine transform places, with rasterio."""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ...arrays import Array
from ...runtime.extras import require
from ..crs import as_crs, is_degrees
from ..formats.archives import starts_like
from ..reporting import InputError, listed, quoted
from .placement import Affine
from .raster import Raster, Reader

# GDAL's driver for each pattern of first bytes. Formats that refer to other files or to
# servers, such as VRT, are left out on purpose.
_DRIVERS = {
    rb"II[*+]\x00|MM\x00[*+]": "GTiff",
    rb"(?i:\s*(ncols\s+\d+\s+nrows|nrows\s+\d+\s+ncols)\s)": "AAIGrid",  # Esri's ASCII grid
    rb"DSAA\s": "GSAG",  # Surfer's three grids
    rb"DSBB": "GSBG",
    rb"DSRB": "GS7BG",
    rb"EHFA_HEADER_TAG": "HFA",  # Erdas Imagine
}
SIGNATURE = b"|".join(_DRIVERS)
CACHE_MB = 64  # GDAL's cache of blocks, which by default may take 5% of the memory
# How the file beside a raster names its classes. rasterio has no way to ask for them.
_CLASS_NAMES = re.compile(rb'<CategoryNames|tableType="thematic"')


class GdalRaster(Raster):
    """A raster file.

    ``part`` names a band by its description or number. Without one, a band called
    ``preferred`` is taken if there is one.
    """

    def __init__(self, path: Path, part: str, preferred: str) -> None:
        self.path, self._address = path, str(path.resolve())
        with path.open("rb") as opened:
            start = opened.read(512)
        self._driver = next(d for p, d in _DRIVERS.items() if starts_like(start, p))
        self.reference = str(path.resolve() / part)
        with self._opened() as file:
            if file.transform.is_identity or file.transform.is_degenerate:
                raise InputError(f"{path}: this raster does not say where its cells lie.")
            self.crs = as_crs(file.crs.to_wkt() if file.crs else None, str(path))
            move, shape = np.reshape(file.transform[:6], (2, 3)), (file.width, file.height)
            self.placement = Affine(move[:, :2], move[:, 2:], shape, is_degrees(self.crs))
            self.attributes: dict[str, str] = file.tags()
            self._names, self._units = _band_names(file), file.units
            kinds = [kind.name for kind in file.colorinterp]
            self._alpha = [k for k, kind in enumerate(kinds) if k and kind == "alpha"]
            self.bands = self._chosen(part or preferred * (preferred in self._names))
            first = self.bands[0]
            is_scaled = (file.scales[first], file.offsets[first]) != (1, 0)
            self.is_whole = "int" in file.dtypes[first] and not is_scaled
            self.has_classes = self.is_whole and (
                kinds[first] == "palette"
                or file.tags(first + 1).get("LAYER_TYPE") == "thematic"
                or _names_classes(Path(f"{self._address}.aux.xml"))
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
                # It says that a no-data value overrides an alpha band, but both are
                # applied.
                warnings.simplefilter("ignore", rasterio.errors.NodataShadowWarning)
                yield file
        except (rasterio.errors.RasterioError, rasterio.errors.RasterioIOError) as cause:
            reason = str(cause.__cause__ or cause).rstrip(".")
            raise InputError(
                f"{self.path}: this raster cannot be read ({reason})."
            ) from None

    def _chosen(self, name: str) -> list[int]:
        if not name:
            return [k for k in range(len(self._names)) if k not in self._alpha]
        if name in self._names:
            return [self._names.index(name)]
        if name.isdecimal() and 0 < int(name) <= len(self._names):
            return [int(name) - 1]
        raise InputError(
            f"{self.path}: it has no band {quoted(name)}, only {listed(self._names)}."
        )

    def check_one_band(self) -> None:
        if len(self.bands) > 1:
            raise InputError(
                f"{self.path}: it has the bands {listed(self._names)}. Name one, as in "
                f"{self.path}/1"
            )

    def _heading(self, band: int) -> tuple[str, str]:
        return self._names[band], self._units[band] or ""

    @contextmanager
    def _reading(self) -> Iterator[Reader]:
        with self._opened() as file:
            yield partial(self._read, file)

    def _read(self, file: Any, band: int, rows: slice, columns: slice) -> Array:
        window = (rows.start, rows.stop), (columns.start, columns.stop)
        stored = file.read(band + 1, window=window, masked=True)
        values = stored.astype(float).filled(np.nan)
        values[np.isinf(values)] = np.nan
        # GDAL itself heeds an alpha band only for some types and numbers of bands.
        for alpha in set(self._alpha) - {band}:
            values[~(file.read(alpha + 1, window=window) > 0)] = np.nan
        return values * file.scales[band] + file.offsets[band]


def _band_names(file: Any) -> list[str]:
    if file.count == 1:
        return [file.descriptions[0] or file.tags(1).get("NETCDF_VARNAME", "value")]
    return [name or f"band_{band}" for band, name in enumerate(file.descriptions, 1)]


def _names_classes(sidecar: Path) -> bool:
    return sidecar.is_file() and _CLASS_NAMES.search(sidecar.read_bytes()) is not None
