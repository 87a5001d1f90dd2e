"""Recognises the header of a Geo-EAS file, which is also GSLIB's format.

It has a title, the number of columns, and a line for each column::

    Zone Q
    3
    X        metres
    Y        metres
    Porosity percent
    62.5 89.7 10.4

Nothing marks the format, so a header is accepted if its count agrees with the lines of
names and with the first row of data.
"""

import itertools
import re
from pathlib import Path

from ...runtime.column_names import usual_role
from ..reporting import InputError
from ..tables.numerals import is_missing, is_number
from ..tables.sheet import Variable

_MOST_TITLE_LINES = 10  # in which the count is sought
_EXAMINED_ROWS = 10  # of data, which are examined below the names
_PADDING = " \t,;|\xa0"  # a spreadsheet fills short lines with separators
# The size of a grid, or a remark, may follow the count.
_COUNT = re.compile(r'"?([1-9][0-9]{0,4})"?(?:[\s,;|].*)?')


def _fields(line: str) -> list[str]:
    """The fields of a line, under the separator that cuts out the most numbers."""
    cuts = (re.split(separator, line) for separator in (r"\s*[;|]\s*|,?\s+", r"\s*,\s*"))
    stripped = ([field.strip('"') for field in cut] for cut in cuts)
    return max(stripped, key=lambda fields: (sum(map(is_number, fields)), len(fields)))


def _is_row(line: str, count: int) -> bool:
    """Whether a line is data. One number is not enough, as a name may be or hold one."""
    fields = _fields(line)
    numbers = sum(map(is_number, fields))
    enough = 2 if len(fields) == count else max(2, len(fields) / 2)
    return numbers > 0 and numbers + sum(map(is_missing, fields)) >= enough


def _count_names(texts: list[str], count: int) -> int:
    """How many of the lines below the count come before the data."""
    if count == 1 and all(map(is_number, texts[1:])):
        return 1
    rows = [k for k, text in enumerate(texts) if _is_row(text, count)]
    full = [k for k in rows if len(_fields(texts[k])) == count]
    doubtful = (_fields(texts[k])[0] for k in rows if k < count)
    if full[:1] == [count] and not any(map(is_number, doubtful)):
        return count  # even if a name's line has numbers, as in "Zn 0 - 20 cm"
    return rows[0] if rows else len(texts)


def _variables(lines: list[str]) -> list[Variable]:
    """Split each line into a name and a remark, at the first tab or run of spaces.

    If two columns would get the same name, their whole lines are their names.
    """
    parts = [re.split(r"\s{2,}|\t", line.strip('"'), maxsplit=1) for line in lines]
    names = [part[0] for part in parts]
    tidy = [[" ".join(text.split()) for text in part] for part in parts]
    return [
        Variable(*part) if names.count(name) == 1 else Variable(" ".join(part))
        for name, part in zip(names, tidy, strict=True)
    ]


def _filled(lines: list[str], start: int, count: int) -> dict[int, str]:
    """The next ``count`` lines that are neither empty nor comments, by their indices."""
    texts = ((k, lines[k].strip(_PADDING)) for k in range(start, len(lines)))
    kept = (pair for pair in texts if pair[1] and not re.match(r"#(\s|$)", pair[1]))
    return dict(itertools.islice(kept, count))


def read_header(path: Path, lines: list[str]) -> tuple[list[Variable], int]:
    """Return the columns and the number of lines above the data; ([], 0) if not Geo-EAS."""
    header: tuple[list[Variable], int] = [], 0
    for row, line in _filled(lines, 0, _MOST_TITLE_LINES).items():
        if not (match := _COUNT.fullmatch(line)):
            continue
        count = int(match[1])
        following = _filled(lines, row + 1, count + _EXAMINED_ROWS)
        texts = list(following.values())
        listed = _count_names(texts, count)
        if not 0 < listed < len(texts) or all(map(is_number, texts[:listed])):
            continue
        width, last = len(_fields(texts[listed])), _fields(texts[listed - 1])
        roles = set(map(usual_role, last))
        if {"x", "y"} <= roles or {"lon", "lat"} <= roles:
            continue  # the last line is an ordinary header, with notes above it
        found = _variables(texts[:listed]), list(following)[listed - 1] + 1
        if listed == count == width:
            return found
        if len(last) == width:
            continue  # the last line may be an ordinary header with unusual names
        if listed == count > 2:
            # The rows have the wrong width. Take this header unless a better one follows.
            header = found
        elif listed == width > 2 and line.isdecimal() and row:
            raise InputError(
                f"{path}, row {row + 1}: this Geo-EAS header announces {count} columns, "
                f"but names {listed}. Correct the count."
            )
    return header
