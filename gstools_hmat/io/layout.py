"""What the coordinates of data or targets are called, and what they mean."""

import re
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array
from .crs import axis_names, is_degrees, unit_of
from .tables.dates import TimeAxis


def name_and_unit(label: str) -> tuple[str, str]:
    """Divide a label such as "zinc (mg/kg)". The unit is "" if it has none."""
    found = re.search(r"[(\[]([^()\[\]]+)[)\]]$", label)
    return (label[: found.start()].strip(), found[1].strip()) if found else (label, "")


@dataclass(frozen=True)
class Layout:
    """The names of the coordinates in space, east before north, and of the values."""

    coordinates: tuple[str, ...]
    value: str
    geographic: bool  # whether the coordinates are degrees on the sphere
    units: tuple[str, ...]  # of the coordinates; "" where unknown
    labels: tuple[str, ...]  # of the coordinates and the values, with their units
    crs: str | None = None
    time: TimeAxis | None = None

    @property
    def in_degrees(self) -> bool:
        """Whether the coordinates are longitude and latitude, even if taken as planar."""
        return self.geographic or is_degrees(self.crs)

    @property
    def map_unit(self) -> str:
        """That of the first coordinates, or ""."""
        return unit_of(self.crs) if self.crs else self.units[0]

    @property
    def value_unit(self) -> str:
        """What stands in brackets after the name of the values, or ""."""
        return name_and_unit(self.labels[-1])[1]

    def for_model(self, pos: Array, times: Array | None = None) -> Array:
        """Return coordinates in the order of GSTools: latitude first, and time last."""
        pos = pos[::-1] if self.geographic else pos
        return pos if times is None else np.vstack([pos, times])

    def in_crs(self, crs: str) -> "Layout":
        """The layout of the same places after they have been reprojected."""
        degrees, unit = is_degrees(crs), unit_of(crs)
        names = axis_names(crs)
        labels = (f"{name} ({unit})" if unit and not degrees else name for name in names)
        return replace(
            self,
            coordinates=(*names, *self.coordinates[2:]),
            geographic=degrees,
            units=(unit, unit, *self.units[2:]),
            labels=(*labels, *self.labels[2:]),
            crs=crs,
        )
