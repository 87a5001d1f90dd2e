"""Prepares data for a fit: merges repeated measurements, and refuses what defines none."""

from dataclasses import replace
from typing import Any

import gstools as gs
import numpy as np

from ..arrays import Array, Indices
from ..kriging.copies import find_copies, warn_of_copies
from ..kriging.mean import Mean
from ..kriging.normalizers.tukey import TukeyGH
from ..kriging.observations import Data, Normalizer
from ..kriging.sites import Sites, SiteSpace


def merged_rows(
    sites: Sites, values: Array, errors: Array, noiseless: bool
) -> tuple[Indices, Array]:
    """Return the rows of one variable that a fit uses, and their values. Warn of others.

    Copies would drive the nugget to 0, and count once. If the nugget is held at 0, the
    matrix would be singular with several exact data at a site, so their mean is taken.
    """
    rows = np.arange(len(values))
    if not sites.repeats:
        return rows, values
    first = sites.divided_by(errors).first  # other known errors show another measurement
    copies = find_copies(first, values)
    warn_of_copies(copies)
    kept = copies.distinct
    together = Sites.of(np.where(noiseless & (errors == 0), first, rows)[kept])
    return kept[together.distinct], together.merge(values[kept], np.zeros(len(kept)), 1)[0]


def without_copies(data: Data, mean: Mean, model: gs.CovModel, noiseless: bool) -> Data:
    """Return the ``merged_rows`` of the data, and adapt ``mean`` to their new basis."""
    sites = SiteSpace(model, data.pos).sites()
    check_several(sites.count)
    # Equal counts or limits at one site are no sign of a copy.
    apart = np.full(len(data.values), -1)
    apart[data.indirect] = data.indirect
    sites = sites.divided_by(apart)
    kept, values = merged_rows(sites, data.values, data.errors, noiseless)
    if len(kept) == len(data.values):
        return data
    basis, triangle = np.linalg.qr(data.basis[kept])
    mean.to_coefficients = mean.to_coefficients @ np.linalg.pinv(triangle)
    return replace(data.take(kept, basis), values=values)


def check_several(site_count: int) -> None:
    """Raise if there is only one site."""
    if site_count < 2:
        raise ValueError("All points are at one site. A fit needs several.")


def fits_location(normalizer: Normalizer, holds: dict[str, Any]) -> bool:
    """Whether Tukey's xi is fitted. It then takes the place of the constant in the mean."""
    return isinstance(normalizer, TukeyGH) and holds.get("xi", True) is True


def is_only_constant(mean: Any, ext_drift: Any) -> bool:
    """Whether a constant is all that there is to estimate of this mean."""
    return (
        isinstance(mean, str)
        and mean == "constant"
        and (ext_drift is None or not np.size(ext_drift))
    )


def check_variation(data: Data, normalizer: Normalizer) -> None:
    """Raise if the mean leaves nothing for a covariance to explain."""
    transformed = type(normalizer) is not Normalizer
    values = data.values if transformed else data.values - data.known
    residuals = values - data.basis @ (data.basis.T @ values)
    constant = transformed and not np.ptp(data.values)
    if constant or np.abs(residuals).max() <= 1e-13 * np.abs(values).max():
        raise ValueError(
            "The values are constant, or equal to their mean or trend everywhere, "
            "so there is no variance to fit."
        )
