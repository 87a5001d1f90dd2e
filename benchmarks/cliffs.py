"""Time ordinary problems that can cost far more than uniform points in a plane.

loglik    one log-likelihood
map       the kriging object, and then 50,000 estimates with their variances
fit       a fit from the true model, of a quarter of --points points
engines   one log-likelihood by each engine, beside that by "auto"

Each runs on one thread, and its time is given over that of the case "uniform".
"""

import warnings
from collections.abc import Callable
from typing import Any

import gstools as gs
import numpy as np
from cliff_designs import CASES, Case
from harness import Result, measure, option_parser, report, start, timed
from threadpoolctl import threadpool_limits

import gstools_hmat as gh

SOLVER = gh.HMatrixSolver(threads=1)
ENGINES = "whitened", "nested", "blocks"


def plain_values(case: Case) -> np.ndarray:
    """A wave with noise, which needs no factorisation to make."""
    shape = (2, -1) if case.is_joint else -1
    noise = np.random.default_rng(3).normal(size=case.pos.shape[1] * (1 + case.is_joint))
    return np.sin(9 * case.pos[0] / np.ptp(case.pos[0])) + noise.reshape(shape) / 4


def loglik(case: Case) -> Result:
    data = case.model, case.pos, plain_values(case)
    return {"seconds": timed(gh.log_likelihood, *data, solver=SOLVER)[1]}


def engines(case: Case) -> Result:
    data, found = (case.model, case.pos, plain_values(case)), loglik(case)
    for method in ENGINES:
        solver = gh.HMatrixSolver(threads=1, method=method)
        found[method] = timed(gh.log_likelihood, *data, solver=solver)[1]
    return found | {"over_the_best": found["seconds"] / min(found[m] for m in ENGINES)}


def drawn(case: Case) -> tuple[Any, np.ndarray, np.ndarray]:
    return case.model, case.pos, gh.simulate(case.model, case.pos, seed=0, solver=SOLVER)


def kriged(case: Case) -> Result:
    kind = gh.Cokriging if case.is_joint else gs.krige.Ordinary
    options = {"variables": case.model.variables[:1]} if case.is_joint else {}
    krige, solving = timed(kind, *drawn(case), solver=SOLVER)
    estimating = timed(krige, case.targets, return_var=False, **options)[1]
    seconds = timed(krige, case.targets, **options)[1]
    return {"solving": solving, "estimates_alone": estimating, "seconds": seconds}


def fitted(case: Case) -> Result:
    fit, seconds = timed(gh.fit, *drawn(case), solver=SOLVER)
    return {
        "factorisations": fit.factorizations,
        "converged": fit.converged,
        "seconds": seconds,
    }


TASKS: dict[str, Callable[[Case], Result]] = {
    "loglik": loglik,
    "map": kriged,
    "fit": fitted,
    "engines": engines,
}


def run(task: str, name: str, points: int) -> Result:
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        TASKS["loglik"](CASES["uniform"](1000))  # imports what is timed
        return TASKS[task](CASES[name](points // 4 if task == "fit" else points))


def main() -> None:
    parser = option_parser(__doc__, *TASKS, points=80_000, kaust=False)
    parser.add_argument("--cases", nargs="+", choices=CASES, default=[*CASES])
    options = start(parser)
    for task in options.only:
        usual = measure(run, task, "uniform", options.points)
        report(f"{task}, uniform", usual)
        for name in (name for name in options.cases if name != "uniform"):
            found = measure(run, task, name, options.points)
            ratio = found.get("seconds", np.nan) / usual["seconds"]
            report(f"{task}, {name}", found | {"over_uniform": ratio})


if __name__ == "__main__":
    main()
