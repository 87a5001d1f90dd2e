"""The layouts and models of cliffs.py. Each is a function of the number of values."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import gstools as gs
import numpy as np

import gstools_hmat as gh

TARGETS = 50_000
ON_EARTH = {"latlon": True, "geo_scale": gs.KM_SCALE}
NUGGET = 0.05


class Case(NamedTuple):
    model: Any
    pos: np.ndarray
    targets: np.ndarray

    @property
    def is_joint(self) -> bool:
        return isinstance(self.model, gh.Coregionalization)


def scattered(count: int, sides: tuple[float, ...] = (1, 1), seed: int = 0) -> np.ndarray:
    return np.random.default_rng(seed).random((len(sides), count)) * np.c_[[*sides]]


def targets_in(*sides: float) -> np.ndarray:
    return scattered(TARGETS, sides, seed=1)


def repeated(places: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """Each of the places at each of some times or depths."""
    return np.vstack([places.repeat(len(levels), axis=1), np.tile(levels, places.shape[1])])


def exponential(length: Any = 0.1, nugget: float = NUGGET, **more: Any) -> gs.CovModel:
    return gs.Exponential(len_scale=length, nugget=nugget, **({"dim": 2} | more))


def spherical(length: Any, nugget: float = NUGGET, dim: int = 2) -> gs.CovModel:
    return gs.Spherical(dim=dim, len_scale=length, nugget=nugget)


def in_a_square(model: Any, size: int) -> Case:
    sites = size // 2 if isinstance(model, gh.Coregionalization) else size
    return Case(model, scattered(sites), targets_in(1, 1))


def block_model(model: gs.CovModel, size: int) -> Case:
    axis = np.linspace(0, 1, round(size ** (1 / 3)))
    return Case(model, gs.generate_grid([axis] * 3), targets_in(1, 1, 1))


def boreholes(size: int) -> Case:
    pos = repeated(scattered(size // 100), np.linspace(0, 0.2, 100))
    return Case(spherical([0.4, 0.4, 0.05], dim=3), pos, targets_in(1, 1, 0.2))


def stations(count: int, on_earth: bool, size: int) -> Case:
    """Daily values that are correlated over five days, and maps of five days."""
    sides, length = ((20, 30), 700) if on_earth else ((1, 1), 0.3)
    geometry = ON_EARTH if on_earth else {"spatial_dim": 2}
    ratios = [1] * (1 + on_earth) + [5 / length]
    model = gs.Exponential(
        temporal=True, len_scale=length, anis=ratios, nugget=NUGGET, **geometry
    )
    days = np.arange(float(size // count))
    mapped = repeated(scattered(TARGETS // 5, sides, 1), len(days) // 2 + np.arange(5.0))
    return Case(model, repeated(scattered(count, sides), days), mapped)


def long_series(size: int) -> Case:
    """Seven stations, with targets between them over the whole period."""
    shape = {"spatial_dim": 2, "temporal": True, "anis": [1, 200]}
    model = gs.Matern(nu=1.5, len_scale=0.5, nugget=1e-3, **shape)
    days = np.arange(float(size // 7))
    return Case(model, repeated(scattered(7), days), targets_in(1, 1, len(days)))


def orbit(with_time: bool, size: int) -> Case:
    """Ten days of a satellite with 14.3 turns a day and an inclination of 98 degrees."""
    days = np.linspace(0, 10, size)
    turn, inclination = 2 * np.pi * 14.3 * days, np.radians(98)
    lat = np.degrees(np.arcsin(np.sin(inclination) * np.sin(turn)))
    lon = np.degrees(np.arctan2(np.cos(inclination) * np.sin(turn), np.cos(turn)))
    pos, globe = (
        np.array([lat, (lon - 360 * days) % 360]),
        targets_in(180, 360) - [[90], [0]],
    )
    options: dict[str, Any] = {"len_scale": 1000, "nugget": NUGGET} | ON_EARTH
    if with_time:
        options |= {"temporal": True, "anis": [1, 1, 0.005]}
        pos, globe = np.vstack([pos, days]), np.vstack([globe, np.full(TARGETS, 5.0)])
    return Case(gs.Exponential(**options), pos, globe)


def stray_point(size: int) -> Case:
    """Two kilometres in UTM coordinates, and one row whose coordinates are 0."""
    corner = np.array([[5e5], [5e6]])
    pos = (corner + scattered(size, (2000, 2000))) * (np.arange(size) > 0)
    return Case(exponential(200), pos, corner + targets_in(2000, 2000))


def towns(size: int) -> Case:
    """Ten tight clusters hold nine tenths of the points."""
    random, rural = np.random.default_rng(0), size // 10
    centres = scattered(10, seed=2)[:, random.integers(10, size=size - rural)]
    urban = random.normal(centres, 1e-3)
    return Case(exponential(), np.hstack([scattered(rural), urban]), targets_in(1, 1))


def two_variables(ratio: float, angle: float, size: int) -> Case:
    """The second structure's longest axis is turned by the angle against the first's."""
    structures = [
        exponential(0.1, 0, anis=ratio),
        exponential(0.3, 0, anis=ratio, angles=angle),
    ]
    sills = [[[1, 0.7], [0.7, 1]], [[0.5, 0.2], [0.2, 0.5]]]
    return in_a_square(gh.Coregionalization(structures, sills, [NUGGET] * 2), size)


CASES: dict[str, Callable[[int], Case]] = {
    "uniform": partial(in_a_square, exponential()),
    **{f"spherical_{a}": partial(in_a_square, spherical(a)) for a in (0.1, 0.3, 0.7)},
    "two_sphericals": partial(in_a_square, spherical(0.1) + spherical(0.5, 0)),
    "hole_effect": partial(in_a_square, gs.JBessel(dim=2, len_scale=0.005, nugget=NUGGET)),
    "blocks": partial(block_model, exponential(0.2, dim=3)),
    "blocks_spherical": partial(block_model, spherical(0.4, dim=3)),
    "blocks_matern": partial(block_model, gs.Matern(3, nu=1.5, len_scale=0.2, nugget=1e-3)),
    "boreholes_spherical": boreholes,
    "stations_50": partial(stations, 50, False),
    "stations_500": partial(stations, 500, False),
    "stations_500_sphere": partial(stations, 500, True),
    "long_series": long_series,
    "tracks": partial(orbit, False),
    "tracks_in_time": partial(orbit, True),
    "stray_point": stray_point,
    "towns": towns,
    "same_anisotropy": partial(two_variables, 1, 0),
    "crossed_anisotropy": partial(two_variables, 0.1, 1.2),
}
