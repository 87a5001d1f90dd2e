"""Time kriging through GSTools and PyKrige, the two host packages.

plain       each host with and without our solver, at sizes up to 20,000 or --points
defaults    PyKrige on G6 with its default settings, which include fitting a variogram
map         a map from G5, with 1000 x 1000 cells for 90,000 data, and fewer for fewer;
            with --hmat-oss, beside that library's time for one log-likelihood
validate    leave-one-out cross-validation of G5
"""

import math

import gstools as gs
import numpy as np
import pykrige
from harness import Result, measure, option_parser, peak_gib, report, start, timed
from peer_runs import hmat_oss
from peers import HMAT_OSS_ACCURACY
from problems import KAUST_POINTS, Problem, kaust_problem

import gstools_hmat as gh

# The problem of the part "plain"
MODEL = gs.Exponential(dim=2, len_scale=0.1, nugget=0.01)
SIZES, TARGETS = (100, 500, 2500, 5000, 10_000, 20_000), 1000
# Once a host without our solver has taken this long, the larger sizes are skipped.
LONGEST_SECONDS = 60
# Problems below this size are so quick that the best of three runs is taken.
REPEATED_BELOW = 2000


def ordinary_kriging(host: str, size: int, solver: str | None) -> Result:
    """Construct a kriging object, and compute estimates and variances."""
    random = np.random.default_rng(0)
    pos, targets = random.random((2, size)), random.random((2, TARGETS))
    values = gs.SRF(MODEL, seed=0, mode_no=100)(pos)

    def run(count: int) -> None:
        some_pos, some_values = pos[:, :count], values[:count]
        if host == "GSTools":
            gs.krige.Ordinary(MODEL, some_pos, some_values, solver=solver)(targets)
        else:
            kriging = pykrige.OrdinaryKriging(*some_pos, some_values, solver=solver)
            kriging.execute("points", *targets)

    run(20)  # so that imports on first use are not timed
    repeats = 3 if size < REPEATED_BELOW else 1
    return {"seconds": min(timed(run, size)[1] for _ in range(repeats))}


def compare_with_plain_hosts(most_points: int) -> None:
    for host in ("GSTools", "PyKrige"):
        for size in (size for size in SIZES if size <= most_points):
            ours = measure(ordinary_kriging, host, size, "hmatrix")
            plain = measure(ordinary_kriging, host, size, None)
            report(f"{host}, {size}, ours", ours)
            ratio = plain.get("seconds", np.nan) / ours["seconds"]
            report(f"{host}, {size}, plain", {**plain, "times_ours": ratio})
            if plain.get("seconds", np.inf) > LONGEST_SECONDS:
                break


def pykrige_defaults(problem: Problem) -> Result:
    def run() -> np.ndarray:
        kriging = pykrige.OrdinaryKriging(*problem.pos, problem.values, solver="hmatrix")
        return kriging.execute("points", *problem.targets)[0]

    estimate, seconds = timed(run)
    rmse = float(np.sqrt(np.mean((estimate - problem.truth) ** 2)))
    return {"seconds": seconds, "rmse": rmse}


def large_map(problem: Problem) -> Result:
    """The whole job comes first, so that its peak memory is its own."""
    model, pos = problem.model, problem.pos
    side = round(1000 * math.sqrt(len(problem.values) / KAUST_POINTS))
    axes = [np.linspace(0, pos.max(), side)] * 2
    krige, setting_up = timed(
        gs.krige.Ordinary, model, pos, problem.values, solver="hmatrix"
    )
    with_variances, gib = timed(krige.structured, axes)[1], peak_gib()
    estimating = timed(krige.structured, axes, return_var=False)[1]
    del krige
    factorising = timed(gh.factorize, model, pos)[1]
    return {
        "cells": side**2,
        "seconds": setting_up + with_variances,
        "gib": gib,
        "factorise_seconds": factorising,
        "setting_up_over_factorising": setting_up / factorising,
        "estimates_over_factorising": estimating / factorising,
        "with_variances_over_factorising": with_variances / factorising,
    }


def leave_one_out(problem: Problem) -> Result:
    model, pos, values = problem.model, problem.pos, problem.values
    factorising = timed(gh.factorize, model, pos)[1]
    krige = gs.krige.Universal(model, pos, values, "linear", solver="hmatrix")
    (estimate, variance), seconds = timed(gh.cross_validate, krige)
    return {
        "factorise_seconds": factorising,
        "validating_over_factorising": seconds / factorising,
        "standardised_sd": float(np.std((estimate - values) / np.sqrt(variance))),
    }


def main() -> None:
    jobs = {
        "defaults": (pykrige_defaults, "g6"),
        "map": (large_map, "g5"),
        "validate": (leave_one_out, "g5"),
    }
    parser = option_parser(__doc__, "plain", *jobs, points=KAUST_POINTS)
    parser.add_argument("--hmat-oss", action="store_true", help="time the peer as well")
    options = start(parser)
    for part in options.only:
        if part == "plain":
            compare_with_plain_hosts(options.points)
        else:
            job, name = jobs[part]
            problem = kaust_problem(name, options.points, options.kaust)
            result = measure(job, problem)
            if part == "map" and options.hmat_oss:
                peer = hmat_oss(problem, HMAT_OSS_ACCURACY[name])
                report("hmat-oss", peer)
                result["over_hmat_oss"] = result["seconds"] / peer.get("seconds", np.nan)
            report(f"{part}, {name}", result)


if __name__ == "__main__":
    main()
