"""Masks and hulls anywhere on the globe, against shapely in a local projection."""

import geopandas
import numpy as np
import pandas as pd
import pyproj
import pytest
import shapely

from gstools_hmat.io.areas.masks import open_area
from gstools_hmat.io.grids import extent
from gstools_hmat.io.measurements import measurements_in
from gstools_hmat.io.reading import read_table
from gstools_hmat.io.tables.sheet import Dialect

WGS84, GLOBE = "EPSG:4326", "+proj=longlat +R=6371000"


def anywhere(count, seed=0):
    random = np.random.default_rng(seed)
    lat = np.degrees(np.arcsin(random.uniform(-1, 1, count)))
    return np.array([random.uniform(-180, 180, count), lat])


def data_at(pos):
    return measurements_in(
        read_table(pd.DataFrame({"lon": pos[0], "lat": pos[1], "v": 1.0}))
    )


def local(seed, kind):
    """A projection around a random place, which is often near a pole or the date line."""
    random = np.random.default_rng(seed)
    lon, lat = anywhere(1, seed)[:, 0]
    lon = 180 + random.normal(0, 5) if seed % 3 == 0 else lon
    lat = np.copysign(random.uniform(70, 90), lat) if seed % 2 == 0 else lat
    crs = f"+proj={kind} +lon_0={lon} +lat_0={lat} +R=6371000"
    return crs, pyproj.Transformer.from_crs(crs, GLOBE, always_xy=True).transform, random


def assert_area(area, shape, to_degrees, random, margin):
    """Compare on and around a shape, but not within a margin of its edge."""
    west, south, east, north = shape.buffer(shape.length / 10).bounds
    plane = np.array([random.uniform(west, east, 3000), random.uniform(south, north, 3000)])
    plane = plane[:, shapely.distance(shape.boundary, shapely.points(plane.T)) > margin]
    pos, inside = np.array(to_degrees(*plane)), shapely.contains_xy(shape, *plane)
    for turn in (0, 360):
        np.testing.assert_array_equal(area.covers(pos + np.c_[[turn, 0]], WGS84), inside)
    assert not area.covers(np.array([pos[0] + 180, -pos[1]])[:, inside], WGS84).any()
    (west, east), (south, north) = extent(None, area.outline(WGS84), True)
    assert ((pos[0, inside] - west) % 360).max() <= east - west <= 360
    assert south <= pos[1, inside].min() <= pos[1, inside].max() <= north


@pytest.mark.parametrize("form", ["projected", "from -180", "from 0"])
def test_random_caps_boxes_and_rings(form):
    for seed in range(36):
        crs, to_degrees, random = local(seed, "aeqd")
        size, centre = random.uniform(3e5, 3e6), shapely.Point(0, 0)
        shapes = (
            centre.buffer(size),
            shapely.box(-size, -size / 2, size, size / 2),
            centre.buffer(size).difference(centre.buffer(size / 2)),
        )
        shape = shapes[seed // 6 % 3]
        mask = geopandas.GeoSeries([shapely.segmentize(shape, size / 200)], crs=crs)
        if form != "projected":
            mask = mask.to_crs(WGS84)
        if form == "from 0":
            mask = mask.transform(lambda xy: np.c_[xy[:, 0] % 360, xy[:, 1]])
        # The data lie all over the globe, so they do not tell which side is meant.
        area = open_area(mask, data_at(anywhere(50)), Dialect())
        assert_area(area, shape, to_degrees, random, size / 100)


def test_random_hulls():
    for seed in range(24):
        _, to_degrees, random = local(seed, "gnom")
        plane = random.uniform(-1, 1, (2, 30)) * 10 ** random.uniform(3, 6.8)
        data = data_at(np.array(to_degrees(*plane)))
        area, shape = (
            open_area("hull", data, Dialect()),
            shapely.MultiPoint(plane.T).convex_hull,
        )
        assert area.covers(data.pos, WGS84).all()
        assert_area(area, shape, to_degrees, random, shape.length * 1e-6)


def test_hulls_of_data_beyond_a_hemisphere():
    pos, probes = anywhere(600), np.array([[180, 0, 0, 90], [0, 90, -90, 45]], dtype=float)
    for kept, expected in [
        (np.abs(pos[1]) < 90, [1, 1, 1, 1]),
        (np.abs(pos[1]) < 25, [1, 0, 0, 0]),
        (pos[1] > -20, [1, 1, 0, 1]),
        ((np.abs(pos[0]) > 60) & (np.abs(pos[1]) < 60), [1, 0, 0, 1]),
    ]:
        area = open_area("hull", data_at(pos[:, kept]), Dialect())
        assert area.covers(pos[:, kept], WGS84).all()
        np.testing.assert_array_equal(area.covers(probes, WGS84), expected)


COAST = [(lon, -70 + 2 * np.sin(lon / 20)) for lon in np.linspace(-180, 179.99999, 73)]


@pytest.mark.parametrize(
    "shape",
    [
        shapely.box(-180, -90, 180, 90),
        shapely.box(-180, -30, 180, 30),
        shapely.box(-180, 60, 180, 90),
        shapely.box(-170, -60, 170, 70),
        shapely.Polygon([(-100, 10), (100, 10), (0, 60)]),
        shapely.Polygon([*COAST, (179.99999, -89.9), (-180, -89.9)]),
        shapely.Polygon([*COAST[1:-1], (175, -85), (-175, -85)]),
        shapely.box(-180, -80, 180, 80).difference(shapely.box(-20, -30, 50, 30)),
    ],
    ids=lambda shape: str(shape.bounds),
)
def test_polygons_of_world_maps_are_taken_as_they_are_drawn(shape):
    pos = anywhere(5000, seed=1)
    inside = shapely.contains_xy(shape, *pos)
    data = data_at(pos[:, inside & (np.abs(pos[0] + 30) < 45)])
    land = [shape, shapely.box(-179, 55, -140, 59)]
    area = open_area(geopandas.GeoSeries(land, crs=WGS84), data, Dialect())
    np.testing.assert_array_equal(
        area.covers(pos, WGS84), inside | shapely.contains_xy(land[1], *pos)
    )


def test_four_corners_around_the_pole():
    corners = shapely.Polygon([(-135, 70), (-45, 71), (45, 72), (135, 73)])
    pos = anywhere(3000)
    area = open_area(corners, data_at(pos[:, pos[1] > 60]), Dialect())
    assert area.covers(pos[:, pos[1] > 73], WGS84).all()
    assert not area.covers(pos[:, pos[1] < 70], WGS84).any()
