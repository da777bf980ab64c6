"""A component of a system: a model whose states are graded from the worst to the best."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from numbers import Integral, Real
from typing import Any

import numpy as np
import sympy as sp

from smpsym.algebra.expressions.numbers import exact, is_inexact
from smpsym.algebra.piecewise.terms import Terms
from smpsym.errors import ModelError, listing
from smpsym.inversion.closed_form import explicit_terms
from smpsym.inversion.closed_form.direct import direct_terms
from smpsym.inversion.function import TimeFunction
from smpsym.kernels.classification import ending_classes
from smpsym.laws.conversion import as_law, is_law
from smpsym.laws.law import Law
from smpsym.laws.substitution import Substitution
from smpsym.model.model import Model
from smpsym.numerics.graphs import closure
from smpsym.storage.tags import stored
from smpsym.systems.timetables import Timetable, timetables_of


@stored("System/component")
@dataclass(frozen=True, eq=False)
class GradedModel:
    """A component's model, with the grade of each of its states.

    `values` are the states that the structure sees, ascending. A grade is a position among them.
    """

    model: Model
    values: tuple[int, ...]
    grades: tuple[int, ...]
    _curves: dict[tuple[int, int], TimeFunction] = field(default_factory=dict, init=False)

    def substituted(self, substitution: Substitution) -> GradedModel:
        return replace(self, model=self.model._substituted(substitution))

    def between(self, low: int, high: int) -> frozenset[int]:
        """Return the numbers of the model's states with grades in range(low, high)."""
        return frozenset(i for i, grade in enumerate(self.grades) if low <= grade < high)

    @cached_property
    def regained(self) -> frozenset[int]:
        """The grades that the component can fall below and then reach again."""
        successors, grades = self.model._declaration.targets, self.grades
        moves = ((i, j) for i in closure(self.model._start, successors) for j in successors(i))
        return frozenset(grade for i, j in moves for grade in range(grades[i] + 1, grades[j] + 1))

    @property
    def _has_kernel(self) -> bool:
        return self.model._declaration.obstacle is None

    @cached_property
    def endings(self) -> list[Sequence[int]]:
        """The sets of states in which the component may end up. Without a kernel they are read from the graph."""
        if self._has_kernel:
            return [ending.members for ending in self.model._ergodic.endings]
        return list(ending_classes(self.model._declaration, self.model._start))

    @property
    def lasting(self) -> int:
        """The best grade that the component may have in the long run."""
        return max(self.grades[i] for members in self.endings for i in members)

    def life(self, grade: int) -> Law:
        """Return the law of the time until the component is first below a grade."""
        return self.model._engine.passage(self.between(0, grade))

    def curve(self, low: int, high: int) -> TimeFunction:
        """Return the probability of a grade in range(low, high), never as a difference of two others."""
        if (low, high) not in self._curves:
            found: TimeFunction
            if high == len(self.values) and low not in self.regained:
                found = self.life(low)._survival_function()
            elif low == 0 and high not in self.regained:
                found = self.life(high)._cdf_function()
            else:
                found = self.model._engine.occupancy(self.between(low, high))
            self._curves[low, high] = found
        return self._curves[low, high]

    def terms(self, grade: int) -> Terms | None:
        """Return the probability of a grade or better as terms, if it has any."""
        if (own := self.curve(grade, len(self.values)).renewal_equation) is None:
            return None
        equation = own.trimmed()
        if not equation.rows:
            return Terms()
        if len(equation.rows) == 1 and not equation.rows[0].exits and not equation.integrations:
            return equation.rows[0].forcing.scaled(equation.start[0])
        found = explicit_terms(equation)
        return direct_terms(equation) if found is None else found

    @cached_property
    def timetables(self) -> list[Timetable]:
        """Those of the closed classes in which the component jumps only at set times."""
        if self._has_kernel:
            return list(timetables_of(self.model._ergodic))
        # Without a kernel this is not known, and any clock that can ring at a set time is taken to make one.
        laws = (law for members in self.endings for i in members for law in self.model._declaration.laws_in(i))
        return [Timetable()] if any(law._increment.may_jump for law in laws) else []


def read_component(given: Any, name: Hashable) -> GradedModel:
    """Return a user's model, law of life, or fixed probabilities as a component."""
    try:
        return _graded(_as_model(given))
    except ModelError as error:
        raise ModelError(f"Component {name!r}: {error}") from None


def _as_model(given: Any) -> Model:
    if isinstance(given, Model):
        return given
    if is_law(given):
        return Model.from_clocks({1: {0: as_law(given, "Its life")}})
    if isinstance(given, Real | sp.Expr):
        chance = exact(given, "Its probability of working")
        if chance.is_negative or (chance - 1).is_positive:
            raise ModelError(f"A number is the probability that it works, and {given} is not between 0 and 1.")
        return _as_model([1 - chance, chance])._with(_start_has_floats=is_inexact(given))
    if isinstance(given, Sequence | np.ndarray) and not isinstance(given, str) and len(given) > 1:
        return Model.from_clocks(dict.fromkeys(range(len(given))), start=dict(enumerate(given)))
    raise ModelError(f"Give a Model, the law of its life, or the probabilities of its states from 0 up, not {given!r}.")


def _graded(model: Model) -> GradedModel:
    states: Sequence[Any] = model.states
    if len(states) > 1 and 0 in states and all(isinstance(state, Integral) and int(state) >= 0 for state in states):
        values = sorted(states)
        # A model that calls a larger state down counts its faults, so its labels must not be read as grades.
        if set(model.down) == set(values[: len(model.down)]):
            places = {value: grade for grade, value in enumerate(values)}
            return GradedModel(model, tuple(map(int, values)), tuple(places[state] for state in states))
    if not model.down:
        raise ModelError(
            f"Its states are {listing(states)}. Label them 0, 1, ..., larger being better, or declare down=[...] "
            "to have it count as 1 while up and 0 while down."
        )
    return GradedModel(model, (0, 1), tuple(int(i not in model._down) for i in range(len(states))))
