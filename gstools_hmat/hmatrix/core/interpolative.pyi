from ...arrays import Array, Indices
from .arena import Arena

def pivot_columns(a: Array, threshold: float, most: int, scratch: Arena) -> Indices: ...
