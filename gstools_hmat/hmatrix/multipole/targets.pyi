from ...arrays import Array
from ..core.arena import Arena
from .sources import SourceTree

def sum_sources(trees: list[SourceTree], targets: Array, scratch: Arena) -> Array: ...
