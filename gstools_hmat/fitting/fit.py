"""The function ``fit``, which leads from a user's data and options to a ``Fit``."""

from dataclasses import replace
from typing import Any

import gstools as gs
from numpy.typing import ArrayLike

from ..covariance.coregionalization import Coregionalization
from ..errors import NotPositiveDefiniteError, warn
from ..kriging.binding import as_binding
from ..kriging.joint.table import normalizers, read_table
from ..kriging.latent.data import LatentData
from ..kriging.latent.inputs import check_one_variable, observed
from ..kriging.observations import as_normalizer
from ..kriging.regression import warn_if_inaccurate
from ..solvers.protocol import Solver
from ..solvers.registry import threads_of
from .checks import fits_location, is_only_constant
from .family import Family
from .joint.family import JointFamily
from .latent.family import LatentFamily
from .latent.turns import Turns
from .names import assign, read, scalar_names, vector_names
from .report import describe_variables, standard_errors, warnings_of
from .result import Fit
from .search.exact import ExactLikelihood
from .search.stages import Search
from .uncertainty.intervals import intervals
from .univariate import UnivariateFamily
from .vecchia.likelihood import FINE


def fit(
    model: gs.CovModel | Coregionalization,
    pos: ArrayLike,
    values: ArrayLike,
    mean: Any = "constant",
    *,
    solver: str | Solver = "hmatrix",
    method: str = "ml",
    normalizer: Any = None,
    fit_normalizer: bool = True,
    ext_drift: ArrayLike | None = None,
    cond_err: ArrayLike | None = None,
    likelihood: Any = None,
    exposure: ArrayLike | None = None,
    censored: ArrayLike | None = None,
    optimizer: str = "scoring",
    **holds: Any,
) -> Fit:
    """Fit a covariance model by maximum likelihood. It needs no starting values.

    Parameters
    ----------
    model : gstools.CovModel or Coregionalization
        Gives the family, the geometry and the bounds. Its values are one start among
        many. It is not changed. For several variables, the data and the options are those
        of ``Cokriging``, and the model's matrices count only if they are held.
    pos : array of shape (dim, n)
        The coordinates. Latitudes come before longitudes, and time is last.
    values : array of shape (n,)
        Points whose value is NaN or masked are dropped, with a warning.
    mean : str, number, array or function of the coordinates
        "constant", "linear" or "quadratic" to estimate it, or else the known mean.
    solver : str or solver object
        What factorises the covariance matrix of all the points.
    method : str
        "ml", or "reml" for the likelihood of the contrasts that are free of the mean.
    normalizer : GSTools normalizer or its class, optional
        A transform that makes the values Gaussian. The model and the mean describe the
        transformed values.
    fit_normalizer : bool
        Whether the normalizer's parameters are fitted too.
    ext_drift : array of shape (p, n), optional
        Covariates, whose linear effects are estimated with the mean.
    cond_err : number or array of shape (n,), optional
        The known variances of measurement errors. They add to the nugget, which is
        then held at 0 unless you give ``nugget=True``.
    likelihood : str, optional
        "poisson", "negbin", "binomial", "gamma" or "tweedie", for counts, presences and
        amounts. The model and the mean then describe the logit of a binomial's probability,
        and else the logarithm of the rate. The distribution's ``size``, ``shape``,
        ``dispersion`` and ``power`` are fitted or held like the model's parameters. With
        those, or with single trials, the nugget is held at 0 unless ``nugget=True``.
    exposure : number or array of shape (n,), optional
        The time, area or number of trials of each datum. The default is 1.
    censored : array of shape (n,), optional
        True or "<" where the true value lies below the given one, and ">" where above.
    optimizer : str
        "scoring", or "brent" for a derivative-free search on a Matern model.
    **holds
        Parameters to hold, as in ``fit_variogram``: ``nu=1.5`` holds that value and
        ``nugget=False`` the model's. Everything else is fitted, except for spatial
        anisotropy: ask for that with ``anis=True, angles=True``. The matrices of a
        Coregionalization are held by ``sills=`` and ``nugget=``.

    Returns
    -------
    Fit
        The fitted model, mean and normalizer, with intervals and notes.

    Raises
    ------
    ValueError
        If the data or the options define no fit.
    NotPositiveDefiniteError
        If the model is not a valid covariance at these points.

    Warns
    -----
    SolverWarning
        If the result may not be the highest maximum, if a parameter ends at a bound of
        the search, or if the data or the nugget had to be changed.

    Examples
    --------
    >>> import gstools as gs, numpy as np, gstools_hmat as gh
    >>> pos = np.random.default_rng(0).random((2, 600))
    >>> truth = gs.Exponential(dim=2, len_scale=0.1, nugget=0.1)
    >>> values = gh.simulate(truth, pos, seed=1)
    >>> fit = gh.fit(gs.Exponential(dim=2), pos, values)
    >>> list(fit.stderr)
    ['var', 'len_scale', 'nugget']
    >>> fit.loglik > gh.log_likelihood(truth, pos, values)
    True
    """
    if optimizer not in ("scoring", "brent"):
        raise ValueError(f'optimizer must be "scoring" or "brent", not {optimizer!r}.')
    family = family_of(
        model, pos, values, mean, holds, method=method, normalizer=normalizer,
        fit_normalizer=fit_normalizer, ext_drift=ext_drift, cond_err=cond_err,
        likelihood=likelihood, exposure=exposure, censored=censored,
        may_profile=optimizer != "brent",
    )  # fmt: skip
    if optimizer == "brent" and type(family) is not UnivariateFamily:
        raise ValueError(
            'optimizer="brent" fits only a Matern model of one variable, whose values are '
            "all measured."
        )
    return maximise(family, solver, optimizer)


def family_of(
    model: gs.CovModel | Coregionalization,
    pos: ArrayLike,
    values: ArrayLike,
    mean: Any,
    holds: dict[str, Any],
    *,
    method: str = "ml",
    normalizer: Any = None,
    fit_normalizer: bool = True,
    ext_drift: Any = None,
    cond_err: ArrayLike | None = None,
    may_profile: bool = True,
    **kind: Any,
) -> Family:
    """Check the arguments of ``fit``, and describe the models among which it chooses.

    ``kind`` are its arguments ``likelihood``, ``exposure`` and ``censored``.
    """
    if isinstance(model, Coregionalization):
        check_one_variable(**kind)
        table = read_table(model, pos, values, mean, ext_drift, cond_err)
        each = normalizers(normalizer, model.variables)
        return JointFamily(model, table, each, method, fit_normalizer, holds)
    transform = as_normalizer(normalizer)
    if not fit_normalizer:
        holds = dict.fromkeys(transform.default_parameter, False) | holds
    if cond_err is not None:
        holds = {"nugget": 0.0} | holds
    located = fits_location(transform, holds)
    mean = 0.0 if located and is_only_constant(mean, ext_drift) else mean
    data, trend, transform = observed(
        model, pos, values, mean, method=method, normalizer=transform,
        ext_drift=ext_drift, cond_err=cond_err, **kind,
    )  # fmt: skip
    if located:
        data = replace(data, basis=trend.drop_constant())
    if isinstance(data, LatentData):
        return LatentFamily(model, transform, data, trend, holds)
    return UnivariateFamily(model, transform, data, trend, holds, may_profile)


def adopt(model: gs.CovModel, result: Fit) -> None:
    """Copy a fit's parameters into the model that it started from."""
    for name in (*scalar_names(model), *vector_names(model)):
        assign(model, name, read(result.model, name))


def maximise(family: Family, solver: str | Solver, optimizer: str = "scoring") -> Fit:
    """Search the family, and report. A ``Binding`` receives the fitted model's factor."""
    binding, data, parameters = as_binding(solver), family.data, family.parameters
    binding.receive(None)  # frees the memory of an earlier factor
    threads = threads_of(binding.solver)
    if isinstance(family, LatentFamily):
        turns = Turns(family, binding.solver)
        found, family, factorizations = turns.run(), turns.family, turns.factorizations
    else:
        exact = ExactLikelihood(family, binding.solver)
        approximate = family.approximation(parameters, family.terms, data, FINE, threads)
        found = Search(parameters, exact, approximate).run(optimizer)
        binding.receive(exact.release(found.maximum.best.theta) if found else None)
        factorizations = exact.factorizations
    if found is None:
        raise NotPositiveDefiniteError(
            f"The {family.title} is not positive definite at these points. Choose one "
            "that is valid there, such as Exponential or Matern."
        )
    best = found.maximum.best
    model = family.model(best.theta, best.scale)
    errors = standard_errors(family, found.maximum, family.with_errors(model))
    serious = warnings_of(family, found, model)
    variables, remarks = describe_variables(family, best)
    limits = intervals(family, best, errors, variables, threads)
    for message in serious:
        warn(message)
    warn_if_inaccurate(best.error_ratio, "the log-likelihood")
    return Fit(
        model=model,
        loglik=best.loglik,
        stderr=errors,
        intervals=limits,
        converged=found.maximum.converged,
        factorizations=factorizations,
        notes=(*serious, *family.notes(best.theta, model, errors), *remarks),
        method="reml" if data.restricted else "ml",
        aic=2 * (parameters.count + data.basis.shape[1] - best.loglik),
        likelihood=family.distribution(best.theta),
        **variables,
    )
