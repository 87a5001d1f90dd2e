"""``KrigingRegressor``: a likelihood fit and kriging, as a scikit-learn estimator."""

import copy
from typing import Any

import gstools as gs
import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils import check_random_state
from sklearn.utils.validation import check_is_fitted, validate_data

from ..arrays import Array
from ..covariance.models import check_model
from ..errors import warn
from ..fitting.fit import fit
from ..kriging.binding import as_binding
from ..public_names import public
from ..solvers.pickled_names import (
    copy_solver_names,
    solver_parameter,
    state_with_solver_names,
)
from ..solvers.protocol import Solver
from .conditional_covariance import conditional_covariance
from .krige_objects import make_krige
from .simulation import simulate

# If the standard deviations of two features differ by more than this factor, they
# probably have different units, and one range cannot suit both.
_UNLIKE_SPREADS = 4
# With fewer rows for each feature, separate ranges are too poorly determined to fit.
_ROWS_PER_RANGE = 10


def _has_unlike_features(rows: Array) -> bool:
    """Whether the features need a range each, and there are enough rows to fit them."""
    spreads = rows.std(axis=0)[np.ptp(rows, axis=0) > 0]
    enough = len(spreads) > 1 and len(rows) >= _ROWS_PER_RANGE * rows.shape[1]
    return enough and spreads.max() > _UNLIKE_SPREADS * spreads.min()


@public
class KrigingRegressor(RegressorMixin, BaseEstimator):
    """Gaussian-process regression (kriging) from all the training points.

    ``fit`` estimates the covariance model by maximum likelihood. Unlike the rest of this
    package, and like all of scikit-learn, the methods take a row for each point.

    Parameters
    ----------
    model : gstools.CovModel, optional
        The covariance model, with a dimension for each feature. It is copied and not
        changed. The default is a Matern model with one range. It gets a range for each
        feature if their standard deviations differ by more than a factor of 4 and there
        are at least 10 rows for each feature. ``fit_options={"anis": False}`` or
        ``{"anis": True}`` overrides that choice.
    mean : str, number or function of the coordinates
        "constant", "linear" or "quadratic" for a mean to estimate, or a known mean.
    fit_model : bool
        Whether to fit the model's parameters, or to use them as they are.
    fit_options : dict, optional
        Further arguments of ``gstools_hmat.fit``, such as ``{"nu": 1.5}``.
        ``normalizer``, ``ext_drift``, ``cond_err``, ``likelihood``, ``exposure`` and
        ``censored`` are not supported.
    solver : str or solver object
        With more than four features, "auto" uses dense algebra for any number of rows,
        and "hmatrix" raises an error.

    Attributes
    ----------
    model_ : gstools.CovModel
        The model that is used for predictions.
    fit_ : Fit or None
        The result of the likelihood fit, if there was one.
    krige_ : gstools.krige.Krige
        The kriging object, which ``cross_validate`` accepts, for example.

    Examples
    --------
    >>> import numpy as np, gstools_hmat as gh
    >>> random = np.random.default_rng(0)
    >>> X = random.random((100, 1))
    >>> y = np.sin(6 * X[:, 0]) + random.normal(0, 0.05, 100)
    >>> regressor = gh.KrigingRegressor(fit_options={"nu": 1.5}).fit(X, y)
    >>> regressor.predict([[0.25], [0.75]]).round(1)
    array([ 1., -1.])
    """

    def __init__(
        self,
        model: gs.CovModel | None = None,
        *,
        mean: Any = "constant",
        fit_model: bool = True,
        fit_options: dict[str, Any] | None = None,
        solver: str | Solver = "auto",
    ) -> None:
        self.model, self.mean, self.solver = model, mean, solver
        self.fit_model, self.fit_options = fit_model, fit_options

    def __getstate__(self) -> dict[str, Any]:
        return state_with_solver_names(super().__getstate__())

    def __sklearn_clone__(self) -> "KrigingRegressor":
        return copy_solver_names(self, super().__sklearn_clone__())

    def fit(self, X: ArrayLike, y: ArrayLike) -> "KrigingRegressor":
        """Fit the model, and factorise the covariance matrix of the training points.

        Parameters
        ----------
        X : array or table of shape (n, dim)
            The training points.
        y : array of shape (n,)
            Their values.

        Returns
        -------
        KrigingRegressor
            This estimator.

        Examples
        --------
        >>> import gstools as gs, gstools_hmat as gh
        >>> regressor = gh.KrigingRegressor(gs.Exponential(dim=1), fit_model=False)
        >>> regressor.fit([[0], [2]], [1, 3]).model_.name
        'Exponential'
        """
        fewest = 2 if self.fit_model else 1
        rows, values = validate_data(
            self, X, y, dtype=float, y_numeric=True, ensure_min_samples=fewest
        )
        options, solver = self.fit_options or {}, as_binding(solver_parameter(self))
        if unsupported := {"normalizer", "ext_drift", "cond_err"} & set(options):
            raise ValueError(
                f"KrigingRegressor cannot predict with {unsupported.pop()}. Use a "
                "GSTools kriging object, or for a transform TransformedTargetRegressor."
            )
        for name in ("likelihood", "exposure", "censored"):
            if options.get(name) is not None:
                raise ValueError(
                    f"KrigingRegressor cannot predict with {name}. Use LatentKriging."
                )
        model = gs.Matern(dim=rows.shape[1]) if self.model is None else self.model
        check_model(model)
        if model.field_dim != rows.shape[1]:
            raise ValueError(
                f"X has {rows.shape[1]} features, but the model needs {model.field_dim}."
            )
        result, model = None, copy.deepcopy(model)
        if self.fit_model and isinstance(self.mean, str) and not np.ptp(values):
            warn("y is constant, so the model has no variance.")
            model.var = model.nugget = 0
        elif self.fit_model:
            if self.model is None and _has_unlike_features(rows):
                options = {"anis": True} | options
            result = fit(model, rows.T, values, self.mean, solver=solver, **options)
            model = result.model
        self.krige_ = make_krige(model, rows.T, values, self.mean, solver=solver)
        self.fit_, self.model_ = result, model
        return self

    def predict(
        self, X: ArrayLike, return_std: bool = False, return_cov: bool = False
    ) -> Any:
        """Return kriging estimates and, on request, their uncertainty.

        The uncertainty is that of new measurements, so it includes the nugget.

        Parameters
        ----------
        X : array or table of shape (m, dim)
            The targets.
        return_std : bool
            Whether to return standard deviations too.
        return_cov : bool
            Whether to return the covariance matrix too. Choose at most one of the two.

        Returns
        -------
        estimate : array of shape (m,)
            The kriging estimates.
        uncertainty : array of shape (m,) or (m, m)
            The standard deviations or the covariance matrix, only if requested.

        Examples
        --------
        >>> import gstools as gs, gstools_hmat as gh
        >>> regressor = gh.KrigingRegressor(gs.Exponential(dim=1), fit_model=False)
        >>> regressor = regressor.fit([[0], [2]], [1, 3])
        >>> estimate, deviation = regressor.predict([[0], [1]], return_std=True)
        >>> estimate.round(2), deviation.round(2)
        (array([1., 2.]), array([0.  , 0.91]))
        """
        if return_std and return_cov:
            raise ValueError("Ask for only one of return_std and return_cov.")
        pos = self._points(X)
        # GSTools stores the targets on the object, but ``predict`` must not change the
        # estimator. A shallow copy takes them, and shares the factor.
        krige = copy.copy(self.krige_)
        result = krige(pos, return_var=return_std, store=False)
        if return_std:
            return result[0], np.sqrt(result[1])
        return (result, conditional_covariance(krige, pos)) if return_cov else result

    def sample_y(self, X: ArrayLike, n_samples: int = 1, random_state: Any = 0) -> Array:
        """Draw fields that are conditioned on the training data, nugget included.

        Parameters
        ----------
        X : array or table of shape (m, dim)
            The targets.
        n_samples : int
            The number of independent fields.
        random_state : int, numpy.random.RandomState, numpy.random.Generator or None
            The same integer gives the same draws.

        Returns
        -------
        array of shape (m, n_samples)
            A column for each field.

        Examples
        --------
        >>> import gstools as gs, gstools_hmat as gh
        >>> regressor = gh.KrigingRegressor(gs.Exponential(dim=1), fit_model=False)
        >>> regressor.fit([[0], [2]], [1, 3]).sample_y([[0.5], [1.5]], 5).shape
        (2, 5)
        """
        pos = self._points(X)
        if not isinstance(random_state, np.random.Generator):
            random_state = check_random_state(random_state).randint(2**31 - 1)
        return simulate(self.krige_, pos, random_state, size=n_samples).T

    def _points(self, X: ArrayLike) -> Array:
        check_is_fitted(self)
        return validate_data(self, X, dtype=float, reset=False).T
