"""Finds the qualifiers that a workbook's cell shows through its format alone.

Laboratories keep a limit as a number, and let a format such as ``"<"0.0`` show its sign.
A format has sections for positive numbers, negative ones, zero and text, unless the first
two have conditions such as ``[<0.5]`` (ECMA-376, part 1, numFmts).
"""

import operator
import re
from dataclasses import dataclass
from functools import lru_cache

from ..tables.numerals import UNIT, is_censored
from ..tables.qualifiers import SIGN

_TOKEN = re.compile(
    r'"[^"]*"|\[[^\]]*\]|[\\_*].|general|[0#?][0#?.,]*(?:e[-+]0+)?%?|.', re.I
)
_CONDITION = re.compile(
    r"\[(<>|[<>]=?|=)\s*([-+]?[0-9]*\.?[0-9]+(?:e[-+]?[0-9]+)?)\]", re.I
)
_COMPARISONS = {
    "<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge,
    "=": operator.eq, "<>": operator.ne,
}  # fmt: skip
# By the count of a format's sections for numbers
_USUAL_CONDITIONS: dict[int, list[tuple[str, float] | None]] = {
    1: [None],
    2: [(">=", 0), None],
    3: [(">", 0), ("<", 0), None],
}
_CONTENT = "\0"  # stands for the cell's own number or text


@dataclass
class _Section:
    """The part of a format for some of the values."""

    shown: str = ""
    condition: tuple[str, float] | None = None
    is_for_text: bool = False


@lru_cache(maxsize=256)
def _sections(code: str) -> list[_Section]:
    """The sections of a format; none unless one of them shows a qualifier."""
    sections = [_Section()]
    for token in _TOKEN.findall(code):
        last = sections[-1]
        if token == ";":
            sections.append(_Section())
        elif match := _CONDITION.fullmatch(token):
            last.condition = match[1], float(match[2])
        elif token[0] in "0#?@" or token.lower() == "general":
            last.shown = last.shown.removesuffix(".") + _CONTENT * (
                _CONTENT not in last.shown
            )
            last.is_for_text = token == "@"
        elif token[0] not in "[_*":  # colours and padding
            last.shown += token.strip('"').removeprefix("\\")
    for each in sections:  # a unit is left out, as it is for the measured numbers
        before, content, after = each.shown.strip().partition(_CONTENT)
        each.shown = before + content + after * (not UNIT.fullmatch(after.strip()))
    return sections if any(_qualifies(each.shown) for each in sections) else []


def _qualifies(shown: str) -> bool:
    return bool(SIGN.search(shown)) or is_censored(shown.replace(_CONTENT, "1"))


def _section_for(number: float, sections: list[_Section]) -> _Section | None:
    sections = [each for each in sections[:3] if not each.is_for_text] or sections[:1]
    for section, default in zip(sections, _USUAL_CONDITIONS[len(sections)], strict=True):
        condition = section.condition or default
        if condition is None or _COMPARISONS[condition[0]](number, condition[1]):
            return section
    return None


def qualified_text(value: float | str, text: str, code: str) -> str | None:
    """Return what a cell shows if its format qualifies it, and otherwise None.

    ``text`` is the value with all its digits, and ``code`` the format.
    """
    if not (sections := _sections(code)):
        return None
    if isinstance(value, str):
        section = next((each for each in sections if each.is_for_text), None)
    else:
        section = _section_for(value, sections)
        # A section for negative numbers alone shows them without their sign.
        is_second = len(sections) > 1 and section is sections[1]
        if section and (
            section.condition == ("<", 0) or (is_second and not sections[0].condition)
        ):
            text = text.removeprefix("-")
    if section is None or not _qualifies(section.shown):
        return None
    return section.shown.replace(_CONTENT, text)
