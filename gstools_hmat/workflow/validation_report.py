"""Scores the predictions of what is held out, writes them, and draws their errors."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..fitting.result import Fit
from ..fitting.variables import primary_of
from ..io import writing
from ..kriging.scores import scores
from ..plots.residuals import plot_residuals
from . import figures
from .results import LEVEL, MOST_LAYERS, Results, explain_layers, layers_of, metadata_for
from .settings import Settings
from .survey import Survey
from .validation import EstimatorOf, held_out


@dataclass(frozen=True)
class Validation:
    """The scores of a validation, and the predictions behind them."""

    title: str
    scores: dict[str, float]
    results: Results

    @property
    def attributes(self) -> dict[str, Any]:
        """What Python's result holds in its ``attrs``."""
        return {"scores": self.scores}

    def __str__(self) -> str:
        lines = (f"  {name:<15}{score:.5g}" for name, score in self.scores.items())
        return "\n".join([self.title, *lines])


def validate(
    settings: Settings, survey: Survey, fitted: Callable[[], Fit], estimator_of: EstimatorOf
) -> Validation:
    """``fitted`` may take long, so it is called only after the settings are checked."""
    held = held_out(settings, survey)
    if settings.output:
        most = MOST_LAYERS + len(settings.above)
        writing.check_size(settings.output, held.targets, most, None)
    layers = layers_of(held.predict(estimator_of), settings.above)
    normalizer = primary_of(fit := fitted()).normalizer
    rows = held.scored[~np.isnan(layers["estimate"][held.scored])]
    compared = held.values[rows], layers["estimate"][rows], layers["variance"][rows]
    found = scores(*compared, level=LEVEL, normalizer=normalizer)
    title = f"{held.title}, for {LEVEL:.0%} intervals"
    if lacking := len(held.scored) - len(rows):
        title += f"; {lacking:,} could not be predicted and are left out"
    if settings.output:
        explain_layers(normalizer)
        writing.write_rows(settings.output, held.targets, layers)
    if settings.plot:
        figure = plot_residuals(*compared, normalizer)
        figures.save_figure(settings.plot, figure)
    metadata = metadata_for(fit, survey.data.layout, settings.above)
    return Validation(title, found, Results(held.targets, layers, metadata))
