from ..core.arena import Arena
from ..core.points import Evaluator
from ..core.tree import ClusterTree
from .adjacency import Adjacency
from .level import Level
from .pair_blocks import PairBlocks

class Elimination:
    eliminated: int
    finished: int
    flops: list[float]
    def __init__(
        self,
        evaluator: Evaluator,
        tree: ClusterTree,
        level: Level,
        adjacency: Adjacency,
        updates: PairBlocks,
        threshold: float,
        allowed_rounding: float,
    ) -> None: ...
    def work(self, scratch: Arena, enough: int = ...) -> None: ...
