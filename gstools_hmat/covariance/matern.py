"""The Matern model: its usual parameters, and values that are accurate to a few ulp."""

import functools
import math

import gstools as gs
import numpy as np

from ..arrays import Array, Indices
from ..hmatrix.core.kernel_table import PIECES_PER_OCTAVE, TERMS, KernelTable
from .table import nodes_of, octaves_for, polynomials

# GSTools switches to a Gaussian above this smoothness.
HIGHEST_NU = 20.0
# Below this, ``matern_correlation`` would need too many nodes; GSTools' formula is used.
LOWEST_NU = 0.02
# Nodes of the trapezoidal rule for each doubling of t; enough for double precision
_NODES_PER_OCTAVE = 6  # higher: slower; lower: inexact (test_kernel.py)
# Smaller terms are dropped, because their products would be slow denormal numbers.
_NEGLIGIBLE = 1e-40
# Node k is at t = 2^(k / _NODES_PER_OCTAVE). From this one on, weights are below 2^-60.
_END_NODE = 8 * _NODES_PER_OCTAVE
# For u = fraction * 2^e, exp(-u / 4t) depends only on the fraction and on the lag
# k - _NODES_PER_OCTAVE * e. At lags below this it is 0.
_FIRST_LAG = -9 * _NODES_PER_OCTAVE


def matern(
    var: float, ell: float, nu: float, nugget: float = 0.0, dim: int = 2
) -> gs.Matern:
    """Make a ``gs.Matern`` from the parameters that are usual in statistics.

    The covariance is var 2^(1 - nu) / Gamma(nu) r^nu K_nu(r), with r = distance / ell.
    GSTools scales distances differently: its ``len_scale`` is ell sqrt(nu).

    Parameters
    ----------
    var : float
        The variance, without the nugget.
    ell : float
        The length scale.
    nu : float
        The smoothness, above 0 and at most 20. With 0.5 the model is exponential.
    nugget : float
        The variance of uncorrelated noise.
    dim : int
        The number of dimensions.

    Returns
    -------
    gstools.Matern
        An ordinary GSTools model.

    Examples
    --------
    >>> import gstools_hmat as gh
    >>> model = gh.matern(var=1.5, ell=0.1, nu=4.0)
    >>> float(model.len_scale)
    0.2
    """
    if not 0 < nu <= HIGHEST_NU:
        raise ValueError(
            f"nu must be above 0 and at most {HIGHEST_NU:g}, not {nu}. "
            "For the limit of large nu, use gs.Gaussian."
        )
    if not 0 < ell < math.inf:
        raise ValueError(f"ell must be positive and finite, not {ell}.")
    model = gs.Matern(dim=dim, var=var, len_scale=ell * math.sqrt(nu), nugget=nugget)
    if nu < model.arg_bounds["nu"][0]:
        model.set_arg_bounds(nu=[nu, *model.arg_bounds["nu"][1:]])
    model.nu = float(nu)  # GSTools cannot print an integer here
    return model


def _weights_by_lag(nu: float, octaves: Indices) -> tuple[Array, Array]:
    """The nodes' weights, with a row for each lag and a column for each sorted octave.

    Also returns each octave's total weight at the lags below ``_FIRST_LAG``.
    """
    per = _NODES_PER_OCTAVE
    first = -per * math.ceil(60 / nu + 3)  # earlier weights are below 2^-60
    log_t = np.arange(first, _END_NODE) * (math.log(2) / per) - math.log(nu)
    weights = np.exp(nu * (log_t - np.expm1(log_t)))
    weights /= math.fsum(weights.tolist())
    weights[weights < _NEGLIGIBLE] = 0
    lags = np.arange(_FIRST_LAG, _END_NODE - per * min(int(octaves[0]), 0))
    places = lags[:, None] + (per * octaves - first)
    shifted = np.concatenate([[0], weights, [0]]).take(places + 1, mode="clip")
    return shifted, np.append(0, np.cumsum(weights)).take(places[0], mode="clip")


def _gaussians(fractions: Array, lags: int) -> tuple[Array, Array]:
    """exp(-u / 4t) and the same less 1, with a column for each of the first lags."""
    factors = np.exp2(-(_FIRST_LAG + np.arange(lags)) / _NODES_PER_OCTAVE)
    exponents = -0.25 * np.outer(fractions, factors)
    terms = np.exp(exponents)
    return np.where(terms < _NEGLIGIBLE, 0, terms), np.expm1(exponents)


def matern_correlation(nu: float, u: Array) -> Array:
    """The correlation at u = (distance / ell)^2, as a mixture of Gaussian models.

    The rounding errors of SciPy's Bessel function would raise the ranks of blocks. So the
    correlation is computed as the mean of exp(-u / 4t) over t ~ Gamma(nu), by the
    trapezoidal rule in log t. Its terms are positive, so nothing cancels, and it converges
    exponentially: see Trefethen and Weideman (2014), "The exponentially convergent
    trapezoidal rule", SIAM Review 56(3), 385-458.

    A table asks for the same values of u in each octave, up to a power of two, and the
    nodes repeat likewise. One small matrix of exponentials therefore serves all octaves.
    """
    fractions, octaves = np.frexp(u)
    fractions, by_fraction = np.unique(fractions, return_inverse=True)
    octaves, by_octave = np.unique(octaves, return_inverse=True)
    weights, below = _weights_by_lag(nu, octaves)
    gaussians, less_one = _gaussians(fractions, len(weights))
    direct = gaussians @ weights
    # Near 1, the correlation is more accurate as 1 minus a sum of small terms.
    complement = below - less_one @ weights
    values = np.where(direct < 0.5, direct, 1 - complement)[by_fraction, by_octave]
    return np.where(u > 0, values, 1.0)


@functools.lru_cache(8)
def _gaussian_pieces(lags: int) -> tuple[Array, Array]:
    """The polynomials of ``_gaussians`` over one octave, with a row for each lag."""
    width = np.full(PIECES_PER_OCTAVE, 0.5 / PIECES_PER_OCTAVE)
    fractions = nodes_of(0.5 + width * np.arange(PIECES_PER_OCTAVE), width)
    gaussians, less_one = (
        polynomials(values.T.reshape(-1, fractions.shape[1]))[0].reshape(lags, -1)
        for values in _gaussians(fractions.ravel(), lags)
    )
    return gaussians, less_one


def matern_table(nu: float, unit: float, reach: float, least: float) -> KernelTable:
    """Tabulate ``matern_correlation`` in a tenth of the time that ``tabulate`` takes.

    A fit needs a table for each nu that it tries. Polynomials are linear in the values,
    so the table is the same mixture of the Gaussians' tables, which do not depend on nu.
    The function is so smooth that no piece has to be checked or bisected.
    """
    octaves = octaves_for(unit, reach, least)
    weights, below = _weights_by_lag(nu, np.array(octaves) + 1)
    gaussians, less_one = _gaussian_pieces(len(weights))
    shape = len(octaves), PIECES_PER_OCTAVE, TERMS
    direct, near_one = ((weights.T @ p).reshape(shape) for p in (gaussians, less_one))
    near_one[..., 0] = 1 - (below[:, None] - near_one[..., 0])
    rows = np.zeros((len(octaves) * PIECES_PER_OCTAVE + 2, TERMS))
    rows[1:-1] = np.where(direct[..., :1] < 0.5, direct, near_one).reshape(-1, TERMS)
    rows[0, 0], rows[-1, 0] = 1, rows[-2] @ 0.5 ** np.arange(TERMS)
    no_fine_pieces = np.empty((0, TERMS + 2))
    return KernelTable(unit, octaves[0], rows, no_fine_pieces, [], np.finfo(float).eps)
