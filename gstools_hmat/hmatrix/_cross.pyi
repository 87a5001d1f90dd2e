from .._types import Array
from ._blocks import HMatrix
from ._kernel import KernelTable
from ._memory import Arena

def kernel_product(
    kernel: KernelTable,
    blocks: HMatrix,
    x: Array,
    row_scale: Array,
    col_scale: Array,
    scratch: Arena,
) -> Array: ...
