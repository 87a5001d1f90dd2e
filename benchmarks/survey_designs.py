"""Simulated surveys for ``surveys.py``: points, a true model, and values drawn from it.

``survey(seed)`` makes one. The seed decides everything about it.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import gstools as gs
import numpy as np
from numpy.random import Generator
from scipy.linalg import cholesky, solve_triangular
from scipy.spatial.distance import pdist, squareform

import gstools_hmat as gh

# Up to this size, draws and likelihoods come from SciPy and not from the package.
LARGEST_DENSE = 2000
# The terms of each true model. Common families are listed twice, to be drawn more often.
FAMILIES = [
    [gs.Exponential],
    [gs.Exponential],
    [gs.Matern],
    [gs.Matern],
    [gs.Gaussian],
    [gs.Spherical],
    [gs.Spherical],
    [gs.Stable],
    [gs.Cubic],
    [gs.Rational],
    [gs.Gaussian, gs.Exponential],
    [gs.Spherical, gs.Exponential],
    [gs.Matern, gs.Exponential],
    [gs.Exponential, gs.Exponential],
    [gs.Gaussian, gs.Exponential, gs.Gaussian],
]
_SMOOTH = {gs.Gaussian, gs.Matern, gs.Cubic, gs.Rational}


@dataclass(frozen=True)
class Design:
    """The points of a survey, and the geometry of its true model.

    Attributes
    ----------
    pos : the coordinates, with the shape (dim, n).
    geometry : the model's keywords for its dimensions and its anisotropy.
    length : the length scale along the main axis.
    options : the keywords that make ``gh.fit`` fit this anisotropy.
    """

    pos: np.ndarray
    geometry: dict[str, Any]
    length: float
    options: dict[str, Any]


def log_uniform(random: Generator, low: float, high: float) -> float:
    return float(low * (high / low) ** random.random())


def _any_anisotropy(pos: np.ndarray, length: float, random: Generator) -> Design:
    """Give the points no anisotropy, one along the axes, or a rotated one.

    Ratios reach about 300 : 1 in the plane, and 30 : 1 in three dimensions.
    """
    dim, kind = len(pos), random.integers(3)
    geometry: dict[str, Any] = {"dim": dim}
    options = dict.fromkeys(["anis", "angles"][:kind], True)
    if kind:
        least = 0.003 if dim == 2 else 0.03
        geometry["anis"] = [log_uniform(random, least, 1) for _ in range(dim - 1)]
        length /= np.prod(geometry["anis"]) ** (1 / dim)
    if kind == 2:
        geometry["angles"] = random.uniform(0, np.pi, dim * (dim - 1) // 2)
    return Design(pos, geometry, length, options)


def scattered(n: int, random: Generator) -> Design:
    """Points in a square or a cube, at random or on a grid."""
    dim = 3 if random.random() < 0.25 else 2
    length = log_uniform(random, 1.5 * n ** (-1 / dim), 0.6)
    pos = random.random((dim, n))
    if random.random() < 0.2:  # a regular grid with gaps
        side = int((1.3 * n) ** (1 / dim)) + 1
        cells = random.choice(side**dim, n, replace=False)
        pos = np.array(np.unravel_index(cells, [side] * dim)) / side
    return _any_anisotropy(pos, length, random)


def clustered(n: int, random: Generator) -> Design:
    """Gaussian clusters in the plane, whose widths differ by up to 50 times."""
    count = random.integers(5, 40)
    which, spread = random.integers(count, size=n), 10 ** random.uniform(-2.7, -1, count)
    pos = random.random((2, count))[:, which] + spread[which] * random.normal(size=(2, n))
    return _any_anisotropy(pos, log_uniform(random, 0.01, 0.5), random)


def boreholes(n: int, random: Generator) -> Design:
    """Vertical holes through level or gently dipping layers, of 30 : 1 to 2000 : 1."""
    holes = max(round(log_uniform(random, 0.4, 1.5) * n**0.5), 6)
    hole, sample = np.arange(n) % holes, np.arange(n) // holes
    pos = np.vstack([2000 * random.random((2, holes))[:, hole], -0.5 * sample])
    length, vertical = log_uniform(random, 300, 3000), log_uniform(random, 1.5, 10)
    geometry = {"dim": 3, "anis": [log_uniform(random, 0.4, 1), vertical / length]}
    options = {"anis": True}
    if random.random() < 0.5:
        options["angles"] = True
        dips = random.normal(size=2) * random.choice([0, 1, 3]) * vertical / length
        geometry["angles"] = [random.uniform(0, np.pi), *dips]
    return Design(pos, geometry, length, options)


def flight_lines(n: int, random: Generator) -> Design:
    """Parallel lines at any heading, sampled far more densely along than across."""
    lines = max(round(log_uniform(random, 0.15, 0.5) * n**0.5), 4)
    along, across = np.arange(n) / n, np.arange(n) % lines / lines
    across = across + 0.03 / lines * np.sin(20 * along + 7 * lines * across)
    heading = random.uniform(0, np.pi)
    turn = [[np.cos(heading), -np.sin(heading)], [np.sin(heading), np.cos(heading)]]
    length = log_uniform(random, 0.5 / lines, 0.5)
    return _any_anisotropy(turn @ np.array([along, across]), length, random)


def stations(n: int, random: Generator) -> Design:
    """Daily values with gaps, at stations in a plane or across the date line."""
    count = max(round(log_uniform(random, 0.3, 2) * n**0.5), 5)
    rows = random.permutation(round(1.2 * n))[:n]
    places, days = random.random((2, count))[:, rows % count], rows // count
    length, duration = log_uniform(random, 0.15, 1), log_uniform(random, 1, 20)
    geometry: dict[str, Any] = {"temporal": True, "spatial_dim": 2}
    if random.random() < 0.4:
        geometry = {"temporal": True, "latlon": True, "geo_scale": gs.KM_SCALE}
        places, length = 10 * places + [[40], [175]], 1000 * length
    geometry["anis"] = [1] * (1 + ("latlon" in geometry)) + [duration / length]
    return Design(np.vstack([places, days]), geometry, length, {})


LAYOUTS: list[Callable[[int, Generator], Design]] = [
    scattered,
    clustered,
    boreholes,
    flight_lines,
    stations,
]


def true_model(design: Design, families: list[type], random: Generator) -> gs.CovModel:
    """Draw the parameters. Each term of a sum is 4 to 15 times shorter than the last."""
    terms, length = [], design.length * 2 ** (len(families) - 1)
    for family in families:
        shapes = {gs.Matern: {"nu": random.uniform(0.4, 2.5)}}
        shapes[gs.Stable] = {"alpha": random.uniform(0.6, 1.8)}
        scales = {"var": log_uniform(random, 0.05, 1), "len_scale": length}
        terms.append(family(**scales, **shapes.get(family, {}), **design.geometry))
        length /= log_uniform(random, 4, 15)
    model = gs.SumModel(*terms) if len(terms) > 1 else terms[0]
    model.nugget = log_uniform(random, 0.003, 0.5)
    if random.random() < 0.3:  # no nugget, or a tiny one where 0 would be singular
        model.nugget *= 1e-4 * bool(_SMOOTH & set(families))
    return model


def drawn_transform(latent: np.ndarray, random: Generator) -> tuple[Any, float, float]:
    """Draw a normalizer or None, and the mean and scale to give the Gaussian field."""
    size, kind = np.abs(latent).max(), random.integers(16)
    if kind == 0:
        return gs.normalizer.LogNormal(), random.normal(0, 3), 1
    if kind == 1:
        power = random.uniform(-0.5, 0.8)
        return gs.normalizer.BoxCox(lmbda=power), 0, min(0.9 / abs(power) / size, 1)
    if kind == 2:  # kelvins
        return gs.normalizer.BoxCox(lmbda=1), 289, log_uniform(random, 0.5, 8)
    if kind == 3:
        return gs.normalizer.YeoJohnson(lmbda=random.uniform(0.2, 1.8)), 1, 2
    if kind == 4:
        shape = {"g": random.uniform(-0.5, 0.5), "h": random.uniform(0, 0.2)}
        return gh.TukeyGH(xi=100, omega=20, **shape), 0, 1
    unit = log_uniform(random, 1e-6, 1e6)
    return None, 10 * unit * random.normal(), unit


def _lower(model: gs.CovModel, pos: np.ndarray) -> np.ndarray:
    """The Cholesky factor of the covariance matrix, by dense SciPy."""
    origin = 0 if model.latlon else pos[:, :1]
    distances = pdist(model.isometrize(pos - origin).T)
    terms = model.models if isinstance(model, gs.SumModel) else [model]
    matrix = squareform(sum(term.covariance(distances) for term in terms))
    return cholesky(matrix + model.sill * np.eye(len(matrix)), lower=True)


def log_likelihood(
    model: gs.CovModel, pos: np.ndarray, values: np.ndarray, normalizer: Any
) -> float:
    """The log-likelihood at the best constant mean, with the normalizer's Jacobian.

    Under Tukey's transform the mean is 0, because its parameter xi sets the level.
    """
    normalizer = normalizer or gs.normalizer.Normalizer()
    located = isinstance(normalizer, gh.TukeyGH)
    if len(values) > LARGEST_DENSE:
        options = {
            "solver": gh.HMatrixSolver(tol=0.01, threads=1),
            "normalizer": normalizer,
        }
        return gh.log_likelihood(
            model, pos, values, 0 if located else "constant", **options
        )
    lower, latent = _lower(model, pos), normalizer.normalize(values)
    columns = np.c_[latent - latent.mean() * (not located), np.ones(len(values))]
    white, ones = solve_triangular(lower, columns, lower=True).T
    white = white - ones * (ones @ white) / (ones @ ones) * (not located)
    plain = type(normalizer) is gs.normalizer.Normalizer
    jacobian = 0 if plain else np.log(normalizer.derivative(values)).sum()
    return (
        jacobian - np.log(lower.diagonal() * np.sqrt(2 * np.pi)).sum() - white @ white / 2
    )


@dataclass(frozen=True)
class Survey:
    """One simulated survey.

    Attributes
    ----------
    label : a description for the report.
    design, truth : the points and the model that the values were drawn from.
    true_loglik : the log-likelihood of the values under that model.
    family : the model to fit. It has default values, and its terms in a random order.
    pos : the design's points in other units, with an offset. The fit gets these.
    values : the values at the points.
    options : the keywords for ``gh.fit``.
    """

    label: str
    design: Design
    truth: Any
    true_loglik: float
    family: Any
    pos: np.ndarray
    values: np.ndarray
    options: dict[str, Any]


def in_any_units(design: Design, random: Generator) -> np.ndarray:
    """Shift and scale the points. If ratios are fitted, the axes' units may differ."""
    pos, geometry = design.pos, design.geometry
    units = np.full(len(pos), log_uniform(random, 1e-3, 1e5))
    if "anis" in design.options and random.random() < 0.4:
        units = 10 ** random.uniform(-4, 4, len(pos))
    if geometry.get("temporal"):
        units[-1] = random.choice([1 / 365, 1, 86400, 86400e9])
    offsets = 100 * np.ptp(pos, axis=1) * random.random(len(pos))
    if geometry.get("latlon"):
        units[:2], offsets[:2] = 1, 0
    return (pos + offsets[:, None]) * units[:, None]


def survey(seed: int, largest: int = 20_000) -> Survey:
    """Make a survey of 100 to ``largest`` points. Small sizes are more common."""
    random = np.random.default_rng(seed)
    n = round(100 * (largest / 100) ** min(1.05 * random.random() ** 1.5, 1))
    layout = LAYOUTS[seed % len(LAYOUTS)]
    design = layout(n, random)
    families = list(random.permutation(FAMILIES[random.integers(len(FAMILIES))]))
    if design.geometry.get("latlon"):  # these two are not valid in four dimensions
        families = [gs.Matern if f in (gs.Spherical, gs.Cubic) else f for f in families]
    truth = true_model(design, families, random)
    if n > LARGEST_DENSE:
        latent = gh.simulate(truth, design.pos, random, solver=gh.HMatrixSolver(threads=1))
    else:
        latent = _lower(truth, design.pos) @ random.normal(size=n)
    normalizer, level, unit = drawn_transform(latent, random)
    values = level + unit * latent
    values = normalizer.denormalize(values) if normalizer else values
    for term in truth.models if len(families) > 1 else [truth]:
        term.var *= unit**2
    truth.nugget *= unit**2

    plain = {k: v for k, v in design.geometry.items() if k not in ("anis", "angles")}
    terms = [family(**plain) for family in random.permutation(families)]
    family = gs.SumModel(*terms) if len(terms) > 1 else terms[0]
    options = design.options | ({"normalizer": type(normalizer)} if normalizer else {})
    words = [layout.__name__, "+".join(f.__name__ for f in families), *design.options]
    label = " ".join([*words, *([normalizer.name] if normalizer else [])])
    true_loglik = log_likelihood(truth, design.pos, values, normalizer)
    pos = in_any_units(design, random)
    return Survey(label, design, truth, true_loglik, family, pos, values, options)
