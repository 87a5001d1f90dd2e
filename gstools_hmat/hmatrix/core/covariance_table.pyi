from abc import abstractmethod

from ...arrays import Array

class CovarianceTable:
    noise: float
    label_rows: int
    def block(self, rows: Array, cols: Array) -> Array: ...
    @abstractmethod
    def diagonal(self, points: Array) -> Array: ...
    @abstractmethod
    def has_kink_within(self, distance: float) -> bool: ...
