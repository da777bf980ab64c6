"""The callables by which the curves of release 0.1 made their functions, as a measure and its arguments."""

from collections.abc import Callable
from functools import partial
from operator import methodcaller
from typing import Any

Recipe = tuple[str, tuple[Any, ...]]

_OF_LIFE = {"_survival_function": "reliability", "_cdf_function": "unreliability", "_hazard_function": "hazard"}


def _occupancy(counted: frozenset[int], stops: frozenset[int]) -> Recipe:
    if not stops:
        return "probability", (counted,)
    return "unreliability" if counted == stops else "reliability", ()


# By the name of a function that is gone. Each is called with the arguments that `partial` held.
FUNCTIONS: dict[str, Callable[..., Recipe]] = {
    "analysis.lifetimes.bound._bound_of": lambda: ("jensen_bound", ()),
    "analysis.rewards.laws._moment_of": lambda *arguments: ("accrued_moment", arguments),
    "analysis.rewards.laws._variance_of": lambda *arguments: ("accrued_variance", arguments),
    "laws.signed._function_of": lambda side: ("side", (side,)),
    "model.long_run._maintainability": lambda: ("maintainability", ()),
    "model.transient._given_survival": lambda states: ("probability_given_survival", (states,)),
    "model.transient._of_life": lambda function: (_OF_LIFE[function], ()),
    "model.transient._presence": lambda states: ("probability", (states,)),
    "model.transient._service": lambda up: ("availability" if up else "unavailability", ()),
    "processes.countable.model._presence": lambda states, wanted: (
        ("probability", (states,)) if wanted else ("availability", ())
    ),
    "processes.systems.level._chance": lambda event: ("chance", (event,)),
    "processes.systems.level._of_life": lambda function: (_OF_LIFE[function], ()),
}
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
    if old in FUNCTIONS.values():
        return old()
    call: Any = old.__reduce__()[1] if isinstance(old, methodcaller) else [old.__name__]
    name, *arguments = call
    if name in _METHODS:
        return _METHODS[name](*arguments)
    return name.removeprefix("_").removesuffix("_function"), ()
