"""A covariance as a function of Euclidean distance, tabulated on demand."""

import math

import numpy as np

from ..arrays import Array
from ..geometry import centre_of, reach
from ..hmatrix.core.covariance_table import CovarianceTable
from ..hmatrix.core.kernel_matrix import KernelMatrix, table_contents
from ..hmatrix.core.kernel_table import KernelTable
from ..public_names import public
from ..runtime.blas import serial_blas
from .table import Profile, check_points, definition_of, octaves_for, tabulate

_EPS = float(np.finfo(float).eps)
# A fingerprint samples this many octaves beyond its table, where targets may lie.
_OCTAVES_BEYOND = 10  # higher: fewer false cache hits, slower


@public
class Kernel:
    """A covariance function C(x, y), without the nugget.

    The package makes one from a model and passes it to ``Solver.factorize``; a solver only
    calls it. Its points are in isotropic coordinates, where the model's anisotropy and
    rotation have been applied and latitude and longitude have become three coordinates.
    In cokriging, two further rows hold the numbers of each point's variable and sample.
    The nugget matrix is then a part of the kernel.

    The H-matrix solvers evaluate ``profile`` in compiled code. They refuse a subclass that
    overrides ``__call__`` or ``diagonal``, which "dense" and "auto" accept.

    Parameters
    ----------
    profile : callable
        The covariance as a function of an array of (distance / unit)^2.
    unit : float
        A length near the model's length scale.
    name : str
        What error messages call the model.

    Examples
    --------
    >>> import numpy as np, gstools_hmat as gh
    >>> kernel = gh.Kernel(lambda u: np.exp(-u), 2.0, "Gaussian model")
    >>> kernel(np.array([[0.0]]), np.array([[0.0, 2.0]])).round(3)
    array([[1.   , 0.368]])
    """

    _label_rows = 0
    _least_reach = math.inf  # of all the tables so far, leaving out 0

    def __init__(self, profile: Profile, unit: float, name: str) -> None:
        self.name = name
        self._profile, self._unit = profile, unit
        self._tabulated: tuple[float, KernelTable] | None = None

    def __call__(self, rows: Array, cols: Array) -> Array:
        """Compute the covariances between two sets of points.

        Parameters
        ----------
        rows : ndarray of shape (dim, m)
            The first points.
        cols : ndarray of shape (dim, n)
            The second points.

        Returns
        -------
        ndarray of shape (m, n)
            A new array, which the caller may overwrite.

        Examples
        --------
        >>> import numpy as np, gstools_hmat as gh
        >>> kernel = gh.factorize(gh.matern(2, 1, 0.5, dim=1), [[0.0]]).kernel
        >>> kernel(np.array([[0.0]]), np.array([[0.0, 1.0]])).round(3)
        array([[2.   , 0.736]])
        """
        if not rows.shape[1] or not cols.shape[1]:
            return np.empty((rows.shape[1], cols.shape[1]))
        rows, cols = np.ascontiguousarray(rows), np.ascontiguousarray(cols)
        widest = reach(places_of(self, rows), places_of(self, cols))
        return self._table(widest).block(rows, cols)

    def diagonal(self, pos: Array) -> Array:
        """Compute the variance at each point.

        Parameters
        ----------
        pos : ndarray of shape (dim, n)
            The points.

        Returns
        -------
        ndarray of shape (n,)
            C(x, x). It varies from point to point only for PyKrige's variograms, and
            with the variable in cokriging.

        Examples
        --------
        >>> import numpy as np, gstools_hmat as gh
        >>> kernel = gh.factorize(gh.matern(2, 1, 0.5, dim=1), [[0.0]]).kernel
        >>> kernel.diagonal(np.array([[0.0, 1.0]])).round(3)
        array([2., 2.])
        """
        if type(self).__call__ is not Kernel.__call__:
            return np.array([self(x[:, None], x[:, None]).item() for x in pos.T])
        return np.full(pos.shape[1], self(pos[:, :1], pos[:, :1]).sum())

    def _fingerprint(self, reach: float) -> object:
        if definition := definition_of(self._profile):
            return definition, self._unit
        # A user's function can depend on anything. The table is all that solvers see of it.
        table = self._table(reach)
        assert isinstance(table, KernelTable)
        end = octaves_for(self._unit, reach, 0).stop
        with np.errstate(all="ignore"), serial_blas():
            beyond = self._profile(check_points(range(end, end + _OCTAVES_BEYOND)))
        return tuple(
            np.asarray(part).tobytes() for part in (*table_contents(table), beyond)
        )

    def _table(self, reach: float) -> CovarianceTable:
        """Return a table for distances up to ``reach``, reusing one that covers them."""
        known = self._tabulated
        if known is None or known[0] < reach:
            # Distances count as 0 if they are rounding errors beside both of these lengths.
            self._least_reach = min(self._least_reach, reach or math.inf)
            least = _EPS * min(self._unit, self._least_reach)
            with serial_blas():
                known = reach, tabulate(self._profile, self._unit, reach, least)
            self._tabulated = known
        return known[1]


class AnchoredKernel(Kernel):
    """A covariance made from a variogram g, which need not have a sill.

        C(x, y) = g(x - a) + g(y - a) - g(x - y) + c

    is the covariance of the increments Z(x) - Z(a) from an anchor point a, plus a random
    constant of variance c, which keeps the matrix regular. Kriging with an unknown mean
    depends on neither a nor c. ``profile`` is -g, and ``unit`` is about the extent of
    ``pos``.
    """

    def __init__(self, profile: Profile, unit: float, name: str, pos: Array) -> None:
        super().__init__(profile, unit, name)
        # The anchor is the datum nearest to the centre. The centre itself would not do,
        # because a variogram on the sphere is valid only for points on the sphere.
        self._anchor = pos[:, [np.square(pos - centre_of(pos)).sum(axis=0).argmin()]]
        self._constant = abs(float(profile(np.array([0.25]))[0]))

    def __call__(self, rows: Array, cols: Array) -> Array:
        block = super().__call__(rows, cols)
        block += self._offset(rows)[:, None]
        block += self._offset(cols)
        return block

    def diagonal(self, pos: Array) -> Array:
        return 2 * self._offset(pos)

    def _offset(self, pos: Array) -> Array:
        return self._constant / 2 - super().__call__(self._anchor, pos)[0]


def is_tabulated(kernel: Kernel) -> bool:
    """Whether the kernel's values are those that ``kernel_matrix`` describes."""
    if not isinstance(kernel, Kernel):
        return False
    bases = type(kernel).__mro__
    ours = next(cls for cls in bases if cls.__module__.split(".")[0] == Kernel.__module__)
    methods = "__call__", "diagonal"
    return all(getattr(type(kernel), name) is getattr(ours, name) for name in methods)


def kernel_matrix(kernel: Kernel, pos: Array, noise: Array) -> KernelMatrix:
    """Describe kernel(pos, pos) + diag(noise) to the compiled engine."""
    if not is_tabulated(kernel):
        raise TypeError(
            "The H-matrix solver evaluates a Kernel's profile, so it would ignore the "
            f"methods that {type(kernel).__name__} defines. Give the covariance as the "
            'profile of a plain Kernel, or use the solver "dense" or "auto".'
        )
    offset = kernel._offset if isinstance(kernel, AnchoredKernel) else None
    return KernelMatrix(kernel._table, offset, pos, noise, kernel._label_rows)


def kernel_fingerprint(kernel: Kernel, pos: Array) -> object:
    """A cache key that differs for kernels with different matrices at these points."""
    return type(kernel), kernel._fingerprint(reach(places_of(kernel, pos)))


def places_of(kernel: Kernel, pos: Array) -> Array:
    """Return the coordinates of the kernel's points, without any labels."""
    return pos[: len(pos) - kernel._label_rows]


def semivariances(kernel: Kernel, point: Array, lags: Array) -> Array:
    """Return C(0) - C(lag) for each column of ``lags``, with the labels of ``point``."""
    points = np.tile(point, lags.shape[1] + 1)
    points[: len(lags), 0], points[: len(lags), 1:] = 0, lags
    origin = points[:, :1].copy()
    values = (
        kernel_matrix(kernel, origin, np.zeros(1)).table(points).block(origin, points)[0]
    )
    return values[0] - values[1:]
