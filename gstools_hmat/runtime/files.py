"""Writes a file so that it is replaced whole or not at all."""

import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a temporary path to write to, which replaces ``path`` if no error occurs.

    It has the same file name, because writers choose a format or a compression by the
    suffix, and archives store the name. A pipe or a device is written to directly.
    """
    if Path(path).exists() and not Path(path).is_file():
        yield Path(path)
        return
    target = Path(path).resolve()
    if not target.parent.is_dir():
        raise FileNotFoundError(f"There is no folder {Path(path).parent} to write to.")
    with tempfile.TemporaryDirectory(prefix=".writing-", dir=target.parent) as folder:
        temporary = Path(folder) / Path(path).name
        yield temporary
        with temporary.open("rb+") as file:
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, temporary)
        temporary.replace(target)


@contextmanager
def failing_as_os_error(what: str) -> Iterator[None]:
    """Wrap the writing by a library that reports a full disk as a ``RuntimeError``."""
    try:
        yield
    except RuntimeError as cause:
        raise OSError(
            f"{what} could not be written ({cause}). Is the disk full?"
        ) from cause
