"""Chooses the fixed points of the equivalent sources, for the cells of one size.

The kernel depends only on distance, so all cells of a size share one basis. Its points are
the pivots of a matrix between a grid in the cell and proxy points around it. See Xing and
Chow (2020), "Interpolative decomposition via proxy points for kernel matrices", SIAM
Journal on Matrix Analysis and Applications 41, 221-243.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import linalg

from ...arrays import Array
from ..core.arena import Arena
from ..core.interpolative import pivot_columns
from ..core.kernel_table import KernelTable

# By dimension: the grid's points along an axis, in turn. Higher: finer bases, slower.
_GRID_SIDES = {1: (16, 40, 100), 2: (13, 18, 25), 3: (7, 9, 11)}
# By dimension: the proxies for each of the grid's points
_PROXY_RATIO = {1: 3, 2: 3, 3: 2}  # higher: safer, slower (test_multipole.py)
# A basis may use this share of the grid's points.
_MOST_USED = 0.6  # higher: fewer attempts, less reliable (test_multipole.py)
# Errors up to this many times the kernel's rounding errors cannot be avoided.
_ROUNDING = 64.0  # higher: fewer attempts, larger errors (test_multipole.py)
# This share of the proxies lies as near as a source can. The rest thin out with distance.
_NEAREST_SHARE = 0.4  # higher: safer nearby, less so far out (test_multipole.py)
# On each side of a kink, this share is added as near to the kink as a source can lie.
_KINK_SHARE = 0.15  # higher: safer, slower (test_multipole.py)
# In half sides: how far a kink passes from the sphere around the cell, for such a proxy
_KINK_CLEARANCE = 0.2  # higher: smaller bases, until it reaches that of interactions.pyx
# A basis is checked at this many points inside the cell, and as many outside.
_TEST_POINTS = 128  # higher: safer, slower (test_multipole.py)
_RANK_STEP = 4  # ranks are multiples of this, which fills whole vectors
HIGHEST_DIM = max(_GRID_SIDES)


class Basis(NamedTuple):
    """Points ``inside`` and ``outside`` a cell, from its centre, of shape (dim, rank).

    k(outside, inside) = lower @ upper. For any x in the cell and y beyond its neighbours,
    k(y, x) is about k(y, inside) k(outside, inside)^-1 k(outside, x), unless a kink lies
    among the distances from y to the sphere around the cell.
    """

    inside: Array
    outside: Array
    lower: Array
    upper: Array

    def truncated(self, rank: int) -> "Basis":
        """The first pivots are a coarser basis."""
        points = (each[:, :rank].copy() for each in self[:2])
        return Basis(*points, *(each[:rank, :rank].copy() for each in self[2:]))


class _Pivots(NamedTuple):
    """The finest basis from one grid, and its errors at every ``_RANK_STEP``-th rank."""

    basis: Basis
    errors: Array
    rounding: float  # the error that no rank can avoid


class Bases:
    """The bases of any accuracy for cells of one ``side``.

    The ``table`` covers the distances up to ``reach``. All points lie within the ``widths``
    from the lowest corner of the cells' cube. Along an axis on which that is a side or
    less, the bases hold only there, and are much smaller. Pivots are kept for later calls,
    and do not depend on the errors that were asked for.
    """

    def __init__(
        self, table: KernelTable, widths: Array, side: float, reach: float
    ) -> None:
        self._table, self._dim, self._half = table, (dim := len(widths)), side / 2
        self._is_thin, self._shares = widths <= side, np.minimum(widths / side, 1)[:, None]
        # Both are in half sides from the centre; the first by the largest coordinate.
        self._farthest = 2 * reach / (side * math.sqrt(dim)) - 1
        self._kinks = np.array(table.kinks_within(reach)) / self._half
        self._known: dict[int, _Pivots] = {}

    def within(self, error: float, most: float, scratch: Arena) -> Basis | None:
        """Return a basis whose kernel values err by ``error``, of a rank up to ``most``."""
        for count in _GRID_SIDES[self._dim]:
            if count not in self._known:
                self._known[count] = self._pivots(count, scratch)
            basis, errors, rounding = self._known[count]
            steps = int(np.argmax(errors <= max(error, errors.min())))
            if (rank := min(_RANK_STEP * steps, len(basis.lower))) > most:
                break
            if errors[steps] <= max(error, rounding):
                return basis.truncated(rank)
        return None

    def _pivots(self, count: int, scratch: Arena) -> _Pivots:
        table, dim, random = self._table, self._dim, np.random.default_rng(count)
        nodes = np.polynomial.chebyshev.chebpts2(count)
        grid = self._within(np.reshape(np.meshgrid(*[nodes] * dim), (dim, -1))) * self._half
        proxies = self._proxies(_PROXY_RATIO[dim] * grid.shape[1], random)
        block = table.block(proxies, grid)
        noise = max(table.noise, np.finfo(float).eps * np.abs(block).max(initial=0))
        most = int(_MOST_USED * min(block.shape))
        columns = pivot_columns(block, 2 * noise * math.sqrt(block.size), most, scratch)
        # A column that is truly above that threshold has a pivot of twice this or more.
        least_pivot = noise * math.sqrt(block.shape[1])
        basis = _cross(block[:, columns], grid[:, columns], proxies, least_pivot)
        inner = self._within(random.uniform(-1, 1, (dim, _TEST_POINTS))) * self._half
        errors = _errors(table, basis, inner, self._proxies(_TEST_POINTS, random))
        return _Pivots(basis, errors, _ROUNDING * noise)

    def _within(self, points: Array) -> Array:
        """Move points from the cube between -1 and 1 to its part within the widths."""
        return (points + 1) * self._shares - 1

    def _proxies(self, count: int, random: np.random.Generator) -> Array:
        """Return about so many points at which the basis must hold."""
        dim, wide = self._dim, np.flatnonzero(~self._is_thin)
        points = self._within(random.uniform(-1, 1, (dim, count)))
        points[np.resize(wide, count), np.arange(count)] = random.choice([-1, 1], count)
        depths = np.maximum(np.linspace(0, 1, count) - _NEAREST_SHARE, 0)
        points[wide] *= 3 * (self._farthest / 3) ** (depths / (1 - _NEAREST_SHARE)) ** 3
        if len(self._kinks):
            clearance = math.sqrt(dim) + _KINK_CLEARANCE
            radii = np.append(self._kinks - clearance, self._kinks + clearance).clip(0)
            radii = np.tile(radii, int(_KINK_SHARE * count))
            beside = self._within(random.uniform(-1, 1, (dim, len(radii))))
            squares = radii**2 - np.square(beside[self._is_thin]).sum(axis=0)
            beside[wide] *= np.sqrt(squares.clip(0)) / np.linalg.norm(beside[wide], axis=0)
            sizes = np.abs(beside).max(axis=0)
            points = np.hstack(
                [points, beside[:, (sizes >= 3) & (sizes <= self._farthest)]]
            )
            gaps = np.abs(np.linalg.norm(points, axis=0) - self._kinks[:, None]).min(axis=0)
            points = points.compress(gaps >= 0.999 * clearance, axis=1)
        return np.ascontiguousarray(points * self._half)


def _cross(block: Array, inside: Array, proxies: Array, least_pivot: float) -> Basis:
    """Choose a proxy for each column, by LU with partial pivoting.

    Columns with a smaller pivot than ``least_pivot`` depend on the others but for rounding
    errors, and are left out. Between two cells, those errors would be divided by it twice.
    """
    inside, rank = np.ascontiguousarray(inside), block.shape[1]
    if not rank:
        return Basis(inside, inside, np.empty((0, 0)), np.empty((0, 0)))
    places, lower, upper = linalg.lu(block, p_indices=True, check_finite=False)
    if not (kept := np.abs(upper.diagonal()) > least_pivot).all():
        return _cross(block[:, kept], inside[:, kept], proxies, least_pivot)
    outside = proxies.take(np.argsort(places)[:rank], axis=1)
    return Basis(inside, outside, lower[:rank].copy(), np.ascontiguousarray(upper))


def _errors(table: KernelTable, basis: Basis, inner: Array, outer: Array) -> Array:
    """Return the errors of k(outer, inner) by their fourth moment, which notices peaks."""
    rest, rank = table.block(outer, inner), len(basis.lower)
    if not (largest := np.abs(rest).max(initial=0)):
        return np.zeros(1) if not rank else np.full(1, np.inf)
    rest /= largest
    moments = [np.mean(np.square(np.square(rest)))]
    if rank:
        left = linalg.solve_triangular(
            basis.upper, table.block(basis.inside, outer), "T", check_finite=False
        )
        right = linalg.solve_triangular(
            basis.lower, table.block(basis.outside, inner), lower=True, check_finite=False
        )
        right /= largest
    for first in range(0, rank, _RANK_STEP):
        rest -= left[first : first + _RANK_STEP].T @ right[first : first + _RANK_STEP]
        squares = np.square(rest).ravel()
        moments.append(squares @ squares / len(squares))
    return largest * np.array(moments) ** 0.25
