"""Every kind of kriging object takes the same arguments."""

import gstools as gs
import numpy as np
import pykrige
import pytest
from exact import assert_same

import gstools_hmat as gh

MODEL = gs.Exponential(dim=2, len_scale=0.3, nugget=0.1)
JOINT = gh.Coregionalization(gs.Exponential(dim=2, len_scale=0.3), [[1.0]], [0.1])
RANDOM = np.random.default_rng(0)
POS, DRIFT = RANDOM.random((2, 2, 30))
TARGETS, TARGET_DRIFT = RANDOM.random((2, 2, 5))
VALUES = RANDOM.normal(size=30)
KINDS = {
    "GSTools": lambda drift: gs.krige.ExtDrift(MODEL, POS, VALUES, drift, solver="hmatrix"),
    "PyKrige": lambda _: pykrige.UniversalKriging(
        *POS, VALUES, MODEL, drift_terms=["specified"], specified_drift=list(DRIFT)
    ),
    "Cokriging": lambda drift: gh.Cokriging(JOINT, POS, [VALUES], ext_drift=drift),
}


def plain_host():
    return gs.krige.ExtDrift(MODEL, POS, VALUES, DRIFT)(TARGETS, ext_drift=TARGET_DRIFT)


@pytest.mark.parametrize("kind", KINDS)
def test_covariates_may_be_a_table_with_a_column_for_each(kind):
    krige = KINDS[kind](DRIFT.T)
    matrix = gh.conditional_covariance(krige, TARGETS, ext_drift=TARGET_DRIFT.T)
    assert_same([matrix.reshape(5, 5).diagonal()], plain_host()[1:])
    draws = [
        gh.simulate(krige, TARGETS, 0, ext_drift=d) for d in (TARGET_DRIFT, TARGET_DRIFT.T)
    ]
    np.testing.assert_array_equal(*draws)
    assert (
        np.abs(gh.prediction_error(krige, TARGETS, ext_drift=TARGET_DRIFT.T)).max() < 1e-6
    )


@pytest.mark.parametrize("kind", ["GSTools", "Cokriging"])
def test_so_may_those_of_a_call(kind):
    found = KINDS[kind](DRIFT.T)(TARGETS, ext_drift=TARGET_DRIFT.T)
    assert_same([each.ravel() for each in found], plain_host())
