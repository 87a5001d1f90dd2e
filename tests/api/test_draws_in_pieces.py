"""``aggregate`` under a normalizer, against the lognormal's moments in closed form."""

import exact
import gstools as gs
import numpy as np
import pytest
from exact_averages import box, lognormal
from spies import spy

import gstools_hmat as gh
from gstools_hmat.kriging.averages import draws
from gstools_hmat.solvers.sequential_draws import SequentialDraws


def survey(model, count, rng):
    pos = exact.clusters(count, rng)
    logs = exact.draw(model, pos, rng)
    krige = gs.krige.Ordinary(
        model, pos, np.exp(logs), normalizer=gs.normalizer.LogNormal, solver="hmatrix"
    )
    return krige, (model, pos, logs)


def assert_moments(found, expected):
    """500 pairs of draws fix a standard deviation within 3%, and the nodes may add 2%."""
    deviations = np.sqrt(expected[1])
    assert np.max(np.abs(found[0] - expected[0]) / deviations) < 0.1
    np.testing.assert_allclose(np.sqrt(found[1]), deviations, rtol=0.12)
    assert np.mean(np.sqrt(found[1]) / deviations) == pytest.approx(1, abs=0.06)


def test_blocks(rng):
    krige, given = survey(
        gs.Exponential(dim=2, var=0.3, len_scale=0.2, nugget=0.2), 60, rng
    )
    targets = np.hstack([given[1][:, :2], rng.random((2, 6))])
    expected = [lognormal(*given, *box(centre, [0.1, 0.1], 16)) for centre in targets.T]
    assert_moments(gh.aggregate(krige, targets, support=0.1), np.transpose(expected))


@pytest.mark.parametrize(
    "model",
    [gs.Exponential(dim=2, var=0.3, len_scale=0.2), gh.matern(0.3, 0.1, 1.5, nugget=0.1)],
    ids=["rough", "noisy"],
)
def test_groups_that_span_many_pieces(model, rng, monkeypatch):
    pieces = spy(monkeypatch, SequentialDraws, "at")
    monkeypatch.setattr(draws, "_FEWEST_ANCHORS", 300)
    monkeypatch.setattr(draws, "_PIECE", 600)
    krige, given = survey(model, 600, rng)
    nodes = box([0.5, 0.5], [1, 1], 48)[0]
    labels = (4 * nodes[0]).astype(int)  # strips, which cross the pieces
    found = gh.aggregate(krige, nodes, groups=labels)
    assert len(pieces) == 4
    weights = np.full(len(labels) // 4, 4 / len(labels))
    expected = [lognormal(*given, nodes[:, labels == k], weights) for k in range(4)]
    assert_moments(found, np.transpose(expected))


def test_tails_without_a_mean_are_told():
    krige = gs.krige.Ordinary(
        gs.Exponential(dim=1), [0, 1], [1, 2], normalizer=gs.normalizer.BoxCox(lmbda=-1)
    )
    with pytest.warns(gh.SolverWarning, match="no mean"):
        assert np.isnan(gh.aggregate(krige, [5], support=1)).all()
