"""`System`: independent components and a monotone structure."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from numbers import Integral
from typing import TYPE_CHECKING, Any

import sympy as sp

from smpsym.algebra.expressions.variables import warn_of_namesakes
from smpsym.curves.curve import Curve
from smpsym.errors import ModelError, TooLargeError, listing
from smpsym.storage.tags import stored
from smpsym.systems import long_run as steady
from smpsym.systems.assembly import Assembly
from smpsym.systems.base import SystemBase
from smpsym.systems.component import GradedModel, read_component
from smpsym.systems.level import Level
from smpsym.systems.structure import read_structure

# Operations on the diagram recurse once or twice for each component, and Python allows a depth of 1,000.
MAX_COMPONENTS = 300


@stored("System")
class System(SystemBase):
    """Independent components with the states 0, 1, ..., larger being better, and the level that they give.

    `components` is a list, or a dict by name. Each is a `Model` with those states; any other model
    with down states (1 while up, 0 while down); the `Law` of a life without repair; or a fixed
    probability of working, or a list of them by state. One that is listed twice is two independent copies.

    `structure` is a function from the tuple of states to the level, a whole number; a table of that
    function, as a dict or an array; or a `Structure`. It must never fall as a component gets better.

    Examples
    --------
    >>> import smpsym as sm
    >>> pump = sm.Model.from_clocks({2: {1: sm.Exponential(1)}, 1: {0: sm.Exponential(2)}})
    >>> station = sm.System([pump, pump], sum)
    >>> [station.at_level(k).mttf() for k in station.levels[1:]]
    [25/12, 19/12, 5/6, 1/2]
    """

    def __init__(self, components: Any, structure: Any) -> None:
        if isinstance(components, Iterable) and not isinstance(components, Mapping | str | set):
            components = dict(enumerate(components))
        if not isinstance(components, Mapping) or not components:
            raise ModelError(f"System takes a list or a dict of components and then a structure, not {components!r}.")
        if len(components) > MAX_COMPONENTS:
            raise TooLargeError(
                f"A system has up to {MAX_COMPONENTS} components, not {len(components):,}. Make a part of it a system "
                "of its own, and use that one's time_to_failure() or steady_availability() as a component."
            )
        read: dict[int, GradedModel] = {}
        for name, given in components.items():
            if isinstance(given, SystemBase):
                raise ModelError(
                    f"Component {name!r}: A system cannot be a component. Nest its Structure, or give a level's "
                    "time_to_failure()."
                )
            read[id(given)] = read.get(id(given)) or read_component(given, name)
        parts = {name: read[id(given)] for name, given in components.items()}
        logic = read_structure(structure, {name: part.values for name, part in parts.items()})
        self._assembly = Assembly(tuple(parts), tuple(parts.values()), logic)
        warn_of_namesakes(self._symbols, *(model._symbols for model in self._models))

    def __repr__(self) -> str:
        return f"<System: {len(self._assembly.names)} components, levels {listing(self.levels)}>"

    if not TYPE_CHECKING:  # which would otherwise take every name for a member

        def __getattr__(self, name: str) -> Any:
            of_a_level = not name.startswith("_") and hasattr(Level, name)
            hint = f" It belongs to a level: write system.at_level(1).{name}." if of_a_level else ""
            raise AttributeError(f"A System has no {name!r}.{hint}")

    @property
    def levels(self) -> tuple[int, ...]:
        """The levels that the structure can give, ascending.

        Examples
        --------
        >>> import smpsym as sm
        >>> sm.System([0.9, 0.8], lambda x: 30 * x[0] + 50 * x[1]).levels
        (0, 30, 50, 80)
        """
        return tuple(self._assembly.logic.events)

    def at_level(self, k: int) -> Level:
        """Return the system as one that is up while its level is k or above.

        Examples
        --------
        >>> import smpsym as sm
        >>> sm.System([0.9, 0.8], lambda x: 30 * x[0] + 50 * x[1]).at_level(40).steady_availability()
        0.800000000000000
        """
        lowest, highest = self.levels[0], self.levels[-1]
        if not isinstance(k, Integral) or not lowest < int(k) <= highest:
            raise ModelError(
                f"at_level takes a whole number from {lowest + 1} to {highest}, not {k!r}: "
                f"the system is never below {lowest} or above {highest}."
            )
        level = object.__new__(Level)
        level._assembly, level._recorder, level._number = self._assembly, self._recorder, int(k)
        return level

    def probability(self, levels: Any) -> Curve:
        """Return the curve of the probability that the system is at exactly this level, or at one of a list.

        Examples
        --------
        >>> import smpsym as sm
        >>> round(sm.System([sm.Uniform(0, 4)] * 2, sum).probability(1)(1), 9)
        0.375
        """
        wanted = list(levels) if isinstance(levels, Iterable) else [levels]
        if unknown := [level for level in wanted if level not in self.levels]:
            raise ModelError(f"The system has no level {unknown[0]!r}. Its levels are {listing(self.levels)}.")
        logic = self._assembly.logic
        return self._chance_curve(logic.diagram.at_least(1, list(map(logic.at_level, wanted))), "Probability")

    def steady_state(self) -> dict[int, sp.Expr]:
        r"""Return the long-run fraction of time at each level, from those of the components' states.

        .. math:: \pi_k = \sum_{x:\ \varphi(x) = k}\ \prod_c \pi_c(x_c)

        Examples
        --------
        >>> import smpsym as sm
        >>> unit = sm.Model.from_clocks({1: {0: sm.Uniform(0, 6)}, 0: {1: sm.Fixed(1)}})
        >>> sm.System([unit, unit], sum).steady_state()
        {0: 1/16, 1: 3/8, 2: 9/16}
        """
        events = list(map(self._assembly.logic.at_level, self.levels))
        return dict(zip(self.levels, steady.probabilities(self, events), strict=True))
