"""Makes the parser of the commands from the table of options, and reads their words."""

import argparse
import math
import re
from typing import Any, NoReturn

from ..io.reporting import InputError
from ..io.tables.conditions import Comparison
from ..version import __version__
from ..workflow.families import family_model
from ..workflow.settings import OPTIONS

_COMMANDS = {
    "fit": "fit a covariance model by maximum likelihood",
    "predict": "krige at the rows of a table or at the nodes of a grid",
    "validate": "predict data that are held out, and score the errors",
    "simulate": "draw random fields that are conditioned on the data",
}


class _Parser(argparse.ArgumentParser):
    """A parser that raises its errors, where argparse would print and exit."""

    def __init__(self, **settings: Any) -> None:
        super().__init__(**settings)
        # By default argparse takes -1e30 for an option, though not -9999.
        self._negative_number_matcher = re.compile(r"-\.?[0-9]")
        for name, reader in _TYPES.items():
            self.register("type", name, reader)
        for name, action in _ACTIONS.items():
            self.register("action", name, action)

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See {self.prog} --help.")


class _Once(argparse.Action):
    """An option that must not be repeated, where argparse would keep only the last."""

    def __call__(self, parser: Any, options: Any, value: Any, option: Any = None) -> None:
        if getattr(options, self.dest) is not None:
            raise argparse.ArgumentError(self, "takes only one file")
        setattr(options, self.dest, value)


class _ByName(argparse.Action):
    """Collects pairs of a name and a value in a dict. A name keeps its last value."""

    def __call__(self, parser: Any, options: Any, value: Any, option: Any = None) -> None:
        pairs = value if self.nargs else [value]
        setattr(options, self.dest, (getattr(options, self.dest) or {}) | dict(pairs))


class _ListsByName(argparse.Action):
    """Collects such pairs in a dict of lists."""

    def __call__(self, parser: Any, options: Any, value: Any, option: Any = None) -> None:
        setattr(options, self.dest, getattr(options, self.dest) or {})
        getattr(options, self.dest).setdefault(value[0], []).append(value[1])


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


_TYPES = {
    "count": _count, "grid": _grid, "hold": _hold, "pair": _pair, "condition": _condition,
    "family": _family,
}  # fmt: skip
_ACTIONS = {
    "once": _Once, "by name": _ByName, "lists by name": _ListsByName,
    "yes or no": argparse.BooleanOptionalAction,
}  # fmt: skip


def _add_options(parser: argparse.ArgumentParser, command: str) -> None:
    """Add those of the table's options that this command takes."""
    groups: dict[str, Any] = {"": parser}
    rivals: dict[str, Any] = {}
    for name, option in OPTIONS.items():
        if command not in option.texts:
            continue
        title, flag = option.groups[command], dict(option.flag)
        if title not in groups:
            groups[title] = parser.add_argument_group(title)
        if option.rival and title not in rivals:
            rivals[title] = groups[title].add_mutually_exclusive_group()
        names = [flag.pop("short")] if "short" in flag else []
        names.append(name if name == "data" else "--" + name.replace("_", "-"))
        group = (rivals if option.rival else groups)[title]
        group.add_argument(*names, help=option.texts[command], **flag)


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
        _add_options(command, name)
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
