"""Names the variables of a coregionalization, and matches labelled input to those names."""

import numbers
from collections.abc import Iterable, Mapping
from typing import Any


def checked_names(variables: Any, count: int | None) -> tuple[str, ...]:
    """Check the names against the ``count`` of variables in the matrices, if any."""
    if variables is None and count is None:
        raise ValueError(
            "Without sills, give the variables' number or names as variables=."
        )
    if variables is None or isinstance(variables, numbers.Integral):
        number = count if variables is None else variables
        variables = [f"z{index}" for index in range(int(number or 0))]
    listed = isinstance(variables, Iterable) and not isinstance(variables, str)
    names = tuple(variables) if listed else ()
    if not names or not all(isinstance(name, str) for name in names):
        raise ValueError("variables must be a positive number, or a list of names.")
    if len(set(names)) < len(names):
        raise ValueError(f"The variables need different names, but they are {names}.")
    if count not in (None, len(names)):
        raise ValueError(
            f"There are {len(names)} variables, but the matrices have {count}."
        )
    return tuple(map(str, names))


def labels_of(given: Any) -> list[str | None]:
    """The text labels along the first axis of a dict, of pandas or of xarray objects."""
    labels: Iterable[Any] = ()
    if isinstance(given, Mapping):
        labels = given
    elif isinstance(given, list | tuple):
        labels = [
            getattr(row, "name", None) if hasattr(row, "loc") else None for row in given
        ]
    elif hasattr(given, "axes"):
        labels = given.axes[0]
    elif getattr(given, "dims", ()):
        labels = given.indexes.get(given.dims[0], ())
    return [label if isinstance(label, str) else None for label in labels]


def in_order(given: Any, names: tuple[str, ...], what: str) -> Any:
    """Put rows that are labelled with the variables' names into the order of those.

    Rows without such labels count by their place.
    """
    labels, is_dict = labels_of(given), isinstance(given, Mapping)
    misplaced = any(
        label in names and names.index(label) != k for k, label in enumerate(labels)
    )
    if not (misplaced or is_dict):
        return given
    if len(labels) != len(names) or set(labels) != set(names):
        raise ValueError(
            f"{what} is labelled {labels}, but the variables are {list(names)}. Give one "
            "entry for each, under its name."
        )
    if is_dict:
        return [given[name] for name in names]
    if isinstance(given, list | tuple):
        return [given[labels.index(name)] for name in names]
    return given.loc[list(names)]


def matrix_in_order(given: Any, names: tuple[str, ...], what: str) -> Any:
    """Like ``in_order``, for the columns too."""
    rows = in_order(given, names, what)
    return in_order(rows.T, names, what).T if hasattr(rows, "T") else rows
