"""The frozen list of what pickles may hold. To add what is new: python -m tests.stored.frozen.

A line of tags.txt is a tag, its version and its fields. A line of homes.txt is the name under which `pickle` writes a
bare public class, function or method. Lines are added, and never changed or removed.
"""

import dataclasses
import importlib
import inspect
import pickle
import pkgutil
from pathlib import Path

import sympy as sp

import smpsym as sm
from smpsym.storage.tags import KINDS
from tests.stored.contents import Reader

TAGS, HOMES = (Path(__file__).with_name(name) for name in ("tags.txt", "homes.txt"))


def all_kinds():
    for module in pkgutil.walk_packages(sm.__path__, "smpsym."):
        if module.name != "smpsym.__main__":
            importlib.import_module(module.name)
    return {tag: kind for tag, kind in KINDS.items() if kind.bearer.__module__.startswith("smpsym.")}


def frozen_fields():
    """Return the fields of each tag and version."""
    rows = (line.split(" | ") for line in TAGS.read_text().splitlines())
    return {(tag, int(version)): fields.strip("[]").split() for tag, version, fields in rows}


def declared_fields(bearer):
    """Return the fields that show in a class without an object of it, or else None."""
    if not isinstance(bearer, type):
        return []
    if dataclasses.is_dataclass(bearer):
        return sorted(field.name for field in dataclasses.fields(bearer) if field.init)
    if issubclass(bearer, sm.Law):
        return ["_arguments", "_inexact"]
    if issubclass(bearer, BaseException | sp.Function):
        return ["args"]
    return sorted(bearer._fields) if hasattr(bearer, "_asdict") else None


def public_homes():
    """Yield the full name of each public class and function, and of each base that gives such a class a method."""
    public = [getattr(owner, name) for owner in (sm, sm.catalog) for name in owner.__all__]
    classes = [thing for thing in public if isinstance(thing, type)]
    members = [getattr(cls, name, None) for cls in classes for name in dir(cls) if not name.startswith("_")]
    for thing in [*classes, *filter(inspect.isfunction, public + members)]:
        if thing.__module__.startswith("smpsym."):
            yield f"{thing.__module__}.{thing.__qualname__.partition('.')[0]}"


def add(path, lines):
    path.write_text("".join(f"{line}\n" for line in sorted({*path.read_text().splitlines(), *lines})))


if __name__ == "__main__":
    from tests.stored.every_kind import GROUPS
    from tests.stored.rare_kinds import GROUPS as RARE_GROUPS

    things = (thing for group in [*GROUPS, *RARE_GROUPS] for _, thing in group())
    seen = {tag: fields for thing in things for tag, _, fields in Reader(pickle.dumps(thing)).calls}
    new = {tag: kind for tag, kind in all_kinds().items() if (tag, kind.version) not in frozen_fields()}
    listed = {tag: seen.get(tag) or declared_fields(kind.bearer) or [] for tag, kind in new.items()}
    add(TAGS, (f"{tag} | {new[tag].version} | [{' '.join(fields)}]" for tag, fields in listed.items()))
    add(HOMES, public_homes())
