"""A variable of a NetCDF file or an xarray object as a raster, with a band for each layer.

A *layer* is the map at one index of each further dimension, such as a date and a level.
"""

import math
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ....arrays import Array
from ....runtime.column_names import bare, unit_in
from ...reporting import InputError, listed, note, quoted
from ...tables.frames import FrameTable
from ...tables.sheet import Dialect
from ..raster import ANY, Raster, Reader
from .axes import role
from .places import has_places, places_of
from .variables import Contents, Variable

_MOST_LAYERS = 1_000_000  # this bounds the memory for their labels


def rasters_in(contents: Contents) -> list[Variable]:
    """The variables that are rasters, other than coordinates and their bounds."""
    bounds = {each.text("bounds") for each in contents.variables.values()}
    return [
        each
        for each in contents.variables.values()
        if each.leaf not in bounds and not role(each) and has_places(contents, each)
    ]


def _bare_grid(contents: Contents) -> list[Variable]:
    """An empty variable over all the coordinates, for a template that has nothing else."""
    axes = [
        each for each in contents.variables.values() if len(each.dims) == 1 and role(each)
    ]
    sizes = {dim: size for each in axes for dim, size in each.sizes.items()}
    empty = np.broadcast_to(np.nan, tuple(sizes.values()))
    variable = Variable(
        "value", tuple(sizes), empty.shape, empty.dtype, {}, empty.__getitem__, {}
    )
    return [variable] if has_places(contents, variable) else []


def _choose_variable(
    contents: Contents, part: str, preferred: str
) -> tuple[Variable, list[str]]:
    """Return the variable, and the rest of ``part`` after its name."""
    path, steps = contents.path, part.split("/") if part else []
    everything = list(contents.variables.values())

    def called(name: str) -> list[Variable]:
        exact = [each for each in everything if each.name == name]
        found = exact or [each for each in everything if each.leaf == name]
        return [each for each in found if has_places(contents, each)]

    for count in range(len(steps), 0, -1):
        if len(found := called("/".join(steps[:count]))) == 1:
            return found[0], steps[count:]
    rasters = rasters_in(contents) or (_bare_grid(contents) if preferred == ANY else [])
    if not rasters:
        raise InputError(
            f"{path}: it holds no raster, or does not say where its cells lie. That takes "
            "two coordinates such as x and y, or lon and lat."
        )
    if part and (members := [v for v in rasters if v.name.startswith(f"{part}/")]):
        rasters, steps = members, []  # it names a group
    wished = [each for each in called(preferred) if each in rasters]
    if len(wished) == 1 or len(rasters) == 1 or (preferred == ANY and not steps):
        return (wished or rasters)[0], steps
    first = rasters[0].name
    example = f"dataset[{first!r}]" if contents.in_memory else f"{path}/{first}"
    raise InputError(
        f"{path}: it has the variables {listed([each.name for each in rasters])}. Name "
        f"one, as in {example}"
    )


def _as_text(label: Any) -> str:
    """A date without its midnight or a space, so that it can be part of a path."""
    if isinstance(label, str):
        return label.removesuffix(" 00:00:00").replace(" ", "T") if ":" in label else label
    return np.format_float_positional(label, trim="-")


class CfRaster(Raster):
    """``part`` names a variable, and then perhaps a layer, as in "rain/time=2020-01-31".

    Without a name, the variable ``preferred`` is taken if there is one. With ``ANY``, that
    is the first.
    """

    def __init__(
        self, contents: Contents, part: str, preferred: str, dialect: Dialect
    ) -> None:
        self.path, self._contents = contents.path, contents
        self.reference = (
            None if contents.in_memory else str(Path(self.path).resolve() / part)
        )
        variable, steps = _choose_variable(contents, part, preferred)
        self._variable = variable
        self._places = places_of(contents, variable, dialect)
        self.crs, self.placement = self._places.crs, self._places.placement
        self._further = {
            d: n for d, n in variable.sizes.items() if d not in self._places.dims
        }
        if (count := math.prod(self._further.values())) > _MOST_LAYERS:
            raise InputError(
                f"{self.path}: {count:,} layers are beyond the limit of {_MOST_LAYERS:,}."
            )
        self._count, self.bands = count, list(range(count))
        # Without the variable's name, a layer goes by its number as any raster's band does.
        if not steps and re.fullmatch("band_[0-9]+", preferred):
            steps = [part := preferred]
        self._by_number = re.fullmatch("(band_)?[0-9]+", part) is not None and count > 1
        for step in steps:
            self._select(step)
        if steps and len(self.bands) == 1 < count:
            note(f"{self.path}: taking {variable.name} at {self._selector(self.bands[0])}.")
        self.is_whole = np.dtype(variable.packing.get("dtype", float)).kind in "iu"
        self.is_whole &= not variable.is_scaled
        self.has_classes = (
            "flag_values" in variable.attrs and "flag_meanings" in variable.attrs
        )

    @cached_property
    def _labels(self) -> dict[str, NDArray[Any]]:
        """The values along each further dimension, or else its indices from 1."""
        found = {}
        for dim, size in self._further.items():
            named = self._contents.named_by(self._variable, dim)
            is_axis = named is not None and named.sizes == {dim: size}
            found[dim] = named.labels() if named and is_axis else 1.0 + np.arange(size)
        return found

    def _indices(self, bands: Any) -> dict[str, Any]:
        """The index of the layers along each further dimension."""
        if not self._further:
            return {}
        indices = np.unravel_index(bands, list(self._further.values()))
        return dict(zip(self._further, indices, strict=True))

    def _selector(self, band: int) -> str:
        """What a path needs to name this layer."""
        indices = self._indices(band).items()
        several = [(dim, k) for dim, k in indices if self._further[dim] > 1]
        return "/".join(f"{dim}={_as_text(self._labels[dim][k])}" for dim, k in several)

    def _labelled(self, step: str) -> list[int]:
        """The layers in use that have a label. A day or a month includes its moments."""
        name, _, wanted = step.rpartition("=")
        wanted, kept = _as_text(wanted), np.zeros(len(self.bands), dtype=bool)
        for dim, indices in self._indices(self.bands).items():
            if name in ("", dim):
                texts = [_as_text(label) for label in self._labels[dim]]
                starts = tuple(wanted + sign for sign in "-T:")
                fits = [
                    t in (wanted, wanted.removesuffix(".0")) or t.startswith(starts)
                    for t in texts
                ]
                kept |= np.array(fits)[indices]
        return np.array(self.bands)[kept].tolist()

    def _select(self, step: str) -> None:
        """Keep the layers with a label, or the one with a number from 1."""
        number, labelled = step.removeprefix("band_"), self._labelled(step)
        is_number = number.isdecimal() and 0 < int(number) <= len(self.bands)
        numbered = [self.bands[int(number) - 1]] if is_number else []
        if numbered and labelled and numbered != labelled and not self._by_number:
            raise InputError(
                f"{self.path}: {step} is both the number of a layer and the label of "
                f"another. Write {self._selector(numbered[0])} or "
                f"{self._selector(labelled[0])}."
            )
        if not (numbered or labelled):
            known = f"{quoted(self._variable.name)}"
            if self._count > 1:
                known += f" from {self._selector(0)} to {self._selector(self._count - 1)}"
            raise InputError(f"{self.path}: it has no {quoted(step)}, only {known}.")
        self.bands = numbered or labelled

    def check_one_band(self) -> None:
        if len(self.bands) == 1:
            return
        name, (first, last) = (
            self._variable.name,
            map(self._selector, (self.bands[0], self.bands[-1])),
        )
        example = f"{self.path}/{name}/{first}"
        advice = (
            "Choose one with .sel()"
            if self._contents.in_memory
            else f"Name one, as in {example}"
        )
        raise InputError(
            f"{self.path}: {quoted(name)} has {len(self.bands):,} layers, from {first} to "
            f"{last}. {advice}"
        )

    def _heading(self, band: int) -> tuple[str, str]:
        is_band = self._by_number or len(self.bands) > 1
        name = f"band_{band + 1}" if is_band else self._variable.leaf
        return name, self._variable.text("units")

    @contextmanager
    def _reading(self) -> Iterator[Reader]:
        yield self._read

    def _read(self, band: int, rows: slice, columns: slice) -> Array:
        (across, down), variable = self._places.dims, self._variable
        picked = {
            across: self._places.orders[0][columns],
            down: self._places.orders[1][rows],
        }
        spans = {dim: slice(own.min(), own.max() + 1) for dim, own in picked.items()}
        index = self._indices(band) | spans
        block = variable.values(tuple(index[dim] for dim in variable.dims), self.path)
        if variable.dims.index(across) < variable.dims.index(down):
            block = block.T
        return block[np.ix_(*(picked[dim] - spans[dim].start for dim in (down, across)))]

    def as_table(self, dialect: Dialect, wanted: Sequence[str]) -> FrameTable:
        """If a further dimension is ``wanted``, each cell of each layer gets a row."""
        if not set(map(bare, wanted)) & set(map(bare, self._further)):
            return super().as_table(dialect, wanted)
        values = self._whole_bands()
        layers, cells = np.nonzero(~np.isnan(values))
        columns = [
            (self._variable.leaf, self._variable.text("units"), values[layers, cells])
        ]
        for dim, indices in self._indices(self.bands).items():
            named = self._contents.named_by(self._variable, dim)
            unit = unit_in(named.text("units")) if named else ""
            if self._further[dim] > 1 or bare(dim) in map(bare, wanted):
                columns.append((dim, unit, self._labels[dim][indices[layers]]))
        return self._table(cells, columns, dialect)
