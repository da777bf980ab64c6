"""The callables by which the curves of release 0.1 made their functions, as a measure and its arguments."""

from collections.abc import Callable
from functools import partial
from operator import methodcaller
from typing import Any

Recipe = tuple[str, tuple[Any, ...]]

_OF_LIFE = {"_survival_function": "reliability", "_cdf_function": "unreliability", "_hazard_function": "hazard"}


class OldRecipe:
    """Stands for a function that is gone. It is called with the arguments that `partial` held."""

    def __init__(self, translate: Callable[..., Recipe]) -> None:
        self._translate = translate

    def __call__(self, *arguments: Any) -> Recipe:
        return self._translate(*arguments)


def measure(name: str) -> OldRecipe:
    """Return the stand-in for a function whose arguments are those of the measure `name`."""
    return OldRecipe(lambda *arguments: (name, arguments))


of_life = OldRecipe(lambda function: (_OF_LIFE[function], ()))
service = OldRecipe(lambda up: ("availability" if up else "unavailability", ()))
countable_presence = OldRecipe(lambda states, wanted: ("probability", (states,)) if wanted else ("availability", ()))


def _occupancy(counted: frozenset[int], stops: frozenset[int]) -> Recipe:
    if not stops:
        return "probability", (counted,)
    return "unreliability" if counted == stops else "reliability", ()


# By the name that a `methodcaller` held, unless that name is "_<measure>_function".
_METHODS: dict[str, Callable[..., Recipe]] = {
    "_law_function": lambda law, curve: ("hazard" if curve == "hazard" else "maintainability", ()),
    "_occupancy": _occupancy,
    "_periodic": lambda counted: ("periodic_probability", (counted,)),
}


def recipe_from_callable(old: Any) -> Recipe:
    """Return the measure and the arguments that a pickled callable stood for."""
    if isinstance(old, partial):
        return old.func(*old.args)
    if isinstance(old, OldRecipe):
        return old()
    call: Any = old.__reduce__()[1] if isinstance(old, methodcaller) else [old.__name__]
    name, *arguments = call
    if name in _METHODS:
        return _METHODS[name](*arguments)
    return name.removeprefix("_").removesuffix("_function"), ()
