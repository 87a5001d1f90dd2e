"""Threads for the compiled engine. The caller's thread stays free for Ctrl-C."""

import math
import os
import threading
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TypeVar

from .._blas import serial_blas
from .._progress import Progress
from ._memory import Arena, Cancelled

Item = TypeVar("Item")
Result = TypeVar("Result")

_POLL_SECONDS = 0.05
# Starting threads takes longer than work on fewer matrix entries than this.
_INSTANT_ENTRIES = 1 << 19


def available_cores() -> int:
    """The cores that this process may use, within a container's quota."""
    cores = os.cpu_count() or 1
    if hasattr(os, "sched_getaffinity"):
        cores = len(os.sched_getaffinity(0))
    try:
        quota, period = Path("/sys/fs/cgroup/cpu.max").read_text().split()
        return min(cores, math.ceil(int(quota) / int(period)))
    except (OSError, ValueError):
        return cores


def threads_for(entries: int, threads: int) -> int:
    """The threads worth starting for work on so many matrix entries."""
    return 0 if entries < _INSTANT_ENTRIES else threads


def run_workers(
    work: Callable[[Arena], None], threads: int, watch: Callable[[], None]
) -> None:
    """Call ``work`` in each thread, and ``watch`` now and then in this one.

    An exception anywhere stops all threads before it is passed on. With no
    threads, for work that takes an instant, ``work`` runs right here.
    """
    arenas = [Arena() for _ in range(max(threads, 1))]
    failures: list[BaseException] = []
    running: list[threading.Event] = []

    def stop() -> None:
        for arena in arenas:
            arena.cancel()

    def guarded(scratch: Arena, finished: threading.Event) -> None:
        try:
            work(scratch)
        except Cancelled:
            pass
        except BaseException as failure:
            failures.append(failure)
            stop()
        finally:
            finished.set()

    with serial_blas():
        if not threads:
            work(arenas[0])
        try:
            for arena in arenas[:threads]:
                finished = threading.Event()
                _start(threading.Thread(target=guarded, args=(arena, finished)))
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
        raise failures.pop()  # leaves no cycle that would keep the blocks alive


def _start(thread: threading.Thread) -> None:
    try:
        thread.start()
    except RuntimeError as refusal:
        raise MemoryError(
            "The system refused another thread. Free some memory or lower threads=."
        ) from refusal


def map_in_threads(
    function: Callable[[Item, Arena], Result],
    items: Sequence[Item],
    threads: int,
    label: str,
) -> list[Result]:
    """Return ``function(item, scratch)`` for every item, in order."""
    results: dict[int, Result] = {}
    waiting = iter(range(len(items)))

    def work(scratch: Arena) -> None:
        for index in waiting:
            results[index] = function(items[index], scratch)

    with Progress(label) as progress:
        run_workers(
            work,
            min(threads, len(items)),
            lambda: progress.show(len(results) / len(items)),
        )
    return [results[index] for index in range(len(items))]
