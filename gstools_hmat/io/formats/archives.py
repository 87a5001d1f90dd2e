"""Takes the bytes of one table out of any compression or archive."""

import bz2
import gzip
import io
import lzma
import re
import tarfile
import zipfile
import zlib
from collections.abc import Callable
from pathlib import Path, PurePosixPath
from typing import Any

from ..reporting import InputError, listed, note, quoted

LARGEST_FILE = 1 << 28  # bytes, after unpacking
_CHUNK = 1 << 20  # bytes that are unpacked at once
_MOST_LAYERS = 4  # of packing, the table included; a .tar.gz has three
# The pattern of each compression's first bytes, and the function that opens it
_COMPRESSIONS: dict[str, tuple[bytes, Callable[[Any], Any]]] = {
    "gzip": (rb"\x1f\x8b", gzip.open),
    "xz": (rb"\xfd7zXZ\x00", lzma.open),
    "lzma": (rb"\]\x00\x00..\x00", lzma.open),
    "bzip2": (rb"BZh[1-9](1AY&SY|\x17rE8P)", bz2.open),
}
ZIP, _TAR = rb"PK(\x03\x04|\x05\x06)", rb".{257}ustar(\x00|  \x00)"
OPEN_DOCUMENT = rb"PK.{28}mimetypeapplication/vnd.oasis"  # a zip file, but no archive
# What the unpacking modules raise on a damaged file
_DAMAGE = (
    OSError, EOFError, ValueError, zlib.error, lzma.LZMAError, zipfile.BadZipFile,
    tarfile.TarError, RuntimeError,  # zipfile's, for a password or an unknown method
)  # fmt: skip
# Members of an archive: what operating systems add, documentation, and possible tables
_HIDDEN = re.compile(r"(^|/)(__MACOSX/|\.[^./]|~\$|Thumbs\.db$|desktop\.ini$)")
_NOTES = re.compile(r"read_?me|licen[cs]e|copying|citation|changelog|meta_?data", re.I)
_TABLE = re.compile(
    r"(^[^.]*|\.(csv|tsv|tab|txt|dat|xyz|out|prn|gslib|eas|xlsx))(\.(gz|bz2|xz))?$", re.I
)


def _refuse_size(path: Path, size: int) -> None:
    if size > LARGEST_FILE:
        raise InputError(
            f"{path}: it holds more than the limit of {LARGEST_FILE >> 20} MiB. Remove "
            "columns that are not needed, or split the targets."
        )


def _read(path: Path, opened: Any) -> bytes:
    content = io.BytesIO()
    with opened as file:
        while content.write(file.read(_CHUNK)):
            _refuse_size(path, content.tell())
    return content.getvalue()


def starts_like(content: bytes, pattern: bytes) -> bool:
    """Whether the first bytes match a regular expression."""
    return re.match(pattern, content[:512], re.DOTALL) is not None


def is_hidden(name: str) -> bool:
    """Whether a member of an archive is one that an operating system has added."""
    return _HIDDEN.search(name) is not None


def likely_tables(names: list[str]) -> list[str]:
    """The members of an archive whose names suit a table."""
    own = {name: PurePosixPath(name).name for name in names if not name.endswith("/")}
    tables = [n for n in own if _TABLE.search(own[n]) and not _NOTES.match(own[n])]
    return [name for name in tables if not is_hidden(name)]


def _choose(path: Path, names: list[str], wanted: str) -> str:
    """The member that the user names, or else the only one that can be a table."""
    files = [name for name in names if not is_hidden(name)]
    if not files:
        raise InputError(f"{path}: the archive is empty.")
    if wanted:
        found = [name for name in files if PurePosixPath(name) == PurePosixPath(wanted)]
    else:
        found = likely_tables(files)
    if not wanted and len(files) == 1:
        return files[0]
    listing = listed(files)
    if len(found) > 1:
        raise InputError(
            f"{path}: the archive holds several tables: {listing}. Name one, as in "
            f"{path}/{found[0]}"
        )
    if not found:
        what = quoted(wanted) if wanted else "text table or workbook"
        raise InputError(f"{path}: the archive holds no {what}, only {listing}.")
    if not wanted:
        note(f"{path}: taking {quoted(found[0])}.")
    return found[0]


def _member(path: Path, content: bytes, wanted: str) -> bytes | None:
    """The table in a zip or tar archive, or None if the zip file is itself a workbook."""
    if not starts_like(content, ZIP):
        with tarfile.open(fileobj=io.BytesIO(content), mode="r:") as tar:
            names = [entry.name for entry in tar if entry.isfile()]
            return _read(path, tar.extractfile(_choose(path, names, wanted)))
    if starts_like(content, OPEN_DOCUMENT):
        return None
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        names = [entry.filename for entry in archive.infolist() if not entry.is_dir()]
        if "[Content_Types].xml" in names:
            _refuse_size(path, sum(entry.file_size for entry in archive.infolist()))
            return None
        return _read(path, archive.open(_choose(path, names, wanted)))


def split_path(path: Path) -> tuple[Path, str]:
    """The file in a path like ``survey.zip/wells.csv``, and the rest or else ""."""
    file = next((parent for parent in path.parents if parent.is_file()), path)
    return file, path.relative_to(file).as_posix() if file != path else ""


def unpacked(path: Path) -> bytes:
    """Return the bytes of a table. ``survey.zip/wells.csv`` names a file in an archive."""
    file, wanted = split_path(path)
    _refuse_size(file, file.stat().st_size)
    content = _read(file, file.open("rb"))
    for _ in range(_MOST_LAYERS):
        patterns = {name: pattern for name, (pattern, _) in _COMPRESSIONS.items()}
        patterns |= {"zip": ZIP, "tar": _TAR}
        kind = next(
            (name for name in patterns if starts_like(content, patterns[name])), None
        )
        try:
            if kind in _COMPRESSIONS:
                content = _read(file, _COMPRESSIONS[kind][1](io.BytesIO(content)))
            elif kind and (member := _member(file, content, wanted)) is not None:
                content, wanted = member, ""
            elif wanted:
                raise InputError(f"{path}: {file} is neither a folder nor an archive.")
            else:
                return content
        except InputError:
            raise
        except _DAMAGE as cause:
            what = "zip or xlsx" if kind == "zip" else kind
            reason = "it needs a password" if "password" in str(cause) else cause
            raise InputError(
                f"{file}: the {what} file is damaged or cannot be unpacked ({reason})."
            ) from None
    raise InputError(f"{path}: it is packed too many times over. Unpack it first.")
