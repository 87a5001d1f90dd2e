"""Draw the two figures of docs/how-it-works/performance.md, for G5's model.

scaling    scaling.png: time and memory of a factorisation, up to --points points
error      error.png: the error of the log-likelihood against time, for us and the peers,
           on at most 20,000 points, so that dense algebra gives the reference
"""

import math
from pathlib import Path

from harness import Result, in_fresh_process, measure, option_parser, report, start, timed
from matplotlib.figure import Figure
from peer_runs import hmat_oss, ours, vecchia, with_error
from problems import (
    LARGEST_DENSE,
    MODELS,
    jittered_grid,
    kaust_problem,
    reference_log_likelihood,
)

import gstools_hmat as gh

# The sides of the grids in scaling.png, as shares of the largest
SIDE_SHARES = 1 / 14, 1 / 7, 2 / 7, 4 / 7, 1


def factorise(side: int) -> Result:
    factor, seconds = timed(gh.factorize, gh.matern(*MODELS["g5"]), jittered_grid(side))
    return {"seconds": seconds, "factor_gib": factor.nbytes / 2**30}


def scaling(points: int) -> Figure:
    sides = [round(share * math.sqrt(points)) for share in SIDE_SHARES]
    sizes, runs = [side**2 for side in sides], [measure(factorise, side) for side in sides]
    for size, run in zip(sizes, runs, strict=True):
        report(f"{size} points", run)

    def series(key: str) -> list[float]:
        return [run.get(key, math.nan) for run in runs]

    figure = Figure(figsize=(9, 3.6), layout="constrained")
    time, memory = figure.subplots(1, 2)
    time.loglog(sizes, series("seconds"), "o-")
    time.set(xlabel="points", ylabel="seconds", title="Time to factorise")
    memory.loglog(sizes, series("peak_gib"), "o-", label="process at its peak")
    memory.loglog(sizes, series("factor_gib"), "o-", label="factor")
    dense_gib = [8 * size**2 / 2**30 for size in sizes]
    memory.loglog(sizes, dense_gib, "k:", label="dense matrix")
    memory.set(xlabel="points", ylabel="GiB", title="Memory")
    memory.legend()
    return figure


def error(points: int) -> Figure:
    problem = kaust_problem("g5", min(points, LARGEST_DENSE))
    reference = in_fresh_process(reference_log_likelihood, problem)
    # Each method, with the values of the setting that trades its time for accuracy
    methods = {
        "gstools_hmat": (ours, (10, 1, 0.1, 0.01, 0.001)),
        "hmat-oss": (hmat_oss, (1e-8, 1e-9, 1e-10, 1e-11)),
        "GPBoost Vecchia": (vecchia, (30, 90, 150)),
    }
    figure = Figure(figsize=(5.5, 3.8), layout="constrained")
    axes = figure.subplots()
    for name, (method, settings) in methods.items():
        seconds, errors = [], []
        for setting in settings:
            run = with_error(method(problem, setting), reference)
            report(f"{name}, {setting}", run)
            if "failed" not in run:
                seconds.append(run["seconds"])
                errors.append(abs(run["error"]))
        axes.loglog(seconds, errors, "o-", label=name)
    axes.axhline(0.1, color="k", linestyle=":", label="accuracy contract")
    axes.set(xlabel="seconds", ylabel="error of the log-likelihood (nat)")
    axes.legend()
    return figure


def main() -> None:
    figures = {"scaling": scaling, "error": error}
    parser = option_parser(__doc__, *figures, points=490_000, kaust=False)
    parser.add_argument(
        "--output", type=Path, default=Path(), help="the figures' folder (default: here)"
    )
    options = start(parser)
    options.output.mkdir(parents=True, exist_ok=True)
    for name in options.only:
        figures[name](options.points).savefig(options.output / f"{name}.png", dpi=90)


if __name__ == "__main__":
    main()
