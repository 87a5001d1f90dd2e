"""``HMatrixSolver``, and the checks of its settings."""

import math
import numbers
from dataclasses import KW_ONLY, dataclass

from ...arrays import Array
from ...covariance.kernel import Kernel
from ...hmatrix.core.factorization import Settings
from ...public_names import public
from ...runtime.threads import available_cores
from ..protocol import Factor
from .backend import Backend
from .engines import METHODS
from .factor import hierarchical_factor

_WHOLE_NUMBERS = ("threads", "leaf_size", "rank", "strips")


def check_positive(solver: object, *names: str) -> None:
    """Raise unless these settings are positive, or None where that is their default."""
    for name in names:
        value, whole = getattr(solver, name), name in _WHOLE_NUMBERS
        if value is None and getattr(type(solver), name) is None:
            continue
        kind = "a positive whole number" if whole else "a positive number"
        if not isinstance(value, numbers.Integral if whole else numbers.Real):
            raise TypeError(f"{name} must be {kind}, not {value!r}.")
        if not 0 < float(value) < math.inf:
            raise ValueError(f"{name} must be {kind}, not {value!r}.")


def check_method(method: str) -> None:
    if method not in METHODS:
        raise ValueError(f"method must be one of {METHODS}, not {method!r}.")


@public
@dataclass(frozen=True)
class HMatrixSolver:
    """``solver="hmatrix"``: a Cholesky factor of the matrix in hierarchical form.

    Pass an instance as ``solver=`` to change a setting. Points can have one to four
    coordinates.

    Parameters
    ----------
    tol : float
        The accuracy against exact dense algebra: the log-likelihood is within ``tol``,
        an estimate within ``tol / 10`` of its kriging standard deviation, and a variance
        within the share ``tol / 20`` of itself. Problems of up to 512 points run at
        ``1e-9 * tol``.
    threads : int, optional
        How many threads to use; by default, one per core. It changes no result.
    leaf_size : int
        A cluster of about this many points or fewer is not divided further.
    eta : float
        The block engine's admissibility parameter: two clusters are far apart if the
        smaller diameter is at most ``eta`` times their distance. Like ``leaf_size``, it
        changes the speed, and ``tol`` holds for any value.
    max_memory : float, optional
        The most bytes that the factor may take. The limits of the machine and of its
        container apply in any case.
    eps : float, optional
        Truncate each far block of the factor to this relative accuracy. ``tol`` then
        promises nothing; ``Factor.error`` tells the accuracy that was reached.
    rank : int, optional
        Truncate each far block to this rank, likewise in place of ``tol``.
    factorization : {"cholesky", "ldlt"}
        With ``eps`` or ``rank``, "ldlt" accepts negative pivots and warns of them, where
        "cholesky" raises ``NotPositiveDefiniteError``.
    method : {"auto", "whitened", "nested", "blocks"}
        The engine. "whitened" corrects Vecchia's approximation by a few products, and is
        the quickest and smallest unless the nugget is large. "nested" is a factorisation
        whose cost is in proportion to the number of points. "blocks" is quicker for few
        points, and alone knows ``eps`` and ``rank``. "auto" chooses among them. An engine
        that cannot keep to ``tol`` hands over to the next.

    Examples
    --------
    >>> import numpy as np, gstools_hmat as gh
    >>> rng = np.random.default_rng(0)
    >>> pos, values = rng.random((2, 1000)), rng.normal(size=1000)
    >>> model = gh.matern(1.0, 0.1, 0.5, nugget=0.5)
    >>> solver = gh.HMatrixSolver(tol=0.01, threads=2)
    >>> approximate = gh.log_likelihood(model, pos, values, solver=solver)
    >>> exact = gh.log_likelihood(model, pos, values, solver="dense")
    >>> bool(abs(approximate - exact) < 0.01)
    True
    """

    tol: float = 0.1
    threads: int | None = None
    leaf_size: int = 128
    eta: float = 6.0
    _: KW_ONLY
    max_memory: float | None = None
    eps: float | None = None
    rank: int | None = None
    factorization: str = "cholesky"
    method: str = "auto"

    def __post_init__(self) -> None:
        check_positive(self, "tol", "threads", "leaf_size", "eta", "max_memory")
        check_positive(self, "eps", "rank")
        if self.eps is not None and self.eps >= 1:
            raise ValueError(f"eps is a relative error, so below 1, not {self.eps!r}.")
        if self.factorization not in ("cholesky", "ldlt"):
            raise ValueError(
                f'factorization must be "cholesky" or "ldlt", not {self.factorization!r}.'
            )
        check_method(self.method)
        if self.method in ("whitened", "nested") and (self.eps or self.rank):
            raise ValueError('eps and rank truncate blocks, so they need method="blocks".')

    def factorize(self, kernel: Kernel, pos: Array, noise: Array) -> Factor:
        """Factorise kernel(pos, pos) + diag(noise).

        Kriging and fitting call this. To factorise a model yourself, ``gh.factorize`` is
        simpler.

        Parameters
        ----------
        kernel : Kernel
            The covariance function.
        pos : ndarray of shape (dim, n)
            The points, in the kernel's isotropic coordinates.
        noise : ndarray of shape (n,)
            The variances to add to the diagonal.

        Returns
        -------
        Factor
            The factorised matrix.

        Examples
        --------
        >>> import numpy as np, gstools_hmat as gh
        >>> pos = np.array([[0.0, 1.0]])
        >>> kernel = gh.factorize(gh.matern(1, 1, 0.5, dim=1), pos).kernel
        >>> factor = gh.HMatrixSolver().factorize(kernel, pos, np.zeros(2))
        >>> round(factor.logdet, 4)  # log(1 - exp(-2))
        -0.1454
        """
        return hierarchical_factor(
            kernel, pos, noise, engine_settings(self), self.method, Backend()
        )


def engine_settings(solver: HMatrixSolver) -> Settings:
    """Return the solver's settings as an engine takes them."""
    return Settings(
        tol=solver.tol,
        leaf_size=int(solver.leaf_size),
        eta=float(solver.eta),
        threads=int(solver.threads or available_cores()),
        max_memory=solver.max_memory,
        eps=float(solver.eps or 0),
        rank=int(solver.rank or 0),
        ldlt=solver.factorization == "ldlt",
    )
