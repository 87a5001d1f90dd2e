from ...arrays import Array
from ..core.arena import Arena
from ..core.covariance_table import CovarianceTable
from .block_matrix import HMatrix

def kernel_product(
    kernel: CovarianceTable,
    blocks: HMatrix,
    x: Array,
    row_scale: Array,
    col_scale: Array,
    scratch: Arena,
) -> Array: ...
