from .._types import Array, Indices

class ClusterTree:
    dim: int
    depth: int
    size: int
    order: Indices
    def __init__(self, pos: Array, depth: int, guide: ClusterTree | None = ...) -> None: ...
    def ranges(self) -> tuple[Indices, Indices]: ...
    def leaf_edges(self) -> Indices: ...
