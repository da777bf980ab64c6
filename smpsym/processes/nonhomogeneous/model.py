"""`NonhomogeneousModel`: a semi-Markov model whose laws depend on when a state is entered."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping
from functools import cached_property
from typing import Any, Self

import numpy as np
import sympy as sp

from smpsym.algebra.expressions.variables import t, warn_of_double_roles
from smpsym.declarations.clocks import declare_clocks
from smpsym.declarations.jumps import declare_jumps
from smpsym.declarations.matrices import declare_kernel, read_matrix
from smpsym.errors import ModelError
from smpsym.numerics.arrays import Floats, Indices
from smpsym.processes.calendar.process import CalendarProcess, Jumps
from smpsym.processes.nonhomogeneous.declaration import ENTRY, DatedDeclaration, checked_entry_time, declare_dated
from smpsym.processes.nonhomogeneous.engine import NonhomogeneousEngine
from smpsym.processes.nonhomogeneous.solver import RenewalSolver
from smpsym.processes.nonhomogeneous.times import NumericScalars
from smpsym.storage.tags import stored


@stored("NonhomogeneousModel")
class NonhomogeneousModel(CalendarProcess):
    """A semi-Markov model whose kernel Q(u, t) depends on the calendar time u at which a state is entered.

    The constructors are those of `Model`, and `entry_time` names the symbol for u. The interval transition
    probability P_ij(u, v) is ``model.starting_in(i, at=u).probability(j)(v - u)``. Curves are numeric, and their
    `evaluate` gives estimates of the errors. Scalars are floats, or numeric functions of the parameters. There is no
    long run.

    Examples
    --------
    >>> import sympy as sp, smpsym as sm
    >>> u = sp.Symbol("u")
    >>> clocks = {"up": {"down": sm.Weibull(2, scale=10 / (1 + u / 50))}, "down": {"up": sm.Fixed(1)}}
    >>> model = sm.NonhomogeneousModel.from_clocks(clocks, entry_time=u, down=["down"])
    >>> round(model.starting_in("up", at=50).reliability(5), 6)  # by then a life has the scale 5
    0.367879
    >>> clocks = {"new": {"worn": sm.Uniform(0, 2)}, "worn": {"failed": sm.Exponential(1 / (1 + u))}}
    >>> model = sm.NonhomogeneousModel.from_clocks(clocks, entry_time=u, down="failed")
    >>> f"{model.mttf():.6f}"  # 1 while new, and then 1 + u for a mean u of 1
    '3.000000'
    """

    _declaration: DatedDeclaration

    def __init__(self) -> None:
        raise ModelError("Make this model with NonhomogeneousModel.from_kernel, from_clocks or from_jumps.")

    @classmethod
    def from_kernel(
        cls,
        Q: Any,
        *,
        entry_time: sp.Symbol,
        states: Iterable[Hashable] | None = None,
        down: Any = None,
        start: Any = None,
        variable: sp.Symbol | None = None,
    ) -> Self:
        """Return the model in which a stay in i from `entry_time` ends in j within t with probability Q[i, j].

        The time held is the symbol named t, or `variable`.

        Examples
        --------
        >>> import sympy as sp, smpsym as sm
        >>> t, x = sp.symbols("t x")
        >>> Q = [[0, 1 - sp.exp(-(1 + t) * x)], [1 - sp.exp(-x), 0]]
        >>> model = sm.NonhomogeneousModel.from_kernel(Q, entry_time=t, variable=x, down=[1])
        >>> round(model.starting_in(0, at=3).reliability(0.25), 6)
        0.367879
        """
        if checked_entry_time(entry_time).name == getattr(variable, "name", t.name):
            raise ModelError(
                f"{entry_time} cannot be both the calendar time of entry and the time held. "
                "Pass the symbol for the time held as variable=."
            )
        labels, *_ = read_matrix(Q, "the kernel", states)
        dated = sp.Matrix(Q).xreplace({entry_time: ENTRY})
        return cls._declared(declare_dated(declare_kernel(dated, labels, variable), entry_time), down, start)

    @classmethod
    def from_clocks(
        cls, clocks: Mapping[Hashable, Any], *, entry_time: sp.Symbol, down: Any = None, start: Any = None
    ) -> Self:
        """Return the model of racing clocks, as in `Model.from_clocks`, whose laws and branches may hold `entry_time`.

        A law is fixed on entry. For a rate r that goes on following the calendar, use ``Law.from_hazard(r(u + t))``.

        Examples
        --------
        >>> import sympy as sp, smpsym as sm
        >>> u = sp.Symbol("u")
        >>> clocks = {"up": {"down": sm.Law.from_hazard(u + sm.t)}, "down": {"up": sm.Exponential(1)}}
        >>> model = sm.NonhomogeneousModel.from_clocks(clocks, entry_time=u, down=["down"])
        >>> round(model.reliability(2), 6)  # exp(-2**2/2)
        0.135335
        """
        declaration = declare_clocks(clocks)
        if names := [racer.name for race in declaration.races for racer in race if racer.name is not None]:
            raise ModelError(
                f"The clock {names[0]!r} keeps running, but here all restart on entry. Give its law alone."
            )
        model = cls._declared(declare_dated(declaration, checked_entry_time(entry_time)), down, start)
        model._doubt_targets(model.states[len(clocks) :], down)
        if entry_time in declaration.symbols:
            warn_of_double_roles(model._variables, {entry_time})
        return model

    @classmethod
    def from_jumps(
        cls,
        P: Any,
        holding: Any,
        *,
        entry_time: sp.Symbol,
        states: Iterable[Hashable] | None = None,
        down: Any = None,
        start: Any = None,
    ) -> Self:
        """Return the model, as in `Model.from_jumps`, whose probabilities and laws may hold `entry_time`.

        Examples
        --------
        >>> import sympy as sp, smpsym as sm
        >>> u = sp.Symbol("u")
        >>> P = [[1 / (1 + u), u / (1 + u)], [0, 0]]  # each mission is riskier than the last
        >>> model = sm.NonhomogeneousModel.from_jumps(P, {0: sm.Fixed(1)}, entry_time=u, down=[1])
        >>> model.reliability([1, 2, 3]).round(6)
        array([1.      , 0.5     , 0.166667])
        """
        if checked_entry_time(entry_time).name == t.name:
            raise ModelError("In from_jumps, t is the time held. Give the calendar time of entry another name.")
        return cls._declared(declare_dated(declare_jumps(P, holding, states, None), entry_time), down, start)

    @cached_property
    def _numbers(self) -> NumericScalars:
        return NumericScalars(self)

    def _check(self) -> None:
        super()._check()
        self._declaration.check_at(self._start_time)

    @cached_property
    def _solvers(self) -> dict[frozenset[int], RenewalSolver]:
        return {}

    def _solver(self, stops: frozenset[int]) -> RenewalSolver:
        if stops not in self._solvers:
            self._solvers[stops] = RenewalSolver(self._declaration, stops, self._start_row, self._start_time)
        return self._solvers[stops]

    def _dated_engine(self) -> NonhomogeneousEngine:
        return NonhomogeneousEngine(self)

    def _next_jumps(self, states: Indices, dates: Floats, generator: np.random.Generator) -> Jumps:
        self._require_numbers("A simulation")
        return self._solver(frozenset()).kernel.jumps(states, dates, generator)
