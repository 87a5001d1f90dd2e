"""Checks results and their places, and has them drawn as maps or profiles."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array
from ..geometry import central_longitude, unwrapped_longitudes
from ..kriging.inputs import as_floats, as_points
from .canvas import keep_as_text
from .map_panels import draw_planes, draw_profiles
from .map_slices import slices


def plot_maps(
    pos: Sequence[ArrayLike],
    estimate: ArrayLike,
    variance: ArrayLike,
    labels: Sequence[str] | None = None,
    *,
    samples: ArrayLike | None = None,
    geographic: bool = False,
    hatched: ArrayLike | None = None,
    sample_values: ArrayLike | None = None,
) -> Any:
    """Draw a map of the estimates beside a map of their standard deviations.

    Skewed values get a logarithmic colour scale, which is shifted if they include zeros or
    negative numbers. Its ticks are in the values' own units.

    Parameters
    ----------
    pos : one to four arrays
        Either the coordinates of each target, or the axes of a grid. x or the longitude
        comes first. A third and a fourth coordinate are shown as up to four slices.
    estimate : array of shape (m,), or (len(x), len(y), ...) on a grid
        The estimates, as GSTools returns them. Transpose a grid from PyKrige. NaN and
        masked values are left blank. Of a ``Cokriging``'s results, give one variable's.
    variance : array of the same shape
        The kriging variances.
    labels : sequence of str, optional
        The names of the coordinates and, optionally, of the values.
    samples : array of shape (len(pos), n), optional
        The places of the data, to mark on the maps.
    geographic : bool
        Whether the first two coordinates are longitude and latitude. The map then has its
        true shape at the middle latitude, and may cross the date line.
    hatched : boolean array of the shape of ``estimate``, optional
        Where to fade and hatch the estimates, such as ``variance > 0.8 * model.sill``.
    sample_values : array of shape (n,), optional
        The values at the ``samples``, which are then filled on the estimates' scale.

    Returns
    -------
    matplotlib.figure.Figure
        The two maps, with colour bars.

    Examples
    --------
    >>> import gstools as gs, numpy as np, gstools_hmat as gh
    >>> krige = gs.krige.Ordinary(gs.Exponential(dim=2), [[0, 1], [0, 1]], [1, 2])
    >>> grid = np.linspace(0, 1, 20), np.linspace(0, 1, 10)
    >>> figure = gh.plot_maps(grid, *krige.structured(grid))
    >>> [axes.get_title() for axes in figure.axes[:2]]
    ['Estimate', 'Standard deviation']
    """
    layers = {
        "Estimate": as_floats(estimate, "estimate"),
        "Standard deviation": np.sqrt(as_floats(variance, "variance")),
    }
    if labels is None:
        labels = ["longitude", "latitude", "z", "t"] if geographic else list("xyzt")
        labels = labels[: len(pos)]
    return draw_maps(
        pos, layers, labels, samples=samples, geographic=geographic, hatched=hatched,
        sample_values=sample_values, formulas=True,
    )  # fmt: skip


def draw_maps(
    places: Sequence[ArrayLike],
    layers: dict[str, Any],
    labels: Sequence[str],
    *,
    samples: ArrayLike | None = None,
    geographic: bool = False,
    hatched: ArrayLike | None = None,
    sample_values: ArrayLike | None = None,
    sample_sides: Array | None = None,
    slice_name: Callable[[float], str] | None = None,
    formulas: bool = False,
) -> Any:
    """Return a figure of the ``layers``, which are results by their titles.

    ``places`` holds the axes of a grid or the coordinates of the targets, with x or the
    longitude first. ``labels`` names them, and then optionally the values; text between
    dollar signs is typeset only with ``formulas``. NaN is left blank, and ``hatched``
    targets are faded. ``slice_name`` writes a value of the last coordinate.
    ``sample_sides`` are -1 or 1 where the true value lies below or above a sample's.
    """
    axes = [as_floats(axis, "pos").ravel() for axis in places]
    if not 1 <= len(axes) <= 4:
        raise ValueError(f"A map needs one to four coordinates, not {len(axes)}.")
    axes, stack = _stacked(axes, [*layers.values()], hatched)
    sites = as_points([] if samples is None else samples, len(axes), "samples")
    sites = _with_values(sites, sample_values, sample_sides)
    names = [*labels, *[""] * (len(axes) + 1 - len(labels))]
    if len(axes) == 1:
        figure = draw_profiles(axes[0], [*layers], stack, sites, names)
    else:
        if geographic:
            axes[0], sites[0] = _joined_longitudes(axes[0], sites[0], stack.ndim > 2)
        writers: list[Callable[[float], str]] = ["{:.6g}".format] * (len(axes) - 2)
        if writers and slice_name:
            writers[-1] = slice_name
        planes = slices(axes, stack, sites, writers, names[2 : len(axes)])
        figure = draw_planes(planes, [*layers], names[:2], names[len(axes)], geographic)
        if slice_name and len(axes) == 2:  # a line over time
            ticks = np.unique(np.quantile(axes[1], np.linspace(0, 1, 5), method="nearest"))
            figure.axes[0].set_yticks(ticks, [slice_name(tick) for tick in ticks])
    if not formulas:
        keep_as_text(figure)
    return figure


def _with_values(sites: Array, values: ArrayLike | None, sides: Array | None) -> Array:
    """Append rows of values, NaN by default, and of sides. Drop samples without a value."""
    sides = np.zeros(sites.shape[1]) if sides is None else sides
    if values is None:
        return np.vstack([sites, np.full(sites.shape[1], np.nan), sides])
    numbers = as_floats(values, "sample_values").ravel()
    if len(numbers) != sites.shape[1]:
        raise ValueError(
            f"sample_values has {len(numbers)} values, but samples has {sites.shape[1]} "
            "places. Give one value for each place."
        )
    return np.vstack([sites, numbers, sides])[:, np.isfinite(numbers)]


def _stacked(
    axes: list[Array], layers: list[Any], hatched: ArrayLike | None
) -> tuple[list[Array], Array]:
    """Check the layers, and stack them. The last row is 1 where the map is hatched."""
    arrays = [as_floats(layer, "The results") for layer in layers]
    arrays.append(0 * arrays[0] if hatched is None else as_floats(hatched, "hatched"))
    shape = tuple(map(len, axes))
    # Cokriging puts an axis for its variables first.
    arrays = [a[0] if a.shape == (1, *shape) else a for a in arrays]
    on_grid = len(axes) > 1 and all(array.shape == shape for array in arrays)
    if not on_grid and len({*shape, *(array.size for array in arrays)}) > 1:
        wrong = next((a.shape for a in arrays if a.shape != shape), arrays[0].shape)
        if len(wrong) > 1 and (wrong[1:] == shape or {*shape} == {wrong[-1]}):
            raise ValueError(
                f"The values have the shape {wrong}, as for {wrong[0]} variables or draws. "
                "A map shows one: give a row, such as estimate[0] and variance[0]."
            )
        raise ValueError(
            f"The values have the shape {wrong}, but a grid on these axes has {shape}. "
            "Transpose a grid from PyKrige."
        )
    stack = np.array([array if on_grid else array.ravel() for array in arrays])
    stack[np.isinf(stack)] = np.nan
    stack[-1][np.isnan(stack[0])] = 0
    if on_grid and min(shape[:2]) < 2:  # a single row of cells has no width to fill
        axes, on_grid = [a.ravel() for a in np.meshgrid(*axes, indexing="ij")], False
        stack = stack.reshape(len(stack), -1)
    if not on_grid:
        placed = np.isfinite(axes).all(axis=0)
        axes, stack = [axis[placed] for axis in axes], stack[:, placed]
    if not stack.size:
        raise ValueError("There are no targets to draw.")
    return axes, stack


def _joined_longitudes(lon: Array, samples: Array, on_grid: bool) -> tuple[Array, Array]:
    """Number the longitudes of the targets and of the samples alike, without a jump."""
    if on_grid:
        lon = np.unwrap(lon, period=360)
    elif (
        np.ptp(joined := unwrapped_longitudes(lon, central_longitude(lon)))
        < np.ptp(lon) - 90
    ):
        lon = joined
    return lon, unwrapped_longitudes(samples, lon.min() / 2 + lon.max() / 2)
