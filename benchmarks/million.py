"""Measure problems of a million points and more.

krige       G5's model: krige a tenth of the values from the rest, as in the paper's
            Test 2b, at a tenth of the size and at full size
targets     G5's model: the time for a tenth of the points as targets, over that of the
            factorisation of the rest, and a check against plain sums and exact variances
likelihood  G5's model: a draw and its log-likelihood, and the latter by the nested engine
fit         G5's model: the paper's Test 2b, from the fit to the variances
five        G5's model: a draw and a log-likelihood of five times as many points
linear      G13's model: one log-likelihood of 0.09, 1 and 5 times as many points
contract    G13's model at the default tol and at a 100 times tighter one. That model has a
            nugget, which makes the tighter factor small enough to fit in memory.

--points counts data and targets together. Allow 20 GiB for the default size.
"""

import math
from dataclasses import replace

import gstools as gs
import numpy as np
from harness import Result, in_fresh_process, measure, option_parser, report, start, timed
from peer_runs import ours, with_error
from problems import MODELS, Problem, jittered_grid

import gstools_hmat as gh

# The part "contract" compares kriging at this many targets.
COMPARED_TARGETS = 2000
# The part "targets" checks about this many.
CHECKED_TARGETS = 500


def draw(name: str, points: int, held_share: float) -> Result:
    """Simulate in the unit square at the default tol: a tighter one needs more memory."""
    pos = jittered_grid(math.isqrt(points))
    held = np.random.default_rng(1).permutation(pos.shape[1]) < held_share * pos.shape[1]
    values, seconds = timed(gh.simulate, gh.matern(*MODELS[name]), pos, seed=2)
    data, targets = (pos[:, ~held], values[~held]), (pos[:, held], values[held])
    return {"problem": Problem(*MODELS[name], *data, *targets), "seconds": seconds}


def reported_draw(name: str, points: int, held_share: float = 0.1) -> Problem:
    result = in_fresh_process(draw, name, points, held_share)
    problem = result.pop("problem")
    report(f"simulate {name}, {len(problem.values) + len(problem.truth)}", result)
    return problem


def krige(problem: Problem) -> Result:
    kriging, factorising = timed(
        gs.krige.Ordinary, problem.model, problem.pos, problem.values, solver="hmatrix"
    )
    (estimate, variance), predicting = timed(kriging, problem.targets)
    errors = estimate - problem.truth
    return {
        "factorise_seconds": factorising,
        "predict_seconds": predicting,
        "rmse": float(np.sqrt(np.mean(errors**2))),
        "standardised_sd": float(np.std(errors / np.sqrt(variance))),
    }


def measure_growth(points: int) -> None:
    """The smaller problem is quick, so its time is the median of three runs."""
    seconds = []
    for size, repeats in ((points // 10, 3), (points, 1)):
        problem = reported_draw("g5", size)
        runs = [measure(krige, problem) for _ in range(repeats)]
        for run in runs:
            report(f"krige from {len(problem.values)}", run)
        seconds.append(np.median([run.get("factorise_seconds", np.nan) for run in runs]))
    report("growth", {"ratio": seconds[1] / seconds[0]})


class Factorised:
    """A solver that hands out a factor which is already there."""

    def __init__(self, factor: gh.Factor) -> None:
        self.factor = factor

    def factorize(self, kernel: gh.Kernel, pos: np.ndarray, noise: np.ndarray) -> gh.Factor:
        return self.factor


def time_targets(points: int) -> Result:
    """One factor serves to draw the data and to krige them."""
    model, pos = gh.matern(*MODELS["g5"]), jittered_grid(math.isqrt(points))
    held = np.random.default_rng(1).permutation(pos.shape[1]) < pos.shape[1] / 10
    data, targets = pos[:, ~held], pos[:, held]
    factor, factorising = timed(gh.factorize, model, data)
    values = factor.correlate(np.random.default_rng(2).normal(size=(data.shape[1], 1)))[
        :, 0
    ]
    kriging, solving = timed(
        gs.krige.Simple, model, data, values, solver=Factorised(factor)
    )
    (estimate, variance), predicting = timed(kriging, targets)
    # So few targets get their variances from solves or a factorisation.
    places = np.arange(len(estimate))[:: max(len(estimate) // CHECKED_TARGETS, 1)]
    weights = factor.improve(values, factor.solve(values), likelihood=False)[0]
    shifted = targets[:, places] + (factor.pos - data)[:, :1]
    sums = gh.Factor.exact_products(factor, shifted, weights[:, None])[:, 0]
    exact = model.sill - factor.quadratic_forms(shifted)
    return {
        "factorise_seconds": factorising,
        "solving_over_factorising": solving / factorising,
        "predicting_over_factorising": predicting / factorising,
        "estimate_sd": np.max(np.abs(estimate[places] - sums) / np.sqrt(exact)),
        "variance": np.max(np.abs(variance[places] / exact - 1)),
    }


def draw_and_evaluate(points: int) -> Result:
    drawn = draw("g5", points, held_share=0)
    problem = drawn["problem"]
    loglik, seconds = timed(gh.log_likelihood, problem.model, problem.pos, problem.values)
    return {"draw_seconds": drawn["seconds"], "loglik": loglik, "seconds": seconds}


def compare_with_nested(points: int) -> None:
    usual = measure(draw_and_evaluate, points)
    nested = ours(reported_draw("g5", points, held_share=0), method="nested")
    report("nested engine", with_error(nested, usual["loglik"]))
    ratio = usual["seconds"] / nested.get("seconds", math.nan)
    report("default engine", with_error(usual, usual["loglik"]) | {"over_nested": ratio})


def fit_and_krige(problem: Problem) -> Result:
    fit, seconds = timed(gh.fit, gs.Matern(dim=2), problem.pos, problem.values)
    var, nu, nugget = fit.model.var, fit.model.nu, fit.model.nugget
    ell = fit.model.len_scale / math.sqrt(nu)
    found = {"fit_seconds": seconds, "factorisations": fit.factorizations, "nu": nu}
    return found | krige(replace(problem, var=var, ell=ell, nu=nu, nugget=nugget))


def measure_fit(points: int) -> None:
    report("fit and krige", measure(fit_and_krige, reported_draw("g5", points)))


def measure_time_per_point(points: int) -> None:
    """The smallest problem is quick, so its time is the median of five runs."""
    first = math.nan
    for share, repeats in ((0.09, 5), (1, 1), (5, 1)):
        problem = reported_draw("g13", round(share * points), held_share=0)
        runs = sorted(
            (ours(problem) for _ in range(repeats)), key=lambda r: r.get("seconds", 0)
        )
        run, size = runs[repeats // 2], len(problem.values)
        each = run.get("seconds", math.nan) / size
        first = each if math.isnan(first) else first
        report(
            f"log-likelihood of {size}", run | {"time_per_point_over_first": each / first}
        )


def at_tolerance(problem: Problem, tol: float) -> Result:
    """The log-likelihood, less a constant, and simple kriging, all from one factor."""
    model, pos, values = problem.model, problem.pos, problem.values
    factor, seconds = timed(gh.factorize, model, pos, gh.HMatrixSolver(tol))
    weights = factor.solve(values)
    step = max(len(problem.truth) // COMPARED_TARGETS, 1)
    # A factor's coordinates are centred on the data, so the targets are shifted alike.
    shift = (factor.pos - pos)[:, :1]
    targets = problem.targets[:, ::step] + shift
    return {
        "seconds": seconds,
        "loglik": -(factor.logdet + values @ weights) / 2,
        "estimate": factor.products(targets, weights[:, None])[:, 0],
        "variance": model.sill - factor.quadratic_forms(targets),
    }


def compare_tolerances(points: int) -> None:
    problem = reported_draw("g13", points)
    usual, tight = (measure(at_tolerance, problem, tol) for tol in (0.1, 0.001))
    if failure := usual.get("failed") or tight.get("failed"):
        raise SystemExit(failure)
    change = {key: abs(usual[key] - tight[key]) for key in usual}
    result = {
        "loglik": change["loglik"],
        "estimate_sd": (change["estimate"] / np.sqrt(tight["variance"])).max(),
        "variance": (change["variance"] / tight["variance"]).max(),
        "seconds": [round(usual["seconds"], 1), round(tight["seconds"], 1)],
        "peak_gib": [round(usual["peak_gib"], 1), round(tight["peak_gib"], 1)],
    }
    report("tol 0.1 against 0.001", result)


def main() -> None:
    parts = {
        "krige": measure_growth,
        "targets": lambda points: report("targets", measure(time_targets, points)),
        "likelihood": compare_with_nested,
        "fit": measure_fit,
        "five": lambda points: report("five times", measure(draw_and_evaluate, 5 * points)),
        "linear": measure_time_per_point,
        "contract": compare_tolerances,
    }
    options = start(option_parser(__doc__, *parts, points=1_000_000, kaust=False))
    for part in options.only:
        parts[part](options.points)


if __name__ == "__main__":
    main()
