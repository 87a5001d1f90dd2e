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
_GRID_SIDES = {1: (16, 40, 100), 2: (13, 18, 25), 3: (7, 10)}
# By dimension: the proxies for each of the grid's points
_PROXY_RATIO = {1: 3, 2: 3, 3: 2}  # higher: safer, slower (test_multipole.py)
# A basis may use this share of the grid's points.
_MOST_USED = 0.6  # higher: fewer attempts, less reliable (test_multipole.py)
# It may be this many times less accurate at other points than at its own.
_SLACK = 32.0  # higher: fewer attempts, larger bases (test_multipole.py)
# This share of the proxies lies as near as a source can. The rest thin out with distance.
_NEAREST_SHARE = 0.4  # higher: safer nearby, less so far out (test_multipole.py)
# A basis is checked at this many points inside the cell, and as many outside.
_TEST_POINTS = 128  # higher: safer, slower (test_multipole.py)
HIGHEST_DIM = max(_GRID_SIDES)


class Basis(NamedTuple):
    """Points ``inside`` and ``outside`` a cell, from its centre, of shape (dim, rank).

    k(outside, inside) = lower @ upper. For any x in the cell and y beyond its neighbours,
    k(y, x) is about k(y, inside) k(outside, inside)^-1 k(outside, x).
    """

    inside: Array
    outside: Array
    lower: Array
    upper: Array


def cell_basis(
    table: KernelTable, dim: int, side: float, reach: float, error: float, scratch: Arena
) -> Basis | None:
    """Return a basis whose kernel values err by about ``error``, or None if none is small.

    The ``table`` covers the distances up to ``reach``.
    """
    # In half sides from the centre, by the largest coordinate
    farthest = 2 * reach / (side * math.sqrt(dim)) - 1
    random = np.random.default_rng(0)
    for count in _GRID_SIDES[dim]:
        nodes = np.polynomial.chebyshev.chebpts2(count) * (side / 2)
        grid = np.reshape(np.meshgrid(*[nodes] * dim), (dim, -1))
        proxy_count = _PROXY_RATIO[dim] * grid.shape[1]
        proxies = _proxies(dim, proxy_count, farthest, random) * (side / 2)
        block = table.block(proxies, grid)
        noise = 2 * max(table.noise, np.finfo(float).eps * np.abs(block).max())
        allowed = max(error / _SLACK, noise)
        columns = pivot_columns(block, allowed * math.sqrt(block.size), scratch)
        if len(columns) > _MOST_USED * grid.shape[1]:
            continue
        basis = _cross(block[:, columns], grid[:, columns], proxies)
        inner = random.uniform(-side / 2, side / 2, (dim, _TEST_POINTS))
        outer = _proxies(dim, _TEST_POINTS, farthest, random) * (side / 2)
        if _typical_error(table, basis, inner, outer) <= _SLACK * allowed:
            return basis
    return None


def _proxies(dim: int, count: int, farthest: float, random: np.random.Generator) -> Array:
    """Return points whose largest coordinate is from 3 to ``farthest`` in size."""
    points = random.uniform(-1, 1, (dim, count))
    points[np.arange(count) % dim, np.arange(count)] = random.choice([-1, 1], count)
    depths = np.maximum(np.linspace(0, 1, count) - _NEAREST_SHARE, 0) / (1 - _NEAREST_SHARE)
    return points * (3 * (farthest / 3) ** depths**3)


def _cross(block: Array, inside: Array, proxies: Array) -> Basis:
    """Choose as many proxies as there are columns, by LU with partial pivoting."""
    inside, rank = np.ascontiguousarray(inside), block.shape[1]
    if not rank:
        return Basis(inside, inside, np.empty((0, 0)), np.empty((0, 0)))
    places, lower, upper = linalg.lu(block, p_indices=True, check_finite=False)
    outside = proxies.take(np.argsort(places)[:rank], axis=1)
    return Basis(inside, outside, lower[:rank].copy(), np.ascontiguousarray(upper))


def _typical_error(table: KernelTable, basis: Basis, inner: Array, outer: Array) -> float:
    """Return the error of k(outer, inner) by its fourth moment, which notices peaks."""
    errors = table.block(outer, inner)
    if len(basis.lower):
        half = linalg.solve_triangular(
            basis.lower, table.block(basis.outside, inner), lower=True
        )
        errors -= table.block(outer, basis.inside) @ linalg.solve_triangular(
            basis.upper, half
        )
    if not (largest := np.abs(errors).max()):
        return 0.0
    return float(largest * np.mean(np.square(np.square(errors / largest))) ** 0.25)
