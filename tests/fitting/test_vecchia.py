"""The approximate likelihood, its derivatives and its correction, against dense algebra."""

import gstools as gs
import numpy as np
import pytest
from exact import Reference, covariance, draw, uniform
from scipy.optimize import minimize

import gstools_hmat as gh
from gstools_hmat.fitting.fit import family_of
from gstools_hmat.fitting.search import derivatives
from gstools_hmat.fitting.search.scoring import Ascent
from gstools_hmat.fitting.univariate import UnivariateFamily
from gstools_hmat.fitting.vecchia.likelihood import Vecchia
from gstools_hmat.hmatrix.vecchia.neighbourhoods import Sizes
from gstools_hmat.kriging.observations import as_normalizer, observations

FEW = Sizes(
    first_level=21, group=9, conditions=13, candidates=9, growth=4, richer_share=0.3
)


def approximation(model, pos, values, normalizer=None, errors=None):
    data, mean = observations(model, pos, values, 0.0, None, errors, "ml")
    family = UnivariateFamily(model, as_normalizer(normalizer), data, mean, {}, False)
    return family.parameters, Vecchia(family.parameters, family.terms, data, FEW, 1)


@pytest.mark.usefixtures("instruction_set")
def test_each_group_is_conditioned_on_earlier_points_as_dense_algebra_would(rng):
    model = gs.Exponential(dim=3, len_scale=0.5) + gs.Gaussian(dim=3, var=2, nugget=0.1)
    pos, values, errors = rng.random((3, 300)), rng.normal(size=300), rng.random(300)
    parameters, vecchia = approximation(model, pos, values, errors=errors)
    grouping = vecchia.grouping(parameters.given)
    matrix = covariance(model, pos) + np.diag(errors)

    def loglik(rows):
        dense = len(rows) and Reference(matrix[np.ix_(rows, rows)])
        return dense and dense.log_likelihood(values[rows])

    full = grouping.neighbourhoods
    for groups in (full, full.halved()):
        expected, seen = 0, []
        members = np.split(groups.members, groups.edges[1:-1])
        for rows, given in zip(members, groups.given, strict=True):
            assert set(rows[:given]) <= set(seen)
            seen += list(rows[given:])
            expected += loglik(rows) - loglik(rows[:given])
        assert sorted(seen) == list(range(300))
        found = vecchia(parameters.given, type(grouping)(groups, grouping.matrix))
        assert found.loglik == pytest.approx(expected, abs=1e-9)


def skewed(rng):
    model, pos = gh.matern(1, 0.1, 1.2, nugget=0.05), uniform(400, rng)
    values = gh.TukeyGH(g=0.3, h=0.1).denormalize(draw(model, pos, rng))
    return family_of(model, pos, values, "constant", {}, normalizer=gh.TukeyGH)


def far_from_zero(rng):
    """A step in the power scales such values by far more than it changes their shape."""
    model, pos = gh.matern(1, 0.1, 0.5, nugget=0.05), uniform(400, rng)
    values = 400 + draw(model, pos, rng)
    return family_of(model, pos, values, "constant", {}, normalizer=gs.normalizer.BoxCox)


def rotated_sum(rng):
    shape, pos = {"dim": 3, "anis": [0.5, 0.3], "angles": 0.4}, rng.random((3, 400))
    model = gs.Stable(len_scale=0.2, **shape) + gs.Spherical(nugget=0.1, **shape)
    holds = {"anis": True, "angles": True}
    return family_of(model, pos, draw(model, pos, rng), "linear", holds, method="reml")


def two_variables(rng):
    structures = [gs.Matern(dim=2, len_scale=0.1), gs.Exponential(dim=2, anis=0.3)]
    sills = [[[1, 0.5], [0.5, 1]], [[1, -0.2], [-0.2, 0.5]]]
    model, pos = gh.Coregionalization(structures, sills, [0.1, 0.2]), uniform(250, rng)
    values = gh.simulate(model, pos, seed=1, solver="dense")
    values[0, ::3] = np.nan
    return family_of(model, pos, values, "constant", {})


@pytest.mark.parametrize("sampled_groups", [1000, 12])
@pytest.mark.parametrize("problem", [skewed, far_from_zero, rotated_sum, two_variables])
def test_the_gradient_by_differences_and_in_one_pass(
    problem, sampled_groups, rng, monkeypatch
):
    monkeypatch.setattr(derivatives, "_SAMPLED_GROUPS", sampled_groups)
    family = problem(rng)
    own = family.parameters
    ascent = Ascent.start(
        own, family.approximation(own, family.terms, family.data, FEW, 1), own.given
    )
    ascent.recentre()
    at = ascent.derivatives
    assert (at.chances is None) == (sampled_groups == 1000)
    steps = 1e-6 * np.eye(len(at.x))
    expected = [(ascent.at(at.x + s).loglik - ascent.value) / 1e-6 for s in steps]
    # In standard errors
    assert (
        np.abs((at.gradient - expected) / np.sqrt(at.information.diagonal())).max() < 0.01
    )


def test_a_subsample_of_the_groups_notices_a_few_close_pairs(rng, monkeypatch):
    """Nearly all the information on a small nugget is in those."""
    model, pos = gh.matern(1, 0.1, 0.5, nugget=1e-5), uniform(8000, rng)
    pos[:, :6] = pos[:, 6:12] + 1e-7
    values, found = gh.simulate(model, pos, seed=0), []
    parameters, vecchia = approximation(model, pos, values)
    for groups in 10_000, derivatives._SAMPLED_GROUPS:
        monkeypatch.setattr(derivatives, "_SAMPLED_GROUPS", groups)
        ascent = Ascent.start(parameters, vecchia, parameters.given)
        ascent.recentre()
        found.append(np.linalg.inv(ascent.information).diagonal() ** 0.5)
    assert ascent.derivatives.scores.shape[1] < 2000
    np.testing.assert_allclose(*found, rtol=0.15)


def test_a_poor_approximation_is_corrected_to_the_exact_maximum(rng, monkeypatch):
    truth, pos = gs.Gaussian(dim=2, len_scale=0.15, nugget=1), uniform(600, rng)
    values, squares = draw(truth, pos, rng), np.square(pos[:, None] - pos[..., None]).sum(0)
    monkeypatch.setattr("gstools_hmat.fitting.fit.FINE", FEW)
    fit = gh.fit(gs.Gaussian(dim=2), pos, values, mean=0)

    def loss(logs):
        var, length, nugget = np.exp(logs)
        matrix = var * np.exp(-np.pi / 4 * squares / length**2) + nugget * np.eye(600)
        return -Reference(matrix).log_likelihood(values)

    start = np.log([fit.model.var, fit.model.len_scale, fit.model.nugget])
    assert fit.converged
    assert fit.factorizations > 3
    assert fit.loglik == pytest.approx(-loss(start), abs=0.01)
    assert fit.loglik > -minimize(loss, start, tol=0.05).fun - 0.05
