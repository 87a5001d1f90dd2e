"""Draw docs/scaling.png and docs/error.png."""

from pathlib import Path

from harness import Result, arguments, isolated, jittered_grid, peer, report, timed
from matplotlib.figure import Figure
from peers import ours

import gstools_hmat as gh

DOCS = Path(__file__).resolve().parents[1] / "docs"
SIDES = (50, 100, 200, 400, 700)


def factorise(side: int) -> Result:
    factor, seconds = timed(gh.factorize, gh.matern(1.5, 0.06324, 1.5), jittered_grid(side))
    return {"seconds": seconds, "factor_gib": factor.nbytes / 2**30}


def scaling() -> None:
    sizes, runs = [side**2 for side in SIDES], [isolated(factorise, side) for side in SIDES]
    for size, run in zip(sizes, runs, strict=True):
        report(f"{size} points", run)
    figure = Figure(figsize=(9, 3.6), layout="constrained")
    time, memory = figure.subplots(1, 2)
    time.loglog(sizes, [run["seconds"] for run in runs], "o-")
    time.set(xlabel="points", ylabel="seconds", title="Time to factorise")
    memory.loglog(
        sizes, [run["peak_gib"] for run in runs], "o-", label="process at its peak"
    )
    memory.loglog(sizes, [run["factor_gib"] for run in runs], "o-", label="factor")
    memory.loglog(
        sizes, [8 * size**2 / 2**30 for size in sizes], "k:", label="dense matrix"
    )
    memory.set(xlabel="points", ylabel="GiB", title="Memory")
    memory.legend()
    figure.savefig(DOCS / "scaling.png", dpi=90)


def error(material: Path) -> None:
    """On 20,000 points, where the answer comes from a dense solve."""
    path = material / "reference" / "table1_5.npz"
    series = {
        "gstools_hmat": [isolated(ours, path, tol) for tol in (10, 1, 0.1, 0.01, 0.001)],
        "hmat-oss": [peer(material, "hmat", path, f"eps=1e-{k}") for k in (8, 9, 10, 11)],
        "GPBoost Vecchia": [
            peer(material, "vecchia", path, f"m={m}") for m in (30, 90, 150)
        ],
    }
    figure = Figure(figsize=(5.5, 3.8), layout="constrained")
    axes = figure.subplots()
    for name, runs in series.items():
        for run in runs:
            report(name, run)
        points = [(run["seconds"], abs(run["error"])) for run in runs if run.get("error")]
        axes.loglog(*zip(*points, strict=True), "o-", label=name)
    axes.axhline(0.1, color="k", linestyle=":", label="accuracy contract")
    axes.set(xlabel="seconds", ylabel="error of the log-likelihood (nat)")
    axes.legend()
    figure.savefig(DOCS / "error.png", dpi=90)


if __name__ == "__main__":
    options = arguments(__doc__, "scaling", "error")
    if "scaling" in options.only:
        scaling()
    if "error" in options.only:
        error(options.material)
