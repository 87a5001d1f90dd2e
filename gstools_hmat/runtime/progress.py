"""Reports on long work: by bars in a terminal or a notebook, and else by lines in a log."""

import logging
import sys
import threading
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import timedelta
from typing import Any

from .forking import brief_lock, in_each_child

PROGRESS_LOGGER = logging.getLogger("gstools_hmat.progress")

# Work that takes less time than this shows no bar.
_DELAY_SECONDS = 1.5
# The time before the first line in the log, and between lines
_LOG_SECONDS = 30.0  # higher: shorter logs, longer silences
_SHARE_FORMAT = "{desc}: {percentage:3.0f}%|{bar}| {elapsed}<{remaining}"
_COUNT_FORMAT = "{desc}: {n} {unit} in {elapsed}{postfix}"

# Keeps a fork from copying the locks of tqdm and of standard error while a bar holds them
_drawing = brief_lock()
_running: list["Progress"] = []  # the outermost first
in_each_child(_running.clear)


def _is_watched() -> bool:
    """Whether output goes to a terminal or a notebook."""
    ipython = sys.modules.get("IPython")
    if ipython is not None and hasattr(ipython.get_ipython(), "kernel"):
        return True
    return bool(getattr(sys.stderr, "isatty", bool)())


class Progress:
    """Shows a share from 0 to 1 or, given a ``unit``, an open-ended count."""

    def __init__(self, label: str, unit: str | None = None) -> None:
        self._label, self._unit = label, unit
        self._start = self._logged = time.monotonic()
        self._done: float | None = None
        self._remark = ""
        self._bar: Any = None

    def __enter__(self) -> "Progress":
        _running.append(self)
        return self

    def __exit__(self, *exception: object) -> None:
        with suppress(ValueError):  # a forked child starts with an empty list
            _running.remove(self)
        if self._bar is not None:
            with _drawing:
                self._bar.close()

    def __str__(self) -> str:
        if self._done is None:
            return self._label
        amount = f"{self._unit} so far: {self._done}" if self._unit else f"{self._done:.0%}"
        return f"{self._label} ({', '.join(filter(None, [amount, self._remark]))})"

    def log(self) -> None:
        """Write a line on all the work that is running, if one is due."""
        now, running = time.monotonic(), [*_running] or [self]
        outermost = running[0]
        if now - outermost._logged < _LOG_SECONDS or _is_watched():
            return
        with _drawing:
            if now - outermost._logged >= _LOG_SECONDS:  # unless another thread was first
                outermost._logged = now
                elapsed = timedelta(seconds=round(now - outermost._start))
                PROGRESS_LOGGER.info("[%s] %s", elapsed, " > ".join(map(str, running)))

    def show(self, done: float, remark: str = "") -> None:
        """Report how far the work has come."""
        self._done, self._remark = done, remark
        self.log()
        if self._bar is None:
            if time.monotonic() - self._start < _DELAY_SECONDS or not _is_watched():
                return
            # The import warns in a notebook that has no widgets.
            with warnings.catch_warnings(action="ignore"):
                from tqdm.auto import tqdm

            with _drawing:
                self._bar = tqdm(
                    desc=self._label,
                    initial=done,
                    total=None if self._unit else 1,
                    unit=self._unit or "",
                    bar_format=_COUNT_FORMAT if self._unit else _SHARE_FORMAT,
                    leave=False,
                )
        with _drawing:
            self._bar.n = done
            self._bar.set_postfix_str(remark)


@contextmanager
def logging_regularly(label: str) -> Iterator[None]:
    """Keep the log going from another thread, even through steps that report nothing."""
    finished = threading.Event()

    def keep_logging() -> None:
        with suppress(OSError):  # the reader of the log has gone
            while not finished.wait(_LOG_SECONDS / 30):
                whole.log()

    with Progress(label) as whole:
        with suppress(RuntimeError):  # the system refuses another thread
            threading.Thread(target=keep_logging, daemon=True).start()
        try:
            yield
        finally:
            finished.set()
