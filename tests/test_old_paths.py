"""What a release pickled opens, and gives the results that it gave then."""

import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from exact import assert_same

import gstools_hmat as gh
from gstools_hmat.fitting.ranges_text import describe_ranges

STORED = Path(__file__).parent / "stored"


@pytest.fixture(scope="module")
def kinds():
    return pickle.loads((STORED / "release-1-all-kinds.pickle").read_bytes())


def test_pickles_of_the_first_release_open():
    with (STORED / "release-1.pickle").open("rb") as file:
        stored = pickle.load(file)
    targets = np.array([[0.2, 0.7], [0.4, 0.1]])
    assert_same(stored["gstools"](targets), stored["expected"])
    assert_same(stored["pykrige"].execute("points", *targets), stored["expected"])
    assert_same([stored["estimator"].predict(targets.T)], stored["expected"][:1])
    assert stored["fit"].model == stored["gstools"].model
    assert stored["fit"].converged
    assert np.isfinite(stored["fit"].mean(*targets)).all()


def test_fits(kinds):
    for fit, loglik, mean in kinds["fits"].values():
        assert isinstance(fit, gh.Fit)
        assert fit.loglik == loglik
        assert_same([fit.mean(*kinds["targets"][:2])], [mean])
        assert f"log-likelihood {loglik:.2f}" in fit.summary()
    assert isinstance(kinds["fits"]["tukey"][0].normalizer, gh.TukeyGH)


def test_solvers(kinds):
    assert kinds["solvers"] == {
        "hmatrix": gh.HMatrixSolver(0.01, 1),
        "classical": gh.HMatrixSolver(eps=1e-8, factorization="ldlt"),
        "dask": gh.DaskSolver(tol=0.05, strips=2),
    }


def test_kriging_objects(kinds):
    targets = kinds["targets"]
    for krige, expected in kinds["gstools"].values():
        assert_same(krige(targets[:2]), expected)
    for name, (krige, expected) in kinds["pykrige"].items():
        assert_same(krige.execute("points", *targets[: 2 + ("3d" in name)]), expected)


def test_estimators(kinds):
    rows = kinds["targets"].T
    for estimator, expected in kinds["estimators"].values():
        assert_same([estimator.predict(rows[:, :2])], [expected])
    estimator, expected = kinds["regression kriging"]
    assert_same([estimator.predict(rows[:, 2:], rows[:, :2])], [expected])


def test_cokriging():
    stored = pickle.loads((STORED / "cokriging.pickle").read_bytes())
    found = stored["cokriging"](stored["targets"], ext_drift=stored["ext_drift"])
    assert_same(found, stored["expected"])
    fit, saved = stored["fit"], gh.Fit.load(STORED / "fit-3.json")
    assert fit.model == saved.model == stored["cokriging"].model
    assert (fit.summary(), fit.secondary) == (saved.summary(), saved.secondary)
    assert (stored["unfitted"].variables, stored["unfitted"].sills) == (("a", "b"), None)


def test_pickles_of_the_second_release_open():
    stored = pickle.loads((STORED / "release-2-all-kinds.pickle").read_bytes())
    targets = stored["targets"][:2]
    for fit, summary in stored["fits"].values():
        # That release gave no ranges.
        lines = fit.summary().splitlines()
        added = describe_ranges(fit.model, fit.columns, fit.crs, fit.dated)
        assert [line for line in lines if line not in added] == summary.splitlines()
    assert stored["solvers"] == {
        "hmatrix": gh.HMatrixSolver(0.01, 1, method="nested"),
        "dask": gh.DaskSolver(tol=0.05, method="blocks"),
    }
    for krige, expected in stored["kriging"].values():
        assert_same(krige(targets), expected)
    for krige, expected in stored["pykrige"].values():
        assert_same(krige.execute("points", *targets), expected)
    for estimator, expected in stored["estimators"].values():
        assert_same([estimator.predict(targets.T)], [expected])
    factor, logdet = stored["factors"]["dense"]
    matrix = factor.kernel(factor.pos, 9 * factor.pos)  # beyond the stored table
    assert factor.logdet == logdet
    assert 0 < matrix.max() <= 1
    warning, error, cls = stored["others"]
    assert (type(warning), type(error)) == (gh.SolverWarning, gh.NotPositiveDefiniteError)
    assert cls is gh.TukeyGH


@pytest.mark.parametrize("name", gh.__all__)
def test_public_classes_pickle_under_their_public_names(name):
    if isinstance(member := getattr(gh, name), type):
        assert pickle.dumps(member, 0).startswith(f"cgstools_hmat\n{name}\n".encode())


def test_an_old_path_can_be_the_first_import():
    code = (
        "import pydoc\n"
        "assert pydoc.locate('gstools_hmat.hosts.pykrige_estimators.IMPORTER')\n"
    )
    first = "from gstools_hmat.stats.fitting.result import Fit\n"
    subprocess.run([sys.executable, "-c", first + code], check=True)
