"""The limits that ``ulimit`` and Linux's control groups (cgroups) put on this process."""

import math
from collections.abc import Iterator
from pathlib import Path

import psutil

_CGROUPS = Path("/sys/fs/cgroup")
# A new thread's stack has the size of ulimit -s. If that is unlimited, it has this at most.
_USUAL_STACK = 8 << 20


def control_groups(controller: str) -> Iterator[tuple[int, Path]]:
    """The cgroup version and folder of this process's group, and of each one above."""
    try:
        memberships = Path("/proc/self/cgroup").read_text().splitlines()
    except OSError:
        return
    for line in memberships:
        _, controllers, path = line.split(":", 2)
        if controllers and controller not in controllers.split(","):
            continue
        version, root = (1, _CGROUPS / controller) if controllers else (2, _CGROUPS)
        own = Path(path.lstrip("/"))
        for group in (own, *own.parents):
            yield version, root / group


def _ulimit(name: str) -> float:
    if not hasattr(psutil, name):  # only Linux and FreeBSD enforce these
        return math.inf
    import resource  # which Windows lacks

    limit = resource.getrlimit(getattr(resource, name))[0]
    return math.inf if limit == resource.RLIM_INFINITY else limit


def address_space_left() -> float:
    """Bytes that ``ulimit -v`` and ``ulimit -d`` still let this process map."""
    total, data = _ulimit("RLIMIT_AS"), _ulimit("RLIMIT_DATA")
    if total == data == math.inf:
        return math.inf
    used = psutil.Process().memory_info()
    return max(min(total - used.vms, data - used.data), 0)


def stack_bytes() -> float:
    """The address space that a new thread's stack takes."""
    limit = _ulimit("RLIMIT_STACK")
    return _USUAL_STACK if limit == math.inf else limit
