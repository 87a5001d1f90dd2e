"""Progress bars, shown only for long work and only in a terminal or a notebook."""

import sys
import time
import warnings
from typing import Any

from .forking import brief_lock

# Work that takes less time than this shows no bar.
_DELAY_SECONDS = 1.5
_SHARE_FORMAT = "{desc}: {percentage:3.0f}%|{bar}| {elapsed}<{remaining}"
_COUNT_FORMAT = "{desc}: {n} {unit} in {elapsed}{postfix}"

# Keeps a fork from copying the locks of tqdm and of standard error while a bar holds them
_drawing = brief_lock()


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
        self._start = time.monotonic()
        self._bar: Any = None

    def __enter__(self) -> "Progress":
        return self

    def __exit__(self, *exception: object) -> None:
        if self._bar is not None:
            with _drawing:
                self._bar.close()

    def show(self, done: float, remark: str = "") -> None:
        """Report how far the work has come."""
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
