from ...arrays import Indices
from ..core.arena import Arena
from ..core.tree import ClusterTree

def coarse_to_fine(tree: ClusterTree, count: int, scratch: Arena) -> Indices: ...
