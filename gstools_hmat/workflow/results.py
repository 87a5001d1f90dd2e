"""The layers that report estimates and their uncertainty, and what holds them."""

from dataclasses import dataclass
from typing import Any

import gstools as gs
import numpy as np
import pandas as pd

from ..arrays import Array
from ..fitting import storage
from ..fitting.result import Fit
from ..fitting.variables import primary_of
from ..io.formats import netcdf
from ..io.grid_targets import GridTargets, as_rows
from ..io.layout import Layout
from ..io.reporting import note
from ..io.tables.cell_types import typed_series
from ..io.tables.frames import FrameTable
from ..io.targets import Layers, Metadata, Targets, names_apart
from ..kriging.averages.sampled import Sampled
from ..kriging.latent.distributions import Binomial
from ..kriging.predictive import Predictive

LEVEL = 0.95  # the probability that an interval holds the true value
PROBABILITY = "probability_above_"  # and a threshold make the name of a layer
UNINFORMED = "uninformed"  # the last layer of a map: 1 where the data say almost nothing
# Under a likelihood, the layers that give a rate's, times the exposure of each target
EXPECTED = {"expected": "estimate", "expected_lower": "lower", "expected_upper": "upper"}
MOST_LAYERS = 7  # of a map, besides the probabilities


def is_transformed(normalizer: Any) -> bool:
    return type(normalizer) is not gs.normalizer.Normalizer


def _probability_name(threshold: float) -> str:
    return f"{PROBABILITY}{threshold:.15g}"


def layers_of(
    predictive: Predictive | Sampled, above: tuple[float, ...], of_rates: bool = False
) -> Layers:
    """Return the results by name.

    With a normalizer the variance is not in the data's units, so others are added that are.
    ``of_rates`` says that the normalizer is the link of a likelihood. The estimate and the
    variance are then the moments of the rate or the probability.
    """
    layers = {"estimate": predictive.median(), "variance": predictive.variance}
    if is_transformed(predictive.normalizer):
        layers["lower"], layers["upper"] = predictive.interval(LEVEL)
        layers["mean"], layers["std"] = predictive.moments()
    if of_rates:
        layers |= {"estimate": layers.pop("mean"), "variance": layers["std"] ** 2}
    return layers | {_probability_name(level): predictive.above(level) for level in above}


def with_expected(layers: Layers, exposures: Array) -> Layers:
    """Add the expected counts or amounts to the layers of a map of rates."""
    added = {name: layers[of_rate] * exposures for name, of_rate in EXPECTED.items()}
    return (
        {name: layers[name] for name in layers if name != UNINFORMED}
        | added
        | {UNINFORMED: layers[UNINFORMED]}
    )


def exact_layers(values: Array, above: tuple[float, ...]) -> Layers:
    """Return every possible layer for values that are known without error."""
    return (
        dict.fromkeys(("estimate", "lower", "upper", "mean"), values)
        | dict.fromkeys(("variance", "std", UNINFORMED), np.zeros(len(values)))
        | {_probability_name(level): (values > level).astype(float) for level in above}
    )


def explain_layers(normalizer: Any, blocks: str = "") -> None:
    """Say what the layers mean, if that is not plain."""
    if not is_transformed(normalizer):
        return
    meaning = "a median, variance is of the transformed values"
    if blocks:
        meaning = (
            "the median of a block's mean, variance is of its transformed values' mean"
        )
    note(
        f"estimate is {meaning}, and lower and upper bound a {LEVEL:.0%} interval. mean "
        "and std are in the data's units."
    )


def explain_rates(label: str) -> None:
    """The same under a likelihood. ``label`` is that of the rate or the probability."""
    note(
        f"estimate is the {label}. std, variance and the {LEVEL:.0%} interval from lower "
        "to upper give its uncertainty, and not the scatter of a new observation."
    )


def metadata_for(
    fit: Fit, layout: Layout, above: tuple[float, ...], blocks: str = ""
) -> Metadata:
    """The titles and units of all possible layers, and the fit as JSON.

    ``blocks`` describes those over which the results are means, if they are.
    """
    of = "the block mean of " if blocks else ""
    label, unit = of + layout.labels[-1], layout.value_unit
    words = {name: name for name in ("estimate", "variance", "mean", "simulation")}
    words |= {end: f"{end} limit of the {LEVEL:.0%} interval" for end in ("lower", "upper")}
    words["std"] = "standard deviation"
    titles = {name: f"{word} of {label}" for name, word in words.items()}
    units = dict.fromkeys(titles, unit)
    units["variance"] = f"({unit})^2" if unit else ""
    if isinstance(fit.likelihood, Binomial):
        units = dict.fromkeys(titles, "1")
    elif not fit.likelihood and is_transformed(normalizer := primary_of(fit).normalizer):
        titles["estimate"], units["variance"] = f"median of {label}", ""
        titles["variance"] = f"variance of {of}{layout.value} under {normalizer.name}"
    if fit.likelihood:  # a table of targets may be written as a grid
        for name, of_rate in EXPECTED.items():
            titles[name], units[name] = f"{titles[of_rate]}, times the exposure", ""
    titles[UNINFORMED], units[UNINFORMED] = "1 where the data say almost nothing", "1"
    for level in above:
        titles[_probability_name(level)] = f"probability that {label} exceeds {level:.15g}"
        units[_probability_name(level)] = "1"
    try:
        attributes = {"fit": storage.to_json(vars(fit))}
    except ValueError:  # its mean is a function of the user's, who has the fit already
        attributes = {}
    if blocks:
        titles = {name: f"{title}, for {blocks}" for name, title in titles.items()}
        attributes["support"] = blocks  # for the formats that have no titles
    return Metadata(titles, units, attributes)


@dataclass(frozen=True)
class Results:
    """Layers at their targets. On a grid they have its shape, if they were kept."""

    targets: Targets | GridTargets
    layers: Layers
    metadata: Metadata

    def as_rows(self) -> tuple[Targets, Layers]:
        if isinstance(self.targets, GridTargets):
            return as_rows(self.targets, self.layers)
        return self.targets, self.layers

    def for_python(self) -> Any:
        """A Dataset for a grid, and else a frame of the same kind as the targets' own."""
        targets = self.targets
        if isinstance(targets, GridTargets):
            grid = netcdf.dataset(targets, self.layers, self.metadata)
            return grid.set_coords("crs") if targets.layout.crs else grid
        if isinstance(targets.table, FrameTable):
            frame, added = targets.table.source.copy(), targets.new_columns(self.layers)
            frame.columns = pd.Index(names_apart(frame.columns, list(added)))
            for name, column in added.items():
                frame[name] = column
        else:
            frame = targets.with_results(self.layers, typed_series)
        frame.attrs = frame.attrs | self.metadata.attributes
        return frame
