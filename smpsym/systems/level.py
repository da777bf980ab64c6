"""`Level`: a system seen as up while it is at one level or above."""

from __future__ import annotations

from collections.abc import Hashable
from functools import cached_property, partial
from typing import Any

import sympy as sp

from smpsym.curves.curve import Curve
from smpsym.errors import ModelError, listing
from smpsym.inversion.function import TimeFunction
from smpsym.laws.law import Law
from smpsym.systems import long_run as steady
from smpsym.systems.assembly import Assembled
from smpsym.systems.curves import Chance
from smpsym.systems.decision_diagram import ALWAYS
from smpsym.systems.life import Life
from smpsym.systems.structure import position_of


class Level(Assembled):
    """A system that counts as up while it is at one level or above. `System.at_level` gives it.

    It has a `Model`'s names for the same measures, and stands for a model in `lambdify`, `sweep`,
    `sensitivity`, `maximize` and `minimize`.

    Examples
    --------
    >>> import smpsym as sm
    >>> sm.System([sm.Exponential(1)] * 3, sum).at_level(2)
    <Level 2 of a system of 3 components>
    """

    _number: int

    def __init__(self) -> None:
        raise ModelError("Make a level with System.at_level.")

    def __getstate__(self) -> dict[str, Any]:
        return {**super().__getstate__(), "_number": self._number}

    def __repr__(self) -> str:
        return f"<Level {self._number} of a system of {len(self._assembly.names)} components>"

    @property
    def _up(self) -> int:
        return self._assembly.logic.from_level(self._number)

    @property
    def _down(self) -> int:
        return self._assembly.diagram.without(ALWAYS, self._up)

    @cached_property
    def _repaired(self) -> list[Hashable]:
        """The components that can regain a state that matters to this level."""
        assembly = self._assembly
        places = (c for c, grade in assembly.thresholds(self._up) if grade in assembly.components[c].regained)
        return [assembly.names[place] for place in dict.fromkeys(places)]

    def _require_no_repair(self, measure: str) -> None:
        if self._repaired:
            raise ModelError(
                f"The {measure} does not follow from the components' curves, since {listing(self._repaired)} can be "
                "repaired: being up at t is then not the same as never having been down. Use availability or "
                "mean_up_time(), or declare the joint process with Model.from_rule."
            )

    @property
    def availability(self) -> Curve:
        r"""The curve A(t): the probability of this level or above at t.

        .. math:: A(t) = \sum_{x:\ \varphi(x) \ge k}\ \prod_c P(X_c(t) = x_c)

        Examples
        --------
        >>> import smpsym as sm
        >>> unit = sm.Model.from_clocks({1: {0: sm.Exponential(1)}, 0: {1: sm.Exponential(9)}})
        >>> round(sm.System([unit, unit], max).at_level(1).availability(100), 9)
        0.99
        """
        return chance_curve(self, self._up, "Availability", relative=False)

    @property
    def unavailability(self) -> Curve:
        """The curve 1 - A(t), summed over the failed states, so that a small value keeps its digits.

        Examples
        --------
        >>> import smpsym as sm
        >>> unit = sm.Model.from_clocks({1: {0: sm.Exponential(1e-12)}, 0: {1: sm.Exponential(1)}})
        >>> f"{sm.System([unit, unit], max).at_level(1).unavailability(100):.6e}"
        '1.000000e-24'
        """
        return chance_curve(self, self._down, "Unavailability")

    @property
    def reliability(self) -> Curve:
        """The curve R(t): the probability of no fall below this level up to t. It is refused under repair.

        Examples
        --------
        >>> import smpsym as sm
        >>> sm.System([sm.Exponential(1)] * 3, sum).at_level(2).reliability.formula()
        3*exp(-2*t) - 2*exp(-3*t)
        """
        return self._life_curve("_survival_function", "Reliability")

    @property
    def unreliability(self) -> Curve:
        """The curve 1 - R(t), summed over the failed states, so that a small value keeps its digits.

        Examples
        --------
        >>> import smpsym as sm
        >>> f"{sm.System([sm.Exponential(1e-10)] * 3, max).at_level(1).unreliability(1):.6e}"
        '1.000000e-30'
        """
        return self._life_curve("_cdf_function", "Unreliability")

    @property
    def hazard(self) -> Curve:
        """The curve -R'(t)/R(t): the rate of falling below this level at t, given no fall before.

        Examples
        --------
        >>> import smpsym as sm
        >>> round(sm.System([sm.Exponential(1), sm.Weibull(2, scale=1)], min).at_level(1).hazard(3), 9)
        7.0
        """
        return self._life_curve("_hazard_function", "Hazard", probability=False)

    def _life_curve(self, function: str, label: str, probability: bool = True) -> Curve:
        self._require_no_repair(label.lower())
        return Curve(self, partial(_of_life, function), label, probability=probability, relative=probability)

    def time_to_failure(self) -> Law:
        """Return the law of the time until the system is first below this level. It is refused under repair.

        Examples
        --------
        >>> import smpsym as sm
        >>> sm.System([sm.Exponential(1)] * 2, max).at_level(1).time_to_failure().variance()
        5/4
        """
        return Life(self)

    def mttf(self) -> sp.Expr:
        """Return the mean time to failure, the integral of R(t); a float, by quadrature, where R has no short formula.

        Examples
        --------
        >>> import sympy as sp, smpsym as sm
        >>> sm.System([sm.Exponential(sp.Symbol("lam"))] * 3, sum).at_level(2).mttf()
        5/(6*lam)
        """
        return self.time_to_failure().mean()

    def steady_availability(self) -> sp.Expr:
        """Return the long-run fraction of time at this level or above.

        Examples
        --------
        >>> import sympy as sp, smpsym as sm
        >>> sm.System(sp.symbols("p q"), min).at_level(1).steady_availability()
        p*q
        """
        return steady.probabilities(self, [self._up])[0]

    def steady_unavailability(self) -> sp.Expr:
        """Return the long-run fraction of time below this level. A small value keeps its digits.

        Examples
        --------
        >>> import smpsym as sm
        >>> sm.System([0.999] * 8, max).at_level(1).steady_unavailability()
        1.00000000000000e-24
        """
        return steady.probabilities(self, [self._down])[0]

    def failure_frequency(self) -> sp.Expr:
        r"""Return the long-run number of falls below this level per unit time.

        .. math:: f = \sum_c \sum_r f_{cr} I_{cr}

        Here component c falls below its state r at the rate f_cr, and I_cr is `steady_importance`.

        Examples
        --------
        >>> import smpsym as sm
        >>> unit = sm.Model.from_clocks({1: {0: sm.Uniform(0, 6)}, 0: {1: sm.Fixed(1)}})
        >>> sm.System([unit, unit], max).at_level(1).failure_frequency()
        1/8
        """
        return steady.failure_frequency(self, self._up)

    def mean_up_time(self) -> sp.Expr:
        """Return the long-run mean time from regaining this level to falling below it, A/f.

        Examples
        --------
        >>> import smpsym as sm
        >>> unit = sm.Model.from_clocks({1: {0: sm.Uniform(0, 6)}, 0: {1: sm.Fixed(1)}})
        >>> sm.System([unit, unit], max).at_level(1).mean_up_time()
        15/2
        """
        return steady.mean_spell(self, self._up, self._up)

    def mean_down_time(self) -> sp.Expr:
        """Return the long-run mean time from falling below this level to regaining it, (1 - A)/f.

        Examples
        --------
        >>> import smpsym as sm
        >>> unit = sm.Model.from_clocks({1: {0: sm.Uniform(0, 6)}, 0: {1: sm.Fixed(1)}})
        >>> sm.System([unit, unit], max).at_level(1).mean_down_time()
        1/2
        """
        return steady.mean_spell(self, self._up, self._down)

    def importance(self, component: Hashable, *, state: int | None = None) -> Curve:
        """Return the curve of Birnbaum's importance: the probability that the others make a component decisive.

        That is A(t) with the component held in `state`, less A(t) with it held in the next state below;
        by default, in its best state and in its worst. It is found with no subtraction.

        Examples
        --------
        >>> import smpsym as sm
        >>> sm.System({"a": sm.Exponential(1), "b": sm.Exponential(2)}, max).at_level(1).importance("a").formula()
        1 - exp(-2*t)
        """
        return chance_curve(self, self._decisive(component, state), f"Importance of {component}")

    def steady_importance(self, component: Hashable, *, state: int | None = None) -> sp.Expr:
        """Return Birnbaum's `importance` in the long run.

        Examples
        --------
        >>> import sympy as sp, smpsym as sm
        >>> sm.System(sp.symbols("p q r"), min).at_level(1).steady_importance(0)
        q*r
        """
        return steady.probabilities(self, [self._decisive(component, state)])[0]

    def _decisive(self, component: Hashable, state: int | None) -> int:
        place = position_of(component, self._assembly.names)
        values = self._assembly.components[place].values
        if state is not None and state not in values[1:]:
            raise ModelError(f"state= is {state!r}. Above 0, component {component!r} has {listing(values[1:])}.")
        better = len(values) - 1 if state is None else values.index(state)
        return self._assembly.diagram.critical(self._up, place, 0 if state is None else better - 1, better)

    def minimal_paths(self) -> list[tuple[int, ...]]:
        """Return the vectors of states that give this level or above, but do not if any component is worse.

        Examples
        --------
        >>> import smpsym as sm
        >>> sm.System([0.9] * 3, sum).at_level(2).minimal_paths()
        [(0, 1, 1), (1, 0, 1), (1, 1, 0)]
        """
        return self._boundary(inside=True)

    def minimal_cuts(self) -> list[tuple[int, ...]]:
        """Return the vectors of states that are below this level, but are not if any component is better.

        With two states to a component, the zeros of a vector are a minimal cut set.

        Examples
        --------
        >>> import smpsym as sm
        >>> sm.System([0.9] * 2, min).at_level(1).minimal_cuts()
        [(0, 1), (1, 0)]
        """
        return self._boundary(inside=False)

    def _boundary(self, inside: bool) -> list[tuple[int, ...]]:
        components = self._assembly.components
        return [
            tuple(component.values[grade] for component, grade in zip(components, grades, strict=True))
            for grades in self._assembly.diagram.boundary(self._up, inside)
        ]


def chance_curve(owner: Assembled, event: int, label: str, relative: bool = True) -> Curve:
    """Return the curve of an event's probability."""
    return Curve(owner, partial(_chance, event), label, probability=True, relative=relative)


def _chance(event: int, owner: Assembled) -> TimeFunction:
    return Chance(owner._assembly, event)


def _of_life(function: str, level: Level) -> TimeFunction:
    return getattr(Life(level), function)()
