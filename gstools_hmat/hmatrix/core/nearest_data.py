"""Finds the data nearest to some places, with a fair share for a rare variable."""

import numpy as np

from ...arrays import Array, Indices
from ...geometry import search_tree
from .kernel_matrix import KernelMatrix, by_variable


class NearestData:
    """``members`` has the indices of each variable's data, the rarest variable first."""

    def __init__(self, matrix: KernelMatrix) -> None:
        self.members = sorted(by_variable(matrix.pos, matrix.label_rows), key=len)
        places = matrix.places(matrix.pos)
        self._trees = [search_tree(places.take(some, axis=1)) for some in self.members]

    def query(self, places: Array, count: int) -> Indices:
        """Return a row of ``count`` data, or of all if they are fewer, for each place.

        The variables get equal shares, as far as they have that many data.
        """
        found = []
        for done, (members, tree) in enumerate(zip(self.members, self._trees, strict=True)):
            if share := min(count // (len(self.members) - done), len(members)):
                found.append(members[tree.query(places.T, share)[1]].reshape(-1, share))
            count -= share
        return np.hstack(found)
