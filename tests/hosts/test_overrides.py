"""An override in a host's class or model either takes effect, or rules out a solver."""

import functools
import pickle

import gstools as gs
import numpy as np
import pykrige
import pytest
from exact import CountingSolver, assert_contract, assert_same

import gstools_hmat as gh
from gstools_hmat.hosts.overrides import methods_reached_from
from gstools_hmat.kriging.binding import Binding

RNG = np.random.default_rng(0)
POS, VALUES = 5 + RNG.random((2, 40)), RNG.normal(size=40)
TARGETS = np.hstack([5 + RNG.random((2, 12)), POS[:, :2]])
SHAPE = {"dim": 2, "len_scale": 0.3, "nugget": 0.05}
MODEL = gs.Exponential(**SHAPE)


def scaled(base, step):
    """An override that changes the result of the step."""
    inherited = getattr(base, step)
    if isinstance(inherited, property):
        return property(lambda self: 1.1 * inherited.fget(self))

    def method(self, *args, **kwargs):
        result = inherited(self, *args, **kwargs)
        if step == "_summate":
            args[0][args[2]] *= 1.1
            return None
        return np.multiply(1.1, result)

    return method


def assert_left_to_host(make, compute, cause):
    """Check for an error under ``solver=``, and for the host's own result under ``use``.

    ``make`` creates the object and takes the keyword ``solver``. ``compute`` kriges with
    it, and ``cause`` must occur in the messages.
    """
    plain = make()
    expected = compute(plain)
    with pytest.raises(ValueError, match=f"{cause}.*Leave out solver="):
        compute(make(solver="hmatrix"))
    with gh.use("hmatrix"), pytest.warns(gh.SolverWarning, match=cause) as caught:
        found = compute(make())
    assert len(caught) == 1
    assert_same(found, expected, 0)
    with pytest.raises(ValueError, match=cause):
        gh.cross_validate(plain)
    for function in (gh.simulate, gh.conditional_covariance):
        with pytest.raises(ValueError, match=cause):
            function(plain, TARGETS)


def assert_honoured(make, compute=lambda krige: krige(TARGETS)):
    solver = CountingSolver()
    assert_same(compute(make(solver=solver)), compute(make()), 1e-7)
    assert solver.calls == 1


@pytest.mark.parametrize(
    "step",
    ["_summate", "_get_krige_vecs", "_get_dists", "_inv", "_krige_cond", "_get_krige_mat"],
)
def test_skipped_steps_of_gstools(step):
    mixin = type("Mixin", (), {step: scaled(gs.Krige, step)})
    mine = type("Mine", (mixin, gs.krige.Ordinary), {})
    assert_left_to_host(
        lambda **solver: mine(MODEL, POS, VALUES, **solver), lambda k: k(TARGETS), step
    )
    with pytest.raises(ValueError, match=f"{step}.*fit_likelihood"):
        mine(gs.Exponential(dim=2), POS, VALUES, fit_likelihood=True)


@pytest.mark.parametrize(
    ("base", "step", "call"),
    [
        (pykrige.OrdinaryKriging, "_get_kriging_matrix", {}),
        (
            pykrige.OrdinaryKriging,
            "_exec_loop_moving_window",
            {"backend": "loop", "n_closest_points": 5},
        ),
        (pykrige.UniversalKriging, "_exec_vector", {}),
        (pykrige.OrdinaryKriging3D, "_exec_loop", {"backend": "loop"}),
        (pykrige.UniversalKriging3D, "_get_kriging_matrix", {}),
    ],
)
def test_skipped_steps_of_pykrige(base, step, call):
    mine, axes = type("Mine", (base,), {step: scaled(base, step)}), [0, 1]
    axes += [0] * base.__name__.endswith("3D")
    assert_left_to_host(
        lambda **solver: mine(*POS[axes], VALUES, **solver),
        lambda kriging: kriging.execute("points", *TARGETS[axes], **call),
        step,
    )


def test_steps_that_are_redefined_after_construction():
    def with_gstools(**solver):
        krige = gs.krige.Ordinary(MODEL, POS, VALUES, **solver)
        krige._summate = scaled(gs.Krige, "_summate").__get__(krige)
        return krige

    def with_pykrige(name, value):
        def make(**solver):
            kriging = pykrige.OrdinaryKriging(*POS, VALUES, MODEL, **solver)
            setattr(kriging, name, value.__get__(kriging) if callable(value) else value)
            return kriging

        return make

    assert_left_to_host(with_gstools, lambda k: k(TARGETS), "_summate")
    assert_left_to_host(with_gstools, lambda k: gs.CondSRF(k)(TARGETS, seed=1), "_summate")
    step = scaled(pykrige.OrdinaryKriging, "_exec_vector")
    for name, value in {"_exec_vector": step, "eps": 0.1}.items():
        assert_left_to_host(
            with_pykrige(name, value), lambda k: k.execute("points", *TARGETS), name
        )


class Doubled(gs.krige.Simple):
    def _get_krige_vecs(self, *args):
        return 2 * super()._get_krige_vecs(*args)


def test_an_older_pickle_of_a_subclass_goes_back_to_the_host():
    krige = Doubled(MODEL, POS, VALUES)
    expected = krige(TARGETS)
    vars(krige).update(_hmat=Binding(gh.HMatrixSolver()), _krige_mat=None)
    with pytest.warns(gh.SolverWarning, match="_get_krige_vecs"):
        assert_same(pickle.loads(pickle.dumps(krige))(TARGETS), expected)


def test_code_that_needs_the_inverse():
    class Damped(gs.krige.Ordinary):
        def set_condition(self, *args, **kwargs):
            super().set_condition(*args, **kwargs)
            self._krige_mat *= 0.9

    class Stretched(gs.krige.Ordinary):
        _krige_pos = property(lambda self: 1.1 * self.cond_pos, lambda self, pos: None)

    def ridge(matrix):
        return np.linalg.inv(matrix + 1e-3 * np.eye(len(matrix)))

    def make(cls=gs.krige.Ordinary, **options):
        return lambda **solver: cls(MODEL, POS, VALUES, **options, **solver)

    assert_left_to_host(make(Damped), lambda k: k(TARGETS), "_krige_mat")
    assert_left_to_host(make(Stretched), lambda k: k(TARGETS), "_krige_pos")
    assert_left_to_host(make(pseudo_inv_type=ridge), lambda k: k(TARGETS), "pseudo_inv")
    assert_honoured(make(pseudo_inv_type=np.linalg.pinv))


@pytest.mark.parametrize(
    "decorator", [staticmethod, functools.cached_property, functools.cache]
)
def test_decorated_methods_that_need_the_inverse(decorator):
    def trace(krige):
        return np.trace(krige._krige_mat)

    mine = type("Mine", (gs.krige.Ordinary,), {"trace": decorator(trace)})
    assert_left_to_host(
        lambda **solver: mine(MODEL, POS, VALUES, **solver),
        lambda k: k(TARGETS),
        "_krige_mat",
    )


@pytest.mark.parametrize("new_inverse", [False, True])
def test_changed_isotropic_positions(new_inverse):
    def changed(**solver):
        krige = gs.krige.Ordinary(MODEL, POS, VALUES, **solver)
        krige._krige_pos[0] += 0.3 * POS[1] - 1.6
        if new_inverse:
            krige._krige_mat = krige._get_krige_mat()
        return krige(TARGETS)

    with pytest.raises(ValueError, match="_krige_pos"):
        changed(solver="hmatrix")
    expected = changed()
    with gh.use("hmatrix"), pytest.warns(gh.SolverWarning, match="_krige_pos") as caught:
        assert_same(changed(), expected, 0)
    assert len(caught) == 1


def test_steps_are_read_from_the_host():
    class Later:
        def run(self):
            return [self.new_step() for _ in self.shared]

        def new_step(self):
            return self._deeper

        def plot(self): ...

        shared = property(lambda self: self.plot())
        _deeper = property(lambda self: 1)

    assert methods_reached_from(Later, ["run"], ["shared"]) == ["_deeper", "new_step"]


def test_steps_that_a_solver_runs_are_honoured():
    class Mine(gs.krige.Ordinary):
        cond_err = gs.Krige.cond_err.getter(lambda self: np.linspace(0, 1, self.cond_no))

        def __init__(self, **options):
            super().__init__(MODEL, POS, VALUES, **options)

        def __call__(self, *args, **kwargs):
            return np.add(1, super().__call__(*args, **kwargs))

        def pre_pos(self, *args):
            points, shape = super().pre_pos(*args)
            return points + 0.05, shape

        def post_field(self, field, name, process, save):
            return super().post_field(np.clip(field, -1, 0.5), name, process, save)

        def get_mean(self, post_process=True):
            return super().get_mean(post_process) - 0.25

        def _helper(self): ...

    assert_honoured(Mine)
    assert_honoured(Mine, lambda krige: krige(TARGETS, only_mean=True))
    with pytest.warns(gh.SolverWarning, match="__call__, pre_pos, post_field"):
        gh.cross_validate(Mine(solver="dense"))


def test_pykrige_external_drift_step_is_honoured():
    class Mine(pykrige.UniversalKriging):
        def _calculate_data_point_zscalars(self, x, y, type_="array"):
            return super()._calculate_data_point_zscalars(x, y, type_) ** 2

    grid = {f"external_drift_{axis}": np.linspace(5, 6, 4) for axis in "xy"}
    grid |= {"external_drift": RNG.random((4, 4)), "drift_terms": ["external_Z"]}
    assert_honoured(
        lambda **solver: Mine(*POS, VALUES, MODEL, **grid, **solver),
        lambda kriging: kriging.execute("points", *TARGETS),
    )


class Warped(gs.Exponential):
    def isometrize(self, pos):
        return super().isometrize(np.square(pos) / 10)

    def anisometrize(self, pos):
        return np.sqrt(10 * super().anisometrize(pos))


class OwnCovariance(gs.Exponential):
    def covariance(self, r):
        return self.var / (1 + (r / self.len_scale) ** 2) ** 0.5


class OwnVariogram(gs.Exponential):
    def variogram(self, r):
        return self.nugget + self.var * (1 - np.exp(-3 * r / self.len_scale))


def patched_matern():
    model = gs.Matern(**SHAPE)
    model.cor = lambda h: np.exp(-h)
    return model


@pytest.mark.parametrize(
    "model",
    [
        Warped(**SHAPE),
        OwnCovariance(**SHAPE),
        OwnVariogram(**SHAPE),
        OwnCovariance(**SHAPE) + gs.Gaussian(dim=2),
        patched_matern(),
    ],
    ids=["isometrize", "covariance", "variogram", "sum", "instance"],
)
def test_models_with_methods_of_their_own(model, rng):
    assert_honoured(lambda **solver: gs.krige.Universal(model, POS, VALUES, 1, **solver))
    assert_honoured(
        lambda **solver: pykrige.OrdinaryKriging(*POS, VALUES, model, **solver),
        lambda kriging: kriging.execute("points", *TARGETS),
    )
    # Enough points for the default tolerance
    pos = 5 + rng.random((2, 600))
    data = model, pos, np.sin(5 * pos[0]) + rng.normal(0, 0.2, 600)
    assert_contract(
        gs.krige.Universal(*data, 1, solver="hmatrix")(TARGETS),
        gs.krige.Universal(*data, 1, pseudo_inv=False)(TARGETS),
    )


def test_models_that_a_solver_cannot_follow():
    class Wide(gs.Exponential):
        def cov_nugget(self, r):
            return super().cov_nugget(np.where(r < 0.1, 0, r))

    class Inflated(gs.Exponential):
        sill = property(lambda self: 2 * self.var)

    def make(model, **options):
        return lambda **solver: gs.krige.Ordinary(model, POS, VALUES, **options, **solver)

    assert_honoured(make(Wide(**SHAPE)))
    assert_left_to_host(make(Wide(**SHAPE), exact=True), lambda k: k(TARGETS), "cov_nugget")
    assert_left_to_host(make(Inflated(**SHAPE)), lambda k: k(TARGETS), "sill")
    with pytest.raises(ValueError, match="isometrize"):
        make(Warped(**SHAPE), fit_likelihood=True)()
