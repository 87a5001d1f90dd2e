"""Compare cokriging with gstlearn's, in its results and in its time.

agreement   Three variables at partly different sites, with two structures of different
            anisotropy and a full nugget matrix. Some targets lie on data.
speed       Two variables with 1% of the values primary, at sizes that double until
            gstlearn passes the limit of time or memory. Both programs use all the data for
            every target, and give estimates and variances of both variables. Both
            structures are exponential, for which gstlearn needs no Bessel function.

gstlearn is not a dependency. Install it anywhere, and give that Python as --python. The
exit status is 1 if the results differ by more than the accuracy contract allows.
"""

import argparse
import resource
import subprocess
import sys
import tempfile
from pathlib import Path

import gstools as gs
import numpy as np
from harness import Result, measure, option_parser, report, start, timed

import gstools_hmat as gh

DRIVER = Path(__file__).parent / "drivers" / "gstlearn_cokriging.py"
# Each structure's correlation is 2^(1-nu) / Gamma(nu) r^nu K_nu(r), where r is the distance
# divided by the scales along the rotated axes.
MODEL = {
    "nu": np.array([0.5, 1.5]),
    "scales": np.array([[0.3, 0.12], [0.03, 0.03]]),
    "angles": np.array([30.0, 0.0]),
    "sills": np.array(
        [
            [[1.0, 0.7, -0.4], [0.7, 0.9, -0.2], [-0.4, -0.2, 0.6]],
            [[0.5, 0.3, 0.1], [0.3, 0.4, -0.1], [0.1, -0.1, 0.7]],
        ]
    ),
    "nugget": np.array([[0.2, 0.08, -0.03], [0.08, 0.1, 0.02], [-0.03, 0.02, 0.15]]),
}
# The accuracy contract: in standard deviations for estimates, and relative for variances
MOST_ERRORS = {"estimate_error": 0.01, "variance_error": 0.005}

Problem = dict[str, np.ndarray]


def our_model(problem: Problem) -> gh.Coregionalization:
    shapes = zip(problem["nu"], problem["scales"], problem["angles"], strict=True)
    structures = [
        gs.Matern(dim=2, nu=nu, len_scale=scales * np.sqrt(nu), angles=np.radians(angle))
        for nu, scales, angle in shapes
    ]
    return gh.Coregionalization(structures, problem["sills"], problem["nugget"])


def simulated(measured: np.ndarray, targets: int, **changes: np.ndarray) -> Problem:
    """A survey of the unit square. ``measured`` says which sites have which variables."""
    random, count = np.random.default_rng(0), len(measured)
    problem = (
        MODEL
        | changes
        | {
            "sills": MODEL["sills"][:, :count, :count],
            "nugget": MODEL["nugget"][:count, :count],
            "pos": random.random((2, measured.shape[1])),
            "targets": random.random((2, targets)),
        }
    )
    fields = gh.simulate(our_model(problem), problem["pos"], seed=1)
    return problem | {"values": np.where(measured, 10 + fields, np.nan)}


def ours(problem: Problem, solver: str) -> Result:
    def cokrige() -> tuple[np.ndarray, np.ndarray]:
        data = problem["pos"], problem["values"]
        return gh.Cokriging(our_model(problem), *data, solver=solver)(problem["targets"])

    (estimates, variances), seconds = timed(cokrige)
    return {"estimates": estimates, "variances": variances, "seconds": seconds}


def theirs(problem: Problem, options: argparse.Namespace) -> Result:
    """Run gstlearn within the limits. If it fails, the result says why."""

    def limit_memory() -> None:
        resource.setrlimit(resource.RLIMIT_AS, (int(options.gib * 2**30),) * 2)

    with tempfile.TemporaryDirectory() as folder:
        source, result = Path(folder, "problem.npz"), Path(folder, "result.npz")
        np.savez(source, **problem)
        try:
            subprocess.run(
                [options.python, DRIVER, source, result], capture_output=True, text=True,
                timeout=options.seconds, preexec_fn=limit_memory, check=True,
            )  # fmt: skip
        except subprocess.TimeoutExpired:
            return {"failed": f"not done in {options.seconds:g} s"}
        except subprocess.CalledProcessError as error:
            last = (error.stdout + error.stderr).strip().splitlines()[-3:]
            return {"failed": f"exit status {error.returncode}: {' '.join(last)}"}
        with np.load(result) as arrays:
            return {k: v if v.ndim else v.item() for k, v in arrays.items()}


def differences(found: Result, peer: Result) -> Result:
    """The largest errors. Where a target is a datum, they are taken against the nugget."""
    nuggets = np.diag(MODEL["nugget"])[: len(peer["variances"]), None]
    scale = np.where(peer["variances"] < 1e-6 * nuggets, nuggets, peer["variances"])
    errors = {
        "estimate_error": np.abs(found["estimates"] - peer["estimates"]) / np.sqrt(scale),
        "variance_error": np.abs(found["variances"] - peer["variances"]) / scale,
    }
    largest = {name: float(error.max()) for name, error in errors.items()}
    return largest | {"met": all(largest[k] <= most for k, most in MOST_ERRORS.items())}


def agreement(options: argparse.Namespace) -> bool:
    measured = np.random.default_rng(2).random((3, options.points)) < [[0.2], [0.8], [0.5]]
    problem = simulated(measured[:, measured.any(axis=0)], options.targets)
    on_data = min(options.targets // 10, 100)
    problem["targets"][:, :on_data] = problem["pos"][:, :on_data]
    if "failed" in (peer := theirs(problem, options)):
        sys.exit(f"gstlearn failed: {peer['failed']}")
    results = {s: differences(ours(problem, s), peer) for s in ("dense", "hmatrix")}
    for solver, result in results.items():
        about = {"gstlearn": peer["version"], "values": int(measured.sum())}
        report(f"agreement, {solver}", about | result)
    return all(result["met"] for result in results.values())


def speed(options: argparse.Namespace) -> bool:
    size, met = options.points, True
    while size <= options.most:
        primary = np.arange(size) < size // 100
        measured = np.array([primary, ~primary])
        problem = simulated(measured, options.targets, nu=np.array([0.5, 0.5]))
        own, peer = measure(ours, problem, "hmatrix"), theirs(problem, options)
        result = {
            f"{who}{key}": found[key]
            for who, found in (("", own), ("gstlearn_", peer))
            for key in ("seconds", "peak_gib", "failed")
            if key in found
        }
        if "failed" in own or "failed" in peer:
            report(f"{size:,} values", result)
            return met and "failed" not in own
        result |= {"ratio": peer["seconds"] / own["seconds"]} | differences(own, peer)
        report(f"{size:,} values", result)
        size, met = 2 * size, met and result["met"]
    return met


PARTS = {part.__name__: part for part in (agreement, speed)}


def main() -> int:
    parser = option_parser(__doc__, *PARTS, points=2000, kaust=False)
    add = parser.add_argument
    add("--python", default=sys.executable, help="a Python that has gstlearn")
    add("--seconds", type=float, default=600, help="gstlearn's time (default: %(default)s)")
    add("--gib", type=float, default=16, help="gstlearn's memory (default: %(default)s)")
    add("--targets", type=int, default=200, help="how many (default: %(default)s)")
    add("--most", type=int, default=10**6, help="the largest size (default: %(default)s)")
    options = start(parser)
    outcomes = [PARTS[name](options) for name in options.only]
    return int(not all(outcomes))


if __name__ == "__main__":
    sys.exit(main())
