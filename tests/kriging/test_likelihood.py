"""``factorize`` and ``log_likelihood``: options, solvers and bad input."""

import io
import subprocess
import sys

import exact
import gstools as gs
import numpy as np
import pytest
from exact import covariance, uniform

import gstools_hmat as gh

MODEL = gh.matern(2.0, 0.1, 1.2, nugget=0.1)
POS = uniform(80, np.random.default_rng(0))
VALUES = np.sin(7 * POS[0]) + 5


@pytest.mark.parametrize("solver", ["hmatrix", "dense", "auto"])
@pytest.mark.parametrize("mean", [4.0, 5 - POS[0], lambda x, y: 5 - x])
def test_known_mean(solver, mean):
    centred = VALUES - (mean(*POS) if callable(mean) else mean)
    result = gh.log_likelihood(MODEL, POS, VALUES, mean, solver)
    assert type(result) is float
    assert result == pytest.approx(exact.log_likelihood(covariance(MODEL, POS), centred))


def test_estimated_mean():
    matrix, design = covariance(MODEL, POS), np.vstack([np.ones(80), POS])
    weighted = np.linalg.solve(matrix, design.T).T
    residual = VALUES - np.linalg.solve(weighted @ design.T, weighted @ VALUES) @ design
    expected = exact.log_likelihood(matrix, residual)
    assert gh.log_likelihood(MODEL, POS, VALUES, "linear") == pytest.approx(expected)


def with_coordinate(value):
    pos = POS.copy()
    pos[1, 3] = value
    return pos


@pytest.mark.parametrize(
    ("pos", "values", "message"),
    [
        (with_coordinate(np.nan), VALUES, "finite.*index 3"),
        (with_coordinate(-np.inf), VALUES, "finite.*index 3"),
        (with_coordinate(1e200), VALUES, "huge"),
        (POS.T, VALUES, r"shape \(80, 2\).*transpose"),
        (POS[:1], VALUES, "dim"),
        (POS.ravel(), VALUES, "shape"),
        (POS, VALUES[1:], "80 points but 79 values"),
        ([[0, 1], [0]], [1, 2], "equal length"),
        ([["a"], ["b"]], [1], "real numbers"),
        (POS, VALUES + 1j, "real numbers"),
        (np.empty((2, 0)), [], "no points"),
        (POS, VALUES * np.nan, "no points"),
    ],
)
@pytest.mark.parametrize("function", [gh.log_likelihood, gh.fit])
def test_bad_data(function, pos, values, message):
    with pytest.raises(ValueError, match=message):
        function(MODEL, pos, values)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: gh.factorize(gs.Matern, POS), TypeError, "CovModel"),
        (lambda: gh.factorize(gs.Matern(dim=2, var=np.nan), POS), ValueError, "var"),
        (lambda: gh.factorize(MODEL, [[], []]), ValueError, "no points"),
        (lambda: gh.factorize(MODEL, POS, "hmat"), ValueError, "hmatrix"),
        (lambda: gh.factorize(MODEL, POS, gh.HMatrixSolver), TypeError, "solver"),
        (lambda: gh.factorize(gs.Matern(dim=5), np.eye(5)), ValueError, "dense"),
        (lambda: gh.factorize(MODEL, POS).solve(VALUES[1:]), ValueError, "shape"),
        (lambda: gh.factorize(MODEL, POS).solve(VALUES * np.nan), ValueError, "NaN"),
        (lambda: gh.log_likelihood(MODEL, POS, VALUES, np.nan), ValueError, "mean"),
        (lambda: gh.log_likelihood(MODEL, POS, VALUES, "flat"), ValueError, "mean"),
        (lambda: gh.HMatrixSolver(tol=0), ValueError, "tol"),
        (lambda: gh.HMatrixSolver(threads=-1), ValueError, "threads"),
        (lambda: gh.HMatrixSolver(leaf_size=2.5), TypeError, "leaf_size"),
        (
            lambda: gh.factorize(MODEL, np.zeros((2, 10**6)), "dense"),
            MemoryError,
            "hmatrix",
        ),
    ],
)
def test_bad_arguments(call, error, message):
    with pytest.raises(error, match=message):
        call()


def test_missing_values_are_dropped_with_a_warning():
    masked = np.ma.array(VALUES, mask=np.arange(80) < 5)
    with pytest.warns(gh.SolverWarning, match="Dropped 5 of 80") as caught:
        result = gh.log_likelihood(MODEL, POS, masked)
    assert caught[0].filename == __file__
    assert result == gh.log_likelihood(MODEL, POS[:, 5:], VALUES[5:])


@pytest.mark.filterwarnings("ignore:Dimension")
@pytest.mark.parametrize("solver", ["hmatrix", "dense"])
def test_indefinite_model(solver, rng):
    with pytest.raises(gh.NotPositiveDefiniteError, match=r"Linear.*not positive definite"):
        gh.factorize(gs.Linear(dim=2, len_scale=0.3), uniform(1500, rng), solver)


@pytest.mark.parametrize("solver", ["hmatrix", "dense"])
def test_singular_matrix_gets_a_reported_jitter(solver, rng):
    with pytest.warns(gh.SolverWarning, match=r"jitter of \d") as caught:
        factor = gh.factorize(gs.Gaussian(dim=2, len_scale=0.3), uniform(1500, rng), solver)
    assert 0 < factor.jitter <= 1e-11
    assert f"{factor.jitter:.1e}" in str(caught[0].message)


def test_a_solver_of_ones_own_needs_only_three_members(monkeypatch):
    class Inverse(gh.Factor):
        logdet = nbytes = 0

        def __init__(self, kernel, pos, noise):
            super().__init__(kernel, pos, noise)
            matrix = kernel(pos, pos) + np.diag(noise)
            self.inverse, self.logdet = np.linalg.inv(matrix), np.linalg.slogdet(matrix)[1]

        def solve_columns(self, columns):
            return self.inverse @ columns

    class Inverter:
        factorize = Inverse

    monkeypatch.setattr(gh.solvers.registry, "_solvers", {})
    gh.register_solver("inverse", Inverter())
    loglik = gh.log_likelihood(MODEL, POS, VALUES, solver="inverse")
    assert loglik == pytest.approx(exact.log_likelihood(covariance(MODEL, POS), VALUES))
    ours = gs.krige.Ordinary(MODEL, POS, VALUES, solver="inverse")
    exact.assert_same(ours(POS / 2), gs.krige.Ordinary(MODEL, POS, VALUES)(POS / 2))


@pytest.mark.parametrize("terminal", [True, False])
def test_progress_shows_only_in_a_terminal(terminal, rng, monkeypatch):
    screen = io.StringIO()
    screen.isatty = lambda: terminal
    monkeypatch.setattr(sys, "stderr", screen)
    monkeypatch.setattr(gh.runtime.progress, "_DELAY_SECONDS", 0)
    monkeypatch.setattr(gh.runtime.threads, "_POLL_SECONDS", 1e-3)
    gh.factorize(MODEL, uniform(8000, rng))
    assert ("Factorising" in screen.getvalue()) == bool(screen.getvalue()) == terminal


UNDER_A_CAP = """
import resource, numpy as np, psutil, gstools_hmat as gh
from gstools_hmat.runtime.memory import Budget
model, pos = gh.matern(1, 0.1, 1.5, dim=3), np.random.default_rng(0).random((3, 60000))
used = lambda: psutil.Process().memory_info()
gh.factorize(model, pos[:, :3000])
before = used().rss
for _ in range(6):
    gh.factorize(model, pos[:, :3000])
print("grew by MiB", max(0, used().rss - before) >> 20)
resource.setrlimit(resource.RLIMIT_AS, (used().vms + (300 << 20),) * 2)
for _ in range(2):
    try:
        gh.factorize(model, pos, gh.HMatrixSolver(method="blocks"))
    except MemoryError as error:
        print(error)
    Budget.watch = lambda *args: None
print(np.isfinite(gh.factorize(model, pos[:, :2000]).logdet))
"""


@pytest.mark.skipif(sys.platform != "linux", reason="needs an enforced address limit")
@pytest.mark.slow
def test_memory_is_returned_and_a_real_cap_gives_memory_errors():
    run = subprocess.run(
        [sys.executable, "-c", UNDER_A_CAP], capture_output=True, text=True
    )
    growth, foreseen, refused, usable = run.stdout.splitlines()
    assert int(growth.split()[-1]) < 30  # two leaked factors take more
    assert "needs about" in foreseen
    assert "refused" in refused
    assert usable == "True"
