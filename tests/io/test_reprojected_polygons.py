"""Polygons that are moved to degrees keep their place and their true area."""

import numpy as np
import pytest
import shapely

from gstools_hmat.io.areas.reprojection import in_crs

RADIUS = 6371e3


@pytest.mark.parametrize("seam", [-180, 25])
@pytest.mark.parametrize(
    ("centre", "inside"), [("+lat_0=90", (100, 80)), ("+lon_0=180", (190, 0))]
)
def test_a_ring_round_a_pole_or_across_the_date_line(centre, inside, seam):
    ring = shapely.Point(0, 0).buffer(2e6, 64) - shapely.Point(0, 0).buffer(5e5, 64)
    source = f"+proj=laea {centre} +R={RADIUS}"  # which keeps areas
    empty, moved = in_crs([shapely.Polygon(), ring], source, "EPSG:4326", seam)
    assert empty.is_empty
    assert seam <= moved.bounds[0] < moved.bounds[2] <= seam + 360
    assert moved.contains(shapely.Point(seam + (inside[0] - seam) % 360, inside[1]))
    flat = shapely.transform(
        moved, lambda at: np.c_[np.radians(at[:, 0]), np.sin(np.radians(at[:, 1]))]
    )
    assert RADIUS**2 * flat.area == pytest.approx(ring.area, rel=1e-4)
