from ...arrays import Array, Indices
from .arena import Arena
from .kernel_table import KernelTable

def group_precisions(
    kernel: KernelTable,
    pos: Array,
    diagonal: Array,
    offset: Array | None,
    members: Indices,
    edges: Indices,
    scratch: Arena,
) -> Array: ...
def group_kriging(
    kernel: KernelTable,
    pos: Array,
    diagonal: Array,
    offset: Array | None,
    values: Array,
    members: Indices,
    edges: Indices,
    targets: Array | None,
    target_offset: Array | None,
    units: Indices | None,
    scratch: Arena,
) -> Array: ...
