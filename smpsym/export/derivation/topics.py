"""What measures are called, and a model that says which of its measures is being worked out."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import wraps
from typing import Any, Protocol

from smpsym.algebra.piecewise.labels import latex_text
from smpsym.laws.law import Law


@dataclass(frozen=True)
class Topic:
    """A measure's letters, of which the first free one is used, and its name in a sentence.

    If the measure is the solution of a system from the start, `unknown` has the letters of that system's unknowns.
    """

    letters: str
    title: str
    unknown: str = ""
    order: int = 0
    is_curve: bool = False


# By the name of the method. In a title, {} is the set of the states that it was given.
_SCALARS = {
    "mttf": Topic("MTTF", "mean time to failure", "tau T"),
    "hitting_probability": Topic("h P", "probability of ever reaching {}", "h P"),
    "steady_availability": Topic("A", "long-run availability"),
    "steady_unavailability": Topic("U", "long-run unavailability"),
    "failure_frequency": Topic("f omega", "long-run failure frequency"),
    "mean_up_time": Topic("MUT", "mean up time"),
    "mean_down_time": Topic("MDT", "mean down time"),
    "asymptotic_failure_rate": Topic("Lambda rho", "asymptotic failure rate"),
    "steady_state": Topic("pi P", "long-run fraction of time in {}"),
    "jump_steady_state": Topic("eta sigma", "long-run fraction of the jumps that enter {}"),
    "quasi_stationary": Topic("psi chi", "quasi-stationary probability of {}"),
}
_TIMES = {"first_passage": "time of first passage to {}", "return_time": "return time of {}"}
_TIMES |= {"sojourn": "sojourn time in {}", "holding": "holding time of the jump {}"}
_OF_A_TIME = {
    "mean": Topic("M E", "mean {}", "tau T"),
    "variance": Topic("V W", "variance of the {}"),
    "std": Topic("sigma D", "standard deviation of the {}"),
    "moment": Topic("M E", "moment of order {order} of the {}"),
    "lst": Topic("varphi psi", "Laplace--Stieltjes transform of the {}", "varphi psi"),
}
# By the label of the curve.
_CURVES = {
    "reliability": "R S",
    "unreliability": "F G",
    "availability": "A P",
    "unavailability": "U P",
    "maintainability": "M G",
    "probability": "P G",
    "survival function": "S R",
    "distribution function": "F G",
    "density": "f g",
    "hazard": "h r",
}
COMBINED = Topic("J C Y", "combined measure")


def combined_topic(function: Any) -> Topic:
    """Return the topic of a user's function of the model, which is called by its name if it has one."""
    name = getattr(function, "__name__", "").strip("_")
    is_a_word = name.isidentifier() and len(name) > 2
    return replace(COMBINED, title=latex_text(name.replace("_", " "))) if is_a_word else COMBINED


def curve_topic(label: str) -> Topic:
    """Return the topic of a curve with this label."""
    title = "survival function" if label == "Survival" else label[:1].lower() + label[1:]
    return Topic(_CURVES.get(title, "G Y Z"), latex_text(title), is_curve=True)


def _method_topic(name: str) -> Topic:
    """Return a method's topic. One that is not in the table is called by its name and its initials."""
    words = name.split("_")
    letters = "".join(word[0].upper() for word in words if word) + " X Y"
    return _SCALARS.get(name) or Topic(letters, " ".join(words))


class Listener(Protocol):
    """Is told of each scalar measure that a user's function asks for."""

    def is_listening(self, owner: Any) -> bool: ...

    def announced(self, topic: Topic, work: Callable[[], Any]) -> Any:
        """Do the work, and return its result with symbols in the place of its scalars."""

    def states_in(self, arguments: list[Any]) -> str:
        """Return the states among a method's arguments, for a title."""


def announcing_model(model: Any, listener: Listener) -> Any:
    """Return a copy of a model whose methods, and those of its laws and variants, report to the listener."""

    def call(name: str, work: Callable[[], Any], arguments: list[Any]) -> Any:
        topic, states = _method_topic(name), listener.states_in(arguments)
        result = listener.announced(replace(topic, title=topic.title.replace("{}", states or "{}")), work)
        if isinstance(result, Law):
            return _announcing_law(result, _TIMES.get(name, topic.title).replace("{}", states), listener)
        return result

    return _with_methods_wrapped(model, listener, call)


def _announcing_law(law: Law, title: str, listener: Listener) -> Any:
    def call(name: str, work: Callable[[], Any], arguments: list[Any]) -> Any:
        if name not in _OF_A_TIME:
            return work()
        topic = _OF_A_TIME[name]
        order = arguments[0] if name == "moment" and arguments else 0
        named = topic.title.replace("{order}", str(order)).replace("{}", title)
        return listener.announced(replace(topic, title=named, order=order), work)

    return _with_methods_wrapped(law, listener, call)


def _with_methods_wrapped(original: Any, listener: Listener, call: Callable[..., Any]) -> Any:
    """Return a copy of a subclass, not a proxy, so that it is still taken wherever the original is."""

    def wrapped(name: str, method: Callable[..., Any]) -> Callable[..., Any]:
        @wraps(method)
        def wrapper(self: Any, *arguments: Any, **options: Any) -> Any:
            def work() -> Any:
                return method(self, *arguments, **options)

            return call(name, work, [*arguments, *options.values()]) if listener.is_listening(self) else work()

        return wrapper

    kind = type(original)
    members = {name: inspect.getattr_static(kind, name) for name in dir(kind) if not name.startswith("_")}
    methods = {name: wrapped(name, member) for name, member in members.items() if inspect.isfunction(member)}
    copy: Any = object.__new__(type(kind.__name__, (kind,), methods))
    copy.__dict__.update(original.__dict__)
    return copy
