"""Variances from so few data that a dense factor of all of them is the quickest way."""

import numpy as np

from ...arrays import Array
from ...hmatrix.core.arena import Arena
from ...hmatrix.core.groups import group_kriging
from ...hmatrix.core.kernel_matrix import KernelMatrix
from ...runtime.threads import in_parts, map_in_threads, threads_for
from ...supports import Supports

# Up to this many data count as few.
MOST_DATA = 512  # higher: more dense work, less by the engine
# Each task factorises anew, which costs as much as a few hundred targets.
_TARGETS_PER_TASK = 8192  # higher: fewer factorisations, fewer threads busy


def dense_quadratic_forms(matrix: KernelMatrix, targets: Supports, threads: int) -> Array:
    """Return k^T K^-1 k for each target, or NaN if K is singular within rounding errors."""
    size, count = len(matrix.diagonal), len(targets)
    table, everyone = matrix.table(targets.nodes), np.arange(size)[None]
    offsets = matrix.offset(matrix.pos) if matrix.offset else None, matrix.offsets(targets)

    def krige(part: range, scratch: Arena) -> Array:
        return group_kriging(
            table, matrix.pos, matrix.diagonal, offsets[0], np.empty((size, 0)), everyone,
            np.array([part.start, part.stop]), targets, offsets[1], None, scratch,
        )[:, 0]  # fmt: skip

    parts = in_parts(range(count), _TARGETS_PER_TASK)
    threads = threads_for(size * count, threads)
    return np.concatenate(map_in_threads(krige, parts, Arena, threads, "Variances"))
