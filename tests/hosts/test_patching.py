"""What importing the package does to the hosts, and what it leaves alone."""

import inspect
import subprocess
import sys

import gstools as gs
import pykrige
import pytest
from exact import CountingSolver
from pykrige.compat import Krige

import gstools_hmat as gh
from gstools_hmat.hosts.gstools import krige as gstools_krige
from gstools_hmat.hosts.patching import HostPatcher

MODEL = gs.Exponential(dim=2)
DATA = [[0, 1, 2, 4], [0, 2, 1, 1]], [1, 2, 4, 3]


def run(code):
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def test_hosts_are_bit_for_bit_the_same_without_a_solver():
    run("""
import pickle, numpy as np, gstools as gs, pykrige
pos = np.random.default_rng(0).random((3, 40))
def results():
    krige = gs.krige.Ordinary(gs.Matern(dim=2), pos[:2], pos[2], fit_variogram=True)
    uk = pykrige.UniversalKriging(*pos)
    found = krige(pos[1:]), krige.get_mean(), gs.CondSRF(krige)(pos[1:], seed=1)
    return pickle.dumps([found, uk.execute("points", *pos[1:]), uk, sorted(vars(krige))])
before = results()
import gstools_hmat
assert results() == before
""")


def test_slow_imports_are_left_out_and_estimators_are_patched_later():
    run("""
import inspect, sys, gstools, pykrige
before = set(sys.modules)
import gstools_hmat
slow = {"sklearn", "pandas", "xarray", "joblib", "matplotlib", "asyncio", "dask"}
assert not slow & (set(sys.modules) - before)
from pykrige.rk import RegressionKriging
for cls in (RegressionKriging, pykrige.compat.Krige, pykrige.ck.ClassificationKriging):
    assert "solver" in inspect.signature(cls).parameters
    assert cls.__name__ in inspect.getsource(sys.modules[cls.__module__])
assert not hasattr(pykrige, "absent")
""")


def test_a_changed_host_method_is_named_and_plain_use_still_works(monkeypatch):
    method = gs.Krige._pre_ext_drift
    monkeypatch.setattr(gs.Krige, "_pre_ext_drift", lambda *args, **kw: method(*args, **kw))
    monkeypatch.setattr(gstools_krige, "_patcher", HostPatcher("GSTools", "1.7"))
    gstools_krige.install()
    assert gs.krige.Simple(MODEL, *DATA)([[0], [0]])[0] == pytest.approx(1)
    with pytest.raises(RuntimeError, match=r"Krige\._pre_ext_drift"):
        gs.krige.Simple(MODEL, *DATA, solver="hmatrix")


@pytest.mark.parametrize(
    ("cls", "own"),
    [(gs.krige.Simple, "cond_pos"), (pykrige.UniversalKriging3D, "val"), (Krige, "nlags")],
)
def test_help_shows_old_and_new_arguments(cls, own):
    assert {own, "solver"} <= set(inspect.signature(cls).parameters)
    assert own in cls.__doc__
    assert "solver :" in cls.__init__.__doc__


def test_use_sets_and_restores_the_default():
    outer, inner, explicit = CountingSolver(), CountingSolver(), CountingSolver()
    gh.use(outer)
    try:
        with gh.use(inner):
            gs.krige.Ordinary(MODEL, *DATA)
            gs.krige.Ordinary(MODEL, *DATA, solver=explicit)
            kept = pykrige.OrdinaryKriging(*DATA[0], DATA[1], MODEL)
        with gh.use(None):
            gs.krige.Ordinary(MODEL, *DATA)
        gs.krige.Ordinary(MODEL, *DATA)
    finally:
        gh.use(None)
    gs.krige.Ordinary(MODEL, *DATA)
    kept.execute("points", 0.5, 0.5)
    assert (outer.calls, inner.calls, explicit.calls) == (1, 2, 1)


def test_subclasses_pass_the_solver_on():
    class Mine(gs.krige.Ordinary):
        def __init__(self, **options):
            super().__init__(MODEL, *DATA, **options)

    solver = CountingSolver()
    Mine(solver=solver)
    assert solver.calls == 1
