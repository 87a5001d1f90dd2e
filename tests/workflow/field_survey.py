"""A small invented survey in the Dutch grid, its files, and dense answers for it."""

import geopandas
import gstools as gs
import numpy as np
import pandas as pd
import pyproj
import rasterio
from exact import covariance, draw, krige

CRS, WEST, NORTH = "EPSG:28992", 180_000, 331_000
HOLD = {"var": 1, "len_scale": 250, "nugget": 0.05}
MODEL = gs.Exponential(dim=2, **HOLD)
HELD = {"family": "exponential", "hold": HOLD}
HELD_OPTIONS = "--family exponential " + " ".join(
    f"--hold {k}={v}" for k, v in HOLD.items()
)

_RANDOM = np.random.default_rng(3)
# Covariates on 20 rows and 24 columns of 50 m, with north up
HEIGHT, SOIL = _RANDOM.normal(size=(20, 24)), _RANDOM.integers(1, 4, (20, 24))
POS = (_RANDOM.random((2, 70)) * [[1200], [-1000]] + [[WEST], [NORTH]]).round(1) + 0.03


def cell_of(pos):
    return ((NORTH - pos[1]) // 50).astype(int), ((pos[0] - WEST) // 50).astype(int)


def frame_at(pos):
    cells = cell_of(pos)
    return pd.DataFrame(
        {"x": pos[0], "y": pos[1], "height": HEIGHT[cells], "soil": SOIL[cells]}
    )


SAMPLES = frame_at(POS)
SAMPLES["zinc"] = 9 + draw(MODEL, POS, _RANDOM) + 0.8 * SAMPLES.height - (SAMPLES.soil == 2)
PLAIN = SAMPLES[["x", "y", "zinc"]]
TARGETS = frame_at(_RANDOM.random((2, 9)) * [[1200], [-1000]] + [[WEST], [NORTH]])


def terms(frame, covariates):
    ones = [np.ones(len(frame))]
    rest = [frame.height, frame.soil == 2, frame.soil == 3] if covariates else []
    return np.array(ones + rest, dtype=float)


def dense(targets, data=SAMPLES, covariates=False, values=None):
    """The estimates and variances at the rows of a frame."""
    pos, other = (np.array([frame.x, frame.y]) for frame in (data, targets))
    values = data.zinc.to_numpy() if values is None else values
    drifts = terms(data, covariates), terms(targets, covariates)
    cross = covariance(MODEL, pos, other)
    return np.array(krige(covariance(MODEL, pos), cross, MODEL.sill, values, *drifts))


def assert_results(found, expected):
    pair = np.array([np.ravel(found[name]) for name in ("estimate", "variance")])
    np.testing.assert_allclose(pair, expected, rtol=1e-5, atol=1e-7)


def nodes(east, north):
    """A frame of a grid's nodes, east varying fastest."""
    x, y = np.meshgrid(east, north)
    return pd.DataFrame({"x": x.ravel(), "y": y.ravel()})


def converted(x, y, source, target):
    return pyproj.Transformer.from_crs(source, target, always_xy=True).transform(x, y)


def as_points(frame, crs=CRS):
    points = geopandas.points_from_xy(frame.x, frame.y)
    return geopandas.GeoDataFrame(frame.drop(columns=["x", "y"]), geometry=points, crs=crs)


def save_raster(path, values, crs=CRS, corner=(WEST, NORTH), size=50, **profile):
    bands = values.reshape(-1, *values.shape[-2:])
    with rasterio.open(
        path, "w", **{"driver": "GTiff", **profile}, width=bands.shape[2],
        height=bands.shape[1], count=len(bands), dtype=bands.dtype, crs=crs,
        transform=rasterio.Affine(size, 0, corner[0], 0, -size, corner[1]),
    ) as file:  # fmt: skip
        file.write(bands)
    return path


def read_raster(path):
    """Return the bands by their descriptions, the cells' centres, and the CRS."""
    with rasterio.open(path) as file:
        move = file.transform
        east = move.c + move.a * (np.arange(file.width) + 0.5)
        north = move.f + move.e * (np.arange(file.height) + 0.5)
        bands = dict(zip(file.descriptions, file.read(), strict=True))
        return bands, nodes(east, north), file.crs
