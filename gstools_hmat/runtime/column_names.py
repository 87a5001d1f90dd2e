"""What the name of a column says: which coordinate it is, and in what unit.

A column's *role* is "x", "y", "z", "lon", "lat" or "id". A *usual* name is one of the
spellings in ``_ROLES``, perhaps with a unit. A *longer* name has further words, like
``station_longitude_deg``.
"""

import re
import unicodedata
from collections.abc import Iterable


def _meanings(spellings: dict[str, str]) -> dict[str, str]:
    """Invert {meaning: its spellings} to {spelling: meaning}."""
    return {word: key for key, words in spellings.items() for word in words.split()}


_ROLES = _meanings({
    "x": "x easting eastings east xcoord coordx utmx xutm utme pointx rechtswert",
    "y": "y northing northings north ycoord coordy utmy yutm utmn pointy hochwert",
    "z": "z zcoord coordz pointz",
    "lon": "lon long lng longitude decimallongitude longitud longitudine längengrad",
    "lat": "lat latitude decimallatitude latitud latitudine breitengrad",
    "id": "id no nr index fid objectid row",
})  # fmt: skip
_UNITS = _meanings({
    "m": "m meter meters metre metres",
    "km": "km kilometer kilometers kilometre kilometres",
    "cm": "cm centimeters centimetres",
    "mm": "mm millimeters millimetres",
    "ft": "ft foot feet",
    "mile": "mi mile miles",
    "degree": "deg degree degrees dd",
})  # fmt: skip
# A unit at the end of a name: anything in brackets, or a unit of coordinates
_UNIT = re.compile(r"\s*[(\[].*[)\]]$|[\s_](m|km|ft|deg|dd|degrees|wgs84)$")
# A wider notion of that, for values: ", fraction", " / %", " in ppm", "_mD"
_AFTER_STEM = re.compile(
    rf"(\s*[,;(\[]|\s/|\sin\s).*|[\s_/]({'|'.join(_UNITS)}|pp[mbt]|pct|percent|frac"
    r"|fraction|md|gpt|mgal|nt|[khm]?pa|deg[cf]|°[cf]|\w+/\w+)$"
)

# A longer name has a role if exactly one axis is among its words. A word for an axis may
# be joined to one of _PLACE, as in Xlocation. If it is a _PLAIN_AXIS, which can mean
# nothing else, any word but an _OTHER_QUANTITY may stand beside it. If it has other
# meanings, like x and long, every other word must be a _QUALIFIER.
_PLACE = "loc|location|coords?|coordinates?|pos|position|utm|collar|gps|dec|decimal|deg|dd"
_AXES = "|".join(word for word, role in _ROLES.items() if role != "id")
_AXIS = re.compile(rf"(?:{_PLACE})?({_AXES})(?:{_PLACE})?")
_QUALIFIER = re.compile(
    rf"{_PLACE}|{'|'.join(_UNITS)}|station|site|point|sample|well|hole|grid|local|map"
    r"|centre|center|centroid|mid|geo|origin|of|from|in|zone|va|[ensw]"
    r"|(wgs|utm|nad|etrs|epsg|lv)?([0-9]+[ns]?)?"
)
_PLAIN_AXIS = re.compile(r"lon$|lat$|lng|longitude|latitude|easting|northing")
_OTHER_QUANTITY = re.compile(
    r"err|errors?|sd|std|stdev|sig|sigma|unc|uncertainty|accuracy|precision|min|max|sec"
    r"|minutes|seconds|rad|radians|vel|velocity|rate|diff|delta|offset|res|resolution"
    r"|index|idx|bin|band|flag|heat|flux"
)

# The name of a part of a longitude or latitude, without its separators: "latmin"
_ANGLE_PARTS = _meanings({
    "degrees": "d deg degs degree degrees grad",
    "minutes": "m min mins minute minutes minuten",
    "seconds": "s sec secs second seconds sekunden",
    "hemisphere": "hem hemi hemisphere dir direction ref ns ew",
    "maximum": "max",
})  # fmt: skip
_ANGLE_AXES = "lon|long|lng|longitude|lat|latitude"
_ANGLE_PART = re.compile(
    rf"(?:gps|site|station)?(?:({_ANGLE_AXES})({'|'.join(_ANGLE_PARTS)})"
    rf"|({'|'.join(_ANGLE_PARTS)})({_ANGLE_AXES}))"
)


def folded(name: str) -> str:
    """Return a name in lower case, with single spaces and without a comment sign."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().lstrip("#").split())


def bare(name: str) -> str:
    """Like ``folded``, and without a unit, spaces or punctuation."""
    return re.sub(r"[\W_]", "", _UNIT.sub("", folded(name)))


def stem(name: str) -> str:
    """Like ``bare``, and without a description: "porosity" for "Porosity, fraction"."""
    return bare(_AFTER_STEM.sub("", folded(name)))


def words(name: str) -> list[str]:
    """The parts of a name, in lower case. A capital after a small letter starts one."""
    return re.findall(r"[^\W_]+", folded(re.sub("(?<=[a-z])(?=[A-Z])", " ", name)))


def unit_in(text: str) -> str:
    """The symbol of the first unit of length or angle that the text names, or ""."""
    found = (_UNITS[word] for word in words(text) if word in _UNITS)
    return next(found, "degree" if "°" in text else "")


def counts_west_or_south(name: str) -> bool:
    """Whether the name of a longitude or latitude says west or south, like "Lon (°W)"."""
    found = set(words(name))
    backward = found & {"w", "west", "degw", "s", "south", "degs"}
    return bool(backward) and not found & {"e", "east", "n", "north", "negative"}


def angle_part(name: str) -> tuple[str, str] | None:
    """For a name like "Lat_min", return ("lat", "minutes")."""
    if not (match := _ANGLE_PART.fullmatch("".join(words(name)))):
        return None
    return _ROLES[match[1] or match[4]], _ANGLE_PARTS[match[2] or match[3]]


def direction_of(name: str) -> str | None:
    """Return "east" or "north" if a name leaves no doubt. In some countries x is north."""
    role = role_of(name) or {"e": "x", "n": "y"}.get(bare(name))
    is_letter = any(
        re.fullmatch(rf"(?:{_PLACE}|point)?[xy](?:{_PLACE})?", w) for w in words(name)
    )
    return (
        None
        if is_letter
        else {"x": "east", "lon": "east", "y": "north", "lat": "north"}.get(role or "")
    )


def usual_role(name: str) -> str | None:
    """Return the role of a usual name, and None for any other."""
    is_id = name == "#" or re.search(r"[\s_]id$", folded(name))
    return "id" if is_id else _ROLES.get(bare(name))


def role_of(name: str) -> str | None:
    """Return the role of a usual or a longer name, and None for any other."""
    if role := usual_role(name):
        return role
    if (part := angle_part(name)) and part[1] == "degrees":
        return part[0]
    matches = {word: _AXIS.fullmatch(word) for word in words(name)}
    axes = [match[1] for match in matches.values() if match]
    others = [word for word, match in matches.items() if not match]
    roles = {_ROLES[axis] for axis in axes}
    roles = roles & {"lon", "lat"} or roles  # as in "longitude, degrees east"
    if any(map(_PLAIN_AXIS.match, axes)):
        fits = not any(map(_OTHER_QUANTITY.fullmatch, others))
    else:
        fits = all(map(_QUALIFIER.fullmatch, others))
    return roles.pop() if fits and len(roles) == 1 else None


def are_known(cells: Iterable[str], wanted: Iterable[str], longer: bool) -> list[bool]:
    """For each cell, whether it is a ``wanted`` name, or a usual one for a coordinate.

    With ``longer``, the longer names of coordinates count too.
    """
    known = {folded(name) for name in wanted if not name.isdigit()} - {""}
    role = role_of if longer else usual_role
    return [role(cell) not in (None, "id") or folded(cell) in known for cell in cells]
