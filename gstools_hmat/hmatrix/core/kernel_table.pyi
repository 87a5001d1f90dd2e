from ...arrays import Array
from .covariance_table import CovarianceTable

TERMS: int
PIECES_PER_OCTAVE: int

class KernelTable(CovarianceTable):
    def __init__(
        self,
        unit: float,
        lowest_octave: int,
        pieces: Array,
        fine: Array,
        kinks: list[float],
        noise: float,
    ) -> None: ...
    def kinks_within(self, distance: float) -> list[float]: ...
    def has_kink_within(self, distance: float) -> bool: ...
    def diagonal(self, points: Array) -> Array: ...
