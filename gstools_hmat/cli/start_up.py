"""Lets Ctrl-C end the command without a traceback, from before the slow imports on.

Python imports the package before it runs any module in it, so the package calls this
first. A ``KeyboardInterrupt`` would not do: an import can print it, or turn it into an
``ImportError``. This module must itself import nothing slow.
"""

import os
import re
import signal
import sys
from contextlib import suppress

INTERRUPTED = 130  # the shells' exit status after Ctrl-C
INTERRUPTED_MESSAGE = "Interrupted."

_SCRIPT = r"gstools-hmat(\.exe|-script\.pyw?)?"
_MODULE = r"(-\w*m)?gstools_hmat(\.__main__)?"


def _is_the_command() -> bool:
    """Whether this process runs ``gstools-hmat`` or ``python -m gstools_hmat``."""
    words = getattr(sys, "argv", None) or [""]
    if words[0] == "-m" and len(sys.orig_argv) > len(words):  # the module is yet to run
        return bool(re.fullmatch(_MODULE, sys.orig_argv[-len(words)]))
    return bool(re.fullmatch(_SCRIPT, os.path.basename(os.path.realpath(words[0]))))


def exit_interrupted(number: int, frame: object = None) -> None:
    """End the process at once. Any thread may call this."""
    with suppress(OSError):
        after_a_bar = "\n" if os.isatty(2) else ""
        os.write(2, f"{after_a_bar}{INTERRUPTED_MESSAGE}\n".encode())
    os._exit(INTERRUPTED)


def handle_ctrl_c() -> None:
    """Take over Ctrl-C if this process is the command, and was not told to ignore it."""
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler and _is_the_command():
        with suppress(ValueError):  # not in the main thread
            signal.signal(signal.SIGINT, exit_interrupted)
