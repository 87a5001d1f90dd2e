from ...arrays import Array, Indices
from ..core.arena import Arena
from ..core.joint_table import JointTable

class Sums:
    count: int
    def __init__(
        self,
        kernel: JointTable,
        others: JointTable,
        owners: Indices,
        directions: bool,
        step: float,
    ) -> None: ...
    def of_groups(
        self,
        pos: Array,
        diagonal: Array,
        values: Array,
        changes: Array,
        members: Indices,
        edges: Indices,
        given: Indices,
        misfits: int,
        scratch: Arena,
    ) -> list[Array] | None: ...
