"""Finds the memory that is free, and stops a factorisation that will not fit in it."""

import ctypes
import math
from collections.abc import Iterator

import psutil

from .limits import address_space_left, control_groups

# By cgroup version, as are the next two: the files that hold the limit and the usage
_MEMORY_FILES = {
    1: ("memory.limit_in_bytes", "memory.usage_in_bytes"),
    2: ("memory.max", "memory.current"),
}
# The entries of memory.stat for caches, which Linux frees before it kills a process
_CACHES = {
    1: ("total_active_file", "total_inactive_file"),
    2: ("active_file", "inactive_file", "slab_reclaimable"),
}
# The entries for the part of those caches that cannot be freed until it is written to disk
_UNWRITTEN = {1: ("total_dirty", "total_writeback"), 2: ("file_dirty", "file_writeback")}
# The factor may take this share of the free memory. The rest is for scratch space.
_USABLE_SHARE = 0.9  # higher: larger problems fit, more risk of being killed
# The final size is projected as bytes used / progress. That is too high early on, by a
# share of c (progress^-1/2 - 1), with c from 0.04 to 0.17 on layouts in 2-D and 3-D.
_EARLY_EXCESS = 0.1  # higher: fewer false alarms, later true ones
# A projection stops the work only after this much progress.
_TRUSTED_PROGRESS = 0.03  # higher: likewise (test_likelihood.py)
# The matrix must also have reached this many bytes.
_TRUSTED_BYTES = 1 << 26  # higher: likewise
# It must also exceed the limit by this margin, which falls to 0 as the work ends.
_PROJECTION_MARGIN = 0.3  # higher: likewise (test_likelihood.py)


def _container_headroom() -> Iterator[float]:
    """What is left under the limit of each control group around this process."""
    for version, folder in control_groups("memory"):
        try:
            limit, usage = (int((folder / f).read_text()) for f in _MEMORY_FILES[version])
            words = (folder / "memory.stat").read_text().split()
        except (OSError, ValueError):  # no such group, or no limit
            continue
        sizes = dict(zip(words[::2], words[1::2], strict=False))
        cached = sum(int(sizes.get(name, 0)) for name in _CACHES[version])
        unwritten = sum(int(sizes.get(name, 0)) for name in _UNWRITTEN[version])
        yield limit - usage + max(cached - unwritten, 0)


def free_memory() -> float:
    """Bytes left to this process by the machine, its container and its ulimit."""
    free = psutil.virtual_memory().available, address_space_left(), *_container_headroom()
    return max(min(free), 0)


def release_freed_memory() -> bool:
    """Hand freed memory back to the system. Return False where that cannot be done.

    glibc keeps it for the thread that has used it, so that it neither counts as free nor
    serves other threads.
    """
    if not (psutil.LINUX and hasattr(libc := ctypes.CDLL(None), "malloc_trim")):
        return False
    libc.malloc_trim(ctypes.c_size_t(0))
    return True


def format_bytes(count: float) -> str:
    """Write a size for a message."""
    return f"{count / 2**30:.1f} GiB" if count >= 2**30 else f"{count / 2**20:.1f} MiB"


class Budget:
    """Raises ``MemoryError`` before a growing matrix gets the process killed."""

    def __init__(self, max_memory: float | None) -> None:
        self._max_memory = math.inf if max_memory is None else max_memory
        self._free, self._reserve = math.inf, 0.0

    def watch(self, used: float, progress: float, temporary: float = 0) -> None:
        """Like ``check``, but with the free memory as a limit too."""
        if self._free == math.inf:
            self._reserve = (1 - _USABLE_SHARE) * (free := free_memory())
            self._free = used + temporary + free - self._reserve
        try:
            self.check(used, progress, temporary)
        except MemoryError:
            if not release_freed_memory():
                raise
            self._free = used + temporary + free_memory() - self._reserve
            self.check(used, progress, temporary)

    def check(self, used: float, progress: float, temporary: float = 0) -> None:
        """Raise ``MemoryError`` if the limit is exceeded, or clearly will be.

        ``temporary`` bytes take up room now, but do not become part of the matrix.
        """
        room = max(self._free - temporary, 0)
        limit = min(self._max_memory, room)
        progress = max(progress, 1e-3)
        projected = used / progress / (1 + _EARLY_EXCESS * (progress**-0.5 - 1))
        margin = 1 + _PROJECTION_MARGIN * (1 - progress)
        trusted = progress > _TRUSTED_PROGRESS and used > _TRUSTED_BYTES
        if used > limit or (trusted and projected > margin * limit):
            source = "max_memory allows" if limit < room else "there is room for"
            raise MemoryError(
                f"The H-matrix needs about {format_bytes(projected)}, but {source} "
                f"{format_bytes(limit)}. Ways out: more memory, a larger tol, fewer "
                "points, or a nugget, which makes the factor much smaller."
            )
