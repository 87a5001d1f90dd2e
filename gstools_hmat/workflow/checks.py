"""Refuses settings that cannot work, before a file is read or a model is fitted."""

from pathlib import Path

from ..errors import warn
from ..io import writing
from ..io.reporting import InputError
from ..io.suffixes import COMPRESSED, FORMAT_SUFFIXES
from ..kriging.observations import Normalizer, as_normalizer
from ..runtime.extras import require
from .settings import HELD_OUT, MODEL, TARGETS, Settings, in_group


def check_settings(settings: Settings, command: str) -> None:
    """Raise ``InputError`` if settings contradict each other, or an output would fail."""
    if settings.model is not None and len(given := settings.given(*in_group(MODEL))) > 1:
        raise InputError(f"`{given[1]}` is for fitting, but `model` gives a finished fit.")
    for group in (TARGETS, HELD_OUT):
        if len(given := settings.given(*in_group(group, rival=True))) > 1:
            raise InputError(f"Give either `{given[0]}` or `{given[1]}`, but not both.")
    if settings.bounds and settings.given("at", "like") and settings.zones is None:
        raise InputError("`bounds` belongs to `grid`, `cell_size` and `zones`.")
    if settings.at_coords and not settings.given("at", "test"):
        warn("`at_coords` belongs to a table of targets, and has no effect without one.")
    if settings.secondary_coords and not settings.given("secondary_data", "model"):
        raise InputError("`secondary_coords` belongs to `secondary_data`.")
    if settings.model is None:
        check_kind_of_data(settings)
    if settings.draws is not None and settings.draws < 1:
        raise InputError("`draws` must be 1 or more.")
    if settings.output:
        writing.check_writable(settings.output, settings.input_files)
        if command == "fit":
            _check_fit_suffix(settings.output)
        else:
            grid = command != "validate" and settings.zones is None
            writing.check_format(settings.output, grid)
    if settings.plot:
        writing.check_writable(settings.plot, [*settings.input_files, settings.output])
        writing.check_picture_format(settings.plot)
        require("matplotlib", "plot", "`plot`")


def check_kind_of_data(settings: Settings) -> None:
    """Refuse what does not go with a likelihood, or with flags of censored values."""
    if (likelihood := settings.likelihood) is None:
        if settings.exposure and settings.model is not None:
            raise InputError(
                "`exposure` needs a likelihood, but `model` was fitted without."
            )
        if settings.exposure:
            raise InputError("`exposure` needs `likelihood`, such as poisson or binomial.")
        if settings.censored:
            check_fully_measured(settings, "`censored`")
        return
    given = settings.given("error_variance", "censored")
    if any(type(as_normalizer(each)) is not Normalizer for each in settings.normalizer):
        given.append("normalizer")
    if given:
        raise InputError(
            f"`{given[0]}` cannot be combined with the {likelihood} likelihood. It is for "
            "values that are Gaussian, perhaps after a transform."
        )
    check_fully_measured(settings, f"the {likelihood} likelihood")


def check_fully_measured(settings: Settings, what: str) -> None:
    """Refuse the options that need the field's own value at each datum."""
    if settings.has_secondary:
        raise InputError(
            f"Secondary variables cannot be combined with {what}, as cokriging takes only "
            "measured values. Give them as `covariates` or `raster` instead."
        )
    if given := settings.given("calibrate", "exact"):
        raise InputError(
            f"`{given[0]}` cannot be combined with {what}, as it needs the field's own "
            "value at each datum. Leave it out."
        )


def _check_fit_suffix(path: Path) -> None:
    suffix = path.suffix.lower()
    if suffix in COMPRESSED or suffix in FORMAT_SUFFIXES - {".json"}:
        raise InputError(f"{path}: a fit cannot be saved as {suffix}. Use .json.")
