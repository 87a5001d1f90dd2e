from collections.abc import Sequence

from ...arrays import Array, Indices
from ..core.arena import Arena
from ..core.points import Evaluator
from .bases import Basis
from .cells import CellTree

class Space:
    def __init__(
        self,
        evaluator: Evaluator,
        side: float,
        bases: list[Basis | None],
        kinks: Sequence[float],
        cutoff: float,
    ) -> None: ...

class Equivalents:
    tree: CellTree
    length: int
    def __init__(self, space: Space, tree: CellTree, crowding: float) -> None: ...
    def transfer(
        self, values: Array, cell: int, skipped: int, upward: bool, scratch: Arena
    ) -> None: ...
    def few_sources(self, side: float) -> tuple[Array, Indices]: ...
