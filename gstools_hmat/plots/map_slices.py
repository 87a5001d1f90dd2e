"""Arranges results at any targets as the flat slices that a picture can show."""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Array, Indices, Mask
from ..kriging.pairs import equal_columns

_MOST_SLICES = 4
# Unless samples share a slice's level, as stations share a date, it shows those within
# this share of their extent.
_SAMPLE_REACH = 0.05
_OFF_NODE = 0.05  # the share of a step by which targets may miss the nodes of a lattice
_LEAST_FILLED = 0.1  # of its nodes; higher: more targets are drawn as scattered points


@dataclass(frozen=True)
class Slice:
    """Results on a plane: ``layers`` is (k, len(x), len(y)) on a grid, and else (k, m)."""

    x: Array
    y: Array
    layers: Array
    samples: Array  # (4, n): x, y, the value, which may be NaN, and the side of a limit
    title: str


@dataclass(frozen=True)
class _Cut:
    """A level or a layer along one further coordinate."""

    targets: Indices  # along a grid's axis, or among scattered targets
    samples: Mask
    distances: Array  # of all the samples from its middle
    title: str


def slices(
    places: Sequence[Array],
    layers: Array,
    samples: Array,
    names: Sequence[Callable[[float], str]],
    labels: Sequence[str],
) -> list[Slice]:
    """Cut results along the coordinates after the second, which ``labels`` name.

    ``layers`` has a row for each kind of result. ``names`` write those coordinates' values.
    The last two rows of ``samples`` hold what was measured, and the sides of limits.
    """
    x, y, *others = places
    on_grid = layers.ndim > 2
    varying = sum(bool(np.ptp(other)) for other in others)
    most = _MOST_SLICES if varying < 2 else _MOST_SLICES // 2
    along = zip(others, samples[2:-2], names, labels, strict=True)
    found = []
    for cuts in itertools.product(*(_cuts(*each, most, on_grid) for each in along)):
        shown, rows = np.ones(samples.shape[1], dtype=bool), np.arange(len(x))
        for cut in cuts:
            shown, rows = shown & cut.samples, np.intersect1d(rows, cut.targets)
        if on_grid:
            plane = x, y, layers[(..., *(cut.targets[0] for cut in cuts))]
        elif len(rows):
            plane = _on_lattice(x[rows], y[rows], layers[:, rows])
        else:
            continue
        title = ", ".join(cut.title for cut in cuts)
        near = np.vstack([samples[:2], *(cut.distances for cut in cuts)])[:, shown]
        found.append(Slice(*plane, one_at_each_place(near, *samples[-2:, shown]), title))
    return found


def one_at_each_place(near: Array, values: Array, sides: Array) -> Array:
    """Average the values at each x and y that are the nearest to the slice.

    ``near`` has the rows x and y, and then the distances along each further coordinate.
    A mean is a limit if some of its values are, on the side of most of those.
    """
    _, firsts, group = np.unique(
        equal_columns(near[::-1]), return_index=True, return_inverse=True
    )
    means = np.bincount(group, values) / np.bincount(group)
    is_nearest = np.diff(near[:2, firsts], prepend=np.inf).any(axis=0)
    sides = np.sign(np.bincount(group, sides))
    return np.vstack([near[:2, firsts], means, sides])[:, is_nearest]


def _cuts(
    coordinate: Array,
    samples: Array,
    name: Callable[[float], str],
    label: str,
    most: int,
    on_grid: bool,
) -> list[_Cut]:
    """Evenly spread levels, or else layers if the targets do not lie on levels."""
    levels = np.unique(coordinate)
    if not on_grid and len(levels) > max(most, np.sqrt(len(coordinate)) / 2):
        edges = np.linspace(levels[0], levels[-1], most + 1)
        return [
            _Cut(
                np.flatnonzero((low <= coordinate) & (coordinate <= high)),
                (low <= samples) & (samples <= high),
                np.abs(samples - (low + high) / 2),
                f"{label} from {name(low)} to {name(high)}",
            )
            for low, high in itertools.pairwise(edges)
        ]
    cuts, on_levels = [], 2 * len(np.unique(samples)) <= len(samples)
    reach = _SAMPLE_REACH * np.ptp(samples) if len(samples) else 0
    for level in levels[
        np.unique(np.linspace(0, len(levels) - 1, most).round().astype(int))
    ]:
        distance = np.abs(samples - level)
        own = distance <= 1e-9 * reach
        near = own if on_levels and own.any() else distance <= reach
        targets = np.flatnonzero(coordinate == level)
        cuts.append(_Cut(targets, near, distance, f"{label} {name(level)}"))
    return cuts


def _on_lattice(x: Array, y: Array, layers: Array) -> tuple[Array, Array, Array]:
    """Put targets on a grid with gaps, if they are its nodes. Others stay as they are."""
    axes, indices = [], []
    for coordinate in (x, y):
        levels = np.unique(coordinate)
        if len(levels) < 3:
            return x, y, layers
        steps = np.round(np.ptp(levels) / np.median(np.diff(levels)))
        place = (coordinate - levels[0]) / np.ptp(levels) * steps
        if steps > len(x) or np.abs(place - place.round()).max() > _OFF_NODE:
            return x, y, layers
        axes.append(np.linspace(levels[0], levels[-1], int(steps) + 1))
        indices.append(place.round().astype(int))
    if len(x) < _LEAST_FILLED * len(axes[0]) * len(axes[1]):
        return x, y, layers
    grid = np.full((len(layers), *map(len, axes)), np.nan)
    grid[:, indices[0], indices[1]] = layers
    return axes[0], axes[1], grid
