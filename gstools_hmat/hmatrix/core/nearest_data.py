"""The data nearest to some places, with a fair share for a rare variable."""

import numpy as np

from ...arrays import Array, Indices, compilable
from ...geometry import search_tree
from ...runtime.threads import in_parts, map_in_threads
from ...supports import Supports
from .arena import Arena
from .cubic_table import cubics_for_targets
from .groups import group_kriging
from .kernel_matrix import KernelMatrix, by_variable

# One task kriges this many targets.
_TARGETS_PER_TASK = 2048  # higher: less overhead, fewer threads busy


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


def kriged_from_nearest(
    matrix: KernelMatrix,
    targets: Supports,
    count: int,
    threads: int,
    values: Array | None = None,
    together: int = 1,
    allowed: float = 0.0,
) -> Array:
    """Return rows of k^T K^-1 k and k^T K^-1 values, for only the nearest data.

    Those are ``count`` of each variable, and serve runs of targets that are ``together``.
    A row is NaN where their covariance matrix is singular. For averages, the first
    number may have an error that is ``allowed``, which saves time.
    """
    nearest, table = NearestData(matrix), matrix.table(targets.nodes)
    places, count = (
        matrix.places(targets.centres[:, ::together]),
        count * len(nearest.members),
    )
    offsets = matrix.offset(matrix.pos) if matrix.offset else None, matrix.offsets(targets)
    columns = np.empty((len(matrix.diagonal), 0)) if values is None else compilable(values)

    cubics = cubics_for_targets(matrix, targets, allowed) if allowed else None

    def krige(part: range, scratch: Arena) -> Array:
        members = nearest.query(places[:, part.start : part.stop], count)
        edges = together * np.arange(part.start, part.stop + 1)
        return group_kriging(
            table, matrix.pos, matrix.diagonal, offsets[0], columns, members, edges,
            targets, offsets[1], None, scratch, cubics,
        )  # fmt: skip

    parts = in_parts(range(places.shape[1]), _TARGETS_PER_TASK)
    return np.vstack(map_in_threads(krige, parts, Arena, threads, "Variances"))
