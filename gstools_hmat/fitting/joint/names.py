"""The names by which a fit of several variables prints and holds its parameters.

A structure's parameters are named as those of a sum's terms. What belongs to variables has
their names in brackets: ``sill_1[Cd,Ni]``, ``lmbda[Cd]``.
"""

import itertools

import numpy as np

from ...arrays import Array
from ...covariance.coregionalization import Coregionalization
from ..names import read, vector_names


def tagged(name: str, *variables: str) -> str:
    """The name of a parameter that belongs to one variable or to a pair."""
    return f"{name}[{','.join(variables)}]"


def suffixes(count: int) -> list[str]:
    """What the names of each structure end in."""
    return [f"_{k}" for k in range(count)] if count > 1 else [""]


def matrix_names(count: int) -> list[str]:
    """The names of the sill matrices of so many structures, and of the nugget matrix."""
    return [*(f"sill{suffix}" for suffix in suffixes(count)), "nugget"]


def matrix_values(matrices: Array, variables: tuple[str, ...]) -> dict[str, float]:
    """Name the entries of the sill matrices and of the last one, the nugget matrix.

    Their correlations follow, where those exist. The plain ``correlation`` is that of the
    total, which is how two variables are correlated in one sample.
    """
    names, indices = matrix_names(len(matrices) - 1), range(len(variables))
    values = {
        tagged(name, variables[i], variables[j]): float(matrix[i, j])
        for name, matrix in zip(names, matrices, strict=True)
        for i, j in itertools.combinations_with_replacement(indices, 2)
    }
    titles = [*(f"{name}_correlation" for name in names), "correlation"]
    for title, matrix in zip(titles, [*matrices, matrices.sum(axis=0)], strict=True):
        spreads = np.sqrt(matrix.diagonal())
        for i, j in itertools.combinations(indices, 2):
            if spreads[i] and spreads[j]:
                name = tagged(title, variables[i], variables[j])
                values[name] = float(np.clip(matrix[i, j] / spreads[i] / spreads[j], -1, 1))
    return values


def model_values(model: Coregionalization, fitted: set[str]) -> dict[str, float]:
    """Name all parameters. An anisotropy is left out if it is neither there nor fitted."""
    values, first = dict[str, float](), model.models[0]
    shared = all(
        np.array_equal(each.anis, first.anis) and np.array_equal(each.angles, first.angles)
        for each in model.models
    )
    for k, suffix in enumerate(suffixes(len(model.models))):
        each = model.models[k]
        values |= {n + suffix: read(each, n) for n in ("len_scale", *each.opt_arg)}
    for k, each in enumerate(model.models[: 1 if shared else None]):
        for name in vector_names(each):
            if name in fitted or np.any(each.anis != 1):
                values[name if shared else f"{name} of {k}"] = read(each, name)
    matrices = np.array([*np.asarray(model.sills), model.nugget])
    return values | matrix_values(matrices, model.variables)
