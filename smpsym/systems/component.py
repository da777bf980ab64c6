"""A component of a system: a model whose states are graded from the worst to the best."""

from __future__ import annotations

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cached_property
from itertools import pairwise
from numbers import Integral, Real
from typing import Any

import numpy as np
import sympy as sp

from smpsym.algebra.expressions.numbers import exact, is_inexact
from smpsym.algebra.piecewise.signals import signal_of
from smpsym.algebra.piecewise.terms import Terms
from smpsym.errors import ModelError, TooLargeError, listing
from smpsym.inversion.closed_form import explicit_terms
from smpsym.inversion.closed_form.direct import direct_terms
from smpsym.inversion.function import TimeFunction
from smpsym.inversion.steps import only_jumps
from smpsym.kernels.classification import ending_classes
from smpsym.laws.conversion import as_law, is_law
from smpsym.laws.law import Law
from smpsym.laws.substitution import Substitution
from smpsym.model.model import Model
from smpsym.numerics.graphs import closure
from smpsym.storage.tags import stored

# Finding a period takes SymPy arithmetic for each point mass. With more than this a component is taken to oscillate,
# which can cause a refusal but no wrong number.
_MOST_ATOMS_EXAMINED = 20_000
# Of masses that are not written out, so many are read. Fewer could show a longer period than there is, and so cause a
# refusal, and more take long for a sum of laws.
_ATOMS_SAMPLED = 32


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

    @property
    def is_timed(self) -> bool:
        """Whether the component may come to jump only at the times of a timetable."""
        if self._has_kernel:
            return bool(self._timetables)
        # Without a kernel this is not known, and any clock that can ring at a set time is taken for one.
        laws = (law for members in self.endings for i in members for law in self.model._declaration.laws_in(i))
        return any(law._increment.masses or any(part.may_jump for part in law._increment.sources) for law in laws)

    @cached_property
    def _timetables(self) -> list[list[tuple[int, int, sp.Expr]]]:
        """The jumps (source, target, duration) of each closed class in which all durations are point masses."""
        rows, found = self.model._kernel.rows, []
        for ending in self.model._ergodic.endings:
            exits = {(i, j): _atoms(measure) for i in ending.members for j, measure in rows[i].exits.items()}
            if not ending.at_rest and all(exits.values()):
                found.append([(*move, time) for move, times in exits.items() for time in times])
        return found

    @property
    def oscillates(self) -> bool:
        """Whether the component may keep to a period for ever, so that its probabilities have no limit."""
        if not self._has_kernel:
            return self.is_timed
        for jumps in self._timetables:
            if len(jumps) > _MOST_ATOMS_EXAMINED or not all(time.is_Rational for _, _, time in jumps):
                return True
            phases = {jumps[0][0]: sp.S.Zero}
            while new := {j: phases[i] + time for i, j, time in jumps if i in phases and j not in phases}:
                phases |= new
            period = sp.gcd_list([phases[i] + time - phases[j] for i, j, time in jumps])
            # Under a clock that keeps running, the state also changes between the listed jumps.
            if self.model._kernel.carried or any(time % period for _, _, time in jumps):
                return True
        return False


def _atoms(measure: Terms) -> list[sp.Expr]:
    """Return the times of a measure that has point masses only; else none. Of a long list, only the first."""
    written = measure.written_out() if all(source.may_jump for source in measure.sources) else None
    if written is not None:
        return [] if written.parts else list(written.masses)
    if not only_jumps(measure):
        return []
    times = _first_atoms(measure)
    if times is None:
        return [sp.Dummy("time", positive=True)]
    return [] if _are_scattered(times) else times


def _first_atoms(measure: Terms) -> list[sp.Expr] | None:
    """Return the earliest times of a measure's point masses; None if they depend on symbols or are too many.

    They are enough to rule out an oscillation: a further time only shortens the period to a divisor of itself.
    """
    timing = set().union(*(part.free_symbols for part in (*measure.breakpoints, *measure.sources)))
    if timing:
        return None
    # The other symbols only weigh the masses, so any ordinary value serves.
    signal = signal_of(measure.xreplace(dict.fromkeys(measure.free_symbols, sp.Rational(1, 101))))
    try:
        for horizon in signal.start + np.exp2(np.arange(-30.0, 100)):
            times = signal.masses(horizon)[0]
            if len(times) >= _ATOMS_SAMPLED or horizon >= signal.end:
                break
    except TooLargeError:
        return None
    return [_as_fraction(time) for time in times[:_ATOMS_SAMPLED].tolist()] or None


def _as_fraction(time: float) -> sp.Expr:
    """Undo the rounding of a time such as 1/3, or 3 * 0.1."""
    simple = Fraction(time).limit_denominator(10_000)
    return exact(simple if math.isclose(simple, time, rel_tol=1e-14) else time, "A time")


def _are_scattered(times: list[sp.Expr]) -> bool:
    """Say whether times are like samples of a density, whose sums meet only by the rounding of floats."""
    gaps = [later - earlier for earlier, later in pairwise(times)]
    distinct = {f"{float(gap):.9g}" for gap in gaps}
    return len(distinct) == _ATOMS_SAMPLED - 1 and bool(sp.gcd_list(gaps) < 1e-12 * times[-1])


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
