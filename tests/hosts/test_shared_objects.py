"""Threads that share one kriging object."""

import copy
import threading
from concurrent.futures import ThreadPoolExecutor

import gstools as gs
import numpy as np
import pykrige
import pytest
from exact import CountingSolver, assert_same

import gstools_hmat as gh
from gstools_hmat.errors import warn
from gstools_hmat.kriging import validation
from gstools_hmat.kriging.binding import binding_of
from gstools_hmat.kriging.equations import Kriging

RNG = np.random.default_rng(0)
POS, VALUES = RNG.random((2, 700)), RNG.normal(size=700)
MODEL = gs.Exponential(dim=2, len_scale=0.2, nugget=0.05)
# Ever farther out, so that the kernel's table grows meanwhile
TILES = [RNG.random((2, 5 + k % 3)) * 1.3**k for k in range(12)]


def ordinary(solver):
    return gs.krige.Ordinary(MODEL, POS, VALUES, trend=np.hypot, solver=solver)


def in_threads(function, items):
    with ThreadPoolExecutor(4) as pool:
        return list(pool.map(function, items))


@pytest.mark.parametrize("store", [False, True])
@pytest.mark.parametrize("return_var", [False, True])
def test_overlapping_calls_keep_their_own_targets(store, return_var, monkeypatch):
    krige, options = ordinary("hmatrix"), {"store": store, "return_var": return_var}
    calls = [(TILES[0], "unstructured"), (TILES[1], "structured")]
    expected = [krige(*call, **options) for call in calls]
    both, predict = threading.Barrier(2, timeout=60), Kriging.predict
    krige(TILES[2])  # so that neither call is answered from the last one

    def predict_together(*args):
        both.wait()
        return predict(*args)

    monkeypatch.setattr(Kriging, "predict", predict_together)
    found = in_threads(lambda call: krige(*call, **options), calls)
    assert_same(found, expected)
    if store:
        last = expected[krige.mesh_type == "structured"]
        assert_same([krige.field], [last[0] if return_var else last])


@pytest.mark.parametrize(
    ("make", "compute"),
    [
        (ordinary, lambda krige, tile: krige(tile)),
        (ordinary, lambda krige, tile: gh.conditional_covariance(krige, tile)),
        (
            lambda solver: gs.CondSRF(ordinary(solver), mode_no=10),
            lambda srf, tile: [srf(tile, seed=tile.size + int(1e6 * tile.sum()))],
        ),
        (
            lambda solver: pykrige.OrdinaryKriging(*POS, VALUES, MODEL, solver=solver),
            lambda kriging, tile: kriging.execute("points", *tile),
        ),
    ],
    ids=["gstools", "covariance", "CondSRF", "pykrige"],
)
def test_threads_share_one_factor(make, compute):
    alone = make(CountingSolver())
    shared = copy.deepcopy(alone)  # without the factor
    solver = binding_of(getattr(shared, "krige", shared)).solver
    before, expected = solver.calls, [compute(alone, tile) for tile in TILES]
    found = in_threads(lambda tile: compute(shared, tile), TILES)
    for ours, theirs in zip(found, expected, strict=True):
        assert_same(ours, theirs)
    assert solver.calls == before + 1


class OwnInverse(gs.normalizer.BoxCox):
    """Overrides the public methods, which warn of values outside the range."""

    def normalize(self, data):
        return super().normalize(data)

    def denormalize(self, data):
        return super().denormalize(data)


def test_no_step_hides_the_warnings_of_other_threads(monkeypatch):
    """All threads share Python's warning filters, so ours must never be filtered."""
    checked = []

    def check_before(owner, name):
        step = getattr(owner, name)

        def checking(*args):
            with pytest.raises(gh.SolverWarning):  # the tests turn them into errors
                warn("Merged 2 duplicate points")
            checked.append(name)
            return step(*args)

        monkeypatch.setattr(owner, name, checking)

    steps = {
        "_derivative": OwnInverse,
        "_denormalize": OwnInverse,
        "factorize": CountingSolver,
    }
    for name, owner in steps.items():
        check_before(owner, name)
    monkeypatch.setattr(validation, "_MOST_SITES_OF_FEW", 10)
    data, normalizer = (MODEL, POS[:, :40], 9 + VALUES[:40]), OwnInverse(lmbda=0.5)
    gh.log_likelihood(*data, mean=4, normalizer=normalizer)
    krige = gs.krige.Ordinary(*data, normalizer=normalizer, solver=CountingSolver())
    gh.cross_validate(krige, np.arange(40) % 2)
    assert set(checked) == set(steps)
