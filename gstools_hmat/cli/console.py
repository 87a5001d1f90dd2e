"""Prints messages. They go to standard error, so that standard output has only results."""

import ast
import logging
import re
import shlex
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import fields

from ..io.reporting import LOGGER
from ..workflow.settings import Settings

# A setting in a message of a lower layer, such as `coords` or `geographic=True`
_SETTING = re.compile(
    rf"`({'|'.join(each.name for each in fields(Settings))})(?:=([^`]+))?`"
)


def _as_option(setting: re.Match[str]) -> str:
    """Spell a setting as the user would type it in a shell."""
    name, text = setting[1].replace("_", "-"), setting[2]
    if text is None:
        return f"--{name}"
    try:
        value = ast.literal_eval(text)
    except (ValueError, SyntaxError):  # the text of a cell, which only looks like a setting
        return setting[0]
    if isinstance(value, bool):
        return f"--{name}" if value else f"--no-{name}"
    if isinstance(value, int | float):
        return f"--{name}={text}"
    if isinstance(value, dict):
        value = [f"{key}={entry}" for key, entry in value.items()]
    words = value if isinstance(value, list) else [value]
    return f"--{name} {shlex.join(map(str, words))}"


def tell(message: object, prefix: str = "") -> None:
    """Print one line, without the control characters that a file may contain."""
    line = _SETTING.sub(_as_option, " ".join(str(message).split()))
    print(prefix + "".join(c if c.isprintable() else "?" for c in line), file=sys.stderr)


class _NotePrinter(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        tell(record.getMessage())


@contextmanager
def printing_reports() -> Iterator[None]:
    """Print each warning, and each note, as one line."""
    printer, level, propagate = _NotePrinter(), LOGGER.level, LOGGER.propagate
    LOGGER.addHandler(printer)
    LOGGER.setLevel(logging.INFO)
    LOGGER.propagate = False
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("default", UserWarning)
            warnings.showwarning = lambda message, *_, **__: tell(message, "warning: ")
            yield
    finally:
        LOGGER.removeHandler(printer)
        LOGGER.setLevel(level)
        LOGGER.propagate = propagate
