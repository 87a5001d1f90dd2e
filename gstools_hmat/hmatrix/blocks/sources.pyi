from ...arrays import Array
from ...supports import Supports
from ..core.covariance_table import CovarianceTable
from .block_matrix import HMatrix

class Source:
    noise: float
    def __init__(self, matrix: HMatrix) -> None: ...

class KernelSource(Source):
    def __init__(
        self, matrix: HMatrix, kernel: CovarianceTable, row_offset: Array, col_offset: Array
    ) -> None: ...

class AverageSource(KernelSource):
    def __init__(
        self,
        matrix: HMatrix,
        kernel: CovarianceTable,
        row_offset: Array,
        col_offset: Array,
        averages: Supports,
    ) -> None: ...

class CovarianceSource(KernelSource):
    def __init__(
        self,
        matrix: HMatrix,
        kernel: CovarianceTable,
        row_offset: Array,
        col_offset: Array,
        diagonal: Array,
    ) -> None: ...

class IdentitySource(Source): ...
