"""``aggregate`` for Gaussian fields, against dense algebra."""

import exact
import gstools as gs
import numpy as np
import pykrige
import pytest
from exact import assert_contract, covariance
from exact_averages import assert_averages, averages, box
from exact_joint import Survey, covariances, everywhere, matrix_of
from spies import spy

import gstools_hmat as gh
from gstools_hmat.kriging.averages import blocks, field, zones
from gstools_hmat.kriging.averages.spacing import Spacing
from gstools_hmat.solvers import averages as solver_averages
from gstools_hmat.solvers import kernel_sums
from gstools_hmat.solvers.hierarchical.factor import HierarchicalFactor
from gstools_hmat.solvers.hierarchical.screening import Screening

MODEL = gs.Exponential(dim=2, len_scale=0.2, nugget=0.05)


def ordinary(model, pos, rng, solver=None):
    values = exact.draw(model, pos, rng)
    return gs.krige.Ordinary(model, pos, values, solver=solver), (model, pos, values)


def centres(pos, count, rng):
    """The first few lie on data, where a rule errs most."""
    low, span = pos.min(axis=1, keepdims=True), np.ptp(pos, axis=1, keepdims=True)
    return np.hstack([pos[:, :3], low + span * rng.uniform(-0.1, 1.1, (len(pos), count))])


@pytest.mark.parametrize(
    ("model", "layout", "sides", "method"),
    [
        (gs.Exponential(dim=2, len_scale=0.2), exact.clusters, [0.01, 0.01], "blocks"),
        (gh.matern(1, 0.1, 1.5, nugget=0.2), exact.holes, [0.02, 0.01], "nested"),
        (gs.Spherical(3, 1, 0.5, 0.01, [1, 0.3]), exact.boreholes, [0.04, 0.04, 0], "auto"),
    ],
)
def test_many_blocks_take_the_engines_way(model, layout, sides, method, rng, monkeypatch):
    found = spy(monkeypatch, HierarchicalFactor, "small_averages")
    krige, given = ordinary(model, layout(900, rng), rng, gh.HMatrixSolver(method=method))
    targets = centres(given[1], 200, rng)
    result = np.array(gh.aggregate(krige, targets, support=sides))
    assert np.isfinite(found[0]).mean() > 0.9
    rules = [box(centre, sides) for centre in targets.T[:12]]
    assert_averages(result[:, :12], averages(*given, rules))


def test_a_block_model_is_screened_and_refined_near_data(rng, monkeypatch):
    screened = spy(monkeypatch, Screening, "quadratic_forms")
    refined = spy(monkeypatch, field, "local_differences")
    monkeypatch.setattr(blocks, "_FREE_NODES", 0)  # as for a million blocks
    model = gs.Exponential(dim=2, len_scale=0.3)
    krige, given = ordinary(model, exact.uniform(4100, rng), rng, "hmatrix")
    targets = centres(given[1], 4000, rng)
    result = np.array(gh.aggregate(krige, targets, support=0.005))
    assert np.isfinite(screened[0]).mean() > 0.5
    assert sum(each.shape[1] for each in refined) > 500
    rules = [box(centre, [0.005] * 2) for centre in targets.T[:25]]
    assert_averages(result[:, :25], averages(*given, rules))


@pytest.mark.parametrize("sides", [[0.003], [0.4], [0.5, 0.3], [0.1, 0.2, 0.05], [0.2] * 4])
def test_blocks_that_hold_no_datum_or_many(sides, rng):
    model = gs.Exponential(dim=len(sides), len_scale=0.3, nugget=0.02)
    krige, given = ordinary(model, rng.random((len(sides), 60)), rng)
    targets, count = centres(given[1], 1, rng), [0, 1500, 45, 12, 7][len(sides)]
    rules = [box(centre, sides, count) for centre in targets.T]
    assert_averages(gh.aggregate(krige, targets, support=sides), averages(*given, rules))


@pytest.mark.parametrize("model", [MODEL, gh.matern(1, 0.1, 1.5, nugget=1e-4)], ids=str)
def test_groups_of_points_keep_the_contract_under_fast_sums(model, rng, monkeypatch):
    sums = spy(monkeypatch, kernel_sums, "_radial_sums")
    monkeypatch.setattr(solver_averages, "_SMALL", 100)
    krige, given = ordinary(model, exact.uniform(900, rng), rng, "hmatrix")
    targets, weights = rng.random((2, 2500)), rng.random(2500)
    labels = np.where(targets[0] < 0.6, "west", "east")
    labels[:3] = "few"
    found = gh.aggregate(krige, targets, groups=labels, weights=weights)
    members = [labels == name for name in ("east", "few", "west")]
    rules = [(targets[:, own], weights[own] / weights[own].sum()) for own in members]
    assert len(sums[0]) == 2
    assert_contract(found, averages(*given, rules))


def test_groups_of_boxes_with_a_drift_and_a_known_trend(rng):
    pos, targets = rng.random((2, 50)), np.array([[0.2, 0.3, 0.9], [0.5, 0.5, 0.1]])

    def drift(x):
        return np.vstack([np.ones(x.shape[1]), x, x[0] ** 2, x[0] * x[1], x[1] ** 2])

    values = exact.draw(MODEL, pos, rng)
    krige = gs.krige.Universal(
        MODEL, pos, values + 5 * pos[0] ** 3, "quadratic", trend=lambda x, y: 5 * x**3
    )
    found = gh.aggregate(krige, targets, support=0.1, groups=[2, 2, 1])
    rules = [box(targets[:, 2], [0.1, 0.1]), box([0.25, 0.5], [0.2, 0.1], 36)]
    expected = averages(MODEL, pos, values, rules, drift)
    expected[0] += [5 * nodes[0] ** 3 @ weights for nodes, weights in rules]
    assert_averages(found, expected)


def test_a_block_without_its_external_drift_has_no_result(rng):
    pos, targets = rng.random((2, 50)), rng.random((2, 3))
    values = exact.draw(MODEL, pos, rng) + 3 * pos[0]
    krige = gs.krige.ExtDrift(MODEL, pos, values, pos[0])
    given = {"support": 0.1, "ext_drift": targets[0] * [1, 1, np.nan]}
    found = np.array(gh.aggregate(krige, targets, **given))
    rules = [box(centre, [0.1, 0.1]) for centre in targets.T[:2]]
    drift = lambda x: np.vstack([np.ones(x.shape[1]), x[0]])  # noqa: E731
    assert_averages(found[:, :2], averages(MODEL, pos, values, rules, drift))
    assert np.isnan(found[:, 2]).all()
    grouped = gh.aggregate(krige, targets, groups=[0, 1, 1], **given)
    assert_averages(np.array(grouped)[:, :1], found[:, :1])
    assert np.isnan(grouped[0][1])


def test_on_the_sphere_and_in_time_boxes_count_by_their_true_areas(rng):
    model = gs.Exponential(
        latlon=True, temporal=True, geo_scale=gs.KM_SCALE, len_scale=2000, nugget=0.1,
        anis=[1, 1, 0.002],
    )  # fmt: skip
    pos = rng.random((3, 80)) * [[50], [360], [5]] + [[40], [-180], [0]]
    krige, given = ordinary(model, pos, rng)
    targets = np.array([[50, 70, 88], [179, 0, 20], [1, 2, 3]])
    rules = [box([50, 179, 1], [6, 8, 0]), box([70, 0, 2], [6, 8, 0])]
    rules += [box([87.5, 20, 3], [5, 8, 0])]  # which ends at the pole
    sizes = [w * np.cos(np.radians(x[0])) * np.ptp(x[0]) for x, w in rules]
    rules = [(x, own / own.sum()) for (x, _), own in zip(rules, sizes, strict=True)]
    assert_averages(gh.aggregate(krige, targets, support=[6, 8]), averages(*given, rules))
    whole = np.hstack([x for x, _ in rules]), np.hstack(sizes) / np.hstack(sizes).sum()
    found = gh.aggregate(krige, targets, support=[6, 8], groups=[0, 0, 0])
    assert_averages(found, averages(*given, [whole]))


@pytest.mark.parametrize("size", [30, 600])
def test_pykrige_with_a_variogram_that_has_no_sill(size, rng):
    pos, values, targets = rng.random((2, size)), rng.normal(size=size), rng.random((2, 70))
    krige = pykrige.OrdinaryKriging(*pos, values, "linear", [1, 0.1], solver="hmatrix")
    # Within its range, this model has the same variogram, and so the same results.
    with pytest.warns(Warning, match="Dimension"):
        model = gs.Linear(dim=2, var=10, len_scale=10, nugget=0.1)
    rules = [box(centre, [0.05, 0.05]) for centre in targets.T[:4]]
    found = np.array(gh.aggregate(krige, targets, support=0.05))[:, :4]
    assert_averages(found, averages(model, pos, values, rules))


@pytest.mark.parametrize("grouped", [False, True])
def test_cokriging(grouped, rng):
    units = np.array([1, 1e5])
    structures = [gs.Exponential(dim=2, len_scale=0.3, anis=0.5), gs.Gaussian(2, 1, 0.1)]
    sills = [matrix_of(units, 0.8), matrix_of(units / 2, -0.3)]
    model = gh.Coregionalization(structures, sills, matrix_of(0.3 * units, 0.5))
    survey = Survey(model, rng.random((2, 600)), rng.random((2, 600)) < [[0.1], [1]], rng)
    krige = gh.Cokriging(model, survey.pos, survey.values, 0, "hmatrix")
    targets, labels = centres(survey.pos, 80, rng), np.arange(83) if grouped else None
    found = np.array(gh.aggregate(krige, targets, support=0.03, groups=labels))
    for k in (0, 5):
        nodes, weights = box(targets[:, k], [0.03, 0.03])
        points, means = everywhere(model, nodes), np.kron(np.eye(2), weights)
        cross = covariances(model, survey.points, points, False) @ means.T
        priors = np.diag(means @ covariances(model, points, points, False) @ means.T)
        assert_averages(found[:, :, k], survey.dense.simple(cross, priors, survey.long))


def test_the_nugget_is_left_out_even_of_one_point(rng):
    krige, (_, pos, values) = ordinary(MODEL, rng.random((2, 30)), rng)
    cross = covariance(MODEL, pos, pos[:, :2])
    expected = exact.ordinary(covariance(MODEL, pos), cross, MODEL.var, values)
    exact.assert_same(gh.aggregate(krige, pos[:, :2], groups=[0, 1]), expected)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "Give support"),
        ({"support": 1, "weights": [1, 1]}, "Give support"),
        ({"support": [1, 1, 1]}, "each of the 2 axes"),
        ({"support": -1}, "above 0"),
        ({"support": np.nan}, "above 0"),
        ({"groups": [1]}, "each of the 2 points"),
        ({"groups": [1, 2], "weights": [1, -1]}, "negative"),
        ({"groups": [1, 2], "weights": [1, 0]}, "point 1 has only weights of 0"),
        ({"groups": [1, 2], "weights": [1]}, "2 points, but 1 weights"),
    ],
)
def test_bad_arguments_are_named(options, message):
    krige = gs.krige.Ordinary(MODEL, [[0, 1], [0, 1]], [1, 2])
    with pytest.raises(ValueError, match=message):
        gh.aggregate(krige, [[0, 1], [1, 1]], **options)


def large_box(model, pos, values, centre, sides, counts):
    """Simple kriging of a box, from a grid that is too fine for all its pairs."""
    counts, sides = np.c_[counts], np.c_[sides]
    steps = (np.indices(counts[:, 0]).reshape(len(sides), -1) + 0.5) / counts - 0.5
    lags = np.indices(2 * counts[:, 0] - 1).reshape(len(sides), -1) - (counts - 1)
    pairs = np.prod((counts - np.abs(lags)) / counts**2, axis=0)
    prior = covariance(model, 0 * sides, sides * lags / counts) @ pairs
    cross = covariance(model, pos, np.c_[centre] + sides * steps).mean(
        axis=1, keepdims=True
    )
    return exact.Reference(covariance(model, pos)).simple(cross, prior, values)


@pytest.mark.parametrize(
    ("anis", "angle", "counts"), [(0.03, 0, [60, 1500]), (0.1, np.pi / 4, [400, 400])]
)
def test_nodes_that_are_close_in_one_direction_err_alike(
    anis, angle, counts, rng, monkeypatch
):
    monkeypatch.setattr(zones, "_FEW_NODES", 0)
    model = gs.Exponential(dim=2, len_scale=3, anis=anis, angles=angle)
    values = exact.draw(model, pos := rng.random((2, 30)), rng)
    krige, tiles = gs.krige.Simple(model, pos, values), box([0.5, 0.5], [1, 1], 12)[0]
    found = gh.aggregate(krige, tiles, support=1 / 12, groups=np.zeros(144))
    expected = large_box(model, pos, values, [0.5, 0.5], [1, 1], counts)
    np.testing.assert_allclose(found[1], expected[1], rtol=0.01)


def test_very_many_nodes_are_saved_by_taking_off_their_variance(rng, monkeypatch):
    monkeypatch.setattr(zones, "_MANY_NODES", 100)
    monkeypatch.setattr(zones, "_FEW_NODES", 0)
    added = spy(monkeypatch, Spacing, "added_by")
    model = gs.Exponential(dim=2, len_scale=0.5)
    values = exact.draw(model, pos := rng.random((2, 100)), rng)
    krige = gs.krige.Simple(model, pos, values)
    found = gh.aggregate(krige, [[0.5], [0.5]], support=0.9, groups=[0])
    expected = large_box(model, pos, values, [0.5, 0.5], [0.9, 0.9], [200, 200])
    assert added[-1][0] > 0.01 * expected[1]
    np.testing.assert_allclose(found[1], expected[1], rtol=0.01)


def test_a_large_mean_keeps_the_contract_at_a_loose_tolerance(rng):
    """Its variance is far below any point's, for which the factor's errors are meant."""
    model, solver = gh.matern(1, 0.1, 1.5), gh.HMatrixSolver(tol=10)
    krige, given = ordinary(model, exact.grid(1600, rng), rng, solver)
    nodes, weights = box([0.5, 0.5], [0.8, 0.8], 45)
    found = gh.aggregate(krige, nodes, groups=0 * weights)
    assert_contract(found, averages(*given, [(nodes, weights)]))


def test_intervals_on_a_line_that_hold_several_exact_data(rng):
    model = gs.Exponential(dim=1, len_scale=0.3)
    _, given = ordinary(model, rng.random((1, 200)), rng)
    targets = centres(given[1], 12, rng)
    expected = [large_box(*given, centre, [0.01], [3000]) for centre in targets.T]
    found = gh.aggregate(gs.krige.Simple(*given), targets, support=0.01)
    assert_averages(found, np.hstack(expected))
