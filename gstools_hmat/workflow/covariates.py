"""Covariates from columns and rasters as terms of the mean, and a count of their gaps."""

import itertools
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Array, Mask
from ..errors import warn
from ..fitting.covariates import Covariate
from ..io.coordinates import checked_numbers
from ..io.rasters.raster import Raster
from ..io.reporting import InputError, counted, listed, quoted
from ..io.tables.categories import labels_in, labels_of
from ..io.tables.nodata import likely_codes
from ..io.tables.table import NotANumberError, Table
from ..io.targets import Targets

Values = Any  # an array with NaN for gaps, or a pandas.Categorical
_FAR = 1  # a covariate is far from the data's if it passes them by this times their range


def values_at(
    name: str, categorical: bool, raster: Raster | None, targets: Targets
) -> Values:
    """A covariate at each target: from the raster if there is one, else from the table."""
    if raster:
        pos = np.where(targets.wanted, targets.pos, np.nan)
        numbers = raster.sample(pos, targets.layout.crs)
        if categorical:
            return labels_of(numbers)
        for code in likely_codes(numbers):
            warn(
                f"{raster.path}: {code:g} looks like a no-data code, but was used as a "
                "number. Declare it as the raster's no-data value."
            )
        return numbers
    assert targets.table is not None
    column = targets.table.column(name)
    if categorical:
        return labels_in(targets.table, column)
    try:
        return checked_numbers(targets.table, column, is_value=False)
    except NotANumberError as cause:
        raise InputError(f"{cause} For categories, give `categorical={name!r}`.") from None


def terms_of(covariate: Covariate, values: Values) -> Array:
    """The rows of ``ext_drift``, with NaN where a value is missing or a category unseen."""
    if not covariate.levels:
        return values[None]
    codes = values.set_categories(covariate.levels).codes
    return np.where(codes < 0, np.nan, codes == np.c_[1 : len(covariate.levels)])


@dataclass(frozen=True)
class Covariates:
    """The covariates of a model, and the rasters that hold some of them."""

    described: tuple[Covariate, ...]
    rasters: Mapping[str, Raster]
    # The categories that the data have. A finished fit may know more, but the effects are
    # estimated from the data at hand.
    seen: Mapping[str, Sequence[str]]
    ranges: Mapping[str, tuple[float, float]]  # of the numeric ones at the data

    def _raster_for(self, covariate: Covariate, table: Table | None) -> Raster | None:
        """Targets get a covariate from the same kind of source as the data, if they can."""
        if covariate.in_table and table and table.find(covariate.name) is not None:
            return None
        return self.rasters.get(covariate.name)

    def from_rasters(self, table: Table | None) -> tuple["Covariates", Mask]:
        """Those that targets with this table get from rasters, and their rows in ``at``."""
        chosen = [self._raster_for(each, table) is not None for each in self.described]
        rows = [len(each.terms) for each in self.described]
        described = tuple(itertools.compress(self.described, chosen))
        return replace(self, described=described), np.repeat(np.array(chosen, bool), rows)

    def check_available(self, table: Table | None) -> None:
        """Refuse targets, a table or else a grid, at which a covariate cannot be known."""
        names = [each.name for each in self.described if each.name not in self.rasters]
        for name in names:
            advice = f"`raster={{{name!r}: 'FILE'}}`"
            if table is None:
                raise InputError(
                    f"A grid or a zone needs the covariate {quoted(name)} everywhere. Give "
                    f"{advice}, or give `at` a table of targets that has this column."
                )
            if table.find(name) is None:
                raise InputError(
                    f"{table.path}: it lacks the covariate {quoted(name)}. Add that "
                    f"column, or give {advice}. {table.listing}"
                )

    def at(self, targets: Targets, gaps: "Gaps") -> Array:
        """Return ``ext_drift`` at the targets, and count those that lack a part of it."""
        rows = [np.empty((0, targets.size))]
        for covariate in self.described:
            raster = self._raster_for(covariate, targets.table)
            values = values_at(covariate.name, bool(covariate.levels), raster, targets)
            rows.append(terms_of(covariate, values))
            if covariate.levels:
                rows[-1][:, ~values.isin(self.seen[covariate.name])] = np.nan
            else:
                gaps.count_far(
                    covariate.name, values[targets.wanted], self.ranges[covariate.name]
                )
            gaps.count(covariate, values[targets.wanted & np.isnan(rows[-1][0])])
        drift = np.vstack(rows)
        gaps.total += int(np.sum(targets.wanted & np.isnan(drift).any(axis=0)))
        return drift

    def count_far(self, drift: Array, gaps: "Gaps") -> None:
        """Count the columns of an ``ext_drift`` that are far from those of the data."""
        row = 0
        for each in self.described:
            if not each.levels:
                gaps.count_far(each.name, drift[row], self.ranges[each.name])
            row += len(each.terms)


class Gaps:
    """Counts the places at which covariates are missing, or unlike those of the data."""

    def __init__(self) -> None:
        self.total = 0
        self._missing: Counter[str] = Counter()
        self._unseen: dict[str, Counter[str]] = {}
        self._far: dict[tuple[str, float, float], list[Array]] = {}

    def count_far(self, name: str, values: Array, ends: tuple[float, float]) -> None:
        """Count the values that lie far beyond the data's least and greatest."""
        beyond = np.maximum(ends[0] - values, values - ends[1])
        reach = _FAR * (ends[1] - ends[0])
        if np.any(beyond > reach):  # no-data codes have their own warning
            beyond[np.isin(values, likely_codes(values))] = 0
        if count := np.sum(beyond > reach):
            found = np.array([count, np.nanmax(beyond), values[np.nanargmax(beyond)]])
            self._far.setdefault((name, *ends), []).append(found)

    def warn_of_extrapolation(self, where: str = "") -> None:
        """``where`` stands in for the number of targets."""
        for (name, low, high), parts in self._far.items():
            counts, distances, values = np.transpose(parts)
            place = where or f"at {counted(counts.sum(), 'target')}"
            warn(
                f"The covariate {quoted(name)} runs from {low:g} to {high:g} at the data, "
                f"but lies far beyond that {place}, as far as "
                f"{values[distances.argmax()]:g}. Its effect is extrapolated there. Check "
                "its sign, its unit and its no-data code."
            )

    def count(self, covariate: Covariate, unusable: Values) -> None:
        self._missing[covariate.name] += int(pd.isna(unusable).sum())
        if covariate.levels:
            counts = unusable.value_counts()
            unseen = self._unseen.setdefault(covariate.name, Counter())
            unseen.update(counts[counts > 0].to_dict())

    def __str__(self) -> str:
        missing = [
            f"{quoted(k)} is missing at {n:,}" for k, n in self._missing.items() if n
        ]
        unseen = [
            f"{quoted(name)} has a category that the fit has not seen at "
            f"{counts.total():,} ({listed(list(counts))})"
            for name, counts in self._unseen.items()
            if counts
        ]
        return "; ".join(missing + unseen)
