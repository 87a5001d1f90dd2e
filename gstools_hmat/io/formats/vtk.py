"""Writes grids for ParaView in VTK's XML formats, with pyevtk. Values belong to cells.

Each array is one layer or draw at one time. The fit and the CRS are strings among the
field data.
"""

import itertools
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any
from xml.etree import ElementTree
from xml.sax.saxutils import escape

import numpy as np
from pyevtk import evtk, vtk

from ...arrays import Array
from ..grid_targets import Chunk, GridTargets, joined
from ..grids import Grid, has_equal_steps
from ..reporting import InputError
from ..targets import Layers, Metadata
from .bands import titles_of

SIGNATURE = rb"(<\?xml[^>]*>)?\s*<VTKFile\s"
# The cell with sides along the axes, by its dimension. x varies fastest among its corners.
_CELL_TYPES = {1: vtk.VtkLine, 2: vtk.VtkPixel, 3: vtk.VtkVoxel}

Sections = dict[str, dict[str, Array]]
"""Arrays by their XML element and name. One of two dimensions has a vector in each row."""


def _borders(grid: Grid) -> list[Array]:
    """The ascending borders of the cells along x, y and z. A missing axis has one, at 0."""
    borders = [np.zeros(1)] * 3
    for k, (axis, ends) in enumerate(zip(grid.axes, grid.edges, strict=True)):
        if has_equal_steps(axis):
            borders[k] = np.linspace(ends[0], ends[1], len(axis) + 1)
        else:
            centres = np.pad(np.sort(axis), 1, "reflect", reflect_type="odd")
            borders[k] = (centres[:-1] + centres[1:]) / 2
    return borders


def _cell_data(targets: GridTargets, chunks: Iterable[Chunk]) -> Layers:
    """Flat arrays by name, in which all axes ascend and x varies fastest."""
    layers, grid = joined(targets, chunks), targets.grid
    shape = targets.shape[-len(grid.axes) :]
    descending = tuple(-1 - k for k, step in enumerate(grid.steps) if step < 0)
    titles = [title for _, title in titles_of(targets, layers, len(shape))]
    fields = (each for layer in layers.values() for each in layer.reshape(-1, *shape))
    pairs = zip(titles, fields, strict=True)
    return {title: np.flip(field, descending).ravel() for title, field in pairs}


@contextmanager
def _element(file: Any, tag: str, **attributes: Any) -> Iterator[None]:
    file.xml.openElement(tag).addAttributes(**attributes)
    yield
    file.xml.closeElement(tag)


def _escaped(name: str) -> str:
    """pyevtk writes the values of attributes as they are."""
    return escape(name, {'"': "&quot;"})


def _write(
    path: Path,
    kind: tuple[str, dict[str, Any]],
    piece: dict[str, Any],
    sections: Sections,
    texts: dict[str, str],
) -> None:
    """Write a file of one piece. ``kind`` is the data set's element with its attributes."""
    file = vtk.VtkFile(str(path), vtk.VtkFileType(kind[0], ""))  # which adds no suffix
    with closing(file.xml.stream) as stream:
        with _element(file, kind[0], **kind[1]):
            with _element(file, "FieldData"):
                for name, text in texts.items():  # as the numbers of its bytes, and then 0
                    form = {"type": "String", "NumberOfTuples": 1, "format": "ascii"}
                    with _element(file, "Array", Name=name, **form):
                        file.xml.addText(" ".join(map(str, text.encode() + b"\0")))
            with _element(file, "Piece", **piece):
                for tag, arrays in sections.items():
                    _declare(file, tag, arrays)
        file.openAppendedData()
        for arrays in sections.values():
            for array in arrays.values():  # appendData would make an object of each number
                evtk.writeBlockSize(stream, array.nbytes)
                stream.write(np.ascontiguousarray(array).data)
        file.save()


def _declare(file: Any, tag: str, arrays: dict[str, Array]) -> None:
    shown = {"Scalars": _escaped(next(iter(arrays)))} if tag == "CellData" else {}
    with _element(file, tag, **shown):
        for name, array in arrays.items():
            components = array.shape[1] if array.ndim > 1 else 1
            file.addHeader(_escaped(name), array.dtype.name, len(array), components)


def _texts(targets: GridTargets, metadata: Metadata) -> dict[str, str]:
    return metadata.attributes | ({"crs": targets.layout.crs} if targets.layout.crs else {})


def _extent(borders: list[Array]) -> str:
    return " ".join(f"0 {len(axis) - 1}" for axis in borders)


def write_rectilinear(
    path: Path, targets: GridTargets, chunks: Iterable[Chunk], metadata: Metadata
) -> None:
    """Write .vtr, which lists the borders of the cells along each axis."""
    borders = _borders(targets.grid)
    sections = {
        "Coordinates": dict(zip("xyz", borders, strict=True)),
        "CellData": _cell_data(targets, chunks),
    }
    kind = "RectilinearGrid", {"WholeExtent": _extent(borders)}
    _write(path, kind, {"Extent": _extent(borders)}, sections, _texts(targets, metadata))


def write_image(
    path: Path, targets: GridTargets, chunks: Iterable[Chunk], metadata: Metadata
) -> None:
    """Write .vti, whose cells are all of one size."""
    borders, steps = _borders(targets.grid), [*targets.grid.steps, 1, 1][:3]
    placed = {
        "WholeExtent": _extent(borders),
        "Origin": " ".join(repr(float(axis[0])) for axis in borders),
        "Spacing": " ".join(repr(float(abs(step))) for step in steps),
    }
    sections, piece = (
        {"CellData": _cell_data(targets, chunks)},
        {"Extent": _extent(borders)},
    )
    _write(path, ("ImageData", placed), piece, sections, _texts(targets, metadata))


def write_unstructured(
    path: Path, targets: GridTargets, chunks: Iterable[Chunk], metadata: Metadata
) -> None:
    """Write .vtu, which has only the cells with a result."""
    arrays, dim = _cell_data(targets, chunks), len(targets.grid.axes)
    kept = np.flatnonzero(np.any([~np.isnan(each) for each in arrays.values()], axis=0))
    borders = _borders(targets.grid)
    lengths = [len(axis) for axis in reversed(borders)]
    # Corners are numbered like cells, in a grid that is one longer along each axis.
    cells = np.unravel_index(kept, targets.shape[-dim:])
    moves = np.transpose(list(itertools.product((0, 1), repeat=dim)))
    first, offsets = (
        np.ravel_multi_index(tuple(each), lengths[-dim:]) for each in (cells, moves)
    )
    corners = np.add.outer(first, offsets).ravel()
    is_used = np.bincount(corners) > 0
    places = np.unravel_index(np.flatnonzero(is_used), lengths)[::-1]
    points = np.column_stack([axis[k] for axis, k in zip(borders, places, strict=True)])
    sections: Sections = {
        "Points": {"points": points},
        "Cells": {
            "connectivity": (np.cumsum(is_used) - 1)[corners],
            "offsets": len(offsets) * np.arange(1, len(kept) + 1),
            "types": np.full(len(kept), _CELL_TYPES[dim].tid, dtype=np.uint8),
        },
        "CellData": {name: array[kept] for name, array in arrays.items()},
    }
    piece = {"NumberOfPoints": len(points), "NumberOfCells": len(kept)}
    _write(path, ("UnstructuredGrid", {}), piece, sections, _texts(targets, metadata))


def attributes_of(path: Path) -> dict[str, str]:
    """Return the strings among the field data, if they are stored as they are here."""
    texts = {}
    try:
        with path.open("rb") as file:
            for event, element in ElementTree.iterparse(file, ("start", "end")):
                if element.tag == "Piece":  # raw bytes follow it, which are no XML
                    break
                form = event, element.get("type"), element.get("format")
                if form == ("end", "String", "ascii"):
                    content = bytes(map(int, (element.text or "").split()))
                    texts[element.get("Name", "")] = content.rstrip(b"\0").decode()
    except (ElementTree.ParseError, ValueError) as cause:
        raise InputError(f"{path}: this VTK file cannot be read ({cause}).") from None
    return texts
