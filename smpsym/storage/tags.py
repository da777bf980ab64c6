"""The format of pickles: each object of ours is written as `smpsym._restore(tag, version, fields)`.

A pickle thus names no module or class, and they may move or be renamed. What must last is each tag and the names and
meaning of its fields. To change those, give `stored` an upgrade.
"""

from __future__ import annotations

import contextlib
import importlib
import sys
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property, update_wrapper
from operator import attrgetter
from types import FunctionType, MethodType
from typing import Any, TypeVar

from smpsym.storage.layouts import Fields, Layout, layout_of
from smpsym.storage.states_0_1 import as_version_1
from smpsym.threads import in_turn

Thing = TypeVar("Thing", bound=Callable[..., Any])
Upgrade = Callable[[Fields], Fields]
Rebuild = Callable[[Fields], Any]


class Kind:
    """The class or function that bears a tag."""

    def __init__(self, tag: str, bearer: Any, upgrades: Sequence[Upgrade], rebuild: Rebuild | None) -> None:
        self.tag, self.bearer, self.upgrades, self.rebuild = tag, bearer, upgrades, rebuild
        self.version = len(upgrades) + 1

    @cached_property
    def layout(self) -> Layout:
        return layout_of(self.bearer)

    def upgraded(self, version: int, fields: Fields) -> Fields:
        if version > self.version:
            raise _unreadable(f"version {version} of {self.tag!r}, and this release reads up to version {self.version}")
        for upgrade in self.upgrades[version - 1 :]:
            fields = upgrade(fields)
        return fields


KINDS: dict[str, Kind] = {}
_BY_CLASS: dict[type, Kind] = {}


def stored(tag: str, *, upgrades: Sequence[Upgrade] = (), rebuild: Rebuild | None = None) -> Callable[[Thing], Thing]:
    """Return a decorator that makes a class or a function pickle under a tag.

    Parameters
    ----------
    tag : str
        A public name, such as "Model", or one followed by a description, such as "Model/clocks". The search for the
        bearer of a tag starts by importing that public name.
    upgrades : functions of a dict
        The first turns the fields of version 1 into those of version 2, and so on. Their number sets the version.
    rebuild : function of a dict, optional
        Makes the object from its fields, if they decide its class. The tag then covers our own subclasses too.
    """

    def decorate(thing: Any) -> Any:
        if tag in KINDS and _full_name(KINDS[tag].bearer) != _full_name(thing):  # a module may be reloaded
            raise TypeError(f"{_full_name(KINDS[tag].bearer)} has the tag {tag!r}. Give {_full_name(thing)} another.")
        if not isinstance(thing, type):
            function = _StoredFunction(tag, thing)
            KINDS[tag] = Kind(tag, function, (), lambda _: function)
            return function
        cls: Any = thing
        KINDS[tag] = _BY_CLASS[cls] = Kind(tag, cls, upgrades, rebuild)
        cls.__reduce_ex__ = _reduce
        if not hasattr(cls, "__setstate__"):
            cls.__setstate__ = _set_state
        return cls

    return decorate


def _full_name(thing: Any) -> str:
    return f"{thing.__module__}.{thing.__qualname__}"


def _is_ours(thing: Any) -> bool:
    return str(thing.__module__).startswith("smpsym.")


def kind_of(cls: type) -> Kind:
    """Return the kind of a class, or of its nearest base that has a tag."""
    return next(_BY_CLASS[base] for base in cls.__mro__ if base in _BY_CLASS)


@in_turn
def _reduce(self: Any, protocol: int) -> Any:
    kind = _BY_CLASS.get(type(self))
    if kind is None:
        kind = kind_of(type(self))
        if not (kind.rebuild and _is_ours(type(self))):
            return _reduce_subclass(self, protocol, kind)
    fields = kind.layout.read(self)
    if not _NAMED.isdisjoint(map(type, fields.values())):
        fields = {name: _by_public_name(value) for name, value in fields.items()}
    return _restore, (kind.tag, kind.version, fields)


@in_turn
def _restore(tag: str, version: int, fields: Fields) -> Any:
    """Return the object that a pickle describes. Every pickle names this function, as `smpsym._restore`."""
    kind = KINDS.get(tag) or find_kind(tag)
    if version != kind.version:
        fields = kind.upgraded(version, fields)
    if _PublicName in map(type, fields.values()):  # `copy.copy` hands the fields over as they are
        fields = fields | {name: public_object(held.path) for name, held in fields.items() if type(held) is _PublicName}
    return (kind.rebuild or kind.layout.make)(fields)


_restore.__module__ = "smpsym"


def find_kind(tag: str) -> Kind:
    """Return the kind that has a tag, importing modules until one of them declares it."""
    modules = _modules_to_search(tag.partition("/")[0])
    while tag not in KINDS:
        if (module := next(modules, None)) is None:
            raise _unreadable(f"a {tag!r}, which this release does not know")
        with contextlib.suppress(ImportError):  # it needs an optional library
            importlib.import_module(module)
    return KINDS[tag]


def _modules_to_search(public_name: str) -> Iterator[str]:
    """Yield the module of a public name, then those of its folder, then those of each folder further out."""
    import pkgutil

    public = getattr(sys.modules["smpsym"], public_name, None)
    if public is None:
        return
    home = getattr(public, "__module__", None) or public.__name__
    yield home
    folder = sys.modules[home].__package__
    while folder:
        for module in pkgutil.walk_packages(sys.modules[folder].__path__, f"{folder}."):
            if not module.name.endswith("__main__"):
                yield module.name
        folder = folder.rpartition(".")[0]


def _unreadable(what: str) -> Exception:
    import pickle

    return pickle.UnpicklingError(f"This pickle holds {what}. A later release of smpsym wrote it: upgrade to open it.")


class _StoredFunction:
    """A function with a tag. `pickle` writes a plain function by its module and name, and has no hook for that."""

    def __init__(self, tag: str, function: Callable[..., Any]) -> None:
        update_wrapper(self, function)
        self._tag, self._function = tag, function

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        return self._function(*arguments, **keywords)

    def __get__(self, instance: Any, owner: type | None = None) -> Any:
        return self if instance is None else MethodType(self, instance)

    def __repr__(self) -> str:
        return repr(self._function)

    def __reduce__(self) -> Any:
        return _restore, (self._tag, 1, {})


def public_object(path: str) -> Any:
    """Return what a path such as "Model.mttf" names in the package."""
    return attrgetter(path)(sys.modules["smpsym"])


class _PublicName:
    """A public class, function or method that a field holds, such as the measure `Model.mttf`."""

    def __init__(self, path: str) -> None:
        self.path = path

    def __reduce__(self) -> Any:
        return _restore, ("public name", 1, {"path": self.path})


KINDS["public name"] = Kind("public name", _PublicName, (), lambda fields: public_object(fields["path"]))
_NAMED = frozenset({FunctionType, type})


def _by_public_name(value: Any) -> Any:
    if type(value) not in _NAMED or not _is_ours(value):
        return value
    package, name = sys.modules["smpsym"], value.__name__
    if name in package.__all__ and getattr(package, name) is value:
        return _PublicName(name)
    # A method is defined in a private base, but reached through a public class.
    owners = (tag for tag in package.__all__ if tag in KINDS and getattr(KINDS[tag].bearer, name, None) is value)
    return next((_PublicName(f"{owner}.{name}") for owner in owners), value)


class _State(dict[str, Any]):
    """The state of an object of a user's subclass, in the present version of its nearest base with a tag."""

    def __init__(self, tag: str, fields: Fields) -> None:
        super().__init__(fields)
        self.tag = tag

    def __reduce_ex__(self, protocol: Any) -> Any:
        return _restore, ("state", 1, {"tag": self.tag, "version": KINDS[self.tag].version, "fields": dict(self)})

    @staticmethod
    def rebuild(stated: Fields) -> _State:
        return _State(stated["tag"], find_kind(stated["tag"]).upgraded(stated["version"], stated["fields"]))


KINDS["state"] = Kind("state", _State, (), _State.rebuild)


def _reduce_subclass(self: Any, protocol: int, kind: Kind) -> Any:
    """Follow Python's own protocol, so that the hooks of a subclass keep working, but give the state a version."""
    reduced: Any = object.__reduce_ex__(self, protocol)
    if isinstance(reduced, str) or len(reduced) < 3:
        return reduced

    def versioned(state: Any) -> Any:
        return _State(kind.tag, kind.layout.without_caches(state)) if type(state) is dict else state

    state = reduced[2]
    with_slots = type(state) is tuple and type(self).__setstate__ is _set_state
    return (*reduced[:2], (versioned(state[0]), state[1]) if with_slots else versioned(state), *reduced[3:])


def _set_state(self: Any, state: Any) -> None:
    """Fill an object that `_restore` did not make: one of a user's subclass, or one that release 0.1 wrote."""
    kind = kind_of(type(self))
    fields, slots = state if type(state) is tuple else (state, {})
    if not isinstance(fields, _State):
        fields = kind.layout.without_caches(kind.upgraded(1, as_version_1(kind.tag, fields or {}, _restore)))
    if kind.rebuild and type(self) is kind.bearer:
        made = kind.rebuild(fields)
        self.__class__, fields = type(made), vars(made)
    kind.layout.fill(self, {**fields, **slots})
