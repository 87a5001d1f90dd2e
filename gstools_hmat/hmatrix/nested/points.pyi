from ...arrays import Array
from ..core.kernel_table import KernelTable
from .cubic_table import CubicTable

def as_points(
    pos: Array, weights: Array, offsets: Array | float = 0.0, diagonal: Array | float = 0.0
) -> Array: ...
def coordinates_of(points: Array) -> Array: ...
def weights_of(points: Array) -> Array: ...

class Evaluator:
    def __init__(
        self, kernel: KernelTable, has_offsets: bool, cubic: CubicTable | None = None
    ) -> None: ...
