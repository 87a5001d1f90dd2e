"""Arranges a job's results for the functions that draw them, and saves the figure."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import Array
from ..fitting.result import Fit
from ..io import writing
from ..io.crs import is_degrees, reproject
from ..io.layout import Layout
from ..io.measurements import Measurements
from ..io.targets import Layers
from ..plots.maps import draw_maps, uninformed
from ..plots.variograms import plot_variogram
from ..runtime.extras import require
from .results import PROBABILITY
from .survey import Survey

MOST_NODES = 1000  # of a grid along each axis; a picture has no more pixels


def save_figure(path: Path, figure: Any) -> None:
    """Write the figure, and close it, so that it does not stay among the user's own."""
    try:
        writing.write_picture(path, figure)
    finally:
        require("matplotlib.pyplot", "plot", "`plot`").close(figure)


def variogram_figure(fit: Fit, survey: Survey) -> Any:
    """Draw the fit's variogram over that of the data."""
    pos, values, drift = survey.for_fitting()
    # The labels hold units that the header gives apart from the names.
    layout = survey.data.layout
    fit = replace(fit, columns=layout.labels, crs=layout.crs)
    return plot_variogram(fit, pos, values, ext_drift=drift)


def map_figure(
    places: list[Array], layers: Layers, layout: Layout, data: Measurements, fit: Fit
) -> Any:
    """Draw the estimates, their uncertainty and any probabilities, with the samples.

    ``places`` are the axes of a grid or the coordinates of targets, in ``layout``.
    """
    panels = {
        "Estimate": layers["estimate"],
        "Standard deviation": layers.get("std", np.sqrt(layers["variance"])),
    }
    for name, layer in layers.items():
        if name.startswith(PROBABILITY):
            panels[f"Probability above {name.removeprefix(PROBABILITY)}"] = layer
    samples, labels = reproject(data.pos, data.layout.crs, layout.crs), list(layout.labels)
    if (axis := layout.time) and data.times is not None:
        samples = np.vstack([samples, data.times])
        labels.insert(-1, axis.name)
    return draw_maps(
        places,
        {title: layer.T for title, layer in panels.items()},
        labels,
        samples=samples[:, ~np.isnan(samples).any(axis=0)],
        geographic=is_degrees(layout.crs),
        hatched=uninformed(fit, data.values, layers["variance"]).T,
        slice_name=(lambda time: axis.texts(np.array([time]))[0]) if axis else None,
    )
