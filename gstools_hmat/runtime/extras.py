"""Imports optional packages, with an error that says how to install them."""

import importlib
from typing import Any


def require(module: str, extra: str, purpose: str) -> Any:
    """Import and return a module. ``purpose`` is what the error says needs it.

    The error does not tell pip to fetch this package by its name, since it is not on PyPI.
    """
    try:
        return importlib.import_module(module)
    except ImportError as cause:
        package = module.partition(".")[0]
        raise ImportError(
            f"{purpose} needs the package {package}. Get it with: pip install {package} "
            f'(or the whole extra "{extra}", in a clone of this project: '
            f'pip install ".[{extra}]")'
        ) from cause
