"""Prepares data for a fit: merges repeated measurements, and refuses what defines none."""

import gstools as gs
import numpy as np

from ..arrays import Array
from ..kriging.observations import Data, Normalizer
from ..kriging.sites import SiteSpace, merge_repeats


def without_copies(data: Data, model: gs.CovModel, noiseless: bool) -> tuple[Data, Array]:
    """Merge the data at each site, if the likelihood has no maximum otherwise.

    That is so if the nugget is held at 0, or if all repeats are exact copies, which would
    drive it to 0. Also returns the map from coefficients of the new basis of the mean to
    those of the old.
    """
    first, own = SiteSpace(model, data.pos).first_at_site(), np.arange(len(data.values))
    if not np.ptp(first):
        raise ValueError("All points are at one site. A fit needs several.")
    first = np.where(data.errors + data.errors[first] > 0, own, first)
    copies = np.array_equal(data.values, data.values[first])
    if not (noiseless or copies) or np.array_equal(first, own):
        return data, np.eye(data.basis.shape[1])
    merged = merge_repeats(first, data.values, np.zeros(len(first)), 1)
    kept = merged.kept
    basis, triangle = np.linalg.qr(data.basis[kept])
    arrays = data.pos[:, kept], merged.values, data.known[kept], basis, data.errors[kept]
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
