"""The paper's test 2b: fit 900,000 points and predict 100,000."""

import time

import baselines
import fields
import gstools as gs

import gstools_hmat as gh

# For each field, the model and the normalizer that it is simulated with
TRUTHS = {
    1: (gh.matern(1.5, 0.06324, 1.5), None),
    2: (gh.matern(1, 0.1, 1), gh.TukeyGH(xi=1, omega=2, g=0.2, h=0.2)),
}
# For each field, the paper's fitted nu, and its RMSEs of kriging and of nearest neighbours
PAPER = {1: (0.946, 0.25, 0.007), 2: (1.309, 0.021, 0.04)}


def main() -> None:
    parser = fields.parser(__doc__, side=1000, data=False)
    parser.add_argument("--fields", type=int, nargs="+", choices=TRUTHS, default=TRUTHS)
    options, panels = parser.parse_args(), {}
    for number in options.fields:
        truth, transform = TRUTHS[number]
        field = fields.simulated(truth, options.side, number, transform)
        data, start = (field.pos, field.values), time.perf_counter()
        fit = gh.fit(gs.Matern(dim=2), *data, normalizer=transform and gh.TukeyGH)
        print(f"{fit}\nThe fit took {time.perf_counter() - start:.0f} s.", flush=True)
        nu, kriging_rmse, neighbours_rmse = PAPER[number]
        print(f"The true nu is {truth.nu}; the paper found {nu}.")
        estimate = gs.krige.Ordinary(
            fit.model, *data, normalizer=fit.normalizer, solver="hmatrix"
        )(field.targets, return_var=False)
        guess, settings = baselines.nearest_neighbours(field, splits=1)
        ours = gh.scores(field.truth, estimate)
        theirs = gh.scores(field.truth, guess) | {"paper's rmse": neighbours_rmse}
        fields.show(
            {
                "kriging": ours | {"paper's rmse": kriging_rmse},
                f"{settings['n_neighbors']} neighbours": theirs,
            }
        )
        panels[f"Field {number}, kriging"] = field, estimate
        panels[f"Field {number}, neighbours"] = field, guess
    fields.draw(panels, options.plots / "large_fields.png")


if __name__ == "__main__":
    main()
