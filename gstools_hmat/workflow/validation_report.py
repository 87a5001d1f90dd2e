"""Scores the predictions of what is held out, writes them, and draws their errors."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..arrays import Array, Indices
from ..covariance.coregionalization import Coregionalization
from ..covariance.models import isotropic
from ..errors import warn
from ..fitting.result import Fit
from ..geometry import centre_of
from ..io import writing
from ..io.crs import is_degrees
from ..io.reporting import note
from ..io.targets import Layers, Targets
from ..kriging.normalizers.inverse import BackTransform
from ..kriging.predictive import Predictive
from ..kriging.scores import finite_results, losses, pooled
from ..plots.residuals import draw_errors
from . import figures
from .diagnostics import tables
from .diagnostics.comparison import Comparison, standardised_errors
from .diagnostics.faults import faults
from .diagnostics.outliers import outliers
from .diagnostics.surroundings import Points, surroundings_of
from .diagnostics.text import report_text
from .results import LEVEL, MOST_LAYERS, Results, explain_layers, layers_of, metadata_for
from .settings import Settings
from .survey import Survey
from .validation import EstimatorOf, HeldOut, held_out, labels_to_score_by

_ERROR_COLUMNS = ("error", "standardised_error")


@dataclass(frozen=True)
class Validation:
    """The scores of a validation, and the predictions behind them."""

    title: str
    scores: dict[str, float]
    report: dict[str, Any]  # the further tables, by name
    by: str | None  # the column whose labels have scores of their own
    results: Results

    @property
    def attributes(self) -> dict[str, Any]:
        """What Python's result holds in its ``attrs``."""
        return {"scores": self.scores, **self.report, "report": str(self)}

    def __str__(self) -> str:
        lines = (f"  {name:<15}{score:.5g}" for name, score in self.scores.items())
        return "\n".join([self.title, *lines, "", report_text(self.report, self.by)])


def validate(
    settings: Settings, survey: Survey, fitted: Callable[[], Fit], estimator_of: EstimatorOf
) -> Validation:
    """``fitted`` may take long, so it is called only after the settings are checked."""
    held = held_out(settings, survey)
    labels = labels_to_score_by(settings.by, held.targets) if settings.by else None
    if settings.output:
        most = MOST_LAYERS + len(settings.above) + len(_ERROR_COLUMNS)
        writing.check_size(settings.output, held.targets, most, None)
    predictive, fit = held.predict(estimator_of), fitted()
    layers = layers_of(predictive, settings.above)
    rows = held.scored[np.isfinite(layers["estimate"] + layers["variance"])[held.scored]]
    values, estimate, variance = finite_results(
        held.values[rows], layers["estimate"][rows], layers["variance"][rows]
    )
    of_rows = losses(
        values, estimate, variance, LEVEL, predictive.normalizer, predictive.centre[rows]
    )
    standardised = standardised_errors(held.values, predictive)
    compared = _comparison(held, rows, predictive, layers, standardised, survey, fit)
    report = _tables(compared, settings.above)
    if labels is not None:
        report["by"] = tables.by_label(compared, labels[rows], of_rows)
    report["warnings"] = faults(compared, report, settings.calibrate)
    title = f"{held.title}, for {LEVEL:.0%} intervals"
    if lacking := len(held.scored) - len(rows):
        title += f"; {lacking:,} could not be predicted and are left out"
    layers |= _error_layers(held.targets, held.values - layers["estimate"], standardised)
    if settings.output:
        explain_layers(predictive.normalizer)
        writing.write_rows(settings.output, held.targets, layers)
    if settings.plot:
        figures.save_figure(settings.plot, _figure(compared))
    for message in report["warnings"]:
        warn(message)
    metadata = metadata_for(fit, survey.data.layout, settings.above)
    results = Results(held.targets, layers, metadata)
    return Validation(title, pooled(of_rows), report, settings.by, results)


def _comparison(
    held: HeldOut,
    rows: Indices,
    predictive: Predictive,
    layers: Layers,
    standardised: Array,
    survey: Survey,
    fit: Fit,
) -> Comparison:
    """Take the scored ``rows`` of the predictions, and measure what surrounds them."""
    own = replace(
        predictive, centre=predictive.centre[rows], variance=predictive.variance[rows]
    )
    model = fit.model.models[0] if isinstance(fit.model, Coregionalization) else fit.model
    pos, values = survey.pos[:, held.training], survey.data.values[held.training]
    origin, groups = centre_of(pos), held.groups[rows]
    training = Points(isotropic(model, pos, origin), held.training_groups)
    points = Points(isotropic(model, held.pos[:, rows], origin), groups)
    latent = BackTransform(own.normalizer).latent(values)
    around = surroundings_of(points, own.variance, training, latent)
    # The sum and the number of the data in each row's own group
    sums, counts = (
        np.bincount(training.groups, weights, groups.max() + 1)[groups]
        for weights in (values, None)
    )
    constant = (values.sum() - sums) / (len(values) - counts)
    independent = len(rows) / around.design_effect
    if survey.targets is not None:  # the fit's own error is common to all the test rows
        independent = 1 / (1 / independent + 1 / len(values))
    return Comparison(
        held.targets, rows, held.values[rows], own, {k: v[rows] for k, v in layers.items()},
        standardised[rows], constant, around, independent,
    )  # fmt: skip


def _tables(compared: Comparison, above: tuple[float, ...]) -> dict[str, Any]:
    return {
        "bias": tables.bias(compared),
        "coverage": tables.coverage(compared),
        "intervals": tables.intervals_in(compared, slice(None)),
        "roughness": tables.roughness(compared),
        "above": [tables.reliability(compared, level) for level in dict.fromkeys(above)],
        "worst": tables.worst_rows(compared),
        "outliers": outliers(compared),
    }


def _error_layers(targets: Targets, *errors: Array) -> Layers:
    """Name the errors. A table's own "error" is often one of measurement, and stays."""
    taken, layers = {name.lower() for name in targets.column_names}, {}
    for name, layer in zip(_ERROR_COLUMNS, errors, strict=True):
        if name in taken:
            note(f"The table has a column {name}, so the new one is validation_{name}.")
        layers[f"validation_{name}" if name in taken else name] = layer
    return layers


def _figure(compared: Comparison) -> Any:
    targets, layout = compared.targets, compared.targets.layout
    places = list(targets.pos[:, compared.rows])
    names = list(layout.labels[:-1])
    if layout.time and targets.times is not None:
        places.append(layout.time.shown(targets.times[compared.rows]))
        names.append(layout.time.name)
    return draw_errors(
        compared.standardised, compared.layers["estimate"], places, names,
        len(targets.pos), is_degrees(layout.crs),
    )  # fmt: skip
