"""Arranges a job's results for the functions that draw them, and saves the figure."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import Array
from ..fitting.frame import Frame
from ..fitting.result import Fit
from ..fitting.variables import primary_of
from ..io import writing
from ..io.areas.polygons import polygons_in, shapely
from ..io.crs import is_degrees, reproject
from ..io.layout import Layout
from ..io.measurements import Measurements
from ..io.targets import Layers
from ..plots.map_slices import one_at_each_place
from ..plots.maps import draw_maps
from ..plots.variograms import draw_fitted_variogram, draw_latent_variogram
from ..plots.zones import GradeTonnage, Intervals, Outline, draw_zones
from ..runtime.extras import require
from ..solvers.protocol import Solver
from .known_errors import transformed_errors
from .kriging_object import KrigingObject
from .results import PROBABILITY, UNINFORMED
from .survey import Survey

MOST_NODES = 1000  # of a grid along each axis; a picture has no more pixels


def save_figure(path: Path, figure: Any, title: str = "") -> None:
    """Write the figure, and close it, so that it does not stay among the user's own."""
    try:
        if title:
            figure.suptitle(title, parse_math=False, usetex=False)
        writing.write_picture(path, figure)
    finally:
        require("matplotlib.pyplot", "plot", "`plot`").close(figure)


def variogram_figure(fit: Fit, survey: Survey, solver: Solver) -> Any:
    """Draw the fit's variogram over that of the data."""
    # The labels hold units that the header gives apart from the names.
    layout = survey.data.layout
    fit = replace(fit, columns=layout.labels, crs=layout.crs)
    if survey.is_latent:
        krige = KrigingObject(fit, survey, solver, survey.originals.distinct).krige
        return draw_latent_variogram(
            krige, Frame.of(fit.model, fit.columns, fit.crs, fit.dated)
        )
    pos, values, drift = survey.for_fitting()
    errors: Any = survey.sample_errors
    if errors is not None:
        own = np.atleast_2d(values)[0]
        errors = transformed_errors(errors, own, primary_of(fit).normalizer)
        errors = {survey.name: errors} if survey.secondary else errors
    return draw_fitted_variogram(fit, pos, values, drift, errors)


def _sides(data: Measurements) -> Array:
    return np.zeros(len(data.values)) if data.sides is None else data.sides


def map_figure(
    places: list[Array], layers: Layers, layout: Layout, data: Measurements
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
    placed = ~np.isnan(samples).any(axis=0)
    return draw_maps(
        places,
        {title: layer.T for title, layer in panels.items()},
        labels,
        samples=samples[:, placed],
        sample_values=data.values[placed],
        sample_sides=_sides(data)[placed],
        geographic=is_degrees(layout.crs),
        hatched=layers[UNINFORMED].T,
        slice_name=(lambda time: axis.texts(np.array([time]))[0]) if axis else None,
    )


def zones_figure(
    shapes: Sequence[Any],
    labels: Sequence[str],
    table: dict[str, Array],
    layout: Layout,
    data: Measurements,
    share_of: str = "points",
) -> Any:
    """Draw the zones by their means, the intervals, and any grade-tonnage curve.

    ``shapes`` are in ``layout.crs``. Each column of ``table`` has an entry for each of
    them, and a last one for all together.
    """
    outlines = []
    for zone, shape in enumerate(shapes):
        # In the normal form, holes run against the exterior, and so stay unfilled.
        for part in shapely().normalize(polygons_in([shape])[0]):
            rings = [*map(shapely().get_coordinates, shapely().get_rings(part))]
            inside = shapely().get_coordinates(part.representative_point())[0]
            outlines.append(Outline(zone, rings, inside, part.area))
    means = Intervals(*(np.asarray(table[k], float) for k in ("mean", "lower", "upper")))
    prefix = "mean_above_"
    limits = sorted(
        (k.removeprefix(prefix) for k in table if k.startswith(prefix)), key=float
    )

    def of_all(name: str) -> Array:
        return np.array([table[name.format(limit)][-1] for limit in limits], float)

    shares = Intervals(
        *(of_all("share_above_{}" + end) for end in ("", "_lower", "_upper"))
    )
    curve = GradeTonnage(np.array(limits, float), shares, of_all(prefix + "{}"), share_of)
    # The samples of a borehole or a station are shown by their mean.
    pos = reproject(data.pos, data.layout.crs, layout.crs)[:2]
    placed = ~np.isnan(pos).any(axis=0)
    samples = one_at_each_place(pos[:, placed], data.values[placed], _sides(data)[placed])
    names = [str(label) for label in labels[: len(shapes)]]
    axes = [*layout.labels[:2], layout.labels[-1]]
    return draw_zones(outlines, names, means, curve, samples, axes, is_degrees(layout.crs))
