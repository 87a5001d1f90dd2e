from ...arrays import Array
from ..core.arena import Arena
from .cells import Space

class SourceTree:
    def __init__(
        self, space: Space, pos: Array, weights: Array, scratch: Arena
    ) -> None: ...
    def equivalent_sources(self, distance: float) -> tuple[Array, Array]: ...
