"""What the processes that follow the calendar share: a start at a date, and the curves from it."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Hashable, Iterable
from functools import cached_property
from operator import methodcaller
from typing import Any, NamedTuple, NoReturn, Self

import numpy as np
import sympy as sp

from smpsym.algebra.expressions.numbers import is_inexact
from smpsym.algebra.linear.evaluator import Evaluator
from smpsym.algebra.piecewise.shapes import float_of
from smpsym.curves.curve import Curve
from smpsym.declarations.declaration import Declaration
from smpsym.errors import ModelError, listing
from smpsym.inversion.function import TimeFunction
from smpsym.laws.checks import parameter
from smpsym.laws.substitution import Substitution, require_values
from smpsym.model.base import ModelBase
from smpsym.model.model import Model
from smpsym.numerics.arrays import Floats, Indices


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

    def margins(self) -> Iterable[sp.Expr]:
        """Return formulas in the parameters that must not be negative, beside those of the laws."""
        return ()

    @property
    @abstractmethod
    def plain(self) -> Declaration | None:
        """The same as the declaration of a `Model`, if nothing in it depends on the calendar."""


class CalendarProcess(ModelBase):
    """A process that starts at a date. The time of its curves counts from that date."""

    _declaration: CalendarDeclaration
    _start_time: sp.Expr = sp.S.Zero

    @classmethod
    def _from_fields(cls, fields: Any) -> Self:
        process = object.__new__(cls)
        vars(process).update(fields)
        fields["_declaration"].check()
        process._check()
        _ = process._start
        return process

    def _check(self) -> None:
        """Refuse what is wrong at the start time."""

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

    @property
    def _start_row(self) -> Floats:
        return np.array([float_of(self._start.get(i, sp.S.Zero)) for i in range(len(self.states))])

    @property
    def _everywhere(self) -> frozenset[int]:
        return frozenset(range(len(self.states)))

    def _finished(self, value: sp.Expr) -> sp.Expr:
        if value.is_Float or value is sp.oo:
            return value
        return self._recorder.expression(value) if self._recorder else self._evaluator.finished(value)

    def _require_numbers(self, purpose: str) -> None:
        require_values(purpose, self._symbols, self._generals)

    def _occupancy(self, counted: frozenset[int], stops: frozenset[int]) -> TimeFunction:
        """Return the probability of the `counted` states, if the process halts on entering one of `stops`."""
        if self._plain is None:
            return self._dated_occupancy(counted, stops)
        if not stops:
            return self._plain.probability([self.states[i] for i in counted])._function
        return (self._plain.unreliability if counted == stops else self._plain.reliability)._function

    def _dated_occupancy(self, counted: frozenset[int], stops: frozenset[int]) -> TimeFunction:
        raise NotImplementedError

    def _next_jumps(self, states: Indices, dates: Floats, generator: np.random.Generator) -> Jumps:
        """Draw the next jump from each of the states, given by number, that were entered at these calendar times."""
        raise NotImplementedError

    def _curve(self, label: str, counted: frozenset[int], stops: frozenset[int] = frozenset()) -> Curve:
        is_relative = bool(stops) or counted == self._down
        return Curve(self, methodcaller("_occupancy", counted, stops), label, probability=True, relative=is_relative)

    def __repr__(self) -> str:
        unknown = f", in terms of {listing(symbol.name for symbol in self.parameters)}" if self.parameters else ""
        return f"<{type(self).__name__} with the states {listing(self.states)}{unknown}>"

    @property
    def start(self) -> dict[Hashable, sp.Expr]:
        """The probabilities of the states in which the process may start.

        Examples
        --------
        >>> import smpsym as sm
        >>> sm.PeriodicChain([[-1, 1], [3, -3]], period=24).start
        {0: 1}
        """
        return {self.states[i]: Evaluator(self._start_has_floats).finished(p) for i, p in self._start.items()}

    @property
    def start_time(self) -> sp.Expr:
        """The calendar time at which the process starts, and from which the time of its curves counts.

        Examples
        --------
        >>> import smpsym as sm
        >>> sm.PeriodicChain([[-1, 1], [3, -3]], period=24).starting_in(1, at=6).start_time
        6
        """
        return Evaluator(self._start_has_floats).finished(self._start_time)

    @property
    def parameters(self) -> tuple[sp.Symbol, ...]:
        """The symbols that have no values yet, in the order of their names.

        Examples
        --------
        >>> import sympy as sp, smpsym as sm
        >>> sm.PeriodicChain([[-1, 1], [3, -3]], period=sp.Symbol("T")).parameters
        (T,)
        """
        return tuple(sorted(self._symbols, key=lambda symbol: symbol.name))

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
        return self._with(_given_start=weights, _start_time=time, _start_has_floats=has_floats or is_inexact(given))

    def probability(self, states: Any) -> Curve:
        """Return the curve of the probability of being in a state, or in one of several, a time t after the start.

        Examples
        --------
        >>> import smpsym as sm
        >>> round(sm.PeriodicChain([[-1, 1], [3, -3]], period=24).probability(1)(100), 9)
        0.25
        """
        counted = self._index.several(states, "probability")
        return self._curve(f"Probability of {listing((self.states[i] for i in sorted(counted)), 4)}", counted)

    @property
    def availability(self) -> Curve:
        """The curve of the probability of being up a time t after the start.

        Examples
        --------
        >>> import smpsym as sm
        >>> round(sm.PeriodicChain([[-1, 1], [3, -3]], period=24, down=[1]).availability(100), 9)
        0.75
        """
        return self._curve("Availability", self._everywhere - self._failed_states("availability"))

    @property
    def unavailability(self) -> Curve:
        """The curve 1 - `availability`, found with no subtraction, so that small values keep their digits.

        Examples
        --------
        >>> import smpsym as sm
        >>> f"{sm.PeriodicChain([[-1e-20, 1e-20], [4, -4]], period=24, down=[1]).unavailability(100):.6e}"
        '2.500000e-21'
        """
        return self._curve("Unavailability", self._failed_states("unavailability"))

    @property
    def reliability(self) -> Curve:
        """The curve of the probability of staying up for a time t from the start.

        Examples
        --------
        >>> import smpsym as sm
        >>> round(sm.PeriodicChain([[-1, 1], [3, -3]], period=24, down=[1]).reliability(1), 6)
        0.367879
        """
        down = self._failed_states("reliability")
        return self._curve("Reliability", self._everywhere - down, down)

    @property
    def unreliability(self) -> Curve:
        """The curve 1 - `reliability`, found with no subtraction, so that small values keep their digits.

        Examples
        --------
        >>> import smpsym as sm
        >>> f"{sm.PeriodicChain([[-1e-20, 1e-20], [4, -4]], period=24, down=[1]).unreliability(100):.6e}"
        '1.000000e-18'
        """
        down = self._failed_states("unreliability")
        return self._curve("Unreliability", down, down)
