"""Chooses the coarsest mesh whose errors are small enough.

They are measured in one dimension, which stands for the worst direction: along an axis.
"""

import bisect
import functools
import itertools
import math
from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.spatial.distance import pdist

from ...arrays import Array, Indices
from ..core.kernel_table import KernelTable
from .convolution import MARGIN, Mesh, damping, period_for, rounded
from .stencils import ORDER, splines

# The spacings that are tried, over the longest side. The factor is irrational, so that data
# on a grid seldom have the same place between the nodes.
_SPACINGS = 2 ** (-np.arange(96) / 8) / (20 * math.pi)
# The radii of the rounding that are tried, in spacings
_RADII = 12 * 2 ** (np.arange(6) / 2)
# With fewer nodes for each point, the short kernel would take most of the time.
_LEAST_PER_POINT = 2.0  # higher: fewer radii to prepare, longer transforms (cliffs.py)
# A mesh has at most so many nodes, or so many for each point.
_MOST_NODES, _MOST_PER_POINT = 1 << 24, 48  # higher: serves a lower tol, more memory
# In the unit of ``Meshes.within``: the error if all weights lay where the kernel errs most
_WORST_SHARE = 0.05  # higher: coarser meshes, larger errors (test_mesh.py)
_FRACTIONS = (np.arange(4) + 0.3) / 4  # of the spacing, at which errors are measured
_BIN_RATIO = 1.2  # of the lags at the ends of a bin; higher: steadier, blunter
_SUBSAMPLE = 384  # points whose distances stand for all; higher: steadier, slower


class _Errors(NamedTuple):
    """Those of a kernel value, for each lag in nodes."""

    squares: Array  # their mean
    largest: Array


class Meshes:
    """Those for a kernel, its sources and their box, which are all as in ``Mesh``."""

    def __init__(
        self, table: KernelTable, pos: Array, order: Indices, corner: Array, widths: Array
    ) -> None:
        self._table, self._corner, self._widths = table, corner, widths
        self._pos, self._order, spacings = pos, order, _SPACINGS * widths.max()
        nodes = np.prod(widths[:, None] / spacings + ORDER, axis=0)
        self._spacings = spacings[nodes >= _LEAST_PER_POINT * len(order)]
        self._errors: dict[tuple[float, float], _Errors] = {}
        # The latest mesh keeps its kernel's transform.
        self._mesh = functools.lru_cache(1)(functools.partial(Mesh, table, corner, widths))

    def within(
        self,
        weights: Array,
        cutoff: float,
        unit: float,
        typical_share: float,
        most: float,
    ) -> Mesh | None:
        """Return a mesh for errors below unit / 10, or None if it exceeds ``most`` nodes.

        Their root mean square at the points is below this share of the unit. Both are over
        all columns. The errors of different sources add up like independent ones, but a
        point's error with itself has one sign, and so counts as that of every source.
        """
        most = min(most, max(_MOST_NODES, _MOST_PER_POINT * len(self._order)))

        def is_small(spacing: float) -> bool:
            mesh = Mesh(self._table, self._corner, self._widths, spacing, 0, cutoff)
            return mesh.size <= most

        if not (spacings := [*itertools.takewhile(is_small, self._spacings)]):
            return None
        sums = np.cumsum(np.einsum("np,np->n", weights, weights)[self._order])
        some = np.searchsorted(sums, np.random.default_rng(0).random(_SUBSAMPLE) * sums[-1])
        distances = pdist(self._pos.take(self._order[some], axis=1).T)
        strength = math.sqrt(sums[-1]) + unit
        worst, typical = (s * unit / strength for s in (_WORST_SHARE, typical_share))

        def radius_for(spacing: float) -> float | None:
            for nodes in _RADII:
                squares, largest = self._measured(spacing, spacing * nodes)
                # At the top, the errors along both axes add up.
                if 2 * largest[: int(nodes) + ORDER].max() <= min(typical, worst):
                    is_enough = largest.max() <= worst
                    is_enough &= _mean_at(squares, distances / spacing) <= typical**2
                    return spacing * nodes if is_enough else None
            return None

        first = bisect.bisect(spacings, False, key=lambda s: bool(radius_for(s)))
        if first == len(spacings):
            return None
        return self._mesh(spacings[first], radius_for(spacings[first]) or 0, cutoff)

    def _measured(self, spacing: float, radius: float) -> _Errors:
        if (spacing, radius) not in self._errors:
            count = int(np.hypot(*self._widths) / spacing) + 1
            period = period_for(count + MARGIN, math.inf)

            def kernel(lags: Array) -> Array:
                return rounded(self._table, radius, spacing * np.abs(lags))

            lags = np.arange(period // 2 + 1).astype(float)
            spectrum = fft.dct(kernel(lags), 1) / damping(period)
            stencils = fft.rfft(splines(_FRACTIONS), period)
            found = fft.irfft(stencils.conj()[:, None] * stencils * spectrum)[..., :count]
            offsets = np.subtract.outer(_FRACTIONS, _FRACTIONS)[..., None]
            errors = np.abs(found - kernel(offsets + lags[:count]))
            self._errors[spacing, radius] = _Errors(
                np.square(errors).mean(axis=(0, 1)), errors.max(axis=(0, 1))
            )
        return self._errors[spacing, radius]


def _mean_at(values: Array, lags: Array) -> float:
    """The mean of the values at a sample of lags, erring on the high side.

    Few lags may hit a narrow peak, so each is also spread over a bin, which has one more.
    """
    counts = np.bincount(np.rint(lags).astype(np.intp), minlength=len(values))[
        : len(values)
    ]
    bins = (np.log1p(np.arange(len(values))) / math.log(_BIN_RATIO)).astype(np.intp)
    spread = (np.bincount(bins, counts) + 1)[bins] / np.bincount(bins)[bins]
    return float(max(counts @ values, spread @ values) / len(lags))
