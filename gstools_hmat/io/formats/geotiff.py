"""Writes grids as GeoTIFF, one chunk at a time: tiled, compressed, and with named bands."""

import itertools
import math
from collections.abc import Iterable
from pathlib import Path
from typing import Any
from xml.sax.saxutils import escape

import numpy as np

from ...runtime.extras import require
from ...version import __version__
from ..crs import as_crs, parsed, reproject
from ..grid_targets import TILE, Chunk, GridTargets
from ..rasters.gdal import CACHE_MB
from ..reporting import note
from ..targets import Metadata
from .bands import titles_of

MOST_BANDS = 65_535
# What GDAL keeps beside a raster. After a replacement, they would show the old values.
SIDECARS = (".aux.xml", ".ovr", ".msk")
_SAME_PLACE = 1e-3  # of a cell; a CRS that moves the corners less counts as the true one


def write(
    path: Path, targets: GridTargets, chunks: Iterable[Chunk], metadata: Metadata
) -> None:
    """Write doubles, with north up and NaN for no data."""
    rasterio = require("rasterio", "gis", "Writing a GeoTIFF")
    try:
        _write_chunks(rasterio, path, targets, chunks, metadata)
        with rasterio.open(path) as file:
            complete = _has_all_tiles(file, path.stat().st_size)
            in_tags = file.crs.to_wkt() if file.crs else None
    except rasterio.errors.RasterioIOError:
        complete = False
    if not complete:
        raise OSError("The GeoTIFF could not be written whole. Is the disk full?")
    if (crs := targets.layout.crs) and not _places_alike(targets, crs, in_tags):
        sidecar = path.with_name(path.name + SIDECARS[0])
        text = f"<PAMDataset><SRS>{escape(parsed(crs).to_wkt())}</SRS></PAMDataset>\n"
        sidecar.write_text(text, encoding="utf-8")
        note(f"GeoTIFF cannot hold this CRS, so keep {sidecar.name} beside {path.name}.")


def _places_alike(targets: GridTargets, crs: str, other: str | None) -> bool:
    """Whether the other CRS puts the grid's corners at the same places on the globe."""
    if (other := as_crs(other, "The GeoTIFF")) is None:
        return False
    corners = np.reshape(np.meshgrid(*targets.grid.edges[:2]), (2, -1))
    moved = reproject(corners, crs, other) - corners
    return not np.any(np.abs(moved) > _SAME_PLACE * np.abs(targets.grid.steps[:2]).min())


def _has_all_tiles(file: Any, size: int) -> bool:
    """GDAL writes the last tiles on closing, and a failure then raises no error."""
    for band in file.indexes:
        for (row, column), _ in file.block_windows(band):
            start, length = (
                int(file.get_tag_item(f"BLOCK_{item}_{column}_{row}", "TIFF", band) or 0)
                for item in ("OFFSET", "SIZE")
            )
            if not (start and length and start + length <= size):
                return False
    return True


def _write_chunks(
    rasterio: Any,
    path: Path,
    targets: GridTargets,
    chunks: Iterable[Chunk],
    metadata: Metadata,
) -> None:
    chunks = iter(chunks)
    first = next(chunks)
    grid, crs = targets.grid, targets.layout.crs
    bands = titles_of(targets, first.layers, 2)
    *outer_shape, height, width = targets.shape
    (west, _), (_, north) = grid.edges[:2]
    east_step, north_step = grid.steps[:2]
    with (
        rasterio.Env(GDAL_CACHEMAX=CACHE_MB << 20, GDAL_PAM_ENABLED="NO"),
        rasterio.open(
            path, "w", driver="GTiff", width=width, height=height, count=len(bands),
            dtype="float64", nodata=np.nan, crs=parsed(crs).to_wkt() if crs else None,
            transform=rasterio.Affine(abs(east_step), 0, west, 0, -abs(north_step), north),
            tiled=True, blockxsize=TILE, blockysize=TILE, interleave="band",
            compress="deflate", predictor=3, bigtiff="if_safer",
        ) as file,
    ):  # fmt: skip
        file.update_tags(
            TIFFTAG_SOFTWARE=f"gstools-hmat {__version__}", **metadata.attributes
        )
        file.descriptions = [description for _, description in bands]
        file.units = [metadata.units.get(name, "") for name, _ in bands]
        # The band of each layer or draw, time and level
        numbers = 1 + np.arange(len(bands)).reshape(-1, *outer_shape)
        for chunk in itertools.chain([first], chunks):
            *outer, rows, columns = chunk.window
            size = rows.stop - rows.start, columns.stop - columns.start
            values = np.concatenate([v.reshape(-1, *size) for v in chunk.layers.values()])
            if north_step > 0:
                rows, values = (
                    slice(height - rows.stop, height - rows.start),
                    values[:, ::-1],
                )
            if east_step < 0:
                columns = slice(width - columns.stop, width - columns.start)
                values = values[:, :, ::-1]
            file.write(
                values,
                numbers[:, *outer].ravel().tolist(),
                window=((rows.start, rows.stop), (columns.start, columns.stop)),
            )


def band_count(targets: GridTargets, results: int) -> int:
    """How many bands a file has with so many results for each target."""
    return results * math.prod(targets.shape[:-2])
