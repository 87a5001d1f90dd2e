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
from ..kriging.latent.outcomes import CensoredOutcomes, ExposedOutcomes
from ..kriging.normalizers.inverse import BackTransform
from ..kriging.predictive import Predictive
from ..kriging.scores import standardised_errors
from ..plots.residuals import draw_errors
from . import figures
from .diagnostics import tables
from .diagnostics.comparison import Comparison
from .diagnostics.faults import faults
from .diagnostics.latent_comparison import (
    CensoredComparison,
    ExposedComparison,
    LatentComparison,
)
from .diagnostics.outliers import outliers
from .diagnostics.surroundings import Points, Surroundings, surroundings_of
from .diagnostics.text import report_text
from .leaving_out import EstimatorOf
from .rates import labelled
from .results import (
    LEVEL,
    MOST_LAYERS,
    Results,
    explain_layers,
    explain_rates,
    layers_of,
    metadata_for,
)
from .settings import Settings
from .survey import Survey
from .validation import HeldOut, held_out, labels_to_score_by

_MOST_ADDED = 2  # by which the columns outnumber a map's most layers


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
        most = MOST_LAYERS + len(settings.above) + _MOST_ADDED
        writing.check_size(settings.output, held.targets, most, None)
    predictive, fit = held.predict(estimator_of), fitted()
    layers = layers_of(predictive, settings.above, survey.likelihood is not None)
    rows = held.scored[np.isfinite(layers["estimate"] + predictive.variance)[held.scored]]
    if not len(rows):
        raise ValueError("There are no finite values to compare.")
    compared = _comparison(held, rows, predictive, layers, survey, fit)
    of_rows, report = compared.losses(), _tables(compared, settings.above)
    if labels is not None:
        report["by"] = tables.by_label(compared, labels[rows], of_rows)
    report["warnings"] = faults(compared, report, settings.calibrate or survey.is_latent)
    title = held.title + f", for {LEVEL:.0%} intervals" * ("coverage" in of_rows)
    if lacking := len(held.scored) - len(rows):
        title += f"; {lacking:,} could not be predicted and are left out"
    layers |= _named_apart(held.targets, _errors(held, predictive, layers, compared))
    layout = labelled(survey.data.layout, survey)
    if settings.output:
        if survey.likelihood:
            explain_rates(layout.labels[-1])
        else:
            explain_layers(predictive.normalizer)
        writing.write_rows(settings.output, held.targets, layers)
    if settings.plot:
        figures.save_figure(settings.plot, _figure(compared))
    for message in report["warnings"]:
        warn(message)
    results = Results(held.targets, layers, metadata_for(fit, layout, settings.above))
    return Validation(title, compared.scores(of_rows), report, settings.by, results)


def _comparison(
    held: HeldOut,
    rows: Indices,
    predictive: Predictive,
    layers: Layers,
    survey: Survey,
    fit: Fit,
) -> Comparison:
    """Take the scored ``rows`` of the predictions, and measure what surrounds them."""
    own = replace(
        predictive, centre=predictive.centre[rows], variance=predictive.variance[rows]
    )
    around = _surroundings(held, rows, own, survey, fit)
    independent = len(rows) / around.design_effect
    if survey.targets is not None:  # the fit's own error is common to all the test rows
        independent = 1 / (1 / independent + 1 / len(held.training))
    values = held.values[rows]
    first = held.targets, rows, values, own, {k: v[rows] for k, v in layers.items()}
    last = _constant(held, rows, survey), around, independent
    if held.exposures is not None:
        given = values, held.exposures[rows], own.centre, own.variance
        exposed = ExposedOutcomes(fit.likelihood, *given)
        return ExposedComparison(*first, exposed.standardised, *last, exposed)
    if held.sides is not None or survey.is_latent:
        sides = np.zeros(len(rows)) if held.sides is None else held.sides[rows]
        censored = CensoredOutcomes(values, sides, own)
        return CensoredComparison(*first, censored.standardised, *last, censored)
    return Comparison(*first, standardised_errors(held.values, predictive)[rows], *last)


def _surroundings(
    held: HeldOut, rows: Indices, own: Predictive, survey: Survey, fit: Fit
) -> Surroundings:
    model = fit.model.models[0] if isinstance(fit.model, Coregionalization) else fit.model
    pos, values = survey.pos[:, held.training], survey.data.values[held.training]
    origin = centre_of(pos)
    training = Points(isotropic(model, pos, origin), held.training_groups)
    points = Points(isotropic(model, held.pos[:, rows], origin), held.groups[rows])
    if survey.exposures is None:
        latent = BackTransform(own.normalizer).latent(values)
    else:
        latent = fit.likelihood.rough_field(values, survey.exposures[held.training])
    return surroundings_of(points, own.variance, training, latent)


def _constant(held: HeldOut, rows: Indices, survey: Survey) -> Array:
    """What the average of the other groups predicts; NaN if any value is only a limit."""
    if held.sides is not None or survey.data.sides is not None:
        return np.full(len(rows), np.nan)
    groups = held.groups[rows]

    def sum_of_others(numbers: Array) -> Array:
        own = numbers[held.training]
        return own.sum() - np.bincount(held.training_groups, own, groups.max() + 1)[groups]

    sums = sum_of_others(survey.data.values)
    if held.exposures is None or survey.exposures is None:
        return sums / sum_of_others(np.ones(len(survey.data.values)))
    return sums / sum_of_others(survey.exposures) * held.exposures[rows]


def _tables(compared: Comparison, above: tuple[float, ...]) -> dict[str, Any]:
    found = {
        "bias": tables.bias(compared),
        "coverage": tables.coverage(compared),
        "intervals": tables.intervals_in(compared, slice(None)),
        "roughness": tables.roughness(compared),
        "above": [tables.reliability(compared, level) for level in dict.fromkeys(above)],
        "worst": tables.worst_rows(compared),
        "outliers": outliers(compared),
    }
    if isinstance(compared, ExposedComparison):
        return found | tables.of_likelihood(compared.outcomes)
    if isinstance(compared, CensoredComparison):
        return found | tables.of_censoring(compared.outcomes)
    return found


def _errors(
    held: HeldOut, predictive: Predictive, layers: Layers, compared: Comparison
) -> Layers:
    """The columns that a validation adds. A censored value has no plain error."""
    if not isinstance(compared, LatentComparison):
        return {
            "error": held.values - layers["estimate"],
            "standardised_error": standardised_errors(held.values, predictive),
        }
    found, estimate = {}, layers["estimate"]
    if held.exposures is not None:
        found["expected"] = estimate = estimate * held.exposures
    # The copy of a datum has no figures of its own, but those of its original.
    scored = np.full((2, len(estimate)), np.nan)
    scored[:, compared.rows] = -compared.outcomes.log_densities, compared.standardised
    found["log_score"], standardised = scored[:, held.originals]
    found["error"] = held.values - estimate
    if held.sides is not None:
        found["error"][held.sides != 0] = np.nan
    return found | {"standardised_error": standardised}


def _named_apart(targets: Targets, added: Layers) -> Layers:
    """A table's own "error" is often one of measurement, and stays."""
    taken, layers = {name.lower() for name in targets.column_names}, {}
    for name, layer in added.items():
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
        compared.standardised, compared.estimate, places, names,
        len(targets.pos), is_degrees(layout.crs),
        compared.outcomes if isinstance(compared, LatentComparison) else None,
    )  # fmt: skip
