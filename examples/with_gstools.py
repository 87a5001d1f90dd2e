"""A GSTools script before and after: one import and one keyword."""

import gstools as gs
import numpy as np

import gstools_hmat  # noqa: F401

model = gs.Exponential(dim=2, len_scale=10, nugget=0.01)
pos = np.random.default_rng(0).uniform(0, 100, (2, 20_000))
values = gs.SRF(model, seed=0)(pos)
grid = [np.linspace(0, 100, 60)] * 2

# Before: a dense matrix, which is practical for up to a few thousand points.
few = pos[:, :500], values[:500]
before = gs.krige.Ordinary(model, *few).structured(grid)

# After: the same answers, and then from all the points.
after = gs.krige.Ordinary(model, *few, solver="hmatrix").structured(grid)
print(f"From 500 points, the two differ by {np.abs(np.subtract(before, after)).max():.0e}.")
estimate, variance = gs.krige.Ordinary(model, pos, values, solver="hmatrix").structured(
    grid
)
print(
    f"All points lower the variance from {before[1].mean():.3f} to {variance.mean():.3f}."
)
