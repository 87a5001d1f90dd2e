"""``LatentKriging``: the kriging object for counts, presences, amounts and non-detects."""

import copy
from typing import Any

import gstools as gs
import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array
from ..covariance.coregionalization import Coregionalization
from ..covariance.kernel import kernel_fingerprint
from ..covariance.models import model_kernel
from ..fitting.latent.completion import completed_transform
from ..kriging.binding import as_binding
from ..kriging.latent.adapter import LatentAdapter, Propagated, propagated
from ..kriging.latent.data import LatentData
from ..kriging.latent.distributions import Distribution
from ..kriging.latent.inputs import Observed, check_determined, check_one_variable, observed
from ..kriging.normalizers.rounding import warn_if_rounded_away
from ..kriging.observations import Normalizer
from ..kriging.predictive import Predictive
from ..public_names import public
from ..solvers.protocol import Solver
from .calls import Shape, kriged, on_grid, targets_of


@public
class LatentKriging:
    """Kriges the Gaussian field behind counts, presences, amounts or censored values.

    Call the object with targets. ``cross_validate``, ``simulate`` and ``aggregate`` take it
    too. The field given the data is found by expectation propagation.

    Parameters
    ----------
    model : gstools.CovModel
        The covariance of the field, such as ``fit.model``. Its nugget is a part of the
        field, which differs between rows at one site.
    pos : array of shape (dim, n)
        The coordinates. Several rows may share a site.
    values : array of shape (n,)
        The data. A censored value is given as its limit. Rows whose value is NaN or masked
        are dropped, with a warning.
    likelihood : str, dict or the ``likelihood`` of a fit, optional
        "poisson", "negbin", "binomial", "gamma" or "tweedie". The field is the logit of a
        binomial's probability, and else the logarithm of the mean for one unit of exposure.
        A dict gives the parameters too, as in ``{"name": "negbin", "size": 2}``. Any that
        are missing are estimated under the model.
    exposure : number or array of shape (n,), optional
        The time, area or number of trials of each datum. The default is 1.
    censored : array of shape (n,), optional
        True or "<" where the true value lies below the given one, and ">" where above.
    mean : str, number or function of the coordinates
        The field's mean: "constant", "linear" or "quadratic" to estimate it, or else known.
    solver : str or solver object
        What factorises the covariance matrix.
    normalizer : GSTools normalizer, optional
        Without a likelihood, the transform that makes the values Gaussian.
    ext_drift : array of shape (p, n), optional
        Covariates, whose linear effects on the field are estimated.
    cond_err : number or array of shape (n,), optional
        Without a likelihood, known variances of measurement errors. They add to the nugget.
    scale : str
        Under a likelihood, "link" gives estimates, draws and averages of the Gaussian
        field, and "response" those of the rate or the probability.

    Attributes
    ----------
    model : gstools.CovModel
        It may be changed or replaced. The data and the options are fixed.
    cond_pos, cond_val : arrays
        Copies of the rows that have a value.
    likelihood : distribution or None
        With its ``name`` and all its parameters.
    normalizer : GSTools normalizer
    solver : solver object

    Raises
    ------
    ValueError
        If the likelihood does not allow a value, or the mean has no finite estimate.

    Warns
    -----
    SolverWarning
        If the propagation does not converge.

    Examples
    --------
    >>> import gstools as gs, gstools_hmat as gh
    >>> model = gs.Exponential(dim=1, len_scale=3)
    >>> krige = gh.LatentKriging(model, [0, 1, 2, 4], [0, 2, 9, 1], "poisson")
    >>> log_rate, variance = krige([0.5, 2.0])
    >>> log_rate.round(1), variance.round(1)
    (array([0.4, 1.8]), array([0.4, 0.1]))
    """

    def __init__(
        self,
        model: gs.CovModel,
        pos: ArrayLike,
        values: ArrayLike,
        likelihood: Any = None,
        *,
        exposure: ArrayLike | None = None,
        censored: ArrayLike | None = None,
        mean: Any = "constant",
        solver: str | Solver = "hmatrix",
        normalizer: Any = None,
        ext_drift: ArrayLike | None = None,
        cond_err: ArrayLike | None = None,
        scale: str = "link",
    ) -> None:
        if isinstance(model, Coregionalization):
            check_one_variable(LatentKriging=model)
        if scale not in ("link", "response"):
            raise ValueError(f'scale must be "link" or "response", not {scale!r}.')
        if np.ndim(mean):
            raise ValueError(
                "A known mean must be a number or a function of the coordinates, so that "
                "it has a value at the targets too."
            )
        self._binding = as_binding(solver)
        given = {
            "pos": pos, "values": values, "mean": mean, "ext_drift": ext_drift,
            "cond_err": cond_err, "exposure": exposure, "censored": censored,
        }  # fmt: skip
        self._start(model, scale, copy.deepcopy(given), likelihood, normalizer)
        latent_adapter(self)

    def _start(
        self,
        model: gs.CovModel,
        scale: str,
        given: dict[str, Any],
        likelihood: Any,
        normalizer: Any,
    ) -> None:
        data, mean, transform = observed(
            model, likelihood=likelihood, normalizer=normalizer, **given
        )
        if not isinstance(transform, Distribution):
            warn_if_rounded_away(transform := data.completed(transform), data.values)
        if isinstance(data, LatentData):
            check_determined(data, mean, transform)
            transform = completed_transform(model, data, mean, transform, self.solver)
        self._model, self._scale, self._given = model, scale, given
        self._observed = Observed(data, mean, transform)
        self._latest: tuple[object, Propagated] | None = None

    def __getstate__(self) -> dict[str, Any]:
        # Users' pickles hold these entries. The pseudo-data are found anew when needed.
        names = "model", "likelihood", "normalizer", "solver"
        own = {name: getattr(self, name) for name in names}
        return own | {"scale": self._scale, "given": self._given}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._binding = as_binding(state.pop("solver"))
        self._start(**state)

    @property
    def model(self) -> gs.CovModel:
        """The covariance of the field."""
        return self._model

    @model.setter
    def model(self, model: gs.CovModel) -> None:
        for name in ("dim", "latlon", "temporal"):
            if getattr(model, name) != (own := getattr(self._model, name)):
                raise ValueError(f"The new model must have the same {name}: {own}.")
        self._model = model

    @property
    def cond_pos(self) -> Array:
        """The coordinates of the data."""
        return self._observed.data.pos.copy()

    @property
    def cond_val(self) -> Array:
        """The values, and the limits of censored ones."""
        return self._observed.data.values.copy()

    @property
    def likelihood(self) -> Any:
        """The distribution of the data, or None if they are Gaussian."""
        transform = self._observed.transform
        return transform if isinstance(transform, Distribution) else None

    @property
    def normalizer(self) -> Normalizer:
        """The transform of Gaussian values. Under a likelihood it is the identity."""
        return Normalizer() if self.likelihood else self._observed.transform

    @property
    def solver(self) -> Solver:
        """What factorises the covariance matrix."""
        return self._binding.solver

    @property
    def _to_gaussian(self) -> Normalizer:
        return self.likelihood.link() if self.likelihood else self.normalizer

    def __call__(
        self,
        pos: ArrayLike,
        *,
        mesh_type: str = "unstructured",
        return_var: bool = True,
        post_process: bool = True,
        ext_drift: ArrayLike | None = None,
    ) -> Any:
        """Krige the field at some targets.

        Parameters
        ----------
        pos : array of shape (dim, m), or a tuple of axes
            The targets.
        mesh_type : str
            "structured" takes ``pos`` as the axes of a grid, whose shape the results get.
        return_var : bool
            Whether to compute the variances too.
        post_process : bool
            Whether to undo a normalizer, or the link under ``scale="response"``. That
            gives medians.
        ext_drift : array of shape (p, m), optional
            The covariates at the targets. A target where one is NaN gets NaN.

        Returns
        -------
        estimate : array of shape (m,)
            The predictions.
        variance : array of shape (m,)
            Those of the Gaussian field, nugget included, if ``return_var`` is true.

        Examples
        --------
        >>> import gstools as gs, gstools_hmat as gh
        >>> model, flags = gs.Exponential(dim=1, len_scale=3), ["<", "", ""]
        >>> krige = gh.LatentKriging(model, [0, 1, 3], [0.5, 0.8, 2.0], censored=flags)
        >>> krige([0.0], return_var=False).round(1)
        array([0.1])
        """
        pos, shape = targets_of(pos, mesh_type, self._model.field_dim)
        adapter = latent_adapter(self)
        return kriged(
            adapter, adapter.query(pos, ext_drift), shape, return_var, post_process
        )

    def _predictive(self, pos: Any, mesh_type: str, drift: Any) -> tuple[Predictive, Shape]:
        pos, shape = targets_of(pos, mesh_type, self._model.field_dim)
        moments = self(pos, post_process=False, ext_drift=drift)
        return Predictive(self._to_gaussian, *moments), shape

    def expected(
        self,
        pos: ArrayLike,
        level: float = 0.95,
        *,
        mesh_type: str = "unstructured",
        ext_drift: ArrayLike | None = None,
    ) -> tuple[Array, Array, Array]:
        """Predict the rate, the probability or the value, in the units of the data.

        A rate is the expected count or amount for one unit of exposure.

        Parameters
        ----------
        pos, mesh_type, ext_drift
            The targets, as for a call.
        level : float
            The probability that the interval holds the rate, probability or value.

        Returns
        -------
        mean, lower, upper : arrays of shape (m,)
            Its expectation, and the limits of its central interval.

        Examples
        --------
        >>> import gstools as gs, numpy as np, gstools_hmat as gh
        >>> model = gs.Exponential(dim=1, len_scale=3)
        >>> krige = gh.LatentKriging(model, [0, 2], [0, 9], "binomial", exposure=24)
        >>> np.ravel(krige.expected([0.0])).round(2)
        array([0.08, 0.02, 0.2 ])
        """
        if not 0 < level < 1:
            raise ValueError(f"level must lie between 0 and 1, not at {level!r}.")
        predictive, shape = self._predictive(pos, mesh_type, ext_drift)
        results = np.array([predictive.moments()[0], *predictive.interval(level)])
        mean, lower, upper = on_grid(results, shape)
        return mean, lower, upper

    def probability_above(
        self,
        pos: ArrayLike,
        limit: float,
        *,
        mesh_type: str = "unstructured",
        ext_drift: ArrayLike | None = None,
    ) -> Array:
        """Tell how likely the rate, the probability or the value is to exceed a limit.

        Parameters
        ----------
        pos, mesh_type, ext_drift
            The targets, as for a call.
        limit : float
            In the units of ``expected``.

        Returns
        -------
        array of shape (m,)
            The probabilities.

        Examples
        --------
        >>> import gstools as gs, gstools_hmat as gh
        >>> model = gs.Exponential(dim=1, len_scale=3)
        >>> krige = gh.LatentKriging(model, [0, 2], [0, 9], "binomial", exposure=24)
        >>> krige.probability_above([0.0, 2.0], 0.1).round(1)
        array([0.2, 1. ])
        """
        predictive, shape = self._predictive(pos, mesh_type, ext_drift)
        return on_grid(predictive.above(limit), shape)

    def __repr__(self) -> str:
        data = self._observed.data
        kind = self.likelihood or f"{len(data.indirect):,} censored"
        return f"LatentKriging({len(data.values):,} values, {kind})"


def latent_adapter(
    krige: LatentKriging, solver: str | Solver | None = None
) -> LatentAdapter:
    """Solve the object's problem, with its own factor unless there is a ``solver``."""
    model, own = krige.model, krige._binding
    points = krige._observed.data.points(model)
    key = kernel_fingerprint(model_kernel(model), points), points.tobytes(), model.nugget
    with own.lock:
        if krige._latest is None or krige._latest[0] != key:
            krige._latest = key, propagated(copy.deepcopy(model), krige._observed, own)
        found = krige._latest[1]
    normalizer = krige._to_gaussian if krige._scale == "response" else krige.normalizer
    return LatentAdapter(found, normalizer, own if solver is None else as_binding(solver))
