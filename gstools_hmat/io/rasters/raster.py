"""What all rasters do, whatever their format: give values at points, or become a table."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ...arrays import Array, Mask
from ..crs import axis_names, reproject, with_poles
from ..grids import Grid
from ..reporting import InputError, note
from ..tables.frames import FrameTable
from ..tables.sheet import Dialect
from .placement import Placement

ANY = "*"  # as a preferred band or variable, for a caller to whom all are the same
MOST_CELLS = 25_000_000  # in all the bands of a raster that is read whole, as data
_MOST_TRACED = 400_000_000  # cells of a mask that becomes a zone; each takes a few bytes
_WINDOW = 1024  # points are sampled from one square of so many cells a side at a time

Reader = Callable[[int, slice, slice], Array]
"""Returns rows and columns of a band, in its true units and with NaN for no data."""


class Raster(ABC):
    """Bands of values on the same cells. A file is open only while it is read.

    Attributes
    ----------
    path : Path or str
        Its name in messages.
    reference : str or None
        The path by which it can be opened again, unless it exists only in memory.
    bands : list of int
        The bands in use, from 0: the one that was named, or else all that hold values.
    has_classes : bool
        Whether the file says that its numbers stand for classes.
    is_whole : bool
        Whether its values are stored as whole numbers, without a scale.
    """

    path: Path | str
    reference: str | None
    crs: str | None
    placement: Placement
    bands: list[int]
    has_classes: bool
    is_whole: bool

    @abstractmethod
    def _reading(self) -> AbstractContextManager[Reader]:
        """Open the raster."""

    @abstractmethod
    def _heading(self, band: int) -> tuple[str, str]:
        """The name and the unit of a band."""

    @abstractmethod
    def check_one_band(self) -> None:
        """Refuse to sample a raster of several bands, unless one has been named."""

    @property
    def grid(self) -> Grid:
        """The centres of the cells, as a template for a map."""
        if (grid := self.placement.grid) is None:
            raise InputError(
                f"{self.path}: its rows and columns are rotated or curved, so it cannot be "
                "the grid of a map. Resample it to north-up, or give it as `at` for a "
                "table of its cells."
            )
        return grid

    def covers(self, pos: Array, crs: str | None) -> Mask:
        """Which of the points lie on the raster, whether their cell has a value or not."""
        return self.placement.cells(reproject(pos[:2], crs, self.crs))[0] >= 0

    def outline(self, crs: str | None) -> Array:
        """Closely spaced points along the edge, and any pole within it, in ``crs``."""
        edge = reproject(self.placement.outline(), self.crs, crs)
        return with_poles(edge, crs, self.covers)

    def sample(self, pos: Array, crs: str | None) -> Array:
        """Return the value of the cell that holds each point, and NaN if there is none."""
        cells = self.placement.cells(reproject(pos[:2], crs, self.crs))
        inside = np.flatnonzero(cells[0] >= 0)
        column, row = cells[:, inside]
        square = row // _WINDOW * self.placement.shape[0] + column // _WINDOW
        values = np.full(pos.shape[1], np.nan)
        with self._reading() as read:
            for some in pd.Series(square).groupby(square).indices.values():
                rows, columns = row[some], column[some]
                top, left = rows.min(), columns.min()
                window = slice(top, rows.max() + 1), slice(left, columns.max() + 1)
                block = read(self.bands[0], *window)
                values[inside[some]] = block[rows - top, columns - left]
        return values

    def nonzero_cells(self) -> Mask:
        """For each row and column, whether the cell has a value other than 0."""
        width, height = self.placement.shape
        if width * height > _MOST_TRACED:
            raise InputError(
                f"{self.path}: {width * height:,} cells are beyond the limit of "
                f"{_MOST_TRACED:,} for a zone. Crop the raster, or give polygons."
            )
        nonzero, step = np.empty((height, width), dtype=bool), _WINDOW**2 // width + 1
        with self._reading() as read:
            for top in range(0, height, step):
                rows = slice(top, min(top + step, height))
                nonzero[rows] = (
                    np.nan_to_num(read(self.bands[0], rows, slice(0, width))) != 0
                )
        return nonzero

    def _whole_bands(self) -> Array:
        """A row for each band in use, with the cells counted along the raster's rows."""
        width, height = self.placement.shape
        if (count := width * height * len(self.bands)) > MOST_CELLS:
            raise InputError(
                f"{self.path}: {count:,} cells are beyond the limit of {MOST_CELLS:,} for "
                "data. Crop the raster, or choose one band."
            )
        with self._reading() as read:
            window = slice(0, height), slice(0, width)
            values = np.array([read(band, *window).ravel() for band in self.bands])
        if not (filled := np.sum(~np.isnan(values).all(axis=0))):
            raise InputError(f"{self.path}: none of its cells has a value.")
        note(f"{self.path}: {filled:,} of {width * height:,} cells have a value.")
        return values

    def _table(
        self, cells: Any, columns: list[tuple[str, str, Any]], dialect: Dialect
    ) -> FrameTable:
        """Put the cells' coordinates before the columns, each a name, a unit and values."""
        rows, across = np.divmod(cells, self.placement.shape[0])
        names, units, values = zip(*columns, strict=True)
        everything = [*self.placement.centres(across, rows), *values]
        frame = pd.DataFrame(dict(enumerate(everything)), cells + 1)
        frame.columns = pd.Index([*axis_names(self.crs), *names])
        table = FrameTable(self.path, frame, dialect)
        table.remarks[2:] = units
        table.crs, table.point_columns = self.crs, [0, 1]
        table.grid, table.is_raster = self.placement.grid, True
        table.has_classes = self.has_classes
        return table

    def as_table(self, dialect: Dialect, wanted: Sequence[str]) -> FrameTable:
        """Return a row for each cell with a value, and a column for each band.

        The rows are indexed by the numbers of their cells, counted from 1 along the rows.
        ``wanted`` are the names of columns that the caller will ask for.
        """
        values = self._whole_bands()
        cells = np.flatnonzero(~np.isnan(values).all(axis=0))
        pairs = zip(self.bands, values[:, cells], strict=True)
        return self._table(cells, [(*self._heading(k), v) for k, v in pairs], dialect)
