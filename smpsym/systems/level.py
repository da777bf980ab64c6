"""`Level`: a system seen as up while it is at one level or above."""

from __future__ import annotations

from collections.abc import Hashable
from functools import cached_property
from typing import Any

import sympy as sp

from smpsym.curves.curve import Curve, Recipe
from smpsym.errors import ModelError, listing
from smpsym.inversion.function import TimeFunction
from smpsym.measure import measure
from smpsym.model.measures import LongRunMeasures, TransientMeasures
from smpsym.systems import long_run as steady
from smpsym.systems.assembly import Assembled
from smpsym.systems.curves import Chance
from smpsym.systems.decision_diagram import ALWAYS
from smpsym.systems.engine import IndependenceEngine
from smpsym.systems.structure import position_of


class Level(Assembled, TransientMeasures, LongRunMeasures):
    """A system that counts as up while it is at one level or above. `System.at_level` gives it.

    It has a `Model`'s names for the same measures, and stands for a model in `lambdify`, `sweep`,
    `sensitivity`, `maximize` and `minimize`.

    Examples
    --------
    >>> import smpsym as sm
    >>> sm.System([sm.Exponential(1)] * 3, sum).at_level(2)
    <Level 2 of a system of 3 components>
    """

    _number: int

    def __init__(self) -> None:
        raise ModelError("Make a level with System.at_level.")

    def __getstate__(self) -> dict[str, Any]:
        return {**super().__getstate__(), "_number": self._number}

    def __repr__(self) -> str:
        return f"<Level {self._number} of a system of {len(self._assembly.names)} components>"

    @property
    def _up(self) -> int:
        return self._assembly.logic.from_level(self._number)

    @property
    def _down(self) -> int:
        return self._assembly.diagram.without(ALWAYS, self._up)

    @cached_property
    def _repaired(self) -> list[Hashable]:
        """The components that can regain a state that matters to this level."""
        assembly = self._assembly
        places = (c for c, grade in assembly.thresholds(self._up) if grade in assembly.components[c].regained)
        return [assembly.names[place] for place in dict.fromkeys(places)]

    def _require_no_repair(self, measure: str) -> None:
        if self._repaired:
            raise ModelError(
                f"The {measure} does not follow from the components' curves, since {listing(self._repaired)} can be "
                "repaired: being up at t is then not the same as never having been down. Use availability or "
                "mean_up_time(), or declare the joint process with Model.from_rule."
            )

    def _chosen_engine(self) -> IndependenceEngine:
        return IndependenceEngine(self)

    def _side(self, up: bool, measure: str) -> int:
        return self._up if up else self._down

    def _require_curve(self, measure: str) -> None:
        if measure in ("reliability", "unreliability", "hazard"):
            self._require_no_repair(measure)

    def _chance_function(self, event: int) -> TimeFunction:
        return Chance(self._assembly, event)

    @measure("curve", "Birnbaum importance")
    def importance(self, component: Hashable, *, state: int | None = None) -> Curve:
        """Return the curve of Birnbaum's importance: the probability that the others make a component decisive.

        That is A(t) with the component held in `state`, less A(t) with it held in the next state below;
        by default, in its best state and in its worst. It is found with no subtraction.

        Examples
        --------
        >>> import smpsym as sm
        >>> sm.System({"a": sm.Exponential(1), "b": sm.Exponential(2)}, max).at_level(1).importance("a").formula()
        1 - exp(-2*t)
        """
        return chance_curve(self, self._decisive(component, state), f"Importance of {component}")

    @measure("scalar", "long-run Birnbaum importance")
    def steady_importance(self, component: Hashable, *, state: int | None = None) -> sp.Expr:
        """Return Birnbaum's `importance` in the long run.

        Examples
        --------
        >>> import sympy as sp, smpsym as sm
        >>> sm.System(sp.symbols("p q r"), min).at_level(1).steady_importance(0)
        q*r
        """
        return steady.probabilities(self, [self._decisive(component, state)])[0]

    def _decisive(self, component: Hashable, state: int | None) -> int:
        place = position_of(component, self._assembly.names)
        values = self._assembly.components[place].values
        if state is not None and state not in values[1:]:
            raise ModelError(f"state= is {state!r}. Above 0, component {component!r} has {listing(values[1:])}.")
        better = len(values) - 1 if state is None else values.index(state)
        return self._assembly.diagram.critical(self._up, place, 0 if state is None else better - 1, better)

    def minimal_paths(self) -> list[tuple[int, ...]]:
        """Return the vectors of states that give this level or above, but do not if any component is worse.

        Examples
        --------
        >>> import smpsym as sm
        >>> sm.System([0.9] * 3, sum).at_level(2).minimal_paths()
        [(0, 1, 1), (1, 0, 1), (1, 1, 0)]
        """
        return self._boundary(inside=True)

    def minimal_cuts(self) -> list[tuple[int, ...]]:
        """Return the vectors of states that are below this level, but are not if any component is better.

        With two states to a component, the zeros of a vector are a minimal cut set.

        Examples
        --------
        >>> import smpsym as sm
        >>> sm.System([0.9] * 2, min).at_level(1).minimal_cuts()
        [(0, 1), (1, 0)]
        """
        return self._boundary(inside=False)

    def _boundary(self, inside: bool) -> list[tuple[int, ...]]:
        components = self._assembly.components
        return [
            tuple(component.values[grade] for component, grade in zip(components, grades, strict=True))
            for grades in self._assembly.diagram.boundary(self._up, inside)
        ]


def chance_curve(owner: Assembled, event: int, label: str) -> Curve:
    """Return the curve of an event's probability."""
    return Curve(owner, Recipe("chance", (event,)), label, probability=True, relative=True)
