"""Tells the user when several rows of the data were measured at the same site."""

import re
from collections.abc import Sequence
from dataclasses import replace

import gstools as gs
import numpy as np
import pandas as pd

from ..arrays import Array, Indices
from ..errors import warn
from ..geometry import search_tree
from ..io.measurements import Measurements
from ..io.reporting import quoted
from ..kriging.copies import Copies, describe_copies, find_copies
from ..kriging.sites import Sites, sites_within, sites_within_rounding
from ..runtime.column_names import folded, role_of, words

# Words by which the name of a column shows that it holds dates or depths
_KINDS = {
    "date": "date datum datetime timestamp time zeit epoch year yr jahr month day doy hour",
    "depth": "depth tiefe z elev elevation altitude height level layer horizon top from",
}
_DATE = re.compile(r"\d{4}[-/]\d\d?([-/]\d\d?|$)|\d\d?([-/.])\d\d?\2\d{2,4}")
# Rows at a site nearly agree if they differ by less than this share of what
# neighbouring sites do.
_NEARLY_EQUAL = 0.1
# A site has a twin if another is nearer than this share of the mean spacing. That holds
# for 0.1% of random points in a plane, and for 4% on a line.
_TWIN_DISTANCE = 0.02
_MANY_TWINS = 0.2  # the share of sites with a twin from which scores are misleading
# Sites of two tables are one if they are this much nearer to each other than to any third.
# Among random points in a plane, that holds for one in a million.
_SAME_IN_TWO_TABLES = 1e-3
_SAME_ON_SPHERE = 1e-14  # the rounding error of a point on the unit sphere


def _points(data: Measurements) -> Array:
    """Cartesian positions, in which longitudes such as -180 and 180 coincide."""
    if data.layout.geographic:
        return gs.tools.geometric.latlon2pos(data.layout.for_model(data.pos))
    return data.pos


def stations_of(data: Measurements) -> Sites:
    """Join the rows at exactly one place, at whatever time."""
    return sites_within(_points(data), _SAME_ON_SPHERE * data.layout.geographic)


def exact_sites(parts: Sequence[Measurements]) -> Sites:
    """Of the rows of all the parts in turn, join those at exactly one place and time."""
    points = np.hstack([_points(part) for part in parts])
    same = sites_within(points, _SAME_ON_SPHERE * parts[0].layout.geographic)
    times = [part.times for part in parts if part.times is not None]
    return same.divided_by(np.concatenate(times)) if times else same


def aligned(data: Measurements, others: Sequence[Measurements]) -> tuple[Measurements, int]:
    """Give rows the coordinates of the others' sites that they differ from by rounding.

    Reprojection and dropped digits move a site slightly, but only variables at exactly one
    position share a nugget. The number of sites that were moved is returned too.
    """
    pos = np.hstack([each.pos for each in (*others, data)])
    points = np.hstack([_points(each) for each in (*others, data)])
    count = pos.shape[1] - len(data.values)
    sites = sites_within(points, 0)
    distinct, place = sites.distinct, sites.index
    anchors = np.flatnonzero(distinct < count)
    if len(distinct) < 3:
        return data, 0
    points = points[:, distinct]
    distances, nearest = search_tree(points).query(points.T[anchors], [2, 3])
    close = distances[:, 0] <= _SAME_IN_TWO_TABLES * distances[:, 1]
    close &= distinct[nearest[:, 0]] >= count
    source = distinct.copy()
    source[nearest[close, 0]] = distinct[anchors[close]]
    return replace(data, pos=pos[:, source[place[count:]]]), int(close.sum())


def copies_among(data: Measurements, sites: Sites, has_likelihood: bool) -> Copies:
    """Find the rows that only copy another at their site.

    Equal counts or limits arise by chance, so they are no sign of a copy. But if all the
    repeated measured values are copies, so are the repeated limits: to keep only those
    would bias the map.
    """
    rows = np.arange(len(data.values))
    if has_likelihood:
        return Copies(rows, 0)
    if data.sides is None:
        return find_copies(sites.first, data.values)
    measured, first = rows[data.sides == 0], rows.copy()
    among = find_copies(sites.first[measured], data.values[measured])
    equal = sites.divided_by(data.sides, data.values)
    if among.repeats and not among.genuine and equal.count == sites.count:
        return Copies(equal.first, 0)
    first[measured] = measured[among.first]
    return Copies(first, among.genuine)


def sites_of(
    data: Measurements, has_likelihood: bool = False, exposure_column: int | None = None
) -> Sites:
    """Join the rows at one place and time, and warn if there are any."""
    points, same = _points(data), exact_sites([data])
    if data.times is None:
        # Dropped digits show only in the coordinates as they were written.
        longitude = 0 if data.layout.geographic else None
        sites = sites_within_rounding(data.pos[:, same.first], data.values, longitude)
    else:
        sites, points = same, np.vstack([points, data.times])
    if sites.repeats:
        message = f"{data.table.path}: {len(sites.first):,} rows at {sites.count:,} sites"
        if data.times is not None:
            message += " in space and time"
        if sites.count < same.count:
            message += (
                ", counting as one the positions that differ by rounding only; each site "
                "has the coordinates of its first row"
            )
        telling = _telling_column(data, sites, [data.flag_column, exposure_column])
        warn(f"{message}. {_explanation(data, points, sites, has_likelihood, *telling)}")
    return sites


def warn_of_twins(data: Measurements, sites: Sites) -> None:
    """Warn if many sites nearly coincide with another, which flatters cross-validation.

    Such sites were too far apart to count as one. They may be coarsely rounded copies, or
    real neighbours, as along a borehole.
    """
    distinct = sites.distinct
    points, own = _points(data)[:, distinct], data.pos[:, distinct]
    if not data.layout.geographic:  # axes may have different units
        own = own[np.ptp(own, axis=1) > 0]
        points = own / np.ptp(own, axis=1, keepdims=True)
    # The quartiles keep a few remote sites from widening the spacing.
    extent = 2 * np.subtract(*np.quantile(points, [0.75, 0.25], axis=1)).max()
    spacing = extent / len(distinct) ** (1 / len(own))
    nearest = search_tree(points).query(points.T, 2)[0][:, 1]
    twins = np.sum(nearest < _TWIN_DISTANCE * spacing)
    if twins >= _MANY_TWINS * len(distinct):
        warn(
            f"{data.table.path}: {twins:,} of {len(distinct):,} sites lie very close to "
            "another, and are predicted from it. The errors are therefore smaller than at "
            "new sites. If these are copies, give them the same coordinates."
        )


def _explanation(
    data: Measurements,
    points: Array,
    sites: Sites,
    has_likelihood: bool,
    name: str,
    kind: str,
) -> str:
    """What tells the rows at a site apart, how they are used, and what else to do.

    ``name`` and ``kind`` are those of the ``_telling_column``.
    """
    varies = f"Column {quoted(name)} varies within sites. " if name else ""
    copies = copies_among(data, sites, has_likelihood)
    if copies.repeats == sites.repeats:
        return f"{varies}The rows at each site have equal values: keep one of them."
    rows = "other rows" if copies.repeats else "rows"
    use = f"The {rows} at a site are taken as repeated measurements of one value."
    use = f"{describe_copies(copies)} {use}".lstrip()
    if has_likelihood:
        use = "Each row counts as an observation of its own"
        tied = len(_tied(data, sites, copies))
        use += f", also the {tied:,} that repeat a value at their site." if tied else "."
    elif data.sides is not None:
        use += " Equal limits count too." * bool(
            np.any(data.sides[_tied(data, sites, copies)])
        )
    elif _nearly_agree(points, data.values, sites, copies.distinct):
        use += (
            " They agree far better than neighbouring sites do, which holds the nugget "
            "near 0."
        )
    advice = "If they are not independent, keep one row or their mean for each site."
    if has_likelihood or data.sides is not None:
        advice = "If some are copies, remove them."
    if name:
        advice = f"To map one {kind or 'of its values'}, choose its rows with `where`."
    if kind == "date" and data.times is None:
        advice += f" Or make it the time axis, with `time={name!r}`."
    elif kind == "depth" and len(points) < 3:
        advice += " Or give it as a further column of `coords`, with `anisotropy=True`."
    return f"{varies}{use} {advice}"


def _tied(data: Measurements, sites: Sites, copies: Copies) -> Indices:
    """The rows that count, though an earlier one at their site has the same number."""
    return np.setdiff1d(copies.distinct, sites.divided_by(data.values).distinct)


def _nearly_agree(points: Array, values: Array, sites: Sites, rows: Indices) -> bool:
    """Whether these rows differ far less within a site than neighbouring sites do."""
    if len(distinct := sites.distinct) < 2:
        return False
    nearest = search_tree(points[:, distinct]).query(points[:, distinct].T, 2)[1][:, 1]
    between = np.median(np.abs(values[distinct] - values[distinct[nearest]]))
    within = np.median(np.abs(values - values[sites.first])[np.setdiff1d(rows, distinct)])
    return bool(within < _NEARLY_EQUAL * between)


def _kind_of(name: str, cells: pd.Series) -> str:
    """Whether a column holds a "date" or a "depth", by its name or its cells; else ""."""
    found = set(words(re.sub(r"\d", " ", name)))
    for kind, usual in _KINDS.items():
        if found & set(usual.split()) or re.search(rf"(^{kind}|{kind}$)", folded(name)):
            return kind
    return "date" if np.mean([bool(_DATE.match(c)) for c in cells.iloc[:100]]) > 0.5 else ""


def _telling_column(
    data: Measurements, sites: Sites, used: list[int | None]
) -> tuple[str, str]:
    """The name and the kind of the unused column that best tells a site's rows apart."""
    candidates = []
    for column, name in enumerate(data.table.names):
        if column in (*data.columns, *used) or role_of(name) in ("x", "y", "lon", "lat"):
            continue
        cells = data.table.texts(column)[data.complete]
        codes, labels = pd.factorize(cells)
        # The share of the repeated rows that this column tells apart
        share = (sites.divided_by(codes).count - sites.count) / sites.repeats
        kind = _kind_of(name, cells)
        # Row numbers and other measurements vary too, but their values seldom recur.
        if share and (kind or (share > 0.5 and 4 * len(labels) <= len(codes))):
            candidates.append((bool(kind), share, kind == "date", -column, name, kind))
    return max(candidates)[-2:] if candidates else ("", "")
