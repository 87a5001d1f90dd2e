"""The sill matrices and the nugget matrix, in the place of the variances of a sum.

Every variable is divided by a unit near its standard deviation. Each matrix is then a
variance, which is named and varied as in a sum, times a "shape" with a mean diagonal of 1.
So the search makes the same starts and variations as for one variable.
"""

import functools
import itertools
from dataclasses import dataclass

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from ...arrays import Array, Indices, Mask
from ...kriging.joint.data import JointData
from ..names import Theta
from ..parameters.variances import Variances
from .completion import completed
from .holds import JointHolds

# The search starts from this share of the correlations within the samples. At 1 a start
# can be singular; ``benchmarks/surveys.py`` shows the effect on its joint fits.
_SHRINKAGE = 0.8
# A cross-nugget is fitted if this many samples have both variables, or half of all that
# have the rarer one. From a few that coincide by chance, its correlation would come out as
# 1 or -1, and predictions at all the other's sites would rely on that.
_FEWEST_SHARED = 10


@dataclass(frozen=True, kw_only=True)
class Matrices(Variances):
    """Each of the ``names`` stands for a matrix."""

    # Each matrix that is fitted: the name of its variance, and the variables in it. The
    # nugget falls into blocks that no cross-nugget links, and is 0 between them.
    blocks: list[tuple[str, Indices]]
    linked: Mask  # for each pair of variables, whether its cross-nugget is fitted
    stretches: list[Array | None]  # each structure's anisotropy relative to the first's

    @property
    def count(self) -> int:
        return sum(
            name != "nugget" or bool(self.linked[i, j])
            for name, some in self.blocks
            for i, j in itertools.combinations_with_replacement(some, 2)
        )

    @functools.cached_property
    def companions(self) -> list[str]:
        size = len(self.linked)
        return [entry for name in self.names for entry in _entry_names(name, size)]

    def reference(self, theta: Theta) -> str:
        """The nugget may be the reference too, since every sill matrix can reach 0."""
        return max(self.free, key=theta.__getitem__)

    def matrix(self, theta: Theta, name: str, variance: float | None = None) -> Array:
        """A matrix: its shape times its own variance, or times the one that is given."""
        size = len(self.linked)
        shape = np.reshape(
            [theta[entry] for entry in _entry_names(name, size)], (size, size)
        )
        return (theta[name] if variance is None else variance) * shape

    def nugget_matrix(self, theta: Theta) -> Array:
        """The nugget in the variables' units, with the jitter added."""
        nugget = self.matrix(theta, "nugget")
        for name, some in self.blocks:
            if name == "nugget":
                block = np.ix_(some, some)
                nugget[block] = completed(nugget[block], self.linked[block])
        return nugget + self.jitter(theta) * np.eye(len(nugget))


@functools.cache
def _entry_names(variance: str, size: int) -> list[str]:
    """They end like the term's other names, so that a restart of the term resets them."""
    return [f"shape {k} of {variance}" for k in range(size**2)]


def as_theta(matrices: dict[str, Array]) -> Theta:
    """The changes to a ``Theta`` that give it these matrices, named by their variances.

    A matrix of zeros leaves the shape as it was.
    """
    changes = Theta()
    for name, matrix in matrices.items():
        changes[name] = size = float(matrix.trace()) / len(matrix)
        if size:
            entries = (matrix / size).ravel().tolist()
            changes |= zip(_entry_names(name, len(matrix)), entries, strict=True)
    return changes


def linked_pairs(together: Array, holds: JointHolds) -> Mask:
    """Mark the pairs whose cross-nugget is fitted, given how many samples each shares."""
    if holds.diagonal_nugget:
        return np.eye(len(together), dtype=bool)
    halves = np.minimum.outer(*2 * [together.diagonal() / 2])
    return together >= np.minimum(halves, _FEWEST_SHARED)


def first_matrices(
    names: list[str], holds: JointHolds, linked: Mask, correlations: Array, units: Array
) -> tuple[list[tuple[str, Indices]], Theta]:
    """Return the blocks that are fitted, and all matrices' held or starting values."""
    size, structures = len(linked), len(names) - 1
    start = _SHRINKAGE * correlations + (1 - _SHRINKAGE) * np.eye(size)
    noisy = np.flatnonzero(~holds.without_nugget)
    count, labels = connected_components(linked[np.ix_(noisy, noisy)])
    sills = [None] * structures if holds.sills is None else [*holds.sills]
    nugget = holds.nugget if count else np.zeros_like(start)
    blocks, theta = [], {entry: 0.0 for name in names for entry in _entry_names(name, size)}
    for name, held in zip(names, [*sills, nugget], strict=True):
        if held is not None:
            theta |= as_theta({name: held / units / units[:, None]})
            continue
        own, variance = [np.arange(size)], 1 / structures
        if name == "nugget":
            own, variance = [noisy[labels == label] for label in range(count)], 0.0
        matrix = np.zeros_like(start)
        for some in own:
            matrix[np.ix_(some, some)] = start[np.ix_(some, some)]
            blocks.append((name, some))
        theta |= as_theta({name: matrix}) | {name: variance}
    return blocks, theta


def within_samples(data: JointData, residuals: Array) -> tuple[Array, Array]:
    """Return how many samples each pair of variables shares, and a correlation matrix.

    Missing values count as 0, which keeps that matrix positive semi-definite.
    """
    places = data.variables, data.samples
    measured, values = (
        coo_array((entries, places)).tocsr()
        for entries in (np.ones(len(residuals)), residuals)
    )
    products = (values @ values.T).toarray()
    spreads = np.sqrt(products.diagonal())
    return (measured @ measured.T).toarray(), products / spreads / spreads[:, None]
