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
# Covariances with the data are held this many at a time (96 MiB).
_ENTRIES_PER_CHUNK = 3 << 22  # higher: fewer solves, more memory
_NODES_PER_CHUNK = 1 << 22  # of their averages; higher: fewer bases to find, more memory
_PAIRS_PER_TASK = 1 << 22  # higher: less overhead, fewer threads busy
# In fast sums, a covariance may err by this share of the kriging variance. Times the norm
# of the data's weights, it may be the same share of the kriging standard deviation.
_ERROR_SHARE = 2e-2  # higher: quicker, larger errors (test_averages.py)
_GUESS_MARGIN = 2.0  # by which the first try is tighter; higher: slower, fewer repeats
_ALIKE = 16.0  # errors within this ratio share their sums; higher: fewer, but tighter sums
_LEAST_ERROR = 1e-14  # of the prior variance; rounding errors allow no less
# Solves are refined if they seem to change a variance by more than this share.
_SOLVE_SHARE = 2e-3  # higher: fewer refinements, larger errors (test_averages.py)
_FEW_COLUMNS = 8  # that are refined without that test; higher: a slower product
# Two rules for one average are compared on this many data of each variable.
_NEIGHBOURS = 16  # higher: smaller errors, slower (test_averages.py)


class Moments(NamedTuple):
    """For each average with the covariances k with the data."""

    priors: Array  # its variance without data
    forms: Array  # k^T K^-1 k
    products: Array  # a row k^T weights


def refined(factor: Factor, b: Array, x: Array) -> Array:
    """Improve x = K^-1 b by a step of iterative refinement, unless the factor is exact.

    The factor's errors are small beside a point's kriging error, but an average's is less.
    """
    if not isinstance(factor, AdjustableFactor):
        return x
    return x + factor.solve_columns(factor.residuals(b, x))


def _forms(factor: Factor, columns: Array, priors: Array) -> Array:
    """Return k^T K^-1 k for each column k.

    For an approximate x = K^-1 k, the form k^T x errs by about x^T (k - K x). The residual
    of one random combination of the columns shows whether that matters.
    """
    x = factor.solve_columns(columns)
    forms = np.einsum("ij,ij->j", columns, x)
    if not isinstance(factor, AdjustableFactor):
        return forms
    if len(forms) <= _FEW_COLUMNS:
        return forms + np.einsum("ij,ij->j", x, factor.residuals(columns, x))
    least = _LEAST_ERROR * np.abs(forms) + np.finfo(float).tiny
    scales = np.maximum(priors - forms, least) ** -0.5
    mix = (np.random.default_rng(0).choice([-1, 1], len(forms)) * scales)[:, None]
    errors = factor.residuals(columns @ mix, x @ mix)[:, 0] @ x * scales
    if len(some := np.flatnonzero(np.abs(errors) > _SOLVE_SHARE)):
        own = x[:, some]
        forms[some] += np.einsum("ij,ij->j", own, factor.residuals(columns[:, some], own))
    return forms


def moments_of(
    factor: Factor, averages: Supports, weights: Array, guesses: Array, threads: int
) -> Moments:
    """Compute them, with errors that are small beside the averages' kriging variances.

    Good ``guesses`` of those save time.
    """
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
        found[some, 0] = _forms(factor, columns, priors[some])
        found[some, 1:] = columns.T @ weights

    for some in _chunks(np.flatnonzero(left & is_plain), sizes, size):
        solve(some, _plain_columns(matrix, averages.take(some), threads))
    least = _LEAST_ERROR * float(np.abs(factor.kernel.diagonal(factor.pos)).max())

    def allowed(variances: Array) -> Array:
        norm = np.linalg.norm(weights, axis=0).max() + np.finfo(float).tiny
        variances = variances.clip(least)
        return (_ERROR_SHARE * np.minimum(variances, np.sqrt(variances) / norm)).clip(least)

    pending, errors = np.flatnonzero(left & ~is_plain), allowed(guesses) / _GUESS_MARGIN
    while len(pending):
        alike = pending[errors[pending] * _ALIKE >= errors[pending].max()]
        error = errors[alike].min()
        for some in _chunks(alike, sizes, size):
            own = averages.take(some)
            columns, priors[some] = average_covariances(matrix, own, error, threads)
            priors[some] += 2 * matrix.offsets(own)
            solve(some, _with_offsets(matrix, own, columns))
        needed = allowed((priors - found[:, 0])[alike])
        errors[alike] = np.maximum(needed / _GUESS_MARGIN, error / 1e4)
        pending = np.setdiff1d(pending, alike[~(needed < error)])
    return Moments(priors, found[:, 0], found[:, 1:])


def local_differences(
    factor: Factor, pairs: Supports, values: Array, allowed: float, threads: int
) -> Array:
    """Return k^T K^-1 k and k^T K^-1 values for each odd target, less those for the even.

    The two are quadrature rules for one mean. They agree on polynomials of low degree, so
    only the nearest data tell them apart. NaN where those have a singular matrix. The
    first row may have an error that is ``allowed``.
    """
    matrix = kernel_matrix(factor.kernel, factor.pos, factor.noise)
    found = kriged_from_nearest(
        matrix, pairs, _NEIGHBOURS, threads, values[:, None], 2, allowed
    )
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
