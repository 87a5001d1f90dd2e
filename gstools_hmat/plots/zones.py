"""Draws the results for zones: a map, the means with their intervals, and grade-tonnage."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array
from ..geometry import central_longitude, unwrapped_longitudes
from ..runtime.extras import require
from .canvas import keep_as_text, panels_in_a_row
from .colours import ColourScale, scale_for
from .map_marks import SAMPLE_MARKER, add_legend, mark_samples, true_aspect

_MOST_ON_MAP = 20  # zones that are named on the map; higher: more names overlap
_MOST_ON_AXIS = 60  # zones that are named beside their intervals; higher: smaller type
_LONGEST_NAME = 24  # characters
_TINY = 0.01  # a zone under this share of the map's width is drawn as a marker too
# In degrees, an edge this long is taken to be a jump at the date line.
_JUMP = 270  # lower: the long edges of wide zones are misread


class Outline(NamedTuple):
    """A polygon. Its rings are (n, 2), the exterior first, and holes run against it."""

    zone: int
    rings: list[Array]
    inside: Array  # a point
    area: float


class Intervals(NamedTuple):
    """Estimates with their 95% limits."""

    centre: Array
    lower: Array
    upper: Array


class GradeTonnage(NamedTuple):
    """For each limit: the share that exceeds it, and the mean of that share."""

    limits: Array
    shares: Intervals
    means: Array
    share_of: str  # such as "points"


def draw_zones(
    outlines: list[Outline],
    names: Sequence[str],
    means: Intervals,
    curve: GradeTonnage,
    samples: Array,
    labels: Sequence[str],
    geographic: bool,
) -> Any:
    """Return the figure. The ``means`` have a last entry for all the zones together.

    ``samples`` has the rows x, y and value, which ``labels`` name, and the sides of limits.
    """
    names = [n if len(n) <= _LONGEST_NAME else n[: _LONGEST_NAME - 1] + "…" for n in names]
    widths = [6.5, 4.2, 5][: 2 + (len(curve.limits) > 1)]
    height = max(5.5, 1.5 + 0.125 * len(names)) if len(names) <= _MOST_ON_AXIS else 5.5
    size = sum(widths), height
    figure, panels = panels_in_a_row(len(widths), size, width_ratios=widths)
    if geographic and outlines:
        outlines, samples = _joined_at_date_line(outlines, samples)
    known = means.centre[np.isfinite(means.centre)]
    values = np.append(known, samples[2])
    # A single zone gives no scale of its own.
    scale = scale_for(known if len(names) > 1 and len(known) else values, "viridis")
    shown = _draw_map(panels[0], outlines, names, means.centre, scale)
    mark_samples(panels[0], samples, scale)
    panels[0].set_aspect(true_aspect(np.array(panels[0].get_ylim()), geographic))
    panels[0].set(title="Mean of each zone", xlabel=labels[0], ylabel=labels[1])
    scale.add_bar(shown, panels[0], values, label=labels[2], shrink=0.8)
    _draw_intervals(panels[1], names, means, scale)
    panels[1].set(title="Means with 95% intervals", xlabel=labels[2])
    if len(panels) > 2:
        _draw_curve(panels[2], curve, labels[2])
    add_legend(figure, SAMPLE_MARKER if samples.size else {}, False, samples[3])
    keep_as_text(figure)
    return figure


def _joined_at_date_line(
    outlines: list[Outline], samples: Array
) -> tuple[list[Outline], Array]:
    """Number the longitudes of all the polygons and samples alike, without a jump."""

    def whole(ring: Array) -> Array:
        steps = np.diff(ring[:, 0], prepend=ring[0, 0])
        jumps = np.sign(steps) * ((np.abs(steps) > _JUMP) & (np.abs(steps) < 360))
        # A jump from 180 to -180 counts too, unless the ring spans all the longitudes.
        jumps += np.sign(steps) * (np.abs(steps) == 360) * jumps.any()
        return ring - np.outer(360 * jumps.cumsum(), [1, 0])

    def near(points: Array, lon: float) -> Array:
        middle = points[:, 0].min() / 2 + points[:, 0].max() / 2
        return points + np.array([360 * np.round((lon - middle) / 360), 0])

    polygons = [[*map(whole, each.rings)] for each in outlines]
    spans = [np.linspace(p[0][:, 0].min(), p[0][:, 0].max(), 20) for p in polygons]
    centre, joined = central_longitude(np.concatenate(spans)), []
    for outline, rings in zip(outlines, polygons, strict=True):
        middle = (exterior := near(rings[0], centre))[:, 0].mean()
        inside = near(outline.inside[None], middle)[0]
        if not exterior[:, 0].min() <= inside[0] <= exterior[:, 0].max():
            inside = exterior.mean(axis=0)
        holes = [near(ring, middle) for ring in rings[1:]]
        joined.append(outline._replace(rings=[exterior, *holes], inside=inside))
    return joined, np.vstack([unwrapped_longitudes(samples[0], centre), samples[1:]])


def _draw_map(
    panel: Any, outlines: list[Outline], names: list[str], means: Array, scale: ColourScale
) -> Any:
    """Fill the polygons, the smallest on top, and return what a colour bar needs."""
    path, collections = (
        require(f"matplotlib.{name}", "plot", "Plotting")
        for name in ("path", "collections")
    )
    outlines = sorted(outlines, key=lambda each: -each.area)
    paths = [
        path.Path.make_compound_path(*(path.Path(r, closed=True) for r in each.rings))
        for each in outlines
    ]
    values = np.ma.masked_invalid([means[each.zone] for each in outlines])
    edges = {"edgecolors": "0.6", "linewidths": 0.8 if len(names) < 100 else 0.3}
    shown = collections.PathCollection(paths, array=values, **edges, **scale.style)
    panel.add_collection(shown, autolim=False)
    for each in outlines:
        panel.update_datalim(each.rings[0])
    panel.autoscale_view()
    panel.set(xlim=panel.get_xlim(), ylim=panel.get_ylim())  # samples must not widen it
    panel.ticklabel_format(useOffset=False, style="plain")
    panel.locator_params("x", nbins=4)
    largest = {each.zone: each for each in reversed(outlines)}
    width = max(np.ptp(panel.get_xlim()), np.ptp(panel.get_ylim()))
    for zone, each in largest.items():
        if np.ptp(each.rings[0], axis=0).max() < _TINY * width:
            style = {"marker": "s", "zorder": 5, **edges, **scale.style}
            panel.scatter(*each.inside, 40, [means[zone]], **style)
        if 1 < len(names) <= _MOST_ON_MAP:
            panel.annotate(
                names[zone], each.inside, (0, 6), textcoords="offset points", ha="center",
                fontsize="small", parse_math=False, usetex=False, zorder=4,
                bbox={"facecolor": "w", "alpha": 0.75, "linewidth": 0, "pad": 1},
            )  # fmt: skip
    return shown


def _draw_intervals(
    panel: Any, names: list[str], means: Intervals, scale: ColourScale
) -> None:
    """A row for each zone, the highest mean first, and zones without one last."""
    order, rows = np.argsort(-means.centre[:-1], kind="stable"), np.arange(len(names)) + 1
    centre, lower, upper = (each[order] for each in means)
    are_named = len(names) <= _MOST_ON_AXIS
    if np.isfinite(means.centre[-1]):
        style = {"color": "C3", "linewidth": 1, "zorder": 2.5}  # above the intervals
        panel.axvline(means.centre[-1], label="all together", **style)
        panel.legend(loc="lower right", fontsize="small")
    if np.isfinite([means.lower[-1], means.upper[-1]]).all():
        panel.axvspan(means.lower[-1], means.upper[-1], color="C3", alpha=0.15, linewidth=0)
    panel.hlines(rows, lower, upper, "0.35", linewidths=1.2 if are_named else 0.5)
    dots = {"edgecolors": "k", "linewidths": 0.5 * are_named, "zorder": 3}
    panel.scatter(centre, rows, 36 if are_named else 8, centre, **dots, **scale.style)
    panel.set_ylim(len(names) + 0.7, 0.3)
    panel.locator_params("x", nbins=5)
    if are_named:
        texts = {"fontsize": 9 if len(names) < 25 else 7, "parse_math": False}
        panel.set_yticks(rows, [names[zone] for zone in order], usetex=False, **texts)
    else:
        panel.set_ylabel("zones, by rank")


def _draw_curve(panel: Any, curve: GradeTonnage, label: str) -> None:
    share, lower, upper = (100 * each for each in curve.shares)
    panel.fill_between(curve.limits, lower, upper, color="C0", alpha=0.25, linewidth=0)
    panel.plot(curve.limits, share, "o-", color="C0")
    title = f"Grade-tonnage curve of all zones,\nfor {curve.share_of}"
    panel.set(ylim=0, xlabel=f"limit of {label}", title=title)
    panel.set_ylabel("share above the limit (%), with 95% interval", color="C0")
    grade = panel.twinx()
    grade.plot(curve.limits, curve.means, "s--", color="C1")
    if not np.any(curve.means < 0):  # from 0, as the shares are
        grade.set_ylim(0, 1.05 * np.nanmax(curve.means, initial=0) or 1)
    grade.set_ylabel(f"mean of {label} above the limit", color="C1")
