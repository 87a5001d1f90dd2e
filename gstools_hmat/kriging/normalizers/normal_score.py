"""The normal-score transform, or Gaussian anamorphosis, as a GSTools normalizer."""

import math
from typing import Any

import gstools as gs
import numpy as np
from numpy.typing import ArrayLike

from ...arrays import Array
from ...errors import warn
from ...public_names import public
from ..inputs import as_floats, as_points, check_finite
from .declustering import declustering_weights
from .kaplan_meier import redistributed
from .quantile_curve import knots_of
from .score_table import ScoreTable


@public
class NormalScore(gs.normalizer.Normalizer):
    """Maps the data's own distribution, smoothed, to the standard normal one.

    Give ``gh.fit`` the class, and it makes the transform from the data and their positions.
    An object that has data already stays as it is.

    Parameters
    ----------
    data : array, optional
        The values. Those that are not finite are left out.
    weights : array, optional
        How much each value counts in the distribution. By default, all count equally.
    pos : array of shape (dim, n), optional
        The positions, instead of ``weights``. Each value then counts by the area or volume
        that is nearest to it, so that clustered samples do not bias the distribution.
    latlon : bool
        Whether ``pos`` starts with latitudes and longitudes.

    Notes
    -----
    Beyond the data, the value goes on linearly in the score, so all moments exist. If all
    data are positive, its logarithm does so below them, and it never falls below 0.

    Where values pile up, as zeros or at a detection limit, a whole interval of scores comes
    back as that very value. The value itself gets the interval's mean score. A pile at the
    lowest or highest value is a bound, and so is a lowest value of 0.

    Examples
    --------
    >>> import numpy as np, gstools_hmat as gh
    >>> rain = np.maximum(np.random.default_rng(0).normal(size=500), 0) ** 2
    >>> scores = gh.NormalScore(rain)
    >>> scores.denormalize([-3, -0.5, 1]).round(1).tolist()
    [0.0, 0.0, 0.9]
    >>> bool(np.allclose(scores.denormalize(scores.normalize(rain)), rain))
    True
    """

    def __init__(
        self,
        data: ArrayLike | None = None,
        weights: ArrayLike | None = None,
        *,
        pos: ArrayLike | None = None,
        latlon: bool = False,
    ) -> None:
        super().__init__()
        self._table: ScoreTable | None = None
        if data is not None:
            self.fit(data, weights=weights, pos=pos, latlon=latlon)
        elif weights is not None or pos is not None:
            raise ValueError("NormalScore needs the data that weights or pos belong to.")

    def fit(
        self,
        data: ArrayLike,
        skip: list[str] | None = None,
        *,
        weights: ArrayLike | None = None,
        pos: ArrayLike | None = None,
        latlon: bool = False,
    ) -> dict:
        """Make the transform anew, from these values.

        Parameters
        ----------
        data, weights, pos, latlon
            As for the class.
        skip : list of str, optional
            Has no effect, as there are no named parameters.

        Returns
        -------
        dict
            An empty one, for the same reason.

        Examples
        --------
        >>> import gstools_hmat as gh
        >>> scores = gh.NormalScore()
        >>> scores.fit([1.0, 2.0, 4.0], weights=[1, 2, 1])
        {}
        >>> scores.denormalize([0]).round(2).tolist()
        [2.0]
        """
        values = as_floats(data, "data").ravel()
        shares = _weights(values, weights, pos, latlon)
        values, shares = values[shares > 0], shares[shares > 0]
        if not len(values) or not np.ptp(values):
            raise ValueError("Normal scores need at least two different values.")
        weighted = weights is not None or pos is not None
        if self._table and self._table.weighted and not weighted:
            warn(
                "The normal scores were made anew without their weights. To keep those, "
                "leave out fit_normalizer=True."
            )
        self._table = ScoreTable(*knots_of(values, shares), weighted)
        return {}

    @property
    def normalize_range(self) -> tuple[float, float]:
        """The open interval of the values that have a score."""
        return self._table.range if self._table else (-math.inf, math.inf)

    def _made(self) -> ScoreTable:
        if self._table is None:
            raise ValueError(
                "This NormalScore has no data yet. Give NormalScore(values), the "
                "normalizer of a fit, or fit_normalizer=True."
            )
        return self._table

    def _normalize(self, data: Array) -> Array:
        return self._made().scores_and_slopes(data)[0]

    def _derivative(self, data: Array) -> Array:
        return self._made().scores_and_slopes(data)[1]

    def _denormalize(self, data: Array) -> Array:
        return self._made().values_at(data)

    def __getstate__(self) -> dict[str, Any]:
        return {"knots": self._table and self._table.arguments()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__init__()
        self._table = state["knots"] and ScoreTable(**state["knots"])

    def __eq__(self, other: Any) -> bool:
        return type(self) is type(other) and self.__getstate__() == other.__getstate__()


def censored_scores(values: Array, sides: Array, pos: Array, latlon: bool) -> NormalScore:
    """Declustered scores of values that lie below (side -1) or above (1) the given ones."""
    measured = sides == 0
    if not measured.any() or not np.ptp(values[measured]):
        raise ValueError("Normal scores need at least two different measured values.")
    weights, tails = redistributed(values, sides, _weights(values, None, pos, latlon))
    scores = NormalScore()
    scores._table = ScoreTable(*knots_of(values[measured], weights, tails), True)
    return scores


def table_of(normalizer: gs.normalizer.Normalizer) -> ScoreTable | None:
    """The table of normal scores that have data, and None for any other normalizer."""
    return normalizer._table if isinstance(normalizer, NormalScore) else None


def lacks_data(normalizer: gs.normalizer.Normalizer) -> bool:
    """Whether these are normal scores that have yet to be made."""
    return isinstance(normalizer, NormalScore) and normalizer._table is None


def _weights(values: Array, given: Any, pos: Any, latlon: bool) -> Array:
    """A checked weight for each value, which is 0 for one that is missing."""
    usable, weights = np.isfinite(values), np.zeros(len(values))
    if given is not None and pos is not None:
        raise ValueError("Give NormalScore either weights or pos, not both.")
    if pos is not None:
        points = as_points(pos, len(pos) if np.ndim(pos[0]) else 1)
        if points.shape[1] != len(values) or (latlon and len(points) < 2):
            raise ValueError(
                f"pos has the shape {points.shape}, but needs a row for each coordinate "
                f"and a column for each of the {len(values)} values."
            )
        check_finite(points, "Coordinates", usable)
        if usable.any():
            weights[usable] = declustering_weights(points[:, usable], latlon)
        return weights
    own = np.ones(len(values)) if given is None else as_floats(given, "weights").ravel()
    if len(own) != len(values):
        raise ValueError(f"There are {len(own)} weights for {len(values)} values.")
    weights[usable] = own[usable]
    if not np.all(np.isfinite(weights) & (weights >= 0)):
        raise ValueError("The weights must be finite and not negative.")
    return weights
