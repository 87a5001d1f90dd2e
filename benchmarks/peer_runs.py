"""Computes one log-likelihood with gstools_hmat or with a peer, each in a new process.

The peers are hmat-oss, an H-matrix library, and GPBoost and kolesky, which implement the
Vecchia approximation. They run through the programs in drivers/. Each time covers all the
work from raw points to the log-likelihood, but for hmat-oss's table of the covariance.
"""

import json
import math
import os
import subprocess
import sys
import tempfile
from dataclasses import asdict
from pathlib import Path

import numpy as np
from harness import Result, measure, timed
from problems import Problem

import gstools_hmat as gh
from gstools_hmat.covariance.matern import matern_correlation

DRIVERS = Path(__file__).resolve().parent / "drivers"
# The fastest of the settings that were tried for hmat-oss, on 90,000 points of G5: the
# number of points in a leaf cluster, and the admissibility parameter eta.
HMAT_OSS_LEAF_SIZE, HMAT_OSS_ETA = 400, 4
# hmat-oss's covariance table has 2**PIECE_BITS polynomials with TERMS coefficients for each
# doubling of the squared distance. That is accurate to about 1e-15 of the variance.
PIECE_BITS, TERMS = 5, 8
# The table starts at this power of two. Smaller values of (distance / ell)^2 count as zero.
FIRST_OCTAVE = -64


def _our_log_likelihood(problem: Problem, solver: gh.Solver) -> Result:
    data = problem.model, problem.pos, problem.values
    loglik, seconds = timed(gh.log_likelihood, *data, solver=solver)
    return {"loglik": loglik, "seconds": seconds}


def ours(
    problem: Problem, tol: float = 0.1, threads: int | None = None, method: str = "auto"
) -> Result:
    """The log-likelihood by gstools_hmat."""
    return measure(
        _our_log_likelihood, problem, gh.HMatrixSolver(tol, threads, method=method)
    )


def covariance_table(problem: Problem) -> np.ndarray:
    """Return the polynomials that drivers/hmat_oss.c evaluates, one in each row.

    They give the covariance at u = (distance / ell)^2, in powers of u less the start of the
    piece, with the highest power first. They cover all distances between the points.
    """
    largest = np.square(np.ptp(problem.pos, axis=1) / problem.ell).sum()
    octaves = 2.0 ** np.arange(FIRST_OCTAVE, math.ceil(math.log2(largest)) + 1)
    per_octave = 2**PIECE_BITS
    starts = np.outer(octaves, 1 + np.arange(per_octave) / per_octave).ravel()
    widths = np.repeat(octaves / per_octave, per_octave)
    # Interpolate at the Chebyshev points of each piece, given here as shares of its width.
    nodes = (1 + np.polynomial.chebyshev.chebpts1(TERMS)) / 2
    u = starts + np.outer(nodes, widths)
    samples = problem.var * matern_correlation(problem.nu, u.ravel()).reshape(u.shape)
    coefficients = np.linalg.solve(np.vander(nodes), samples).T
    return coefficients / np.vander(widths, TERMS)


def run_driver(*command: object, **variables: str) -> Result:
    """Run a driver with some further environment variables, and return what it prints."""
    run = subprocess.run(
        [str(word) for word in command],
        env=os.environ | variables,
        capture_output=True,
        text=True,
    )
    if run.returncode:
        complaints = run.stderr.strip().splitlines()
        return {"failed": complaints[-1] if complaints else f"exit status {run.returncode}"}
    return json.loads(run.stdout.splitlines()[-1])


def _compile_hmat_oss_driver(program: Path) -> None:
    command = [os.environ.get("CC", "cc"), "-O3", "-march=native", "-o", program]
    command += [f"-DPIECE_BITS={PIECE_BITS}", f"-DTERMS={TERMS}", DRIVERS / "hmat_oss.c"]
    if subprocess.run([*command, "-lhmat", "-lm", "-ldl"]).returncode:
        raise SystemExit(
            "The driver for hmat-oss did not compile. On Debian or Ubuntu, install "
            "libhmat-oss-dev and libopenblas0-serial."
        )


def hmat_oss(problem: Problem, accuracy: float) -> Result:
    """The log-likelihood by hmat-oss, which truncates each block to a relative accuracy.

    The result names the OpenBLAS kernel that ran. hmat-oss is sequential, and its blocks
    are too small to gain from threads in BLAS, so BLAS gets one thread.
    """
    table, (dim, size) = covariance_table(problem), problem.pos.shape
    header = [size, dim, len(table), 2.0**FIRST_OCTAVE, problem.var, problem.nugget]
    contents = header, problem.pos.T / problem.ell, problem.values, table
    with tempfile.TemporaryDirectory() as folder:
        program, path = Path(folder, "hmat_oss"), Path(folder, "problem")
        _compile_hmat_oss_driver(program)
        np.concatenate([np.ravel(part) for part in contents]).tofile(path)
        settings = accuracy, HMAT_OSS_LEAF_SIZE, HMAT_OSS_ETA
        return run_driver(program, path, *settings, OPENBLAS_NUM_THREADS="1")


def _by_python_driver(name: str, problem: Problem, setting: float) -> Result:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "problem.npz")
        np.savez(path, **asdict(problem))
        return run_driver(sys.executable, DRIVERS / name, path, setting)


def vecchia(problem: Problem, neighbours: float) -> Result:
    """The log-likelihood by GPBoost, with each value conditioned on some neighbours."""
    return _by_python_driver("gpboost_vecchia.py", problem, neighbours)


def kolesky(problem: Problem, rho: float) -> Result:
    """The log-likelihood by kolesky, whose neighbours lie within rho spacings."""
    return _by_python_driver("kolesky_factor.py", problem, rho)


def with_error(run: Result, reference: float) -> Result:
    """Replace a run's log-likelihood by its error. A failed run stays as it is."""
    if "failed" in run:
        return run
    rest = {key: value for key, value in run.items() if key != "loglik"}
    return {"error": run["loglik"] - reference, **rest}
