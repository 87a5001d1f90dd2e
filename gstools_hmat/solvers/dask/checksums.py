"""Makes a task fail if Dask runs it again and its result differs from the first.

After the loss of a worker, Dask computes the lost results again, and keeps those that were
computed from them. A processor that rounds otherwise may then choose other skeletons or
ranks, which do not fit the rest. So each task that makes such choices stores a checksum of
its result on the scheduler, and compares it with those of its earlier runs. No other task
ever receives a result that differs.
"""

import hashlib
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from ...hmatrix.core.factorization import PivotError

# Returns the arrays of a result that decide whether later results fit it
Contents = Callable[[Any], Iterable[np.ndarray]]

# A long array is summed in this many interleaved lanes, and only the sums are hashed. That
# is as quick as reading it. A prime keeps a column of a matrix from falling into one lane.
_LANES = 1021
# Stands for the checksum of a run that had no result
_FAILED = "failed"


class NotReproducedError(RuntimeError):
    """A lost result came out otherwise when it was computed again."""


def checksum(arrays: Iterable[np.ndarray]) -> str:
    """Return a checksum of all bits of some arrays of 8-byte numbers."""
    digest = hashlib.sha256()
    for array in arrays:
        words = np.ascontiguousarray(array).reshape(-1).view(np.uint64)
        rows, rest = np.split(words, [len(words) - len(words) % _LANES])
        digest.update(np.int64(len(words)).tobytes())
        digest.update(rows.reshape(-1, _LANES).sum(axis=0).tobytes() + rest.tobytes())
    return digest.hexdigest()


def run_checked(function: Callable[..., Any], contents: Contents, *args: Any) -> Any:
    """Return ``function(*args)``, unless an earlier run of this task had another result."""
    try:
        result = function(*args)
    except PivotError:
        _compare_with_earlier_runs(_FAILED)
        raise
    _compare_with_earlier_runs(checksum(contents(result)))
    return result


def _compare_with_earlier_runs(own: str) -> None:
    """The scheduler keeps metadata under a task's key until it forgets the task."""
    from distributed import get_worker
    from distributed.utils import sync

    try:
        worker = get_worker()
    except ValueError:  # outside a worker, nothing runs twice
        return
    key = worker.get_current_task()

    async def all_checksums() -> dict[str, bool]:
        # Writing comes first, so that of two simultaneous runs at least one sees both.
        await worker.scheduler.set_metadata(keys=[key, own], value=True)
        return await worker.scheduler.get_metadata(keys=[key], default={})

    if set(sync(worker.loop, all_checksums)) - {own}:
        raise NotReproducedError(key)
