"""``Cokriging``: the kriging object for several variables."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array
from ..covariance.coregionalization import Coregionalization
from ..kriging.binding import as_binding
from ..kriging.joint.adapter import JointAdapter
from ..kriging.joint.data import JointData, Transforms, joint_observations
from ..kriging.joint.dependence import check_no_copies
from ..kriging.joint.table import Table, normalizers, read_table
from ..kriging.normalizers.rounding import warn_if_rounded_away
from ..kriging.observations import Normalizer
from ..public_names import public
from ..solvers.protocol import Solver
from .calls import kriged, targets_of


@public
class Cokriging:
    """Predicts several correlated variables, each from the data of all of them.

    Call the object with targets. The variables may have any units, and may be measured at
    the same sites or at different ones. Each has its own mean, which is estimated from all
    the data, as in ordinary or universal cokriging.

    Parameters
    ----------
    model : Coregionalization
        The covariance of the variables, such as ``fit.model``.
    pos : array of shape (dim, n)
        The coordinates of the samples.
    values : array of shape (p, n)
        A row for each variable, with NaN where it was not measured. Rows that are labelled
        with the variables' names, as in a dict or by pandas, may come in any order.
    mean : str, number or function of the coordinates
        "constant", "linear" or "quadratic" to estimate it, or else the known mean.
    solver : str or solver object
        What factorises the covariance matrix of all the values.
    normalizer : GSTools normalizer, optional
        The transform that makes a variable Gaussian. The model and the mean describe the
        transformed values.
    ext_drift : array of shape (q, n), or a dict of such arrays by variable, optional
        Covariates. Each variable gets its own coefficients.
    cond_err : number, optional
        The known variance of measurement errors, which add to the nugget. A variable may
        also have an array of n of them.

    Attributes
    ----------
    model : Coregionalization
        It may be replaced. The data and the options are fixed.
    cond_pos, cond_val : arrays
        Copies of the data.
    mean, normalizer : tuples
        An entry for each variable.
    solver : solver object

    Raises
    ------
    ValueError
        If a variable has no data, or is a copy or a linear combination of others.

    Notes
    -----
    ``mean``, ``normalizer`` and ``cond_err`` are one for all variables, a list with one
    for each, or a dict by name.

    A target on a site with one sample shares that sample's nugget. So a variable that was
    measured there is reproduced, and the others gain from the nugget's correlations.

    Examples
    --------
    >>> import gstools as gs, numpy as np, gstools_hmat as gh
    >>> model = gh.Coregionalization(gs.Exponential(dim=1), [[1.0, 0.9], [0.9, 1.0]])
    >>> values = [[1.0, np.nan, 3.0], [10.0, 14.0, 12.0]]
    >>> krige = gh.Cokriging(model, [0.0, 1.0, 2.0], values)
    >>> estimate, variance = krige([1.0])
    >>> estimate.round(2), variance.round(2)
    (array([[ 4.7],
           [14. ]]), array([[0.16],
           [0.  ]]))
    """

    def __init__(
        self,
        model: Coregionalization,
        pos: ArrayLike,
        values: ArrayLike,
        mean: Any = "constant",
        solver: str | Solver = "hmatrix",
        *,
        normalizer: Any = None,
        ext_drift: Any = None,
        cond_err: Any = None,
    ) -> None:
        _check_type(model)
        table = read_table(model, pos, values, mean, ext_drift, cond_err)
        if any(np.ndim(each) for each in table.means):
            raise ValueError(
                "A known mean must be a number or a function of the coordinates, so that "
                "it has a value at the targets too."
            )
        self._start(model, table, normalizers(normalizer, model.variables), solver)
        data = self._observed.data
        check_no_copies(data, data.values)
        if any(type(each) is not Normalizer for each in self._normalizers):
            units = np.ones(len(model.variables))
            check_no_copies(data, data.latent(Transforms(self._normalizers, units))[0])
            for part, each in zip(data.parts, self._normalizers, strict=True):
                warn_if_rounded_away(each, part.values)
        joint_adapter(self)

    def _start(
        self,
        model: Coregionalization,
        table: Table,
        transforms: tuple[Normalizer, ...],
        solver: str | Solver,
    ) -> None:
        self._model, self._table = model, table
        self._binding = as_binding(solver)
        self._observed = joint_observations(model, table)
        pairs = zip(self._observed.data.parts, transforms, strict=True)
        self._normalizers = tuple(part.completed(each) for part, each in pairs)

    def __getstate__(self) -> dict[str, Any]:
        # Users' pickles hold these entries. The factor is rebuilt when it is needed.
        options = {"normalizer": self._normalizers, "solver": self.solver}
        return {"model": self._model, **vars(self._table), **options}

    def __setstate__(self, state: dict[str, Any]) -> None:
        model, transforms, solver = map(state.pop, ("model", "normalizer", "solver"))
        self._start(model, Table(**state), transforms, solver)

    @property
    def model(self) -> Coregionalization:
        """The covariance of the variables."""
        return self._model

    @model.setter
    def model(self, model: Coregionalization) -> None:
        _check_type(model)
        for name in ("variables", "dim", "latlon", "temporal", "geo_scale"):
            if getattr(model, name) != (own := getattr(self._model, name)):
                raise ValueError(f"The new model must have the same {name}: {own}.")
        self._model = model

    @property
    def cond_pos(self) -> Array:
        """The coordinates of the samples."""
        return self._table.pos.copy()

    @property
    def cond_val(self) -> Array:
        """The values, with NaN where a variable was not measured."""
        return self._table.values.copy()

    @property
    def mean(self) -> tuple[Any, ...]:
        """Each variable's known mean, or the kind of mean that is estimated."""
        return self._table.means

    @property
    def normalizer(self) -> tuple[Normalizer, ...]:
        """Each variable's normalizer."""
        return self._normalizers

    @property
    def solver(self) -> Solver:
        """What factorises the covariance matrix."""
        return self._binding.solver

    def __call__(
        self,
        pos: ArrayLike,
        *,
        mesh_type: str = "unstructured",
        return_var: bool = True,
        post_process: bool = True,
        ext_drift: Any = None,
        variables: Any = None,
    ) -> Any:
        """Krige the variables at some targets.

        Parameters
        ----------
        pos : array of shape (dim, m), or a tuple of axes
            The targets.
        mesh_type : str
            "structured" takes ``pos`` as the axes of a grid, whose shape the results get.
        return_var : bool
            Whether to compute the variances too.
        post_process : bool
            Whether to undo the normalizers, which gives medians.
        ext_drift : array of shape (q, m), or a dict of such arrays by variable, optional
            The covariates at the targets. A target where one is NaN gets NaN.
        variables : list of names or numbers, optional
            Compute only these rows of the results. By default, all variables.

        Returns
        -------
        estimate : array of shape (p, m)
            The predictions.
        variance : array of shape (p, m)
            Their kriging variances, nugget included, if ``return_var`` is true. With a
            normalizer, these belong to the transformed values, as in GSTools.

        Examples
        --------
        >>> import gstools as gs, numpy as np, gstools_hmat as gh
        >>> sills, names = [[1.0, 0.9], [0.9, 1.0]], ["gauge", "radar"]
        >>> model = gh.Coregionalization(gs.Exponential(dim=2), sills, variables=names)
        >>> krige = gh.Cokriging(model, [[0, 1], [0, 1]], [[1, np.nan], [10, 14]])
        >>> axes = np.linspace(0, 1, 5), np.linspace(0, 1, 4)
        >>> estimate, variance = krige(axes, mesh_type="structured", variables=["gauge"])
        >>> estimate.shape
        (1, 5, 4)
        """
        pos, shape = targets_of(pos, mesh_type, self._model.field_dim)
        adapter = joint_adapter(self)
        query = adapter.query(pos, ext_drift, variables)
        return kriged(adapter, query, shape, return_var, post_process)

    def __repr__(self) -> str:
        counts = np.sum(~np.isnan(self._table.values), axis=1)
        pairs = zip(self._model.variables, counts, strict=True)
        return f"Cokriging({', '.join(f'{name}: {n:,} values' for name, n in pairs)})"


def _check_type(model: Any) -> None:
    if not isinstance(model, Coregionalization):
        raise TypeError(
            "Cokriging needs a gh.Coregionalization, such as fit.model, not a "
            f"{type(model).__name__}."
        )


def joint_adapter(krige: Cokriging, solver: str | Solver | None = None) -> JointAdapter:
    """Solve the object's problem, with its own factor unless there is a ``solver``."""
    binding = krige._binding if solver is None else as_binding(solver)
    return JointAdapter(krige._model, krige._normalizers, krige._observed, binding)


def data_of(krige: Cokriging) -> JointData:
    """Return the values that were measured, one variable after another."""
    return krige._observed.data
