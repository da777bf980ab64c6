"""A curve, stepped exactly from one date to the next.

Fixed times that count from time 0, such as the tests of a hidden failure, ring at known dates, and a curve jumps there.
A projected time would smear those jumps. So between two dates only the random events happen, and at a date the clocks
that are due ring. A model without such clocks has one interval.
"""

from __future__ import annotations

from collections.abc import Mapping
from fractions import Fraction
from functools import cache
from typing import NamedTuple

import numpy as np

from smpsym.engines.estimates.estimator import Reading, Tally
from smpsym.engines.projection.blocks import Blocks
from smpsym.engines.projection.evolution import Evolution
from smpsym.engines.projection.network import Network
from smpsym.engines.projection.rhythms import note_lost_rhythms
from smpsym.engines.projection.situations import Situation, Situations
from smpsym.engines.projection.system import AgeSystem
from smpsym.errors import TooLargeError
from smpsym.inversion.estimate import Estimate
from smpsym.numerics.arrays import EPS, Complexes, Floats

# Each date costs some milliseconds for each order that is tried.
MAX_DATES = 1_000
# A time this close to a date is that date, which a sum or a multiple may have rounded either way.
_SAME_TIME = 4 * EPS


class _Stretch(NamedTuple):
    """What rings at a date, and what happens from then on for `length`, which is None if there is no next date."""

    date: Fraction
    ringing: Network
    moving: Network
    length: Fraction | None


class Calendar:
    """The intervals of a model up to a horizon, for paths that end in the `stops`."""

    def __init__(
        self, situations: Situations, start: Mapping[int, float], stops: frozenset[int], horizon: float
    ) -> None:
        self._situations, self._stops, self.horizon = situations, stops, horizon
        self._start = {Situation("entry", i, is_date=True): weight for i, weight in start.items()}
        networks = cache(self._networks)
        self.intervals: list[_Stretch] = []
        date, seeds = Fraction(0), frozenset(self._start)
        while date <= horizon * (1 + _SAME_TIME):
            ringing, moving, length, seeds = networks(seeds)
            self.intervals.append(_Stretch(date, ringing, moving, length))
            if length is None:
                break
            date += length
            if len(self.intervals) > MAX_DATES:
                stay = next(stay for stay in moving.stays if stay.dated)
                raise TooLargeError(
                    f"The fixed times {situations.names(stay.node, stay.dated)} ring at over {MAX_DATES:,} dates "
                    f"before t = {horizon:g}, which is the projection's limit. Ask for the long run, or for times up "
                    f"to {float(date):g}."
                )

    def _networks(self, seeds: frozenset[Situation]) -> tuple[Network, Network, Fraction | None, frozenset[Situation]]:
        """Return the networks and the length of an interval, and the seeds of the next."""
        situations = self._situations

        def leaves(situation: Situation) -> bool:
            return situations.state(situation) in self._stops

        ringing = Network(situations, sorted(seeds), leaves, self.horizon, rests=lambda here: here.kind == "stay")
        moving = Network(situations, ringing.stays, leaves, self.horizon)
        length = min((stay.dated[0][0] for stay in moving.stays if stay.dated), default=None)
        onward = frozenset(situations.at_next_date(stay, length) for stay in moving.stays) if length else frozenset()
        return ringing, moving, length, onward

    @property
    def networks(self) -> list[Network]:
        return list(dict.fromkeys(network for each in self.intervals for network in (each.moving, each.ringing)))

    @property
    def dates(self) -> Floats:
        return np.array([float(interval.date) for interval in self.intervals])

    def readings(self, blocks: Blocks, tally: Tally, reading: Reading, times: Floats, accuracy: float) -> Estimate:
        """Return a reading at ascending times up to the horizon."""
        system = cache(lambda network: AgeSystem(network, blocks))
        at_once = cache(lambda network: (system(network).resolvent(0.0), system(network).impulses(tally)))

        @cache
        def evolution(network: Network) -> tuple[Evolution, Complexes]:
            own = system(network)
            row = own.presence(tally.rates) if reading == "presence" else own.growth(tally)
            return Evolution(own, row, reading == "total", accuracy), row

        places = np.searchsorted(self.dates, times * (1 + _SAME_TIME), "right") - 1
        values, errors = np.zeros((2, len(times)))
        seeds: Mapping[Situation, Complexes | float] = self._start
        total = drift = 0.0
        for k, (date, ringing, moving, length) in enumerate(self.intervals[: places[-1] + 1]):
            if not ringing.members:
                break
            settle, impulses = at_once(ringing)
            rung = settle(system(ringing).vector(seeds))
            total += float((impulses @ rung).real) * (reading == "total")
            unknowns = system(moving).vector(system(ringing).stays_of(rung))
            motion, row = evolution(moving)
            (mine,) = np.nonzero(places == k)
            elapsed = times[mine] - float(date)
            is_later = elapsed > _SAME_TIME * float(date)
            values[mine] = total if reading == "total" else (row @ unknowns).real
            goes_on = k < places[-1]
            if goes_on or is_later.any():
                found = motion.over(
                    unknowns, float(length or 0) if goes_on else elapsed[-1], elapsed[is_later], goes_on
                )
                values[mine[is_later]], errors[mine[is_later]] = found.readings + total, found.errors
                unknowns = found.end
            if not goes_on:
                note_lost_rhythms(system(moving), unknowns, times[-1])
            errors[mine] += drift * np.abs(values[mine])
            if length is not None and goes_on:
                total, drift = total + found.integral * (reading == "total"), drift + found.drift
                stays = system(moving).stays_of(unknowns).items()
                seeds = {self._situations.at_next_date(stay, length): part for stay, part in stays}
        else:
            return Estimate(values, errors)
        values[places >= k], errors[places >= k] = total, drift * abs(total)
        return Estimate(values, errors)
