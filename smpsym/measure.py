"""`measure` marks a method as a measure. The marks of a class are its table of measures.

The table says which names `lambdify`, `sweep` and their kin accept, and what a derivation calls each measure.
"""

from __future__ import annotations

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache, partial, wraps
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


def measure(kind: Kind, title: str, letters: str = "", unknown: str = "") -> Callable[[Method], Method]:
    """Enter a method in its class's table. While its owner has a `_recorder`, that is told of each call."""

    def marked(method: Method) -> Method:
        _, *parameters = inspect.signature(method).parameters.values()
        needs_argument = any(parameter.default is parameter.empty for parameter in parameters)
        info = MeasureInfo(method.__name__, kind, title, letters, unknown, needs_argument)

        @wraps(method)
        def asked(self: Any, *arguments: Any, **options: Any) -> Any:
            if self._recorder is None:
                return method(self, *arguments, **options)
            work = partial(method, self, *arguments, **options)
            return self._recorder.answer(self, info, [*arguments, *options.values()], work)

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
