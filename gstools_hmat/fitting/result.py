"""The result of a fit."""

import math
import os
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import gstools as gs

from ..public_names import public
from . import storage
from .covariates import Covariate
from .secondary import Secondary
from .summary import as_html, as_text


@public
@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Fit:
    """A model fitted by maximum likelihood. Print it for a summary.

    For several variables, ``mean``, ``normalizer`` and ``trend`` are tuples with an entry
    for each, and names carry the variables in brackets, as in ``stderr["sill[Cd,Ni]"]``.

    Attributes
    ----------
    model : gstools.CovModel or Coregionalization
        A new model with the fitted parameters.
    mean : float or callable
        The mean, estimated or as given, in a form that ``gs.krige.Simple`` takes.
        The effects of covariates are not in it.
    loglik : float
        The log-likelihood of that model and mean, with the normalizer's Jacobian.
    stderr : dict
        The standard error of each fitted parameter, from the likelihood's curvature.
    converged : bool
        Whether the search found a maximum.
    factorizations : int
        How often the covariance matrix of all the points was factorised.
    normalizer : gstools.normalizer.Normalizer
        The transform under which the values were fitted.
    notes : tuple of str
        What to know before relying on the estimates.
    method : str
        "ml" or "reml".
    aic : float
        Akaike's criterion; lower is better. Under REML, it compares only fits with
        the same terms in their means.
    trend : str or None
        The polynomial that was estimated, if any: "constant", "linear", "quadratic".
    coefficients, coefficient_stderr : dict
        The terms of the mean, and the standard errors of those that were not held.
        Coordinates count from ``mean.origin``.
    columns : tuple of str
        The names of the coordinates and then of the values, if they came from a table.
    covariates : tuple
        The covariates from a table or from rasters. Each has a ``name``, and ``levels``
        if it is categorical. Their terms are the last of ``coefficients``.
    time : str or None
        The column that gave the last coordinate, if that is time.
    dated : bool
        Whether that column held dates. The model then measures time in days since 1970.
    crs : str or None
        The coordinate reference system, as a code such as "EPSG:28992" or as WKT.
    secondary : tuple
        The secondary variables, if they came from tables. Each has a ``name``, a
        ``column``, perhaps a ``file``, and its own ``covariates``.
    intervals : dict
        The limits ``(low, high)`` of a 95% confidence interval, under the names of
        ``stderr`` and ``coefficient_stderr``. They come mostly from the profile of the
        restricted likelihood, so they are not symmetric, and hold where two standard errors
        do not. An end that the data leave open is 0, infinite or the parameter's bound.
        Below 200 values, the angles and ratios of a fitted anisotropy get none. It is empty
        in a fit that an earlier release has saved.
    error_variance : str or None
        The column that gave the known variances of the measurement errors.
    likelihood : distribution or None
        That of counts, presences or amounts. It has a ``name``, and its parameters as
        attributes and in the dict ``parameters``. ``LatentKriging`` takes it.
    exposure, censored : str or None
        The columns that gave the exposures, and the flags of censored values.

    Examples
    --------
    >>> import gstools as gs, numpy as np, gstools_hmat as gh
    >>> x = np.arange(40.0)
    >>> values = gh.simulate(gs.Exponential(dim=1, len_scale=3), [x], seed=1)
    >>> fit = gh.fit(gs.Exponential(dim=1), [x], values, nugget=0)
    >>> fit.converged, fit.model.nugget
    (True, 0.0)
    >>> krige = gs.krige.Simple(fit.model, [x], values, fit.mean, solver="hmatrix")
    """

    model: Any
    mean: Any
    loglik: float
    stderr: dict[str, float]
    converged: bool
    factorizations: int
    normalizer: gs.normalizer.Normalizer
    notes: tuple[str, ...]
    method: str = "ml"
    aic: float = math.nan
    trend: Any = None
    coefficients: dict[str, float] = field(default_factory=dict)
    coefficient_stderr: dict[str, float] = field(default_factory=dict)
    columns: tuple[str, ...] = ()
    covariates: tuple[Covariate, ...] = ()
    time: str | None = None
    dated: bool = False
    crs: str | None = None
    secondary: tuple[Secondary, ...] = ()
    intervals: dict[str, tuple[float, float]] = field(default_factory=dict)
    error_variance: str | None = None
    likelihood: Any = None
    exposure: str | None = None
    censored: str | None = None

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Fields that an older pickle lacks get their defaults.
        vars(self).update(vars(Fit(**state)))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fit to a small JSON file, which holds no data and no code.

        Parameters
        ----------
        path : str or path
            A file that exists is replaced whole, or else left as it was.

        Raises
        ------
        ValueError
            If the mean is a function of your own.

        Examples
        --------
        >>> import tempfile, gstools as gs, numpy as np, gstools_hmat as gh
        >>> x = np.arange(40.0)
        >>> values = gh.simulate(gs.Exponential(dim=1, len_scale=3), [x], seed=1)
        >>> fit = gh.fit(gs.Exponential(dim=1), [x], values, nugget=0)
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     fit.save(f"{folder}/fit.json")
        """
        storage.save(vars(self), path)

    @classmethod
    def load(cls, path: str | os.PathLike[str], classes: Iterable[type] = ()) -> "Fit":
        """Read what ``save`` wrote, in this release or an earlier one.

        Parameters
        ----------
        path : str or path
            The file.
        classes : iterable of classes
            Any models and normalizers of your own that the fit uses. They have to be
            given, because nothing that the file names is run or imported.

        Returns
        -------
        Fit
            Equal in every field to the fit that was saved.

        Raises
        ------
        ValueError
            If the file is damaged, is from a later release, or needs another class.

        Examples
        --------
        >>> import tempfile, gstools as gs, numpy as np, gstools_hmat as gh
        >>> x = np.arange(40.0)
        >>> values = gh.simulate(gs.Exponential(dim=1, len_scale=3), [x], seed=1)
        >>> fit = gh.fit(gs.Exponential(dim=1), [x], values, nugget=0)
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     fit.save(f"{folder}/fit.json")
        ...     gh.Fit.load(f"{folder}/fit.json").stderr == fit.stderr
        True
        """
        return cls(**storage.load(path, classes))

    @classmethod
    def from_result(cls, result: Any, classes: Iterable[type] = ()) -> "Fit":
        """Return the fit behind a result of ``interpolate`` or ``validate``.

        Parameters
        ----------
        result : xarray.Dataset, DataFrame or GeoDataFrame
            It holds the fit in ``attrs["fit"]``, as the text that ``save`` writes. So
            does a NetCDF file of results, once xarray has opened it.
        classes : iterable of classes
            Any models and normalizers of your own that the fit uses, as for ``load``.

        Returns
        -------
        Fit
            Equal in every field to the fit that gave the result.

        Examples
        --------
        >>> import numpy as np, pandas as pd, gstools_hmat as gh
        >>> x, y = np.random.default_rng(0).random((2, 40))
        >>> wells = pd.DataFrame({"x": x, "y": y, "depth": np.sin(9 * x) + y})
        >>> result = gh.interpolate(wells, at=wells, hold={"nu": 0.5, "len_scale": 1})
        >>> gh.Fit.from_result(result).columns
        ('x', 'y', 'depth')
        """
        text = getattr(result, "attrs", {}).get("fit")
        if not isinstance(text, str):
            raise ValueError(
                f'This {type(result).__name__} holds no fit in attrs["fit"]. Give the '
                "result of interpolate or validate as it was returned."
            )
        return cls(**storage.from_json(text, classes, 'attrs["fit"]'))

    def summary(self) -> str:
        """Describe the fit, as ``print`` does.

        Returns
        -------
        str
            A table of the estimates, standard errors and intervals, and then the notes.

        Examples
        --------
        >>> import gstools as gs, numpy as np, gstools_hmat as gh
        >>> x = np.arange(40.0)
        >>> values = gh.simulate(gs.Exponential(dim=1, len_scale=3), [x], seed=1)
        >>> fit = gh.fit(gs.Exponential(dim=1), [x], values, nugget=0)
        >>> fit.summary().splitlines()[0]
        'Exponential model, by maximum likelihood'
        """
        return as_text(self)

    def __repr__(self) -> str:
        return self.summary()

    def _repr_html_(self) -> str:
        return as_html(self)
