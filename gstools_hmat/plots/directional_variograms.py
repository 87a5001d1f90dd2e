"""Draws variograms by direction, down the hole and over time."""

from typing import Any

import gstools as gs

from ..arrays import Array
from ..fitting.frame import Frame
from ..kriging.directions import Direction, Directions
from .canvas import panels_in_a_row

_PANEL_INCHES = 3.7
# Axes in space share a scale, unless one would get under this share of its panel.
_LEAST_FILLED = 0.25


def title_of(direction: Direction, frame: Frame, temporal: bool) -> str:
    """Say which pairs of points a variogram has."""
    same = "the same" if direction.is_exact else "nearly the same"
    if direction.kind == "time":
        return f"Over time, at {same} place"
    if direction.kind == "hole":
        title = "Down the hole"
    elif direction.axis is None:
        title = "In space"
    else:
        title = frame.direction(direction.axis, "°").capitalize()
    return title + f", at {same} time" * temporal


def lag_label(name: str, unit: str) -> str:
    """The label of an axis, with the unit if it is known."""
    return f"{name} ({unit})" if unit else name


def label_of(direction: Direction, frame: Frame, latlon: bool) -> str:
    """Say what the lags of a variogram are."""
    if direction.kind == "time":
        return lag_label("time lag", frame.time_unit)
    return lag_label("distance" + " along the sphere" * latlon, frame.unit)


def draw_directions(
    model: gs.CovModel, pos: Array, residuals: Array, errors: Array, frame: Frame
) -> Any:
    """Return a panel for each direction, with the data's variogram and the model's."""
    directions = [*Directions([model], pos)]
    size = _PANEL_INCHES * len(directions) + 1, 4
    figure = panels_in_a_row(len(directions), size, sharey=True)[0]
    widest = max((each.longest for each in directions if each.kind == "space"), default=0)
    for axes, direction in zip(figure.axes, directions, strict=True):
        if direction.kind == "space" and direction.longest > _LEAST_FILLED * widest:
            direction = direction._replace(longest=widest)
        bins = direction.bins
        axes.plot(
            bins.means(bins.lags), bins.semivariances(residuals, errors), "o", label="data"
        )
        axes.plot(*direction.curve(model, model.variogram), label=f"{model.name} model")
        axes.set_xlim(0, 1.02 * direction.longest)
        axes.set_xlabel(label_of(direction, frame, model.latlon))
        axes.set_title(title_of(direction, frame, model.temporal), fontsize="medium")
        axes.locator_params("x", nbins=5)
        if not len(bins.lags):
            axes.text(0.5, 0.5, "no pairs of data", ha="center", transform=axes.transAxes)
    figure.axes[0].set(ylim=(0, 1.05 * figure.axes[0].get_ylim()[1]), ylabel="semivariance")
    figure.axes[0].legend(loc="lower right")
    return figure
