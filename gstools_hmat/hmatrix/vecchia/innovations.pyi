from ...arrays import Array, Indices
from ..core.arena import Arena
from ..core.joint_table import JointTable

def group_innovations(
    kernel: JointTable,
    pos: Array,
    diagonal: Array,
    values: Array,
    members: Indices,
    edges: Indices,
    given: Indices,
    out: Array,
    scratch: Arena,
    offset: Array | None = None,
) -> bool: ...
