"""Which steps a regeneration cycle can take, and whether it is one that the regenerative point technique solves.

The times at which each phase can be entered are followed as intervals, counted from the start of the cycle. A step
that they rule out must not stand in the kernel, where it would join classes that are apart. Where symbols leave an
order open, the intervals are widened.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import lru_cache
from itertools import combinations
from typing import NamedTuple

import sympy as sp

from smpsym.algebra.expressions.ordering import at_most
from smpsym.errors import ModelError, TooLargeError, listing
from smpsym.kernels.regenerative.ages import may_never_ring
from smpsym.kernels.regenerative.excursions import Excursions
from smpsym.kernels.regenerative.phases import Cause, Phase, Phases, PhaseStay, Step
from smpsym.laws.competing_risks import support, ties_among
from smpsym.laws.law import Law

# A cycle may begin in each of these states and pass through each, so the work grows with the square of their number.
MAX_STATES_UNDER_A_CLOCK = 100
# Where the clock may be paused, each pair of states also takes a solution of the excursions.
_MAX_STATES_WITH_PAUSES = 24
# Each outer clock that rings before the cycle ends nests the integrals once more.
_MAX_OUTER_CLOCKS_IN_TURN = 8
# A loop of bounded times adds an interval with each pass. Past this many, an entry counts as possible at any time.
_MAX_WINDOWS = 300


class Window(NamedTuple):
    """The times from `first` to `last`, of which some may have a probability of their own if it `has_atoms`."""

    first: sp.Expr = sp.S.Zero
    last: sp.Expr = sp.oo
    has_atoms: bool = False

    @property
    def is_point(self) -> bool:
        return bool(self.first == self.last)

    def after(self, other: Window) -> Window:
        """Return the window of the sum of two times."""
        last = sp.oo if sp.oo in (self.last, other.last) else self.last + other.last
        return Window(self.first + other.first, last, self.has_atoms and other.has_atoms)

    def within(self, first: sp.Expr, lasts: Iterable[sp.Expr]) -> Window | None:
        """Return a window that holds the part from `first` on and before all the `lasts`; None if there is none."""
        window = self
        for last in lasts:
            if at_most(last, window.first):
                return None
            window = window._replace(last=last) if at_most(last, window.last) else window
        if at_most(first, window.first):
            return window
        if at_most(window.last, first):
            return None
        return window._replace(first=first) if at_most(window.first, first) else window

    def holds(self, other: Window) -> bool:
        inside = at_most(self.first, other.first) and at_most(other.last, self.last)
        return bool(inside) and (self.has_atoms or not other.has_atoms)


_AT_ONCE = Window(sp.S.Zero, sp.S.Zero, True)


@lru_cache(maxsize=256)
def _windows(law: Law) -> list[Window]:
    if law._rate is not None:
        return [Window()]
    measure = law._increment
    spread = [Window(*support(law), any(source.may_jump for source in measure.sources))] if measure.parts else []
    return [*spread, *(Window(time, time, True) for time in measure.masses)]


class Timing:
    """The stays of the cycle from a phase, with their possible steps. If there is no kernel, making it raises why.

    `gaps` are differences of symbolic times which must not be 0, or two clocks would ring together. `excursions`
    are given if the one outer clock may be paused.
    """

    def __init__(self, phases: Phases, first: Phase) -> None:
        self._phases, self.first = phases, first
        self.gaps: set[sp.Expr] = set()
        self.excursions: Excursions | None = None
        self._entries: dict[Phase, list[Window]] = {}
        self._possible: dict[Phase, set[Step]] = {}
        # Times matter only beside an outer clock that cannot ring at all of them.
        self._is_timed = any(_windows(phases.laws[name]) != [Window()] for name, _ in first.outer)
        self.stays = self._under_one_clock() or self._followed()

    def _under_one_clock(self) -> dict[Phase, PhaseStay] | None:
        """Return the stays if there is one outer clock and all others are exponential, so that timing is idle."""
        if sum(copies for _, copies in self.first.outer) != 1:
            return None
        stays, waiting, pauses = {}, [self.first], set[int]()
        while waiting:
            if (phase := waiting.pop()) not in stays:
                stay = stays[phase] = self._phases[phase]
                if not stay.is_markov:
                    return None
                waiting += [step.phase for step in stay.steps if step.kept and not step.paused]
                pauses.update(step.node for step in stay.steps if step.paused)
            if pauses and not waiting:
                self._require_room(len(stays))
                self.excursions = Excursions(self._phases, phase.outer[0][0], pauses)
                resumed = (place.state for place in self.excursions.places if place.kept and not place.paused)
                waiting += [Phase(state, phase.outer) for state in resumed if Phase(state, phase.outer) not in stays]
        self._require_room(len(stays))
        if self.excursions is not None:
            self._require_room(len(stays) + sum(place.paused for place in self.excursions.places))
            self._refuse_silent_clocks()
        return dict(sorted(stays.items()))

    def _followed(self) -> dict[Phase, PhaseStay]:
        waiting, count = deque([(self.first, _AT_ONCE)]), 0
        while waiting:
            phase, entry = waiting.popleft()
            if count >= _MAX_WINDOWS or not self._is_timed:
                entry = Window(has_atoms=entry.has_atoms and self._is_timed)
            if phase not in self._entries:
                self._admit(phase)
            if not any(known.holds(entry) for known in self._entries[phase]):
                self._entries[phase].append(entry)
                count += 1
                waiting += self._onward(self._phases[phase], entry)
        if len({sum(copies for _, copies in phase.outer) for phase in self._entries}) > _MAX_OUTER_CLOCKS_IN_TURN:
            raise TooLargeError(
                f"From state {self._label(self.first.state)} over {_MAX_OUTER_CLOCKS_IN_TURN} clocks, named "
                f"{self._names(self.first)}, may ring in turn before the process starts afresh. That is the limit for "
                "a kernel."
            )
        self._refuse_silent_clocks()
        stays = (self._phases[phase] for phase in sorted(self._entries))
        return {
            stay.phase: replace(stay, steps=[step for step in stay.steps if step in self._possible[stay.phase]])
            for stay in stays
        }

    def _admit(self, phase: Phase) -> None:
        self._entries[phase], self._possible[phase] = [], set()
        self._require_room(len(self._entries))
        stay = self._phases[phase]
        for a, b, _ in ties_among(stay.laws):
            raise self._tie(stay, *(list(stay.inner)[k] for k in (a, b)))

    def _require_room(self, count: int) -> None:
        limit = MAX_STATES_UNDER_A_CLOCK if self.excursions is None else _MAX_STATES_WITH_PAUSES
        if count > limit:
            raise TooLargeError(
                f"From state {self._label(self.first.state)} the clock {self._names(self.first)} runs through "
                f"{count:,} states or more, and the limit for a kernel is {limit}. Merge states, or "
                "write its phases as states."
            )

    def _refuse_silent_clocks(self) -> None:
        for name in (name for name, _ in self.first.outer if may_never_ring(self._phases.laws[name])):
            raise ModelError(
                f"The clock {name!r} may never ring, and carries on from state {self._label(self.first.state)} while "
                "other ages matter, so the model has no kernel. Use law.given_finite() for the clock, and a branch to "
                "states without it."
            )

    def _onward(self, stay: PhaseStay, entry: Window) -> Iterator[tuple[Phase, Window]]:
        """Note the steps that can follow an entry, and yield the entries that they make."""
        rings = self._rings(stay, entry)
        for step in stay.steps:
            for window in rings[step.cause]:
                self._possible[stay.phase].add(step)
                self._refuse_another_age(stay, step)
                if step.kept:
                    yield step.phase, window

    def _rings(self, stay: PhaseStay, entry: Window) -> dict[Cause, list[Window]]:
        """Return the times at which each cause can end a stay."""
        outer = {name: self._phases.laws[name] for name, _ in stay.phase.outer}
        inner = {position: clock.law for position, clock in stay.inner.items() if clock.law._rate is None}
        clocks: list[tuple[Cause, Law]] = [*outer.items(), *inner.items()]
        lasts = {cause: support(law).last for cause, law in clocks}

        def before(windows: Iterable[Window], rivals: Iterable[Cause], cause: Cause) -> list[Window]:
            ends = [lasts[rival] for rival in rivals if rival != cause]
            return [part for window in windows if (part := window.within(sp.S.Zero, ends))]

        due: dict[Cause, list[Window]] = {
            cause: [window.after(entry) for window in before(windows, inner, cause)]
            for cause, windows in [(None, [Window()]), *((k, _windows(law)) for k, law in inner.items())]
        }
        self._refuse_ties(stay, due)
        latest = [Window(last=lasts[position]).after(entry).last for position in inner]
        if sp.S.Zero not in (lasts[position] for position in inner):
            for name, law in outer.items():
                due[name] = [part for window in _windows(law) if (part := window.within(entry.first, latest))]
        return {cause: before(due.get(cause, ()), outer, cause) for cause in (None, *inner, *outer)}

    def _refuse_ties(self, stay: PhaseStay, inner: dict[Cause, list[Window]]) -> None:
        outer = [(name, _windows(self._phases.laws[name])) for name, n in stay.phase.outer for _ in range(min(n, 2))]
        pairs = [*combinations(outer, 2), *((one, other) for one in outer for other in inner.items())]
        for (one, some), (other, others) in pairs:
            for a, b in ((a, b) for a in some if a.has_atoms for b in others if b.has_atoms):
                if a.is_point and b.is_point and (gap := sp.expand_mul(a.first - b.first)) != 0:
                    self.gaps.update([gap] if gap.free_symbols else [])
                elif at_most(a.first, b.last) is not False and at_most(b.first, a.last) is not False:
                    raise self._tie(stay, one, other)

    def _refuse_another_age(self, stay: PhaseStay, step: Step) -> None:
        source, target = self._label(stay.phase.state), self._label(step.target)
        if step.paused:
            raise ModelError(
                f"The clock {step.paused[0]!r} is paused in state {target}, and may run beside another clock that is "
                "not exponential. The process has to remember two ages, so it has no kernel."
            )
        if step.late:
            race = self._phases.graph.races[stay.phase.state]
            ageing = " and ".join(clock.declared for clock in race if clock.law._rate is None)
            is_copy = step.late[0] in dict(stay.phase.outer)
            late = f"a copy of {step.late[0]!r}" if is_copy else repr(step.late[0])
            raise ModelError(
                f"In state {source}, {ageing} run together and are not exponential. There {late} may start later than "
                f"{'another' if is_copy else self._names(stay.phase)}, and it carries on to {target}. The process has "
                "to remember two ages, so it has no kernel. Make all but one exponential."
            )

    def _tie(self, stay: PhaseStay, *causes: Cause) -> ModelError:
        race = self._phases.graph.races[stay.phase.state]
        one, other = (race[cause].declared if isinstance(cause, int) else repr(cause) for cause in causes)
        which = f"two copies of the clock {one}" if causes[0] == causes[1] else f"the clocks {one} and {other}"
        return ModelError(
            f"In state {self._label(stay.phase.state)}, {which} may ring at the same instant, and the model has no "
            "kernel for that. Declare the joint event as one clock."
        )

    def _label(self, state: int) -> str:
        return repr(self._phases.states[state])

    @staticmethod
    def _names(phase: Phase) -> str:
        return listing(name for name, _ in phase.outer)
