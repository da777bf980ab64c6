"""Serves the names in the pickles of release 0.1 when `pickle` imports them from their old modules."""

from __future__ import annotations

import sys
from collections.abc import Sequence
from functools import partial
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

from smpsym.storage.release_0_1 import NAMES
from smpsym.storage.tags import find_kind, public_object


def _old_name(module: str, name: str) -> Any:
    target = NAMES.get(f"{module.removeprefix('smpsym.')}.{name}")
    if target is None:
        raise AttributeError(f"module {module!r} has no attribute {name!r}")
    if not isinstance(target, str):
        return target
    return find_kind(target).bearer if "/" in target else public_object(target)


class _Loader:
    """Makes a module with a `__getattr__` for its old names, and leaves all else to the module's own loader."""

    def __init__(self, own: Any) -> None:
        self._own = own

    def create_module(self, spec: ModuleSpec) -> ModuleType:
        module = ModuleType(spec.name)
        vars(module)["__getattr__"] = partial(_old_name, spec.name)
        spec.loader = self._own or spec.loader
        return module

    def exec_module(self, module: ModuleType) -> None:
        if self._own:
            self._own.exec_module(module)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._own, name)


class _Finder:
    """Finds each old module. One that is gone is an empty package, since others may have been inside it."""

    def __init__(self) -> None:
        paths = [f"smpsym.{name}".split(".") for name in NAMES]
        self._modules = {".".join(path[:length]) for path in paths for length in range(2, len(path))}

    def find_spec(self, name: str, path: Sequence[str] | None, target: ModuleType | None = None) -> ModuleSpec | None:
        if name not in self._modules:
            return None
        others = (finder for finder in sys.meta_path[sys.meta_path.index(self) + 1 :] if hasattr(finder, "find_spec"))
        spec = next(filter(None, (finder.find_spec(name, path, target) for finder in others)), None)
        if spec is None or spec.loader is None:  # a folder that holds only old bytecode has no loader
            spec = ModuleSpec(name, None, is_package=True)
        loader: Any = _Loader(spec.loader)
        spec.loader = loader
        return spec


def serve_old_names() -> None:
    sys.meta_path.insert(0, _Finder())
