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
from ..runtime.progress import PROGRESS_LOGGER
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


def with_options(text: str) -> str:
    """Rewrite the settings that a message names as options."""
    return _SETTING.sub(_as_option, text)


def tell(message: object, prefix: str = "") -> None:
    """Print one line, without the control characters that a file may contain."""
    line = with_options(" ".join(str(message).split()))
    line = "".join(c if c.isprintable() else "?" for c in line)
    # With its end in the same write, no other thread's line can come between.
    print(f"{prefix}{line}\n", end="", file=sys.stderr)


class _NotePrinter(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        tell(record.getMessage())


@contextmanager
def _printing(logger: logging.Logger) -> Iterator[None]:
    printer, level, propagate = _NotePrinter(), logger.level, logger.propagate
    logger.addHandler(printer)
    logger.setLevel(logging.INFO)
    logger.propagate = False
    try:
        yield
    finally:
        logger.removeHandler(printer)
        logger.setLevel(level)
        logger.propagate = propagate


@contextmanager
def printing_reports() -> Iterator[None]:
    """Print each warning, each note and each report of progress as one line."""
    with _printing(LOGGER), _printing(PROGRESS_LOGGER), warnings.catch_warnings():
        warnings.simplefilter("default", UserWarning)
        warnings.showwarning = lambda message, *_, **__: tell(message, "warning: ")
        yield
