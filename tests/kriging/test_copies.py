"""Copied rows count once, and equal repeats of rounded values count in full."""

import gstools as gs
import numpy as np
import pytest
from exact import draw, uniform

import gstools_hmat as gh
from gstools_hmat.kriging.copies import find_copies

ROUNDINGS = {
    "fine": lambda v: v.round(2),
    "like the noise": lambda v: (2 * v).round() / 2,
    "coarse": lambda v: v.round(),
    "transformed": lambda v: np.exp((2 * v).round() / 2),
    "with zeros": lambda v: np.maximum(v, 0).round(2),
}


def repeated(rng, times=2):
    """Of 300 sites, the first 150 were measured several times."""
    sites = np.concatenate([np.arange(300), *[np.arange(150)] * (times - 1)])
    return sites, rng.normal(size=300)[sites] + 0.4 * rng.normal(size=len(sites))


def pure_error(sites, values):
    """The variance within sites, which is what repeats tell about the nugget."""
    means = np.bincount(sites, values) / np.bincount(sites)
    return np.square(values - means[sites]).sum() / (len(sites) - len(means))


@pytest.mark.parametrize("rounding", ROUNDINGS)
@pytest.mark.parametrize("times", [2, 12])
def test_equal_repeats_of_rounded_values_are_kept(rounding, times, rng):
    sites, values = repeated(rng, times)
    assert find_copies(sites, ROUNDINGS[rounding](values)).repeats <= 2


@pytest.mark.parametrize("rounding", ROUNDINGS)
def test_copies_among_them_leave_the_variance_within_sites(rounding, rng):
    sites, values = repeated(rng)
    values, rows = ROUNDINGS[rounding](values), np.r_[:450, 150:300, 150:300]
    kept = rows[find_copies(sites[rows], values[rows]).distinct]
    found = pure_error(sites[kept], values[kept])
    assert found == pytest.approx(pure_error(sites, values), rel=0.25)


def test_a_table_that_is_there_twice_keeps_its_own_equal_repeats(rng):
    sites, values = repeated(rng)
    copies = find_copies(np.tile(sites, 2), np.tile(values.round(), 2))
    assert len(copies.distinct) == len(sites)
    found = pure_error(
        np.tile(sites, 2)[copies.distinct], np.tile(values.round(), 2)[copies.distinct]
    )
    assert found == pytest.approx(pure_error(sites, values.round()))


def test_copies_are_found_beside_repeats_that_agree_closely(rng):
    sites = np.r_[:200, :100, 100:160]
    values = rng.normal(size=200)[sites]
    values[200:300] += 1e-6 * rng.normal(size=100)
    np.testing.assert_array_equal(find_copies(sites, values).distinct, np.arange(300))


@pytest.mark.parametrize("options", [{}, {"cond_err": 0.01, "nugget": True}])
def test_one_real_repeat_does_not_let_copies_shrink_the_nugget(options, rng):
    pos = uniform(150, rng)[:, np.r_[:150, 0]]
    values = draw(gs.Exponential(dim=2, len_scale=0.3, nugget=0.3), pos, rng)
    plain, rows = gh.fit(gs.Exponential(dim=2), pos, values, **options), np.r_[:151, 50:90]
    with pytest.warns(gh.SolverWarning, match="Merged 80 duplicate points into 40"):
        found = gh.fit(gs.Exponential(dim=2), pos[:, rows], values[rows], **options)
    assert found.model == plain.model
    assert found.loglik == pytest.approx(plain.loglik)


def test_copies_in_the_data_of_several_variables(rng):
    pos, truth = uniform(80, rng)[:, np.r_[:80, 0]], gs.Exponential(dim=2, nugget=0.2)
    values, rows = np.array([draw(truth, pos, rng) for _ in "ab"]), np.r_[:81, 20:50]
    model = gh.Coregionalization(gs.Exponential(dim=2), variables=["a", "b"])
    with pytest.warns(gh.SolverWarning, match="copies with equal values"):
        found = gh.fit(model, pos[:, rows], values[:, rows], len_scale=1)
    assert found.loglik == pytest.approx(gh.fit(model, pos, values, len_scale=1).loglik)
