"""Products by the fast multipole method, against plain sums."""

import gstools as gs
import numpy as np
import pykrige
import pytest
from exact import (
    Reference,
    assert_contract,
    clusters,
    covariance,
    grid,
    islands,
    line,
    targets_for,
    tracks,
    uniform,
    utm,
)

import gstools_hmat as gh
from gstools_hmat.hmatrix.multipole import sources

SIZE = 1500


@pytest.fixture
def ranks(monkeypatch):
    """The ranks of the bases, for each product that the method computed."""
    found = []

    def record(*arguments, choose=sources.Sources.cells):
        if cells := choose(*arguments):
            found.append([len(basis.lower) for basis in cells.bases if basis])
        return cells

    monkeypatch.setattr(sources, "_FEWEST_PAIRS", {1: 0, 2: 0, 3: 0})
    monkeypatch.setattr(sources.Sources, "cells", record)
    return found


class Wave(gs.CovModel):
    def cor(self, h):
        return np.sinc(h)


def sphere(n, rng):
    directions = rng.normal(size=(3, n))
    return directions / np.linalg.norm(directions, axis=0) / 2


def rod(n, rng):
    return rng.random((3, n)) * [[0.01], [1], [0.05]]


def repeated(n, rng):
    return np.repeat(uniform(n // 100, rng), 100, axis=1)


@pytest.mark.parametrize(
    ("model", "layout"),
    [
        (gh.matern(1, 0.05, 1.5), grid),
        (gh.matern(1, 0.03, 2.5, 1e-8), tracks),
        (gs.Exponential(dim=2, len_scale=0.3), islands),
        (gs.Exponential(dim=2, len_scale=0.03), uniform),
        (gh.matern(1, 0.3, 2.5, 1e-9), utm),
        (gs.Exponential(dim=2, len_scale=0.1, nugget=0.1), repeated),
        (gs.Gaussian(dim=2, len_scale=0.02, nugget=1e-4), clusters),
        (Wave(dim=2, len_scale=0.05, nugget=0.01), uniform),
        (gs.Exponential(dim=1, len_scale=0.1), line),
        (gs.Exponential(dim=3, len_scale=0.3, nugget=0.1), sphere),
        (gs.Exponential(dim=3, len_scale=0.1), rod),
        (gs.Spherical(dim=2, len_scale=0.7), uniform),
        (gs.Circular(dim=2, len_scale=0.6, nugget=0.01), clusters),
        (gs.Spherical(dim=2, len_scale=0.1) + gs.Cubic(dim=2, len_scale=0.8), uniform),
    ],
)
def test_a_dense_map_errs_far_less_than_the_contract_allows(model, layout, ranks, rng):
    pos = layout(SIZE, rng)
    dense, kernel = (
        Reference(covariance(model, pos)),
        gh.factorize(model, pos[:, :1]).kernel,
    )
    factor = gh.HMatrixSolver().factorize(kernel, pos, np.full(SIZE, model.nugget))
    weights = factor.solve(dense.lower @ rng.normal(size=(SIZE, 2)))
    equal = np.repeat(pos[:, :1], 100, axis=1)
    targets = np.hstack([equal, targets_for(pos, rng, 8000)[:, :-2]])
    found, some = factor.products(targets, weights), slice(None, None, 11)
    assert max(ranks[0]) > 0
    errors = found[some] - covariance(model, pos, targets[:, some]).T @ weights
    assert np.abs(errors).max() < 0.001 * np.sqrt(dense.typical_variance())
    errors = factor.products(factor.pos, weights) - covariance(model, pos, pos) @ weights
    assert np.abs(errors).max() < 0.001 * np.sqrt(dense.typical_variance())


@pytest.mark.usefixtures("instruction_set")
def test_the_error_shrinks_with_tol_and_ignores_the_threads(ranks, rng):
    model, pos, targets = gh.matern(1, 0.1, 0.8), uniform(SIZE, rng), uniform(9000, rng)
    kernel, weights = gh.factorize(model, pos[:, :1]).kernel, rng.normal(0, 10, (SIZE, 1))
    targets[:, :2] = [[-30, 500], [0, 0]]
    loose, alone, tight = (
        gh.HMatrixSolver(tol, threads)
        .factorize(kernel, pos, np.zeros(SIZE))
        .products(targets, weights)
        for tol, threads in ((0.1, 2), (0.1, 1), (1e-4, 2))
    )
    np.testing.assert_array_equal(loose, alone)
    expected = covariance(model, pos, targets[:, ::30]).T @ weights
    assert len(ranks) == 3
    assert np.abs(tight[::30] - expected).max() < np.abs(loose[::30] - expected).max() / 100


def test_a_variogram_without_a_sill(ranks, rng):
    pos, targets = uniform(700, rng), uniform(6000, rng)
    data = *pos, np.sin(5 * pos[0]) + rng.normal(0, 0.1, 700), "linear", [1.0, 0.01]
    ours = pykrige.OrdinaryKriging(*data, solver="hmatrix").execute("points", *targets)
    theirs = pykrige.OrdinaryKriging(*data).execute("points", *targets[:, ::10])
    assert ranks
    assert_contract(np.array(ours)[:, ::10], theirs)


@pytest.mark.parametrize("len_scale", np.geomspace(0.02, 2, 6))
def test_rounding_errors_add_no_equivalent_sources(len_scale, ranks, rng):
    """On a line, the exponential kernel has rank 1 on each side of a cell."""
    model, pos = gs.Exponential(dim=1, len_scale=len_scale), line(SIZE, rng)
    factor = gh.factorize(model, pos, "hmatrix")
    weights = 40 * rng.normal(size=(SIZE, 2))
    found = factor.products(factor.pos, weights)
    np.testing.assert_allclose(found, covariance(model, pos, pos) @ weights, atol=1e-4)
    assert max(ranks[-1]) == 2
