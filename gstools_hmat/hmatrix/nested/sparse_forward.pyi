from ...arrays import Array, Indices
from ..core.arena import Arena
from ..core.points import Evaluator
from ..core.tree import ClusterTree
from .level import Level

class MissingStepError(LookupError): ...

class SparseForward:
    def __init__(
        self,
        evaluator: Evaluator,
        tree: ClusterTree,
        level: Level,
        target_tree: ClusterTree,
        reaches: Array | None,
        threshold: float,
    ) -> None: ...
    def compress(
        self, cluster: int, targets: Array, boxes: Indices, updates: Array, scratch: Arena
    ) -> tuple[Indices, Array]: ...
    def advance(
        self,
        cluster: int,
        targets: Array,
        boxes: Indices,
        updates: Array,
        gram: Array,
        scratch: Arena,
    ) -> tuple[Indices, Array]: ...
