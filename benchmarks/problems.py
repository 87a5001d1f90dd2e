"""The benchmark problems, and reference answers to them.

The models are those of the Matern fields G1 to G8 and G13 of the 2021 KAUST competition on
spatial statistics for large data sets. By default the values are simulated here, on the
competition's layout of points. docs/how-it-works/performance.md says where to get the
public values.
"""

import math
from dataclasses import dataclass
from pathlib import Path

import gstools as gs
import numpy as np
import pandas as pd
from scipy import linalg, special
from scipy.spatial.distance import cdist

import gstools_hmat as gh

# The arguments of gh.matern: variance, length scale ell, smoothness nu, and nugget
MODELS = {
    "g1": (1.5, 0.017526, 2.3, 0.0),
    "g2": (1.5, 0.021080, 1.5, 0.0),
    "g3": (1.5, 0.030933, 0.6, 0.0),
    "g4": (1.5, 0.052579, 2.3, 0.0),
    "g5": (1.5, 0.063240, 1.5, 0.0),
    "g6": (1.5, 0.092798, 0.6, 0.0),
    "g7": (1.5, 0.168639, 1.5, 0.0),
    "g8": (1.5, 0.247462, 0.6, 0.0),
    "g13": (1.5, 0.063240, 1.5, 0.27),
}
# The competition has this many data in the unit square, and a ninth as many targets.
KAUST_POINTS = 90_000
# Up to this size (3 GiB), the reference log-likelihood comes from dense algebra.
LARGEST_DENSE = 20_000
# Larger references, and all simulations, use a solver 33 times tighter than the default.
TIGHT_SOLVER = gh.HMatrixSolver(tol=0.003)
# The dense matrix is filled in groups of this many columns, to keep temporaries small.
_COLUMNS_AT_ONCE = 128


@dataclass(frozen=True)
class Problem:
    """Values with mean zero, under a Matern model with the parameters of ``gh.matern``."""

    var: float
    ell: float
    nu: float
    nugget: float
    pos: np.ndarray  # (dim, n)
    values: np.ndarray
    targets: np.ndarray  # held-out points, (dim, m)
    truth: np.ndarray  # the values at the targets

    @property
    def model(self) -> gs.CovModel:
        return gh.matern(self.var, self.ell, self.nu, self.nugget, dim=len(self.pos))


def jittered_grid(side: int, seed: int = 0) -> np.ndarray:
    """Return side x side points in the unit square, each up to 0.4 cells off its centre."""
    cells = np.mgrid[:side, :side].reshape(2, -1)
    return (cells + np.random.default_rng(seed).uniform(0.1, 0.9, cells.shape)) / side


def simulated(parameters: tuple[float, ...], pos: np.ndarray, data: int) -> Problem:
    """Draw values at ``pos``. The first ``data`` points are data, and the rest targets."""
    model = gh.matern(*parameters, dim=len(pos))
    white = np.random.default_rng(2).standard_normal((pos.shape[1], 1))
    values = gh.factorize(model, pos, TIGHT_SOLVER).correlate(white)[:, 0]
    return Problem(*parameters, pos[:, :data], values[:data], pos[:, data:], values[data:])


def kaust_problem(name: str, points: int, folder: Path | None = None) -> Problem:
    """Return one of ``MODELS``: simulated, or with the public values in ``folder``.

    The spacing of the points decides how hard a problem is. Problems smaller than the
    competition's therefore keep its spacing, and fill only a corner of the unit square.
    """
    width = min(math.sqrt(points / KAUST_POINTS), 1.0)
    if folder is None:
        grid = jittered_grid(math.ceil(math.sqrt(points * 10 / 9)))
        shuffled = np.random.default_rng(1).permutation(grid, axis=1)
        return simulated(MODELS[name], width * shuffled, points)
    if points > KAUST_POINTS:
        raise SystemExit(f"The KAUST files have only {KAUST_POINTS} data.")
    arrays = []
    for part in ("training", "testing"):
        table = pd.read_csv(folder / f"kaust_{name}_{part}.csv.gz").to_numpy()
        corner = table[table[:, :2].max(axis=1) <= width]
        arrays += [corner[:, :2].T, corner[:, 2]]
    return Problem(*MODELS[name], *arrays)


def covariance(problem: Problem, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Covariances without the nugget, from SciPy's Bessel function and not our tables."""
    nu, r = problem.nu, cdist(rows.T, columns.T) / problem.ell
    with np.errstate(invalid="ignore"):  # the formula gives 0 * inf at r = 0
        correlation = 2 ** (1 - nu) / special.gamma(nu) * r**nu * special.kv(nu, r)
    return problem.var * np.where(r > 0, correlation, 1.0)


class DenseReference:
    """A problem's exact answers, from LAPACK's Cholesky factorisation K = L L^T."""

    def __init__(self, problem: Problem) -> None:
        self.problem, pos, size = problem, problem.pos, len(problem.values)
        lower = np.zeros((size, size), order="F")
        for first in range(0, size, _COLUMNS_AT_ONCE):
            some = slice(first, first + _COLUMNS_AT_ONCE)
            lower[first:, some] = covariance(problem, pos[:, first:], pos[:, some])
        lower[np.diag_indices(size)] += problem.nugget
        self.lower = linalg.cholesky(lower, True, overwrite_a=True, check_finite=False)

    def _whiten(self, columns: np.ndarray) -> np.ndarray:
        """Return L^-1 columns."""
        return linalg.solve_triangular(self.lower, columns, lower=True, check_finite=False)

    def log_likelihood(self) -> float:
        white = self._whiten(self.problem.values)
        logdet = 2 * np.log(self.lower.diagonal()).sum()
        return float(-(len(white) * math.log(2 * math.pi) + logdet + white @ white) / 2)

    def kriging(self, targets: np.ndarray) -> dict[str, tuple[np.ndarray, np.ndarray]]:
        """Return the estimates and variances of "Simple" and of "Ordinary" kriging."""
        problem = self.problem
        cross = self._whiten(covariance(problem, problem.pos, targets))
        values, ones = map(self._whiten, (problem.values, np.ones(len(problem.values))))
        estimate = values @ cross
        variance = problem.var + problem.nugget - np.square(cross).sum(axis=0)
        # Ordinary kriging gives the weight that simple kriging leaves over to the
        # generalised least squares estimate of the mean.
        left_over, precision = 1 - ones @ cross, ones @ ones
        return {
            "Simple": (estimate, variance),
            "Ordinary": (
                estimate + left_over * (ones @ values) / precision,
                variance + left_over**2 / precision,
            ),
        }


def reference_log_likelihood(problem: Problem) -> float:
    """The log-likelihood against which errors are measured. Prints where it comes from."""
    size = len(problem.values)
    if size <= LARGEST_DENSE:
        print(f"The reference for these {size:,} points is dense algebra.", flush=True)
        return DenseReference(problem).log_likelihood()
    tol = TIGHT_SOLVER.tol
    print(f"The reference for these {size:,} points is our own at tol={tol}.", flush=True)
    return gh.log_likelihood(problem.model, problem.pos, problem.values, 0.0, TIGHT_SOLVER)
