"""Checks that GDAL has read all of a GeoJSON file. It skips a faulty feature in silence."""

import json
import re
from pathlib import Path
from typing import Any

import numpy as np

from ...arrays import Mask
from ..reporting import InputError, counted

SIGNATURE = rb'(\xef\xbb\xbf)?\s*\{\s*"'
_BETWEEN_TEXTS = re.compile(r"[\s\x1e\x1a\0]*")  # in a file with one feature on each line


def _outline(members: list[tuple[str, Any]]) -> dict[str, Any]:
    """Keep only what is checked of a JSON object, to save memory."""
    kept = {key: value for key, value in members if key in ("type", "features", "geometry")}
    return kept | {key: bool(value) for key, value in members if key == "coordinates"}


def _features(path: Path) -> list[Any]:
    """The features of a collection or of a sequence; none for another kind of JSON."""
    text = path.read_text(encoding="utf-8-sig", errors="replace")
    decoder = json.JSONDecoder(object_pairs_hook=_outline, strict=False)
    found: list[Any] = []
    place = 0
    while (gap := _BETWEEN_TEXTS.match(text, place)) and gap.end() < len(text):
        try:
            one, place = decoder.raw_decode(text, gap.end())
        except json.JSONDecodeError as cause:
            if not found:  # GDAL has read it all the same, as with a comma too many
                return []
            raise InputError(
                f"{path}, line {cause.lineno}: this is no valid JSON ({cause.msg})."
            ) from None
        found.append(one)
    if len(found) > 1:
        return found
    return (
        found[0].get("features", []) if found[0].get("type") == "FeatureCollection" else []
    )


def check_all_read(path: Path, lacks_geometry: Mask) -> None:
    """Refuse a file of which GDAL has lost a feature, or the geometry of one."""
    features = [each if isinstance(each, dict) else {} for each in _features(path)]
    if len(features) > len(lacks_geometry):
        faulty = np.array([each.get("type") != "Feature" for each in features])
        raise InputError(
            f"{path}: {counted(len(features) - len(lacks_geometry), 'feature')} of "
            f"{len(features):,} would be skipped, the first being number "
            f'{faulty.argmax() + 1}. Each needs "type": "Feature".'
        )
    for number, feature in enumerate(features):
        geometry = feature.get("geometry")
        is_stated = geometry and (
            not isinstance(geometry, dict) or geometry.get("coordinates", 1)
        )
        if is_stated and lacks_geometry[number]:
            raise InputError(
                f"{path}: the geometry of feature {number + 1} cannot be read. It needs a "
                "type of GeoJSON, and coordinates that are numbers without quotation marks."
            )
