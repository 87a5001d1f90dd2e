"""Solvers by name, and the default for host calls that name none."""

from dataclasses import dataclass

from ..arrays import Array
from ..covariance.kernel import Kernel, is_tabulated, places_of
from ..public_names import public
from ..runtime.threads import available_cores
from .dense import DenseSolver
from .hierarchical import HMatrixSolver
from .hierarchical.factor import HIGHEST_DIM
from .protocol import Factor, Solver

# Up to this many points, dense algebra is as fast as the H-matrix.
_LARGEST_DENSE = 1500  # higher: more problems are exact, but slower


@dataclass(frozen=True)
class AutoSolver:
    """``solver="auto"``: dense for few points, or if "hmatrix" cannot take the problem."""

    def factorize(self, kernel: Kernel, pos: Array, noise: Array) -> Factor:
        dense = (
            len(noise) <= _LARGEST_DENSE
            or not is_tabulated(kernel)
            or len(places_of(kernel, pos)) > HIGHEST_DIM
        )
        return (DenseSolver() if dense else HMatrixSolver()).factorize(kernel, pos, noise)


_BUILT_IN: dict[str, Solver] = {
    "auto": AutoSolver(),
    "dense": DenseSolver(),
    "hmatrix": HMatrixSolver(),
}
_solvers = dict(_BUILT_IN)
_default: Solver | None = None


def resolve_solver(solver: str | Solver) -> Solver:
    """Return the solver object that a name or an object stands for."""
    if isinstance(solver, str):
        if solver not in _solvers:
            raise ValueError(
                f"Unknown solver {solver!r}. Choose from {sorted(_solvers)}, "
                "or add one with register_solver."
            )
        return _solvers[solver]
    if isinstance(solver, type) or not isinstance(solver, Solver):
        raise TypeError(
            f"solver must be one of {sorted(_solvers)} or an object with a factorize "
            f"method, like HMatrixSolver(), not {solver!r}."
        )
    return solver


def register_solver(name: str, solver: Solver) -> None:
    """Give a solver a name that ``solver=`` accepts, in this process.

    Parameters
    ----------
    name : str
        The name. A solver that already has it, even a built-in one, is replaced.
    solver : Solver
        Any object with a ``factorize`` method.

    Returns
    -------
    None

    Examples
    --------
    >>> import gstools_hmat as gh
    >>> gh.register_solver("tight", gh.HMatrixSolver(tol=0.001))
    >>> factor = gh.factorize(gh.matern(1, 1, 0.5, dim=1), [[0.0, 1.0]], solver="tight")
    >>> round(factor.logdet, 4)
    -0.1454
    """
    if not isinstance(name, str):
        raise TypeError(f"A solver's name must be a string, not {name!r}.")
    _solvers[name] = resolve_solver(solver)


def registered_solvers() -> dict[str, Solver]:
    """The names that ``register_solver`` has added or redefined in this process."""
    return {name: s for name, s in _solvers.items() if s is not _BUILT_IN.get(name)}


def host_solver(solver: str | Solver | None) -> Solver | None:
    """The solver for a host call; None leaves the work to the host."""
    return _default if solver is None else resolve_solver(solver)


@public
class use:
    """Set the solver for GSTools and PyKrige objects that are created without one.

    Call it to set the default from then on, or use it in a ``with`` statement to set it
    until the block ends. Either way it applies to all threads of the process. An object
    keeps the solver that it was created with.

    Parameters
    ----------
    solver : str, Solver or None
        "hmatrix", "dense", "auto", a registered name or a solver object. None leaves
        kriging to the hosts again.

    Returns
    -------
    use
        A context manager, which restores the previous default on exit.

    Examples
    --------
    >>> import gstools as gs, gstools_hmat as gh
    >>> with gh.use("hmatrix"):
    ...     krige = gs.krige.Ordinary(gs.Exponential(dim=1), [0.0, 1.0], [2.0, 4.0])
    >>> estimate, variance = krige([0.5])
    >>> estimate.round(3)
    array([3.])
    """

    def __init__(self, solver: str | Solver | None) -> None:
        global _default
        chosen = None if solver is None else resolve_solver(solver)
        self._previous, _default = _default, chosen

    def __enter__(self) -> None:
        return None

    def __exit__(self, *exception: object) -> None:
        global _default
        _default = self._previous


def threads_of(solver: Solver) -> int:
    """How many threads to use for the work beside a solver's own."""
    return getattr(solver, "threads", None) or available_cores()


def tolerance_of(solver: Solver) -> float:
    """The ``tol`` that iterations around a solver should keep: its own, or the default."""
    return getattr(solver, "tol", None) or HMatrixSolver.tol
