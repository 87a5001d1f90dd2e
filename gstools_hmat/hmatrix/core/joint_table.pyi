from collections.abc import Sequence

from ...arrays import Array
from .covariance_table import CovarianceTable
from .kernel_table import KernelTable

LABEL_ROWS: int

def widest_stretch(stretch: Array | None) -> float: ...

class JointTable(CovarianceTable):
    structures: list[tuple[KernelTable, float, Array, Array | None]]
    nugget: Array
    def __init__(
        self,
        structures: Sequence[tuple[KernelTable, float, Array | float, Array | None]],
        nugget: Array | None,
        dim: int,
    ) -> None: ...
    def diagonal(self, points: Array) -> Array: ...
    def has_kink_within(self, distance: float) -> bool: ...
