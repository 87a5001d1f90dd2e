"""Which entries of the matrices were estimated, and what a user should know of them."""

import itertools

import numpy as np

from ...arrays import Array
from ...covariance.coregionalization import Coregionalization
from ..names import Theta
from ..parameters.space import Parameters
from ..report import bound_notes
from .matrices import Matrices
from .names import matrix_names, model_values, tagged

_VAGUE_CORRELATION = 0.4  # its standard error that gets a note; higher: fewer notes
_SINGULAR = 1e-6  # the eigenvalue of a correlation matrix that gets one; higher: more


def fitted_names(joint: Matrices, free: list[str], model: Coregionalization) -> list[str]:
    """The names of the model's ``free`` parameters and of its matrices' fitted entries."""
    titles = dict(zip(joint.names, matrix_names(len(model.models)), strict=True))
    fitted, variables = set(free), model.variables
    for variance, some in joint.blocks:
        for i, j in itertools.combinations_with_replacement(some, 2):
            if variance != "nugget" or joint.linked[i, j]:
                kinds = titles[variance], f"{titles[variance]}_correlation", "correlation"
                fitted |= {tagged(kind, variables[i], variables[j]) for kind in kinds}
    return [name for name in model_values(model, fitted) if name in fitted]


def joint_notes(
    parameters: Parameters,
    joint: Matrices,
    theta: Theta,
    model: Coregionalization,
    errors: dict[str, float],
    together: Array | None,
) -> list[str]:
    """Name what is at a bound, and what the data determine hardly or not at all.

    ``together`` counts the samples of each pair. It is None if no cross-nugget is wanted.
    """
    variables = model.variables
    values, notes = model_values(model, set(errors)), []
    for parameter in parameters.free:
        name = parameter.name
        if name not in joint.names:
            notes += bound_notes(theta, parameter)
        if parameter.kind == "len_scale" and errors[name] > values[name] / 2:
            notes.append(f"The data hardly determine {name}.")
    titles = matrix_names(len(model.models))
    matrices = [*np.asarray(model.sills), np.asarray(model.nugget)]
    for variance, title, matrix in zip(joint.names, titles, matrices, strict=True):
        if not parameters.is_free(variance):
            continue
        spreads = np.sqrt(matrix.diagonal())
        own = matrix[np.ix_(spreads > 0, spreads > 0)] / np.outer(
            *2 * [spreads[spreads > 0]]
        )
        if not own.size:
            notes.append(f"The {title} matrix is 0: the data do not need it.")
        elif np.linalg.eigvalsh(own)[0] < _SINGULAR:
            notes.append(
                f"The {title} matrix is singular, as with a correlation of 1 or -1. That "
                "is valid, but its standard errors are only a rough guide."
            )
    has_nugget = (matrices[-1].diagonal() > 0) & parameters.is_free("nugget")
    for i, j in itertools.combinations(range(len(variables)), 2):
        pair = f"{variables[i]!r} and {variables[j]!r}"
        if (
            errors.get(tagged("correlation", variables[i], variables[j]), 0)
            > _VAGUE_CORRELATION
        ):
            notes.append(f"The data hardly determine the correlation of {pair}.")
        if together is not None and has_nugget[[i, j]].all() and not joint.linked[i, j]:
            shared = int(together[i, j])
            notes.append(
                f"The cross-nugget of {pair} was not fitted, since {shared or 'none'} of "
                "the samples have both. Their nuggets were made independent, given those "
                "of any other variables."
            )
        name = tagged("nugget_correlation", variables[i], variables[j])
        if errors.get(name, 0) > _VAGUE_CORRELATION:
            notes.append(
                f"The data hardly determine the cross-nugget of {pair}. Predictions of one "
                'at the sites of the other rely on it; nugget="diagonal" leaves it out.'
            )
    return notes
