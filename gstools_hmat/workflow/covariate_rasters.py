"""Opens the rasters that hold covariates, and notices those whose numbers are classes."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from ..errors import warn
from ..fitting.covariates import Covariate
from ..io.formats.archives import split_path
from ..io.measurements import Measurements
from ..io.rasters.raster import Raster
from ..io.reading import read_raster
from ..io.reporting import InputError, quoted
from ..io.tables.sheet import Dialect
from .settings import Settings

# A colour table with more entries in use is a ramp for a quantity. Maps of land cover have
# up to 44 classes, of which one survey meets a part.
_MOST_CLASSES = 30
_FEW_CODES = 12  # whole numbers look like codes up to so many; higher: more warnings
_DATA_PER_CODE = 5  # that each needs for that; higher: fewer warnings


def open_rasters(
    settings: Settings, described: Sequence[Covariate], dialect: Dialect
) -> dict[str, Raster]:
    """Open the covariates' rasters. One that a fit remembers may no longer be there."""
    rasters = {}
    for covariate in described:
        name, source = covariate.name, settings.raster.get(covariate.name)
        is_remembered = isinstance(source, Path) and source == Path(covariate.raster or "")
        if source is None or (is_remembered and not split_path(source)[0].is_file()):
            if covariate.in_table:
                continue
            gone = f"{source}, which is no longer there" if source else "an xarray object"
            raise InputError(
                f"The fit has {quoted(name)} from {gone}. Give "
                f"`raster={{{name!r}: 'FILE'}}`."
            )
        rasters[name] = read_raster(source, f"raster {quoted(name)}", name, dialect)
        rasters[name].check_one_band()
    return rasters


def _is_categorical(name: str, raster: Raster, data: Measurements, may_be: bool) -> bool:
    """Whether to take a raster for classes, though the user has not said so."""
    values = raster.sample(data.pos, data.layout.crs)
    codes = np.unique(values[~np.isnan(values)])
    if len(codes) < 2:
        return False
    if raster.has_classes and may_be and len(codes) <= min(_MOST_CLASSES, len(values) / 2):
        warn(
            f"{raster.path} has a colour table or names for its values, so they are taken "
            f"as categories. `categorical={name!r}` confirms that, and "
            f"`covariates={name!r}` takes them as numbers."
        )
        return True
    is_few = len(codes) <= min(_FEW_CODES, len(values) / _DATA_PER_CODE)
    if raster.has_classes or (is_few and np.diff(codes).min() < np.diff(codes).max() / 2):
        warn(
            f"{raster.path}: its values are taken as numbers, but look like the codes of "
            f"categories. If they are, give `categorical={name!r}`."
        )
    return False


def with_classes(
    kinds: Mapping[Covariate, bool],
    rasters: Mapping[str, Raster],
    data: Measurements,
    settings: Settings,
) -> dict[Covariate, bool]:
    """Return whether each covariate is categorical, now that its raster is known."""
    found = dict(kinds)
    for covariate, categorical in kinds.items():
        name, raster = covariate.name, rasters.get(covariate.name)
        if raster and not categorical and (raster.is_whole or raster.has_classes):
            found[covariate] = _is_categorical(
                name, raster, data, name not in settings.covariates
            )
    return found
