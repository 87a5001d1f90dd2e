"""Writes a file so that it is replaced whole or not at all."""

import errno
import os
import shutil
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from .termination import temporary_folder

# Errors of a write to an open file, which therefore name no file
_NO_ROOM = errno.ENOSPC, errno.EFBIG, getattr(errno, "EDQUOT", errno.ENOSPC)


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a temporary path to write to, which replaces ``path`` if no error occurs.

    It has the same file name, because writers choose a format or a compression by the
    suffix, and archives store the name. A pipe or a device is written to directly. The
    system's errors name ``path``, and not the temporary file.
    """
    if Path(path).exists() and not Path(path).is_file():
        yield Path(path)
        return
    target = Path(os.path.realpath(path))
    if not target.parent.is_dir():
        raise FileNotFoundError(f"There is no folder {Path(path).parent} to write to.")
    with ExitStack() as cleanup:
        try:
            folder = cleanup.enter_context(temporary_folder(target.parent, ".writing-"))
        except OSError as cause:
            reason = f"No new file can be made in its folder ({cause.strerror})"
            raise OSError(cause.errno, reason, os.fspath(path)) from None
        temporary = folder / Path(path).name
        try:
            yield temporary
            with temporary.open("rb+") as file:
                os.fsync(file.fileno())
            if target.exists():
                shutil.copymode(target, temporary)
            temporary.replace(target)
        except OSError as cause:
            if not _concerns(cause, folder):
                raise
            raise OSError(cause.errno, cause.strerror, os.fspath(path)) from cause


def _concerns(error: OSError, folder: Path) -> bool:
    """Whether an error is of writing into the folder, and not of reading some input."""
    if error.filename is None:
        return error.errno in _NO_ROOM
    return folder.name in str(error.filename)


@contextmanager
def failing_as_os_error(what: str) -> Iterator[None]:
    """Wrap the writing by a library that reports a full disk as a ``RuntimeError``."""
    try:
        yield
    except RuntimeError as cause:
        raise OSError(
            f"{what} could not be written ({cause}). Is the disk full?"
        ) from cause
