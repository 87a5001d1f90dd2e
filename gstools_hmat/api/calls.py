"""Calls our own kriging objects as GSTools calls its own."""

from typing import Any

from gstools.tools.geometric import format_struct_pos_dim, generate_grid

from ..arrays import Array
from ..kriging.adapter import Adapter, Query

Shape = tuple[int, ...] | None  # of a grid of targets


def targets_of(pos: Any, mesh_type: str, dim: int) -> tuple[Any, Shape]:
    """Return the targets as points, and the shape of their grid if ``pos`` are its axes."""
    if mesh_type not in ("structured", "unstructured"):
        raise ValueError(
            f'mesh_type must be "structured" or "unstructured", not {mesh_type!r}.'
        )
    if mesh_type == "unstructured":
        return pos, None
    axes, shape = format_struct_pos_dim(pos, dim)
    return generate_grid(axes), shape


def on_grid(results: Array, shape: Shape) -> Array:
    """Give the last axis, which is that of the targets, the grid's shape."""
    return results if shape is None else results.reshape(*results.shape[:-1], *shape)


def kriged(
    adapter: Adapter, query: Query, shape: Shape, return_var: bool, post_process: bool
) -> Any:
    """Return the estimates, or those and the variances."""
    centres, variances = adapter.kriging.predict(query.points, query.terms, return_var)
    scaling = query.scaling
    estimates = on_grid((scaling.field if post_process else scaling.latent)(centres), shape)
    if not return_var:
        return estimates
    return estimates, on_grid(scaling.variances(variances), shape)
