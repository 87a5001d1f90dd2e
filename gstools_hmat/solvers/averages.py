"""What kriging needs of a factor for targets that are averages, with any solver.

Many small averages go the way of points, if the factor has one. Each of the others has its
covariances with all data computed, and takes one solve.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Array, Indices
from ..covariance.kernel import kernel_matrix
from ..hmatrix.core.arena import Arena
from ..hmatrix.core.kernel_matrix import KernelMatrix
from ..hmatrix.core.nearest_data import kriged_from_nearest
from ..hmatrix.core.points import Evaluator
from ..runtime.threads import map_in_threads
from ..supports import Supports, runs_of
from .adjustable import AdjustableFactor
from .hierarchical.factor import HIGHEST_DIM
from .kernel_sums import average_covariances
from .protocol import Factor

# An average is small up to this many nodes. All their pairs are then evaluated.
_SMALL = 2048  # higher: fewer solves, more pairs (averages.py blocks)
# Up to this many pairs of a node and a datum, a small average takes plain sums.
_MOST_PAIRS = 2e7  # higher: fewer fast sums (averages.py blocks)
# Covariances with the data are held this many at a time (64 MiB).
_ENTRIES_PER_CHUNK = 1 << 23  # higher: fewer solves, more memory
_NODES_PER_CHUNK = 1 << 21  # of their averages; higher: fewer bases to find, more memory
_PAIRS_PER_TASK = 1 << 22  # higher: less overhead, fewer threads busy
# Fast sums first allow each covariance to err by this share of the prior variance.
_FIRST_ERROR = 1e-9  # higher: quicker, but more often repeated (averages.py zones)
# They are repeated unless that is below this share of the kriging variance.
_ERROR_SHARE = 1e-2  # higher: fewer repeats, larger errors (test_averages.py)
_LEAST_ERROR = 1e-14  # of the prior variance; rounding errors allow no less
# Two rules for one average are compared on this many data of each variable.
_NEIGHBOURS = 16  # higher: smaller errors, slower (test_averages.py)


class Moments(NamedTuple):
    """For each average with the covariances k with the data."""

    priors: Array  # its variance without data
    forms: Array  # k^T K^-1 k
    products: Array  # a row k^T weights


def moments_of(factor: Factor, averages: Supports, weights: Array, threads: int) -> Moments:
    """Compute them, with errors that are small beside the averages' kriging variances."""
    matrix = kernel_matrix(factor.kernel, factor.pos, factor.noise)
    priors, sizes = np.full(len(averages), np.nan), averages.sizes
    found = np.full((len(averages), 1 + weights.shape[1]), np.nan)
    has_fast_sums = len(matrix.places(factor.pos)) <= HIGHEST_DIM
    if len(small := np.flatnonzero((sizes <= _SMALL) | (not has_fast_sums))):
        own = averages if len(small) == len(sizes) else averages.take(small)
        priors[small] = _variances(matrix, own, threads)
        if isinstance(factor, AdjustableFactor):
            found[small] = factor.small_averages(own, priors[small], weights)
    left, size = np.isnan(found[:, 0]), len(factor.noise)
    is_plain = ~np.isnan(priors) & ((sizes * size <= _MOST_PAIRS) | (not has_fast_sums))

    def solve(some: Indices, columns: Array) -> None:
        found[some, 0] = np.einsum("ij,ij->j", columns, factor.solve_columns(columns))
        found[some, 1:] = columns.T @ weights

    for some in _chunks(np.flatnonzero(left & is_plain), sizes, size):
        solve(some, _plain_columns(matrix, averages.take(some), threads))
    scale = float(np.abs(factor.kernel.diagonal(factor.pos)).max())
    pending, error = np.flatnonzero(left & ~is_plain), _FIRST_ERROR * scale
    while len(pending):
        for some in _chunks(pending, sizes, size):
            own = averages.take(some)
            columns, priors[some] = average_covariances(matrix, own, error, threads)
            priors[some] += 2 * matrix.offsets(own)
            solve(some, _with_offsets(matrix, own, columns))
        allowed = _ERROR_SHARE * (priors - found[:, 0])[pending]
        allowed = np.maximum(allowed, _LEAST_ERROR * scale)
        pending, error = pending[allowed < error], max(allowed.min() / 2, error / 1e4)
    return Moments(priors, found[:, 0], found[:, 1:])


def local_differences(
    factor: Factor, pairs: Supports, values: Array, threads: int
) -> Array:
    """Return k^T K^-1 k and k^T K^-1 values for each odd target, less those for the even.

    The two are quadrature rules for one mean. They agree on polynomials of low degree, so
    only the nearest data tell them apart. NaN where those have a singular matrix.
    """
    matrix = kernel_matrix(factor.kernel, factor.pos, factor.noise)
    found = kriged_from_nearest(matrix, pairs, _NEIGHBOURS, threads, values[:, None], 2)
    return (found[1::2] - found[::2]).T


def _chunks(some: Indices, sizes: Indices, data: int) -> list[Indices]:
    most = max(_ENTRIES_PER_CHUNK // data, 1)
    return [some[run] for run in runs_of(sizes[some], _NODES_PER_CHUNK, most)]


def _variances(matrix: KernelMatrix, averages: Supports, threads: int) -> Array:
    matrix.table(averages.nodes)  # so that the threads find it ready
    runs = runs_of(averages.sizes**2, _PAIRS_PER_TASK)
    return np.concatenate(
        map_in_threads(
            lambda run, _: matrix.variances(averages.take(run)),
            runs,
            Arena,
            threads,
            "Averages",
        )
    )


def _plain_columns(matrix: KernelMatrix, averages: Supports, threads: int) -> Array:
    table = matrix.table(averages.nodes)

    def columns(run: Indices, scratch: Arena) -> Array:
        return Evaluator(table, False, None, averages.take(run)).average_covariances(
            matrix.pos
        )

    runs = runs_of(averages.sizes * matrix.pos.shape[1], _PAIRS_PER_TASK)
    found = np.hstack(map_in_threads(columns, runs, Arena, threads, "Averages"))
    return _with_offsets(matrix, averages, found)


def _with_offsets(matrix: KernelMatrix, averages: Supports, columns: Array) -> Array:
    if matrix.offset:
        columns += matrix.offset(matrix.pos)[:, None] + matrix.offsets(averages)
    return columns
