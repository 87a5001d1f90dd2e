"""A table whose columns have types: a DataFrame, or the content of a GIS file."""

from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ...arrays import Array, Indices
from ..reporting import InputError
from . import numerals
from .sheet import Dialect
from .table import Table

_CELLS_AT_ONCE = 1000  # are turned into text, when mostly the first few are needed


def _as_text(cells: pd.Series) -> pd.Series:
    # Python's own objects are quick to go through, but would lengthen single precision.
    values = cells.to_numpy() if cells.dtype == np.float32 else cells.to_numpy(dtype=object)
    pairs = zip(values, cells.isna().tolist(), strict=True)
    texts = ["" if is_gap else str(value).strip() for value, is_gap in pairs]
    return pd.Series(texts, cells.index, dtype=object)


class FrameTable(Table):
    """A ``Table`` whose numbers are taken as they are, and not read from text.

    Attributes
    ----------
    cells : DataFrame
        The columns with their own types, indexed as the frame is.
    source : DataFrame or GeoDataFrame
        What the table was made from, to which results can be added.
    """

    def __init__(self, path: Path | str, frame: pd.DataFrame, dialect: Dialect) -> None:
        if frame.empty:
            raise InputError(f"{path}: there are no rows of numbers.")
        self.path, self.dialect, self.source = path, dialect, frame
        self._gaps = numerals.MISSING | {code.lower() for code in dialect.na}
        self._separator, self._geoeas = "", False
        # A frame that was made from an array has its columns numbered from 0.
        self.has_header = not frame.columns.equals(pd.RangeIndex(frame.shape[1]))
        # Named levels of the index, as from xarray's ``to_dataframe``, are further columns.
        levels = [name for name in frame.index.names if name not in (None, *frame.columns)]
        self.index_columns = range(frame.shape[1], frame.shape[1] + len(levels))
        frame = frame.copy(deep=False)
        for name in levels:
            frame[name] = frame.index.get_level_values(name)
        self.names = [str(name) for name in frame.columns]
        self.remarks = [""] * len(self.names)
        self.cells = self.typed_cells = frame.set_axis(range(frame.shape[1]), axis=1)

    def _holds_numbers(self, column: int) -> bool:
        return self.cells[column].dtype.kind in "iuf"

    def texts(self, column: int) -> pd.Series:
        return _as_text(self.cells[column])

    def _entries(self, column: int) -> Iterator[str]:
        cells = self.cells[column].dropna()
        for start in range(0, len(cells), _CELLS_AT_ONCE):
            texts = _as_text(cells.iloc[start : start + _CELLS_AT_ONCE])
            yield from (text for text in texts if not self.is_gap(text))

    def is_numeric(self, column: int) -> bool:
        if isinstance(self.cells[column].dtype, pd.CategoricalDtype):
            return False
        return self._holds_numbers(column) or super().is_numeric(column)

    def has_qualifiers(self, column: int) -> bool:
        return not self._holds_numbers(column) and super().has_qualifiers(column)

    @cached_property
    def marks(self) -> set[str]:
        written = (k for k in self.numeric_columns() if not self._holds_numbers(k))
        return self._marks_in(written)

    def _parsed(self, column: int, is_censorable: bool) -> tuple[Array, Array, str]:
        if not self._holds_numbers(column):
            return super()._parsed(column, is_censorable)
        cells = self.cells[column]
        values = cells.to_numpy(dtype=float, na_value=np.nan, copy=True)
        if cells.dtype == np.float32:  # there, a code like -999.9 is only nearly itself
            codes = [code for code in self.dialect.na if numerals.readable([code], ".")[0]]
            with np.errstate(over="ignore"):
                rounded = numerals.to_floats(codes, ".").astype(np.float32)
            values[np.isin(values, rounded)] = np.nan
        return values, np.full(len(values), np.nan), "."

    def select(self, rows: Indices) -> Any:
        table = super().select(rows)
        table.source = self.source.iloc[rows]
        return table
