"""The usual names of columns."""

import re
import unicodedata
from collections.abc import Iterable

_USUAL = {
    "x": "x easting eastings east xcoord coordx utmx xutm utme pointx rechtswert",
    "y": "y northing northings north ycoord coordy utmy yutm utmn pointy hochwert",
    "z": "z zcoord coordz pointz",
    "lon": "lon long lng longitude decimallongitude",
    "lat": "lat latitude decimallatitude",
    "id": "id no nr index fid objectid row",
}
_ROLES = {name: role for role, names in _USUAL.items() for name in names.split()}
_UNIT = re.compile(r"\s*[(\[].*[)\]]$|[\s_](m|km|ft|deg|dd|degrees|wgs84)$")


def folded(name: str) -> str:
    """A name without the differences that people do not mean."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().lstrip("#").split())


def bare(name: str) -> str:
    """The same, without a unit or punctuation."""
    return re.sub(r"[\W_]", "", _UNIT.sub("", folded(name)))


def role_of(name: str) -> str | None:
    """One of x, y, z, lon, lat and id, if the name is usual for it."""
    return "id" if re.search(r"[\s_]id$", folded(name)) else _ROLES.get(bare(name))


def count_known(cells: Iterable[str], wanted: Iterable[str]) -> int:
    """How many cells are usual names of coordinates, or among those wanted."""
    known = {folded(name) for name in wanted if not name.isdigit()}
    return sum(role_of(c) not in (None, "id") or folded(c) in known for c in cells)
