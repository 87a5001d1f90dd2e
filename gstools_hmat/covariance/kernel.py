"""A covariance as a function of Euclidean distance, tabulated on demand."""

import numpy as np

from ..arrays import Array
from ..geometry import centre_of, reach
from ..hmatrix.core.covariance_table import CovarianceTable
from ..hmatrix.core.kernel_matrix import KernelMatrix
from ..hmatrix.core.kernel_table import KernelTable
from ..runtime.blas import serial_blas
from .table import Profile, tabulate

# The values of u at which ``kernel_fingerprint`` evaluates a profile
_PROBES = np.outer(2.0 ** np.arange(-30, 10), [1.1, 1.4, 1.7]).ravel()


class Kernel:
    """A covariance function C(x, y), without the nugget.

    The package makes one from a model and passes it to ``Solver.factorize``; a solver only
    calls it. Its points are in isotropic coordinates, where the model's anisotropy and
    rotation have been applied and latitude and longitude have become three coordinates.
    In cokriging, two further rows hold the numbers of each point's variable and sample.
    The nugget matrix is then a part of the kernel.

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
        return np.full(pos.shape[1], self(pos[:, :1], pos[:, :1]).sum())

    def _fingerprint(self) -> bytes:
        with np.errstate(all="ignore"), serial_blas():
            return np.append(self._profile(_PROBES), self._unit).tobytes()

    def _table(self, reach: float) -> CovarianceTable:
        """Return a table for distances up to ``reach``, reusing one that covers them."""
        known = self._tabulated
        if known is None or known[0] < reach:
            with serial_blas():
                known = reach, tabulate(self._profile, self._unit, reach)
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


def kernel_matrix(kernel: Kernel, pos: Array, noise: Array) -> KernelMatrix:
    """Describe kernel(pos, pos) + diag(noise) to the compiled engine."""
    offset = kernel._offset if isinstance(kernel, AnchoredKernel) else None
    return KernelMatrix(kernel._table, offset, pos, noise, kernel._label_rows)


def kernel_fingerprint(kernel: Kernel) -> bytes:
    """A cache key that is equal for equal functions, whatever objects define them."""
    return kernel._fingerprint()


def places_of(kernel: Kernel, pos: Array) -> Array:
    """Return the coordinates of the kernel's points, without any labels."""
    return pos[: len(pos) - kernel._label_rows]
