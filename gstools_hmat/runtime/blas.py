"""Prepares BLAS for calls from this package's threads.

BLAS is limited to one thread, so that it does not compete with ours and no result depends
on its number of threads. Under a ``ulimit`` on memory, OpenBLAS's buffers are allocated in
advance, because only then can a lack of memory be reported as an exception.
"""

import ctypes
import functools
import math
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

import scipy.linalg  # noqa: F401  (loads SciPy's BLAS before it is looked for)
from threadpoolctl import LibController, ThreadpoolController

from .forking import (
    around_each_fork,
    brief_lock,
    in_each_child,
    other_stacks,
    wait_for_numerical_calls,
)
from .limits import address_space_left

Limits = list[tuple[LibController, int]]

_WHEEL_BUFFER = 33 << 20  # one OpenBLAS buffer with its padding, in PyPI's wheels
_DEFAULT_BUFFER = 129 << 20  # the same in other builds

_lock = brief_lock()
# The thread of each ``serial_blas`` block that is still open
_holders: list[int] = []
# The process-wide limits to restore when the last of those blocks ends
_process_limits: Limits = []
_reserved_buffers = 0


@functools.cache
def _loaded() -> ThreadpoolController:
    return ThreadpoolController()


@functools.cache
def _thread_pools() -> tuple[list[LibController], list[LibController]]:
    """Return the libraries with a process-wide limit, and those with one per thread."""
    pools = _loaded().select(user_api="blas").lib_controllers
    on_openmp = [lib for lib in _openblas() if lib.threading_layer == "openmp"]
    if on_openmp:  # such an OpenBLAS follows the limit of the OpenMP runtime
        pools = [lib for lib in pools if lib not in on_openmp]
        pools += _loaded().select(user_api="openmp").lib_controllers
    per_thread = [lib for lib in pools if _is_per_thread(lib)]
    return [lib for lib in pools if lib not in per_thread], per_thread


def _openblas() -> list[LibController]:
    return _loaded().select(internal_api="openblas").lib_controllers


def _is_per_thread(library: LibController) -> bool:
    if library.user_api == "openmp":
        return library.prefix != "vcomp"  # Microsoft's runtime has one limit for all
    return "MKL_Set_Num_Threads_Local" in getattr(library, "check_symbols", ())


def _set_threads(library: LibController, count: int) -> None:
    # Recent threadpoolctl records which thread first limited OpenBLAS, and ignores calls
    # from other threads. Clear that record before and after, so that no call is ignored.
    release = getattr(library, "clear_controlling_thread", lambda force: None)
    release(force=True)
    library.set_num_threads(count)
    release(force=True)


def _limits_above_one(libraries: list[LibController]) -> Limits:
    return [(lib, count) for lib in libraries if (count := lib.num_threads or 1) > 1]


@contextmanager
def serial_blas() -> Iterator[None]:
    """Limit BLAS to one thread. Every thread that calls BLAS must enter this itself.

    On exit, a thread restores its per-thread limits. The last thread to exit also restores
    the process-wide limits.
    """
    thread = threading.get_ident()
    with _lock:
        reserve_buffers(thread not in _holders)
        shared, own = map(_limits_above_one, _thread_pools())
        _holders.append(thread)
        _process_limits.extend(shared)
    try:
        with _lock:
            for library, _ in shared + own:
                _set_threads(library, 1)
        yield
    finally:
        with _lock:
            _holders.remove(thread)
            _restore(own)


def _restore(own: Limits) -> None:
    """Restore a thread's limits, and the process-wide ones if no block is still open."""
    if not _holders:
        own = _process_limits + own
        _process_limits.clear()
    for library, count in own:
        _set_threads(library, count)


def _forget_other_threads() -> None:
    """In a forked child, their blocks never end and their buffers are never given back."""
    global _reserved_buffers
    thread = threading.get_ident()
    _reserved_buffers = max(_reserved_buffers - len(set(_holders) - {thread}), 0)
    _holders[:] = [thread] * _holders.count(thread)
    _restore([])


@contextmanager
def _without_threaded_calls() -> Iterator[None]:
    """Let our other threads end their calls that may use BLAS's threads, and start no more.

    OpenBLAS stops its threads for a fork, which never returns if they are at work.
    """
    with ExitStack() as limited:
        if other_stacks():
            limited.enter_context(serial_blas())
            wait_for_numerical_calls(but=set(_holders))
        yield


around_each_fork(_without_threaded_calls)
in_each_child(_forget_other_threads)


def buffer_bytes() -> int:
    """The address space that OpenBLAS takes for each thread that calls it."""
    return sum(map(_buffer_size, _openblas()))


def _buffer_size(library: LibController) -> int:
    from_wheel = library.prefix == "libscipy_openblas" or ".libs" in library.filepath
    return _WHEEL_BUFFER if from_wheel else _DEFAULT_BUFFER


def reserved_bytes() -> int:
    """The address space that ``reserve_buffers`` has taken so far."""
    return _reserved_buffers * buffer_bytes()


def reserve_buffers(more_threads: int) -> None:
    """Under a ulimit, allocate buffers for the threads in ``serial_blas`` and for more.

    OpenBLAS keeps a pool with one buffer for each simultaneous call. If the system
    refuses it another, it retries for ever or ends the process, depending on its version.
    """
    global _reserved_buffers
    with _lock:
        count = len(set(_holders)) + more_threads
        if count <= _reserved_buffers or (left := address_space_left()) == math.inf:
            return
        if (needed := (count - _reserved_buffers) * buffer_bytes()) > left:
            raise MemoryError(
                f"BLAS needs {needed >> 20} MiB of work space, but the ulimit on this "
                f"process's memory leaves {left / 2**20:.0f} MiB. Raise the limit."
            )
        for library in _openblas():
            _fill_pool(library.dynlib, count)
        _reserved_buffers = count


def _fill_pool(openblas: ctypes.CDLL, count: int) -> None:
    """Take ``count`` buffers at once and give them back, which leaves them in the pool."""
    try:
        take, give_back = openblas["blas_memory_alloc"], openblas["blas_memory_free"]
    except AttributeError:  # this build does not export them
        return
    take.restype, give_back.argtypes = ctypes.c_void_p, [ctypes.c_void_p]
    for buffer in [take(0) for _ in range(count)]:
        give_back(buffer)
