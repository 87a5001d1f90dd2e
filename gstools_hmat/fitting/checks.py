"""Prepares data for a fit: merges repeated measurements, and refuses what defines none."""

import gstools as gs
import numpy as np

from ..arrays import Array, Indices
from ..kriging.copies import find_copies, warn_of_copies
from ..kriging.observations import Data, Normalizer
from ..kriging.sites import SiteSpace, first_at_site, merge_repeats


def merged_rows(
    sites: Indices, values: Array, errors: Array, noiseless: bool
) -> tuple[Indices, Array]:
    """Return the rows of one variable that a fit uses, and their values. Warn of others.

    Copies would drive the nugget to 0, and count once. If the nugget is held at 0, the
    matrix would be singular with several exact data at a site, so their mean is taken.
    """
    rows = np.arange(len(values))
    if len(np.unique(sites)) == len(rows):
        return rows, values
    # Rows with different known errors are different measurements.
    sites = first_at_site(np.array([sites, errors]), 0)
    copies = find_copies(sites, values)
    warn_of_copies(copies)
    kept = copies.kept
    together = np.where(noiseless & (errors == 0), sites, rows)[kept]
    first = first_at_site(together[None].astype(float), 0)
    merged = merge_repeats(first, values[kept], np.zeros(len(kept)), 1)
    return kept[merged.kept], merged.values


def without_copies(data: Data, model: gs.CovModel, noiseless: bool) -> tuple[Data, Array]:
    """Return the ``merged_rows`` of the data.

    Also returns the map from coefficients of the new basis of the mean to those of the old.
    """
    sites = SiteSpace(model, data.pos).first_at_site()
    if not np.ptp(sites):
        raise ValueError("All points are at one site. A fit needs several.")
    kept, values = merged_rows(sites, data.values, data.errors, noiseless)
    if len(kept) == len(sites):
        return data, np.eye(data.basis.shape[1])
    basis, triangle = np.linalg.qr(data.basis[kept])
    arrays = data.pos[:, kept], values, data.known[kept], basis, data.errors[kept]
    return Data(*arrays, data.restricted), np.linalg.pinv(triangle)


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
