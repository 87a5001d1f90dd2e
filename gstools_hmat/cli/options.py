"""Defines the commands and their options, with the texts of ``--help``."""

import argparse
import math
import re
from pathlib import Path
from typing import Any, NoReturn

from ..io.reporting import InputError
from ..io.tables.conditions import Comparison
from ..io.tables.dates import ORDERS
from ..kriging.mean import DEGREES
from ..version import __version__
from ..workflow.families import FAMILIES, NORMALIZERS, UNTRANSFORMED, family_model

_COMMANDS = {
    "fit": "fit a covariance model by maximum likelihood",
    "predict": "krige at the rows of a table or at the nodes of a grid",
    "validate": "predict data that are held out, and score the errors",
    "simulate": "draw random fields that are conditioned on the data",
}
_OUTPUTS = {
    "fit": "where to save the fit, as JSON",
    "validate": "a .csv, .tsv, .xlsx or .gpkg file for each row's estimate and variance",
}
_PLOTS = {
    "fit": "the variogram",
    "predict": "the estimates and their uncertainty",
    "validate": "the standardised errors",
}


class _Parser(argparse.ArgumentParser):
    """A parser that raises its errors, where argparse would print and exit."""

    def __init__(self, **settings: Any) -> None:
        super().__init__(**settings)
        # By default argparse takes -1e30 for an option, though not -9999.
        self._negative_number_matcher = re.compile(r"-\.?[0-9]")

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See {self.prog} --help.")


class _Once(argparse.Action):
    """An option that must not be repeated, where argparse would keep only the last."""

    def __call__(self, parser: Any, options: Any, value: Any, option: Any = None) -> None:
        if getattr(options, self.dest) is not None:
            raise argparse.ArgumentError(self, "takes only one file")
        setattr(options, self.dest, value)


def _count(text: str) -> int:
    if not text.isdecimal():
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number")
    return int(text)


def _grid(text: str) -> list[int]:
    """Read a size like 500x400."""
    if not re.fullmatch(r"[0-9]{1,12}([xX\u00d7][0-9]{1,12}){0,2}", text):
        raise argparse.ArgumentTypeError(f"{text!r} is not like 500x400")
    return [int(count) for count in re.findall("[0-9]+", text)]


def _hold(text: str) -> tuple[str, list[float]]:
    """Read a name and its values, like anis=1,0.01."""
    name, _, listed = text.partition("=")
    try:
        values = [float(value) for value in listed.strip(" []()").split(",")]
    except ValueError:
        values = [math.nan]
    if not all(map(math.isfinite, values)):
        raise argparse.ArgumentTypeError(f"{text!r} is not like nu=1.5 or anis=1,0.01")
    return name.strip(), values


def _pair(text: str) -> tuple[str, str]:
    """Read a name and a text, like soil=clay."""
    name, equals, value = text.partition("=")
    if not (equals and name.strip() and value.strip()):
        raise argparse.ArgumentTypeError(f"{text!r} is not like NAME=VALUE")
    return name.strip(), value.strip()


def _condition(text: str) -> tuple[str, str | Comparison]:
    """Read a column and what its cells must be, like soil=clay or depth>=5."""
    # Before an equals sign, < and > may be part of a name.
    match = re.fullmatch(r"([^=]+?)([<>!]?=)(.+)", text) or re.fullmatch(
        r"(.+?)([<>])(.+)", text
    )
    name, sign, value = (part.strip() for part in match.groups()) if match else [""] * 3
    if not (name and value):
        raise argparse.ArgumentTypeError(f"{text!r} is not like NAME=VALUE or NAME>VALUE")
    return name, value if sign == "=" else Comparison(sign, value)


def _family(text: str) -> str:
    try:
        family_model(text, dim=1)
    except ValueError as cause:
        raise argparse.ArgumentTypeError(str(cause).rstrip(".")) from None
    return text


def _add_table_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("reading tables").add_argument
    add(
        "--value",
        metavar="COLUMN",
        help="the column to krige, by name or by number from 1 (default: that of "
        "--model, or the only one that can be meant)",
    )
    add(
        "--coords",
        nargs="+",
        metavar="COLUMN",
        help="the columns of one to three coordinates: east, north, up "
        "(default: those of --model, or by their names)",
    )
    add(
        "--geographic",
        action=argparse.BooleanOptionalAction,
        help="whether the coordinates are longitude and latitude (default: by their names)",
    )
    add(
        "--crs",
        help="the coordinate reference system to work in, like EPSG:28992; data that are "
        "known to be in another are reprojected (default: that of the file)",
    )
    add("--time", metavar="COLUMN", help="a column of dates or numbers, as the time axis")
    add(
        "--date-order",
        choices=ORDERS,
        help="the order of day, month and year, for dates that do not show it",
    )
    add(
        "--where",
        action="append",
        type=_condition,
        metavar="COLUMN=VALUE",
        help="use only the rows with this value, in a range like date=2005-01..2005-03, or "
        "that pass a comparison like 'depth>=5'; may be repeated, also for one column",
    )
    add(
        "--na",
        action="append",
        default=[],
        metavar="CODE",
        help="a text or number that marks a missing value, like -9999; may be repeated",
    )
    add(
        "--decimal",
        choices=(".", ","),
        metavar="MARK",
        help="the decimal mark, . or , (default: detected)",
    )
    add("--encoding", help="the encoding of text files, like cp1250 (default: detected)")
    add(
        "--sheet", help="the sheet of the data's workbook (default: the first with a table)"
    )


def _add_covariate_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("covariates").add_argument
    several: dict[str, Any] = {"nargs": "+", "action": "extend"}
    add(
        "--covariates", metavar="COLUMN", **several,
        help="columns on which the mean depends; those with text are categorical",
    )  # fmt: skip
    add(
        "--categorical", metavar="NAME", **several,
        help="covariates whose numbers stand for categories",
    )  # fmt: skip
    add(
        "--raster", type=_pair, metavar="NAME=FILE", **several,
        help="a covariate that is sampled from a raster, like height=dem.tif",
    )  # fmt: skip


def _add_secondary_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("cokriging").add_argument
    add(
        "--secondary", metavar="COLUMN", nargs="+", action="extend",
        help="other variables that are correlated with the value; a row may lack any",
    )  # fmt: skip
    add(
        "--secondary-data", type=Path, metavar="FILE", action=_Once,
        help="a table, a vector file or a raster with values of those variables",
    )  # fmt: skip
    add(
        "--secondary-coords", metavar="COLUMN", nargs="+",
        help="the columns of the coordinates in --secondary-data (default: like the "
        "data's)",
    )  # fmt: skip


def _add_validation_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("what is held out (default: each site in turn)")
    either = group.add_mutually_exclusive_group().add_argument
    either("--group", metavar="COLUMN", help="the rows with the same label, in turn")
    either(
        "--blocks",
        type=float,
        metavar="SIZE",
        help="square blocks with this side, in turn; in km for longitude and latitude",
    )
    either("--test", type=Path, metavar="TABLE", help="other data, which are predicted")
    group.add_argument(
        "--at-coords",
        nargs="+",
        metavar="COLUMN",
        help="the columns of the coordinates in --test (default: like the data's)",
    )


def _add_model_options(parser: argparse.ArgumentParser, command: str) -> None:
    add = parser.add_argument_group("the model").add_argument
    if command != "fit":
        add("--model", type=Path, metavar="JSON", help="a saved fit (default: fit now)")
    add(
        "--family",
        type=_family,
        help=f"the covariance model: {', '.join(FAMILIES)}, or a sum like "
        "matern+exponential (default: matern)",
    )
    add(
        "--trend",
        help=f"the form of the unknown mean: {', '.join(DEGREES)}; with --secondary, one "
        "for all or a list like linear,constant (default: constant)",
    )
    add(
        "--hold",
        action="append",
        type=_hold,
        metavar="NAME=VALUE",
        help="fix a parameter, named as a fit prints it, like nugget=0, mean=3 or "
        "anis=1,0.01; may be repeated",
    )
    add(
        "--anisotropy",
        action="store_true",
        help="also fit the ratios of the ranges and the angles of their axes",
    )
    add(
        "--normalizer",
        help="a transform that makes the values Gaussian, fitted with the model: "
        f"{', '.join([*NORMALIZERS, UNTRANSFORMED])}; with --secondary, one for all or a "
        "list like log,none",
    )
    add("--reml", action="store_true", help="use restricted maximum likelihood")
    add(
        "--auto",
        action="store_true",
        help="compare transforms, trends, anisotropy and two scales by AIC, and take the "
        "best; options that are given stay fixed",
    )


def _add_target_options(parser: argparse.ArgumentParser, command: str) -> None:
    group = parser.add_argument_group("targets (default for a raster: its holes)")
    either = group.add_mutually_exclusive_group().add_argument
    either("--at", type=Path, metavar="TABLE", help="a table or a vector file of points")
    either(
        "--grid",
        type=_grid,
        metavar="NXxNY",
        help="the number of nodes along each axis, like 500x400 or 50x40x10",
    )
    either(
        "--cell-size",
        type=float,
        nargs="+",
        metavar="SIZE",
        help="the side of a grid's cells, in the unit of the coordinates; or one "
        "for each axis",
    )
    either("--like", type=Path, metavar="RASTER", help="a raster whose grid is taken")
    add = group.add_argument
    add(
        "--at-coords",
        nargs="+",
        metavar="COLUMN",
        help="the columns of the coordinates in --at (default: like the data's)",
    )
    add(
        "--bounds", nargs="+", type=float, metavar="END",
        help="XMIN XMAX YMIN YMAX [ZMIN ZMAX]: the first and last nodes of --grid, or the "
        "outer edges for --cell-size (default: those of the mask, or of the data)",
    )  # fmt: skip
    add(
        "--mask",
        metavar="FILE",
        help="the study area: a file of polygons, a raster, or the word hull for the "
        "data's convex hull",
    )
    add(
        "--when",
        nargs="+",
        action="extend",
        metavar="DATE",
        help="the dates to predict for, if the model has a time axis; a range is like "
        "2005-02-01..2005-02-07, or with a step, 2005-01..2005-12..3mo",
    )
    if command == "simulate":
        add("--draws", type=_count, default=1, help="how many fields (default: 1)")
        add(
            "--seed",
            type=_count,
            help="the random seed (default: a new one, which is printed)",
        )


def parser() -> argparse.ArgumentParser:
    """Return the parser. It takes no abbreviations, so a new option breaks no script."""
    top = _Parser(
        prog="gstools-hmat",
        description="Fit and krige large tables of measurements.",
        epilog="example: gstools-hmat predict wells.csv --crs EPSG:28992 --cell-size 40 "
        "-o map.tif",
        allow_abbrev=False,
    )
    top.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    commands = top.add_subparsers(dest="command", required=True)
    for name, purpose in _COMMANDS.items():
        command = commands.add_parser(
            name, help=purpose, description=purpose.capitalize() + ".", allow_abbrev=False
        )
        command.add_argument(
            "data",
            type=Path,
            help="a table as CSV or other text, Geo-EAS (GSLIB) or xlsx, which may be "
            "compressed; points in GeoPackage, GeoJSON, a shapefile or Parquet; or a "
            "raster",
        )
        formats = "a .csv, .tsv, .xlsx, .gpkg, .tif or .nc file (default: print CSV)"
        command.add_argument("-o", "--output", type=Path, help=_OUTPUTS.get(name, formats))
        if name in _PLOTS:
            picture = f"where to save a picture of {_PLOTS[name]}: .png, .pdf, .svg or .jpg"
            command.add_argument("--plot", type=Path, metavar="FILE", help=picture)
        if name in ("predict", "simulate"):
            _add_target_options(command, name)
        if name == "validate":
            _add_validation_options(command)
        if name in ("predict", "validate"):
            command.add_argument(
                "--above", type=float, nargs="+", action="extend", metavar="LEVEL",
                help="add the probability that the value exceeds this",
            )  # fmt: skip
        _add_table_options(command)
        _add_covariate_options(command)
        _add_secondary_options(command)
        _add_model_options(command, name)
        add = command.add_argument_group("the solver").add_argument
        add(
            "--tol",
            type=float,
            default=0.1,
            help="the error allowed in the log-likelihood; the errors of kriging shrink "
            "with it (default: 0.1)",
        )
        add(
            "--threads",
            type=_count,
            help="how many threads to use without --scheduler (default: one for each core)",
        )
        add(
            "--scheduler",
            metavar="ADDRESS",
            help="run on the Dask cluster whose scheduler has this address",
        )
    return top
