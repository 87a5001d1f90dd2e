"""Computes results at targets, a grid in chunks, and hands them to files and pictures."""

import re
import warnings
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..arrays import Array, Mask
from ..errors import warn
from ..io import writing
from ..io.crs import reproject
from ..io.grid_targets import Chunk, GridTargets, Mosaic, Window, chunk_of, rows_on_grid
from ..io.reporting import counted
from ..io.targets import Layers, Metadata, Targets
from ..kriging.averages.sampled import Sampled
from ..kriging.predictive import Predictive
from ..runtime.progress import Progress
from .covariates import Gaps
from .estimator import Estimator
from .results import UNINFORMED, exact_layers, layers_of
from .survey import Survey


class Predictor:
    """Kriges or simulates at targets, and counts those that lack a covariate."""

    def __init__(self, survey: Survey, estimator: Estimator) -> None:
        self._survey, self._estimator, self._gaps = survey, estimator, Gaps()

    def _inputs(self, targets: Targets) -> tuple[Mask, Array, Array | None]:
        """Which targets are to be computed, and their coordinates and covariates."""
        layout = self._survey.data.layout
        if targets.known is not None:
            targets = replace(targets, wanted=targets.wanted & np.isnan(targets.known))
        drift = self._survey.covariates.at(targets, self._gaps)
        pos = reproject(targets.pos, targets.layout.crs, layout.crs)
        pos = layout.for_model(pos, targets.times)
        usable = targets.wanted & ~np.isnan(pos).any(axis=0) & ~np.isnan(drift).any(axis=0)
        return usable, pos[:, usable], drift[:, usable] if len(drift) else None

    def _kriged(self, targets: Targets) -> tuple[Predictive, Array]:
        usable, pos, drift = self._inputs(targets)
        centre, variance, uninformed = results = np.full((3, targets.size), np.nan)
        if usable.any():
            results[:, usable] = self._estimator.at_points(pos, drift)
        return Predictive(self._estimator.normalizer, centre, variance), uninformed

    def _layers(self, found: Predictive | Sampled, above: tuple[float, ...]) -> Layers:
        return layers_of(found, above, self._survey.likelihood is not None)

    def distribution(self, targets: Targets) -> Predictive:
        """The distribution at each target, which is NaN where there is none."""
        return self._kriged(targets)[0]

    def estimates(self, targets: Targets, above: tuple[float, ...]) -> Layers:
        predictive, uninformed = self._kriged(targets)
        layers = self._layers(predictive, above) | {UNINFORMED: uninformed}
        if targets.known is not None:
            kept = targets.wanted & ~np.isnan(targets.known)
            for name, values in exact_layers(targets.known[kept], above).items():
                if name in layers:
                    layers[name][kept] = values
        return layers

    def draws(self, targets: Targets, seed: int, size: int, exact: bool) -> Layers:
        usable, pos, drift = self._inputs(targets)
        fields = np.full((size, targets.size), np.nan)
        if targets.known is not None:
            fields[:, targets.wanted] = targets.known[targets.wanted]
        if usable.any():
            fields[:, usable] = self._estimator.draws(pos, drift, seed, size, exact)
        return {"simulation": fields}

    def warn_of_gaps(self) -> None:
        self._gaps.warn_of_extrapolation()
        if total := self._gaps.total:
            warn(f"There is no result for {counted(total, 'target')}: {self._gaps}.")


def _chunks(
    targets: GridTargets, windows: list[Window], compute: Callable[[Targets], Layers]
) -> Iterator[Chunk]:
    """Compute the windows in turn. A warning that several of them give is issued once."""
    if len(windows) == 1:
        yield chunk_of(windows[0], compute(targets.at(windows[0])))
        return
    alike: dict[str, list[warnings.WarningMessage]] = {}
    with Progress("Mapping") as progress:
        for done, window in enumerate(windows, 1):
            with warnings.catch_warnings(record=True, action="always") as caught:
                chunk = chunk_of(window, compute(targets.at(window)))
            for each in caught or ():
                wording = re.sub(r"[-+]?\d[\d.,e+-]*s?", "", str(each.message))
                alike.setdefault(wording, []).append(each)
            yield chunk
            progress.show(done / len(windows))
    for first, *others in alike.values():
        remark = f" The figures are for one piece of the grid; {len(others) + 1} of its "
        remark += f"{len(windows)} pieces gave this warning."
        warnings.warn(f"{first.message}{remark}", first.category, stacklevel=2)


def map_rows(
    targets: Targets, layers: Layers, path: Path | None, metadata: Metadata
) -> None:
    """Write the results at a table's rows, as a grid if the file's format is for one."""
    if path and writing.holds_grid(path):
        grid, nodes = rows_on_grid(targets, path)
        whole = {k: np.full((*v.shape[:-1], grid.size), np.nan) for k, v in layers.items()}
        for name, layer in layers.items():
            whole[name][..., nodes[nodes >= 0]] = layer[..., nodes >= 0]
        writing.write_grid(path, grid, [chunk_of(grid.whole, whole)], metadata)
    elif path:
        writing.write_rows(path, targets, layers, metadata)


def map_grid(
    targets: GridTargets,
    windows: Iterable[Window],
    compute: Callable[[Targets], Layers],
    path: Path | None,
    metadata: Metadata,
    mosaics: list[Mosaic],
) -> None:
    """Compute a grid chunk by chunk. Each chunk is written, and added to the mosaics."""

    def collected() -> Iterator[Chunk]:
        for chunk in _chunks(targets, list(windows), compute):
            for mosaic in mosaics:
                mosaic.add(chunk)
            yield chunk

    if path:
        writing.write_grid(path, targets, collected(), metadata)
    else:
        for _ in collected():
            pass
