"""A pytest plugin that gives every kriging object the H-matrix solver.

The hosts' tests are tiny, so the leaves are too. The hosts' own dense algebra is
removed, and each test file must have made the solver factorise.
"""

from collections import Counter

import gstools as gs
import pykrige
import pytest

import gstools_hmat as gh

factorizations = Counter()
current_file = [""]


class CountingSolver(gh.HMatrixSolver):
    def factorize(self, kernel, pos, noise):
        factorizations[current_file[0]] += 1
        return super().factorize(kernel, pos, noise)


def forbidden(*args, **kwargs):
    raise AssertionError("The host's own solver ran.")


def pytest_configure():
    gh.use(CountingSolver(leaf_size=3))
    gs.krige.Krige._inv = forbidden
    for cls in (
        pykrige.OrdinaryKriging,
        pykrige.UniversalKriging,
        pykrige.OrdinaryKriging3D,
        pykrige.UniversalKriging3D,
    ):
        cls._get_kriging_matrix = forbidden
    local = gh.hosts.pykrige_execute.krige_locally

    def counting_local(*args):
        factorizations[current_file[0]] += 1
        return local(*args)

    gh.hosts.pykrige_execute.krige_locally = counting_local


def pytest_runtest_setup(item):
    current_file[0] = item.path.name
    factorizations[item.path.name] += 0


def pytest_sessionfinish(session):
    print(f"\nFactorisations and local solves by the plugin: {dict(factorizations)}")
    if not factorizations or 0 in factorizations.values():
        session.exitstatus = pytest.ExitCode.TESTS_FAILED
