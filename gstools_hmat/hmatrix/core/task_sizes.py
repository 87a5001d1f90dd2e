"""How finely work on many points is cut into tasks, whatever the number of threads."""

from ...geometry import depth_for

# Small problems get up to 2 ** _SHARING_DEPTH tasks, so that threads can share them.
_SHARING_DEPTH = 3  # higher: more threads busy, more repeated work (hosts.py plain)


def task_depth(count: int, least: int, most: int) -> int:
    """How often to halve ``count`` points, for tasks of about ``least`` to ``most``."""
    return max(min(depth_for(count, least) - 1, _SHARING_DEPTH), depth_for(count, most))
