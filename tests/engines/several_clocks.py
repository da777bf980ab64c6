"""Models in which several clocks age at once, as a user declares them, and their reference values. Times are hours.

Each reference was found by two routes outside the package, such as quadratures, renewal sums, a projection or another
expansion of the laws. `rel` is its relative uncertainty.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import smpsym as sm


def lognormal(median, sigma):
    return sm.Lognormal(mu=math.log(median), sigma=sigma)


def like_units(count, life, repair, *, fails_at, active=None, crews=1):
    """The state is the number of failed units. At most `active` work, and the others wait without ageing."""

    def clocks(failed):
        working = sm.Clock("life", life, copies=min(count - failed, active or count))
        return {failed + 1: working, failed - 1: sm.Clock("repair", repair, copies=min(failed, crews))}

    return sm.Model.from_rule(0, clocks, down=lambda failed: failed >= fails_at)


def proof_tested(life, repair, interval, *, staggered=False, one_test_clock=False):
    """Two channels whose failures stay hidden until a test. A state has each channel's mode, and the next test."""

    def changed(modes, channel, mode):
        return (*modes[:channel], mode, *modes[channel + 1 :])

    def revealed(modes, channels):
        return tuple("repair" if k in channels and mode == "hidden" else mode for k, mode in enumerate(modes))

    def clocks(state):
        modes, turn = state
        for k, mode in enumerate(modes):
            if mode == "works":
                yield sm.Clock(f"life {k}", life), (changed(modes, k, "hidden"), turn)
            if mode == "repair":
                yield sm.Clock(f"repair {k}", repair), (changed(modes, k, "works"), turn)
        if staggered:
            yield sm.Clock("test", sm.Fixed(interval / 2)), (revealed(modes, [turn]), 1 - turn)
        for channels in [] if staggered else [[0, 1]] if one_test_clock else [[0], [1]]:
            yield sm.Clock(f"test {channels}", sm.Fixed(interval)), (revealed(modes, channels), turn)

    return sm.Model.from_rule((("works", "works"), 0), clocks, down=lambda state: "works" not in state[0])


def priority(life_1, life_2, repair_1, repair_2):
    """One repairer, who leaves the repair of unit 2 for unit 1 and then takes it up where it was left."""
    first, second = sm.Clock("life 1", life_1), sm.Clock("life 2", life_2)
    urgent, paused = sm.Clock("repair 1", repair_1), sm.Clock("repair 2", repair_2, resume=True)
    clocks = {
        "none": {"1": first, "2": second},
        "1": {"none": urgent, "both": second},
        "2": {"none": paused, "both": first},
        "both": {"2": urgent},
    }
    return sm.Model.from_clocks(clocks, down=["both"])


class Reference(NamedTuple):
    """A measure's value; for a curve, at `time`."""

    measure: str
    value: float
    rel: float
    time: float | None = None


class Target(NamedTuple):
    """`digits` is what the projection is to reach."""

    model: Callable[[], sm.Model]
    digits: int
    references: list[Reference]


def _target(model, digits, **references):
    return Target(model, digits, [Reference(measure, *figures) for measure, figures in references.items()])


REPAIR = lognormal(8, 0.8)
DISK = sm.Weibull(1.12, scale=461386)
TESTED_TOGETHER = {
    "steady_unavailability": (7.545600e-4, 5e-7),
    "mttf": (3.881079e6, 5e-7),
    "unreliability": (7.646972e-3, 1e-6, 86000),
    "unavailability": (9.393856e-4, 6e-7, 86000),
}
TARGETS = {
    "cold_rare": _target(
        lambda: like_units(2, sm.Weibull(1.5, scale=2e4), REPAIR, fails_at=2, active=1),
        6,
        steady_unavailability=(1.04763286028e-8, 1e-11),
        mttf=(1.09858942440e9, 1e-11),
        unreliability=(9.355317e-7, 3e-7, 3000),
    ),
    "pair": _target(
        lambda: like_units(2, sm.Weibull(2.5, scale=1000), REPAIR, fails_at=2),
        6,
        steady_unavailability=(2.8520800365e-4, 2e-10),
        mttf=(36612.237026, 1e-10),
        unreliability=(2.914886e-2, 1e-6, 1500),
        unavailability=(2.782681e-4, 1e-6, 1500),
    ),
    "pair_infant": _target(
        lambda: like_units(2, sm.Weibull(0.7, scale=1e4), lognormal(4, 1.2), fails_at=2),
        6,
        steady_unavailability=(1.7507808285e-6, 2e-10),
        mttf=(9.854786979e6, 3e-10),
    ),
    "three": _target(
        lambda: like_units(3, sm.Weibull(1.8, scale=2e4), REPAIR, fails_at=3),
        6,
        steady_unavailability=(1.61810657e-9, 3e-8),
        mttf=(8.16259227e9, 1e-9),
        unreliability=(2.43310e-6, 3e-6, 3e4),
    ),
    "two_of_four": _target(
        lambda: like_units(4, sm.Weibull(2, scale=1e4), sm.Fixed(24), fails_at=3, crews=2),
        4,
        steady_unavailability=(7.86420e-8, 3e-6),
        mttf=(1.01888157e8, 1e-8),
        unreliability=(4.61483e-5, 3e-6, 1e4),
    ),
    "proof_same": _target(lambda: proof_tested(sm.Weibull(1.5, scale=2e5), sm.Fixed(24), 8760), 4, **TESTED_TOGETHER),
    "proof_same_one_clock": _target(
        lambda: proof_tested(sm.Weibull(1.5, scale=2e5), sm.Fixed(24), 8760, one_test_clock=True), 4, **TESTED_TOGETHER
    ),
    "proof_staggered": _target(
        lambda: proof_tested(sm.Weibull(2.2, scale=3e5), sm.Fixed(8), 4380, staggered=True),
        4,
        steady_unavailability=(5.61829988e-5, 2e-9),
        mttf=(1.632285144e7, 2e-9),
        unreliability=(2.729847e-4, 1e-6, 86000),
        unavailability=(3.908318e-6, 1e-6, 86000),
    ),
    "raid_fixed": _target(
        lambda: like_units(8, DISK, sm.Fixed(12), fails_at=3),
        3,
        unreliability=(1.19087e-8, 2e-4, 87600),
        mttf=(3.58514e12, 1e-5),
    ),
    "raid_weibull": _target(
        lambda: like_units(8, DISK, sm.Weibull(2, scale=12), fails_at=3, crews=8),
        3,
        unreliability=(9.3524e-9, 2e-4, 87600),
    ),
    "priority": _target(
        lambda: priority(
            sm.Weibull(2, scale=1000), sm.Weibull(1.4, scale=3000), lognormal(5, 0.6), sm.Weibull(3, scale=30)
        ),
        6,
        steady_unavailability=(7.552904354e-5, 1e-9),
        mttf=(75171.85245, 1e-9),
        unreliability=(1.118892e-2, 1e-6, 1500),
        unavailability=(6.543030e-5, 1e-6, 1500),
    ),
}
