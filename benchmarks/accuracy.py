"""Check the accuracy contract at default settings against dense algebra.

For each KAUST model, this prints the error of the log-likelihood, and the worst errors of
simple and ordinary kriging: of an estimate, in standard deviations, and of a variance, as
a share of itself. The dense matrix needs 8 n^2 bytes. The exit status is 1 if a limit of
the contract is exceeded.
"""

import gstools as gs
import numpy as np
from harness import Result, option_parser, report, start, timed
from problems import LARGEST_DENSE, MODELS, DenseReference, Problem, kaust_problem

import gstools_hmat as gh

# The contract at the default tol; see docs/reference/solvers.md.
LIMITS = {"loglik": 0.1, "estimate_sd": 0.01, "variance": 0.005}
MOST_TARGETS = 1000


def contract(problem: Problem) -> Result:
    """Return the worst errors on one problem, and whether all are within the limits."""
    data, targets = (problem.model, problem.pos, problem.values), problem.targets
    dense, targets = DenseReference(problem), targets[:, :MOST_TARGETS]
    loglik, seconds = timed(gh.log_likelihood, *data)
    estimate_errors, variance_errors = [], []
    for kind, (exact_estimate, exact_variance) in dense.kriging(targets).items():
        estimate, variance = getattr(gs.krige, kind)(*data, solver="hmatrix")(targets)
        estimate_errors.append((estimate - exact_estimate) / np.sqrt(exact_variance))
        variance_errors.append(variance / exact_variance - 1)
    errors = {
        "loglik": abs(loglik - dense.log_likelihood()),
        "estimate_sd": np.abs(estimate_errors).max(),
        "variance": np.abs(variance_errors).max(),
    }
    met = all(errors[key] <= limit for key, limit in LIMITS.items())
    return {**errors, "met": met, "seconds": seconds}


def main() -> None:
    options = start(option_parser(__doc__, *MODELS, points=LARGEST_DENSE))
    missed = []
    for name in options.only:
        result = contract(kaust_problem(name, options.points, options.kaust))
        report(name, result)
        if not result["met"]:
            missed.append(name)
    if missed:
        raise SystemExit(f"The contract was not met on {', '.join(missed)}.")


if __name__ == "__main__":
    main()
