"""Time whole fits of a Matern model, each beside a yardstick from the same run.

g5, g13     the KAUST fields, beside one log-likelihood by hmat-oss and one of our own
million     G13's model at 100 / 9 times as many points, beside one of our log-likelihoods
heaton      two terms with a rotated anisotropy, beside one nested log-likelihood
meuse       log zinc at the 155 sites of the meuse data, beside scikit-learn
tukey       900 skewed values, with Tukey's g-and-h transform and without
import      importing the package, beside importing GSTools and PyKrige
"""

import math
import subprocess
import sys
import time
from argparse import Namespace
from collections.abc import Callable
from pathlib import Path
from typing import Any

import gstools as gs
import numpy as np
import pandas as pd
from harness import Result, measure, option_parser, report, start, timed
from million import reported_draw
from peer_runs import hmat_oss
from peers import HMAT_OSS_ACCURACY
from problems import KAUST_POINTS, Problem, jittered_grid, kaust_problem
from sklearn.gaussian_process import GaussianProcessRegressor, kernels
from threadpoolctl import threadpool_limits

import gstools_hmat as gh

# Short runs are repeated this often, and the median counts.
REPEATS = 5
_IMPORTS = """
import time
begin = time.perf_counter()
import gstools, pykrige
middle = time.perf_counter()
import gstools_hmat
print(middle - begin, time.perf_counter() - middle)
"""


def timed_fit(problem: Problem, repeats: int) -> Result:
    """Time a log-likelihood and a fit."""
    data, begin = (problem.pos, problem.values), time.process_time()
    runs = [timed(gh.log_likelihood, problem.model, *data) for _ in range(repeats)]
    one, middle = float(np.median([seconds for _, seconds in runs])), time.process_time()
    fit, seconds = timed(gh.fit, gs.Matern(dim=2), *data)
    cpu_ratio = (time.process_time() - middle) / (middle - begin) * repeats
    return {
        "seconds": seconds,
        "in_our_logliks": seconds / one,
        "the_same_by_cpu_time": cpu_ratio,
        "factorisations": fit.factorizations,
        "over_truth": fit.loglik - runs[0][0],
        "converged": fit.converged,
    }


def kaust_field(name: str, options: Namespace) -> None:
    problem = kaust_problem(name, options.points, options.kaust)
    ours = measure(timed_fit, problem, 3)
    if not options.no_hmat_oss:
        peer = hmat_oss(problem, HMAT_OSS_ACCURACY[name])
        report(f"{name}, hmat-oss", peer)
        ratio = ours.get("seconds", math.nan) / peer.get("seconds", math.nan)
        ours["in_hmat_oss_logliks"] = ratio
    report(f"{name}, fit", ours)


def million(name: str, options: Namespace) -> None:
    problem = reported_draw("g13", options.points * 100 // 9, held_share=0)
    report(f"fit of {len(problem.values)}", measure(timed_fit, problem, 1))


def two_terms(path: Path | None) -> Result:
    model = gs.Matern(dim=2) + gs.Exponential(dim=2)
    if path:
        table = pd.read_csv(path).dropna()
        km = 111.2 * np.array([[np.cos(np.radians(table["lat"].mean()))], [1]])
        pos, values = km * table[["lon", "lat"]].to_numpy().T, table["temp"].to_numpy()
    else:
        shape, pos = {"dim": 2, "anis": 0.5, "angles": 0.7}, 350 * jittered_grid(325)
        truth = gs.Matern(var=2, len_scale=2, nu=2, **shape)
        values = gh.simulate(truth + gs.Exponential(var=9, len_scale=400, **shape), pos, 0)
    fit, seconds = timed(gh.fit, model, pos, values, anis=True, angles=True)
    data = fit.model, pos, values, "constant", gh.HMatrixSolver(method="nested")
    runs = [timed(gh.log_likelihood, *data) for _ in range(3)]
    return {
        "seconds": seconds,
        "in_nested_logliks": seconds / np.median([run[1] for run in runs]),
        "factorisations": fit.factorizations,
        "misreported_by": fit.loglik - runs[0][0],
    }


def heaton(name: str, options: Namespace) -> None:
    report(
        name if options.heaton else "simulated image", measure(two_terms, options.heaton)
    )


def median_seconds(*calls: Callable[[], Any]) -> list[float]:
    """Time some calls in turns, so that a change in the machine's speed affects all."""
    seconds = [[timed(call)[1] for call in calls] for _ in range(REPEATS)]
    return np.median(seconds, axis=0).tolist()


def meuse(name: str, options: Namespace) -> None:
    """scikit-learn gets kilometres and scaled values, which suit its starts and bounds."""
    if options.meuse:
        table = pd.read_csv(options.meuse)
        pos, values = table[["x", "y"]].to_numpy(float).T, np.log(table["zinc"].to_numpy())
    else:
        name, pos = "simulated meuse", 3000 * np.random.default_rng(0).random((2, 155))
        values = 6 + gh.simulate(gh.matern(1.4, 500, 1.5, nugget=0.1), pos, seed=1)
    kernel = kernels.ConstantKernel() * kernels.Matern(nu=1.5) + kernels.WhiteKernel()
    peer = GaussianProcessRegressor(
        kernel, normalize_y=True, n_restarts_optimizer=5, random_state=0
    )
    with threadpool_limits(1):  # at this size, threads in BLAS only slow scikit-learn down
        ours, theirs = median_seconds(
            lambda: gh.fit(gs.Matern(dim=2), pos, values),
            lambda: peer.fit((pos.T - pos.mean(axis=1)) / 1000, values),
        )
    report(name, {"seconds": ours, "scikit_learn": theirs, "ratio": ours / theirs})


def tukey(name: str, options: Namespace) -> None:
    """The plain fit gets the Gaussian field from which the skewed values were made."""
    pos = np.random.default_rng(0).random((2, 900))
    field = gh.simulate(gh.matern(1, 0.1, 1), pos, seed=1)
    skewed = gh.TukeyGH(xi=1, omega=2, g=0.5, h=0.3).denormalize(field)
    ours, plain = median_seconds(
        lambda: gh.fit(gs.Matern(dim=2), pos, skewed, normalizer=gh.TukeyGH),
        lambda: gh.fit(gs.Matern(dim=2), pos, field),
    )
    report(name, {"seconds": ours, "plain_fit": plain, "ratio": ours / plain})


def imports(name: str, options: Namespace) -> None:
    command = [sys.executable, "-c", _IMPORTS]
    runs = [subprocess.check_output(command, text=True).split() for _ in range(REPEATS)]
    hosts, ours = np.median(np.array(runs, float), axis=0).tolist()
    report(name, {"seconds": ours, "hosts": hosts, "ratio": ours / hosts})


def main() -> None:
    parts = {
        "g5": kaust_field,
        "g13": kaust_field,
        "million": million,
        "heaton": heaton,
        "meuse": meuse,
        "tukey": tukey,
        "import": imports,
    }
    parser = option_parser(__doc__, *parts, points=KAUST_POINTS)
    parser.add_argument(
        "--meuse",
        type=Path,
        metavar="FILE",
        help="a CSV file with the columns x, y and zinc; without it, they are simulated",
    )
    parser.add_argument(
        "--heaton",
        type=Path,
        metavar="FILE",
        help="a CSV file with the columns lon, lat and temp; else they are simulated",
    )
    parser.add_argument("--no-hmat-oss", action="store_true", help="do not run hmat-oss")
    options = start(parser)
    for name in options.only:
        parts[name](name, options)


if __name__ == "__main__":
    main()
