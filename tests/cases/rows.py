"""Ways to read results in the shape that the cases' rows have."""

import re

import sympy as sp

from tests.cases.harness import CURVE_ATOL, CURVE_RTOL


def lives(model, starts):
    return [model.starting_in(state).time_to_failure() for state in starts]


def timed_rows(case, subject):
    """Return {quantity: time} for the rows "subject at t = time", of which there must be some."""
    matches = (re.fullmatch(rf"{re.escape(subject)} at t = ([\d.]+)", quantity) for quantity in case.quantities())
    rows = {match[0]: float(match[1]) for match in matches if match}
    assert rows, f"{case.id} has no rows on {subject}"
    return rows


def expect_at_each_time(case, subject, *curves, atol=CURVE_ATOL):
    """Compare curves with every row "subject at t = time", which lists a value for each curve."""
    rows = timed_rows(case, subject)
    values = [curve(list(rows.values())) for curve in curves]
    for position, quantity in enumerate(rows):
        case.expect(quantity, [column[position] for column in values], rtol=CURVE_RTOL, atol=atol)


class Modes:
    """A formula in t as a constant, terms c*exp(r*t), and at most one exp(-d*t)*(A*cos(w*t) + B*sin(w*t))."""

    def __init__(self, formula):
        self.constant, self.wave, real = 0, {}, {}
        (t,) = formula.free_symbols
        for term in sp.Add.make_args(sp.expand_mul(formula.evalf(30))):
            coefficient, shape = term.as_independent(t, as_Add=False)
            exponent = sum(factor.exp.coeff(t) for factor in shape.atoms(sp.exp))
            waves = shape.atoms(sp.cos, sp.sin)
            assert sp.N(shape.subs(t, 1) - sp.exp(exponent) * sp.Mul(*waves).subs(t, 1), chop=1e-12) == 0, term
            for wave in waves:
                self.wave |= {"d": -exponent, "w": wave.args[0].coeff(t), "AB"[isinstance(wave, sp.sin)]: coefficient}
            if exponent == 0:
                self.constant += coefficient
            elif not waves:
                real[exponent] = real.get(exponent, 0) + coefficient
        self.exponents = sorted(real, reverse=True)
        self.coefficients = [real[exponent] for exponent in self.exponents]

    def oscillation(self, cosine=1, sine=1):
        """Return d, w, A and B, where the source has the factors `cosine` and `sine` before A and B."""
        return [self.wave["d"], self.wave["w"], self.wave["A"] / cosine, self.wave["B"] / sine]
