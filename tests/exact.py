"""Point layouts, and answers by dense SciPy that share no code with the package."""

import gstools as gs
import numpy as np
from scipy import linalg
from scipy.spatial.distance import cdist, pdist, squareform

import gstools_hmat as gh


def uniform(n, rng):
    return rng.random((2, n))


def grid(n, rng):
    side = int(np.ceil(n**0.5))
    return np.mgrid[:side, :side].reshape(2, -1)[:, :n] / side


def clusters(n, rng):
    which = rng.integers(0, 12, n)
    spread = 10 ** rng.uniform(-2.2, -1, 12)
    return rng.random((2, 12))[:, which] + spread[which] * rng.normal(size=(2, n))


def islands(n, rng):
    """Tiny clusters far apart, so that most of a far field lies in a few directions."""
    which = rng.integers(0, 24, n)
    spread = 10 ** rng.uniform(-3.5, -2, 24)
    return rng.random((2, 24))[:, which] + spread[which] * rng.normal(size=(2, n))


def holes(n, rng):
    points = rng.random((2, 4 * n))
    return points[:, np.sin(9 * points[0]) * np.cos(7 * points[1]) > -0.3][:, :n]


def tracks(n, rng):
    along = (np.arange(n) + 0.6 * rng.random(n)) / n
    track = np.arange(n) % 8
    return np.array([along, track / 8 + 0.1 * np.sin(5 * along + track)])


def line(n, rng):
    return (np.arange(n) + 0.6 * rng.random(n))[None] / n


def cube(n, rng):
    return rng.random((3, n))


def boreholes(n, rng):
    return np.vstack([rng.random((2, 40))[:, np.arange(n) % 40], np.arange(n) / n / 2])


def hypercube(n, rng):
    return rng.random((4, n))


def utm(n, rng):
    return rng.random((2, n)) + np.array([[5e5], [6e6]])


LAYOUTS = [uniform, grid, clusters, tracks, line, cube, boreholes, hypercube, utm]


def targets_for(pos, rng, count=150):
    """Return targets among and around the data, very near to data, and two far away."""
    low, span = pos.min(axis=1, keepdims=True), np.ptp(pos, axis=1, keepdims=True)
    around = low + span * rng.uniform(-0.1, 1.1, (len(pos), count))
    near = pos[:, :count] + 1e-3 * span * rng.normal(size=pos[:, :count].shape)
    return np.hstack([around, near, low - 3 * span, low + 40 * span])


# For these nu, Matern's correlation is exp(-r) times a polynomial, highest power first.
_HALF_INTEGERS = {0.5: [1], 1.5: [1, 1], 2.5: [1 / 3, 1, 1]}


def correlation(model, distances):
    """The model's own formula, but without Bessel functions where they are elementary."""
    if type(model) is gs.Matern and model.nu in _HALF_INTEGERS:
        r = distances * (np.sqrt(model.nu) / model.len_rescaled)
        return np.polyval(_HALF_INTEGERS[model.nu], r) * np.exp(-r)
    return model.correlation(distances)


def in_place(function, distances):
    """Overwrite the array by a function of it, in pieces that stay in the cache."""
    for piece in np.array_split(distances, distances.size // 30_000 + 1):
        piece[:] = function(piece)
    return distances


def covariance(model, pos, other=None):
    """Return the matrix at ``pos`` with its nugget, or that between two sets without."""
    origin = 0 if model.latlon else pos[:, :1]
    points = model.isometrize(pos - origin).T

    def formula(distances):
        if type(model) is gs.Matern:
            return model.var * correlation(model, distances)
        return model.covariance(distances)

    if other is not None:
        return in_place(formula, cdist(points, model.isometrize(other - origin).T))
    matrix = squareform(in_place(formula, pdist(points)))
    np.fill_diagonal(matrix, model.sill)
    return matrix


def draw(model, pos, rng):
    """Return a Gaussian field with a mean of 0, nugget included."""
    return Reference(covariance(model, pos)).draw(rng)


def log_likelihood(matrix, values):
    return Reference(matrix).log_likelihood(values)


def krige(matrix, cross, sill, values, drift=None, target_drift=None):
    """Solve the bordered system with Lagrange multipliers; drifts are (p, count)."""
    if drift is not None:
        corner = np.zeros((len(drift),) * 2)
        matrix = np.block([[matrix, drift.T], [drift, corner]])
        cross = np.vstack([cross, target_drift])
    weights = linalg.lu_solve(linalg.lu_factor(matrix), cross)
    return values @ weights[: len(values)], sill - (weights * cross).sum(axis=0)


def ordinary(matrix, cross, sill, values):
    """Return the estimates and variances of ordinary kriging."""
    ones = np.ones((1, len(values))), np.ones((1, cross.shape[1]))
    return krige(matrix, cross, sill, values, *ones)


def typical_variance(matrix):
    """Lambda of the contract: the median variance of a point given all others."""
    return Reference(matrix).typical_variance()


class Reference:
    """Several answers from one Cholesky factor, which is quicker for large matrices."""

    def __init__(self, matrix):
        self.lower = linalg.cholesky(matrix.T, lower=True)  # LAPACK's own order

    def inverse(self):
        lower = linalg.lapack.dpotri(self.lower, lower=True)[0]
        return lower + np.tril(lower, -1).T

    def whiten(self, columns):
        return linalg.solve_triangular(self.lower, columns, lower=True, check_finite=False)

    def draw(self, rng):
        return self.lower @ rng.normal(size=len(self.lower))

    def log_likelihood(self, values):
        white = self.whiten(values)
        return -np.log(self.lower.diagonal() * np.sqrt(2 * np.pi)).sum() - white @ white / 2

    def profile_log_likelihood(self, values):
        """At the constant mean that fits best."""
        white, ones = self.whiten(values), self.whiten(np.ones(len(values)))
        return self.log_likelihood(values - ones @ white / (ones @ ones))

    def simple(self, cross, sill, values):
        weights = self.whiten(cross)
        return self.whiten(values) @ weights, sill - np.square(weights).sum(axis=0)

    def ordinary(self, cross, sill, values):
        """Simple kriging, with the weight that it leaves unused given to the mean."""
        weights, white, ones = map(self.whiten, (cross, values, np.ones(len(values))))
        unused, precision = 1 - ones @ weights, ones @ ones
        return (
            white @ weights + unused * (ones @ white) / precision,
            sill - np.square(weights).sum(axis=0) + unused**2 / precision,
        )

    def typical_variance(self):
        size = len(self.lower)
        units = np.equal.outer(np.arange(size), np.arange(0, size, size // 100 + 1))
        return np.median(1 / np.square(self.whiten(units.astype(float))).sum(axis=0))


def dense_loglik(model, pos, values):
    return Reference(covariance(model, pos)).profile_log_likelihood(values)


def assert_contract(result, expected, floor=0.0, tol=0.1):
    """Compare (estimates, variances) within the accuracy contract.

    Variances below ``floor``, the contract's lambda, are taken as ``floor``.
    """
    scale = np.maximum(expected[1], floor)
    assert np.max(np.abs(result[0] - expected[0]) / np.sqrt(scale)) <= tol / 10
    assert np.max(np.abs(result[1] - expected[1]) / scale) <= tol / 20
    assert np.min(result[1]) >= 0


def assert_same(result, expected, tolerance=1e-8):
    """Compare pairs of arrays, with ``tolerance`` both absolute and relative.

    Against dense algebra this suits problems of up to 512 points, which the H-matrix
    solver solves almost exactly. Larger ones need ``assert_contract``.
    """
    for ours, theirs in zip(result, expected, strict=True):
        assert np.shape(ours) == np.shape(theirs)
        np.testing.assert_allclose(ours, theirs, rtol=tolerance, atol=tolerance)


class CountingSolver:
    """The H-matrix solver, with a count of its factorisations in ``calls``."""

    def __init__(self, **options):
        self.solver, self.calls = gh.HMatrixSolver(**options), 0

    def factorize(self, kernel, pos, noise):
        self.calls += 1
        return self.solver.factorize(kernel, pos, noise)
