"""Hooks into ``import``, so that a slow module is loaded only by those who use it."""

import importlib
import sys
from collections.abc import Callable, Sequence
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

Action = Callable[[ModuleType], None]


class _LoaderWithAction(Loader):
    """Runs a module's own loader, and then an action on the module."""

    def __init__(self, loader: Loader, action: Action) -> None:
        self._loader, self._action = loader, action

    def __getattr__(self, name: str) -> Any:
        return getattr(self._loader, name)

    def create_module(self, spec: ModuleSpec) -> ModuleType | None:
        return self._loader.create_module(spec)

    def exec_module(self, module: ModuleType) -> None:
        self._loader.exec_module(module)
        self._action(module)


class _AliasLoader(Loader):
    """Puts another module in the place of the one that is being imported."""

    def __init__(self, target: str) -> None:
        self._target = target

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = importlib.import_module(self._target)


class _Finder(MetaPathFinder):
    """Answers for the names that have an alias or an action, and for no others."""

    def __init__(self) -> None:
        self.aliases: dict[str, str] = {}
        self.actions: dict[str, Action] = {}

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if name in self.aliases:
            return ModuleSpec(name, _AliasLoader(self.aliases[name]))
        if name not in self.actions:
            return None
        for finder in sys.meta_path[sys.meta_path.index(self) + 1 :]:
            if (spec := finder.find_spec(name, path, target)) and spec.loader:
                spec.loader = _LoaderWithAction(spec.loader, self.actions[name])
                return spec
        return None

    def install(self) -> None:
        if self not in sys.meta_path:
            sys.meta_path.insert(0, self)


_FINDER = _Finder()


def when_imported(name: str, action: Action) -> None:
    """Call ``action(module)`` once this module has been imported, which may be now."""
    _FINDER.actions[name] = action
    _FINDER.install()
    if name in sys.modules:
        action(importlib.import_module(name))


def add_alias(name: str, target: str) -> None:
    """Make ``import name`` give the module ``target``."""
    _FINDER.aliases[name] = target
    _FINDER.install()
