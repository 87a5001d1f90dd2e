"""The places that results are wanted for, as rows: of a table, or of a part of a grid."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Array, Mask
from .layout import Layout
from .reporting import note
from .tables.table import Table

Layers = dict[str, Array]
"""Results by name. Each has a value or NaN for every target, or a row of them a draw."""


@dataclass(frozen=True)
class Metadata:
    """What a file of results says about them, if its format has a place for it."""

    titles: dict[str, str]  # by the name of the layer
    units: dict[str, str]  # likewise, where they are known
    attributes: dict[str, str]  # of the whole file


@dataclass(frozen=True)
class Targets:
    """Points or zones, which are the rows of ``table`` if there is one."""

    layout: Layout  # of ``pos``, whose CRS may differ from the data's
    pos: Array  # east first, with NaN for a missing coordinate
    wanted: Mask  # which targets have all their coordinates and lie in the study area
    times: Array | None = None
    table: Table | None = None
    # The table's columns that were read as numbers, with a value for each target
    parsed: dict[int, Array] = field(default_factory=dict)
    has_time_column: bool = False  # whether ``times`` came from the table
    known: Array | None = None  # values that were measured there and are kept, else NaN
    shapes: Any = None  # for zones, an array of their geometries, in place of ``pos``

    @property
    def size(self) -> int:
        return len(self.wanted)

    @property
    def column_names(self) -> list[str]:
        """The names of the table's own columns, or else of the coordinates."""
        return self.table.names if self.table else list(self.layout.coordinates)

    def new_columns(self, layers: Layers, dates_as_text: bool = False) -> dict[str, Any]:
        """Return the times unless the table has them, and a column for each result."""
        columns: dict[str, Any] = {}
        if (
            (axis := self.layout.time)
            and self.times is not None
            and not self.has_time_column
        ):
            columns[axis.name] = axis.shown(self.times)
            if dates_as_text and axis.dated:
                distinct, places = np.unique(self.times, return_inverse=True)
                columns[axis.name] = np.array(axis.texts(distinct), dtype=object)[places]
        for name, layer in layers.items():
            for number, values in enumerate(np.atleast_2d(layer), 1):
                columns[name if layer.ndim == 1 else f"draw_{number}"] = values
        return columns

    def with_results(
        self,
        layers: Layers,
        convert: Callable[[Table, int], Any],
        dates_as_text: bool = False,
    ) -> pd.DataFrame:
        """Return the targets' own columns, and then the results.

        ``convert`` returns a column of the table as the output format wants it.
        """
        own: list[Any] = list(self.pos)
        if self.table:
            own = [
                self.parsed[k] if k in self.parsed else convert(self.table, k)
                for k in self.table.cells
            ]
        results = self.new_columns(layers, dates_as_text)
        names = names_apart(self.column_names, list(results))
        # An explicit dtype keeps pandas from converting text and dates.
        columns = [pd.Series(c, dtype=c.dtype) for c in [*own, *results.values()]]
        return pd.concat(columns, axis=1).set_axis([*names, *results], axis=1)


def unused_name(name: str, taken: Iterable[Any], ending: str = "_") -> str:
    """Lengthen a name until it differs from those taken, and not only by its case."""
    lowered = {str(each).lower() for each in taken}
    while name.lower() in lowered:
        name += ending
    return name


def names_apart(own: Sequence[Any], results: Sequence[str]) -> list[Any]:
    """Return a table's own names, with those changed that a result has too."""
    names, taken = list(own), {*own, *results}
    for place, name in enumerate(own):
        if name in results:
            while names[place] in taken:
                names[place] += "_input"
            note(f"The table's own column {name} is called {names[place]} in the output.")
    return names
