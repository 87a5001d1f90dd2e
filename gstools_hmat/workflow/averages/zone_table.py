"""The table of zones: areas, means, totals and shares above limits, with intervals."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ...arrays import Array
from ...io.areas.polygons import shapely
from ...io.layout import Layout
from ...io.targets import Metadata
from ...kriging.averages.draws import region_draws
from ...kriging.averages.ensemble import Ensemble
from ...kriging.averages.sampled import Sampled
from ...kriging.observations import Normalizer
from ...kriging.predictive import Predictive
from ..estimator import Estimator
from ..results import LEVEL, is_transformed
from .zone_covariates import ZoneCovariates
from .zone_regions import ZoneRegions

_ENDS = ("", "_lower", "_upper")
_NO_OVERLAP = 1e-6  # the share of the zones' area that may be counted twice, by rounding


def size_unit(layout: Layout) -> str:
    """That of the zones' areas or volumes, or "" if it is not known."""
    length = "km" if layout.in_degrees else layout.map_unit
    if len(layout.units) == 2:
        return length and f"{length}^2"
    height = layout.units[2]
    return (
        length
        and height
        and (f"{length}^3" if height == length else f"{length}^2 {height}")
    )


def zone_metadata(layout: Layout, above: tuple[float, ...]) -> Metadata:
    """The titles and units of the table's columns, in their order."""
    label, unit, size = layout.labels[-1], layout.value_unit, size_unit(layout)
    total = f"({unit}) {size}" if unit and size else ""
    word = "volume" if len(layout.coordinates) > 2 else "area"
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


class ZoneSizes(NamedTuple):
    """The true areas or volumes of the zones, and last that of their union."""

    sizes: Array
    is_partition: bool  # whether no zones overlap

    @classmethod
    def of(cls, regions: ZoneRegions) -> "ZoneSizes":
        """The last of the shapes is the union. Others may be empty."""
        areas = shapely().area(regions.shapes)
        sizes, some = np.zeros(len(areas)), np.flatnonzero(areas[:-1] > 0)
        sizes[some] = regions.take(some).sizes()
        is_partition = areas[:-1].sum() <= areas[-1] * (1 + _NO_OVERLAP)
        if is_partition or not sizes.any():
            sizes[-1] = sizes.sum()
        else:
            sizes[-1] = regions.take(np.array([*np.flatnonzero(sizes), -1])).sizes()[-1]
        return cls(sizes, is_partition)


def zone_table(
    estimator: Estimator,
    regions: ZoneRegions,
    measured: ZoneSizes,
    covariates: ZoneCovariates,
    labels: list[str],
    above: tuple[float, ...],
    of_blocks: Callable[[Any], Array] | None,
) -> Array:
    """Return a row for each column of ``zone_metadata``. The last shape is the union.

    ``of_blocks`` takes shapes, and returns draws as ``region_draws`` does for the limits.
    """
    filled = np.flatnonzero(measured.sizes)
    regions, sizes = regions.take(filled), measured.sizes[filled]
    means = covariates.means(regions, [labels[k] for k in filled[:-1]])
    somewhere = regions.rule(np.zeros(1, np.intp), regions.coarsest[:, :1]).supports.nodes
    ensemble = regions.space.ensemble(
        estimator, means, somewhere[:, :1], lambda rule: covariates.at(rule.supports.nodes)
    )
    # The union's mean follows from those of the parts, so that the totals add up.
    adds_up = measured.is_partition and not np.isnan(means).any()
    weights = sizes[:-1] / sizes[-1] if adds_up else None
    normalizer, limits = estimator.normalizer, () if of_blocks else above
    if limits or is_transformed(normalizer):
        draws = _draws(ensemble, regions, weights, limits)
    found: Predictive | Sampled
    if is_transformed(normalizer):
        found = Sampled(normalizer, draws[0], np.empty(0))
    else:
        found = Predictive(normalizer, *_moments(ensemble, regions, weights))
    (mean, std), (lower, upper) = found.moments(), found.interval(LEVEL)
    rows = [mean, std, lower, upper, sizes * mean, sizes * lower, sizes * upper]
    if above:
        rows += _above(of_blocks(regions.shapes) if of_blocks else draws[1:])
    table = np.full((len(rows), len(measured.sizes)), np.nan)
    table[:, filled] = rows
    return np.vstack([measured.sizes, table])


def _draws(
    ensemble: Ensemble,
    regions: ZoneRegions,
    weights: Array | None,
    limits: tuple[float, ...],
) -> Array:
    """As ``region_draws``. With ``weights``, the union's are the mean of the zones'."""
    if weights is None:
        return region_draws(ensemble, regions, limits)
    draws = region_draws(ensemble, regions.take(np.arange(len(weights))), limits)
    return np.hstack([draws, (weights @ draws)[:, None]])


def _moments(
    ensemble: Ensemble, regions: ZoneRegions, weights: Array | None
) -> tuple[Array, Array]:
    """The Gaussian estimates and variances, with ``weights`` as in ``_draws``."""
    if len(regions.shapes) == 2:  # a single zone is its own union
        centre, variance = ensemble.regions(regions.take(np.arange(1))).repeat(2, axis=1)
    else:
        centre, variance = ensemble.regions(regions)
    if weights is not None:
        centre[-1] = weights @ centre[:-1]
    return centre, variance


def _above(draws: Array) -> list[Array]:
    """For each limit: the share, its interval, and the mean of all that exceeds it."""
    rows: list[Array] = []
    for shares, amounts in zip(draws[::2], draws[1::2], strict=True):
        share = shares.mean(axis=1)
        ends = Sampled(Normalizer(), shares, np.empty(0)).interval(LEVEL)
        mean = amounts.mean(axis=1) / np.where(share > 0, share, np.nan)
        rows += [*np.clip([share, *ends], 0, 1), np.where(np.isinf(mean), np.nan, mean)]
    return rows
