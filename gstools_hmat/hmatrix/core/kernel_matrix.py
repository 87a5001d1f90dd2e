"""The definition of a symmetric matrix whose entries come from a kernel."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...arrays import Array, Indices
from ...geometry import reach
from ...supports import Supports
from .covariance_table import CovarianceTable
from .joint_table import JointTable
from .kernel_table import KernelTable
from .points import Evaluator


@dataclass(frozen=True)
class KernelMatrix:
    """K[i, j] = k(x_i, x_j) + g(x_i) + g(x_j), plus ``diagonal`` where i = j.

    ``tabulate(r)`` returns a table of k for distances up to r. The function g is
    ``offset``, and is None except for a variogram without a sill, which needs it to become
    a covariance. ``pos`` has a column for each point. If there are several variables, its
    last ``label_rows`` rows are the labels of ``JointTable``, and so are those of targets.
    """

    tabulate: Callable[[float], CovarianceTable]
    offset: Callable[[Array], Array] | None
    pos: Array
    diagonal: Array
    label_rows: int = 0

    def places(self, points: Array) -> Array:
        """Return the coordinates of points, without their labels."""
        return points[: len(points) - self.label_rows]

    def reach(self, *targets: Array) -> float:
        """An upper bound on the distances among the data and any targets."""
        return reach(*map(self.places, (self.pos, *targets)))

    def table(self, *targets: Array) -> CovarianceTable:
        """Return a table for the data and any targets."""
        return self.tabulate(self.reach(*targets))

    def offsets(self, targets: Supports) -> Array:
        """Return g at the targets, which is 0 without an offset."""
        return (
            targets.mean(self.offset(targets.nodes))
            if self.offset
            else np.zeros(len(targets))
        )

    def variances(self, targets: Supports) -> Array:
        """Return K[t, t] for each target. That takes the square of its number of nodes."""
        table = self.table(targets.nodes)
        if targets.edges is None:
            return table.diagonal(targets.nodes) + 2 * self.offsets(targets)
        averaged = Evaluator(table, False, None, targets).average_variances()
        return averaged + 2 * self.offsets(targets)

    def offset_factors(self, points: Array) -> tuple[Array, Array]:
        """Return u and v at the points, such that u(x) . v(y) = g(x) + g(y)."""
        if self.offset is None:
            return np.empty((points.shape[1], 0)), np.empty((points.shape[1], 0))
        values = self.offset(points)
        ones = np.ones_like(values)
        return np.column_stack([values, ones]), np.column_stack([ones, values])


def variables_of(points: Array, label_rows: int) -> Indices:
    """Return the variable that each point measures, which is 0 without labels."""
    if not label_rows:
        return np.zeros(points.shape[1], dtype=np.intp)
    return points[-label_rows].astype(np.intp)


def by_variable(points: Array, label_rows: int) -> list[Indices]:
    """Return the indices of the points of each variable that has any."""
    variables = variables_of(points, label_rows)
    return [np.flatnonzero(variables == v) for v in np.flatnonzero(np.bincount(variables))]


class TableContents(NamedTuple):
    """The arguments of a ``KernelTable``, which determine all its values."""

    unit: float
    lowest_octave: int
    pieces: Array
    fine: Array
    kinks: list[float]
    noise: float


def table_contents(table: KernelTable) -> TableContents:
    """Return what the table was made from."""
    return TableContents(*table.__reduce__()[1])


def structures_of(
    table: CovarianceTable,
) -> list[tuple[KernelTable, float, Array, Array | None]]:
    """Describe any table as the ``structures`` of a ``JointTable``."""
    if isinstance(table, JointTable):
        return table.structures
    if not isinstance(table, KernelTable):
        kind = type(table).__name__
        raise TypeError(f"Expected a KernelTable or a JointTable, not {kind}.")
    return [(table, 1.0, np.ones((1, 1)), None)]
