"""Temporary folders that are removed even if SIGTERM or SIGHUP ends the process.

Those signals are handled only while there is such a folder, and only if they would have
ended the process anyway. At other times the system ends it at once, even in compiled code.
"""

import ctypes
import os
import shutil
import signal
import tempfile
import threading
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

_SIGNALS = [getattr(signal, n) for n in ("SIGTERM", "SIGHUP") if hasattr(signal, n)]
# The shells report a process that a signal has ended by this plus the signal's number.
_SIGNAL_STATUS = 128
# A folder is removed up to this many times, since another thread may still be filling it.
_REMOVALS = 10

# The process that made each folder. A forked child leaves its parent's alone.
_folders: dict[Path, int] = {}
# Whether the temporary files of other libraries go into the folders too. That changes a
# setting of the whole process, so it is only for the command line.
COLLECTS_OTHER_FILES = ContextVar("COLLECTS_OTHER_FILES", default=False)


@contextmanager
def temporary_folder(parent: Path, prefix: str) -> Iterator[Path]:
    """Yield a new folder, which only this user can read."""
    folder = parent / f"{prefix}{uuid.uuid4().hex[:12]}"
    usual = tempfile.tempdir
    with _handling_signals():
        try:
            _folders[folder] = os.getpid()  # first, since a signal may come at any time
            folder.mkdir(0o700)
            if COLLECTS_OTHER_FILES.get():
                tempfile.tempdir = str(folder)
            yield folder
        finally:
            if COLLECTS_OTHER_FILES.get():
                tempfile.tempdir = usual
            _remove(folder)
            del _folders[folder]


def _remove(folder: Path) -> None:
    for _ in range(_REMOVALS):
        if _folders.get(folder) == os.getpid() and os.path.lexists(folder):
            shutil.rmtree(folder, ignore_errors=True)


def remove_temporary_folders() -> None:
    """Remove all of them, because the process is about to end."""
    for folder in [*_folders]:
        _remove(folder)


def terminate(number: int, frame: object = None) -> None:
    """Remove the folders, and let the signal end the process. Any thread may call this."""
    remove_temporary_folders()
    # Unlike signal.signal, this restores the default action from any thread.
    ctypes.pythonapi.PyOS_setsig(number, None)
    signal.raise_signal(number)
    os._exit(_SIGNAL_STATUS + number)  # a container's first process survives the signal


@contextmanager
def _handling_signals() -> Iterator[None]:
    is_main = threading.current_thread() is threading.main_thread()
    fatal = [n for n in _SIGNALS if is_main and signal.getsignal(n) == signal.SIG_DFL]
    try:
        for number in fatal:
            signal.signal(number, terminate)
        yield
    finally:
        for number in fatal:
            if signal.getsignal(number) is terminate:
                signal.signal(number, signal.SIG_DFL)
