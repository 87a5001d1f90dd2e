"""Keeps the package usable in a child that is forked while other threads work.

Only the forking thread lives on in the child, so nothing there releases a lock that another
thread held. A fork waits for locks that are held briefly, and the child replaces the
others. The locks of the compiled engines need neither, since each serves only one call.
"""

import functools
import os
import sys
import threading
import time
import traceback
import weakref
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from types import FrameType

Context = AbstractContextManager[object]

_PACKAGE = __name__.partition(".")[0]
# A fork waits no longer than this for another thread, which may be waiting for it in turn.
_LONGEST_WAIT_SECONDS = 60.0  # higher: safer, but a deadlock lasts longer
# How often a waiting fork looks at the other threads
_POLL_SECONDS = 0.005  # higher: less work, later forks

_brief_locks: list[Context] = []
_renewed_locks: weakref.WeakSet["RenewedLock"] = weakref.WeakSet()


def in_each_child(action: Callable[[], object]) -> None:
    """Call ``action`` in every child after a fork, on the systems that can fork."""
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(after_in_child=action)


def around_each_fork(context: Callable[[], Context]) -> None:
    """Enter a new context before every fork, and leave it in both processes.

    Contexts that are given later enclose the earlier ones.
    """
    entered: dict[int, ExitStack] = {}  # by thread

    def enter() -> None:
        entered.setdefault(threading.get_ident(), ExitStack()).enter_context(context())

    def leave() -> None:
        entered.pop(threading.get_ident(), ExitStack()).close()

    if hasattr(os, "register_at_fork"):
        os.register_at_fork(before=enter, after_in_parent=leave, after_in_child=leave)


def brief_lock() -> Context:
    """Return a module's reentrant lock, for which every fork waits.

    A thread that holds it must not wait for another such lock.
    """
    _brief_locks.append(lock := threading.RLock())
    return lock


class RenewedLock:
    """A reentrant lock that is free in a forked child, unless the forking thread holds it.

    What it guards must be usable at every moment, as a cache is.
    """

    def __init__(self) -> None:
        self._lock = threading.RLock()
        _renewed_locks.add(self)

    def __enter__(self) -> None:
        self._lock.acquire()

    def __exit__(self, *exception: object) -> None:
        self._lock.release()

    def renew(self) -> None:
        if self._lock.acquire(blocking=False):
            self._lock.release()
        else:
            self._lock = threading.RLock()


def _module_of(frame: FrameType) -> str:
    return frame.f_globals.get("__name__") or ""


def _is_ours(module: str) -> bool:
    return module.partition(".")[0] == _PACKAGE and module != __name__


def other_stacks() -> dict[int, list[FrameType]]:
    """Return the frames of each other thread in our code, innermost to our outermost."""
    stacks = {}
    for thread, innermost in sys._current_frames().items():
        frames = [frame for frame, _ in traceback.walk_stack(innermost)]
        while frames and not _is_ours(_module_of(frames[-1])):
            frames.pop()
        if frames and thread != threading.get_ident():
            stacks[thread] = frames
    return stacks


def wait_for_numerical_calls(but: set[int]) -> None:
    """Wait until all threads that may be in BLAS for us, ``but`` some, have moved on."""

    def instructions() -> set[tuple[FrameType, int]]:
        innermost = [stack[0] for key, stack in other_stacks().items() if key not in but]
        return {
            (frame, frame.f_lasti)
            for frame in innermost
            if _is_ours(name := _module_of(frame)) or name.startswith(("numpy.", "scipy."))
        }

    pending = instructions()
    for _ in _polls():
        if not (pending := pending & instructions()):
            return


def _polls() -> Iterator[None]:
    """Yield at once, and then after short sleeps, for as long as a fork may wait."""
    deadline = time.monotonic() + _LONGEST_WAIT_SECONDS
    while time.monotonic() < deadline:
        yield
        time.sleep(_POLL_SECONDS)


def _others_import() -> bool:
    """Whether another thread is in an import that this package has started."""
    return any(
        frame.f_code.co_filename == "<frozen importlib._bootstrap>"
        for frames in other_stacks().values()
        for frame in frames
    )


@contextmanager
def _holding_brief_locks() -> Iterator[None]:
    """Take them at a moment when no module is half imported, and therefore locked."""
    with ExitStack() as held:
        for _ in _polls():
            for lock in tuple(_brief_locks):
                held.enter_context(lock)
            if not _others_import():
                break
            held.close()
        yield


def _renew_locks() -> None:
    for lock in _renewed_locks:
        lock.renew()
    if sys.version_info < (3, 12):
        _renew_property_locks()


def _renew_property_locks() -> None:
    """Before Python 3.12, each ``cached_property`` has one lock for all instances."""
    for module in [module for name, module in sys.modules.items() if _is_ours(name)]:
        for owner in vars(module).values():
            for member in vars(owner).values() if isinstance(owner, type) else ():
                if isinstance(member, functools.cached_property):
                    vars(member)["lock"] = threading.RLock()


around_each_fork(_holding_brief_locks)
in_each_child(_renew_locks)
