from collections.abc import Sequence

from .._types import Array
from ._blocks import HMatrix

def dump(blocks: HMatrix, tiles: Sequence[tuple[int, int]]) -> Array: ...
def load(blocks: HMatrix, tiles: Sequence[tuple[int, int]], array: Array) -> None: ...
