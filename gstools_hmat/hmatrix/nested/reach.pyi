from ...arrays import Array
from ..core.arena import Arena
from ..core.points import Evaluator
from ..core.tree import ClusterTree
from .level import Level

class ReachFinder:
    def __init__(
        self,
        evaluator: Evaluator,
        tree: ClusterTree,
        level: Level,
        target_tree: ClusterTree,
        targets: Array,
        threshold: float,
    ) -> None: ...
    def reaches(self, boxes: range, scratch: Arena) -> Array: ...
