"""How an object is taken apart into named fields, and made from them again, for each sort of class."""

from __future__ import annotations

from enum import Enum
from functools import cached_property
from typing import Any

Fields = dict[str, Any]


class Layout:
    """A plain class. Its fields are what its `__getstate__` gives, or else its attributes but the cached ones."""

    def __init__(self, cls: Any) -> None:
        self._class, self._caches = cls, frozenset[str]()
        self._has_slots = issubclass(cls, BaseException) or any(vars(base).get("__slots__") for base in cls.__mro__)
        if cls.__getstate__ is object.__getstate__:
            members = (member for base in cls.__mro__ for member in vars(base).items())
            self._caches = frozenset(name for name, member in members if isinstance(member, cached_property))

    def without_caches(self, state: Fields) -> Fields:
        return {name: value for name, value in state.items() if name not in self._caches}

    def read(self, thing: Any) -> Fields:
        state = thing.__getstate__() or {}
        return self.without_caches(state) if self._caches else state

    def make(self, fields: Fields) -> Any:
        thing = self._class.__new__(self._class)
        self.fill(thing, fields)
        return thing

    def fill(self, thing: Any, fields: Fields) -> None:
        if type(thing) is self._class and not self._has_slots:
            vars(thing).update(fields)
            return
        for name, value in fields.items():
            object.__setattr__(thing, name, value)


class _Dataclass(Layout):
    """Its fields are those that its constructor takes. The others start afresh."""

    def __init__(self, cls: Any) -> None:
        import dataclasses

        super().__init__(cls)
        fields = dataclasses.fields(cls)
        self._names = [field.name for field in fields if field.init]
        self._fresh = {f.name: f.default_factory for f in fields if not f.init and callable(f.default_factory)}
        self._caches |= set(self._fresh)

    def read(self, thing: Any) -> Fields:
        return {name: getattr(thing, name) for name in self._names}

    def fill(self, thing: Any, fields: Fields) -> None:
        super().fill(thing, fields | {name: new() for name, new in self._fresh.items()} if self._fresh else fields)


class _NamedTuple(Layout):
    def read(self, thing: Any) -> Fields:
        return thing._asdict()

    def make(self, fields: Fields) -> Any:
        return self._class(**fields)


class _Call(Layout):
    """A SymPy object or a tuple, which is made by its `__new__` alone."""

    def read(self, thing: Any) -> Fields:
        if hasattr(thing, "__getnewargs_ex__"):
            arguments, keywords = thing.__getnewargs_ex__()
            return {"args": arguments, **keywords}
        return {"args": thing.__getnewargs__()}

    def make(self, fields: Fields) -> Any:
        keywords = dict(fields)
        return self._class.__new__(self._class, *keywords.pop("args"), **keywords)


class _Error(Layout):
    def read(self, thing: Any) -> Fields:
        return {"args": thing.args, **vars(thing)}


class _Member(Layout):
    def read(self, thing: Any) -> Fields:
        return {"name": thing.name}

    def make(self, fields: Fields) -> Any:
        return self._class[fields["name"]]


def layout_of(cls: type) -> Layout:
    if issubclass(cls, Enum):
        return _Member(cls)
    if issubclass(cls, BaseException):
        return _Error(cls)
    if hasattr(cls, "_asdict"):
        return _NamedTuple(cls)
    if hasattr(cls, "__getnewargs__"):
        return _Call(cls)
    return _Dataclass(cls) if hasattr(cls, "__dataclass_fields__") else Layout(cls)
