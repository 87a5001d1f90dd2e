"""The linear model of coregionalization: a covariance model for several variables.

See Wackernagel (2003), "Multivariate Geostatistics", 3rd edition, Springer.
"""

import copy
from collections.abc import Iterable, Sequence
from typing import Any

import gstools as gs
import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array
from ..errors import warn
from ..public_names import public
from .models import check_model, model_parts
from .variable_names import checked_names, labels_of, matrix_in_order

# After scaling to a diagonal of 1, asymmetry and negative eigenvalues of this size are
# rounding errors.
_ROUNDING = 1e-12
_GEOMETRY = ("dim", "latlon", "temporal", "geo_scale")


@public
class Coregionalization:
    """The covariance of several variables, as a sum of structures that they share.

    Between the variables i and j at a distance h, it is the sum over k of
    ``sills[k][i, j] * models[k].correlation(h)``. Within one sample, ``nugget[i, j]`` is
    added. Any positive semi-definite matrices give a valid model.

    Parameters
    ----------
    models : gstools.CovModel, or a sequence of them
        The structures. Only their correlation counts, and not their ``var`` or ``nugget``.
        Each may have its own anisotropy.
    sills : array of shape (structures, p, p), optional
        A symmetric, positive semi-definite matrix for each structure. Leave it out for a
        model that ``gh.fit`` is to estimate.
    nugget : array of shape (p, p), optional
        Likewise, or else only its diagonal, as p numbers. With ``sills``, the default is 0.
    variables : int or sequence of str, optional
        The names of the variables, or their number. Without ``sills``, this is required.
        A matrix with labels, such as a DataFrame, is matched to the names, or gives them.

    Attributes
    ----------
    models : tuple of gstools.CovModel
        Copies of the structures.
    sills, nugget : array or None
        The matrices, which are read-only. They are None until they are given or fitted.
    variables : tuple of str
        The names, by default "z0", "z1" and so on.
    dim, field_dim, spatial_dim, latlon, temporal, geo_scale
        The geometry, which all structures share. The names are those of GSTools.

    Raises
    ------
    ValueError
        If a matrix is not symmetric and positive semi-definite, or has the wrong shape.

    Examples
    --------
    >>> import gstools as gs, gstools_hmat as gh
    >>> model = gh.Coregionalization(
    ...     [gs.Exponential(dim=2, len_scale=10)],
    ...     sills=[[[4.0, 1.6], [1.6, 1.0]]],
    ...     nugget=[0.5, 0.1],
    ...     variables=["gauge", "radar"],
    ... )
    >>> model.covariance(10.0).round(3)
    array([[1.472, 0.589],
           [0.589, 0.368]])
    """

    def __init__(
        self,
        models: gs.CovModel | Sequence[gs.CovModel],
        sills: ArrayLike | None = None,
        nugget: ArrayLike | None = None,
        variables: int | Iterable[str] | None = None,
    ) -> None:
        self._models = _structures(models)
        given = [] if sills is None else _sill_matrices(sills, len(self._models))
        self._variables = names = _names(variables, given[0] if given else nugget)
        ordered = [matrix_in_order(matrix, names, "sills") for matrix in given]
        self._sills = _numbers(ordered, "sills") if given else None
        if self._sills is not None and nugget is None:
            nugget = 0
        self._nugget = None if nugget is None else _nugget_matrix(nugget, self._variables)
        for k, matrix in enumerate(() if self._sills is None else self._sills):
            _check_matrix(matrix, f"The sill matrix of structure {k}", self._variables)
        if self._sills is not None:
            for name, variance in zip(
                self._variables, total_covariance(self).diagonal(), strict=True
            ):
                if not variance:
                    raise ValueError(f"The variable {name!r} has neither sill nor nugget.")

    @property
    def models(self) -> tuple[gs.CovModel, ...]:
        """The structures."""
        return self._models

    @property
    def sills(self) -> Array | None:
        """The sill matrix of each structure."""
        return _read_only(self._sills)

    @property
    def nugget(self) -> Array | None:
        """The nugget matrix."""
        return _read_only(self._nugget)

    @property
    def variables(self) -> tuple[str, ...]:
        """The names of the variables."""
        return self._variables

    def __getattr__(self, name: str) -> Any:
        if name in (*_GEOMETRY, "field_dim", "spatial_dim"):
            return getattr(self._models[0], name)
        raise AttributeError(f"A Coregionalization has no attribute {name!r}.")

    def covariance(self, h: ArrayLike) -> Array:
        """Compute the covariances between the variables, without the nugget.

        Parameters
        ----------
        h : array_like
            Distances, along the main axis of each structure.

        Returns
        -------
        array of shape (p, p, *h.shape)
            The covariance of each pair of variables.

        Examples
        --------
        >>> import gstools as gs, gstools_hmat as gh
        >>> model = gh.Coregionalization(gs.Exponential(dim=1), [[2, 1], [1, 2]])
        >>> model.covariance([0, 1])[0, 1].round(3)
        array([1.   , 0.368])
        """
        total_covariance(self)
        distances = np.abs(np.asarray(h, dtype=float))
        curves = [model.correlation(distances.ravel()) for model in self._models]
        found = np.einsum("kij,kn->ijn", np.asarray(self._sills), curves)
        return found.reshape(*found.shape[:2], *distances.shape)

    def variogram(self, h: ArrayLike) -> Array:
        """Compute the direct and the cross-variograms.

        Parameters
        ----------
        h : array_like
            Distances, along the main axis of each structure.

        Returns
        -------
        array of shape (p, p, *h.shape)
            As in GSTools, the nugget is included even at a distance of 0.

        Examples
        --------
        >>> import gstools as gs, gstools_hmat as gh
        >>> model = gh.Coregionalization(gs.Exponential(dim=1), [[2, 1], [1, 2]])
        >>> model.variogram([0, 1])[0, 1].round(3)
        array([0.   , 0.632])
        """
        return (total_covariance(self).T - self.covariance(h).T).T

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Coregionalization)
            and (self._variables, self._models) == (other._variables, other._models)
            and np.array_equal(np.asarray(self._sills), np.asarray(other._sills))
            and np.array_equal(np.asarray(self._nugget), np.asarray(other._nugget))
        )

    def __repr__(self) -> str:
        matrices = {"sills": self._sills, "nugget": self._nugget}
        given = [
            f"{name}={np.vectorize(lambda x: float(f'{x:.4g}'))(matrix).tolist()}"
            for name, matrix in matrices.items()
            if matrix is not None
        ]
        parts = [repr(list(self._models)), *given, f"variables={list(self._variables)}"]
        return f"Coregionalization({', '.join(parts)})"


def total_covariance(model: Coregionalization) -> Array:
    """Return the covariance matrix of one sample. Raise if the model is not usable."""
    if model.sills is None or model.nugget is None:
        raise ValueError(
            "This Coregionalization has no sills yet. Give them, or estimate them with "
            "gh.fit and take fit.model."
        )
    _check_structures(model.models)
    return model.sills.sum(axis=0) + model.nugget


def _read_only(matrix: Array | None) -> Array | None:
    if matrix is None:
        return None
    view = matrix.view()
    view.flags.writeable = False
    return view


def _structures(models: Any) -> tuple[gs.CovModel, ...]:
    single = isinstance(models, gs.CovModel) or not isinstance(models, Iterable)
    copies = tuple(map(copy.deepcopy, [models] if single else models))
    for k, model in enumerate(copies):
        check_model(model)
        if not model_parts(model):
            raise ValueError(f"Structure {k} is a pure nugget. Give that as nugget=.")
        if model.nugget:
            warn(
                f"The nugget of structure {k} is not used, because only its correlation "
                "counts. Give a Coregionalization its nugget matrix as nugget=."
            )
            model.nugget = 0
        if not model.var:
            model.var = 1
    _check_structures(copies)
    return copies


def _check_structures(models: Sequence[gs.CovModel]) -> None:
    if not models:
        raise ValueError("A Coregionalization needs at least one structure in models.")
    for k, model in enumerate(models):
        check_model(model)
        for name in _GEOMETRY:
            if (own := getattr(model, name)) != (first := getattr(models[0], name)):
                raise ValueError(
                    f"All structures need the same {name}, but structure 0 has {first} and "
                    f"structure {k} has {own}."
                )


def _numbers(given: Any, name: str) -> Array:
    try:
        if np.iscomplexobj(given):
            raise TypeError
        return np.array(given, dtype=float)
    except (TypeError, ValueError):
        raise ValueError(f"{name} must be real numbers, in rows of equal length.") from None


def _sill_matrices(given: Any, count: int) -> list[Any]:
    """Check the shape, and return each structure's matrix with its labels, if any."""
    sills = _numbers(given, "sills")
    shape = sills.shape
    if sills.ndim == 2 and count == 1:
        sills, given = sills[None], [given]
    if sills.ndim != 3 or sills.shape != (count, sills.shape[2], sills.shape[2]):
        raise ValueError(
            f"sills has the shape {shape}, but needs ({count}, p, p): for each structure, "
            "a square matrix with a row for each variable."
        )
    return list(given)


def _nugget_matrix(given: Any, names: tuple[str, ...]) -> Array:
    nugget, count = _numbers(matrix_in_order(given, names, "nugget"), "nugget"), len(names)
    if nugget.shape == (count,) or (not nugget.ndim and (count == 1 or nugget == 0)):
        nugget = np.diag(np.broadcast_to(nugget, count)).copy()
    if nugget.shape != (count, count):
        raise ValueError(
            f"nugget has the shape {nugget.shape}, but {count} variables need a matrix of "
            f"the shape ({count}, {count}), or its diagonal as {count} numbers."
        )
    _check_matrix(nugget, "The nugget matrix", names)
    return nugget


def _names(variables: Any, matrix: Any) -> tuple[str, ...]:
    """The first matrix that is given fixes the number of variables, and may label them."""
    if not np.ndim(_numbers(matrix, "nugget")):  # there is none, or only one number
        return checked_names(variables, None)
    labels = labels_of(matrix)
    if variables is None and labels and all(labels):
        variables = labels
    return checked_names(variables, len(matrix))


def _check_matrix(matrix: Array, title: str, names: tuple[str, ...]) -> None:
    """Raise unless it is a covariance matrix, and remove asymmetry due to rounding."""
    if not np.isfinite(matrix).all():
        raise ValueError(f"{title} has entries that are not finite.")
    indefinite = f"{title} is not positive semi-definite"
    if matrix.diagonal().min() < 0:
        name = names[matrix.diagonal().argmin()]
        raise ValueError(f"{indefinite}: the variance of {name!r} is negative.")
    spreads = np.sqrt(matrix.diagonal())
    limits = np.outer(spreads, spreads)
    for i, j in np.argwhere(np.abs(matrix - matrix.T) > _ROUNDING * limits):
        raise ValueError(
            f"{title} is not symmetric: it has {matrix[i, j]:.15g} and {matrix[j, i]:.15g} "
            f"for {names[i]!r} and {names[j]!r}."
        )
    matrix[:] = matrix / 2 + matrix.T / 2
    for i, j in np.argwhere(np.abs(matrix) > (1 + _ROUNDING) * limits):
        raise ValueError(
            f"{indefinite}: the covariance of {names[i]!r} and {names[j]!r} is "
            f"{matrix[i, j]:.6g}, but their variances allow at most {limits[i, j]:.6g} in "
            "size."
        )
    least = np.linalg.eigvalsh(matrix / np.where(limits > 0, limits, 1))[0]
    if least < -_ROUNDING:
        raise ValueError(
            f"{indefinite}: its correlations contradict each other, and have the "
            f"eigenvalue {least:.3g}. Make them smaller in size, or let gh.fit find them."
        )
