"""Lays results out in panels: a column for each kind of result, a row for each slice."""

from typing import Any

import numpy as np

from ..arrays import Array
from ..runtime.extras import require
from .colours import ColourScale, linear_scale, scale_for
from .map_marks import (
    GREY,
    HATCH,
    LINES,
    MOST_OUTLINED,
    SAMPLE_MARKER,
    SHAPES,
    VEIL,
    add_legend,
    mark_samples,
    true_aspect,
)
from .map_slices import Slice

_PANEL_INCHES = 4.4


def _pyplot() -> Any:
    return require("matplotlib.pyplot", "plot", "Plotting")


def draw_profiles(
    x: Array, titles: list[str], stack: Array, samples: Array, labels: list[str]
) -> Any:
    """Results along one coordinate, as curves. ``samples`` has places, values, sides."""
    size = 9, 0.8 + 2.2 * len(titles)
    figure, panels = _pyplot().subplots(
        len(titles), figsize=size, sharex=True, squeeze=False, layout="constrained"
    )
    x, stack, at = np.sort(x), stack[:, np.argsort(x)], samples[0]
    for panel, title, layer in zip(panels[:, 0], titles, stack, strict=False):
        panel.plot(x, layer)
        panel.set(title=title, ylabel="" if _is_probability(title) else labels[1])
        panel.ticklabel_format(axis="x", useOffset=False, style="plain")
        upright = {"transform": panel.get_xaxis_transform()}
        panel.plot(at, 0 * at + 0.03, "k|", scalex=False, scaley=False, **upright)
        if stack[-1].any():
            panel.fill_between(x, 0, 1, stack[-1] > 0, zorder=3, **upright, **HATCH)
    panels[-1, 0].set_xlabel(labels[0])
    marker: dict[str, Any] = {"marker": "|", "color": "k"} if samples.size else {}
    if (valued := ~np.isnan(samples[1]) & (x[0] <= at) & (at <= x[-1])).any():
        dots: dict[str, Any] = {
            "markersize": 4 if valued.sum() <= MOST_OUTLINED else 1,
            "rasterized": True,
        }
        marker = SAMPLE_MARKER
        for side in np.unique(samples[2, valued]):
            own, dots["marker"] = (
                samples[:2, valued & (samples[2] == side)],
                SHAPES[side][0],
            )
            panels[0, 0].plot(*own, linestyle="", zorder=1.9, **marker | dots)
    add_legend(figure, marker, stack[-1].any(), samples[2, valued])
    return figure


def _is_probability(title: str) -> bool:
    return title.startswith("Probability")


def _is_uncertainty(title: str) -> bool:
    return title.startswith("Standard")


def draw_planes(
    planes: list[Slice], titles: list[str], labels: list[str], unit: str, geographic: bool
) -> Any:
    """Results on planes, as maps. The first layer is on the scale of the samples."""
    x, y = np.hstack([p.x for p in planes]), np.hstack([p.y for p in planes])
    aspect = true_aspect(y, geographic)
    ratio = aspect * np.ptp(y) / (np.ptp(x) or 1)
    shape = min(max(ratio, 0.3), 1.5)
    width = _PANEL_INCHES / np.sqrt(shape) * (1 if len(planes) < 3 else 0.75)
    size = len(titles) * (width + 1.3) + 0.6, len(planes) * (width * shape + 0.6) + 0.9
    figure, panels = _pyplot().subplots(
        len(planes), len(titles), figsize=size, sharex=True, sharey=True, squeeze=False,
        layout="compressed",
    )  # fmt: skip
    scales = [_scale(planes, column, title) for column, title in enumerate(titles)]
    measured = np.hstack([plane.samples[2] for plane in planes])
    for column, (title, scale) in enumerate(zip(titles, scales, strict=True)):
        for panel, plane in zip(panels[:, column], planes, strict=True):
            shown = _fill(panel, plane, column, scale.style, not _is_uncertainty(title))
            panel.set_title("\n".join(filter(None, [title, plane.title])))
            panel.set_aspect(aspect if 0.1 < ratio < 10 else "auto")
            panel.ticklabel_format(useOffset=False, style="plain")
            panel.locator_params("x", nbins=4)
            panel.locator_params("y", nbins=3 + round(2 * shape))
        label = "" if _is_probability(title) else unit
        drawn = [plane.layers[column].ravel() for plane in planes]
        scale.add_bar(
            shown,
            panels[:, column],
            np.hstack(drawn if column else [*drawn, measured]),
            label=label,
            aspect=25 * shape**0.5 * len(planes),
        )
        panels[-1, column].set_xlabel(labels[0])
    # Samples that lie outside the targets must not widen the map.
    limits = {"xlim": panels[0, 0].get_xlim(), "ylim": panels[0, 0].get_ylim()}
    for row, plane in zip(panels, planes, strict=True):
        row[0].set(ylabel=labels[1], **limits)
        _mark_row(row, titles, plane.samples, scales[0])
    sampled = any(plane.samples.size for plane in planes)
    add_legend(
        figure,
        SAMPLE_MARKER if sampled else {},
        any((p.layers[-1] > 0).any() for p in planes),
        np.hstack([plane.samples[3] for plane in planes]),
    )
    return figure


def _scale(planes: list[Slice], column: int, title: str) -> ColourScale:
    """The colour scale that all slices of a layer share."""
    if _is_probability(title):
        return linear_scale("RdYlBu_r")
    values, hatched = np.hstack([p.layers[[column, -1]].reshape(2, -1) for p in planes])
    # A guess far from the samples may not take up the scale.
    known = ~np.isnan(values)
    informed = known & (hatched == 0)
    counted = values[informed if informed.any() else known]
    is_uncertainty = _is_uncertainty(title)
    return scale_for(counted, "magma" if is_uncertainty else "viridis", is_uncertainty)


def _fill(
    panel: Any, plane: Slice, column: int, colours: dict[str, Any], fade: bool
) -> Any:
    """Draw one layer of a slice, and return what a colour bar needs."""
    layer, hatched = plane.layers[column], (plane.layers[-1] > 0) & fade
    if layer.ndim == 1:
        # Markers shrink as their number grows, so that together they fill the map.
        area = min(60, max(4e4 / len(layer), 0.5))
        style = {"linewidths": 0, "rasterized": True, **colours}
        shown = panel.scatter(
            plane.x[~hatched], plane.y[~hatched], area, layer[~hatched], **style
        )
        if hatched.any():
            faded = plane.x[hatched], plane.y[hatched], area, layer[hatched]
            panel.scatter(*faded, alpha=0.3, hatch=LINES, zorder=0.5, **style)
        return shown
    shown = panel.pcolormesh(plane.x, plane.y, layer.T, rasterized=True, **colours)
    if hatched.any():
        # The outermost nodes are repeated at the cells' outer edges, to hatch those too.
        x, y = (
            np.r_[1.5 * a[0] - a[1] / 2, a, 1.5 * a[-1] - a[-2] / 2]
            for a in (plane.x, plane.y)
        )
        marks = np.pad(hatched.T, 1, "edge").astype(float)
        panel.contourf(x, y, marks, [0.5, 2], colors=[VEIL], hatches=[LINES]).set(
            edgecolor=GREY, linewidth=0
        )
    return shown


def _mark_row(panels: Any, titles: list[str], samples: Array, scale: ColourScale) -> None:
    """The first panel shows the samples' values, if known, and the others their places."""
    are_few = samples.shape[1] <= MOST_OUTLINED
    for column, (panel, title) in enumerate(zip(panels, titles, strict=True)):
        if column == 0 and not np.isnan(samples[2]).all():
            mark_samples(panel, samples, scale)
        elif are_few or _is_uncertainty(title) or not any(map(_is_uncertainty, titles)):
            mark_samples(panel, samples)
