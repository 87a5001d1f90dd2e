"""Makes a signal end a running command promptly, and without temporary files."""

import signal
import socket
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

from ..runtime.termination import COLLECTS_OTHER_FILES, remove_temporary_folders, terminate
from .start_up import exit_interrupted

# The main thread has this long to handle a signal, before another thread does it.
_GRACE_SECONDS = 0.25


def _interrupt(number: int, frame: object = None) -> None:
    remove_temporary_folders()
    exit_interrupted(number)


def _watch(receiver: socket.socket) -> None:
    """Python runs handlers only in the main thread, which may be in long compiled code."""
    with receiver, receiver.makefile("rb", buffering=0) as numbers:
        while number := numbers.read(1):
            handler = signal.getsignal(number[0])
            for ours in (terminate, _interrupt):
                if handler is ours:
                    time.sleep(_GRACE_SECONDS)
                    ours(number[0], None)


@contextmanager
def _watched() -> Iterator[None]:
    """Send each signal's number to ``_watch``, unless an event loop gets it."""
    receiver, sender = socket.socketpair()
    with sender:
        sender.setblocking(False)
        with suppress(RuntimeError):  # the system refuses another thread
            threading.Thread(target=_watch, args=(receiver,), daemon=True).start()
        earlier = signal.set_wakeup_fd(sender.fileno())
        try:
            if earlier != -1:
                signal.set_wakeup_fd(earlier)
            yield
        finally:
            signal.set_wakeup_fd(earlier)


@contextmanager
def ending_promptly() -> Iterator[None]:
    """Handle signals while a command runs. Handlers of a calling program stay in force."""
    with ExitStack() as undo:
        if threading.current_thread() is threading.main_thread():
            undo.callback(COLLECTS_OTHER_FILES.reset, COLLECTS_OTHER_FILES.set(True))
            undo.enter_context(_watched())
            if signal.getsignal(signal.SIGINT) is exit_interrupted:
                signal.signal(signal.SIGINT, _interrupt)
        yield
