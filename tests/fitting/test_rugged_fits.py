"""Fits whose exact likelihood has a far narrower peak than the approximate one."""

import gstools as gs
import numpy as np
import pytest
from exact import dense_loglik, draw, uniform
from scipy import optimize

import gstools_hmat as gh
from gstools_hmat.fitting.search import ranges


@pytest.mark.parametrize(("rescale", "anis"), [(1, 1), (4, 0.5)])
def test_the_score_follows_the_exact_likelihood(rescale, anis, monkeypatch, rng):
    """Along the range, the Vecchia likelihood alone misses most of the changes."""
    truth = gs.Spherical(dim=2, len_scale=0.4 * rescale, rescale=rescale, anis=anis)
    pos, seen = uniform(1300, rng), []
    values = draw(truth, pos, rng)

    def record(self):
        seen.append(self)
        raise InterruptedError

    monkeypatch.setattr(ranges._Peaks, "find", record)
    with pytest.raises(InterruptedError):
        gh.fit(truth, pos, values, nugget=0, anis=anis != 1)
    peaks, differences, scores = seen[0], [], []
    theta, fine, score = peaks._maximum.theta, peaks._fine, peaks._scores[""]
    for factor in np.linspace(0.85, 1.15, 9):
        trial = theta | {"len_scale": factor * theta["len_scale"]}
        here = fine(trial, fine.grouping(trial))
        model = gs.Spherical(
            2,
            here.scale * trial["var"],
            trial["len_scale"],
            rescale=rescale,
            anis=trial["anis"],
        )
        differences.append(dense_loglik(model, pos, values) - here.loglik)
        scores.append(score.at(score.shifts(trial)).mean())
    assert np.std(np.subtract(differences, scores)) < 0.5 * np.std(differences)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("truth", "size", "seed"),
    [
        (gs.Spherical(dim=2, len_scale=0.4), 2000, 8),
        (gs.Spherical(dim=2, len_scale=0.5, nugget=0.002), 6000, 5),
        (gs.Cubic(dim=2, len_scale=0.5, nugget=0.001), 3000, 32),
        (gs.Cubic(dim=2, len_scale=0.5, nugget=0.02, anis=0.8, angles=1.2), 3000, 1),
    ],
)
def test_a_range_that_few_neighbours_do_not_resolve(truth, size, seed):
    pos = np.random.default_rng(seed).random((2, size))
    values = gh.simulate(truth, pos, seed=seed, solver=gh.HMatrixSolver(method="blocks"))
    is_free = not truth.is_isotropic
    fit = gh.fit(type(truth)(dim=2), pos, values, anis=is_free, angles=is_free)
    assert fit.converged
    assert fit.loglik == pytest.approx(dense_loglik(fit.model, pos, values), abs=0.1)
    assert fit.loglik > dense_loglik(truth, pos, values)


@pytest.mark.slow
def test_two_variables_with_a_spherical_structure(rng):
    sills, pos = [[[1, 0.6], [0.6, 1]]], uniform(700, rng)
    truth = gh.Coregionalization([gs.Spherical(dim=2, len_scale=0.4)], sills, [0.01, 0.01])
    values = gh.simulate(truth, pos, seed=3)
    fit = gh.fit(truth, pos, values)
    assert fit.converged
    assert fit.loglik > gh.log_likelihood(truth, pos, values, "constant")


@pytest.mark.slow
def test_dense_data_under_heavy_noise_reach_the_maximum():
    """Nelder and Mead's search goes on from the fit, and gains next to nothing."""
    pos = np.random.default_rng(312).random((2, 20_000))
    values = gh.simulate(gh.matern(1, 0.3, 1, nugget=2), pos, seed=312)
    fit = gh.fit(gs.Matern(dim=2), pos, values)
    names = "var", "len_scale", "nu", "nugget"
    start = np.log([getattr(fit.model, name) for name in names])

    def loss(logs):
        model = gs.Matern(dim=2, **dict(zip(names, np.exp(logs), strict=True)))
        return -gh.log_likelihood(model, pos, values, "constant")

    simplex = start + np.vstack([np.zeros(4), np.diag([0.2, 0.1, 0.05, 0.003])])
    options = {"initial_simplex": simplex, "maxfev": 50}
    best = optimize.minimize(loss, start, method="Nelder-Mead", options=options)
    assert fit.converged
    assert fit.loglik > -best.fun - 0.15
