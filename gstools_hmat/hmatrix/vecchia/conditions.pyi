from ...arrays import Indices
from ..core.arena import Arena
from ..core.tree import ClusterTree

class EarlierPoints:
    def __init__(self, tree: ClusterTree, numbers: Indices, thinning: int) -> None: ...
    def members(self, groups: Indices, scratch: Arena) -> tuple[Indices, Indices]: ...
