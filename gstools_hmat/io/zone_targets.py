"""Zones as the rows of a table of results: one for each, and a last for all together."""

from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Array
from ..runtime.extras import require
from .areas.date_line import in_one_turn
from .areas.polygons import shapely
from .areas.zones import Zones
from .crs import is_degrees
from .layout import Layout
from .tables.frames import FrameTable
from .tables.sheet import Dialect
from .targets import Targets, unused_name

_ALL = "all"  # the label of the last row


def _own_columns(zones: Zones) -> pd.DataFrame:
    """The zones' attributes, and a last row that is empty but for its label."""
    frame, place = zones.columns.copy(), zones.label_column
    if place is None:
        place = frame.shape[1]
        frame[unused_name("zone", frame.columns, "_label")] = zones.labels
    for k in range(frame.shape[1]):  # a gap would turn plain whole numbers into floats
        cells = frame.iloc[:, k].astype(object)
        if pd.api.types.infer_dtype(cells.dropna()) in ("integer", "boolean"):
            frame.isetitem(k, cells.convert_dtypes())
    labels = frame.iloc[:, place].tolist()
    frame = frame.reindex(range(len(frame) + 1))
    frame.isetitem(place, [*labels, unused_name(_ALL, labels, " zones")])
    return frame


def _union_as_given(zones: Zones) -> Any:
    """The union of the zones, with its longitudes numbered as theirs were."""
    if not is_degrees(zones.crs):
        return zones.union
    west, _, east, _ = shapely().total_bounds(zones.originals)
    seam = next((s for s in (-180, 0) if s <= west and east <= s + 360), west)
    return shapely().union_all(in_one_turn([zones.union], seam)[0])


def zone_targets(zones: Zones, layout: Layout, times: Array | None = None) -> Targets:
    """Return a row for each zone and one for all, and those again for each further time.

    ``layout`` is that of the data. The rows have shapes, and no positions.
    """
    geopandas = require("geopandas", "gis", "A table of zones")
    count = len(zones.shapes) + 1
    rows = np.tile(np.arange(count), 1 if times is None else len(times))
    frame = _own_columns(zones).iloc[rows].reset_index(drop=True)
    shapes = np.append(zones.originals, _union_as_given(zones))[rows]
    # With the decimal mark given, no writer takes text such as "1,2" for a number.
    table = FrameTable(zones.path, frame, Dialect(decimal="."))
    geometry = unused_name("geometry", frame.columns)
    table.source = geopandas.GeoDataFrame(
        frame.assign(**{geometry: shapes}), geometry=geometry, crs=zones.crs
    )
    return Targets(
        layout.in_crs(zones.crs) if zones.crs else layout,
        np.full((len(layout.coordinates), len(rows)), np.nan),
        np.ones(len(rows), dtype=bool),
        None if times is None else np.repeat(times, count),
        table,
        shapes=shapes,
    )
