"""What an engine is given, and what it answers."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from functools import cached_property, wraps
from typing import Any, ClassVar, Generic, NamedTuple, Protocol, Self, TypeVar, cast

import sympy as sp
from mpmath.libmp import prec_to_dps

from smpsym.algebra.expressions.numbers import FLOAT_DIGITS, exact
from smpsym.algebra.expressions.variables import Variables
from smpsym.algebra.linear.arithmetic import Arithmetic
from smpsym.algebra.linear.elimination import Value
from smpsym.algebra.linear.evaluator import Evaluator, Recorder
from smpsym.declarations.declaration import Declaration
from smpsym.errors import ModelError, SmpsymError
from smpsym.inversion.function import TimeFunction
from smpsym.kernels.ergodic import ErgodicDecomposition
from smpsym.kernels.kernel import Kernel
from smpsym.kernels.states import States
from smpsym.laws.general import General
from smpsym.laws.law import Law
from smpsym.laws.substitution import Substitution
from smpsym.storage.tags import stored

# How a kind of process names a set of its states: by their numbers, by a predicate, or as an event of a system.
StateSet = TypeVar("StateSet")
Question = TypeVar("Question", bound=Callable[..., Any])


class Solvable(Protocol):
    """A process of any kind, as its engine and its laws see it."""

    @property
    def _symbols(self) -> frozenset[sp.Symbol]: ...

    @property
    def _generals(self) -> frozenset[General]: ...

    @property
    def _variables(self) -> Variables: ...

    @property
    def _inexact(self) -> bool: ...

    @property
    def _evaluator(self) -> Evaluator: ...

    @property
    def _recorder(self) -> Recorder | None: ...

    @property
    def _engine(self) -> Engine[Any]: ...

    def __hash__(self) -> int: ...

    def _explained(self, refusal: SmpsymError) -> SmpsymError: ...

    def _with(self, **changes: Any) -> Self: ...

    def _substituted(self, substitution: Substitution) -> Self: ...

    def subs(self, values: Mapping[Any, Any]) -> Self: ...


class Declared(Solvable, Protocol):
    """A process with a declaration, whose states are known by their numbers."""

    @property
    def _declaration(self) -> Declaration: ...

    @property
    def _start(self) -> Mapping[int, sp.Expr]: ...

    @property
    def _kernel(self) -> Kernel: ...

    @property
    def _ergodic(self) -> ErgodicDecomposition: ...

    @property
    def _start_symbols(self) -> frozenset[sp.Symbol]: ...

    @property
    def _down(self) -> frozenset[int]: ...

    @property
    def states(self) -> States: ...

    def _side(self, up: bool, measure: str) -> frozenset[int]: ...


class Declined(NamedTuple):
    """An engine's refusal of a process. It has no `reason` if the engine is only a quicker way for some processes."""

    reason: SmpsymError | None = None


@stored("ModelError/unanswered")
class Unanswered(ModelError):
    """One engine cannot answer a question, though another may. Users catch it as a `ModelError`."""


def handing_on(question: Question) -> Question:
    """Mark an engine's method, so that the later engines are asked if it raises `Unanswered`."""

    @wraps(question)
    def asked(self: Engine[Any], *arguments: Any, **options: Any) -> Any:
        try:
            return question(self, *arguments, **options)
        except Unanswered as refusal:
            reason = refusal
        return self.handed_on(question.__name__, (*arguments, *options.values()), [reason])

    return cast("Question", asked)


class Engine(ABC, Generic[StateSet]):
    """One method of solution, for one process from its start. Every measure is written over these questions.

    An engine answers the first two. Each other that it does not answer goes to the later engines of its list, and is
    refused by name if they cannot answer it either.
    """

    # The method, as the subject of a sentence.
    name: ClassVar[str]
    # The rest of the list that it was chosen from. None if it was not chosen, but is asked by another engine.
    _later: Sequence[type[Engine[StateSet]]] | None = None

    def __init__(self, process: Any) -> None:
        self.process = process

    @classmethod
    def of(cls, process: Any) -> Self | Declined:
        """Return the engine of a process, or say why this method cannot solve it."""
        return cls(process)

    @abstractmethod
    def passage(self, targets: StateSet) -> Law:
        """Return the law of the time until the process is first in one of the targets."""

    @abstractmethod
    def occupancy(self, states: StateSet) -> TimeFunction:
        """Return the probability of being in one of the states at t."""

    @handing_on
    def occupancy_given_survival(self, states: StateSet) -> TimeFunction:
        """Return the probability of being in one of the states at t, given no failure up to t."""
        raise self.refusal("probabilities given survival")

    @handing_on
    def interval_reliability(self, length: sp.Expr) -> TimeFunction:
        """Return the probability of being up throughout [t, t + length]."""
        raise self.refusal("the interval reliability")

    @handing_on
    def time_share(self, states: StateSet) -> sp.Expr:
        """Return the long-run fraction of time in the states."""
        raise self.refusal("the long run")

    @handing_on
    def time_shares(self) -> dict[Hashable, sp.Expr]:
        """Return the long-run fraction of time in each state, by label."""
        raise self.refusal("the long run")

    @handing_on
    def jump_shares(self) -> dict[Hashable, sp.Expr]:
        """Return the long-run fraction of the jumps that enter each state, by label."""
        raise self.refusal("the long run of the jumps")

    @handing_on
    def failure_frequency(self) -> sp.Expr:
        """Return the long-run number of jumps from up to down per unit time."""
        raise self.refusal("the failure frequency")

    def long_run_in(self, arithmetic: Arithmetic) -> LongRunParts[StateSet]:
        """Return the long run as inputs to another calculation, such as that of a system with this as a component."""
        return LongRunParts(self, arithmetic)

    @handing_on
    def up_or_down_time(self, up: bool) -> Law:
        """Return the law of an up period, or of a down period, drawn evenly from all those of a long run."""
        raise self.refusal("the laws of up and down times")

    def mean_up_or_down_time(self, up: bool) -> sp.Expr:
        """Return the mean of `up_or_down_time`; infinite if the process ends on that side for good."""
        return self.up_or_down_time(up).mean()

    @handing_on
    def cycle_time(self) -> Law:
        """Return the law of the time from a typical repair of a long run to the next."""
        raise self.refusal("the cycle time")

    @handing_on
    def return_time(self, state: Any) -> Law:
        """Return the law of the time from an entry into one state, as `_one_state` gave it, to the next entry."""
        raise self.refusal("return times")

    @handing_on
    def asymptotic_failure_rate(self) -> sp.Expr:
        """Return the limit r of -log R(t) / t."""
        raise self.refusal("the asymptotic failure rate")

    @handing_on
    def asymptotic_reliability_factor(self) -> sp.Expr:
        """Return the limit of R(t) * exp(r*t)."""
        raise self.refusal("the factor of the reliability's tail")

    @handing_on
    def quasi_stationary(self) -> dict[Hashable, sp.Expr]:
        """Return the limit of the probability of each up state given no failure, by label."""
        raise self.refusal("the quasi-stationary law")

    def refusal(self, what: str) -> Unanswered:
        return Unanswered(f"{self.name} does not give {what}. Estimate it from paths, with smpsym.simulate.")

    @cached_property
    def later_engines(self) -> list[Engine[StateSet] | Declined]:
        """What each later engine of the list makes of the process."""
        return [engine.of(self.process) for engine in self._later or ()]

    def handed_on(self, question: str, arguments: Sequence[Any], reasons: Iterable[SmpsymError | None]) -> Any:
        """Return the first answer of a later engine. If there is none, raise an error with all the reasons."""
        reasons = list(reasons)
        if self._later is None:
            raise Unanswered(_joined(reasons))
        for engine in self.later_engines:
            if isinstance(engine, Declined):
                reasons.append(engine.reason)
                continue
            try:
                return getattr(engine, question)(*arguments)
            except Unanswered as refusal:
                reasons.append(refusal)
        raise self.process._explained(_error_from(reasons))


class LongRunParts(Generic[StateSet]):
    """An engine's long-run results in one type of number. None means zero."""

    # The fewest digits of an estimate among them, if there is one. Lifting makes it look exact.
    digits: int | None = None

    def __init__(self, engine: Engine[StateSet], arithmetic: Arithmetic) -> None:
        self._engine, self._arithmetic = engine, arithmetic

    def share(self, states: StateSet) -> Value | None:
        """Return the fraction of time in the states."""
        return self._lifted(self._engine.time_share(states))

    def entries(self, states: StateSet) -> Value | None:
        """Return the number of jumps into the states from outside them, per unit time."""
        return self._lifted(self._engine.process._with(_down=states)._engine.failure_frequency())

    def _lifted(self, result: sp.Expr) -> Value | None:
        if isinstance(result, sp.Float):
            self.digits = min(prec_to_dps(result._prec), self.digits or FLOAT_DIGITS)
        return None if result.is_zero else self._arithmetic.lift(exact(result, "A long-run result"))


def first_to_accept(engines: Sequence[type[Engine[StateSet]]], process: Solvable) -> Engine[StateSet]:
    """Return the first engine that accepts a process. If none does, raise an error with all their reasons."""
    reasons: list[SmpsymError | None] = []
    for position, engine in enumerate(engines):
        found = engine.of(process)
        if not isinstance(found, Declined):
            found._later = engines[position + 1 :]
            return found
        reasons.append(found.reason)
    raise _error_from(reasons)


def _joined(reasons: Iterable[SmpsymError | None]) -> str:
    return " ".join(filter(None, dict.fromkeys(map(str, filter(None, reasons)))))


def _error_from(reasons: Sequence[SmpsymError | None]) -> SmpsymError:
    """Return an error of the first reason's kind, which says them all."""
    kind = type(next(filter(None, reasons)))
    return (ModelError if kind is Unanswered else kind)(_joined(reasons))
