"""The convex hull of points in space."""

import numpy as np
from scipy import spatial

from ...arrays import Array, Indices, Mask
from ...errors import warn
from ..crs import reproject
from .polygons import Polygons

# Points lie in a plane if their least spread is below this share of their greatest, once
# each axis has been divided by its range.
_FLAT = 1e-6  # higher: thicker layers count as planes (test_solid_hull.py)
# A hull counts as thin if it fills less than this share of the upright prism around it.
_THIN = 0.01  # higher: more dipping layers get the warning (test_solid_hull.py)
_MARGIN = 1e-8  # in standard deviations; it keeps the data inside despite rounding
_PAIRS_AT_ONCE = 200_000  # of a point and a face; higher: more products, fewer splits


def _behind_all(faces: Array, points: Array) -> Mask:
    """Which points x have n·x + d ≤ 0 for every face, which is a row (n, d).

    The points are halved again and again. Each part is compared only with the faces that
    cut its bounding box, so that few points meet more than a few faces.
    """
    inside = np.zeros(points.shape[1], dtype=bool)
    known = np.flatnonzero(np.isfinite(points).all(axis=0))
    parts: list[tuple[Indices, Array]] = [(known, faces)] if len(known) else []
    while parts:
        members, faces = parts.pop()
        part = points.take(members, axis=1)
        low, high = part.min(axis=1), part.max(axis=1)
        middle, half = (low + high) / 2, (high - low) / 2
        height, reach = faces[:, :3] @ middle + faces[:, 3], np.abs(faces[:, :3]) @ half
        if np.any(height > reach):
            continue
        faces = faces[height > -reach]
        lower = part[half.argmax()] < middle[half.argmax()]
        if len(faces) * len(members) > _PAIRS_AT_ONCE and lower.any():
            parts += [(members[lower], faces), (members[~lower], faces)]
        else:
            inside[members] = np.all(faces[:, :3] @ part <= -faces[:, 3:], axis=0)
    return inside


class Solid:
    """A convex polyhedron. Points without a third coordinate are tested on its footprint.

    ``whitening`` gives the centred points a unit covariance matrix. A linear map keeps a
    hull, and this one makes rounding errors alike in all directions.
    """

    def __init__(self, pos: Array, whitening: Array, footprint: Polygons) -> None:
        self.path, self.crs, self._footprint = footprint.path, footprint.crs, footprint
        self._centre, self._whitening = pos.mean(axis=1, keepdims=True), whitening
        hull = spatial.ConvexHull(self._whitened(pos).T)
        self._faces = np.unique(hull.equations, axis=0) - [0, 0, 0, _MARGIN]
        self.volume = float(hull.volume / abs(np.linalg.det(whitening)))
        self.levels = float(pos[2].min()), float(pos[2].max())  # the lowest and highest

    def _whitened(self, pos: Array) -> Array:
        return self._whitening @ (pos - self._centre)

    def covers(self, pos: Array, crs: str | None) -> Mask:
        if len(pos) < 3:
            return self._footprint.covers(pos, crs)
        return _behind_all(self._faces, self._whitened(reproject(pos, crs, self.crs)))

    def levels_at(self, pos: Array, crs: str | None) -> Array:
        """The lowest and the highest level of the solid, above or below points on the map.

        Beside the solid, the first is above the second.
        """
        normals = self._faces[:, :3] @ self._whitening
        plane = reproject(pos[:2], crs, self.crs) - self._centre[:2]
        levels, step = np.empty_like(plane), max(_PAIRS_AT_ONCE // len(normals), 1)
        rises = np.copysign(np.maximum(np.abs(normals[:, 2:]), 1e-150), normals[:, 2:])
        for first in range(0, plane.shape[1], step):
            part = slice(first, first + step)
            heights = -(normals[:, :2] @ plane[:, part] + self._faces[:, 3:]) / rises
            levels[0, part] = heights[rises[:, 0] < 0].max(axis=0)
            levels[1, part] = heights[rises[:, 0] > 0].min(axis=0)
        return levels + self._centre[2]

    def outline(self, crs: str | None) -> Array:
        return self._footprint.outline(crs)

    def as_polygons(self) -> Polygons:
        return self._footprint


def _whitening(pos: Array) -> Array | None:
    """The matrix that gives centred points a unit covariance, or None if they are flat."""
    if pos.shape[1] <= len(pos) or not (ranges := np.ptp(pos, axis=1)).all():
        return None
    scaled = (pos.T - pos.mean(axis=1)) / ranges
    _, spreads, axes = np.linalg.svd(scaled / np.sqrt(len(scaled)), full_matrices=False)
    return axes / np.outer(spreads, ranges) if spreads[-1] > _FLAT * spreads[0] else None


def solid_hull(pos: Array, footprint: Polygons) -> Solid | Polygons | None:
    """Return the hull of points with three coordinates, or None if they are in a section.

    For points in a plane that is not upright, it is the footprint, at all levels.
    """
    if (whitening := _whitening(pos)) is None:
        if _whitening(pos[:2]) is None:
            return None
        warn(
            "The data lie in one plane, so their hull has no volume. It is taken as their "
            "outline on the map, at all levels."
        )
        return footprint
    solid = Solid(pos, whitening, footprint)
    if (share := solid.volume / (footprint.shape.area * np.ptp(pos[2]))) < _THIN:
        warn(
            f"The data lie almost in one plane: their hull fills {share:.2%} of the space "
            "between their lowest and highest level, so few targets will lie in it. For "
            "all levels, give polygons in place of the hull."
        )
    return solid
