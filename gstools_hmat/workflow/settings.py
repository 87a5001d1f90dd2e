"""The table of options, which serves Python and the command line alike."""

import numbers
import reprlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any, get_type_hints

from ..io.crs import as_crs
from ..io.reporting import InputError
from ..io.tables.conditions import rows_where
from ..io.tables.dates import ORDERS
from ..io.tables.numerals import MARKS
from ..io.tables.sheet import Dialect
from ..io.tables.table import Table
from ..kriging.latent.distributions import DISTRIBUTIONS, Binomial
from ..kriging.mean import DEGREES
from . import conversions as to
from .families import FAMILIES, NORMALIZERS, UNTRANSFORMED

# The groups of options, by their headings in ``--help``
TARGETS = "targets (default for a raster: its holes)"
HELD_OUT = "what is held out (default: each site in turn)"
TABLES, MODEL = "reading tables", "the model"
COVARIATES, COKRIGING = "covariates", "cokriging"
_COMMANDS = "fit predict validate simulate"
_ONLY_FOR = {TARGETS: "predict simulate", HELD_OUT: "validate"}


class Option:
    """An option's conversion, and how the command line takes it.

    ``text`` is its help. That may be a dict for only some commands, and ``group`` then too.
    ``rival`` options of one group exclude each other. ``flag`` holds further arguments of
    argparse's ``add_argument``, where ``cli/options.py`` adds some types and actions.
    """

    def __init__(
        self,
        convert: Callable[[Any], Any],
        group: str | dict[str, str],
        text: str | dict[str, str],
        commands: str = "",
        rival: bool = False,
        **flag: Any,
    ) -> None:
        self.convert, self.rival, self.flag = convert, rival, flag
        names = (commands or _ONLY_FOR.get(str(group), _COMMANDS)).split()
        self.texts = dict.fromkeys(names, text) if isinstance(text, str) else text
        self.groups = dict.fromkeys(self.texts, group) if isinstance(group, str) else group


_NAMES = to.several(str)
_NUMBERS = to.several(to.number)
_ANY = to.several(to.as_given)
_EXTENDED: dict[str, Any] = {"nargs": "+", "action": "extend"}
_FILES = (
    "a .csv, .tsv, .xlsx, .gpkg, .tif, .nc, .vtr, .vti or .vtu file (default: print CSV)"
)
_PICTURE = "where to save a picture of {}: .png, .pdf, .svg or .jpg"
_AT_COORDS = "the columns of the coordinates in {} (default: like the data's)"


@dataclass(frozen=True)
class Settings:
    """The options of a job, each in one form. ``interpolate`` documents them."""

    # fmt: off
    data: Annotated[Any, Option(
        to.table_source, "", "a table as CSV or other text, Geo-EAS (GSLIB) or xlsx, which "
        "may be compressed; points in GeoPackage, GeoJSON, a shapefile or Parquet; or a "
        "raster", type=Path)]
    output: Annotated[Path | None, Option(to.file_path, "", {
        "fit": "where to save the fit, as JSON", "predict": _FILES, "simulate": _FILES,
        "validate": "a .csv, .tsv, .xlsx or .gpkg file for each row's prediction and "
        "error"}, short="-o", type=Path)] = None
    plot: Annotated[Path | None, Option(to.file_path, "", {
        "fit": _PICTURE.format("the variogram"),
        "predict": _PICTURE.format("the estimates and their uncertainty"),
        "validate": _PICTURE.format("the standardised errors")},
        type=Path, metavar="FILE")] = None
    above: Annotated[tuple[float, ...], Option(
        _NUMBERS, "", "add the probability that the value exceeds this", "predict validate",
        type=float, metavar="LEVEL", **_EXTENDED)] = ()
    calibrate: Annotated[bool, Option(
        bool, "", "let variances follow the local roughness, and allow for the fit's own "
        "uncertainty", "predict validate simulate", action="store_true")] = False
    by: Annotated[str | None, Option(
        str, "", "also give the scores for each label in this column", "validate",
        metavar="COLUMN")] = None

    at: Annotated[Any, Option(
        to.table_source, TARGETS, "a table or a vector file of points", rival=True,
        type=Path, metavar="TABLE")] = None
    grid: Annotated[tuple[int, ...], Option(
        to.several(to.nodes), TARGETS, "the number of nodes along each axis, like 500x400 "
        "or 50x40x10", rival=True, type="grid", metavar="NXxNY")] = ()
    cell_size: Annotated[tuple[float, ...], Option(
        to.several(to.positive), TARGETS, "the side of a grid's cells, in the unit of the "
        "coordinates; or one for each axis", rival=True,
        type=float, nargs="+", metavar="SIZE")] = ()
    like: Annotated[Any, Option(
        to.raster_source, TARGETS, "a raster whose grid is taken", rival=True,
        type=Path, metavar="RASTER")] = None
    group: Annotated[str | None, Option(
        str, HELD_OUT, "the rows with the same label, in turn", rival=True,
        metavar="COLUMN")] = None
    blocks: Annotated[float | None, Option(
        to.positive, HELD_OUT, "square blocks with this side, in turn; in km for longitude "
        "and latitude", rival=True, type=float, metavar="SIZE")] = None
    test: Annotated[Any, Option(
        to.table_source, HELD_OUT, "other data, which are predicted", rival=True,
        type=Path, metavar="TABLE")] = None
    at_coords: Annotated[tuple[str, ...], Option(
        _NAMES, {"predict": TARGETS, "simulate": TARGETS, "validate": HELD_OUT},
        {"predict": _AT_COORDS.format("--at"), "simulate": _AT_COORDS.format("--at"),
         "validate": _AT_COORDS.format("--test")}, nargs="+", metavar="COLUMN")] = ()
    bounds: Annotated[tuple[float, ...], Option(
        _NUMBERS, TARGETS, "XMIN XMAX YMIN YMAX [ZMIN ZMAX]: the first and last nodes of "
        "--grid, or the outer edges for --cell-size (default: those of the mask, or of the "
        "data)", nargs="+", type=float, metavar="END")] = ()
    mask: Annotated[Any, Option(
        to.area, TARGETS, "the study area: a file of polygons, a raster, or the word hull "
        "for the data's convex hull", metavar="FILE")] = None
    when: Annotated[tuple, Option(
        _ANY, TARGETS, "the dates to predict for, if the model has a time axis; a range is "
        "like 2005-02-01..2005-02-07, or with a step, 2005-01..2005-12..3mo",
        metavar="DATE", **_EXTENDED)] = ()
    support: Annotated[str | tuple[float, ...], Option(
        to.support, TARGETS, "give averages and not points: over each cell with the word "
        "cell, or over a box with these sides around each target",
        nargs="+", metavar="SIDE")] = ()
    zones: Annotated[Any, Option(
        to.zones, TARGETS, "give a table of means and totals, for a file of polygons, or "
        "for the word mask or hull", "predict", metavar="FILE")] = None
    draws: Annotated[int | None, Option(
        int, TARGETS, "how many fields (default: 1)", "simulate",
        type="count", default=1)] = None
    seed: Annotated[int | None, Option(
        int, TARGETS, "the random seed (default: a new one, which is printed)", "simulate",
        type="count")] = None
    exact: Annotated[bool, Option(
        bool, TARGETS, "let the fields pass through the data, in spite of a nugget",
        "simulate", action="store_true")] = False

    value: Annotated[str | None, Option(
        str, TABLES, "the column to krige, by name or by number from 1 (default: that of "
        "--model, or the only one that can be meant)", metavar="COLUMN")] = None
    coords: Annotated[tuple[str, ...], Option(
        _NAMES, TABLES, "the columns of one to three coordinates: east, north, up "
        "(default: those of --model, or by their names)", nargs="+", metavar="COLUMN")] = ()
    geographic: Annotated[bool | None, Option(
        bool, TABLES, "whether the coordinates are longitude and latitude (default: by "
        "their names)", action="yes or no")] = None
    crs: Annotated[Any, Option(
        to.as_given, TABLES, "the coordinate reference system to work in, like EPSG:28992; "
        "data that are known to be in another are reprojected (default: that of the file)",
        )] = None
    error_variance: Annotated[str | None, Option(
        str, TABLES, "a column with the known variance of each value's measurement error",
        metavar="COLUMN")] = None
    censored: Annotated[str | None, Option(
        str, TABLES, "a column of flags, such as < or ND, for values that are only limits; "
        "cells like <0.5 need none", metavar="COLUMN")] = None
    exposure: Annotated[str | None, Option(
        str, TABLES, "with --likelihood, a column with the time, area or number of trials "
        "of each value (default: 1)", metavar="COLUMN")] = None
    time: Annotated[str | None, Option(
        str, TABLES, "a column of dates or numbers, as the time axis",
        metavar="COLUMN")] = None
    date_order: Annotated[str | None, Option(
        to.one_of(ORDERS), TABLES, "the order of day, month and year, for dates that do "
        "not show it", choices=ORDERS)] = None
    where: Annotated[dict[str, tuple], Option(
        to.by_name(_ANY), TABLES, "use only the rows with this value, in a range like "
        "date=2005-01..2005-03, or that pass a comparison like 'depth>=5'; may be "
        "repeated, also for one column", action="lists by name", type="condition",
        metavar="COLUMN=VALUE")] = field(default_factory=dict)
    na: Annotated[tuple[str, ...], Option(
        _NAMES, TABLES, "a text or number that marks a missing value, like -9999; may be "
        "repeated", action="append", metavar="CODE")] = ()
    decimal: Annotated[str | None, Option(
        to.one_of(MARKS), TABLES, "the decimal mark, . or , (default: detected)",
        choices=(".", ","), metavar="MARK")] = None
    encoding: Annotated[str | None, Option(
        str, TABLES, "the encoding of text files, like cp1250 (default: detected)")] = None
    sheet: Annotated[str | None, Option(
        str, TABLES, "the sheet of the data's workbook (default: the first with a table)",
        )] = None

    covariates: Annotated[tuple[str, ...], Option(
        _NAMES, COVARIATES, "columns on which the mean depends; those with text are "
        "categorical", metavar="COLUMN", **_EXTENDED)] = ()
    categorical: Annotated[tuple[str, ...], Option(
        _NAMES, COVARIATES, "covariates whose numbers stand for categories",
        metavar="NAME", **_EXTENDED)] = ()
    raster: Annotated[dict[str, Any], Option(
        to.by_name(to.raster_source), COVARIATES, "a covariate that is sampled from a "
        "raster, like height=dem.tif", action="by name", type="pair", nargs="+",
        metavar="NAME=FILE")] = field(default_factory=dict)

    secondary: Annotated[tuple[str, ...], Option(
        _NAMES, COKRIGING, "other variables that are correlated with the value; a row may "
        "lack any", metavar="COLUMN", **_EXTENDED)] = ()
    secondary_data: Annotated[Any, Option(
        to.table_source, COKRIGING, "a table, a vector file or a raster with values of "
        "those variables", action="once", type=Path, metavar="FILE")] = None
    secondary_coords: Annotated[tuple[str, ...], Option(
        _NAMES, COKRIGING, _AT_COORDS.format("--secondary-data"),
        nargs="+", metavar="COLUMN")] = ()

    # The other options of this group describe a fit, so they contradict a finished one.
    model: Annotated[Any, Option(
        to.path_or_other, MODEL, "a saved fit, or a map that holds one (default: fit now)",
        "predict validate simulate", type=Path, metavar="FILE")] = None
    family: Annotated[str | None, Option(
        str, MODEL, f"the covariance model: {', '.join(FAMILIES)}, or a sum like "
        "matern+exponential (default: matern)", type="family")] = None
    trend: Annotated[tuple[str, ...], Option(
        to.for_variables(to.one_of(DEGREES)), MODEL, "the form of the unknown mean: "
        f"{', '.join(DEGREES)}; with --secondary, one for all or a list like "
        "linear,constant (default: constant)")] = ()
    hold: Annotated[dict[str, tuple[float, ...]], Option(
        to.by_name(_NUMBERS), MODEL, "fix a parameter, named as a fit prints it, like "
        "nugget=0, mean=3 or anis=1,0.01; may be repeated", action="by name", type="hold",
        metavar="NAME=VALUE")] = field(default_factory=dict)
    anisotropy: Annotated[bool, Option(
        bool, MODEL, "also fit the ratios of the ranges and the angles of their axes",
        action="store_true")] = False
    normalizer: Annotated[tuple, Option(
        to.for_variables(to.normalizer_class), MODEL, "a transform that makes the values "
        f"Gaussian, fitted with the model: {', '.join([*NORMALIZERS, UNTRANSFORMED])}; "
        "with --secondary, one for all or a list like log,none")] = ()
    likelihood: Annotated[str | None, Option(
        to.one_of(DISTRIBUTIONS), MODEL, "the distribution of counts, presences or "
        f"amounts: {', '.join(DISTRIBUTIONS)}; results are then rates or probabilities",
        choices=tuple(DISTRIBUTIONS), metavar="NAME")] = None
    reml: Annotated[bool, Option(
        bool, MODEL, "use restricted maximum likelihood", action="store_true")] = False
    auto: Annotated[bool, Option(
        bool, MODEL, "compare transforms, trends, anisotropy and two scales by AIC, and "
        "take the best; options that are given stay fixed", action="store_true")] = False
    # fmt: on

    @classmethod
    def of(cls, options: Mapping[str, Any]) -> "Settings":
        """Convert and check the options. None stands for the default."""
        converted = {}
        for name, given in options.items():
            try:
                if given is not None or name == "data":
                    converted[name] = OPTIONS[name].convert(given)
            except (TypeError, ValueError) as cause:
                plain = isinstance(given, str | numbers.Number | tuple | list | None)
                shown = reprlib.repr(given) if plain else f"this {type(given).__name__}"
                raise InputError(f"`{name}` {cause}, not {shown}.") from None
        return cls(**converted)

    def given(self, *names: str) -> list[str]:
        """Those of the settings that do not have their default."""
        values = {name: getattr(self, name) for name in names}
        return [
            name
            for name, value in values.items()
            if (value if isinstance(value, tuple | dict | bool) else value is not None)
        ]

    @property
    def has_targets(self) -> bool:
        """Whether one of the options that choose the targets is given."""
        return bool(self.given(*in_group(TARGETS, rival=True)))

    @property
    def dialect(self) -> Dialect:
        """How the data are read."""
        crs = as_crs(self.crs, "`crs`")
        planar = crs is not None or self.geographic is False
        given = self.encoding, self.sheet, self.decimal, self.na
        return Dialect(*given, crs, planar, self.likelihood == Binomial.name)

    def dialect_beside(self, crs: str | None) -> Dialect:
        """How the other inputs are read, beside data in this CRS."""
        given = self.encoding, None, self.decimal, self.na
        return Dialect(*given, None, crs is None, self.likelihood == Binomial.name)

    @property
    def selecting(self) -> list[str]:
        """The columns that choose rows or give their times."""
        return [*self.where, *filter(None, [self.time])]

    @property
    def describing(self) -> list[str]:
        """The columns that say how each value was measured."""
        return [*filter(None, [self.error_variance, self.censored, self.exposure])]

    @property
    def has_secondary(self) -> bool:
        return bool(self.given("secondary", "secondary_data"))

    def filtered(self, table: Table) -> Table:
        """Apply those conditions of ``where`` whose columns a further table has."""
        where = {k: each for k, each in self.where.items() if table.find(k) is not None}
        return rows_where(table, where, self.date_order)

    @property
    def input_files(self) -> list[Path]:
        tables = self.data, self.secondary_data, self.at, self.test
        inputs = (
            *tables,
            self.model,
            self.like,
            self.mask,
            self.zones,
            *self.raster.values(),
        )
        return [each for each in inputs if isinstance(each, Path)]


OPTIONS: dict[str, Option] = {
    name: hint.__metadata__[0]
    for name, hint in get_type_hints(Settings, include_extras=True).items()
}


def in_group(group: str, rival: bool = False) -> list[str]:
    """The names of a group's options, or of only those that exclude each other."""
    own = {name: each for name, each in OPTIONS.items() if group in each.groups.values()}
    return [name for name, each in own.items() if each.rival or not rival]
