"""What a system and its levels share, and a level as its engine sees it."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any, Self

import sympy as sp

from smpsym.algebra.expressions.variables import Variables, shared_variables
from smpsym.algebra.linear.evaluator import Evaluator
from smpsym.curves.curve import Curve, Recipe
from smpsym.inversion.function import TimeFunction
from smpsym.kernels.states import StateIndex, States
from smpsym.laws.general import General
from smpsym.laws.substitution import Substitution
from smpsym.model.model import Model
from smpsym.model.process import Process, Simulable
from smpsym.systems.assembly import Assembly
from smpsym.systems.curves import EventProbability
from smpsym.systems.decision_diagram import ALWAYS
from smpsym.systems.paths import SystemDynamics


class SystemBase(Simulable):
    """A system or one of its levels, as the owner of curves and of measures."""

    _assembly: Assembly

    def __getstate__(self) -> dict[str, Any]:
        return {"_assembly": self._assembly}

    def _substituted(self, substitution: Substitution) -> Self:
        return self._with(_assembly=self._assembly.substituted(substitution))

    @cached_property
    def _models(self) -> tuple[Model, ...]:
        return tuple(component.model for component in dict.fromkeys(self._assembly.components))

    @cached_property
    def _symbols(self) -> frozenset[sp.Symbol]:
        return frozenset().union(*(model._symbols for model in self._models))

    @cached_property
    def _generals(self) -> frozenset[General]:
        return frozenset().union(*(model._generals for model in self._models))

    @property
    def _variables(self) -> Variables:
        return shared_variables(model._variables for model in self._models)

    @cached_property
    def _evaluator(self) -> Evaluator:
        own = [model._evaluator for model in self._models]
        return self._recorder or Evaluator(
            any(each.inexact for each in own),
            sum(each.unknowns for each in own),
            any(each.must_subtract for each in own),
        )

    def _dynamics(self, until: Any) -> SystemDynamics:
        levels = StateIndex(States(self._assembly.logic.events))
        return SystemDynamics(self._assembly, levels.matching(until, "until="))

    def _chance_curve(self, event: int, label: str) -> Curve:
        """Return the curve of an event's probability."""
        return Curve(self, Recipe("chance", (event,)), label, probability=True, relative=True)

    def _chance_function(self, event: int) -> TimeFunction:
        return EventProbability(self._assembly, event)


class LevelBase(SystemBase, Process[int]):
    """A system that is up at the level `_number` or above. Its sets of states are events of the decision diagram."""

    _number: int

    def __getstate__(self) -> dict[str, Any]:
        return {**super().__getstate__(), "_number": self._number}

    @property
    def _up(self) -> int:
        return self._assembly.logic.from_level(self._number)

    @property
    def _down(self) -> int:
        return self._assembly.diagram.without(ALWAYS, self._up)

    def _down_among(self, states: Sequence[Any]) -> frozenset[int]:
        return frozenset(i for i, level in enumerate(states) if level < self._number)

    def _side(self, up: bool, measure: str) -> int:
        return self._up if up else self._down

    @cached_property
    def _is_repaired(self) -> bool:
        """Whether some component can regain a state that matters to this level."""
        assembly = self._assembly
        return any(grade in assembly.components[c].regained for c, grade in assembly.thresholds(self._up))
