"""One run from inputs to outputs: a fit, a map, a validation or a simulation."""

import secrets
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial

from ..arrays import Indices
from ..fitting.result import Fit
from ..fitting.variables import primary_of
from ..io import writing
from ..io.grid_targets import GridTargets, Mosaic, rows_on_grid
from ..io.reporting import InputError, note
from ..io.targets import Metadata, Targets
from ..kriging.binding import as_binding
from ..solvers.protocol import Solver
from . import figures
from .averages.blocks import BlockPredictor, describe, sides_of
from .averages.zone_table import zone_metadata
from .averages.zones import ZoneJob
from .calibration import calibrate
from .checks import check_kind_of_data
from .estimator import Estimator
from .kriging_object import KrigingObject
from .modelling import fit_survey
from .places import check_predictable, choose_targets
from .predictor import Predictor, map_grid, map_rows
from .rates import as_mapped, exposures_at, labelled
from .results import (
    EXPECTED,
    MOST_LAYERS,
    Results,
    explain_layers,
    explain_rates,
    metadata_for,
    with_expected,
)
from .saved_fit import fit_in, with_primary, with_remembered
from .settings import Settings
from .survey import read_survey
from .validation_report import Validation, validate


class Job:
    """The inputs, which are read at once, and a method for each thing to make of them.

    The model is fitted only when it is first needed, so that a mistake in the targets is
    reported before that long work. ``show`` receives the comparison of models and the
    new fit, when they are ready.
    """

    def __init__(
        self, settings: Settings, solver: Solver, show: Callable[[object], None]
    ) -> None:
        self._saved = None if settings.model is None else fit_in(settings.model)
        if self._saved:
            self._saved = with_primary(self._saved, settings.value)
            settings = with_remembered(settings, self._saved)
            check_kind_of_data(settings)
            if settings.output:  # which must not be one of the fit's files either
                writing.check_writable(settings.output, settings.input_files)
        # The fit and the kriging object share one binding, and so one factor.
        self._settings, self._solver, self._show = settings, as_binding(solver), show
        self.survey = read_survey(settings, self._saved)
        self._layout = labelled(self.survey.data.layout, self.survey)

    @cached_property
    def _fit(self) -> Fit:
        if self._saved:
            return self._saved
        result = fit_survey(self._settings, self.survey, self._solver, self._show)
        self._show(result)
        return result

    def _metadata(self, blocks: str = "") -> Metadata:
        return metadata_for(self._fit, self._layout, self._settings.above, blocks)

    def _estimator(self, rows: Indices | None = None) -> Estimator:
        rows = self.survey.originals.distinct if rows is None else rows
        given = self._fit, self.survey, self._solver, rows
        own = KrigingObject(*given)
        calibration = calibrate(*given, own) if self._settings.calibrate else None
        return Estimator(own, primary_of(self._fit), calibration)

    def fit(self) -> Fit:
        """Fit the model, save it, and draw its variogram."""
        settings, survey, result = self._settings, self.survey, self._fit
        if settings.output:
            result.save(settings.output)
        if settings.plot:
            figure = figures.variogram_figure(result, survey, self._solver)
            figures.save_figure(settings.plot, figure)
        return result

    def _targets(self, results: int) -> Targets | GridTargets:
        """The targets, if the output can hold so many results each."""
        settings = self._settings
        targets = written = choose_targets(settings, self.survey)
        path = settings.output
        if isinstance(targets, Targets) and path and writing.holds_grid(path):
            written = rows_on_grid(targets, path)[0]  # which is filled in memory
            writing.check_size(None, written, results, settings.draws)
        writing.check_size(path, written, results, settings.draws)
        check_predictable(targets, self.survey)
        return targets

    def _predictor(self, targets: Targets | GridTargets) -> tuple[Predictor, str]:
        """Return it with the description of its blocks, which is "" for points."""
        if not self._settings.support:
            return Predictor(self.survey, self._estimator()), ""
        sides = sides_of(self._settings.support, targets, self.survey.data)
        blocks = describe(sides, targets)
        note(f"The results are means over {blocks}.")
        return BlockPredictor(self.survey, self._estimator(), sides), blocks

    def _tabulate_zones(self) -> Results:
        settings, data = self._settings, as_mapped(self.survey)
        zones = ZoneJob(settings, self.survey)
        metadata = zone_metadata(self._layout, settings.above)
        writing.check_size(settings.output, zones.targets, len(metadata.titles), None)
        table = zones.table(self._estimator(), [*metadata.titles])
        metadata = replace(metadata, attributes=self._metadata().attributes)
        map_rows(zones.targets, table, settings.output, metadata)
        if settings.plot:  # of the first time
            first = {name: own[: len(zones.shapes)] for name, own in table.items()}
            layout = labelled(zones.targets.layout, self.survey)
            given = zones.shapes[:-1], zones.labels, first, layout, data
            axis, times, title = data.layout.time, zones.targets.times, ""
            if axis and times is not None:
                title = f"{axis.name} = {axis.texts(times[:1])[0]}"
            figure = figures.zones_figure(*given, zones.share_of)
            figures.save_figure(settings.plot, figure, title)
        return Results(zones.targets, table, metadata)

    def predict(self, keep: bool) -> Results:
        """Krige, write and draw. Without ``keep``, no layers of a grid come back."""
        settings = self._settings
        if settings.zones is not None:
            return self._tabulate_zones()
        most = (
            MOST_LAYERS
            + len(settings.above)
            + len(EXPECTED) * bool(settings.at is not None and settings.exposure)
        )
        targets = self._targets(most)
        exposures = exposures_at(targets, self.survey)
        predictor, blocks = self._predictor(targets)
        metadata = self._metadata(blocks)
        if self.survey.likelihood:
            explain_rates(self._layout.labels[-1])
        else:
            explain_layers(primary_of(self._fit).normalizer, blocks)
        compute = partial(predictor.estimates, above=settings.above)
        if isinstance(targets, Targets):
            layers = drawn = compute(targets)
            if exposures is not None:
                layers = with_expected(layers, exposures)
            map_rows(targets, layers, settings.output, metadata)
            places = [*targets.pos, *([] if targets.times is None else [targets.times])]
        else:
            whole, thinned = Mosaic(targets), Mosaic(targets, figures.MOST_NODES)
            mosaics = [whole] * (keep and targets.size <= writing.MOST_VALUES)
            mosaics += [thinned] * bool(settings.plot)
            windows = targets.windows(len(self.survey.drift))
            map_grid(targets, windows, compute, settings.output, metadata, mosaics)
            layers, drawn, places = whole.layers, thinned.layers, thinned.axes
        predictor.warn_of_gaps()
        if settings.plot:
            layout = labelled(targets.layout, self.survey)
            figure = figures.map_figure(places, drawn, layout, as_mapped(self.survey))
            figures.save_figure(settings.plot, figure, blocks and f"Means over {blocks}")
        return Results(targets, layers, metadata)

    def simulate(self) -> Results:
        """Draw conditional fields, and write them. A grid is drawn in one piece."""
        settings = self._settings
        size, seed = settings.draws or 1, settings.seed
        # A saved fit may have brought its known errors.
        if settings.exact and (given := settings.given("support", "error_variance")):
            raise InputError(
                f"With `{given[0]}`, draws cannot pass through the data. Leave out `exact`."
            )
        targets = self._targets(size)
        if seed is None:
            seed = secrets.randbelow(10**9)
            note(f"To repeat these draws, give --seed {seed}")
        predictor, blocks = self._predictor(targets)
        metadata = self._metadata(blocks)
        if self.survey.likelihood:
            note(
                f"The draws are of the {self._layout.labels[-1]}, not of new observations."
            )
        compute = partial(predictor.draws, seed=seed, size=size, exact=settings.exact)
        if isinstance(targets, Targets):
            layers = compute(targets)
            map_rows(targets, layers, settings.output, metadata)
        else:
            whole = Mosaic(targets)
            map_grid(targets, [targets.whole], compute, settings.output, metadata, [whole])
            layers = whole.layers
        predictor.warn_of_gaps()
        return Results(targets, layers, metadata)

    def validate(self) -> Validation:
        """Score the predictions of what is held out, write them, and draw their errors."""
        return validate(self._settings, self.survey, lambda: self._fit, self._estimator)
