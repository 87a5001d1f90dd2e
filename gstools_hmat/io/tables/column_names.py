"""The meanings of column names, which the summary of a fit needs too."""

from ...runtime.column_names import (
    angle_part,
    are_known,
    bare,
    counts_west_or_south,
    direction_of,
    folded,
    role_of,
    stem,
    unit_in,
    usual_role,
    words,
)

__all__ = [
    "angle_part",
    "are_known",
    "bare",
    "counts_west_or_south",
    "direction_of",
    "folded",
    "role_of",
    "stem",
    "unit_in",
    "usual_role",
    "words",
]
