"""Chooses a colour scale for a set of values: linear, or logarithmic if they are skewed."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ..arrays import Array
from ..runtime.extras import require

# Values are skewed if their mean and their median lie within this share of one end.
_CROWDED = 0.27  # higher: more scales are logarithmic
# The same for positive values that span a factor of ten, as concentrations do
_CROWDED_OVER_DECADE = 0.35  # higher: likewise
_LEAST_VALUES = 8  # that can show a skew; lower: chance decides more often
# Kriging deviations crowd at one end for any data, so theirs must also reach this many
# times their median.
_WIDE_DEVIATIONS = 2.5  # higher: more of their scales are linear
_MEDIAN_PLACE = 0.4  # on a logarithmic scale; higher: more colours for the crowded end
_TICKS = 7


@dataclass(frozen=True)
class ColourScale:
    """A colour map and a matplotlib norm. Only a logarithmic scale has its own ticks."""

    cmap: str
    norm: Any
    ticks: list[float] | None = None

    @property
    def style(self) -> dict[str, Any]:
        """The keywords for drawing on this scale."""
        return {"cmap": self.cmap, "norm": self.norm}

    def add_bar(self, shown: Any, panels: Any, values: Array, **options: Any) -> None:
        """Draw the colour bar, with a point at each end that the ``values`` exceed."""
        ends = np.any(values < self.norm.vmin) + 2 * np.any(values > self.norm.vmax)
        extend = ("neither", "min", "max", "both")[ends]
        bar = shown.figure.colorbar(shown, ax=panels, extend=extend, **options)
        if self.ticks:
            bar.set_ticks(self.ticks, labels=[f"{tick:.9g}" for tick in self.ticks])


def _colors() -> Any:
    return require("matplotlib.colors", "plot", "Plotting")


def linear_scale(cmap: str, low: float = 0, high: float = 1) -> ColourScale:
    """A scale between fixed limits."""
    return ColourScale(cmap, _colors().Normalize(low, high))


def scale_for(values: Array, cmap: str, of_deviations: bool = False) -> ColourScale:
    """Fit a scale to finite values. A few extreme ones may not take it up."""
    if not len(values):
        return linear_scale(cmap)
    low, median, high = np.quantile(values, [0.01, 0.5, 0.99])
    room = 2 * (high - low) or np.inf
    low, high = max(values.min(), low - room), min(values.max(), high + room)
    if low == high:
        return linear_scale(cmap, *(low + (abs(low) or 1) * np.array([-0.1, 0.1])))
    # The skew is judged on a range that single extreme values do not widen.
    first, last = np.quantile(values, [0.002, 0.998]).clip(low, high)
    centres = np.array([median, values.clip(first, last).mean()])
    crowded = _CROWDED_OVER_DECADE if 0 < 10 * first < last else _CROWDED
    is_right = centres.max() - first < crowded * (last - first)
    is_left = last - centres.min() < _CROWDED * (last - first)
    if of_deviations:
        is_right, is_left = is_right and last > _WIDE_DEVIATIONS * median, False
    if len(values) < _LEAST_VALUES or not (is_right or is_left):
        return linear_scale(cmap, low, high)
    origin = low if is_right else high
    width = _linear_width(np.abs(values.clip(low, high) - origin))
    if is_right and width / 4 < low < 4 * width:
        width = low  # which gives the plain logarithm
    functions = partial(_compressed, origin, width), partial(_expanded, origin, width)
    norm = _colors().FuncNorm(functions, low, high)
    return ColourScale(cmap, norm, _round_ticks(norm))


def _linear_width(distances: Array) -> float:
    """The w for which log(1 + distance / w) puts the median at ``_MEDIAN_PLACE``.

    Values that pile up at the origin, such as zeros, do not count.
    """
    median, longest = np.median(distances[distances > 0]), distances.max()
    widths = longest * np.geomspace(1e-9, 1, 200)
    places = np.log1p(median / widths) / np.log1p(longest / widths)
    return float(widths[np.abs(places - _MEDIAN_PLACE).argmin()])


def _compressed(origin: float, width: float, values: Array) -> Array:
    return np.sign(values - origin) * np.log1p(np.abs(values - origin) / width)


def _expanded(origin: float, width: float, logs: Array) -> Array:
    return origin + np.sign(logs) * width * np.expm1(np.abs(logs))


def _round_ticks(norm: Any) -> list[float]:
    """The roundest number near each of some evenly spaced places on the bar."""
    places, ticks = np.linspace(0, 1, _TICKS), []
    sides = (places + np.array([[-0.35], [0], [0.35]]) / (_TICKS - 1)).clip(0, 1)
    bounds = np.array([norm.inverse(side) for side in sides]).clip(norm.vmin, norm.vmax)
    for low, middle, high in bounds.T:
        power = np.ceil(np.log10(max(abs(low), abs(high))))
        steps = np.outer(10 ** (power - np.arange(10)), [1, 0.5, 0.2]).ravel()
        near = np.round(middle / steps) * steps
        near += steps * (near < low) - steps * (near > high)
        ticks += [float(x) + 0.0 for x in near[(low <= near) & (near <= high)][:1]]
    return ticks
