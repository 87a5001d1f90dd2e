"""Draws results as maps: a column for each kind of result, and a row for each slice."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array, Mask
from ..fitting.result import Fit
from ..fitting.variables import primary_of
from ..geometry import central_longitude, unwrapped_longitudes
from ..kriging.inputs import as_floats, as_points
from ..runtime.extras import require
from .map_slices import Slice, slices

# The data say almost nothing where this share of the variance they could explain is left.
_UNEXPLAINED = 0.8
# More samples than this would hide the estimates, so only the uncertainty shows them.
_MOST_SAMPLES = 2000
_PANEL_INCHES = 4.4
_VEIL, _LINES, _GREY = (1, 1, 1, 0.65), "///", "0.55"
_HATCH = {"hatch": _LINES, "facecolor": _VEIL, "edgecolor": _GREY, "linewidth": 0}
_HATCH_LEGEND = "the samples say almost nothing"


def plot_maps(
    pos: Sequence[ArrayLike],
    estimate: ArrayLike,
    variance: ArrayLike,
    labels: Sequence[str] | None = None,
    *,
    samples: ArrayLike | None = None,
    geographic: bool = False,
    hatched: ArrayLike | None = None,
) -> Any:
    """Draw a map of the estimates beside a map of their standard deviations.

    Parameters
    ----------
    pos : one to four arrays
        Either the coordinates of each target, or the axes of a grid. x or the longitude
        comes first. A third and a fourth coordinate are shown as up to four slices.
    estimate : array of shape (m,), or (len(x), len(y), ...) on a grid
        The estimates, as GSTools returns them. Transpose a grid from PyKrige. NaN and
        masked values are left blank. Of a ``Cokriging``'s results, give one variable's.
    variance : array of the same shape
        The kriging variances.
    labels : sequence of str, optional
        The names of the coordinates and, optionally, of the values.
    samples : array of shape (len(pos), n), optional
        The places of the data, to mark on the maps.
    geographic : bool
        Whether the first two coordinates are longitude and latitude. The map then has its
        true shape at the middle latitude, and may cross the date line.
    hatched : boolean array of the shape of ``estimate``, optional
        Where to fade and hatch the estimates, such as ``variance > 0.8 * model.sill``.

    Returns
    -------
    matplotlib.figure.Figure
        The two maps, with colour bars.

    Examples
    --------
    >>> import gstools as gs, numpy as np, gstools_hmat as gh
    >>> krige = gs.krige.Ordinary(gs.Exponential(dim=2), [[0, 1], [0, 1]], [1, 2])
    >>> grid = np.linspace(0, 1, 20), np.linspace(0, 1, 10)
    >>> figure = gh.plot_maps(grid, *krige.structured(grid))
    >>> [axes.get_title() for axes in figure.axes[:2]]
    ['Estimate', 'Standard deviation']
    """
    layers = {
        "Estimate": as_floats(estimate, "estimate"),
        "Standard deviation": np.sqrt(as_floats(variance, "variance")),
    }
    if labels is None:
        labels = ["longitude", "latitude", "z", "t"] if geographic else list("xyzt")
        labels = labels[: len(pos)]
    return draw_maps(
        pos, layers, labels, samples=samples, geographic=geographic, hatched=hatched,
        formulas=True,
    )  # fmt: skip


def uninformed(fit: Fit, values: ArrayLike, variance: ArrayLike) -> Mask:
    """Mark the targets whose kriging variance is almost that of a place far from all data.

    That is the sill. A model with a very long range can have a sill far above the
    variance of the transformed ``values``, which then takes its place.
    """
    own = primary_of(fit)
    spread = np.nanvar(own.normalizer.normalize(as_floats(values, "values")))
    explicable = min(own.sill, spread) - own.nugget
    return as_floats(variance, "variance") - own.nugget >= _UNEXPLAINED * explicable


def draw_maps(
    places: Sequence[ArrayLike],
    layers: dict[str, Any],
    labels: Sequence[str],
    *,
    samples: ArrayLike | None = None,
    geographic: bool = False,
    hatched: ArrayLike | None = None,
    slice_name: Callable[[float], str] | None = None,
    formulas: bool = False,
) -> Any:
    """Return a figure of the ``layers``, which are results by their titles.

    ``places`` holds the axes of a grid or the coordinates of the targets, with x or the
    longitude first. ``labels`` names them, and then optionally the values; text between
    dollar signs is typeset only with ``formulas``. NaN is left blank, and ``hatched``
    targets are faded. ``slice_name`` writes a value of the last coordinate.
    """
    axes = [as_floats(axis, "pos").ravel() for axis in places]
    if not 1 <= len(axes) <= 4:
        raise ValueError(f"A map needs one to four coordinates, not {len(axes)}.")
    axes, stack = _stacked(axes, [*layers.values()], hatched)
    sites = as_points([] if samples is None else samples, len(axes), "samples")
    names = [*labels, *[""] * (len(axes) + 1 - len(labels))]
    if len(axes) == 1:
        figure = _profiles(axes[0], [*layers], stack, sites[0], names)
    else:
        if geographic:
            axes[0], sites[0] = _joined_longitudes(axes[0], sites[0], stack.ndim > 2)
        writers: list[Callable[[float], str]] = ["{:.6g}".format] * (len(axes) - 2)
        if writers and slice_name:
            writers[-1] = slice_name
        planes = slices(axes, stack, sites, writers, names[2 : len(axes)])
        figure = _maps(planes, [*layers], names[:2], names[len(axes)], geographic)
        if slice_name and len(axes) == 2:  # a line over time
            ticks = np.unique(np.quantile(axes[1], np.linspace(0, 1, 5), method="nearest"))
            figure.axes[0].set_yticks(ticks, [slice_name(tick) for tick in ticks])
    if not formulas:
        for panel in figure.axes:
            for text in (panel.title, panel.xaxis.label, panel.yaxis.label):
                text.set(parse_math=False, usetex=False)
    return figure


def _stacked(
    axes: list[Array], layers: list[Any], hatched: ArrayLike | None
) -> tuple[list[Array], Array]:
    """Check the layers, and stack them. The last row is 1 where the map is hatched."""
    arrays = [as_floats(layer, "The results") for layer in layers]
    arrays.append(0 * arrays[0] if hatched is None else as_floats(hatched, "hatched"))
    shape = tuple(map(len, axes))
    # Cokriging puts an axis for its variables first.
    arrays = [a[0] if a.shape == (1, *shape) else a for a in arrays]
    on_grid = len(axes) > 1 and all(array.shape == shape for array in arrays)
    if not on_grid and len({*shape, *(array.size for array in arrays)}) > 1:
        wrong = next((a.shape for a in arrays if a.shape != shape), arrays[0].shape)
        if len(wrong) > 1 and (wrong[1:] == shape or {*shape} == {wrong[-1]}):
            raise ValueError(
                f"The values have the shape {wrong}, as for {wrong[0]} variables or draws. "
                "A map shows one: give a row, such as estimate[0] and variance[0]."
            )
        raise ValueError(
            f"The values have the shape {wrong}, but a grid on these axes has {shape}. "
            "Transpose a grid from PyKrige."
        )
    stack = np.array([array if on_grid else array.ravel() for array in arrays])
    stack[np.isinf(stack)] = np.nan
    stack[-1][np.isnan(stack[0])] = 0
    if on_grid and min(shape[:2]) < 2:  # a single row of cells has no width to fill
        axes, on_grid = [a.ravel() for a in np.meshgrid(*axes, indexing="ij")], False
        stack = stack.reshape(len(stack), -1)
    if not on_grid:
        placed = np.isfinite(axes).all(axis=0)
        axes, stack = [axis[placed] for axis in axes], stack[:, placed]
    if not stack.size:
        raise ValueError("There are no targets to draw.")
    return axes, stack


def _joined_longitudes(lon: Array, samples: Array, on_grid: bool) -> tuple[Array, Array]:
    """Number the longitudes of the targets and of the samples alike, without a jump."""
    if on_grid:
        lon = np.unwrap(lon, period=360)
    elif (
        np.ptp(joined := unwrapped_longitudes(lon, central_longitude(lon)))
        < np.ptp(lon) - 90
    ):
        lon = joined
    return lon, unwrapped_longitudes(samples, lon.min() / 2 + lon.max() / 2)


def _pyplot() -> Any:
    return require("matplotlib.pyplot", "plot", "Plotting")


def _profiles(
    x: Array, titles: list[str], stack: Array, samples: Array, labels: list[str]
) -> Any:
    """Results along one coordinate, as curves."""
    size = 9, 0.8 + 2.2 * len(titles)
    figure, panels = _pyplot().subplots(
        len(titles), figsize=size, sharex=True, squeeze=False, layout="constrained"
    )
    x, stack = np.sort(x), stack[:, np.argsort(x)]
    for panel, title, layer in zip(panels[:, 0], titles, stack, strict=False):
        panel.plot(x, layer)
        panel.set(title=title, ylabel="" if _is_probability(title) else labels[1])
        panel.ticklabel_format(axis="x", useOffset=False, style="plain")
        upright = {"transform": panel.get_xaxis_transform()}
        panel.plot(samples, 0 * samples + 0.03, "k|", scalex=False, scaley=False, **upright)
        if stack[-1].any():
            panel.fill_between(x, 0, 1, stack[-1] > 0, zorder=3, **upright, **_HATCH)
    panels[-1, 0].set_xlabel(labels[0])
    _legend(figure, {"marker": "|", "color": "k"} if samples.size else {}, stack[-1].any())
    return figure


def _is_probability(title: str) -> bool:
    return title.startswith("Probability")


def _is_uncertainty(title: str) -> bool:
    return title.startswith("Standard")


def _maps(
    planes: list[Slice], titles: list[str], labels: list[str], unit: str, geographic: bool
) -> Any:
    x, y = np.hstack([p.x for p in planes]), np.hstack([p.y for p in planes])
    # A degree of longitude is shorter than one of latitude, by the cosine of the latitude.
    middle = np.radians(min(abs(y.min() + y.max()) / 2, 89))
    aspect = 1 / np.cos(middle) if geographic else 1.0
    ratio = aspect * np.ptp(y) / (np.ptp(x) or 1)
    shape = min(max(ratio, 0.3), 1.5)
    width = _PANEL_INCHES / np.sqrt(shape) * (1 if len(planes) < 3 else 0.75)
    size = len(titles) * (width + 1.3) + 0.6, len(planes) * (width * shape + 0.6) + 0.9
    figure, panels = _pyplot().subplots(
        len(planes), len(titles), figsize=size, sharex=True, sharey=True, squeeze=False,
        layout="compressed",
    )  # fmt: skip
    for column, title in enumerate(titles):
        colours, beyond = _colours(planes, column, title)
        for panel, plane in zip(panels[:, column], planes, strict=True):
            shown = _fill(panel, plane, column, colours, not _is_uncertainty(title))
            panel.set_title("\n".join(filter(None, [title, plane.title])))
            panel.set_aspect(aspect if 0.1 < ratio < 10 else "auto")
            panel.ticklabel_format(useOffset=False, style="plain")
            panel.locator_params("x", nbins=4)
            panel.locator_params("y", nbins=3 + round(2 * shape))
        label = "" if _is_probability(title) else unit
        figure.colorbar(
            shown,
            ax=panels[:, column],
            label=label,
            extend=beyond,
            aspect=25 * shape**0.5 * len(planes),
        )
        panels[-1, column].set_xlabel(labels[0])
    # Samples that lie outside the targets must not widen the map.
    limits = {"xlim": panels[0, 0].get_xlim(), "ylim": panels[0, 0].get_ylim()}
    for row, plane in zip(panels, planes, strict=True):
        row[0].set(ylabel=labels[1], **limits)
        _mark_samples(row, titles, plane.samples)
    sampled = any(plane.samples.size for plane in planes)
    marker = {"marker": "o", "markerfacecolor": "w", "color": "k", "markersize": 4}
    _legend(
        figure, marker if sampled else {}, any((p.layers[-1] > 0).any() for p in planes)
    )
    return figure


def _colours(planes: list[Slice], column: int, title: str) -> tuple[dict[str, Any], str]:
    """The colour scale that all slices of a layer share, and which ends values exceed."""
    if _is_probability(title):
        return {"cmap": "RdYlBu_r", "vmin": 0, "vmax": 1}, "neither"
    values, hatched = np.hstack([p.layers[[column, -1]].reshape(2, -1) for p in planes])
    colours: dict[str, Any] = {"cmap": "magma" if _is_uncertainty(title) else "viridis"}
    known = ~np.isnan(values)
    if not known.any():
        return colours | {"vmin": 0, "vmax": 1}, "neither"
    # Neither a guess far from the samples nor a few extreme values may take up the scale.
    informed = known & (hatched == 0)
    counted = values[informed if informed.any() else known]
    low, high = np.quantile(counted, [0.01, 0.99])
    room = 2 * (high - low) or np.inf
    low, high = max(counted.min(), low - room), min(counted.max(), high + room)
    ends = int(np.nanmin(values) < low) + 2 * int(np.nanmax(values) > high)
    return colours | {"vmin": low, "vmax": high}, ("neither", "min", "max", "both")[ends]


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
            panel.scatter(*faded, alpha=0.3, hatch=_LINES, zorder=0.5, **style)
        return shown
    shown = panel.pcolormesh(plane.x, plane.y, layer.T, rasterized=True, **colours)
    if hatched.any():
        # The outermost nodes are repeated at the cells' outer edges, to hatch those too.
        x, y = (
            np.r_[1.5 * a[0] - a[1] / 2, a, 1.5 * a[-1] - a[-2] / 2]
            for a in (plane.x, plane.y)
        )
        marks = np.pad(hatched.T, 1, "edge").astype(float)
        panel.contourf(x, y, marks, [0.5, 2], colors=[_VEIL], hatches=[_LINES]).set(
            edgecolor=_GREY, linewidth=0
        )
    return shown


def _mark_samples(panels: Any, titles: list[str], samples: Array) -> None:
    count = samples.shape[1]
    for panel, title in zip(panels, titles, strict=True):
        if 0 < count <= _MOST_SAMPLES:
            area = min(14, max(3000 / count, 3))
            panel.scatter(*samples, area, "w", edgecolors="k", linewidths=0.5, zorder=3)
        elif count and (_is_uncertainty(title) or not any(map(_is_uncertainty, titles))):
            area = min(2, 1e4 / count)
            panel.scatter(*samples, area, "w", linewidths=0, alpha=0.6, rasterized=True)


def _legend(figure: Any, marker: dict[str, Any], hatched: bool) -> None:
    pyplot, entries = _pyplot(), []
    if marker:
        entries.append(pyplot.Line2D([], [], linestyle="", label="samples", **marker))
    if hatched:
        entries.append(pyplot.Rectangle((0, 0), 1, 1, label=_HATCH_LEGEND, **_HATCH))
    if entries:
        figure.legend(handles=entries, loc="outside lower center", ncols=2, frameon=False)
