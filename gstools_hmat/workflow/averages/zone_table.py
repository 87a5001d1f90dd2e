"""The table of zones: areas, means, totals and shares above limits, with intervals."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from ...arrays import Array
from ...io.areas.polygons import shapely
from ...io.layout import Layout
from ...io.targets import Metadata
from ...kriging.averages.draws import region_draws
from ...kriging.averages.sampled import Sampled
from ...kriging.observations import Normalizer
from ...kriging.predictive import Predictive
from ..estimator import Estimator
from ..results import LEVEL, is_transformed
from .zone_covariates import ZoneCovariates
from .zone_regions import ZoneRegions

_ENDS = ("", "_lower", "_upper")
_NO_OVERLAP = 1e-6  # the share of the zones' area that may be counted twice, by rounding


def zone_metadata(layout: Layout, above: tuple[float, ...]) -> Metadata:
    """The titles and units of the table's columns, in their order."""
    label, unit, dim = layout.labels[-1], layout.value_unit, len(layout.coordinates)
    lengths = {"km"} if layout.in_degrees else {*layout.units}
    size = f"{length}^{dim}" if len(lengths) == 1 and (length := lengths.pop()) else ""
    total, word = (
        f"({unit}) {size}" if unit and size else "",
        "volume" if dim > 2 else "area",
    )
    ends = [
        f"{end} limit of the {LEVEL:.0%} interval of the " for end in ("lower", "upper")
    ]
    columns = {"area": (word, size), "mean": (f"mean of {label}", unit)}
    columns["std"] = "standard deviation of the mean", unit
    columns |= {end.split()[0]: (f"{end}mean", unit) for end in ends}
    for suffix, end in zip(_ENDS, ["", *ends], strict=True):
        columns[f"total{suffix}"] = f"{end}mean times the {word}", total
    for limit in above:
        for suffix, end in zip(_ENDS, ["", *ends], strict=True):
            columns[f"share_above_{limit:.15g}{suffix}"] = (
                f"{end}share above {limit:.15g}",
                "1",
            )
        columns[f"mean_above_{limit:.15g}"] = f"mean of what exceeds {limit:.15g}", unit
    titles, units = ({name: pair[k] for name, pair in columns.items()} for k in (0, 1))
    return Metadata(titles, units, {})


def zone_table(
    estimator: Estimator,
    regions: ZoneRegions,
    covariates: ZoneCovariates,
    labels: list[str],
    above: tuple[float, ...],
    of_blocks: Callable[[Any], Array] | None,
) -> Array:
    """Return a row for each column of ``zone_metadata``. The last shape is the union.

    ``of_blocks`` takes shapes, and returns draws as ``region_draws`` does for the limits.
    """
    shapes, sizes = regions.shapes, np.zeros(len(regions.shapes))
    table = np.full((8 + 4 * len(above), len(shapes)), np.nan)
    if len(some := np.flatnonzero(shapely().area(shapes[:-1]) > 0)):
        sizes[some] = replace(regions, shapes=shapes[some]).sizes()
    table[0] = sizes
    if not len(some := np.flatnonzero(sizes)):
        return table
    every = np.append(some, len(shapes) - 1)
    regions = replace(regions, shapes=shapes[every])
    areas = shapely().area(regions.shapes)
    is_partition = shapely().area(shapes[:-1]).sum() <= areas[-1] * (1 + _NO_OVERLAP)
    table[0, -1] = sizes.sum() if is_partition else regions.sizes()[-1]
    means = covariates.means(regions, [labels[k] for k in some])
    # The union's mean follows from those of the parts, so that the totals add up.
    shares = (
        sizes[some] / sizes.sum() if is_partition and not np.isnan(means).any() else None
    )
    somewhere = regions.rule(np.zeros(1, np.intp), regions.coarsest[:, :1]).supports.nodes
    ensemble = regions.space.ensemble(
        estimator, means, somewhere[:, :1], lambda rule: covariates.at(rule.supports.nodes)
    )
    normalizer, limits = estimator.normalizer, () if of_blocks else above
    if limits or is_transformed(normalizer):
        drawn = regions if shares is None else regions.first(len(some))
        draws = region_draws(ensemble, drawn, limits)
        if shares is not None:
            draws = np.hstack([draws, (shares @ draws)[:, None]])
    found: Predictive | Sampled
    if is_transformed(normalizer):
        found = Sampled(normalizer, draws[0], np.empty(0))
    else:
        centre, variance = ensemble.regions(regions if len(some) > 1 else regions.first(1))
        centre, variance = (np.resize(each, len(every)) for each in (centre, variance))
        if shares is not None:
            centre[-1] = shares @ centre[:-1]
        found = Predictive(normalizer, centre, variance)
    table[1:5, every] = *found.moments(), *found.interval(LEVEL)
    table[5:8] = table[0] * table[[1, 3, 4]]
    if above:
        table[8:, every] = _above(of_blocks(regions.shapes) if of_blocks else draws[1:])
    return table


def _above(draws: Array) -> Array:
    """For each limit: the share, its interval, and the mean of all that exceeds it."""
    rows: list[Array] = []
    for shares, amounts in zip(draws[::2], draws[1::2], strict=True):
        share = shares.mean(axis=1)
        ends = Sampled(Normalizer(), shares, np.empty(0)).interval(LEVEL)
        mean = amounts.mean(axis=1) / np.where(share > 0, share, np.nan)
        rows += [*np.clip([share, *ends], 0, 1), np.where(np.isinf(mean), np.nan, mean)]
    return np.array(rows)
