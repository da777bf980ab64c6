"""`Level`: a system seen as up while it is at one level or above."""

from __future__ import annotations

from collections.abc import Hashable

import sympy as sp

from smpsym.curves.curve import Curve
from smpsym.engines.protocol import Engine, first_to_accept
from smpsym.errors import ModelError, listing
from smpsym.measure import measure
from smpsym.model.measures import LongRunMeasures, TransientMeasures
from smpsym.storage.tags import stored
from smpsym.systems import long_run as steady
from smpsym.systems.base import LevelBase
from smpsym.systems.engine import IndependenceEngine
from smpsym.systems.structure import position_of


@stored("Level")
class Level(LevelBase, TransientMeasures, LongRunMeasures):
    r"""A system that counts as up while it is at one level or above. `System.at_level` gives it.

    It has a `Model`'s names for the same measures, and stands for a model in `lambdify`, `sweep`,
    `sensitivity`, `maximize` and `minimize`.

    The availability and the long-run means follow from the components' own measures, for any laws:

    .. math:: A(t) = \sum_{x:\ \varphi(x) \ge k}\ \prod_c P(X_c(t) = x_c), \qquad f = \sum_c \sum_r f_{cr} I_{cr}

    Here f is the failure frequency, component c falls below its state r at the rate f_cr, and I_cr is
    `steady_importance`. Without repair the reliability is A(t), and the MTTF its integral: a float, by
    quadrature, where A has no short formula.

    The reliability under repair, the laws of up and down times and the asymptotic failure rate come from the joint
    model of the components. They raise an error if that is too large, or has to remember two ages at once.

    Examples
    --------
    >>> import smpsym as sm
    >>> sm.System([sm.Exponential(1)] * 3, sum).at_level(2)
    <Level 2 of a system of 3 components>
    >>> unit = sm.Model.from_clocks({1: {0: sm.Exponential(1)}, 0: {1: sm.Exponential(9)}})
    >>> pair = sm.System([unit, unit], max).at_level(1)
    >>> pair.steady_availability(), pair.mttf()
    (99/100, 6)
    """

    def __init__(self) -> None:
        raise ModelError("Make a level with System.at_level.")

    def __repr__(self) -> str:
        return f"<Level {self._number} of a system of {len(self._assembly.names)} components>"

    def _chosen_engine(self) -> Engine[int]:
        return first_to_accept([IndependenceEngine], self)

    def _require_curve(self, measure: str) -> None:
        # A program may ask for the reliability, and fall back on the availability if that is refused.
        if measure in ("reliability", "unreliability", "hazard"):
            self.time_to_failure()

    def _require_down_start(self) -> None:
        # The components start independently, so the level may be up if it is with each in its best start.
        assembly = self._assembly
        best = [max(component.grades[i] for i in component.model._start) for component in assembly.components]
        if assembly.diagram.holds(self._up, best):
            raise ModelError(
                f"time_to_repair needs a start that is down, but the system may start at level {self._number} or "
                "above. Give its components other starts with starting_in, or use down_time() for the repairs of a "
                "long run."
            )

    @measure("curve", "Birnbaum importance")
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
        return self._chance_curve(self._decisive(component, state), f"Importance of {component}")

    @measure("scalar", "long-run Birnbaum importance")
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
