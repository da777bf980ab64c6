"""The first states that a rule reaches, by breadth-first search, with one more state for all the rest.

A state given by `Jump`s is written as clocks too. It is left at once for a `Phase`, which is a copy of the state for
one of its holding laws, and the copy makes the real jump.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import dataclass
from itertools import islice
from typing import Any

import sympy as sp

from smpsym.algebra.expressions.numbers import exact, is_inexact
from smpsym.declarations.clocks import clock_pairs
from smpsym.errors import ModelError, TooLargeError
from smpsym.kernels.states import require_hashable
from smpsym.kernels.transitions import Clock, Restart
from smpsym.laws.checks import FLOAT_SLACK
from smpsym.laws.families import Exponential, Fixed
from smpsym.storage.tags import stored
from smpsym.threads import TakesTurns

BEYOND = "beyond"
FAILED = "failed by its rate"
# Where the reading of one state's clocks stops, so that an endless list is refused. It is over twice the states of the
# largest truncation, to which those clocks lead.
_MAX_CLOCKS = 10_000
# If every state has endless exits, the work grows with the square of the size. This lets 512 such states through.
MAX_JUMPS = 300_000

Predicate = Callable[[Any], bool]
Race = list[tuple[Any, Any]]


@stored("Jump")
@dataclass(frozen=True)
class Jump(TakesTurns):
    """One exit of a state that may have infinitely many: a `CountableModel`'s rule yields these lazily.

    Attributes
    ----------
    target, probability
        Where the jump leads, and its probability p_ij.
    law
        The holding time before this jump.
    remaining
        The probability of all later exits. By default it is 1 less those so far, which floats
        cannot give below about 1e-16.

    Examples
    --------
    >>> import itertools, smpsym as sm
    >>> def rule(level):
    ...     if level > 1:
    ...         return {level - 1: sm.Fixed(1)}
    ...     return (sm.Jump(k, 0.5**k, sm.Fixed(1), remaining=0.5**k) for k in itertools.count(1))
    >>> sm.CountableModel(1, rule).return_time(1).mean().round(9)
    2.00000000000000
    """

    target: Hashable
    probability: Any
    law: Any
    remaining: Any = None

    def __post_init__(self) -> None:
        if isinstance(self.law, Clock) or isinstance(self.target, Restart):
            raise ModelError(
                f"A Jump to {self.target!r} after {self.law!r} is chosen on entry, so it takes a plain law and a plain "
                "target. For a Clock or a Restart, let the rule give this state's clocks: {target: clock}."
            )


@stored("CountableModel/phase")
@dataclass(frozen=True)
class Phase:
    """A state once its holding law has been chosen, where its jumps have different ones."""

    state: Hashable
    number: int


def state_of(label: Hashable) -> Hashable:
    return label.state if isinstance(label, Phase) else label


def retargeted(race: Race, change: Callable[[Hashable], Hashable]) -> Race:
    """Return clocks with each target changed. Branches that come to share a target are added."""
    return [(law, _changed(target, change)) for law, target in race]


def _changed(target: Any, change: Callable[[Any], Hashable]) -> Any:
    if not isinstance(target, Mapping):
        return change(target)
    merged: dict[Hashable, Any] = {}
    for state, weight in target.items():
        new = change(state)
        merged[new] = merged[new] + weight if new in merged else weight
    return merged


class Exploration:
    """The clocks of up to `size` states, breadth first. The rule is not asked about those where `stops` holds.

    `killing` gives each state a further exponential clock, to FAILED. With `only_if_whole` the search ends as soon as
    a state does not fit, and its clocks are of no use unless `is_whole`.
    """

    def __init__(
        self,
        seeds: Iterable[Hashable],
        rule: Callable[[Any], Any],
        size: int,
        stops: Predicate | None = None,
        killing: Callable[[Any], Any] | None = None,
        only_if_whole: bool = False,
    ) -> None:
        self._size, self._killing = size, killing
        self.states = list(seeds)
        self.clocks: dict[Hashable, Race] = {state: [] for state in self.states}
        self.is_whole = True
        # The names of the clocks that the states list, and of those that their jumps restart.
        self.names: set[str] = set()
        self.restarted: set[str] = set()
        self._jumps_read = 0
        for state in self.states:
            if only_if_whole and not self.is_whole:
                break
            if stops is None or not stops(state):
                self._read(state, rule(state))

    def _read(self, state: Hashable, clocks: Any) -> None:
        if isinstance(clocks, Iterable) and not isinstance(clocks, Mapping | str):
            # One more than can be kept tells a short list of jumps from one that goes on.
            rest = iter(clocks)
            head = list(islice(rest, self._size + 1))
            if head and isinstance(head[0], Jump):
                self._read_jumps(state, head)
                return
            clocks = head + list(islice(rest, _MAX_CLOCKS))
            if len(clocks) > _MAX_CLOCKS:
                raise TooLargeError(f"State {state!r} has over {_MAX_CLOCKS:,} clocks. Give endless exits as sm.Jump.")
        race = [(law, target) for law, target in clock_pairs(state, clocks) if not isinstance(law, Clock) or law.copies]
        self.names.update(law.name for law, _ in race if isinstance(law, Clock))
        self.clocks[state] = retargeted(race, self._kept) + self._killed(state)

    def _read_jumps(self, state: Hashable, jumps: list[Jump]) -> None:
        if not all(isinstance(jump, Jump) for jump in jumps):
            raise ModelError(f"The exits of state {state!r} mix Jump with other things. Give either jumps or clocks.")
        self._jumps_read += len(jumps)
        if self._jumps_read > MAX_JUMPS:
            raise TooLargeError(
                f"The first {self._size:,} states have over {MAX_JUMPS:,} jumps, and no larger truncation is made. The "
                "process may be transient or null recurrent, or may just spread too far. Join the far jumps of each "
                "state, or estimate the measure with smpsym.simulate."
            )
        by_law: dict[Any, dict[Hashable, sp.Expr]] = {}
        for jump in jumps:
            branches, target = by_law.setdefault(jump.law, {}), self._kept(jump.target)
            branches[target] = branches.get(target, 0) + exact(jump.probability, f"A probability of state {state!r}")
        shares = {law: sp.Add(*branches.values()) for law, branches in by_law.items()}
        remaining = self._remaining(state, jumps, sp.Add(*shares.values()))
        has_floats = any(is_inexact(jump.probability) for jump in jumps)
        choice: dict[Hashable, Any] = {self._kept(BEYOND, True): remaining} if remaining != 0 else {}
        for number, (law, branches) in enumerate(by_law.items()):
            if shares[law] != 0:
                phase, share = Phase(state, number), shares[law]
                # A float marks the model as inexact, and 17 digits lose nothing of a double.
                choice[phase] = sp.Float(share, 17) if has_floats and share.is_number else share
                race = [(law, {target: weight / share for target, weight in branches.items()})]
                self.clocks[phase] = race + self._killed(state)
        self.clocks[state] = [(Fixed(0), choice)]

    def _remaining(self, state: Hashable, jumps: list[Jump], listed: sp.Expr) -> sp.Expr:
        if len(jumps) <= self._size:
            return sp.S.Zero  # the exits have ended, and the model checks that they sum to 1
        if jumps[-1].remaining is not None:
            return exact(jumps[-1].remaining, f"The remaining probability of state {state!r}")
        if (1 - listed + FLOAT_SLACK).is_negative:
            raise ModelError(f"The first {len(jumps)} jumps of state {state!r} have probabilities that sum to over 1.")
        return sp.S.Zero if (1 - listed).is_negative else 1 - listed

    def _killed(self, state: Hashable) -> Race:
        return [] if self._killing is None else [(Exponential(self._killing(state)), FAILED)]

    def _kept(self, state: Any, is_rest: bool = False) -> Hashable:
        """Return the state, taking it in if there is room, or BEYOND."""
        if isinstance(state, Restart):
            self.restarted.update(state.names)
            return BEYOND if (target := self._kept(state.target)) is BEYOND else Restart(target, *state.names)
        if not is_rest and require_hashable(state) in (BEYOND, FAILED):
            raise ModelError(f"The label {state!r} is kept for the truncation. Give that state another name.")
        if state not in self.clocks and (is_rest or len(self.states) >= self._size):
            self.is_whole = False
            return BEYOND
        if state not in self.clocks:
            self.clocks[state] = []
            self.states.append(state)
        return state
