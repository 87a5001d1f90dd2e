"""Runs work in threads.

The calling thread only waits, so it can react to Ctrl-C, show progress and watch memory.
"""

import math
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from typing import Protocol, TypeVar

from .blas import buffer_bytes, reserve_buffers, reserved_bytes, serial_blas
from .limits import address_space_left, control_groups, stack_bytes
from .progress import Progress


class Cancelled(Exception):
    """Unwinds a worker thread whose result is no longer wanted."""


class Cancellable(Protocol):
    """A thread's scratch space, through which another thread can stop it."""

    def cancel(self) -> None:
        """Make the thread raise ``Cancelled`` soon."""


Scratch = TypeVar("Scratch", bound=Cancellable)
Item = TypeVar("Item")
Result = TypeVar("Result")

# How often the calling thread wakes up while it waits
_POLL_SECONDS = 0.05  # higher: less work, a slower reaction to Ctrl-C
# Starting threads takes longer than work on fewer matrix entries than this.
_INSTANT_ENTRIES = 1 << 19  # higher: more problems run in one thread (hosts.py plain)
# The address space that glibc's malloc sets aside for each thread.
_MALLOC_ARENA = 64 << 20
# Under a ulimit, threads may take this share of what is left. The matrix needs the rest.
_THREADS_SHARE = 0.25  # higher: more threads, less room (test_resources.py)
# By cgroup version: the files that hold the CPU quota and its period
_QUOTA_FILES = {1: ("cpu.cfs_quota_us", "cpu.cfs_period_us"), 2: ("cpu.max",)}


def available_cores() -> int:
    """The cores that this process may use, within the quota of a container or a job."""
    import joblib  # slow to import

    return min([joblib.cpu_count(), *_cpu_quotas()])


def _cpu_quotas() -> Iterator[int]:
    """Yield the CPU quota, in cores, of each control group around this process.

    joblib reads only the root group, but systemd and Slurm set limits on nested ones.
    """
    for version, folder in control_groups("cpu"):
        try:
            text = " ".join((folder / name).read_text() for name in _QUOTA_FILES[version])
            quota, period = map(int, text.split())
        except (OSError, ValueError):  # no such group, or a quota of "max"
            continue
        if quota > 0:
            yield math.ceil(quota / period)


def _threads_that_fit(wanted: int) -> int:
    """Reduce a number of threads to what a ulimit on memory leaves room for.

    A ulimit counts each thread's whole stack and buffers, although few pages are used.
    """
    if not wanted or (left := address_space_left()) == math.inf:
        return wanted
    each = stack_bytes() + _MALLOC_ARENA + buffer_bytes()
    affordable = max(_THREADS_SHARE * (left + reserved_bytes()) // each, 1)
    # Start none unless twice its stack fits: Thread.start never returns if the new thread
    # gets its stack and then runs out of memory.
    return int(min(wanted, affordable, left // (2 * stack_bytes())))


def threads_for(entries: int, threads: int) -> int:
    """Return ``threads``, or 0 if work on so many matrix entries is too short for any."""
    return 0 if entries < _INSTANT_ENTRIES else threads


def run_workers(
    work: Callable[[Scratch], None],
    new_scratch: Callable[[], Scratch],
    threads: int,
    watch: Callable[[], None],
) -> None:
    """Call ``work`` in each of several new threads, and ``watch`` regularly in this one.

    An exception in any of them stops all threads, and is then raised here. With
    ``threads=0``, ``work`` runs in the calling thread. Fewer threads are started if a
    ulimit leaves no room for all.
    """
    threads = _threads_that_fit(threads)
    if not threads:
        with serial_blas():
            return work(new_scratch())
    reserve_buffers(threads)
    scratches = [new_scratch() for _ in range(threads)]
    failures: list[BaseException] = []
    running: list[threading.Event] = []

    def stop() -> None:
        for scratch in scratches:
            scratch.cancel()

    def guarded(scratch: Scratch, finished: threading.Event) -> None:
        try:
            with serial_blas():
                work(scratch)
        except Cancelled:
            pass
        except BaseException as failure:
            failures.append(failure)
            stop()
        finally:
            finished.set()

    try:
        for scratch in scratches:
            finished = threading.Event()
            _start(threading.Thread(target=guarded, args=(scratch, finished)))
            running.append(finished)
        for finished in running:
            while not finished.wait(_POLL_SECONDS):
                watch()
    finally:
        stop()
        while not all(finished.is_set() for finished in running):
            time.sleep(1e-3)
    if failures:
        del failures[1:]
        # Popping avoids a reference cycle through the traceback, which would hold memory.
        raise failures.pop()


def _start(thread: threading.Thread) -> None:
    try:
        thread.start()
    except RuntimeError as refusal:
        raise MemoryError(
            "The system refused another thread. Free some memory or lower threads=."
        ) from refusal


def in_parts(numbers: range, length: int) -> list[range]:
    """Divide a range into tasks."""
    return [numbers[first : first + length] for first in range(0, len(numbers), length)]


def map_in_threads(
    function: Callable[[Item, Scratch], Result],
    items: Sequence[Item],
    new_scratch: Callable[[], Scratch],
    threads: int,
    label: str,
) -> list[Result]:
    """Return ``function(item, scratch)`` for every item, in order."""
    results: dict[int, Result] = {}
    waiting = iter(range(len(items)))

    def work(scratch: Scratch) -> None:
        for index in waiting:
            results[index] = function(items[index], scratch)

    with Progress(label) as progress:
        run_workers(
            work,
            new_scratch,
            min(threads, len(items)),
            lambda: progress.show(len(results) / len(items)),
        )
    return [results[index] for index in range(len(items))]
