from collections.abc import Sequence

from ...arrays import Array
from .arena import Arena
from .tree import ClusterTree

NODES_PER_OCTAVE: int

def add_lag_sums(
    tree: ClusterTree,
    weights: Array,
    factor: float,
    leaves: Sequence[int],
    lowest_octave: int,
    sums: Array,
    scratch: Arena,
) -> None: ...
