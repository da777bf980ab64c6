"""The solution of a system: as formulas where they are short, else by eliminating the states one by one.

The elimination is the GTH algorithm of Grassmann, Taksar and Heyman, written out step by step. Each pivot is the sum
of what leaves a state, so a reader who puts in rounded numbers loses no digits.
"""

from collections.abc import Collection, Iterable

import sympy as sp

from smpsym.algebra.expressions.numbers import exact
from smpsym.algebra.linear.arithmetic import Arithmetic
from smpsym.algebra.linear.elimination import SparseSystem, Value
from smpsym.algebra.linear.evaluator import Evaluator
from smpsym.errors import TooLargeError
from smpsym.export.derivation.entries import Entries
from smpsym.export.derivation.notation import Family, Typeset, subscript_latex
from smpsym.export.derivation.sheet import Definition, Sheet
from smpsym.export.derivation.systems import Solve

# The formulas of a larger system are slow to find, and seldom short enough to show.
_MAX_UNKNOWNS_FOR_FORMULAS = 12
# These two are choices of style: what a reader still takes in as one formula, or as a list in a sentence.
_MAX_LINES_OF_A_FORMULA = 2
_MAX_STATES_LISTED = 20
# The free terms and the leaks are eliminated as one more column, or row, of the matrix.
_TERMS, _LEAKS = -1, -2


def write_solution(solve: Solve, wanted: Collection[int], entries: Entries, sheet: Sheet, is_result: bool) -> bool:
    """Define the wanted unknowns of a system on the sheet.

    If the only one `is_result` of a measure, it is left to be shown with that; then return True.
    """
    formulas = _formulas(solve, [i for i in solve.unknowns if i in wanted], entries, sheet)
    opening = "The solution is" if len(wanted) == len(solve.unknowns) else "Solving these, we find"
    if formulas is None:
        elimination = _Elimination(solve, sheet)
        formulas = _needed(elimination.back_substitution(), [solve.unknowns[i] for i in wanted])
        forward = _needed(elimination.definitions, [formula for _, formula in formulas])
        if forward := [definition for definition in forward if definition[0] not in sheet.steps]:
            sheet.say(elimination.explanation())
            sheet.define(forward)
            opening = "Substituting back gives"
    if is_result and len(formulas) == 1:
        sheet.record(formulas[0][0], sheet.notation.finished(formulas[0][1]))
        return True
    for i in wanted:
        if (value := solve.evident(i)) is not None:
            sheet.record(solve.unknowns[i], sheet.notation.finished(value))
    if formulas := [definition for definition in formulas if definition[0] not in sheet.steps]:
        sheet.say(opening)
        sheet.define(formulas)
    return False


def _formulas(solve: Solve, wanted: list[int], entries: Entries, sheet: Sheet) -> list[Definition] | None:
    """Return each wanted unknown as one formula or number, if those are short and keep their digits."""
    matrix, inexact = solve.matrix, sheet.notation.inexact
    system, size = matrix.system, len(matrix.order)
    values = {**sheet.steps, **{symbol: entry.value for symbol, entry in entries.known.items()}}

    def number(formula: sp.Expr) -> sp.Expr:
        return exact(formula.xreplace(values).xreplace(values), "An entry")

    in_floats = inexact and all(number(formula).is_number for formula in solve.formulas())
    is_numeric = in_floats or all(formula.is_Rational for formula in solve.formulas())
    # 1 - p*q is the textbook's form, but it loses its digits when p and q are rounded.
    would_cancel = inexact and not (matrix.in_rates or matrix.subtracts)
    if not is_numeric and (size > _MAX_UNKNOWNS_FOR_FORMULAS or would_cancel):
        return None

    def compute(arithmetic: Arithmetic) -> list[Value]:
        def lift(formula: sp.Expr | None) -> Value:
            return None if formula is None else arithmetic.lift(number(formula) if in_floats else formula)

        rows = [{j: lift(value) for j, value in row.items()} for row in system.rows]
        lifted = SparseSystem(rows, [*map(lift, system.diagonals)], [*map(lift, system.leaks)])
        arithmetic.subtract = arithmetic.subtract or matrix.subtracts
        solver = arithmetic.eliminate(lifted, matrix.order[-1:])
        terms = {i: lift(term) for i, term in solve.terms.items()}
        solution = solver.solve_left(terms) if solve.from_the_left else solver.solve(terms)
        return [solution[i] for i in wanted]

    try:
        formulas = Evaluator(in_floats, size, must_subtract=not matrix.in_rates).results(compute)
    except TooLargeError:
        return None
    lines = _MAX_LINES_OF_A_FORMULA if len(wanted) < 3 else 1
    if not (is_numeric or all(sheet.is_short(sheet.notation.finished(formula), lines) for formula in formulas)):
        return None
    return [(solve.unknowns[i], formula) for i, formula in zip(wanted, formulas, strict=True)]


def _needed(definitions: list[Definition], formulas: Iterable[sp.Expr]) -> list[Definition]:
    """Return the definitions that the formulas rest on."""
    symbols = set().union(*(formula.free_symbols for formula in formulas))
    kept = []
    for symbol, formula in reversed(definitions):
        if symbol in symbols:
            symbols |= formula.free_symbols
            kept.append((symbol, formula))
    return kept[::-1]


class _Elimination:
    """State reduction with each coefficient named once, in the form that it has when its row or column goes."""

    def __init__(self, solve: Solve, sheet: Sheet) -> None:
        self.definitions: list[Definition] = []
        self._solve, self._matrix, self._sheet = solve, solve.matrix, sheet
        self._terms: Family | None = None
        system = solve.matrix.system
        self._sums: dict[tuple[int, int], list[sp.Expr]] = {}
        for i, row in enumerate(system.rows):
            leak = {} if solve.matrix.subtracts or system.leaks[i] is None else {_LEAKS: system.leaks[i]}
            self._sums.update({(i, j): [value] for j, value in (row | leak).items()})
        self._sums.update({(_TERMS, i) if solve.from_the_left else (i, _TERMS): [b] for i, b in solve.terms.items()})
        self._remains = {k: self._remove(k) for k in solve.matrix.order}

    def _remove(self, k: int) -> tuple[sp.Expr, dict[int, sp.Expr]]:
        """Eliminate an unknown. Return its pivot, and the rest of its equation at that moment."""
        loop = self._sums.pop((k, k), None)
        row = {j: self._named(k, j) for i, j in sorted(self._sums) if i == k}
        column = {i: self._named(i, k) for i, j in sorted(self._sums) if j == k}
        pivot = self._matrix.system.diagonals[k]
        if loop is not None:
            leaving = (value for j, value in row.items() if j != _TERMS)
            pivot = pivot - sp.Add(*loop) if self._matrix.subtracts else sp.Add(*leaving)
        pivot = self._defined(pivot, self._family("d r k"), k)
        for i, inflow in column.items():
            for j, outflow in row.items():
                if i >= 0 or j >= 0:
                    self._sums.setdefault((i, j), []).append(inflow * outflow / pivot)
        return pivot, column if self._solve.from_the_left else row

    def _named(self, i: int, j: int) -> sp.Expr:
        terms = self._sums.pop((i, j))
        if _TERMS in (i, j):
            self._terms = self._terms or self._sheet.notation.family("c y z")
            return self._defined(sp.Add(*terms), self._terms, max(i, j))
        if j == _LEAKS:
            return self._defined(sp.Add(*terms), self._family("ell e kappa"), i)
        return self._defined(sp.Add(*terms), self._family("a g alpha", indices=2), i, j)

    def _family(self, letters: str, indices: int = 1) -> Family:
        if letters not in self._matrix.reduced:
            self._matrix.reduced[letters] = self._sheet.notation.family(letters, indices=indices)
        return self._matrix.reduced[letters]

    def _defined(self, formula: sp.Expr, family: Family, *unknowns: int) -> sp.Expr:
        if all(factor.is_Atom for factor in sp.Mul.make_args(formula)) and len(formula.free_symbols) < 3:
            return formula
        self._sheet.require_room(len(self.definitions))
        symbol: Typeset = family.symbol(*(self._matrix.subscripts[k] for k in unknowns))
        self.definitions.append((symbol, formula))
        return symbol

    def back_substitution(self) -> list[Definition]:
        """Return each unknown in those that were eliminated after it."""
        unknowns, definitions = {**self._solve.unknowns, _TERMS: sp.S.One}, []
        for k in filter(unknowns.__contains__, reversed(self._matrix.order)):
            pivot, rest = self._remains[k]
            definitions.append((unknowns[k], sp.Add(*(rest[j] * unknowns[j] for j in rest if j in unknowns)) / pivot))
        return definitions

    def explanation(self) -> str:
        """Return the sentences that lead to the definitions."""
        matrix = self._matrix
        states = ", ".join(f"${subscript_latex(matrix.subscripts[k])}$" for k in matrix.order)
        order = f"in the order {states}" if len(matrix.order) <= _MAX_STATES_LISTED else "one by one"
        used = {symbol for symbol, _ in self.definitions}
        pivot = "the coefficient of its own unknown"
        meanings = {
            "d r k": ("i", pivot if matrix.subtracts else f"{pivot}, which is the sum of all that leaves $i$"),
            "a g alpha": ("ij", "the weight of the paths from $i$ to $j$ through the states removed before"),
            "ell e kappa": ("i", "the weight of the paths from $i$ out of the system"),
        }
        parts = [
            f"${family.latex(*meanings[letters][0])}$ is {meanings[letters][1]}"
            for letters, family in sorted(matrix.reduced.items(), key=lambda item: list(meanings).index(item[0]))
            if any(symbol.name.startswith(family.symbol().name + "_") for symbol in used)
        ]
        parts += [f"${self._terms.latex('i')}$ is the free term"] if self._terms else []
        return f"We eliminate the states {order}. At the turn of state $i$, {'; '.join(parts)}:"
