"""Time one log-likelihood with gstools_hmat, hmat-oss, GPBoost and kolesky.

g5                 all four; the last two with ever more neighbours, until they are accurate
g4, g6, g13        the other KAUST models, beside hmat-oss
cube, boreholes    an exponential model in 3-D, beside hmat-oss; always simulated, and
                   with a ninth more points, which is 100,000 by default
"""

from argparse import Namespace

import numpy as np
from harness import (
    Result,
    gemm_gflops,
    in_fresh_process,
    measure,
    option_parser,
    report,
    start,
    timed,
)
from peer_runs import hmat_oss, kolesky, ours, vecchia, with_error
from problems import (
    KAUST_POINTS,
    Problem,
    kaust_problem,
    reference_log_likelihood,
    simulated,
)

import gstools_hmat as gh

# The error of the log-likelihood that our default settings promise
ALLOWED_ERROR = 0.1
# The relative accuracy that hmat-oss gets on each problem: a power of ten at which its
# error is near ALLOWED_ERROR or below, at the default size.
HMAT_OSS_ACCURACY = {
    "g5": 1e-9,
    "g4": 1e-12,
    "g6": 1e-7,
    "g13": 1e-6,
    "cube": 1e-5,
    "boreholes": 1e-5,
}
# The Vecchia approximations, each with its settings from the quickest on
APPROXIMATIONS = {
    "vecchia": (vecchia, (30, 100, 125, 150, 200)),
    "kolesky": (kolesky, (4, 6, 8, 10)),
}
PEERS = "hmat-oss", *APPROXIMATIONS
# var, ell, nu and nugget of the 3-D problems
EXPONENTIAL = 1.0, 0.1, 0.5, 0.0
SAMPLES_PER_BOREHOLE, SAMPLE_SPACING = 250, 0.001


def make_problem(name: str, options: Namespace) -> Problem:
    if name not in ("cube", "boreholes"):
        return kaust_problem(name, options.points, options.kaust)
    size, random = options.points * 10 // 9, np.random.default_rng(0)
    if name == "cube":
        return simulated(EXPONENTIAL, random.random((3, size)), size)
    hole, sample = np.divmod(np.arange(size), SAMPLES_PER_BOREHOLE)
    collars = random.random((2, hole[-1] + 1))
    pos = np.vstack([collars[:, hole], SAMPLE_SPACING * sample])
    return simulated(EXPONENTIAL, pos, size)


def arithmetic(problem: Problem, method: str) -> Result:
    """How well a factorisation uses the machine.

    For the nested engine, that is its matrix products as a share of what BLAS could do in
    the same time. For the block engine, it is how many cores could be kept busy.
    """
    solver = gh.HMatrixSolver(method=method)
    factor, seconds = timed(gh.factorize, problem.model, problem.pos, solver)
    if (flops := getattr(factor._cholesky, "flops", None)) is None:
        return {"engine": "blocks", "work_over_critical_path": factor._cholesky.parallelism}
    gflop, speeds = flops / 1e9, [gemm_gflops(kind) for kind in (np.float64, np.float32)]
    return {
        "engine": "nested",
        "double_and_single_gflop": gflop.round(1).tolist(),
        "dgemm_and_sgemm_gflops": np.round(speeds).tolist(),
        "share_of_gemm": float(np.sum(gflop / speeds) / seconds),
    }


def median_seconds(runs: list[Result]) -> float:
    return float(np.median([run.get("seconds", np.nan) for run in runs]))


def compare(name: str, problem: Problem, peers: list[str], repeats: int) -> None:
    engines = ["blocks"] if name == "cube" else ["nested", "blocks"]
    reference = in_fresh_process(reference_log_likelihood, problem)
    # Our runs are short, so the ratios rest on the median of three.
    runs = [ours(problem) for _ in range(3)]
    median = median_seconds(runs)

    def show(method: str, run: Result) -> None:
        ratio = {} if "failed" in run else {"times_ours": run["seconds"] / median}
        report(f"{name}, {method}", with_error(run, reference) | ratio)

    for run in runs:
        show("ours", run)
    show("ours on 1 thread", ours(problem, threads=1))
    for method in engines:
        show(f"our {method} engine", ours(problem, method=method))
    report(f"{name}, arithmetic", measure(arithmetic, problem, engines[0]))
    if "hmat-oss" in peers:
        theirs = []
        for _ in range(repeats):
            theirs.append(hmat_oss(problem, HMAT_OSS_ACCURACY[name]))
            show("hmat-oss", theirs[-1])
        ratio = median_seconds(theirs) / median
        report(f"{name}, hmat-oss, median", {"times_ours": ratio})
    for peer in [peer for peer in APPROXIMATIONS if peer in peers and name == "g5"]:
        approximate, settings = APPROXIMATIONS[peer]
        for setting in settings:
            show(f"{peer}, {setting}", run := approximate(problem, setting))
            if "failed" in run or abs(run["loglik"] - reference) <= ALLOWED_ERROR:
                break


def main() -> None:
    parser = option_parser(__doc__, *HMAT_OSS_ACCURACY, points=KAUST_POINTS)
    parser.add_argument(
        "--peers", nargs="*", choices=PEERS, default=PEERS, help="run only these peers"
    )
    parser.add_argument(
        "--repeats", type=int, default=3, help="runs of hmat-oss (default: %(default)s)"
    )
    options = start(parser)
    for name in options.only:
        compare(name, make_problem(name, options), options.peers, options.repeats)


if __name__ == "__main__":
    main()
