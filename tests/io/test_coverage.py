"""Polygons' parts in a grid's cells, against Shapely's intersections."""

import numpy as np
import pytest
import shapely

from gstools_hmat.io.areas.coverage import coverage

STAR = shapely.Polygon(
    [
        (r * np.cos(a), r * np.sin(a))
        for a, r in zip(np.arange(10) * 0.628, [5, 2] * 5, strict=True)
    ]
)
SHAPES = [
    STAR.difference(shapely.Point(0.3, 0).buffer(1.2)),
    shapely.reverse(STAR),
    shapely.box(0, 0, 3, 2),  # whose edges lie on the grid's lines
    shapely.MultiPolygon([shapely.box(-4, 0, -3.5, 3), shapely.box(2.2, 0.1, 6, 2.5)]),
    shapely.Polygon(),
    shapely.box(0.5, 0.5, 0.5 + 1e-6, 0.5 + 1e-6),
    shapely.LineString([(-3, -3), (4, 5)]).buffer(1e-3),
]


@pytest.mark.parametrize(
    ("corner", "sides"), [([0, 0], [1, 1]), ([-7.1, -6.3], [0.7, 0.4])]
)
def test_shares_and_centroids_are_exact(corner, sides):
    corners, steps = (np.tile(np.c_[each], len(SHAPES)) for each in (corner, sides))
    found = coverage(np.array(SHAPES), corners, steps)
    low = np.c_[corner] + found.cells * np.c_[sides]
    parts = shapely.intersection(
        shapely.box(*low, *(low + np.c_[sides])), np.array(SHAPES)[found.shapes]
    )
    areas = found.shares * np.prod(sides)
    np.testing.assert_allclose(areas, shapely.area(parts), rtol=1e-6)
    np.testing.assert_allclose(np.bincount(found.shapes, areas), shapely.area(SHAPES), 1e-6)
    centroids = shapely.get_coordinates(shapely.centroid(parts)).T
    np.testing.assert_allclose(low + found.centroids * np.c_[sides], centroids, atol=1e-7)
