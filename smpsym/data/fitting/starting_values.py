"""Starting values for a fit, by dimensional analysis, so that the fit does not depend on the unit of time.

The method is our own. Products that must be free of units, such as rate * t or t / scale, are collected from the
model's formulas. Each should be near 1 at the mean observed duration, with shapes set to 1 and probabilities to 1/2.
In logarithms these conditions are linear, and least squares solves them.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import sympy as sp

from smpsym.algebra.expressions.variables import TIME
from smpsym.algebra.piecewise.terms import Terms
from smpsym.data.fitting.densities import all_parts
from smpsym.data.fitting.leaving import SojournLikelihood
from smpsym.data.fitting.likelihood import Likelihood
from smpsym.data.fitting.observed import Observed
from smpsym.data.fitting.parameter_space import ParameterSpace
from smpsym.laws.absorption import Absorption
from smpsym.numerics.arrays import Floats

# A formula in the parameters that should be near 1 when TIME has this value.
Anchor = tuple[sp.Expr, float]


def units_for(space: ParameterSpace, likelihood: Likelihood) -> Floats:
    """Return sizes at which each rate times a typical duration is near 1, and so on. They follow the unit of time."""
    anchors = [anchor for leaving, stays in likelihood.states.values() for anchor in _anchors(leaving, stays)]
    exponents = set().union(*(power.exp.free_symbols for formula, _ in anchors for power in formula.atoms(sp.Pow)))
    shares = {symbol: sp.S.Half for i, symbol in enumerate(space.symbols) if len(space.ends(i)) == 2}
    known = dict.fromkeys(exponents - {TIME}, sp.S.One) | shares | dict.fromkeys(space.tied, sp.S.Half)
    rows, sizes = [np.zeros(len(space.symbols))], [0.0]
    for formula, time in anchors:
        powers = formula.xreplace(known).as_powers_dict()
        if all(power.is_number for power in powers.values()):
            rows.append(np.array([float(powers.get(symbol, 0)) for symbol in space.symbols]))
            constant = sp.Mul(*(base**power for base, power in powers.items() if base.is_number))
            sizes.append(-np.log(abs(float(constant)) or 1) - float(powers.get(TIME, 0)) * np.log(time))
    # The clip keeps a product of three such sizes within the range of doubles.
    return np.exp(np.linalg.lstsq(np.array(rows), np.array(sizes), rcond=None)[0].clip(-200, 200))


def _anchors(leaving: SojournLikelihood, stays: Observed) -> Iterator[Anchor]:
    durations = stays.durations[stays.durations > 0]
    if not len(durations):
        return
    typical = float(durations.mean())
    for terms in leaving.functions:
        yield from ((formula, typical) for formula in dict.fromkeys(_pure_numbers(terms)))
    # A law should start before its shortest stay and end after its longest.
    for j, measure in leaving.exits.items():
        seen = stays.durations[(stays.targets == j) & (stays.durations > 0)]
        for term, _ in all_parts(measure) if len(seen) else ():
            for end, time in ((term.low, seen.min() / 2), (term.high, durations.max() * 2)):
                yield from ((symbol / TIME, time) for symbol in sorted(end.free_symbols, key=str))


def _pure_numbers(terms: Terms) -> Iterator[sp.Expr]:
    """Yield products of parameters and time that must be free of units."""
    for term, _ in all_parts(terms):
        for source, _ in term.factors:
            for row in source.equation.rows if isinstance(source, Absorption) else ():
                yield from _pure_numbers(row.survival)
        yield from (summand * TIME for summand in sp.Add.make_args(term.rate) if summand.free_symbols)
        yield from _within(term.shape, is_argument=False)


def _within(formula: sp.Expr, is_argument: bool) -> Iterator[sp.Expr]:
    """Look at a formula that is, or is not, the argument of a function."""
    if not formula.has(TIME) or isinstance(formula, sp.Integral):
        return
    if formula.is_Mul and is_argument and any(factor.as_base_exp()[0] == TIME for factor in formula.args):
        yield formula
    if formula.is_Add and TIME in formula.args:
        yield from (part / TIME for part in formula.args if not part.has(TIME))
    for part in formula.args:
        is_function = isinstance(formula, sp.Function) or formula.is_Pow
        yield from _within(part, is_function or (formula.is_Add and (is_argument or 1 in formula.args)))
