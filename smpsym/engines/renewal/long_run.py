"""Long-run fractions, frequencies and mean periods, as calculations on a model's regimes."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping

import sympy as sp

from smpsym.algebra.linear.arithmetic import Arithmetic, Infinite
from smpsym.algebra.linear.elimination import Value, total
from smpsym.engines.protocol import Declared, Engine, LongRunParts
from smpsym.errors import ModelError
from smpsym.kernels.ergodic import StationaryRegime, summed


def averaged(model: Declared, part: Callable[[StationaryRegime], Value | None]) -> sp.Expr:
    """Return the sum over the regimes of a part that already holds the regime's probability."""

    def compute(arithmetic: Arithmetic) -> list[Value]:
        value = total(map(part, model._ergodic.regimes(arithmetic)))
        return [arithmetic.lift(sp.S.Zero) if value is None else value]

    return _results(model, compute)[0]


def by_state(model: Declared, parts: Callable[[StationaryRegime], Mapping[int, Value]]) -> dict[Hashable, sp.Expr]:
    """Return `averaged` for every state at once."""
    states = model._kernel.states

    def compute(arithmetic: Arithmetic) -> list[Value]:
        values = summed(item for regime in model._ergodic.regimes(arithmetic) for item in parts(regime).items())
        return [values.get(i, arithmetic.lift(sp.S.Zero)) for i in range(len(states))]

    return dict(zip(states, _results(model, compute), strict=True))


def _results(model: Declared, compute: Callable[[Arithmetic], list[Value]]) -> list[sp.Expr]:
    try:
        return model._evaluator.results(compute)
    except Infinite:
        raise ModelError(
            "A mean stay of this model is an integral that diverges, so the means do not give its long run. "
            "Use probability(states) at a late time."
        ) from None


def jump_shares(regime: StationaryRegime) -> dict[int, Value]:
    """Return the fraction of all jumps that leave each state, times the regime's probability."""
    if regime.ending.at_rest:
        return {regime.ending.members[0]: regime.probability}
    departures = summed((a, count) for (a, _), count in regime.moves().items())
    jumps = total(departures.values())
    return {a: regime.probability * (count / jumps) for a, count in departures.items()}


def failures(down: frozenset[int], regime: StationaryRegime) -> Value | None:
    """Return the number of moves from up to down in a cycle."""
    return total(regime.moves(lambda a, b: b in down and a not in down).values())


class RegimeParts(LongRunParts[frozenset[int]]):
    """Works in the caller's own type of number, so that the caller's program stays free of subtraction."""

    def __init__(self, engine: Engine[frozenset[int]], arithmetic: Arithmetic) -> None:
        super().__init__(engine, arithmetic)
        self._regimes: list[StationaryRegime] = engine.process._ergodic.regimes(arithmetic)

    def share(self, states: frozenset[int]) -> Value | None:
        return total(regime.share(states) for regime in self._regimes)

    def entries(self, states: frozenset[int]) -> Value | None:
        return total(regime.per_time(failures(states, regime)) for regime in self._regimes)
