"""Cokriging gives the figures of gstlearn, an independent implementation.

They come from gstlearn 1.11.1, run on these arrays by ``gstlearn_cokriging.py`` in
``benchmarks/drivers``: ordinary cokriging in a unique neighbourhood.
"""

import gstools as gs
import numpy as np

import gstools_hmat as gh


def test_two_structures_and_a_full_nugget():
    # gstlearn's scales were (3, 1.2) and 0.8, and GSTools' Matérn has sqrt(nu) times that.
    structures = [
        gs.Exponential(dim=2, len_scale=[3, 1.2], angles=np.radians(30)),
        gs.Matern(dim=2, nu=1.5, len_scale=0.8 * np.sqrt(1.5)),
    ]
    sills = [[[1, 0.7], [0.7, 0.9]], [[0.5, -0.2], [-0.2, 0.4]]]
    model = gh.Coregionalization(structures, sills, [[0.2, 0.08], [0.08, 0.1]])
    pos = [[0, 1, 2, 3, 0.5, 2.5, 1.5], [0, 2, 0.5, 3, 1, 1.5, 3]]
    values = [
        [1.2, 0.4, np.nan, -0.7, np.nan, np.nan, 2.0],
        [10.5, np.nan, 9.1, 9.4, 11.0, 10.2, np.nan],
    ]
    # Among the data, beyond them, at a site with one variable, and at one with both
    targets = [[1, 4, 2, 0], [1, 2, 0.5, 0]]
    estimates = [
        [0.8295977960, 0.2468400723, 0.1736533584, 1.2],
        [10.5351135109, 9.9120280666, 9.1, 10.5],
    ]
    variances = [
        [1.0777605914, 1.6641003255, 1.4253213990, 0],
        [0.5147764016, 1.1010424981, 0, 0],
    ]
    found = gh.Cokriging(model, pos, values)(targets)
    np.testing.assert_allclose(found, [estimates, variances], rtol=0, atol=1e-8)
