"""A renewal equation after the Laplace transform: the linear system (I - K(z)) x = b(z).

Moments are its derivatives in z. By Leibniz's rule each solves the same system, with the lower ones on the right.
"""

from math import comb
from typing import Protocol

import sympy as sp

from smpsym.algebra.linear.arithmetic import Arithmetic
from smpsym.algebra.linear.elimination import SparseSystem, Value, total
from smpsym.algebra.linear.equation import AnyRow, Equation, MarkovRow
from smpsym.algebra.piecewise.terms import Terms
from smpsym.algebra.piecewise.transform import laplace


class EntryNamer(Protocol):
    """Turns the entries of one system into numbers, knowing what each is. i and j number the unknowns."""

    def exit(self, value: sp.Expr, i: int, j: int, power: int) -> Value: ...

    def leak(self, value: sp.Expr, i: int) -> Value: ...

    def forcing(self, value: sp.Expr, i: int, power: int) -> Value: ...

    def solving(self, power: int) -> None:
        """Note that the next solution is for this power of t."""


class NamingArithmetic(Arithmetic):
    """An arithmetic that is told what its inputs are, so that a derivation can call them by name."""

    def roles(self, equation: Equation, z: sp.Expr) -> EntryNamer:
        """Note that the next system to be eliminated is this equation's."""
        raise NotImplementedError

    def mean(self, value: sp.Expr, period: int, *states: int) -> Value:
        """Return the number for a value of `lift_mean`."""
        raise NotImplementedError


def lift_mean(arithmetic: Arithmetic, value: sp.Expr, period: int, *states: int) -> Value:
    """Lift the mean time in one state, or the mean number of moves between two, in a period from a state."""
    return (
        arithmetic.mean(value, period, *states) if isinstance(arithmetic, NamingArithmetic) else arithmetic.lift(value)
    )


class Transformed:
    """An equation eliminated at one value of z. At z = 0 it must have no closed class of unknowns.

    A Markov row may be multiplied through by z + its total rate, which leaves plain rates in it.
    """

    def __init__(self, equation: Equation, arithmetic: Arithmetic, z: sp.Expr) -> None:
        self.equation, self.arithmetic, self.z = equation, arithmetic, z
        self._roles = arithmetic.roles(equation, z) if isinstance(arithmetic, NamingArithmetic) else None
        system = SparseSystem([], [], [])
        for i, row in enumerate(equation.rows):
            entries, diagonal, leak = self._entries(i, row)
            system.rows.append(entries)
            system.diagonals.append(diagonal)
            system.leaks.append(leak)
        self.system = system
        self.factorisation = arithmetic.eliminate(system, equation.start)

    def integrals(self, highest_power: int) -> list[Value]:
        """Return the integral of t**k * exp(-z*t) * x(t) from the start, for k = 0 to `highest_power`.

        Each power reuses the elimination and needs only the kernel's own integrals, never a limit.
        """
        solutions: list[dict[int, Value]] = []
        for power in range(highest_power + 1):
            forcing = (self._forcing(i, row, solutions) for i, row in enumerate(self.equation.rows))
            b = {i: value for i, value in enumerate(forcing) if value is not None}
            if self._roles:
                self._roles.solving(power)
            solutions.append(self.factorisation.solve(b, self.equation.start if power == highest_power else None))
        return [self._from_start(solution) for solution in solutions]

    def in_rates(self, row: AnyRow) -> bool:
        """Say whether a row has been multiplied through by z + its total rate."""
        return self.arithmetic.in_rates and isinstance(row, MarkovRow)

    def integral(self, terms: Terms, power: int = 0) -> Value | None:
        """Return the integral of t**power * exp(-z*t) against terms; None if there are none."""
        return self.arithmetic.lift(laplace(terms, self.z, power)) if terms else None

    def _exit(self, measure: Terms, i: int, j: int, power: int = 0) -> Value:
        value = laplace(measure, self.z, power)
        return self._roles.exit(value, i, j, power) if self._roles else self.arithmetic.lift(value)

    def _entries(self, i: int, row: AnyRow) -> tuple[dict[int, Value], Value, Value | None]:
        lift, z = self.arithmetic.lift, self.z
        if isinstance(row, MarkovRow) and self.in_rates(row):
            entries = {j: lift(rate) for j, rate in row.rates.items()}
            leak = lift(z + row.lost_rate) if z != 0 else lift(row.lost_rate) if row.loses else None
            symbolic = not all(rate.is_Rational for rate in (z, row.lost_rate, *row.rates.values()))
            return entries, lift(z + row.total_rate) if symbolic else total([leak, *entries.values()]), leak
        entries = {j: self._exit(measure, i, j) for j, measure in row.exits.items()}
        if self.arithmetic.subtract:
            return entries, lift(sp.S.One), None
        leaked = laplace(row.lost, z) + (row.never_leaves if z == 0 else z * laplace(row.survival, z))
        if leaked == 0:
            return entries, lift(sp.S.One), None
        return entries, lift(sp.S.One), self._roles.leak(leaked, i) if self._roles else lift(leaked)

    def _forcing(self, i: int, row: AnyRow, lower: list[dict[int, Value]]) -> Value | None:
        """Return the right-hand side for the next power of t, given the solutions for all lower ones."""
        lift, power = self.arithmetic.lift, len(lower)
        if isinstance(row, MarkovRow) and self.in_rates(row):
            if power == 0:
                return lift(row.weight) if row.is_forced else None
            return lift(sp.Integer(power)) * lower[-1][i] if i in lower[-1] else None
        carried = (
            lift(sp.Integer(comb(power, r))) * self._exit(measure, i, j, power - r) * solution[j]
            for r, solution in enumerate(lower)
            for j, measure in row.exits.items()
            if j in solution
        )
        if self._roles and row.forcing:
            return total([self._roles.forcing(laplace(row.forcing, self.z, power), i, power), *carried])
        return total([self.integral(row.forcing, power), *carried])

    def _from_start(self, solution: dict[int, Value]) -> Value:
        lift = self.arithmetic.lift
        value = total(lift(weight) * solution[i] for i, weight in self.equation.start.items() if i in solution)
        return lift(sp.S.Zero) if value is None else value


def transform_of(equation: Equation, arithmetic: Arithmetic, z: sp.Expr) -> Value:
    """Return the Laplace transform of the equation's function at z."""
    value = Transformed(equation, arithmetic, z).integrals(0)[0]
    return value / arithmetic.lift(z**equation.integrations) if equation.integrations else value
