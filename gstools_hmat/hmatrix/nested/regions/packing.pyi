from enum import IntEnum

from ....arrays import Array, Indices
from ...core.arena import Arena
from ..level import Level
from ..pair_blocks import PairBlocks

class Extent(IntEnum):
    SKELETON = 0
    COUPLINGS = 1
    WHOLE = 2

class Column(IntEnum):
    BOX = 0
    SIZE = 1
    RANK = 2
    EXTENT = 3
    FIRST_WORD = 4
    WORDS = 5

def pack(level: Level, boxes: Indices, extents: Indices | int) -> tuple[Indices, Array]: ...
def move(level: Level, boxes: Indices) -> tuple[Indices, Array]: ...
def unpack(level: Level, table: Indices, words: Array) -> None: ...
def replay(level: Level, boxes: Indices, updates: PairBlocks, scratch: Arena) -> None: ...
