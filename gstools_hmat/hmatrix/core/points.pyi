from ...arrays import Array
from .covariance_table import CovarianceTable
from .cubic_table import CubicTable

def as_points(
    pos: Array, weights: Array, offsets: Array | float = 0.0, diagonal: Array | float = 0.0
) -> Array: ...
def coordinates_of(points: Array, label_rows: int) -> Array: ...
def weights_of(points: Array) -> Array: ...

class Evaluator:
    def __init__(
        self,
        kernel: CovarianceTable,
        has_offsets: bool,
        cubics: list[CubicTable] | None = None,
    ) -> None: ...
