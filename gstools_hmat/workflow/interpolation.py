"""``interpolate`` and ``validate``: from a table of measurements to a map, or to scores."""

import functools
import inspect
import os
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeVar, cast

from ..errors import warn
from ..fitting.result import Fit
from ..io.reporting import InputError, note
from ..runtime.extras import require
from ..solvers.hierarchical import HMatrixSolver
from ..solvers.protocol import Solver
from ..solvers.registry import resolve_solver
from .checks import check_settings
from .job import Job
from .settings import OPTIONS, Settings

File = str | os.PathLike[str]
Names = str | Sequence[str]
Declared = TypeVar("Declared", bound=Callable[..., Any])
_OF_SOLVER = ("tol", "threads", "solver")


def _predicting(declared: Declared) -> Declared:
    """Give a function that only declares options the body that predicts with them."""

    @functools.wraps(declared)
    def predict(*args: Any, **kwargs: Any) -> Any:
        declared(*args, **kwargs)  # for Python's own error about a wrong argument
        options = inspect.signature(declared).bind(*args, **kwargs).arguments
        job, attributes = _start("predict", options)
        result = job.predict(keep=True).for_python()
        result.attrs |= attributes
        return result

    return cast(Declared, predict)


@_predicting
def interpolate(
    data: Any,
    value: str | None = None,
    *,
    coords: Names | None = None,
    geographic: bool | None = None,
    crs: Any = None,
    covariates: Names | None = None,
    categorical: Names | None = None,
    raster: Mapping[str, Any] | None = None,
    secondary: Names | None = None,
    secondary_data: Any = None,
    secondary_coords: Names | None = None,
    error_variance: str | None = None,
    censored: str | None = None,
    exposure: str | None = None,
    time: str | None = None,
    date_order: str | None = None,
    where: Mapping[str, Any] | None = None,
    at: Any = None,
    at_coords: Names | None = None,
    grid: Sequence[int] | None = None,
    cell_size: float | Sequence[float] | None = None,
    like: Any = None,
    bounds: Sequence[float] | None = None,
    mask: Any = None,
    when: Any = None,
    support: str | float | Sequence[float] | None = None,
    zones: Any = None,
    model: Any = None,
    family: str | None = None,
    trend: Names | None = None,
    hold: Mapping[str, Any] | None = None,
    anisotropy: bool = False,
    normalizer: Any = None,
    likelihood: str | None = None,
    reml: bool = False,
    auto: bool = False,
    calibrate: bool = False,
    above: float | Sequence[float] | None = None,
    output: File | None = None,
    plot: File | None = None,
    na: Any = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    tol: float | None = None,
    threads: int | None = None,
    solver: str | Solver | None = None,
) -> Any:
    """Fit a model to measurements, and krige them on a grid or at other points.

    This is the command ``gstools-hmat predict``, and the keywords are its options. Give at
    most one of ``at``, ``grid``, ``cell_size`` and ``like``. Without any, a raster's holes
    are filled, and other data get a grid of 200 to 500 cells a side.

    Parameters
    ----------
    data : DataFrame, GeoDataFrame, xarray object or path
        The measurements. A file may be a table, a vector file of points, or a raster.
    value : str, optional
        The column to krige. By default, the only one that can be meant.
    coords : sequence of str, optional
        One to three columns: east, north, up. By default, the data's points, or the
        columns with usual names such as x and y, or lon and lat.
    geographic : bool, optional
        Whether the coordinates are longitude and latitude. By default, their CRS or their
        names tell. Distances on the sphere are in km.
    crs : str, int or pyproj.CRS, optional
        The coordinate reference system to work in, such as "EPSG:28992". Data that are
        known to be in another are reprojected to it.
    covariates : str or sequence of str, optional
        Columns on which the mean depends. Those that hold text are categorical.
    categorical : str or sequence of str, optional
        Covariates whose numbers stand for categories.
    raster : dict, optional
        A raster for each covariate that is to be sampled from one: a path or an xarray
        object.
    secondary : str or sequence of str, optional
        Other variables to cokrige with: columns of ``data``, of ``secondary_data`` or of
        both. A row may lack any of the variables. The results are for ``value``.
    secondary_data : DataFrame, GeoDataFrame, xarray object or path, optional
        Measurements of those variables at other places, such as a raster. If it holds
        only one variable, ``secondary`` need not name it.
    secondary_coords : sequence of str, optional
        Its columns of coordinates, if those are not named like the data's.
    error_variance : str, optional
        A column with the known variance of each value's measurement error, in the values'
        unit squared. It adds to the nugget at the data, and predictions leave it out.
    censored : str, optional
        A column of flags, such as "<" or "ND", for values that are only limits. Cells like
        "<0.5" or ">100" in the column of values need none.
    exposure : str, optional
        With ``likelihood``, a column with the time, area or number of trials of each value.
    time : str, optional
        A column of dates or numbers, which becomes the model's time axis.
    date_order : str, optional
        "dmy", "mdy" or "ymd", for dates that do not show their order.
    where : dict, optional
        For some columns, what a row must have: a value, a range such as "2..5" or
        ``slice(2, 5)``, a comparison such as ">=2", or a list of those. A row must pass all
        the comparisons, and have any of the values and ranges.
    at : DataFrame, GeoDataFrame or path, optional
        Points to predict at.
    at_coords : sequence of str, optional
        Their columns of coordinates, if those are not named like the data's.
    grid : sequence of int, optional
        The number of nodes along each axis. The first and last lie on the bounds.
    cell_size : float or sequence of float, optional
        The side of a grid's cells, in the unit of the coordinates.
    like : path or xarray object, optional
        A raster whose cells and CRS the grid takes.
    bounds : sequence of float, optional
        xmin, xmax, ymin, ymax, and perhaps zmin, zmax. By default, a grid spans the mask
        or else the data.
    mask : path, GeoDataFrame, shapely geometry, xarray object or "hull", optional
        The study area, outside which there is no result. "hull" is the data's convex hull,
        which for three coordinates is a solid.
    when : date, number, range or sequence of them, optional
        The times to predict for, if there is a time axis. A range is like
        "2005-02-01..2005-02-07", perhaps with a step such as "..6h", or a ``slice``.
    support : "cell", float or sequence of float, optional
        Results are averages over each cell of the grid, or over a box with these sides
        around each target, in the unit of the targets' coordinates.
    zones : path, GeoDataFrame, shapely geometry, "mask" or "hull", optional
        Polygons. The result is then a table with a row for each and one for all together,
        with their means and totals.
    model : Fit, path or an earlier result, optional
        A finished fit, which is used in place of a new one. It remembers its columns,
        covariates, secondary variables, known errors, likelihood and CRS. A path names a
        saved fit, or a map that was written as GeoTIFF, NetCDF, GeoPackage or VTK.
    family : str, optional
        The covariance model: "matern" by default, another, or a sum such as
        "matern+exponential".
    trend : str or sequence of str, optional
        The form of the unknown mean: "constant" by default, "linear" or "quadratic". One
        applies to all variables, or else give one for ``value`` and each secondary one.
    hold : dict, optional
        Parameters to fix, by the names that a fit prints, as in ``{"nu": 1.5}``.
    anisotropy : bool
        Whether to fit the ratios of the ranges and the angles of their axes.
    normalizer : str, GSTools normalizer or sequence of them, optional
        "log", "boxcox", "yeojohnson", "tukey", "nscore" or "none": a transform to make the
        values Gaussian. "nscore" is ``NormalScore``, declustered. As for ``trend``, there
        may be one for each variable.
    likelihood : str, optional
        "poisson" or "negbin" for counts, "binomial" for presences or successes, and "gamma"
        or "tweedie" for amounts. Results are then of the rate for one unit of exposure, or
        of the probability.
    reml : bool
        Whether to use restricted maximum likelihood.
    auto : bool
        Whether to compare models by AIC and take the best. Options that are given stay
        fixed. The comparison is returned as text, in ``attrs["comparison"]``.
    calibrate : bool
        Whether variances follow the local roughness of the data, and allow for the
        uncertainty of the fit.
    above : float or sequence of float, optional
        Thresholds, for each of which the probability of exceeding it is added.
    output : path, optional
        A file to write: .tif, .nc, .gpkg, .csv, .tsv or .xlsx, or for ParaView .vtr, .vti
        or .vtu.
    plot : path, optional
        A picture to write: .png, .pdf, .svg or .jpg.
    na : str, number or sequence of them, optional
        Codes that mark a missing value in a table, such as -9999.
    decimal, encoding, sheet : str, optional
        The decimal mark, the text encoding and the sheet of a file, if not as detected.
    tol : float, optional
        The solver's tolerance, 0.1 by default. See ``HMatrixSolver``.
    threads : int, optional
        How many threads it uses; by default, one for each core.
    solver : str or solver object, optional
        Another solver, in place of ``tol`` and ``threads``.

    Returns
    -------
    xarray.Dataset, DataFrame or GeoDataFrame
        A Dataset for a grid, with its CRS in the coordinate ``crs``, or a copy of ``at``
        with more columns. The results are ``estimate`` and ``variance``, and one such as
        ``probability_above_500`` for each threshold. With a normalizer, the estimate is a
        median and the variance is that of the transformed values; ``lower`` and ``upper``
        then bound a 95% interval, and ``mean`` and ``std`` are in the data's units.
        With a likelihood, ``estimate``, ``variance``, ``lower``, ``upper`` and ``std`` are
        those of the rate or the probability. If ``at`` has the column of ``exposure``, then
        ``expected``, ``expected_lower`` and ``expected_upper`` are for that exposure.
        ``uninformed`` is 1 where the data tell almost nothing, and else 0. A grid of over
        25 million nodes goes to ``output`` only, and its Dataset has just the
        coordinates. ``Fit.from_result`` gives the fit.

    Raises
    ------
    ValueError
        For bad input. It is found before the fit, and no file is changed.
    ImportError
        If an extra is missing, such as ``gis``. That too is found before the fit.

    Warns
    -----
    SolverWarning
        If rows are dropped, or targets lack a covariate and so get NaN.

    Examples
    --------
    >>> import gstools as gs, numpy as np, pandas as pd, gstools_hmat as gh
    >>> x, y = 1000 * np.random.default_rng(0).random((2, 80))
    >>> depth = gh.simulate(gs.Exponential(dim=2, len_scale=200), [x, y], seed=1)
    >>> wells = pd.DataFrame({"x": x + 180_000, "y": y + 330_000, "depth": depth})
    >>> options = {"crs": "EPSG:28992", "cell_size": 50, "mask": "hull"}
    >>> result = gh.interpolate(wells, "depth", family="exponential", **options)
    >>> result["estimate"].dims, result["estimate"].shape
    (('y', 'x'), (20, 20))
    >>> list(gh.interpolate(wells, at=wells.head(3), model=result, above=0))
    ['x', 'y', 'depth', 'estimate', 'variance', 'probability_above_0', 'uninformed']
    """


def validate(
    data: Any,
    value: str | None = None,
    *,
    group: str | None = None,
    blocks: float | None = None,
    test: Any = None,
    by: str | None = None,
    **options: Any,
) -> Any:
    """Score the predictions of data that are held out. By default, each site is in turn.

    This is the command ``gstools-hmat validate``. The model is fitted once, to all of
    ``data``. The mean and the covariates' effects are estimated anew without each part.
    Only ``value`` is held out: the values of secondary variables always stay.

    Parameters
    ----------
    data : DataFrame, GeoDataFrame, xarray object or path
        The measurements, as for ``interpolate``.
    value : str, optional
        The column to krige.
    group : str, optional
        A column of labels. Rows with the same label are left out together.
    blocks : float, optional
        The side of square blocks that are left out in turn; in km on the sphere.
    test : DataFrame, GeoDataFrame or path, optional
        Other measurements to predict, in columns like the data's.
    by : str, optional
        A column of labels, for each of which the scores are given too. It does not change
        what is held out. With ``test``, it is a column of that table.
    **options
        The keywords of ``interpolate``, but for those that choose targets.

    Returns
    -------
    DataFrame or GeoDataFrame
        The rows that were predicted, with the estimates and uncertainties of
        ``interpolate`` as columns, and then ``error`` and ``standardised_error``.
        ``attrs["report"]`` is the text that the command prints, and ``attrs["scores"]``
        holds what ``scores`` returns. The report's other tables are there too, as
        "bias", "coverage", "intervals", "roughness", "above", "worst", "outliers", "by"
        and "warnings". ``Fit.from_result`` gives the fit.

    Warns
    -----
    SolverWarning
        If the mean is biased, the intervals are too narrow or too wide, overall or in
        rough or smooth parts, or gross outliers stand out.

    Examples
    --------
    >>> import gstools as gs, numpy as np, pandas as pd, gstools_hmat as gh
    >>> x, y = np.random.default_rng(0).random((2, 80))
    >>> depth = gh.simulate(gs.Exponential(dim=2, len_scale=0.2), [x, y], seed=1)
    >>> wells = pd.DataFrame({"x": x, "y": y, "depth": depth})
    >>> single = gh.validate(wells, family="exponential")
    >>> blocked = gh.validate(wells, blocks=0.5, model=single)
    >>> single.attrs["scores"]["rmse"] < blocked.attrs["scores"]["rmse"]
    True
    """
    known = {name for name, option in OPTIONS.items() if "validate" in option.texts}
    if unknown := sorted({*options} - {*known, *_OF_SOLVER}):
        raise TypeError(f"validate() got an unexpected keyword argument {unknown[0]!r}")
    held_out = {"group": group, "blocks": blocks, "test": test, "by": by}
    job, attributes = _start(
        "validate", {"data": data, "value": value, **held_out, **options}
    )
    found = job.validate()
    result = found.results.for_python()
    result.attrs |= attributes | found.attributes
    return result


def _solver(tol: float | None, threads: int | None, solver: str | Solver | None) -> Solver:
    if solver is None:
        return HMatrixSolver(HMatrixSolver().tol if tol is None else tol, threads)
    if tol is not None or threads is not None:
        raise InputError("Give `tol` and `threads` to the solver itself, not beside it.")
    return resolve_solver(solver)


def _start(command: str, options: dict[str, Any]) -> tuple[Job, dict[str, Any]]:
    """Read the inputs. The dict receives the comparison of models, once there is one."""
    solver = _solver(*(options.pop(name, None) for name in _OF_SOLVER))
    settings = Settings.of(options)
    attributes: dict[str, Any] = {}
    check_settings(settings, command)
    if command == "predict" and settings.at is None:
        require("xarray", "gis", "Returning a grid")

    def show(outcome: object) -> None:
        note(str(outcome))
        if not isinstance(outcome, Fit):
            attributes["comparison"] = str(outcome)

    job = Job(settings, solver, show)
    for sentence in job.survey.dropped:  # these are notes too, but Python only logs notes
        warn(sentence)
    return job, attributes
