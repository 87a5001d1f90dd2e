"""Time averages beside a map of points, and measure the error of their nodes.

blocks      a block for each cell of a map, with 1000 x 1000 cells for 90,000 data
groups      the means of that map's cells in 100 groups, by gh.aggregate
zones       100 polygons, beside that map, both by gh.interpolate from a finished fit
draws       the same for the field's exponential and a limit, which take conditional draws
nodes       blocks and zones in small random problems, against dense algebra on fine grids
"""

import math

import gstools as gs
import numpy as np
import pandas as pd
import shapely
from harness import Result, measure, option_parser, report, start, timed
from problems import KAUST_POINTS, MODELS, Problem, kaust_problem
from scipy import linalg
from scipy.spatial.distance import cdist

import gstools_hmat as gh


def extent(problem: Problem) -> tuple[float, int]:
    """The side of the data's square, and the map's number of cells along it."""
    width = min(math.sqrt(len(problem.values) / KAUST_POINTS), 1)
    return width, round(1000 * width)


def beside_points(problem: Problem, part: str) -> Result:
    """The factorisation is in neither time."""
    width, side = extent(problem)
    cells = (np.mgrid[:side, :side].reshape(2, -1) + 0.5) / side
    krige = gs.krige.Ordinary(problem.model, problem.pos, problem.values, solver="hmatrix")
    points = timed(krige, width * cells, store=False)[1]
    groups = (10 * cells[0]).astype(int) * 10 + (10 * cells[1]).astype(int)
    options = {"support": width / side} if part == "blocks" else {"groups": groups}
    seconds = timed(gh.aggregate, krige, width * cells, **options)[1]
    return {"seconds": seconds, "points_seconds": points, "ratio": seconds / points}


def workflow(problem: Problem, part: str, with_zones: bool) -> Result:
    """Each time includes the factorisation."""
    (width, side), model = extent(problem), problem.model
    data = pd.DataFrame({"x": problem.pos[0], "y": problem.pos[1], "v": problem.values})
    hold = {name: getattr(model, name) for name in ("var", "len_scale", "nu", "nugget")}
    options = {"geographic": False, "hold": hold}
    if part == "draws":
        data["v"], options = np.exp(data["v"]), options | {"normalizer": "log"}
    fit = gh.Fit.from_result(gh.interpolate(data, at=data.head(1), **options))
    square, seeds = (
        shapely.box(0, 0, width, width),
        np.random.default_rng(0).random((100, 2)),
    )
    cells = shapely.voronoi_polygons(shapely.multipoints(width * seeds), extend_to=square)
    zones = list(shapely.intersection(shapely.get_parts(cells), square))
    targets = {"zones": zones} if with_zones else {"grid": (side, side)}
    above = [1.0] * (part == "draws")
    return {"seconds": timed(gh.interpolate, data, model=fit, above=above, **targets)[1]}


def node_errors(seed: int) -> np.ndarray:
    """For some boxes, as blocks and as zones: the errors of estimates and of variances."""
    random = np.random.default_rng(seed)
    dim, count = int(random.choice([1, 2, 2, 2, 3])), int(random.choice([30, 150, 700]))
    kind = random.choice([gs.Exponential, gs.Spherical, gs.Matern])
    model = kind(
        dim=dim, len_scale=10 ** random.uniform(-1.3, 0),
        nugget=random.choice([0, 0.02, 0.5]),
        anis=random.uniform(0.3, 1, dim - 1), angles=random.random(),
    )  # fmt: skip
    pos, sides = random.random((dim, count)), 10 ** random.uniform(-0.3, 0.3, (dim, 1))
    sides *= 10 ** random.uniform(-1, 0.3) * count ** (-1 / dim)  # of the data's spacing
    sides *= min(model.len_scale_vec.min() / sides.max(), 1)  # or the grids are too coarse

    def covariances(a: np.ndarray, b: np.ndarray) -> np.ndarray:
        return model.covariance(cdist(model.isometrize(a).T, model.isometrize(b).T))

    matrix = covariances(pos, pos) + model.nugget * np.eye(count)
    lower = linalg.cholesky(matrix, lower=True)
    white = random.normal(size=count)
    krige = gs.krige.Simple(model, pos, lower @ white, solver="hmatrix")
    centres = np.hstack([pos[:, :2], random.random((dim, 300))])
    each = [0, 2000, 56, 15][dim]
    steps = (np.indices([each] * dim).reshape(dim, -1) + 0.5) / each - 0.5
    # Two nodes differ by a lag of the same grid, with triangular weights.
    lags = np.indices([2 * each - 1] * dim).reshape(dim, -1) - (each - 1)
    pairs = np.prod(each - np.abs(lags), axis=0) / each ** (2 * dim)
    prior = pairs @ covariances(sides * lags / each, np.zeros((dim, 1)))[:, 0]
    cross = [
        covariances(pos, c[:, None] + sides * steps).mean(axis=1) for c in centres.T[:6]
    ]
    weights = linalg.solve_triangular(lower, np.transpose(cross), lower=True)
    estimates, variances = white @ weights, prior - np.square(weights).sum(axis=0)
    found = [
        np.array(gh.aggregate(krige, centres, support=sides[:, 0]))[:, :6],
        gh.aggregate(krige, centres[:, :6], support=sides[:, 0], groups=range(6)),
    ]
    return np.array(
        [[(e - estimates) / variances**0.5, v / variances - 1] for e, v in found]
    )


def report_node_errors(first: int, count: int) -> None:
    errors = np.abs([node_errors(seed) for seed in range(first, first + count)])
    for label, own in zip(("blocks", "zones"), errors.transpose(1, 2, 0, 3), strict=True):
        for name, sizes in zip(("estimates", "variances"), own, strict=True):
            found = {"median": np.median(sizes), "q99": np.quantile(sizes, 0.99)}
            worst = first + int(sizes.max(axis=1).argmax())
            report(f"nodes, {label}, {name}", found | {"most": sizes.max(), "seed": worst})


def main() -> None:
    parts = "blocks", "groups", "zones", "draws", "nodes"
    parser = option_parser(__doc__, *parts, points=KAUST_POINTS)
    parser.add_argument("--fields", nargs="+", choices=MODELS, default=["g5", "g6", "g13"])
    parser.add_argument("--first", type=int, default=0, help="the first seed of nodes")
    parser.add_argument("--count", type=int, default=100, help="its number of problems")
    options = start(parser)
    for part in options.only:
        if part == "nodes":
            report_node_errors(options.first, options.count)
            continue
        for name in options.fields:
            problem = kaust_problem(name, options.points, options.kaust)
            if part in ("blocks", "groups"):
                result = measure(beside_points, problem, part)
            else:
                points = measure(workflow, problem, part, False)["seconds"]
                result = measure(workflow, problem, part, True)
                result |= {"map_seconds": points, "ratio": result["seconds"] / points}
            report(f"{part}, {name}", result)


if __name__ == "__main__":
    main()
