"""The approximate likelihood, its derivatives and its correction, against dense algebra."""

import gstools as gs
import numpy as np
import pytest
from exact import Reference, covariance, draw, uniform
from scipy.optimize import minimize

import gstools_hmat as gh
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


def test_the_gradient_with_a_normalizer(rng):
    model, pos = gh.matern(1, 0.1, 1.2, nugget=0.05), uniform(300, rng)
    values = gh.TukeyGH(g=0.3, h=0.1).denormalize(draw(model, pos, rng))
    parameters, vecchia = approximation(model, pos, values, gh.TukeyGH)
    ascent = Ascent.start(parameters, vecchia, parameters.given)
    ascent.step()
    at = ascent.derivatives
    steps = 1e-5 * np.eye(len(at.x))
    expected = [
        (ascent.at(at.x + s).loglik - ascent.at(at.x - s).loglik) / 2e-5 for s in steps
    ]
    # In standard errors
    assert (
        np.abs((at.gradient - expected) / np.sqrt(at.information.diagonal())).max() < 0.01
    )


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
