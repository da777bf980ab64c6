"""What the peers are asked, and the exact value at one point that every answer is held against."""

import math
import random
import re
from dataclasses import dataclass

import flint
import sympy as sp

from smpsym.algebra.expressions.short_forms import size
from smpsym.algebra.linear.forms import MAX_FORMULA_SIZE
from tests.benchmarks.formulas.families import s

QUANTITIES = {
    "MTTF": lambda model: model.mttf(),
    "E T²": lambda model: model.time_to_failure().moment(2),
    "R~(s)": lambda model: model.reliability.laplace(),
}


@dataclass(frozen=True)
class Problem:
    """The first entry of x in `matrix` x = `forcing`, or of y in `matrix` y = `second` + `coupling` x.

    Exponentials and symbolic powers are plain symbols here, as most peers need. `point` has a value for each symbol.
    """

    matrix: dict
    forcing: list
    second: list
    coupling: dict
    point: dict

    @classmethod
    def of(cls, member, quantity):
        matrix, forcing = member.equations()
        symbols = sorted(sp.Tuple(s, *matrix.values(), *forcing).free_symbols, key=str)
        chance = random.Random(1)
        point = {symbol: sp.Rational(chance.randint(20, 95), 101) for symbol in symbols}
        atoms = {}

        def name(atom):
            return atoms.setdefault(atom, sp.Symbol(f"atom{len(atoms)}"))

        def ready(entry):
            entry = entry if quantity == "R~(s)" else entry.xreplace({s: 0})
            return sp.S(entry).replace(lambda x: isinstance(x, sp.exp) or (x.is_Pow and not x.exp.is_Integer), name)

        # E T**2 is -2 times the slope of R~ at 0.
        wanted = quantity == "E T²"
        second = [ready(-2 * entry.diff(s)) for entry in forcing if wanted]
        coupling = {pair: ready(2 * entry.diff(s)) for pair, entry in matrix.items() if wanted and entry.has(s)}
        matrix, forcing = {pair: ready(entry) for pair, entry in matrix.items()}, [ready(entry) for entry in forcing]
        point |= {symbol: sp.Rational(atom.evalf(40, subs=point)) for atom, symbol in atoms.items()}
        return cls(matrix, forcing, second, coupling, point)

    def dense(self, entries):
        return sp.Matrix(sp.SparseMatrix(len(self.forcing), len(self.forcing), entries))

    def value(self):
        """Return the answer at the point, by a dense solve in exact fractions."""
        n = len(self.forcing)

        def numbers(entries, columns):
            result = flint.fmpq_mat(n, columns)
            for pair, entry in entries.items():
                result[pair] = value_at(entry, self.point)
            return result

        def column(entries):
            return numbers({(i, 0): entry for i, entry in enumerate(entries)}, 1)

        matrix = numbers(self.matrix, n)
        x = matrix.solve(column(self.forcing))
        return (matrix.solve(column(self.second) + numbers(self.coupling, n) * x) if self.second else x)[0, 0]


def value_at(formula, point):
    """Return a formula's value as a fraction, working out each distinct part once."""
    known = {}

    def value(part):
        if part not in known:
            if part.is_Add or part.is_Mul:
                known[part] = (sum if part.is_Add else math.prod)(map(value, part.args))
            elif part.is_Pow and part.exp.is_Integer:
                known[part] = value(part.base) ** int(part.exp)
            else:
                number = part.xreplace(point)
                number = number if number.is_Rational else sp.Rational(number.evalf(40))
                known[part] = flint.fmpq(number.p, number.q)
        return known[part]

    return value(formula)


def operators(formula):
    """Count the operators in a printed formula: one measure for all tools. What is too long to print is estimated."""
    if not isinstance(formula, str):
        if (estimate := size(formula)) > MAX_FORMULA_SIZE:
            return estimate
        formula = sp.sstr(formula, order="none")
    return len(re.findall(r"\*\*|[-+*/^]", formula))
