"""Groups of data for cross-validation: their labels, and how they divide the sites.

``Kriging`` pools all data at a site into one value. A group may hold only some of a
site's data, such as one date at a station. Leaving it out then changes the pooled value
and does not remove it. ``split_into_parts`` computes those changes for ``validation``.
"""

import reprlib
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Array, Indices
from .equations import Kriging


def _is_missing(label: Any) -> bool:
    if isinstance(label, tuple):
        return any(map(_is_missing, label))
    try:
        return label is None or bool(label != label)
    except TypeError:  # pandas.NA is neither true nor false
        return True


def group_numbers(labels: Any, count: int) -> Indices:
    """Check that there is one label for each of ``count`` data, and number them from 0."""
    array: Any
    if isinstance(labels, list | tuple):  # NumPy would turn NaN among strings into "nan"
        array = np.fromiter(labels, object, len(labels))
    else:
        array = np.asanyarray(labels)
    if array.ndim == 0 or array.size != max(array.shape):
        found = f"shape {array.shape}" if array.ndim else reprlib.repr(labels)
        advice = " To combine columns, give list(zip(a, b))." if array.ndim == 2 else ""
        raise ValueError(
            f'groups must be "sites" or one label for each of {count} data, not {found}.'
            + advice
        )
    array = array.ravel()
    if len(array) != count:
        dropped = (
            " It has dropped any points whose value is NaN, so drop their labels too, as "
            "in groups[np.isfinite(values)]."
        )
        raise ValueError(
            f"groups has {len(array)} labels, but the kriging object has {count} data."
            + (dropped if len(array) > count else " Give one label for each.")
        )
    masked, array = np.ma.getmaskarray(array), np.ma.getdata(array)
    plain = array.dtype.kind in "biufmMSU"
    try:
        known: dict[Any, int] = {}
        numbers = (
            np.unique(array, return_inverse=True)[1]
            if plain
            else np.array([known.setdefault(label, len(known)) for label in array.tolist()])
        )
    except TypeError as cause:
        raise TypeError(
            f"The labels in groups must be numbers, strings, dates or tuples: {cause}"
        ) from None
    missing = masked | (array != array if plain else [*map(_is_missing, array.tolist())])
    if missing.any():
        raise ValueError(
            f"{missing.sum()} labels in groups are missing (NaN, NaT, None or masked), the "
            f"first at index {missing.argmax()}. Give those data a group."
        )
    return numbers


@dataclass(frozen=True)
class SiteParts:
    """The data divided into parts. A part is all the data of one group at one site.

    The parts are sorted by group. Each array but ``of_datum`` has an entry for each part.
    """

    of_datum: Indices  # for each datum, the index of its part
    group: Indices
    site: Indices
    # How the site's pooled value changes when the part is left out
    value_change: Array
    # How much that value's error variance grows; infinite if no data remain at the site
    added_variance: Array


def _sums_of_others(terms: Array, site: Indices) -> Array:
    """Return, for each term, the sum of the other terms at its site.

    Subtracting a term from the site's total would lose all digits if that term dominates.
    So the sum of the others is formed directly for each site's largest term.
    """
    order = np.lexsort([np.abs(terms), site])
    largest = order[np.append(np.diff(site[order]) > 0, True)]
    smaller = terms.copy()
    smaller[largest] = 0
    sums = np.bincount(site, smaller)
    others = (sums + terms[largest])[site] - terms
    others[largest] = sums
    return others


def split_into_parts(kriging: Kriging, groups: Indices) -> SiteParts:
    """Divide the data by group and site, and find the effect of leaving out each part."""
    noise, sites = kriging.problem.noise, len(kriging.values)
    keys, of_datum = np.unique(groups * sites + kriging.sites.index, return_inverse=True)
    group, site = np.divmod(keys, sites)
    change, loss = np.zeros(len(keys)), np.full(len(keys), np.inf)
    if len(keys) == sites:  # no site is shared between groups
        return SiteParts(of_datum, group, site, change, loss)

    def others(terms: Array) -> Array:
        """Sum a quantity of the data over the other parts at each part's site."""
        return _sums_of_others(np.bincount(of_datum, terms).astype(float), site)

    deviations = kriging.problem.values - kriging.values[kriging.sites.index]
    exact = (noise == 0).astype(float)
    weights = np.divide(1, noise, out=np.zeros(len(noise)), where=noise > 0)
    precision, exact_count = others(weights), others(exact)
    # Precisions (inverse error variances) add up at a site. If the part has the precision
    # p and the rest has q, the error variance grows from 1 / (p + q) to 1 / q.
    own = np.where(np.bincount(of_datum, exact), np.inf, np.bincount(of_datum, weights))
    some = precision > 0
    change[some] = others(weights * deviations)[some] / precision[some]
    loss[some] = 1 / precision[some] / (1 + precision[some] / own[some])
    # Where data without error remain, the pooled value is their mean and has no error.
    some = exact_count > 0
    change[some], loss[some] = others(exact * deviations)[some] / exact_count[some], 0
    return SiteParts(of_datum, group, site, change, loss)
