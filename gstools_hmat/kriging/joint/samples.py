"""Decides which values belong to one sample, and so share a nugget.

A column of the data is a sample. Columns at one site are joined into one, as when a table
for each variable is put beside the others, unless some variable was measured there more
than once. They then stay separate samples, whose nuggets are independent.
"""

import functools

import gstools as gs
import numpy as np
from scipy.spatial import KDTree

from ...arrays import Array, Indices, Mask
from ...geometry import search_tree
from ..sites import SiteSpace


class Samples:
    """Sites and samples are numbered by their first column.

    Attributes
    ----------
    measured : for each variable and column, whether it has a value.
    site, sample : for each column, its site and its sample; -1 if it has no data.
    """

    def __init__(self, geometry: gs.CovModel, pos: Array, measured: Mask) -> None:
        self.measured, self._used = measured, np.flatnonzero(measured.any(axis=0))
        self._space = SiteSpace(geometry, pos[:, self._used])
        self.site, self.sample = np.full((2, pos.shape[1]), -1)
        self.site[self._used] = self._used[self._space.sites().first]
        self._repeated = np.zeros(pos.shape[1], dtype=bool)
        for row in measured:
            self._repeated |= np.bincount(self.site[row], minlength=len(row)) > 1
        own = self.site[self._used]
        self.sample[self._used] = np.where(self._repeated[own], self._used, own)

    @functools.cached_property
    def _tree(self) -> KDTree:
        return search_tree(self._space.points)

    def of_targets(self, targets: Array) -> tuple[Indices, Indices]:
        """Return the site of each target, or -1, and its sample.

        A target belongs to the sample at its site if there is exactly one. Any other
        target is a new sample.
        """
        distances, nearest = self._tree.query(
            self._space.mapped(targets).T, distance_upper_bound=self._space.radius
        )
        found = np.isfinite(distances)
        site = np.full(len(found), -1)
        site[found] = self.site[self._used[nearest[found]]]
        new = len(self.site) + np.arange(len(found))
        return site, np.where(found & ~self._repeated[site], site, new)
