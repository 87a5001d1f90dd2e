"""Time presences against GPBoost, and measure the memory of a million counts.

likelihood   one log-likelihood of simulated presences
map          their fit, and the probabilities at as many other points
hemlock      the same for a fifth of the forest plots, from the others; needs --data
million      a fit to ten times as many counts, and as many predictions

The log score is minus the mean log probability of what was held out, so lower is better.
The folder must hold hemlock.csv.gz (from spNNGP).
"""

import sys
import tempfile
from dataclasses import asdict, dataclass
from pathlib import Path

import gstools as gs
import harness
import numpy as np
import pandas as pd
from harness import Result, measure, report, timed
from peer_runs import DRIVERS, run_driver
from scipy.special import expit

import gstools_hmat as gh

_ELL = 0.029


@dataclass(frozen=True)
class Presences:
    """``var`` and ``ell`` are the truth, if that is known. Fits hold ``nu``."""

    pos: np.ndarray
    values: np.ndarray
    drift: np.ndarray
    targets: np.ndarray
    held_out: np.ndarray
    target_drift: np.ndarray
    nu: float
    var: float = 1.0
    ell: float = _ELL


def simulated(count: int) -> Presences:
    random = np.random.default_rng(0)
    pos, none = random.random((2, 2 * count)), np.empty((0, count))
    values = 1.0 * random.binomial(
        1, expit(gh.simulate(gh.matern(1, _ELL, 1.5), pos, random))
    )
    return Presences(
        pos[:, :count], values[:count], none, pos[:, count:], values[count:], none, 1.5
    )


def hemlock(folder: Path) -> Presences:
    table = pd.read_csv(folder / "hemlock.csv.gz").to_numpy().T
    tested = np.random.default_rng(0).random(table.shape[1]) < 0.2
    parts = [(own[:2], own[2], own[3:]) for own in (table[:, ~tested], table[:, tested])]
    return Presences(*parts[0], *parts[1], nu=0.5)


def our_likelihood(given: Presences) -> Result:
    data = gh.matern(given.var, given.ell, given.nu), given.pos, given.values
    loglik, seconds = timed(gh.log_likelihood, *data, likelihood="binomial")
    return {"loglik": f"{loglik:.2f}", "seconds": seconds}


def our_map(given: Presences) -> Result:
    data, drift = (given.pos, given.values), given.drift if len(given.drift) else None
    fit, fitting = timed(
        gh.fit, gs.Matern(dim=2), *data, likelihood="binomial", ext_drift=drift, nu=given.nu
    )

    def probabilities() -> np.ndarray:
        krige = gh.LatentKriging(fit.model, *data, "binomial", ext_drift=drift)
        return krige.expected(given.targets, ext_drift=given.target_drift)[0]

    found, mapping = timed(probabilities)
    score = -np.log(np.where(given.held_out, found, 1 - found)).mean()
    return {
        "fit seconds": fitting,
        "factorisations": fit.factorizations,
        "log score": f"{score:.5f}",
        "seconds": fitting + mapping,
    }


def compare(label: str, given: Presences, task: str) -> None:
    ours = measure(our_map if task == "map" else our_likelihood, given)
    report(label, ours)
    with tempfile.TemporaryDirectory() as folder:
        np.savez(path := Path(folder, "presences.npz"), **asdict(given))
        theirs = run_driver(sys.executable, DRIVERS / "gpboost_binary.py", path, task)
    if "failed" not in theirs:
        name, digits = ("log score", 5) if task == "map" else ("loglik", 2)
        theirs[name] = f"{theirs[name]:.{digits}f}"
        theirs["times ours"] = theirs["seconds"] / ours["seconds"]
    report("  GPBoost", theirs)


def _counts(count: int) -> tuple[np.ndarray, np.ndarray]:
    random = np.random.default_rng(0)
    pos = random.random((2, count))
    return pos, random.poisson(np.exp(gh.simulate(gh.matern(1, _ELL, 0.5), pos, random)))


def map_of_counts(pos: np.ndarray, counts: np.ndarray) -> Result:
    fit, fitting = timed(gh.fit, gs.Exponential(dim=2), pos, counts, likelihood="poisson")
    axes = 2 * [np.linspace(0, 1, round(len(counts) ** 0.5))]
    krige, propagating = timed(gh.LatentKriging, fit.model, pos, counts, "poisson")
    mapping = timed(krige.expected, axes, mesh_type="structured")[1]
    return {
        "fit seconds": fitting,
        "factorisations": fit.factorizations,
        "map seconds": propagating + mapping,
        **{name: getattr(fit.model, name) for name in ("var", "len_scale", "nugget")},
    }


def main() -> None:
    parts = "likelihood", "map", "hemlock", "million"
    parser = harness.option_parser(__doc__, *parts, points=100_000, kaust=False)
    parser.add_argument("--data", type=Path, metavar="FOLDER")
    options = harness.start(parser)
    for task in "likelihood", "map":
        if task in options.only:
            compare(f"presences, {task}", simulated(options.points), task)
    if "hemlock" in options.only and options.data:
        compare("hemlock", hemlock(options.data), "map")
    if "million" in options.only:
        data = harness.in_fresh_process(_counts, 10 * options.points)
        report(f"{len(data[1]):,} counts", measure(map_of_counts, *data))


if __name__ == "__main__":
    main()
