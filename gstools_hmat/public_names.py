"""Gives public classes their public names, so that pickles survive a move of their code."""

from typing import TypeVar

Class = TypeVar("Class", bound=type)


def public(cls: Class) -> Class:
    """Mark a class that is listed in ``gstools_hmat.__all__``."""
    cls.__module__ = "gstools_hmat"
    return cls
