"""The settings of ``DaskSolver``."""

from dataclasses import KW_ONLY, dataclass, fields
from typing import Any

from ...arrays import Array
from ...covariance.kernel import Kernel
from ...public_names import public
from ...runtime.extras import require
from ..hierarchical.factor import hierarchical_factor
from ..hierarchical.solver import (
    HMatrixSolver,
    check_method,
    check_positive,
    engine_settings,
)
from ..protocol import Factor
from .backend import DaskBackend
from .connection import Connection


@public
@dataclass(frozen=True)
class DaskSolver:
    """``solver="hmatrix"`` with the factor spread over the workers of a Dask cluster.

    Use it when the factor does not fit in one machine. It needs the extra ``dask``.

    Parameters
    ----------
    client : distributed.Client, optional
        By default, and after unpickling, the client that is current at the time of use.
        If a factor's client has closed, the factor is then computed again on that one.
    tol : float
        The accuracy, as for ``HMatrixSolver``.
    leaf_size : int
        As for ``HMatrixSolver``.
    eta : float
        As for ``HMatrixSolver``.
    strips : int, optional
        The number of parts into which the factor is cut, rounded to a power of two. More
        parts make smaller tasks, and can keep more workers busy. The nested engine cuts
        the points into regions, by default about one for each thread, or more if the
        workers have little memory. The block engine cuts its factor into block rows, by
        default about sqrt(n / 350), and at most 128.
    method : {"auto", "whitened", "nested", "blocks"}
        As for ``HMatrixSolver``, but "auto" tries "whitened" only up to a million points.
        That engine keeps its factor in the client, and sends its products to the workers.

    Examples
    --------
    >>> import numpy as np, gstools_hmat as gh
    >>> from distributed import Client
    >>> model, pos = gh.matern(1, 0.1, 0.5), np.random.default_rng(0).random((2, 600))
    >>> in_this_process = {"processes": False, "protocol": "tcp", "host": "127.0.0.1"}
    >>> with Client(**in_this_process, dashboard_address=None) as client:
    ...     logdet = gh.factorize(model, pos, gh.DaskSolver(client, strips=2)).logdet
    >>> abs(logdet - gh.factorize(model, pos, "dense").logdet) < 0.1
    True
    """

    client: Any = None
    tol: float = HMatrixSolver.tol
    _: KW_ONLY
    leaf_size: int = HMatrixSolver.leaf_size
    eta: float = HMatrixSolver.eta
    strips: int | None = None
    method: str = HMatrixSolver.method

    def __post_init__(self) -> None:
        distributed = require("distributed", "dask", "DaskSolver")
        if not isinstance(self.client, distributed.Client | None):
            raise TypeError(
                f"DaskSolver needs a distributed.Client, not {self.client!r}. "
                "Pass Client(address) or Client(cluster)."
            )
        check_positive(self, "tol", "leaf_size", "eta", "strips")
        check_method(self.method)

    def __getstate__(self) -> dict[str, Any]:
        return {f.name: getattr(self, f.name) for f in fields(self)} | {"client": None}

    def __deepcopy__(self, memo: object) -> "DaskSolver":
        return self

    def factorize(self, kernel: Kernel, pos: Array, noise: Array) -> Factor:
        """Factorise kernel(pos, pos) + diag(noise) on the cluster.

        Parameters
        ----------
        kernel : Kernel
            The covariance function. The workers get only a table of its values.
        pos : ndarray of shape (dim, n)
            The points, in isotropic coordinates.
        noise : ndarray of shape (n,)
            What to add to the diagonal.

        Returns
        -------
        Factor
            It stays on the workers until the last reference to it is dropped.

        Examples
        --------
        >>> import gstools_hmat as gh
        >>> from distributed import Client
        >>> local = gh.factorize(gh.matern(1, 1, 0.5, dim=1), [[0.0, 1.0]])
        >>> in_this_process = {"processes": False, "protocol": "tcp", "host": "127.0.0.1"}
        >>> with Client(**in_this_process, dashboard_address=None):
        ...     factor = gh.DaskSolver().factorize(local.kernel, local.pos, local.noise)
        >>> round(factor.logdet, 4)
        -0.1454
        """
        settings = HMatrixSolver(
            self.tol, None, self.leaf_size, self.eta, method=self.method
        )
        backend = DaskBackend(Connection(self.client), self.strips)
        return hierarchical_factor(
            kernel, pos, noise, engine_settings(settings), self.method, backend
        )
