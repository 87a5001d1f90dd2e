"""What a model's coordinates mean on the ground: their units, and where they point."""

import math
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import gstools as gs
import numpy as np

from ..arrays import Array
from ..covariance.models import axis_names
from ..runtime.column_names import direction_of, role_of, unit_in, words
from ..runtime.extras import require

# The unit of distance on a sphere of each radius
_RADII = {
    "km": gs.KM_SCALE,
    "m": 1000 * gs.KM_SCALE,
    "degree": gs.DEGREE_SCALE,
    "radian": 1,
}
_SAME_RADIUS = 0.005  # the relative difference between the Earth's polar and other radii
_BEARINGS = {"east": (1, 0, 0), "north": (0, 1, 0), "up": (0, 0, 1), "down": (0, 0, -1)}
_HEIGHTS = {"elevation", "elev", "height", "altitude"}


@dataclass(frozen=True)
class Frame:
    """The coordinates in space, and the units of distance and time. "" is unknown."""

    names: tuple[str, ...]
    bearings: tuple[str, ...]  # where each one points; empty if there are no azimuths
    unit: str
    time_unit: str
    mixed_units: bool = False

    @classmethod
    def of(
        cls,
        model: Any,
        columns: tuple[str, ...] = (),
        crs: str | None = None,
        dated: bool = False,
    ) -> "Frame":
        """The arguments are the fields of a ``Fit``."""
        count, time_unit = model.spatial_dim, "days" * dated
        names = tuple(columns if len(columns) > count else axis_names(model))[:count]
        if model.latlon:
            alike = [
                unit
                for unit, radius in _RADII.items()
                if math.isclose(model.geo_scale, radius, rel_tol=_SAME_RADIUS)
            ]
            return cls(names, (), _plural("".join(alike)), time_unit)
        units = [unit_in(name) for name in names]
        if crs:
            units[:2] = [_unit_of(crs)] * 2
            if {role_of(name) for name in names[:2]} == {"lon", "lat"}:  # reprojected
                names = ("x", "y", *names[2:])
        known = set(units) - {""}
        unit = _plural(units[0]) if len(known) == 1 else ""
        return cls(names, _bearings(names), unit, time_unit, len(known) > 1)

    def azimuth_and_dip(self, vector: Array) -> tuple[float, float]:
        """In degrees, clockwise from north and below the horizontal.

        Of an axis's two ends, this is the lower one, or else the eastern one.
        """
        east, north, up = vector @ np.array([_BEARINGS[each] for each in self.bearings])
        if up > 0:
            east, north = -east, -north
        dip = math.degrees(math.atan2(abs(up), math.hypot(east, north)))
        return math.degrees(math.atan2(east, north)) % (360 if round(dip) else 180), dip

    def direction(self, vector: Array, sign: str = "") -> str:
        """Name the direction of a vector in space, in whole degrees with this ``sign``."""
        if not self.bearings:
            return f"direction ({', '.join(f'{x:.2f}' for x in vector)})"
        azimuth, dip = map(round, self.azimuth_and_dip(vector))
        if dip == 90:
            return f"dip 90{sign} (vertical)"
        text = f"azimuth {azimuth % (360 if dip else 180)}{sign}"
        return f"{text}, dip {dip}{sign}" if self.has_dips else text

    @property
    def has_dips(self) -> bool:
        return bool({"up", "down"} & {*self.bearings})

    @property
    def convention(self) -> str:
        """A sentence that says what azimuths and dips are."""
        pairs = zip(self.names, self.bearings, strict=True)
        return (
            "Azimuths are degrees clockwise from north"
            + ", dips degrees below the horizontal" * self.has_dips
            + f" ({', '.join(f'{name} points {bearing}' for name, bearing in pairs)})."
        )


def _unit_of(crs: str) -> str:
    # Without pyproj, or if it does not know the CRS, the unit stays unknown.
    with suppress(ImportError, RuntimeError, IndexError):
        system = require("pyproj", "gis", "A coordinate reference system").CRS(crs)
        return unit_in(system.axis_info[0].unit_name)
    return ""


def _bearings(names: tuple[str, ...]) -> tuple[str, ...]:
    """East, north and up, unless the names say otherwise."""
    if len(names) not in (2, 3):
        return ()
    bearings = ["east", "north", "up"][: len(names)]
    last = {*words(names[-1])}
    if "depth" in last:
        bearings[-1] = "down"
    elif last & _HEIGHTS or role_of(names[-1]) == "z":
        bearings[-1] = "up"
    if direction_of(names[0]) == "north":
        bearings[0] = "north"
        bearings[1] = "east" if bearings[1] == "north" else bearings[1]
    return tuple(bearings)


def _plural(unit: str) -> str:
    """A symbol stays as it is, and a word gets an s."""
    return unit + "s" * (len(unit) > 2)
