"""Simulated surveys of two to four variables, on the layouts of ``survey_designs.py``."""

from typing import Any

import gstools as gs
import numpy as np
from numpy.random import Generator
from scipy.linalg import block_diag, cholesky, solve_triangular
from scipy.spatial.distance import pdist, squareform
from survey_designs import (
    FAMILIES,
    LARGEST_DENSE,
    LAYOUTS,
    Survey,
    drawn_transform,
    in_any_units,
    log_uniform,
    true_model,
)

import gstools_hmat as gh

SAMPLINGS = ("together", "subset", "apart", "gaps")
_FEWEST_VALUES = 30  # of one variable


def _measured(sampling: str, count: int, n: int, random: Generator) -> np.ndarray:
    """Which variable is measured at which site. The first is rare, if any is."""
    rare = random.permutation(n) < max(_FEWEST_VALUES, n * log_uniform(random, 0.01, 0.4))
    if sampling == "subset":
        return np.vstack([rare, np.ones((count - 1, n), bool)])
    if sampling == "apart":
        return np.vstack([rare, np.tile(~rare, (count - 1, 1))])
    return random.random((count, n)) < (1 if sampling == "together" else 0.6)


def _matrix(count: int, variance: float, random: Generator) -> np.ndarray:
    """A covariance matrix with weak or strong correlations. One in five has rank 1."""
    common = random.normal(size=(count, 1))
    own = log_uniform(random, 0.1, 3) * random.normal(size=(count, count + 1))
    root = np.hstack([common, own * (random.random() > 0.2)])
    root *= 10 ** random.uniform(-0.4, 0, (count, 1)) / np.c_[np.linalg.norm(root, axis=1)]
    return variance * root @ root.T


def _lower(
    model: gh.Coregionalization, pos: np.ndarray, measured: np.ndarray
) -> np.ndarray:
    """The Cholesky factor of the covariance matrix of the values, by dense SciPy."""
    variables, columns = np.nonzero(measured)
    pairs, origin = np.ix_(variables, variables), 0 if model.latlon else pos[:, :1]
    matrix = model.nugget[pairs] * (columns[:, None] == columns)
    for sills, each in zip(model.sills, model.models, strict=True):
        correlations = squareform(each.correlation(pdist(each.isometrize(pos - origin).T)))
        np.fill_diagonal(correlations, 1)
        matrix += sills[pairs] * correlations[np.ix_(columns, columns)]
    return cholesky(matrix, lower=True)


def log_likelihood(
    model: gh.Coregionalization, pos: np.ndarray, values: np.ndarray, normalizers: Any
) -> float:
    """Like that of ``survey_designs``, with a constant mean for each variable."""
    normalizers = [each or gs.normalizer.Normalizer() for each in normalizers]
    located, measured = (
        [isinstance(n, gh.TukeyGH) for n in normalizers],
        np.isfinite(values),
    )
    if measured.sum() > LARGEST_DENSE:
        means = [0 if each else "constant" for each in located]
        solver = gh.HMatrixSolver(tol=0.01, threads=1)
        return gh.log_likelihood(model, pos, values, means, solver, normalizer=normalizers)
    latent, constants, jacobian = [], [], 0.0
    for row, normalizer, is_located in zip(values, normalizers, located, strict=True):
        own = row[np.isfinite(row)]
        latent.append(normalizer.normalize(own))
        latent[-1] -= latent[-1].mean() * (not is_located)
        constants.append(np.full((len(own), 1 - is_located), latent[-1].std()))
        if type(normalizer) is not gs.normalizer.Normalizer:
            jacobian += np.log(normalizer.derivative(own)).sum()
    lower = _lower(model, pos, measured)
    columns = np.c_[np.concatenate(latent), block_diag(*constants)]
    white, basis = np.split(solve_triangular(lower, columns, lower=True), [1], axis=1)
    white = (white - basis @ np.linalg.lstsq(basis, white)[0]).ravel()
    logs = np.log(lower.diagonal() * np.sqrt(2 * np.pi))
    return jacobian - logs.sum() - white @ white / 2


def survey(seed: int, largest: int = 10_000) -> Survey:
    """Make a survey of 300 to ``largest`` values, or fewer if they have gaps."""
    random = np.random.default_rng([seed, 1])
    count = random.choice([2, 2, 2, 3, 3, 4])
    n = round(300 * (largest / 300) ** random.random() ** 1.5 / count)
    layout, sampling = LAYOUTS[seed % len(LAYOUTS)], SAMPLINGS[seed % len(SAMPLINGS)]
    design = layout(n, random)
    choices = [each for each in FAMILIES if len(each) <= 2]
    families = list(random.permutation(choices[random.integers(len(choices))]))
    if design.geometry.get("latlon"):  # these two are not valid in four dimensions
        families = [gs.Matern if f in (gs.Spherical, gs.Cubic) else f for f in families]
    single = true_model(design, families, random)
    terms = single.models if len(families) > 1 else [single]
    sills = np.array([_matrix(count, term.var, random) for term in terms])
    nugget = _matrix(count, single.nugget, random)
    # Without this, the variables of two matrices of rank 1 might determine each other.
    sills[0] += 0.01 * np.diag(sills[0].diagonal())
    nugget += 0.01 * np.diag(nugget.diagonal())
    single.nugget = 0
    truth = gh.Coregionalization(terms, sills, nugget)
    measured = _measured(sampling, count, n, random)
    values = np.full(measured.shape, np.nan)
    if measured.sum() > LARGEST_DENSE:
        draws = gh.simulate(truth, design.pos, random, solver=gh.HMatrixSolver(threads=1))
        values[measured] = draws[measured]
    else:
        white = random.normal(size=measured.sum())
        values[measured] = _lower(truth, design.pos, measured) @ white
    normalizers, units = [], []
    for row, own in zip(values, measured, strict=True):
        normalizer, level, unit = drawn_transform(row[own], random)
        row[own] = level + unit * row[own]
        row[own] = normalizer.denormalize(row[own]) if normalizer else row[own]
        normalizers.append(normalizer)
        units.append(unit)
    scales = np.outer(units, units)
    truth = gh.Coregionalization(terms, sills * scales, nugget * scales)

    plain = {k: v for k, v in design.geometry.items() if k not in ("anis", "angles")}
    structures = [family(**plain) for family in random.permutation(families)]
    options = design.options | {"normalizer": [each and type(each) for each in normalizers]}
    words = [layout.__name__, f"{count} {sampling}", "+".join(f.__name__ for f in families)]
    label = " ".join([*words, *design.options, *(n.name for n in normalizers if n)])
    return Survey(
        label, design, truth, log_likelihood(truth, design.pos, values, normalizers),
        gh.Coregionalization(structures, variables=count),
        in_any_units(design, random), values, options,
    )  # fmt: skip
