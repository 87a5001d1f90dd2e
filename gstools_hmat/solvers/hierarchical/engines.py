"""Chooses the engines that a solver tries, from what is known beforehand."""

from dataclasses import replace

import numpy as np

from ...hmatrix.core.clustered_matrix import ClusteredMatrix
from ...hmatrix.core.factorization import Factorization, Settings
from ...hmatrix.core.kernel_matrix import KernelMatrix, structures_of
from .backend import Backend

METHODS = ("auto", "nested", "blocks")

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


def engines_to_try(
    matrix: KernelMatrix, settings: Settings, method: str, backend: Backend
) -> list[Factorization]:
    """Return the engines in the order in which to try them. None has factorised yet."""
    blocks = backend.block_engine(matrix, settings)
    if method == "blocks" or settings.classical:
        return [blocks]
    if method == "auto" and _suits_blocks(blocks.plan):
        return [blocks]
    nested = backend.nested_engine(matrix, settings, blocks)
    if method == "auto" and nested.near_count > _MOST_NEAR:
        # In a volume, blocks between small leaves have nearly full rank, so larger leaves
        # take no more memory, and make the products wider and quicker.
        larger = replace(settings, leaf_size=2 * settings.leaf_size)
        return [backend.block_engine(matrix, larger)]
    return [nested, blocks]


def _suits_blocks(matrix: ClusteredMatrix) -> bool:
    """Whether there are few points, or the kernel is short or has a kink among them."""
    tree, table = matrix.tree, matrix.table
    low, high = tree.bounds()
    diameters = np.linalg.norm(high - low, axis=0)
    if tree.size < _FEWEST_NESTED or table.has_kink_within(diameters[1]):
        return True
    short = _SHORT * np.median(diameters[1 << tree.depth :])
    distances = np.minimum(short * np.linspace(1, 4, 16), diameters[1])
    change = 0.0
    for part, length, sills, stretch in structures_of(table):
        least = 1 if stretch is None else np.linalg.norm(stretch, -2)
        values = part.block(np.zeros((1, 1)), distances[None] * (least / length))
        change += sills.max() * np.ptp(values)
    return bool(change < _NEGLIGIBLE * matrix.variances[1])
