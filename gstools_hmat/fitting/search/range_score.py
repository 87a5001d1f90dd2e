"""What the pairs of points at a term's range add to the Vecchia likelihood.

A term that ends at a range has a sharp feature at a long distance, which few neighbours
do not see. Let R be that feature: the covariance less a smoothed one. To first order in R,
the exact log-likelihood exceeds the approximate one by

    (x^T R x - sum over the groups of (u^T R u - v^T R v)) / 2.

Here x = K^-1 y, u is the same for a group's members, and v for its conditions. This score
needs only the sums of such products by lag, so one pass over all pairs gives it for every
range. The terms of second order are smooth in the range.
"""

import math

import numpy as np
from scipy import fft, special

from ...arrays import Array
from ...geometry import depth_for
from ...hmatrix.core.arena import Arena
from ...hmatrix.core.kernel_matrix import variables_of
from ...hmatrix.core.kernel_table import KernelTable
from ...hmatrix.core.lags import NODES_PER_OCTAVE, add_lag_sums
from ...hmatrix.core.tree import ClusterTree
from ...runtime.threads import map_in_threads
from ..names import Theta
from ..parameters.space import Parameters
from ..vecchia.solution import Solution

# The next five are differences in the logarithm of a distance.
STEP = 5e-4  # of the tables; higher: quicker, noisier scores for smooth models
WIDTH = 1.2  # how far the range may move each way; higher: more pairs count
_SMOOTHING = 0.25  # higher: R has more of the covariance, and is less small (surveys.py)
_SPILL = 1.0  # how far R reaches beyond the end of the covariance; higher: more pairs
# Around this distance from the range, R fades out over this width. The neighbours
# see shorter lags, at which any error would be magnified.
_FADING = -1.1, 0.2
_ENDS = np.geomspace(1e-3, 3, 200)  # in length scales: where a covariance may end
_PASSES = 3  # of the high-pass filter; higher: leaks less of the smooth part, rings more
HIGHEST_DIM = 4  # that of a ``ClusterTree``
_DIRECTIONS = 64  # over which a change of anisotropy is averaged
_LEAF = 64  # points; higher: longer loops, fewer distant pairs are skipped
_TASKS = 16  # higher: more threads busy, more overhead
_FROM_ZERO = np.zeros((1, 1))


class RangeScore:
    """The score of the term with this ``suffix``, which is the solution's ``structure``.

    The pairs are summed under the anisotropy of ``theta``. Another one shifts the range
    by a different factor in each direction, and gets the mean score of those shifts.
    """

    def __init__(
        self,
        parameters: Parameters,
        theta: Theta,
        solution: Solution,
        structure: int,
        suffix: str,
    ) -> None:
        kernel, pos = solution.kernel, solution.pos
        self._anisotropy, self._name = parameters.anisotropy, f"len_scale{suffix}"
        table, length, sills, stretch = kernel.structures[structure]
        matrix, len_scale = self._anisotropy.matrix(theta), theta[self._name]
        self._stretch = np.eye(len(matrix)) if stretch is None else stretch
        # Lags of one length scale, in the coordinates of the data
        lags = np.random.default_rng(0).normal(size=(len(matrix), _DIRECTIONS))
        lags *= len_scale / np.linalg.norm(lags, axis=0)
        self._lags = np.linalg.solve(self._stretch @ matrix, lags)
        end = _end_of(table, len_scale / length) * len_scale
        logs, feature = _feature(table, end / length)
        sizes, directions = np.linalg.eigh(sills)
        roots = (directions * np.sqrt(np.abs(sizes))).T[sizes >= 1e-9 * sizes.max()]
        loadings = roots[:, variables_of(pos, kernel.label_rows)]
        places, count = self._stretch @ pos[: len(matrix)] / end, round(WIDTH / STEP)
        sums = _sums_by_lag(solution, places, loadings, logs[count:-count])
        self._shifts = STEP * np.arange(-count, count + 1)
        # The variance grows with the range, since the data fix the variogram's slope.
        self._scores = np.correlate(feature, sums, "valid")[::-1] * np.exp(self._shifts)

    def shifts(self, theta: Theta) -> Array:
        """The logarithm of the factor by which the range has grown, in some directions."""
        lags = self._stretch @ self._anisotropy.matrix(theta) @ self._lags
        return np.asarray(np.log(theta[self._name] / np.linalg.norm(lags, axis=0)))

    def at(self, shifts: Array) -> Array:
        """The score for each shift. Beyond ``WIDTH`` it stays as it is there."""
        return np.asarray(np.interp(shifts, self._shifts, self._scores))


def _end_of(table: KernelTable, unit: float) -> float:
    """Where the covariance ends, in length scales, which are this ``unit`` in the table."""
    values = table.block(_FROM_ZERO, unit * _ENDS[None])[0]
    return float(_ENDS[np.flatnonzero(np.abs(values) > table.noise).max(initial=0)])


def _feature(table: KernelTable, end: float) -> tuple[Array, Array]:
    """Return logarithms of lags over the covariance's ``end``, and R there."""
    centre, width = _FADING
    lowest, highest = centre - 5 * width - 2 * WIDTH, _SPILL + 2 * WIDTH
    count = fft.next_fast_len(int((highest - lowest) / STEP), real=True)
    logs = lowest + STEP * np.arange(count)
    values = table.block(_FROM_ZERO, end * np.exp(logs)[None])[0]
    frequencies = np.pi * np.arange(count) / (count * STEP)
    passed = (1 - np.exp(-np.square(_SMOOTHING * frequencies) / 2)) ** _PASSES
    return logs, fft.idct(fft.dct(values) * passed) * special.ndtr((logs - centre) / width)


def _sums_by_lag(solution: Solution, places: Array, loadings: Array, logs: Array) -> Array:
    """Sum the score's products at these logarithms of lags.

    The product of two points' ``loadings`` is the sill between them.
    """
    lowest, highest = (math.ceil(2 * log / math.log(2)) for log in logs[[0, -1]])
    nodes = np.arange((highest - lowest) * NODES_PER_OCTAVE + 1)
    tree = ClusterTree(np.ascontiguousarray(places), depth_for(places.shape[1], _LEAF))
    columns, groups = (loadings * solution.weights).take(tree.order, 1), solution.groups

    def add(first: int, scratch: Arena) -> Array:
        sums, leaves = np.zeros(len(nodes)), range(first, 1 << tree.depth, _TASKS)
        for column in columns:
            add_lag_sums(tree, column, 1, leaves, lowest, sums, scratch)
        for members, whole, given in groups[first::_TASKS]:
            own = ClusterTree(places.take(members, axis=1), 0)
            for weights, sign in (whole, -1), (given, 1):
                for column in (loadings[:, members] * weights).take(own.order, axis=1):
                    add_lag_sums(own, column, sign, [0], lowest, sums, scratch)
        return sums

    parts = map_in_threads(add, range(_TASKS), Arena, solution.threads, "Comparing ranges")
    octave, node = np.divmod(nodes, NODES_PER_OCTAVE)
    squares, sums = np.ldexp(1 + node / NODES_PER_OCTAVE, lowest + octave), np.sum(parts, 0)
    at = np.minimum((np.log(squares) / 2 - logs[0]) / STEP, len(logs) - 2)
    below = at.astype(np.intp)
    shares = np.concatenate([sums * (below + 1 - at), sums * (at - below)])
    return np.asarray(np.bincount(np.append(below, below + 1), shares, len(logs)), float)
