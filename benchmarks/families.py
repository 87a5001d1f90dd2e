"""Time and memory of every model family: 90,000 data, and 100 targets with variances."""

import gstools as gs
import numpy as np
import pykrige
from harness import Result, arguments, isolated, jittered_grid, report, timed

import gstools_hmat  # noqa: F401

RANGE = 0.05
# The smoothest families are singular in double precision without a nugget.
GSTOOLS = {
    "Exponential": {},
    "Matern": {},
    "Stable": {},
    "Integral": {},
    "Gaussian": {"nugget": 0.01},
    "Rational": {"nugget": 0.01},
    "JBessel": {"nugget": 0.01},
    "TPLGaussian": {},
    "TPLExponential": {},
    "TPLStable": {},
    "TPLSimple": {},
    "Cubic": {},
    "Circular": {},
    "Spherical": {},
    "HyperSpherical": {},
    "SuperSpherical": {},
    "Linear": {"dim": 1},
}
PYKRIGE = {"linear": [1.0, 0.0], "power": [1.0, 1.5, 0.0]}


def run(family: str) -> Result:
    pos, targets = jittered_grid(300), jittered_grid(10, seed=1)
    values = np.sin(9 * pos[0]) * pos[1]
    if family in PYKRIGE:
        problem = *pos, values, family, PYKRIGE[family]
        kriging = pykrige.OrdinaryKriging(*problem, solver="hmatrix")
        return {"seconds": timed(kriging.execute, "points", *targets)[1]}
    model = getattr(gs, family)(**{"dim": 2, "len_scale": RANGE, **GSTOOLS[family]})
    if model.dim == 1:
        pos, targets = np.linspace(0, 1, len(values)), targets[0]
        values = np.sin(9 * pos)
    job = timed(lambda: gs.krige.Ordinary(model, pos, values, solver="hmatrix")(targets))
    return {"seconds": job[1]}


def main() -> None:
    for family in arguments(__doc__, *GSTOOLS, *PYKRIGE, material=False).only:
        report(family, isolated(run, family))


if __name__ == "__main__":
    main()
