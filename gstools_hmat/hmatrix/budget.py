"""How much memory a factorisation may take, and whether it is going to."""

import math
from collections.abc import Iterator
from pathlib import Path

import psutil

_CGROUPS = Path("/sys/fs/cgroup")
_CGROUP_FILES = (
    ("", "memory.max", "memory.current", "inactive_file"),
    ("memory", "memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file"),
)
# Scratch space and vectors need the rest.
_USABLE_SHARE = 0.9
# Early blocks are large for their share of the progress. On layouts in 2-D and 3-D
# the plain projection overshoots by 0.04 to 0.17 times 1 / sqrt(progress) - 1.
_EARLY_EXCESS = 0.1
_TRUSTED_PROGRESS, _TRUSTED_BYTES, _PROJECTION_DOUBT = 0.03, 1 << 26, 0.3


def _container_headroom() -> Iterator[float]:
    """What is left under the limit of each control group around this process."""
    try:
        memberships = Path("/proc/self/cgroup").read_text().splitlines()
    except OSError:
        return
    for line in memberships:
        _, controllers, path = line.split(":", 2)
        for controller, limit, usage, cache in _CGROUP_FILES:
            if controller not in controllers.split(","):
                continue
            own = Path(path.lstrip("/"))
            for group in (own, *own.parents):
                folder = _CGROUPS / controller / group
                try:
                    left = int((folder / limit).read_text())
                    left -= int((folder / usage).read_text())
                    words = (folder / "memory.stat").read_text().split()
                    yield left + int(words[words.index(cache) + 1])
                except (OSError, ValueError):  # no such group, or no limit
                    continue


def free_memory() -> float:
    """Bytes left to this process by the machine, its container and its ulimit."""
    free = [psutil.virtual_memory().available, *_container_headroom()]
    if hasattr(psutil, "RLIMIT_AS"):
        process = psutil.Process()
        limit = process.rlimit(psutil.RLIMIT_AS)[0]
        if limit != psutil.RLIM_INFINITY:
            free.append(limit - process.memory_info().vms)
    return max(min(free), 0)


def format_bytes(count: float) -> str:
    """Write a size for a message."""
    return f"{count / 2**30:.1f} GiB" if count >= 2**30 else f"{count / 2**20:.1f} MiB"


class Budget:
    """Stops a growing matrix before the system stops the process."""

    def __init__(self, max_memory: float | None) -> None:
        self._max_memory = math.inf if max_memory is None else max_memory
        self._free = math.inf

    def watch(self, used: float, progress: float) -> None:
        """Check work in progress against ``max_memory`` and the system."""
        if self._free == math.inf:
            self._free = used + _USABLE_SHARE * free_memory()
        self.check(used, progress)

    def check(self, used: float, progress: float) -> None:
        """Raise ``MemoryError`` if the limit is exceeded, or clearly will be."""
        limit = min(self._max_memory, self._free)
        progress = max(progress, 1e-3)
        projected = used / progress / (1 + _EARLY_EXCESS * (progress**-0.5 - 1))
        doubt = 1 + _PROJECTION_DOUBT * (1 - progress)
        trusted = progress > _TRUSTED_PROGRESS and used > _TRUSTED_BYTES
        doomed = trusted and projected > doubt * limit
        if used > limit or doomed:
            source = "max_memory allows" if limit < self._free else "there is room for"
            raise MemoryError(
                f"The H-matrix needs about {format_bytes(projected)}, but {source} "
                f"{format_bytes(limit)}. Ways out: more memory, a larger tol, fewer "
                "points, or a nugget, which makes the factor much smaller."
            )
