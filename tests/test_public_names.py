"""The public names and signatures are a promise to users, and each is documented with an example."""

import dataclasses
import inspect
from functools import cached_property
from pathlib import Path

import smpsym as sm

ROOT = Path(__file__).parents[1]
# Users get these from other calls, so how they are constructed is no promise.
RESULTS = {"Band", "Classification", "Curve", "Derivation", "Evaluation", "Fit", "Interval", "Law", "Level", "Model"}
RESULTS |= {"Optimum", "Policy", "RareFailure", "Sensitivity", "Strategy", "Structure", "Sweep"}


def signature(function):
    parameters = [p.replace(annotation=p.empty) for p in inspect.signature(function).parameters.values()]
    return str(inspect.Signature([p for p in parameters if p.name not in ("self", "cls")]))


def members(kind):
    inherited = set(dir(sm.Law)) if issubclass(kind, sm.Law) and kind is not sm.Law else set(dir(OSError))
    fields = {field.name for field in dataclasses.fields(kind)} if dataclasses.is_dataclass(kind) else set()
    names = {*dir(kind), *fields, *inspect.get_annotations(kind)} - inherited
    return {name: getattr(kind, name, None) for name in sorted(names) if not name.startswith("_")}


def public_objects():
    for name in sorted(set(sm.__all__) - {"catalog"}):
        yield name, getattr(sm, name)
        if inspect.isclass(getattr(sm, name)):
            yield from ((f"{name}.{member}", value) for member, value in members(getattr(sm, name)).items())
    yield from ((f"catalog.{name}", getattr(sm.catalog, name)) for name in sorted(sm.catalog.__all__))


def is_error(value):
    return inspect.isclass(value) and issubclass(value, Exception)


def described(name, value):
    is_called = inspect.isroutine(value) and not isinstance(value, cached_property)
    is_built = inspect.isclass(value) and name not in RESULTS and not is_error(value)
    return name + (signature(value) if is_called or is_built else "")


def test_the_names_and_signatures_are_those_promised():
    promised = (ROOT / "tests" / "public_names.txt").read_text(encoding="utf-8").splitlines()
    assert [described(*item) for item in public_objects()] == promised


def test_every_function_class_and_property_has_a_docstring_with_an_example():
    def can_have_one(value):
        return inspect.isroutine(value) or inspect.isclass(value) or isinstance(value, property | cached_property)

    lacking = [
        name for name, value in public_objects() if can_have_one(value) and ">>>" not in (inspect.getdoc(value) or "")
    ]
    assert lacking == []


def test_every_name_is_in_the_reference():
    page = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    assert [name for name in sm.__all__ if f"smpsym.{name}\n" not in page and f"`smpsym.{name}`" not in page] == []


if __name__ == "__main__":
    print(*(described(*item) for item in public_objects()), sep="\n")
