from ...arrays import Array, Indices
from ..core.arena import Arena
from ..core.joint_table import JointTable

class Rows:
    count: int
    log_deviations: float
    def __init__(
        self, members: Indices, edges: Indices, given: Indices, weights: Array
    ) -> None: ...
    def compute(
        self,
        kernel: JointTable,
        pos: Array,
        diagonal: Array,
        offset: Array | None,
        scratch: Arena,
    ) -> bool: ...
    def whiten(self, values: Array, out: Array, scratch: Arena) -> None: ...
    def transposed_terms(self, innovations: Array) -> Array: ...
    def add_terms(self, terms: Array, out: Array) -> None: ...
    def colour(self, innovations: Array, out: Array, scratch: Arena) -> None: ...
