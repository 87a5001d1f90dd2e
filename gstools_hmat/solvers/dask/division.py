"""Decides into how many parts the work is divided. A depth d stands for 2^d parts."""

import math
from dataclasses import dataclass

from .connection import Connection

# n points get about (n / this)^1/2 strips. More of them shorten the critical path and each
# task's inputs, but every strip adds a low-rank block to every row.
_POINTS_PER_SQUARED_STRIP = 350  # higher: fewer strips
_MOST_STRIPS = 128  # by default; higher: more strips for the largest problems
# The nested engine's products and variances get about (n / this)^1/2 batches.
_POINTS_PER_SQUARED_BATCH = 1 << 14  # higher: fewer, larger tasks (cluster.py g5)
# R regions divide the work by R, but give the scheduler about 300 R tasks. Measure the work
# by the bytes b that all regions need. The time is least at about (b / this)^1/2 regions.
_BYTES_PER_SQUARED_REGION = 64e6  # higher: fewer regions (test_regions.py)
# The busiest thread may get this many times the mean number of regions.
_IMBALANCE = 1.25  # higher: fewer regions, more waiting (test_regions.py)
# The share of a thread's memory that a task may take
_TASK_SHARE = 0.25  # higher: fewer regions, more spilling (cluster.py spill)
# A task's bytes for each point, if the field is smooth and has no nugget
_SMOOTH_BYTES = 20_000  # higher: more regions, less spilling (cluster.py spill)
# A task's bytes for each point, if the field is noisy
_NOISY_BYTES = 4000  # higher: likewise


@dataclass(frozen=True)
class Division:
    """``parts`` is the number that the user has chosen, if any.

    Regions and batches depend on the workers, so the connection must be ``working``.
    """

    connection: Connection
    parts: int | None

    def strip_depth(self, points: int) -> int:
        return self._depth(min(math.sqrt(points / _POINTS_PER_SQUARED_STRIP), _MOST_STRIPS))

    def region_depth(self, points: int, is_noisy: bool) -> int:
        """Keep all threads busy if that is worthwhile, and always fit their memory."""
        threads, even = self.connection.threads(), 1
        while math.ceil(even / threads) > _IMBALANCE * even / threads:
            even *= 2
        needed = points * (_NOISY_BYTES if is_noisy else _SMOOTH_BYTES)
        room = _TASK_SHARE * self.connection.memory_per_thread()
        fitting = 2 ** math.ceil(math.log2(max(needed / room, 1)))
        worthwhile = math.sqrt(needed / _BYTES_PER_SQUARED_REGION)
        return self._depth(max(min(even, worthwhile), fitting))

    def batch_depth(self, points: int) -> int:
        usual = self._depth(math.sqrt(points / _POINTS_PER_SQUARED_BATCH))
        return max(usual, self.region_depth(points, is_noisy=False))

    def _depth(self, default: float) -> int:
        return max(round(math.log2(self.parts or default)), 0)
