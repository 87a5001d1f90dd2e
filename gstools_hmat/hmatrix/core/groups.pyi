from ...arrays import Array, Indices
from ...supports import Supports
from .arena import Arena
from .covariance_table import CovarianceTable
from .cubic_table import CubicTable

def group_precisions(
    kernel: CovarianceTable,
    pos: Array,
    diagonal: Array,
    offset: Array | None,
    members: Indices,
    edges: Indices,
    scratch: Arena,
) -> Array: ...
def group_kriging(
    kernel: CovarianceTable,
    pos: Array,
    diagonal: Array,
    offset: Array | None,
    values: Array,
    members: Indices,
    edges: Indices,
    supports: Supports | None,
    target_offset: Array | None,
    units: Indices | None,
    scratch: Arena,
    cubics: list[CubicTable] | None = None,
) -> Array: ...
