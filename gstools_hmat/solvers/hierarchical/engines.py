"""Chooses the engines that a solver tries, from what is known beforehand."""

import contextlib
import functools
import math
from dataclasses import replace

import numpy as np
from scipy.spatial.distance import pdist

from ...hmatrix.core.clustered_matrix import ClusteredMatrix
from ...hmatrix.core.factorization import Factorization, HandOverError, PivotError, Settings
from ...hmatrix.core.kernel_matrix import KernelMatrix, structures_of
from ...hmatrix.whitened.engine import Alternative, Whitened
from ...supports import Supports
from .backend import Backend
from .products import Products

METHODS = ("auto", "whitened", "nested", "blocks")

# With fewer points, the block engine is as quick.
_FEWEST_NESTED = 12_000  # higher: more problems go to blocks (test_engines.py)
# The nested engine's work and its temporary memory grow with the square of the number of
# boxes near each box. That is 9 in the plane, and about 25 where points fill a volume.
_MOST_NEAR = 14.0  # higher: more volumes go to the nested engine (test_engines.py)
# The block engine has few blocks to compute for a short kernel, which is one that changes
# by less than this many lambdas beyond some distance.
_NEGLIGIBLE = 0.01  # higher: more problems go to blocks (test_engines.py)
# That distance is this many diameters of a leaf.
_SHORT = 1.5  # higher: likewise
# If truncation makes the matrix indefinite, it is factorised once more at tol times this.
_RETRY_TIGHTENING = 1e-3  # higher: a quicker retry, which fails more often
# Along lines, with fewer near boxes than this, the nested engine is the quickest.
_FEWEST_NEAR = 6.0  # higher: more problems go to the nested engine (cliffs.py)
# So it is in the plane if noise makes up this share of lambda, as neighbours screen badly.
_MOSTLY_NOISE = 0.75  # higher: more trials of the whitened engine (cliffs.py)
# "auto" lets the whitened engine cost this share of a factorisation, which may follow.
_AFFORDABLE = 0.7  # higher: more problems are whitened (cliffs.py)
# If it is asked for, it may cost this many factorisations.
_PATIENCE = 30.0  # higher: it hands over later
_SUBSAMPLE = 400  # points whose distances stand for all


class Engines:
    """The engines for a matrix. None has factorised yet.

    Attributes
    ----------
    blocks : BlockCholesky
        The last resort, which takes any matrix.
    to_try : list of Factorization
        All that are tried, in their order.
    """

    def __init__(
        self, matrix: KernelMatrix, settings: Settings, method: str, backend: Backend
    ) -> None:
        self._matrix, self.blocks = matrix, backend.block_engine(matrix, settings)
        self.to_try: list[Factorization] = [self.blocks]
        self._near_count = math.inf
        if method != "blocks" and not settings.classical:
            self._add_nested(settings, method == "nested", backend)
        self.products = Products(matrix, self.blocks, backend, settings.threads)
        if method == "whitened" or (
            method == "auto" and self._may_suit_whitening(settings, backend)
        ):
            cost = self._cost_of_factorising()
            alternative = Alternative(
                functools.partial(_first_to_succeed, self.to_try.copy()),
                cost,
                cost * (_AFFORDABLE if method == "auto" else _PATIENCE),
                all(engine.has_inverse_entries for engine in self.to_try),
            )
            plan = self.blocks.plan
            self.to_try.insert(
                0, Whitened(matrix, settings, plan, self.products, alternative)
            )

    def _add_nested(self, settings: Settings, is_wanted: bool, backend: Backend) -> None:
        plan = self.blocks.plan
        if not is_wanted and (_is_small_or_short(plan) or plan.has_kink):
            return
        nested = backend.nested_engine(self._matrix, settings, self.blocks)
        self._near_count = nested.near_count
        if is_wanted or nested.near_count <= _MOST_NEAR:
            self.to_try.insert(0, nested)
            return
        # In a volume, blocks between small leaves have nearly full rank, so larger leaves
        # take no more memory, and make the products wider and quicker.
        larger = replace(settings, leaf_size=2 * settings.leaf_size)
        self.blocks = backend.block_engine(self._matrix, larger)
        self.to_try = [self.blocks]

    def _may_suit_whitening(self, settings: Settings, backend: Backend) -> bool:
        """Whether a trial is worth its time. Products are slow beyond the plane."""
        matrix, plan = self._matrix, self.blocks.plan
        dim = len(matrix.places(matrix.pos))
        if settings.classical or matrix.label_rows or dim > 3 or _is_small_or_short(plan):
            return False
        if plan.tree.size > backend.most_whitened:
            return False
        if len(self.to_try) == 1:
            return backend.multiplies_across_kinks or not plan.has_kink
        is_noisy = np.median(matrix.diagonal / plan.local_variances) > _MOSTLY_NOISE
        return dim == 2 and self._near_count >= _FEWEST_NEAR and not is_noisy

    def _cost_of_factorising(self) -> float:
        """A forecast in the whitened engine's unit, fitted to benchmarks/cliffs.py.

        Ranks grow with the digits by which lambda lies below the variance.
        """
        matrix, plan = self._matrix, self.blocks.plan
        variance = np.abs(matrix.variances(Supports(matrix.pos))).max()
        digits = math.log10(1 + variance / np.median(plan.local_variances))
        if plan.has_kink:
            in_space = len(matrix.places(matrix.pos)) > 2
            return 2e4 + (500 if in_space else 100) * _points_near_kinks(matrix, plan)
        if len(self.to_try) == 1 and not _is_small_or_short(plan):
            return 1.2e4 * plan.tree.size**0.25 * (1 + digits**2 / 8)
        return 2.7e4 + 3e3 * digits**2

    def factorized(self, tol: float) -> Factorization:
        return _first_to_succeed(self.to_try, tol)


def _first_to_succeed(engines: list[Factorization], tol: float) -> Factorization:
    """An engine that fails is dropped, but the last gets a tighter second try."""
    while len(engines) > 1:
        engine = engines.pop(0)
        with contextlib.suppress(PivotError, HandOverError):
            engine.factorize(tol)
            return engine
    (engine,) = engines
    for tightening in (1, _RETRY_TIGHTENING):
        try:
            engine.factorize(tightening * tol)
            return engine
        except PivotError:
            if engine.at_rounding_level:
                break
    raise np.linalg.LinAlgError("A pivot is not positive.")


def _points_near_kinks(matrix: KernelMatrix, clustered: ClusteredMatrix) -> float:
    """How many lie within a fifth of a kink's distance from it, as seen from each.

    The blocks of those are dense. With a long range, the blocks are thin beside that.
    """
    order = clustered.tree.order
    some = matrix.places(matrix.pos).take(
        order[:: max(len(order) // _SUBSAMPLE, 1)], axis=1
    )
    distances, share = pdist(some.T), 0.0
    for table, length, _, _ in structures_of(clustered.table):
        for kink in table.kinks_within(distances.max() / length):
            share += min(np.mean(np.abs(distances / (length * kink) - 1) < 0.2), 0.15)
    return share * len(order)


def _is_small_or_short(matrix: ClusteredMatrix) -> bool:
    """Whether there are few points, or the kernel is short."""
    tree, table = matrix.tree, matrix.table
    low, high = tree.bounds()
    diameters = np.linalg.norm(high - low, axis=0)
    if tree.size < _FEWEST_NESTED:
        return True
    short = _SHORT * np.median(diameters[1 << tree.depth :])
    distances = np.minimum(short * np.linspace(1, 4, 16), diameters[1])
    change = 0.0
    for part, length, sills, stretch in structures_of(table):
        least = 1 if stretch is None else np.linalg.norm(stretch, -2)
        values = part.block(np.zeros((1, 1)), distances[None] * (least / length))
        change += sills.max() * np.ptp(values)
    return bool(change < _NEGLIGIBLE * matrix.variances[1])
