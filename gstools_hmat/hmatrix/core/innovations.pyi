from ...arrays import Array, Indices
from .arena import Arena
from .kernel_table import KernelTable

def group_innovations(
    terms: list[tuple[KernelTable, float, float]],
    pos: Array,
    diagonal: Array,
    values: Array,
    members: Indices,
    edges: Indices,
    given: Indices,
    out: Array,
    scratch: Arena,
) -> bool: ...
