"""Names the parts of a grid's results, for formats that hold a list of plain arrays."""

import itertools

from ..grid_targets import GridTargets
from ..targets import Layers


def titles_of(targets: GridTargets, layers: Layers, dim: int) -> list[tuple[str, str]]:
    """The layer and the title of each array: by layer, draw, time and then level.

    An array spans the first ``dim`` axes in space.
    """
    layout, outer = targets.layout, []
    if layout.time and targets.times is not None:
        outer.append(layout.time.texts(targets.times))
    for name, axis in zip(layout.coordinates[dim:], targets.grid.axes[dim:], strict=True):
        outer.append([f"{name}={level:.10g}" for level in axis])
    bands = []
    for name, layer in layers.items():
        is_drawn = layer.ndim > len(targets.shape)
        titles = [f"draw_{k + 1}" for k in range(len(layer))] if is_drawn else [name]
        bands += [(name, " ".join(parts)) for parts in itertools.product(titles, *outer)]
    return bands
