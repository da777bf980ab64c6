"""Plain laws that look as if they were meant to keep running. Each jump restarts them, which is easily overlooked."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cache
from typing import Any

import numpy as np

from smpsym.declarations.clocks import ClockDeclaration
from smpsym.errors import ModelError, warn_of_slip
from smpsym.kernels.clock_graph import rings_at_once
from smpsym.kernels.transitions import Transition
from smpsym.laws.competing_risks import winning
from smpsym.laws.law import Law


def warn_of_restarted_law(declaration: ClockDeclaration, restart: Any) -> None:
    """Warn of the first jump that restarts a law whose equal the next state lists, unless `restart` is true."""
    if not isinstance(restart, bool | np.bool_):
        raise ModelError(
            f"restart={restart!r} must be True or False: it says whether plain laws are meant to restart at every "
            "jump. To restart a Clock on one jump, write Restart(target, name) in the target's place."
        )
    if not restart and (found := next(_restarts(declaration), None)):
        source, target, law = found
        warn_of_slip(
            f"The law {law!r} starts afresh on the jump from {declaration.states[source]!r} to "
            f"{declaration.states[target]!r}, although it has not rung and is listed again there, so the time that it "
            f"has run is lost. If it should keep its age, write Clock('a name', {law!r}) in each state that lists it, "
            "with copies= for several like units. If it is meant to restart, pass restart=True."
        )


def _restarts(declaration: ClockDeclaration) -> Iterator[tuple[int, int, Law]]:
    """Yield the source, the target and the law of each such jump."""
    # Equal laws share a number, so that a large model compares no formulas. A float equals the decimal that it shows.
    numbers: dict[object, int] = {}
    kinds = {
        id(law): numbers.setdefault((type(law), law._arguments), len(numbers))
        for law in declaration._distinct_laws
        if law._rate is None
    }
    races, can_win = declaration.races, cache(_can_win)
    for i, race in enumerate(races if kinds else ()):
        for waiting, (law, _, name, *_) in enumerate(race if len(race) > 1 else ()):
            if name is not None or (kind := kinds.get(id(law))) is None:
                continue
            for ringing, clock in enumerate(race):
                for j in clock.branches if ringing != waiting else ():
                    is_listed = any(kinds.get(id(other.law)) == kind for other in races[j])
                    if is_listed and clock.branches[j] != 0 and can_win(_laws(race), ringing, clock.name is not None):
                        yield i, j, law


def _laws(race: Sequence[Transition]) -> tuple[Law, ...]:
    return tuple(clock.law for clock in race)


def _can_win(laws: tuple[Law, ...], position: int, may_have_an_age: bool) -> bool:
    """Say whether a clock can be the only one to ring, after some time has passed."""
    if any(rings_at_once(Transition(law, {})) for law in laws):
        return False
    if (rate := laws[position]._rate) is not None:
        return bool(rate != 0)
    return may_have_an_age or bool(winning(laws, position))
