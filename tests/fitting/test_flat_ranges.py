"""Ranges that the data cannot tell from 0."""

import gstools as gs
import numpy as np
import pytest
from exact import Reference, covariance, draw, uniform

import gstools_hmat as gh

FLAT = "cannot tell a range from 0"


def dense_loglik(fit, pos, values):
    return Reference(covariance(fit.model, pos)).log_likelihood(values - fit.mean)


def rows(seed):
    """Six rows 10 apart, whose values are independent from row to row.

    For about half of all seeds, the most likely range across the rows is 0.
    """
    pos = np.array(
        [np.tile(np.arange(0.0, 1000, 40), 6), np.repeat(np.arange(0, 60, 10), 25)]
    )
    truth = gs.Exponential(dim=2, len_scale=[300, 0.01], nugget=0.1)
    return pos, draw(truth, pos, np.random.default_rng(seed))


def test_the_space_between_rows_is_mapped():
    pos, values = rows(2)
    with pytest.warns(gh.SolverWarning, match=FLAT):
        fit = gh.fit(gs.Exponential(dim=2), pos, values, anis=True)
    assert FLAT in fit.notes[0]
    assert fit.converged
    assert fit.loglik == pytest.approx(dense_loglik(fit, pos, values), abs=1e-6)
    with pytest.warns(gh.SolverWarning, match="close to the mean"):
        apart = gh.fit(gs.Exponential(dim=2), pos, values, anis=1e-5)
    assert fit.loglik > apart.loglik - 0.5
    between = gs.krige.Ordinary(fit.model, pos, values)(pos[:, :125] + [[0], [5]])[0]
    assert between.std() > 0.1 * values.std()


def test_stations_whose_series_are_unrelated():
    random, pos = np.random.default_rng(1), np.mgrid[:5, :5, :24].reshape(3, -1)
    values = draw(
        gs.Exponential(dim=3, len_scale=[1e-3, 1e-3, 4], nugget=0.05), pos, random
    )
    model = gs.Exponential(latlon=True, temporal=True, geo_scale=gs.KM_SCALE)
    with pytest.warns(gh.SolverWarning, match=FLAT):
        fit = gh.fit(model, pos, values)
    assert fit.model.len_scale > 20
    assert fit.loglik == pytest.approx(dense_loglik(fit, pos, values), abs=0.1)


def test_a_map_that_stays_flat_is_announced():
    pos = np.mgrid[:12, :12].reshape(2, -1)
    with pytest.warns(gh.SolverWarning, match="close to the mean"):
        gh.fit(gs.Exponential(dim=2), pos, (-1.0) ** pos.sum(axis=0), nugget=0)


def test_several_variables_in_rows():
    (pos, first), second = rows(2), rows(4)[1]
    model = gh.Coregionalization(gs.Exponential(dim=2), variables=["a", "b"])
    with pytest.warns(gh.SolverWarning, match=FLAT):
        fit = gh.fit(model, pos, [first, first + second], anis=True)
    assert fit.model.models[0].len_scale_vec[1] > 2


def test_a_short_range_that_the_data_determine_stays(rng):
    pos = np.repeat(1000 * uniform(12, rng), 25, axis=1) + 10 * uniform(300, rng)
    truth = gs.Exponential(dim=2, len_scale=1.5)
    values = draw(truth, pos, rng)
    fit = gh.fit(gs.Exponential(dim=2), pos, values)
    assert not any(FLAT in note for note in fit.notes)
    assert fit.loglik >= Reference(covariance(truth, pos)).log_likelihood(values)
