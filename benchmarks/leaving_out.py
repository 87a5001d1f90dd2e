"""Compare cross-validation by pseudo-data with a new propagation without each group.

The surveys are those of latent.py, with 500 to 2,000 values and their true models. The
shift is the RMS difference between the two estimates, in standard deviations. The other
figures are the shares by which the pseudo-data understate the field's RMS error and its
standard deviation.
"""

import argparse

import harness
import latent_designs
import numpy as np

import gstools_hmat as gh

_SIZES = 500, 2000
_SQUARES = None, 10, 3  # along each side of the survey; None leaves out single rows
_COMPARED = 12  # groups of a survey


def compared(seed: int, squares: int | None) -> np.ndarray:
    """Return the truth, and the estimates and variances of both ways, as five rows."""
    case = latent_designs.survey(seed, _SIZES)
    count = len(case.values)

    def krige(rows: np.ndarray) -> gh.LatentKriging:
        options = {
            name: each if name == "likelihood" else each[rows]
            for name, each in case.options.items()
        }
        return gh.LatentKriging(case.model, case.pos[:, rows], case.values[rows], **options)

    labels = np.arange(count)
    if squares:
        labels = np.floor(squares * case.pos.clip(0, 0.999)).T @ [1, squares]
    held = np.array(gh.cross_validate(krige(np.arange(count)), labels if squares else None))
    parts = []
    for label in np.random.default_rng(seed).permutation(np.unique(labels))[:_COMPARED]:
        leaving = labels == label
        anew = krige(~leaving)(case.pos[:, leaving])
        parts.append([case.field_at_data[leaving], *held[:, leaving], *anew])
    return np.hstack(parts)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=14, help="how many surveys")
    seeds = range(parser.parse_args().count)
    harness.describe_machine()
    for squares in _SQUARES:
        figures = []
        for seed in seeds:
            truth, estimate, variance, anew, its_variance = compared(seed, squares)
            errors = [np.linalg.norm(each - truth) for each in (estimate, anew)]
            figures.append([
                np.sqrt(np.mean((estimate - anew) ** 2 / its_variance)),
                1 - errors[0] / errors[1],
                1 - np.sqrt(variance / its_variance).mean(),
            ])  # fmt: skip
        label = f"{squares} by {squares} squares" if squares else "single rows"
        for summary in np.mean, np.max:
            named = zip(("shift", "error", "deviation"), summary(figures, 0), strict=True)
            harness.report(f"{label}, {summary.__name__}", dict(named))


if __name__ == "__main__":
    main()
