"""Draws the direct and cross-variograms of several variables, empirical and modelled."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import gstools as gs
import numpy as np

from ..arrays import Array, Indices
from ..covariance.coregionalization import Coregionalization, total_covariance
from ..covariance.ranges import principal_axes
from ..fitting.frame import Frame
from ..geometry import reach
from ..kriging.directions import Direction, Directions, has_directions
from ..kriging.joint.data import JointData, naming
from ..kriging.observations import Normalizer
from ..kriging.variogram import residuals_of, short_lag_bins
from ..runtime.extras import require
from .canvas import keep_as_text
from .directional_variograms import label_of, lag_label, title_of

# Two variables get a cross-variogram if they share so many sites, or else half the sites
# of the rarer one.
_ENOUGH_SHARED = 50
_PANEL_INCHES = 3.4, 2.8


class _Series(NamedTuple):
    """One direction of a panel. The arrays have lags in their first row."""

    direction: Direction
    data: Array
    curve: Array


class _Panel(NamedTuple):
    title: str
    quantity: str
    series: list[_Series]


def _elongation(model: gs.CovModel) -> float:
    axes = principal_axes(model)
    return axes[0][0] / axes[-1][0] if axes else 1


class _Panels:
    """The figures for each pair of variables."""

    def __init__(self, model: Coregionalization, data: JointData, residuals: Array) -> None:
        self._model, self._residuals, self._sites = model, residuals, data.sites
        self._at_zero, self._data = total_covariance(model), data
        self._measured = [
            np.flatnonzero(data.variables == v) for v in range(len(data.parts))
        ]
        self._structures = sorted(model.models, key=_elongation, reverse=True)
        self.has_directions = has_directions(self._structures[0])
        self._points = data.points(self._structures[0])
        scale = max(each.len_scale for each in model.models)
        self._longest = min(reach(self._points) / 2, 8 * scale) or scale
        self._found: dict[tuple[bytes, int], list[Direction]] = {}

    def _directions(self, rows: Indices, split: int = 0) -> list[Direction]:
        """Pair the ``rows`` with each other, or those before ``split`` with the rest."""
        key = self._sites[rows].tobytes(), split
        if key in self._found:  # variables often have the same sites
            return self._found[key]
        if self.has_directions:
            pos = self._data.pos[:, self._data.first_at_site[rows]]
            sides = np.arange(len(rows)) < split if split else None
            found = [*Directions(self._structures, pos, sides)]
        else:
            points = self._points[:, rows]
            others = points[:, split:] if split else None
            bins = short_lag_bins(points[:, : split or None], self._longest, others)
            bins = replace(bins, second=bins.second + split)
            found = [Direction("space", bins, self._longest, np.eye(len(points), 1))]
        return self._found.setdefault(key, found)

    def _collocated(self, i: int, j: int) -> tuple[Indices, Array, Array]:
        """For each site that has both variables: one of its values, and both means."""
        these, those = self._measured[i], self._measured[j]
        if i == j:
            return these, self._residuals[these], self._residuals[these]
        shared, places, _ = np.intersect1d(
            self._sites[these], self._sites[those], return_indices=True
        )

        def means(rows: Indices) -> Array:
            sums = np.bincount(self._sites[rows], self._residuals[rows])
            return sums[shared] / np.bincount(self._sites[rows])[shared]

        return these[places], means(these), means(those)

    def _covariance(self, i: int, j: int, direction: Direction) -> Array:
        """The rows are lags, and the model's covariance there."""
        if not self.has_directions:
            lags = np.linspace(0, self._longest, 300)
            return np.array([lags, self._model.covariance(lags)[i, j]])
        curves = np.array([direction.curve(s, s.correlation) for s in self._model.models])
        sills = np.asarray(self._model.sills)[:, i, j]
        return np.array([curves[0, 0], sills @ curves[:, 1]])

    def of(self, i: int, j: int) -> _Panel:
        """The variogram of a pair, or their covariance if they share too few sites."""
        rows, own, other = self._collocated(i, j)
        these, those = sorted((self._measured[i], self._measured[j]), key=len)
        names, split, series = self._model.variables, 0, []
        title = names[i] if i == j else f"{names[j]} and {names[i]}"
        quantity = "cross-" * (i != j) + "semivariance"
        if len(rows) < min(_ENOUGH_SHARED, len(np.unique(self._sites[these])) / 2):
            quantity = "cross-covariance"
            title += f"\n({quantity}: {'few' if len(rows) else 'no'} shared sites)"
            rows, split = np.append(these, those), len(these)
        for direction in self._directions(rows, split):
            bins, curve = direction.bins, self._covariance(i, j, direction)
            first, second = bins.first, bins.second
            if split:
                products = self._residuals[rows[first]] * self._residuals[rows[second]]
            else:
                products = (own[first] - own[second]) * (other[first] - other[second]) / 2
                if i == j:  # known errors are no part of the model
                    errors = self._data.errors[rows]
                    products -= (errors[first] + errors[second]) / 2
                curve[1] = self._at_zero[i, j] - curve[1]
            means = np.array([bins.means(bins.lags), bins.means(products)])
            series.append(_Series(direction, means, curve))
        return _Panel(title, quantity, series)


def draw_variograms(
    model: Coregionalization,
    data: JointData,
    normalizers: Sequence[Normalizer],
    frame: Frame,
) -> Any:
    """Return the lower triangle of a matrix of panels, one for each pair of variables.

    Holes and time each get a further triangle.
    """
    pyplot, count = require("matplotlib.pyplot", "plot", "Plotting"), len(data.parts)
    residuals = []
    for name, part, normalizer in zip(data.names, data.parts, normalizers, strict=True):
        with naming(name):
            residuals.append(residuals_of(part, normalizer))
    panels = _Panels(model, data, np.concatenate(residuals))
    pairs = {(i, j): panels.of(i, j) for i in range(count) for j in range(i + 1)}
    kinds = [*dict.fromkeys(s.direction.kind for p in pairs.values() for s in p.series)]
    size = count * np.array(_PANEL_INCHES) * [1, len(kinds)]
    figure = pyplot.figure(figsize=size, layout="constrained")
    for triangle, kind in enumerate(kinds):
        has_legend = False
        for (i, j), panel in pairs.items():
            if not (series := [s for s in panel.series if s.direction.kind == kind]):
                continue
            place = count * (count * triangle + i) + j + 1
            axes = figure.add_subplot(count * len(kinds), count, place)
            for colour, (direction, means, curve) in enumerate(series):
                styles = [{"label": "data"}, {"label": "model"}]
                label = lag_label("distance", frame.unit)
                if panels.has_directions:
                    name = title_of(direction, frame, model.temporal)
                    styles = [{"c": f"C{colour}"}, {"c": f"C{colour}", "label": name}]
                    label = label_of(direction, frame, model.latlon)
                axes.plot(*means, "o", ms=4, **styles[0])
                axes.plot(*curve, **styles[1])
            axes.axhline(0, color="0.6", linewidth=0.8)
            longest = max(each.direction.longest for each in series)
            axes.set(xlim=(0, 1.02 * longest), xlabel=label, ylabel=panel.quantity)
            axes.set_title(panel.title, fontsize="medium")
            axes.locator_params("x", nbins=5)
            has_legend = has_legend or bool(axes.legend(fontsize="small"))
    keep_as_text(figure)
    return figure
