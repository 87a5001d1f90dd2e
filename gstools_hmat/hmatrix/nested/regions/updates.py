"""A region's updates U as they pass from one task to the next."""

from typing import NamedTuple

import numpy as np

from ....arrays import Array, Indices, Mask
from ...core.arena import Arena
from ..adjacency import pattern
from ..pair_blocks import PairBlocks
from .packing import Column, replay
from .steps import Steps, level_with, spread

Dump = tuple[Indices, Array]

# Dumps are merged once overridden blocks make them this many times larger than needed.
_MOST_EXCESS = 1.25  # higher: fewer copies, more memory (test_regions.py)


class Updates(NamedTuple):
    """The blocks of the ``linked`` pairs. Later ``dumps`` override earlier ones."""

    box_count: int
    linked: Indices
    dumps: tuple[Dump, ...]

    def blocks(self) -> PairBlocks:
        """Return blocks that can be changed, without a change to the dumps."""
        pairs = np.hstack([self.linked, self.linked[::-1]])
        blocks = PairBlocks(pattern(pairs, self.box_count))
        for dump in self.dumps:
            blocks.borrow(*dump)
        return blocks

    def followed_by(self, dumps: list[Dump], present: PairBlocks) -> "Updates":
        """Add the dumps of a stage, which has left the blocks ``present``.

        Near the top of the tree a stage rewrites many of the blocks. Kept together, all
        their versions would outgrow a small worker.
        """
        dumps = [*self.dumps, *dumps]
        if sum(values.nbytes for _, values in dumps) > _MOST_EXCESS * present.nbytes:
            dumps = [self._copy_of(present)]
        return self._replace(dumps=tuple(dumps))

    def only(self, chosen: Mask) -> "Updates":
        """Return a copy of the present blocks of some of the pairs."""
        some = self._replace(linked=self.linked[:, chosen])
        return some._replace(dumps=(self._copy_of(some.blocks()),))

    def _copy_of(self, blocks: PairBlocks) -> Dump:
        return blocks.dump(np.ones(self.box_count, dtype=bool), borrowed_too=True)


def settled(regions: list[tuple[Updates, list[Steps]]]) -> PairBlocks:
    """Return the updates of some regions together, each after some further steps."""
    count = regions[0][0].box_count
    linked = np.hstack([updates.linked for updates, _ in regions])
    together = Updates(count, linked, ()).blocks()
    for updates, steps in regions:
        blocks = updates.blocks()
        if steps:
            table = np.vstack([some.table for some in steps])
            boxes = table[:, Column.BOX].copy()
            sizes = spread(count, boxes, table[:, Column.SIZE])
            replay(level_with(steps, sizes, np.arange(count), None), boxes, blocks, Arena())
        together.absorb(blocks)
    return together
