"""The protocol of solvers: a ``Solver`` returns a ``Factor``."""

from abc import ABC, abstractmethod
from typing import Protocol, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array, Indices
from ..covariance.kernel import Kernel
from ..public_names import public

_ENTRIES_PER_CHUNK = 1 << 22  # of dense blocks (32 MiB); higher: fewer calls, more memory
# Columns for one solve, since fewer would take almost as long
_LEAST_COLUMNS = 16  # higher: fewer solves, more memory
# Steps of the subspace iteration in ``Factor.error``
_ERROR_STEPS = 4  # higher: a truer estimate, slower (test_classical.py)
# The vectors in that iteration
_ERROR_VECTORS = 8  # higher: likewise


@public
class Factor(ABC):
    """A factorised covariance matrix K = kernel(pos, pos) + diag(noise).

    ``gh.factorize`` returns one. All vectors are in the order of ``pos``. Targets have
    the shape (dim, m) and, like ``pos``, are in the kernel's isotropic coordinates.

    To write a solver, subclass this and implement ``logdet``, ``nbytes`` and
    ``solve_columns``. That is enough for kriging, fitting and cross-validation;
    simulation also needs ``correlate``. Override other methods to make them faster.

    Parameters
    ----------
    kernel : Kernel
        The covariance function, without the nugget.
    pos : ndarray of shape (dim, n)
        The points, in isotropic coordinates.
    noise : ndarray of shape (n,)
        The variances added to the diagonal: the nugget and any measurement errors.

    Attributes
    ----------
    jitter : float
        What had to be added to the diagonal to factorise K; normally 0.

    Examples
    --------
    The examples of the methods use this K, which is [[1, 1/e], [1/e, 1]].

    >>> import numpy as np, gstools_hmat as gh
    >>> factor = gh.factorize(gh.matern(1, 1, 0.5, dim=1), [[0.0, 1.0]])
    >>> round(factor.logdet, 4)
    -0.1454
    """

    jitter = 0.0

    def __init__(self, kernel: Kernel, pos: Array, noise: Array) -> None:
        self.kernel, self.pos, self.noise = kernel, pos, noise

    @property
    @abstractmethod
    def logdet(self) -> float:
        """The logarithm of the determinant of K."""

    @property
    @abstractmethod
    def nbytes(self) -> int:
        """The memory that the factor holds, in bytes."""

    @abstractmethod
    def solve_columns(self, columns: Array) -> Array:
        """Solve with K, without checking the input. Users should call ``solve``.

        Parameters
        ----------
        columns : ndarray of shape (n, p)
            Finite floats, which must not be overwritten.

        Returns
        -------
        ndarray of shape (n, p)
            K^-1 columns.

        Examples
        --------
        >>> import numpy as np, gstools_hmat as gh
        >>> factor = gh.factorize(gh.matern(1, 1, 0.5, dim=1), [[0.0, 1.0]])
        >>> factor.solve_columns(np.ones((2, 1))).round(3)
        array([[0.731],
               [0.731]])
        """

    def solve(self, b: ArrayLike) -> Array:
        """Solve K x = b.

        Parameters
        ----------
        b : array_like of shape (n,) or (n, p)
            One or several right-hand sides, real and finite.

        Returns
        -------
        ndarray
            x, in the shape of b. It is not refined; see ``improve``.

        Examples
        --------
        >>> import numpy as np, gstools_hmat as gh
        >>> factor = gh.factorize(gh.matern(1, 1, 0.5, dim=1), [[0.0, 1.0]])
        >>> factor.solve([1, 1]).round(3)
        array([0.731, 0.731])
        """
        if np.iscomplexobj(b):
            raise TypeError("b is complex. Solve for its two parts separately.")
        columns: Array = np.ma.asarray(b, dtype=float).filled(np.nan)
        size = self.pos.shape[1]
        if columns.ndim not in (1, 2) or len(columns) != size:
            raise ValueError(
                f"b has shape {columns.shape}; it must be ({size},) or ({size}, p)."
            )
        if not np.isfinite(columns).all():
            raise ValueError("b has NaN, masked or infinite entries. Replace them.")
        return self.solve_columns(columns.reshape(size, -1)).reshape(columns.shape)

    def products(self, targets: Array, weights: Array) -> Array:
        """Multiply the targets' covariances by weights, as accurately as kriging needs.

        Parameters
        ----------
        targets : ndarray of shape (dim, m)
            Points in isotropic coordinates.
        weights : ndarray of shape (n, p)
            Kriging weights, which are K^-1 times data.

        Returns
        -------
        ndarray of shape (m, p)
            kernel(targets, pos) @ weights.

        Examples
        --------
        >>> import numpy as np, gstools_hmat as gh
        >>> factor = gh.factorize(gh.matern(1, 1, 0.5, dim=1), [[0.0, 1.0]])
        >>> factor.products(factor.pos, factor.solve([[3], [5]])).round(3)
        array([[3.],
               [5.]])
        """
        return self.exact_products(targets, weights)

    def exact_products(self, targets: Array, weights: Array) -> Array:
        """Compute ``products`` with errors far below those of the factor.

        Parameters
        ----------
        targets : ndarray of shape (dim, m)
            Points in isotropic coordinates.
        weights : ndarray of shape (n, p)
            Any vectors.

        Returns
        -------
        ndarray of shape (m, p)
            kernel(targets, pos) @ weights.

        Examples
        --------
        >>> import numpy as np, gstools_hmat as gh
        >>> factor = gh.factorize(gh.matern(1, 1, 0.5, dim=1), [[0.0, 1.0]])
        >>> factor.exact_products(factor.pos[:, :1], np.eye(2)).round(3)
        array([[1.   , 0.368]])
        """
        return np.vstack(
            [self.kernel(some, self.pos) @ weights for some in self._chunks(targets)]
        )

    def quadratic_forms(self, targets: Array) -> Array:
        """Compute how much of each target's variance the data explain.

        Parameters
        ----------
        targets : ndarray of shape (dim, m)
            Points in isotropic coordinates.

        Returns
        -------
        ndarray of shape (m,)
            k^T K^-1 k for each column k of kernel(pos, targets).

        Examples
        --------
        >>> import numpy as np, gstools_hmat as gh
        >>> factor = gh.factorize(gh.matern(1, 1, 0.5, dim=1), [[0.0, 1.0]])
        >>> midpoint = factor.pos.mean(axis=1, keepdims=True)
        >>> factor.quadratic_forms(midpoint).round(3)
        array([0.538])
        """
        blocks = (self.kernel(self.pos, some) for some in self._chunks(targets))
        return np.concatenate([(k * self.solve_columns(k)).sum(axis=0) for k in blocks])

    def inverse_diagonal(self) -> Array:
        """Compute the diagonal of K^-1, which leave-one-out cross-validation needs.

        Returns
        -------
        ndarray of shape (n,)
            For each point, 1 / its variance given all the others.

        Examples
        --------
        >>> import numpy as np, gstools_hmat as gh
        >>> factor = gh.factorize(gh.matern(1, 1, 0.5, dim=1), [[0.0, 1.0]])
        >>> factor.inverse_diagonal().round(3)
        array([1.157, 1.157])
        """
        rows, parts = np.arange(len(self.noise)), []
        for some in np.array_split(rows, len(self._chunks(self.pos))):
            units = np.equal.outer(rows, some).astype(float)
            parts.append(self.solve_columns(units)[some, np.arange(len(some))])
        return np.concatenate(parts)

    def inverse_entries(self, pairs: Indices, tightening: float) -> tuple[Array, float]:
        """Compute chosen entries of K^-1, which cross-validation by groups needs.

        Parameters
        ----------
        pairs : ndarray of int, of shape (2, count)
            The entries' rows and columns.
        tightening : float
            To save work, the entries may err by this multiple of the error allowed to
            ``inverse_diagonal``. With 0, only the factor's own error remains.

        Returns
        -------
        entries : ndarray of shape (count,)
            K^-1[pairs[0], pairs[1]].
        reached : float
            The tightening that was used: the one asked for, or 0.

        Examples
        --------
        >>> import numpy as np, gstools_hmat as gh
        >>> factor = gh.factorize(gh.matern(1, 1, 0.5, dim=1), [[0.0, 1.0]])
        >>> entries, reached = factor.inverse_entries(np.array([[0, 0], [0, 1]]), 0)
        >>> entries.round(3), reached
        (array([ 1.157, -0.425]), 0.0)
        """
        columns, place = np.unique(pairs[1], return_inverse=True)
        order, size = np.argsort(place), len(self.noise)
        step = max(_ENTRIES_PER_CHUNK // size, _LEAST_COLUMNS)
        firsts = np.arange(0, len(columns), step)
        parts = np.split(order, np.searchsorted(place[order], firsts[1:]))
        entries = np.empty(len(place))
        for first, some in zip(firsts, parts, strict=False):
            units = np.equal.outer(np.arange(size), columns[first : first + step])
            solved = self.solve_columns(units.astype(float))
            entries[some] = solved[pairs[0, some], place[some] - first]
        return entries, 0.0

    def multiply(self, columns: Array) -> Array:
        """Multiply by K, using the kernel and not the approximate factor.

        Parameters
        ----------
        columns : ndarray of shape (n, p)
            Any vectors.

        Returns
        -------
        ndarray of shape (n, p)
            K columns.

        Examples
        --------
        >>> import numpy as np, gstools_hmat as gh
        >>> factor = gh.factorize(gh.matern(1, 1, 0.5, dim=1), [[0.0, 1.0]])
        >>> factor.multiply(np.eye(2)).round(3)
        array([[1.   , 0.368],
               [0.368, 1.   ]])
        """
        return self.exact_products(self.pos, columns) + self.noise[:, None] * columns

    def error(self) -> float:
        """Estimate the relative error of the factorisation.

        Returns
        -------
        float
            The spectral radius of I - F^-1 K, where F is the product of the factors. No
            linear combination of the data has its variance wrong by a larger share. At 1
            or more, F is useless. The estimate comes from a few steps of subspace
            iteration, which tends to give less than the true value.

        Examples
        --------
        >>> import numpy as np, gstools_hmat as gh
        >>> pos = np.random.default_rng(0).random((2, 800))
        >>> solver = gh.HMatrixSolver(eps=1e-6, leaf_size=32)
        >>> gh.factorize(gh.matern(1, 0.1, 0.5), pos, solver).error() < 1e-3
        True
        """
        shape = len(self.noise), min(_ERROR_VECTORS, len(self.noise))
        x = np.random.default_rng(0).normal(size=shape)
        growth = 0.0
        for _ in range(_ERROR_STEPS):
            x = np.linalg.qr(x)[0]
            image = x - self.solve_columns(self.multiply(x))
            growth, x = float(np.abs(np.linalg.eigvals(x.T @ image)).max()), image
        return growth

    def blocks(self) -> Indices:
        """Describe how the triangular factor is stored. ``gh.plot_blocks`` draws this.

        Returns
        -------
        ndarray of int, of shape (count, 5)
            For each block: its first row, first column, height, width and rank, in the
            factor's internal point order. The rank is -1 for a block stored in full.
            The nested engine's low-rank blocks share their bases, and are not stored.
            The whitened engine has no blocks, and has another engine factorise for this.

        Examples
        --------
        >>> import numpy as np, gstools_hmat as gh
        >>> factor = gh.factorize(gh.matern(1, 1, 0.5, dim=1), [[0.0, 1.0]])
        >>> factor.blocks().tolist()
        [[0, 0, 2, 2, -1]]
        """
        return np.array([[0, 0, len(self.noise), len(self.noise), -1]])

    def correlate(self, white: Array) -> Array:
        """Turn independent standard normal values into draws with the covariance K.

        Parameters
        ----------
        white : ndarray of shape (n, p)
            One column of independent values for each draw.

        Returns
        -------
        ndarray of shape (n, p)
            R @ white, for some square root R with R R^T = K.

        Examples
        --------
        >>> import numpy as np, gstools_hmat as gh
        >>> factor = gh.factorize(gh.matern(1, 1, 0.5, dim=1), [[0.0, 1.0]])
        >>> root = factor.correlate(np.eye(2))
        >>> (root @ root.T).round(3)
        array([[1.   , 0.368],
               [0.368, 1.   ]])
        """
        raise NotImplementedError(f"{type(self).__name__} cannot simulate.")

    def improve(self, b: Array, x: Array, likelihood: bool) -> tuple[Array, float]:
        """Check a solution against the accuracy contract, and refine it if need be.

        Kriging and the likelihood call this. The base class accepts any solution.

        Parameters
        ----------
        b : ndarray of shape (n,)
            The data.
        x : ndarray of shape (n,)
            ``solve(b)``.
        likelihood : bool
            Whether to judge the error of the log-likelihood of b, or that of kriging
            estimates from b.

        Returns
        -------
        x : ndarray of shape (n,)
            The solution, refined or as it was.
        ratio : float
            Its estimated error divided by the error that is allowed.

        Examples
        --------
        >>> import numpy as np, gstools_hmat as gh
        >>> factor = gh.factorize(gh.matern(1, 1, 0.5, dim=1), [[0.0, 1.0]])
        >>> data = np.array([0.5, -1.0])
        >>> x, ratio = factor.improve(data, factor.solve(data), likelihood=True)
        >>> bool(ratio < 1)
        True
        """
        return x, 0.0

    def _chunks(self, targets: Array) -> list[Array]:
        """Divide targets, so that each part's covariances with the data are one chunk."""
        count = -(-targets.shape[1] * self.pos.shape[1] // _ENTRIES_PER_CHUNK)
        return np.array_split(targets, max(count, 1), axis=1)


@public
@runtime_checkable
class Solver(Protocol):
    """What ``solver=`` accepts besides a name: any object with a ``factorize`` method.

    It need not inherit from this class. It should be picklable, because kriging objects
    hold their solver.

    Examples
    --------
    >>> import gstools_hmat as gh
    >>> class TighterWhenSmall:
    ...     def factorize(self, kernel, pos, noise):
    ...         tol = 0.001 if len(noise) < 10_000 else 0.1
    ...         return gh.HMatrixSolver(tol).factorize(kernel, pos, noise)
    >>> isinstance(TighterWhenSmall(), gh.Solver)
    True
    """

    def factorize(self, kernel: Kernel, pos: Array, noise: Array) -> Factor:
        """Factorise kernel(pos, pos) + diag(noise).

        Parameters
        ----------
        kernel : Kernel
            The covariance function, without the nugget.
        pos : ndarray of shape (dim, n)
            The points, in the kernel's isotropic coordinates. In cokriging, two further
            rows tell the kernel each point's variable and sample.
        noise : ndarray of shape (n,)
            The variances to add to the diagonal.

        Returns
        -------
        Factor
            The factorised matrix.

        Raises
        ------
        numpy.linalg.LinAlgError
            If the matrix is not positive definite. The package then tries again with a
            little more on the diagonal, and warns.

        Examples
        --------
        >>> import gstools_hmat as gh
        >>> class Verbose:
        ...     def factorize(self, kernel, pos, noise):
        ...         print(pos.shape, noise)
        ...         return gh.HMatrixSolver().factorize(kernel, pos, noise)
        >>> model = gh.matern(1, 1, 0.5, nugget=0.1, dim=1)
        >>> factor = gh.factorize(model, [[0.0, 1.0]], Verbose())
        (1, 2) [0.1 0.1]
        """
