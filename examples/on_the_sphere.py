"""Fit and krige a simulated global field. The map goes to sphere.png."""

import gstools as gs
import numpy as np

import gstools_hmat as gh

random = np.random.default_rng(0)
lat = np.degrees(np.arcsin(random.uniform(-1, 1, 6000)))
lon = random.uniform(-180, 180, 6000)
sphere = {"latlon": True, "geo_scale": gs.KM_SCALE}
truth = gs.Matern(var=25, len_scale=1500, nu=1.2, nugget=0.5, **sphere)
values = gh.simulate(truth, (lat, lon), seed=0, mean=15)

fit = gh.fit(gs.Matern(**sphere), (lat, lon), values)  # GSTools puts latitude first
print(fit)

lats, lons = np.arange(-89, 90, 2), np.arange(-179, 180, 2)
krige = gs.krige.Ordinary(fit.model, (lat, lon), values, solver="hmatrix")
estimate, variance = krige.structured((lats, lons))
figure = gh.plot_maps((lons, lats), estimate.T, variance.T, ("longitude", "latitude"))
figure.savefig("sphere.png")
