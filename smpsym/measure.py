"""`measure` marks a method as a measure. The marks of a class are its table of measures.

The table says which names `lambdify`, `sweep` and their kin accept, and what a derivation calls each measure.
"""

from __future__ import annotations

import inspect
from collections.abc import Callable, Iterator, Mapping
from contextvars import ContextVar
from dataclasses import dataclass
from functools import cache, partial, wraps
from itertools import islice
from typing import Any, Literal, TypeVar, cast

Kind = Literal["scalar", "curve", "law", "by state"]
Method = TypeVar("Method", bound=Callable[..., Any])


@dataclass(frozen=True)
class MeasureInfo:
    """One row of the table.

    `title` is the measure's name in a sentence, in which {} stands for the states that it was given. A derivation
    calls it by the first of `letters` that is free. If it is the solution of a linear system from the start,
    `unknown` has the letters for that system's unknowns.
    """

    name: str
    kind: Kind
    title: str
    letters: str
    unknown: str
    needs_argument: bool

    @property
    def is_nameable(self) -> bool:
        """Whether its name alone says which number or curve is meant."""
        return self.kind in ("scalar", "curve") and not self.needs_argument


# In a measure's place, this names the formula of a curve. Its one argument is the name in the curve's recipe.
CURVE = "curve"
# Takes an owner, a measure's name and arguments, and the function that gives the measure of an owner.
Joiner = Callable[[Any, str, list[Any], Callable[[Any], Any]], Any]
# Only a model can give a formula cases. So the layer of models enters the joiner here, before the first is made.
JOINERS: list[Joiner] = []
_is_inside_a_formula = ContextVar("is_inside_a_formula", default=False)


def formula_of(owner: Any, name: str, arguments: list[Any], ask: Callable[[Any], Any]) -> Any:
    """Return a result with symbols, in cases where values change the graph. The results inside it get none."""
    if not (JOINERS and owner._symbols) or _is_inside_a_formula.get():
        return ask(owner)
    token = _is_inside_a_formula.set(True)
    try:
        return JOINERS[0](owner, name, arguments, ask)
    finally:
        _is_inside_a_formula.reset(token)


def _kept(argument: Any) -> Any:
    # No model has so many states, so an endless iterator still ends in an error.
    return list(islice(argument, 10**6)) if isinstance(argument, Iterator) else argument


def measure(kind: Kind, title: str, letters: str = "", unknown: str = "") -> Callable[[Method], Method]:
    """Enter a method in its class's table. While its owner has a `_recorder`, that is told of each call."""

    def marked(method: Method) -> Method:
        _, *parameters = inspect.signature(method).parameters.values()
        needs_argument = any(parameter.default is parameter.empty for parameter in parameters)
        info = MeasureInfo(method.__name__, kind, title, letters, unknown, needs_argument)

        @wraps(method)
        def asked(self: Any, *arguments: Any, **options: Any) -> Any:
            if self._recorder is not None:
                work = partial(method, self, *arguments, **options)
                return self._recorder.answer(self, info, [*arguments, *options.values()], work)
            if kind in ("scalar", "by state") and self._symbols:
                # A measure may be asked several times, and an iterator would be used up by the first.
                arguments = tuple(map(_kept, arguments))
                options = {name: _kept(value) for name, value in options.items()}
                given = [*arguments, *options.values()]
                return formula_of(self, info.name, given, lambda owner: method(owner, *arguments, **options))
            return method(self, *arguments, **options)

        asked.measure_info = info  # type: ignore[attr-defined]
        return cast("Method", asked)

    return marked


def measures_of(owner: type) -> Mapping[str, MeasureInfo]:
    """Return a class's table, by name in alphabetical order. A method that overrides a measure is that measure."""
    return _table(owner)


@cache
def _table(owner: type) -> Mapping[str, MeasureInfo]:
    members = (member for base in reversed(owner.__mro__) for member in vars(base).values())
    methods = (member.fget if isinstance(member, property) else member for member in members)
    marks = (vars(method).get("measure_info") for method in methods if inspect.isfunction(method))
    return dict(sorted({info.name: info for info in marks if info}.items()))
