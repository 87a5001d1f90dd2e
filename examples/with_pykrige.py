"""A PyKrige script before and after: one import and one keyword."""

import numpy as np
from pykrige import OrdinaryKriging

import gstools_hmat  # noqa: F401

random = np.random.default_rng(0)
x, y = random.uniform(0, 100, (2, 20_000))
z = np.sin(x / 9) * np.cos(y / 13) + random.normal(0, 0.1, len(x))
variogram = "exponential", {"psill": 0.3, "range": 150, "nugget": 0.01}
grid = "grid", np.linspace(0, 100, 60), np.linspace(0, 100, 60)

# Before: a dense matrix, which is practical for up to a few thousand points.
few = x[:500], y[:500], z[:500]
before = OrdinaryKriging(*few, *variogram).execute(*grid)

# After: the same answers, and then from all the points.
after = OrdinaryKriging(*few, *variogram, solver="hmatrix").execute(*grid)
print(f"From 500 points, the two differ by {np.abs(np.subtract(before, after)).max():.0e}.")
estimate, variance = OrdinaryKriging(x, y, z, *variogram, solver="hmatrix").execute(*grid)
print(
    f"All points lower the variance from {before[1].mean():.3f} to {variance.mean():.3f}."
)
