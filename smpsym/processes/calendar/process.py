"""What the processes that follow the calendar share: a start at a date, and the curves from it."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import Any, NamedTuple, NoReturn, Self

import numpy as np
import sympy as sp

from smpsym.algebra.expressions.numbers import is_inexact
from smpsym.algebra.linear.evaluator import Evaluator
from smpsym.algebra.piecewise.shapes import float_of
from smpsym.curves.curve import Curve, Recipe
from smpsym.declarations.conditions import Condition, Possibility
from smpsym.declarations.declaration import Declaration
from smpsym.engines.protocol import Engine
from smpsym.errors import ModelError, listing
from smpsym.laws.checks import parameter
from smpsym.laws.substitution import Substitution, require_values
from smpsym.measure import measure
from smpsym.model.base import ModelBase
from smpsym.model.measures import StateMeasures, TransientMeasures
from smpsym.model.model import Model
from smpsym.numerics.arrays import Floats, Indices
from smpsym.processes.calendar.paths import CalendarDynamics


class Jumps(NamedTuple):
    """The numbers of the states entered next, and the times until then: -1 and `inf` for a stay that never ends."""

    targets: Indices
    delays: Floats


class CalendarDeclaration(Declaration):
    """A declaration that has no kernel in one time."""

    def derive_kernel(self) -> NoReturn:
        raise ModelError("This needs a Model, whose laws are the same at all dates. This process follows the calendar.")

    @abstractmethod
    def check(self) -> None:
        """Refuse what is provably wrong."""

    def conditions(self) -> Iterator[Condition]:
        return map(Condition, self.margins())

    def margins(self) -> Iterable[sp.Expr]:
        """Return formulas in the parameters that must not be negative, beside those of the laws."""
        return ()

    def possible_jumps(self) -> list[dict[int, Possibility]]:
        """Return when each jump is possible; none if the measures are only found in numbers."""
        return []

    @abstractmethod
    def successors(self, state: int) -> Iterable[int]:
        """Return the states that may follow a state at some date."""

    @abstractmethod
    def may_stay(self, state: int) -> bool:
        """Say whether a stay in a state may never end."""

    @property
    def markov_period(self) -> sp.Expr | None:
        """The period, if after each whole one the future depends on the state alone, and in the same way."""
        return None

    @property
    @abstractmethod
    def plain(self) -> Declaration | None:
        """The same as the declaration of a `Model`, if nothing in it depends on the calendar."""


class CalendarProcess(ModelBase, TransientMeasures, StateMeasures):
    """A process that starts at a date. The time of its curves counts from that date."""

    _declaration: CalendarDeclaration
    _start_time: sp.Expr = sp.S.Zero

    def __getstate__(self) -> dict[str, Any]:
        return {**super().__getstate__(), "_start_time": self._start_time}

    def _substituted(self, substitution: Substitution) -> Self:
        time = parameter(substitution.expression(self._start_time), "The start time", "nonnegative")
        return super()._substituted(substitution)._with(_start_time=time)

    @property
    def _start_symbols(self) -> frozenset[sp.Symbol]:
        return super()._start_symbols | self._start_time.free_symbols

    @cached_property
    def _evaluator(self) -> Evaluator:
        return self._recorder or Evaluator(self._inexact)

    @cached_property
    def _plain(self) -> Model | None:
        """The same process as a `Model`, which has far more formulas, if the calendar plays no part."""
        if (declaration := self._declaration.plain) is None:
            return None
        return Model._from_fields({**super().__getstate__(), "_declaration": declaration, "_recorder": self._recorder})

    def _possible_jumps(self) -> list[dict[int, Possibility]]:
        return self._declaration.possible_jumps()

    @property
    def _start_row(self) -> Floats:
        return np.array([float_of(self._start.get(i, sp.S.Zero)) for i in range(len(self.states))])

    @property
    def _everywhere(self) -> frozenset[int]:
        return frozenset(range(len(self.states)))

    def _passage_name(self, targets: frozenset[int]) -> str:
        names = {self._down: "time to failure", self._everywhere - self._down: "time to repair"} if self._down else {}
        return names.get(targets, "first passage")

    def _finished(self, value: sp.Expr) -> sp.Expr:
        if value.is_Float or value is sp.oo:
            return value
        return self._recorder.expression(value) if self._recorder else self._evaluator.finished(value)

    def _require_numbers(self, purpose: str) -> None:
        require_values(purpose, self._symbols, self._generals)

    def _chosen_engine(self) -> Engine[frozenset[int]]:
        return self._dated_engine() if self._plain is None else self._plain._engine

    def _dated_engine(self) -> Engine[frozenset[int]]:
        raise NotImplementedError

    def _require_curve(self, measure: str) -> None:
        self._failed_states(measure)

    def _probability_curve(self, states: frozenset[int]) -> Curve:
        label = f"Probability of {listing((self.states[i] for i in sorted(states)), 4)}"
        return Curve(self, Recipe("probability", (states,)), label, probability=True, relative=states == self._down)

    def _dynamics(self, until: Any) -> CalendarDynamics:
        return CalendarDynamics(self, self._index.matching(until, "until="))

    def _next_jumps(self, states: Indices, dates: Floats, generator: np.random.Generator) -> Jumps:
        """Draw the next jump from each of the states, given by number, that were entered at these calendar times."""
        raise NotImplementedError

    def __repr__(self) -> str:
        unknown = f", in terms of {listing(symbol.name for symbol in self.parameters)}" if self.parameters else ""
        return f"<{type(self).__name__} with the states {listing(self.states)}{unknown}>"

    @property
    @measure("scalar", "start time")
    def start_time(self) -> sp.Expr:
        """The calendar time at which the process starts, and from which the time of its curves counts.

        Examples
        --------
        >>> import smpsym as sm
        >>> sm.PeriodicChain([[-1, 1], [3, -3]], period=24).starting_in(1, at=6).start_time
        6
        """
        return Evaluator(self._start_has_floats).finished(self._start_time)

    def starting_in(self, start: Any, *, at: Any = None) -> Self:
        """Return the process that enters `start`, a state or a dict of probabilities, at the calendar time `at`.

        Its curves at t are about the calendar time `at` + t. By default the start time stays as it is.

        Examples
        --------
        >>> import sympy as sp, smpsym as sm
        >>> rate = sp.Piecewise((1, sm.t < 12), (0, True))
        >>> chain = sm.PeriodicChain([[-rate, rate], [0, 0]], period=24, down=[1])
        >>> round(chain.starting_in(0, at=11).reliability(10), 6)  # one hour at risk
        0.367879
        """
        weights, has_floats = self._index.weights(start)
        given = self.start_time if at is None else at
        time = self._start_time if at is None else parameter(at, "The start time at=", "nonnegative")
        return self._variant(_given_start=weights, _start_time=time, _start_has_floats=has_floats or is_inexact(given))
