from collections.abc import Iterable

from ...arrays import Array, Indices
from ..core.arena import Arena
from ..core.covariance_table import CovarianceTable
from ..core.tree import ClusterTree

KINDS: tuple[str, ...]
SHAPES: tuple[str, ...]

class HMatrix:
    rows: ClusterTree
    cols: ClusterTree
    count: int
    nbytes: int
    ldlt_diagonal: Array
    def __init__(
        self,
        rows: ClusterTree,
        cols: ClusterTree,
        kernel: CovarianceTable,
        eta: float,
        shape: str = ...,
        tiles: Iterable[tuple[int, int]] = ...,
        ldlt: bool = ...,
    ) -> None: ...
    def layout(self) -> Indices: ...
    def pivots(self) -> Array: ...
    def solve(self, x: Array, transpose: bool, scratch: Arena) -> None: ...
    def multiply(self, x: Array, scratch: Arena) -> Array: ...
    def row_squares(self, scratch: Arena) -> Array: ...
    def row_products(self, other: HMatrix, rows: Indices, scratch: Arena) -> Array: ...
