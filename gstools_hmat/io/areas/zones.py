"""Turns the setting ``zones`` into polygons, each of which gets a row of results."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ...errors import warn
from ...runtime.column_names import words
from ...runtime.extras import require
from ..crs import check_comparable, is_degrees, reproject
from ..measurements import Measurements
from ..rasters.raster import Raster
from ..reading import read_areas
from ..reporting import InputError, counted, listed
from ..tables.sheet import Dialect
from .date_line import in_one_turn, seam_opposite
from .masks import HULL, adopted_crs, check_overlap, features_in, open_hull, valid_parts
from .polygons import Area, Polygons, Region, shapely
from .solid import Solid

MASK = "mask"
_NAME_WORDS = {"name", "names", "label", "title", "nom", "nombre", "nome", "naam", "navn"}


@dataclass(frozen=True)
class Zones:
    """Polygons, which may overlap or be empty."""

    path: Path | str  # their name in messages
    crs: str | None  # in which their edges are straight
    # A valid polygon or multipolygon for each feature. In degrees they all lie within one
    # turn of longitude around the data, so planar operations on them are right.
    shapes: Any
    union: Any  # of the shapes
    labels: list[str]  # a different one for each
    columns: pd.DataFrame  # the features' attributes
    label_column: int | None  # the place of the column that the labels are from
    originals: Any  # the features' geometries, as they were given
    solid: Solid | None = None  # the hull of 3-D data, whose footprint is the only shape


def open_zones(
    given: Any, data: Measurements, dialect: Dialect, mask: Area | None
) -> Zones:
    """Return the hull, the mask, or the features of a file or an object, as zones.

    Bare geometries are in the data's CRS.
    """
    if len(data.pos) < 2:
        raise InputError("`zones` are areas, but the data have only one coordinate.")
    if not (isinstance(given, str) and given in (HULL, MASK)):
        return _of_features(given, data, dialect)
    region = open_hull("zones", data) if given == HULL else mask
    if not isinstance(region, Region):
        raise InputError("`zones` is the word mask, but there is none. Give `mask` too.")
    area = region.as_polygons()
    shapes = _joined([area.shape], np.zeros(1, dtype=np.intp), 1, area.crs, data)
    solid = region if isinstance(region, Solid) else None
    columns = pd.DataFrame({"zone": [given]})
    originals = np.array([area.shape])
    return Zones(
        area.path, area.crs, shapes, shapes[0], [given], columns, 0, originals, solid
    )


def _of_features(given: Any, data: Measurements, dialect: Dialect) -> Zones:
    name = given if isinstance(given, Path) else "zones"
    found = read_areas(given, dialect) if isinstance(given, Path) else given
    if (features := features_in(found, name, data)) is None:
        is_raster = isinstance(found, Raster) or hasattr(found, "coords")
        raise InputError(
            f"{name}: `zones` takes a file of polygons, a GeoDataFrame, geometries, or the "
            "word mask or hull."
            + " For a raster's cells, give it as `mask`, and `zones='mask'`."
            * is_raster
        )
    originals, crs = features
    parts, owners = valid_parts(name, originals, crs, data)
    if not len(parts):
        raise InputError(f"{name}: `zones` needs polygons, and there are none.")
    check_comparable(name, crs, data.layout.crs)
    shapes = _joined(parts, owners, len(originals), crs, data)
    whole = Polygons(name, shapes, crs)
    if data.layout.crs is None:
        adopted_crs(data, [whole], [])
    check_overlap(whole, "area of the zones", data)
    columns = _attributes(found, len(shapes))
    label_column = _label_column(columns)
    labels = _labels(columns, label_column)
    if empty := [labels[k] for k in np.flatnonzero(shapely().is_empty(shapes))]:
        warn(
            f"{name}: there is no result for {counted(len(empty), 'feature')} without an "
            f"area, such as points or lines: {listed(empty)}."
        )
    return Zones(name, crs, shapes, whole.shape, labels, columns, label_column, originals)


def _joined(
    parts: Any, owners: Any, count: int, crs: str | None, data: Measurements
) -> Any:
    """For each of so many features, the union of the parts that it owns."""
    parts = np.asarray(parts, dtype=object)
    if is_degrees(crs):
        lon = reproject(data.pos, data.layout.crs, crs)[0]
        parts, sources = in_one_turn(parts, seam_opposite(lon[~np.isnan(lon)], parts))
        owners = owners[sources]
    shapes = np.full(count, shapely().Polygon())
    for owner, own in pd.Series(owners).groupby(owners).indices.items():
        shapes[owner] = parts[own[0]] if len(own) == 1 else shapely().union_all(parts[own])
    return shapes


def _attributes(found: Any, count: int) -> pd.DataFrame:
    """The columns besides geometries. An index with a name or of text comes first."""
    if not hasattr(found, "to_crs"):
        return pd.DataFrame(index=range(count))
    geopandas = require("geopandas", "gis", "A table of zones")
    frame = pd.DataFrame(index=found.index) if found.ndim == 1 else pd.DataFrame(found)
    kinds = geopandas.array.GeometryDtype
    frame = frame.loc[:, [not isinstance(dtype, kinds) for dtype in frame.dtypes]]
    if frame.index.names == [None] and _is_text(frame.index):
        frame = frame.rename_axis("zone")
    levels = [name for name in frame.index.names if name not in (None, *frame.columns)]
    return (frame.reset_index(levels) if levels else frame).reset_index(drop=True)


def _is_text(cells: Any) -> bool:
    return pd.api.types.infer_dtype(cells.dropna().astype(object)) == "string"


def _label_column(columns: pd.DataFrame) -> int | None:
    """The column of text that tells most zones apart, and by preference one of names."""

    def merit(place: int) -> tuple[bool, int]:
        distinct = columns.iloc[:, place].nunique()
        is_name = not _NAME_WORDS.isdisjoint(words(str(columns.columns[place])))
        return is_name and 2 * distinct > len(columns), distinct

    texts = [k for k in range(columns.shape[1]) if _is_text(columns.iloc[:, k])]
    return max(texts, key=merit, default=None)


def _labels(columns: pd.DataFrame, place: int | None) -> list[str]:
    """A zone's number stands in for a missing name, and follows one that repeats."""
    numbers = pd.Series(range(1, len(columns) + 1)).astype(str)
    if place is None:
        return numbers.tolist()
    cells = columns.iloc[:, place].astype(object)
    names = pd.Series([" ".join(c.split()) if isinstance(c, str) else "" for c in cells])
    names = names.where(names != "", numbers)
    return names.where(~names.duplicated(keep=False), names + " (" + numbers + ")").tolist()
