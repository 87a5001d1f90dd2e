"""Decodes the bytes of a text file, detecting the encoding unless it is given."""

import codecs
import io
import itertools
from pathlib import Path

import charset_normalizer

from ..reporting import InputError, note
from .unreadable import check_not_binary

_EXAMINED_LINES = 400  # with other characters than ASCII, from which a code page is guessed
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CODE_PAGES = [f"cp{page}" for page in (1252, 1250, 1251, *range(1253, 1259), 932, 936)]


def _detect(path: Path, content: bytes) -> str:
    for mark, name in _BYTE_ORDER_MARKS.items():
        if content.startswith(mark):
            return name
    # Without a mark, UTF-16 shows by the zero in every other byte of ASCII text.
    even, odd = (content[start:4000:2].count(0) for start in (0, 1))
    if max(even, odd) > len(content[:4000]) // 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    try:
        content.decode("utf-8")
        return "utf-8"
    except UnicodeDecodeError:
        lines = (line for line in io.BytesIO(content) if not line.isascii())
    sample = b"".join(itertools.islice(lines, _EXAMINED_LINES))
    matches = charset_normalizer.from_bytes(sample, cp_isolation=_CODE_PAGES)
    # A few accents fit many code pages equally, and then the commonest is the best bet.
    western = any("cp1252" in match.could_be_from_charset for match in matches)
    name = "cp1252" if western or not matches else matches[0].encoding
    note(f"{path}: not UTF-8, so read as {name}. If text looks wrong, give `encoding`.")
    return name


def decode(path: Path, content: bytes, encoding: str | None) -> str:
    """Return the text with plain line ends, and without marks at its start and end."""
    if encoding is None:
        check_not_binary(path, content)
    encoding = encoding or _detect(path, content)
    try:
        text = content.decode(encoding)
    except LookupError:
        raise InputError(f"There is no text encoding {encoding!r}.") from None
    except UnicodeDecodeError as cause:
        row = content.count(b"\n", 0, cause.start) + 1
        raise InputError(
            f"{path}, row {row}: this is not {encoding} text. Give `encoding`."
        ) from None
    text = text.lstrip("\ufeff").rstrip("\x1a\0")
    for line_end in ("\r\r\n", "\r\n", "\r"):
        text = text.replace(line_end, "\n")
    if (place := text.find("\0")) >= 0:
        row = text.count("\n", 0, place) + 1
        raise InputError(
            f"{path}, row {row}: there is a NUL character, so this is neither a text table "
            "nor an xlsx workbook."
        )
    return text
