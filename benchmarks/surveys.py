"""Check that fits reach the maximum of the likelihood, on simulated surveys.

The maximum is at least the true model's likelihood, so a fit of the true family should not
end below that. The run fails if more than 1% of the fits fall short by over 0.1 in
log-likelihood, or if any fit does so without a warning.
"""

import argparse
import multiprocessing
import warnings
from concurrent.futures import ProcessPoolExecutor

import harness
import joint_survey_designs
import numpy as np
import survey_designs
from threadpoolctl import threadpool_limits

import gstools_hmat as gh

_ALLOWED_SHORTFALL = 0.1
_REQUIRED_SHARE = 0.99


def run(job: tuple[bool, int]) -> harness.Result:
    """Fit a survey of several variables or of one, and compare it with the truth.

    The fitted model's likelihood is computed anew, which also checks ``fit.loglik``.
    """
    designs = joint_survey_designs if job[0] else survey_designs
    with threadpool_limits(1), warnings.catch_warnings(record=True) as caught:
        case = designs.survey(job[1])
        caught.clear()
        warnings.simplefilter("always")
        data, solver = (case.pos, case.values), gh.HMatrixSolver(threads=1)
        fit, seconds = harness.timed(
            gh.fit, case.family, *data, solver=solver, **case.options
        )
        told = [str(warning.message)[:48] for warning in caught]
        loglik = designs.log_likelihood(fit.model, *data, fit.normalizer)
    return {
        "survey": case.label,
        "n": int(np.isfinite(case.values).sum()),
        "over truth": float(loglik - case.true_loglik),
        "misreported by": float(fit.loglik - loglik),
        "seconds": seconds,
        "factorisations": fit.factorizations,
        "warnings": told,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--count", type=int, default=200, help="surveys of one variable")
    parser.add_argument("--joint", type=int, default=40, help="surveys of several")
    parser.add_argument("--processes", type=int, help="(default: one for each core)")
    options, results = parser.parse_args(), []
    harness.describe_machine()
    counts = {False: options.count, True: options.joint}
    jobs = [(joint, options.first + k) for joint in counts for k in range(counts[joint])]
    with ProcessPoolExecutor(
        options.processes, multiprocessing.get_context("spawn")
    ) as pool:
        for (joint, seed), result in zip(jobs, pool.map(run, jobs), strict=True):
            harness.report("joint " * joint + str(seed), result)
            results.append(result)
    short = [r for r in results if not r["over truth"] >= -_ALLOWED_SHORTFALL]
    silent = [r for r in short if not r["warnings"]]
    summary = {
        "surveys": len(results),
        "short of the truth": len(short),
        "of those, without a warning": len(silent),
        "least over truth": min(r["over truth"] for r in results),
        "most misreported": max(abs(r["misreported by"]) for r in results),
        "with a warning": sum(bool(r["warnings"]) for r in results),
        "median seconds": float(np.median([r["seconds"] for r in results])),
    }
    harness.report("all", summary)
    if silent or len(short) > (1 - _REQUIRED_SHARE) * len(results):
        raise SystemExit("Too many fits ended below the truth, or one gave no warning.")


if __name__ == "__main__":
    main()
