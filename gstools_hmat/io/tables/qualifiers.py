"""The signs and letters with which laboratories qualify a number, as in "<0.5" or "2 J".

A *side* says where the true value lies: below the number, at it, or above it. Only
qualifiers with one meaning are known. B, E, L or a negative number have several.
"""

import re

BELOW, MEASURED, ABOVE = -1, 0, 1

LESS_SIGNS, _MORE_SIGNS = "<≤≦⩽\uff1c", ">≥≧⩾\uff1e"
SIGN = re.compile(f"[{LESS_SIGNS}{_MORE_SIGNS}]")
_LESS = rf"<=|=<|[{LESS_SIGNS}]|less than|lt\b"
_MORE = rf">=|=>|[{_MORE_SIGNS}]|(?:greater|more) than|gt\b"
# The limits of detection, quantification and reporting, also in French and German
_LIMIT = (
    r"[lu]?lo[dqr]|l\.o\.[dq]\.?|[im]?dl|d\.l\.?|[mp]?ql|m?rl|l[dq]|bg|nw?g"
    r"|(?:detection|reporting) limit"
)
_NOT_FOUND = (
    r"n\.?[dn]\.?|n/d|b\.?d\.?l?\.?|b(?:lo[dq]|mdl|[qr]l|l[dq])|(?:not |non[- ]?|un)detect"
    rf"(?:ed)?|below (?:detection|{_LIMIT})"
)
_UNDETECTED = r"uj?"  # the US EPA's letters; with J, the limit is an estimate
_ESTIMATED = r"j[-+bdn]?|[bdn]j"  # detected, so the number counts as measured
# Whether this is a number depends on the decimal mark, which ``numerals`` judges.
_NUMERAL = r"[-+\u2212]?[.,]?[0-9](?:[0-9.,'\u2019\s]*[0-9])?\.?(?:e[-+\u2212]?[0-9]+)?"
_PARTS = re.compile(rf"([^0-9]*?)({_NUMERAL})([^0-9]*)", re.I)
_LONGEST = 60  # characters of a qualified number


def _any_of(*forms: str) -> re.Pattern[str]:
    return re.compile("|".join(f"(?:{form})" for form in forms), re.I)


# What may stand before and after the number, with "#" in its place. Brackets have become
# spaces, except that "ND (1)" needs its own, because "Nd 143" is an isotope.
_FORMS = {
    BELOW: _any_of(
        rf"(?:(?:{_NOT_FOUND}|{_LIMIT}) ?)?(?:{_LESS}) ?(?:(?:{_LIMIT}) ?[:=]? ?)?#"
        rf"(?: ?(?:{_UNDETECTED}|j|{_NOT_FOUND}|{_LIMIT}))?",
        rf"# ?(?:{_UNDETECTED}|{_NOT_FOUND}|(?:{_LESS}) ?(?:{_LIMIT}))",
        rf"(?:{_NOT_FOUND}) ?(?:@|at) ?#",
    ),
    MEASURED: _any_of(rf"# ?(?:{_ESTIMATED})"),
    ABOVE: _any_of(rf"(?:{_MORE}) ?(?:(?:{_LIMIT}) ?[:=]? ?)?#(?: ?(?:j|e|{_LIMIT}))?"),
}
_IN_BRACKETS = _any_of(rf"(?:{_NOT_FOUND}) ?[(\[] ?# ?[)\]]")
# Words that stand for a censored value, and do not give its limit
_WORDS = {
    BELOW: _any_of(
        _NOT_FOUND, rf"(?:(?:{_NOT_FOUND}) ?)?(?:{_LESS}) ?(?:{_LIMIT}|{_NOT_FOUND})"
    ),
    ABOVE: _any_of(rf"(?:{_MORE}) ?(?:{_LIMIT})", "tntc"),  # too numerous to count
}
_WITHOUT_SIDE = _any_of(_LIMIT, "trace")
# What only a column of flags may hold. There, D is detected or diluted, and E estimated.
_FLAGS = {
    BELOW: _any_of(_LESS, _UNDETECTED, r"< ?uj?|below|left(?:[- _]censored)?"),
    MEASURED: _any_of(
        _ESTIMATED, r"==?|eq|[de]|detect(?:ed)?|estimated|measured|observed|uncensored"
    ),
    ABOVE: _any_of(_MORE, r"above|right(?:[- _]censored)?"),
}


def _tidy(text: str) -> str:
    """Without brackets, repeated spaces, and a spreadsheet's leading apostrophe."""
    return " ".join(re.sub(r"^'|[()\[\]]", " ", text).split())


def _side_among(patterns: dict[int, re.Pattern[str]], text: str) -> int | None:
    return next((side for side, each in patterns.items() if each.fullmatch(text)), None)


def split(text: str) -> tuple[str, int] | None:
    """Return ("0,5", BELOW) for "< 0,5", and None unless a number has a known qualifier."""
    if text[-1:].isdigit() and text[0] in "0123456789-+.":  # the quick way for most cells
        return None
    if len(text) > _LONGEST or "#" in text or not (match := _PARTS.fullmatch(text)):
        return None
    form = f"{match[1]}#{match[3]}"
    side = BELOW if _IN_BRACKETS.fullmatch(form) else _side_among(_FORMS, _tidy(form))
    return None if side is None else (match[2], side)


def lacks_limit(text: str) -> bool:
    """Whether the text stands for a censored value without a number, as "ND" does."""
    if len(text) > _LONGEST or text[:1].isdigit():
        return False
    text = _tidy(text)
    return _side_among(_WORDS, text) is not None or bool(_WITHOUT_SIDE.fullmatch(text))


def side_of_flag(text: str) -> int | None:
    """The side that a flag such as "<", "U" or "ND" gives, or None if it is unknown."""
    side = _side_among(_FLAGS, text := _tidy(text))
    # ">LOD" beside a number says that it was detected, and ">ULOQ" that it is a limit.
    if side is None and _WORDS[BELOW].fullmatch(text):
        return BELOW
    return side
