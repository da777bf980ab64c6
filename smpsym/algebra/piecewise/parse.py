"""From a formula in time, as a paper writes it, to terms."""

from collections.abc import Callable, Mapping

import sympy as sp
from sympy.core.function import AppliedUndef, UndefinedFunction

from smpsym.algebra.expressions.variables import TIME
from smpsym.algebra.piecewise.calculus import cumulative, differential, mass_until
from smpsym.algebra.piecewise.smooth import smooth_terms
from smpsym.algebra.piecewise.switches import linear_root, outside_integrals, split_at_switches
from smpsym.algebra.piecewise.terms import Terms
from smpsym.errors import ModelError

Functions = Mapping[UndefinedFunction, Terms]
Convolution = Callable[[Terms, Terms], Terms | None]


class ConvolvingFunctions(dict[UndefinedFunction, Terms]):
    """What undefined functions stand for, with a way to convolve terms, which takes the layer of laws."""

    def __init__(self, functions: Functions, convolution: Convolution) -> None:
        super().__init__(functions)
        self.convolution = convolution


def parse(expression: sp.Expr, functions: Functions) -> Terms:
    """Return a function or density of TIME, made right-continuous.

    `functions` says what each undefined function stands for. A `DiracDelta` becomes a point mass.
    """
    if expression.has(sp.floor, sp.ceiling, sp.Mod, sp.frac):
        stepping = expression.atoms(sp.floor, sp.ceiling, sp.Mod, sp.frac)
        if any(part.has(TIME) for part in stepping):
            raise ModelError(
                "A formula with floor, ceiling or Mod of time has endless jumps. "
                "Write its jumps with Piecewise, or as a Mixture of Fixed laws."
            )
    expression = _with_functions_resolved(expression, functions)
    summands = []
    for delta in outside_integrals(expression, sp.DiracDelta):
        time, slope = linear_root(delta.args[0])
        marker = sp.Dummy()
        weight = expression.xreplace({delta: marker}).diff(marker) / abs(slope)
        summands.append(Terms.point(time) * parse(weight, functions))
        expression = expression.xreplace({delta: sp.S.Zero})
    for low, high, piece in split_at_switches(expression):
        piece, known = _known_parts(piece, functions)
        summands.append(smooth_terms(piece, low, high, known))
    return Terms.total(summands)


def _with_functions_resolved(expression: sp.Expr, functions: Functions) -> sp.Expr:
    """Write out undefined functions at anything but the time itself, and carry out derivatives."""
    replacements = {}
    for derivative in outside_integrals(expression, sp.Derivative):
        if not isinstance(derivative.expr, AppliedUndef):
            replacements[derivative] = _derivative_with_jumps(derivative, functions)
    expression, replacements = expression.xreplace(replacements), {}
    for call in outside_integrals(expression, AppliedUndef):
        if call.func in functions and call.args != (TIME,):
            (argument,) = call.args
            function = functions[call.func]
            value = function.expression(argument) if argument.has(TIME) else function.at(argument)
            if value is None:
                raise ModelError(f"{call.func} stands for a law with no formula, so write it only as {call.func}(t).")
            slope = argument.diff(TIME)
            starts_late = argument.has(TIME) and not slope.has(TIME) and argument.subs(TIME, 0) != 0
            replacements[call] = value * sp.Heaviside(argument) if starts_late else value
    return expression.xreplace(replacements)


def _derivative_with_jumps(derivative: sp.Derivative, functions: Functions) -> sp.Expr:
    if derivative.variables != (TIME,) or derivative.expr.has(AppliedUndef):
        return derivative.doit(deep=False)
    measure = differential(parse(derivative.expr, functions))
    jumps = (weight * sp.DiracDelta(TIME - time, evaluate=False) for time, weight in measure.masses.items())
    return sp.Add(measure.expression(), *jumps)


def _known_parts(piece: sp.Expr, functions: Functions) -> tuple[sp.Expr, dict[sp.Expr, Terms]]:
    """Return the piece with its constant integrals done, and the terms of its functions and integrals."""
    known = {}
    for function, terms in functions.items():
        if piece.has(function):
            known[function(TIME)] = terms
            known[sp.Derivative(function(TIME), TIME)] = differential(terms)
    written = {}
    for integral in outside_integrals(piece, sp.Integral):
        value = _integral_terms(integral, functions)
        if value is not None and integral.has(TIME):
            known[integral] = value
        elif value is not None:
            written[integral] = value.final_value
    piece = piece.xreplace(written)
    # Inside another function, such as exp(-H(t)), a known part can only stand as its formula.
    buried = {
        part: _as_formula(inner, part)
        for part, inner in known.items()
        if not isinstance(part, sp.Integral) or not inner.sources
    }
    return _with_buried_parts_replaced(piece, buried, known), known


def _as_formula(terms: Terms, part: sp.Expr) -> sp.Expr:
    formula = terms.expression()
    return part if formula is None or terms.breakpoints else formula


def _with_buried_parts_replaced(
    piece: sp.Expr, formulas: Mapping[sp.Expr, sp.Expr], known: Mapping[sp.Expr, Terms]
) -> sp.Expr:
    if piece in known or not known or not piece.args:
        return piece
    if piece.is_Add or piece.is_Mul or (piece.is_Pow and piece.exp.is_Integer and piece.exp > 0):
        return piece.func(*(_with_buried_parts_replaced(arg, formulas, known) for arg in piece.args))
    for part, terms in known.items():
        if piece.has(part) and (terms.breakpoints or terms.masses):
            raise ModelError(
                f"{part.xreplace({TIME: sp.Symbol('t')})} has jumps or kinks, and stands inside another "
                "function. Write that function piece by piece with Piecewise."
            )
    return piece.xreplace(formulas)


def _integral_terms(integral: sp.Integral, functions: Functions) -> Terms | None:
    """Return an integral between fixed times or up to TIME; None if it must stay an integral."""
    *inner, outer = integral.limits
    if len(outer) != 3:
        raise ModelError(f"{integral} has no limits. Write it as Integral(f(x), (x, 0, t)).")
    variable, low, high = outer
    integrand = sp.Integral(integral.function, *inner) if inner else integral.function
    if variable != TIME and integrand.has(TIME):
        found = _convolved(integrand, variable, functions) if (low, high) == (0, TIME) else None
        if found is None and integrand.has(*functions):
            raise ModelError(
                "An integrand that depends on t itself can hold undefined functions only in a convolution. "
                "Write it as Integral(F(t - x)*G(x).diff(x), (x, 0, t))."
            )
        return found
    if any(limit.has(TIME) and limit != TIME for limit in (low, high)):
        return None
    measure = parse(integrand.subs(variable, TIME), functions)

    def until(limit: sp.Expr) -> Terms:
        if limit == TIME:
            return cumulative(measure)
        # A mass at time 0 belongs to an integral that starts there.
        return Terms.constant(mass_until(measure, limit)) if limit != 0 else Terms()

    if low != 0 and low != TIME:
        measure, low = measure * Terms.constant(sp.S.One, low=low), sp.S.Zero
    return until(high) - until(low)


def _unfolded(integrand: sp.Expr) -> sp.Expr:
    """Return a Piecewise as a sum of products, since SymPy folds all of an integrand's factors into its cases."""
    if not isinstance(integrand, sp.Piecewise):
        return integrand
    summands, excluded = [], sp.true
    for value, condition in integrand.args:
        holds = sp.And.make_args((condition & excluded).to_nnf())
        summands.append(sp.Mul(value, *(sp.Piecewise((1, part), (0, True)) for part in holds)))
        excluded &= ~condition
    return sp.Add(*summands)


def _convolved(integrand: sp.Expr, variable: sp.Symbol, functions: Functions) -> Terms | None:
    """Return the integral up to TIME of f(variable)*g(TIME - variable), or of a sum of such products."""
    if not isinstance(functions, ConvolvingFunctions):
        return None
    rest = sp.Dummy("rest", positive=True)
    whole = _unfolded(integrand.xreplace({TIME: variable + rest})).replace(
        lambda part: isinstance(part, sp.Function) and part.has(rest) and not isinstance(part, sp.Piecewise),
        lambda part: sp.expand_power_exp(part.func(*map(sp.expand_mul, part.args))),
    )
    for products in (sp.Add.make_args(whole), sp.Add.make_args(sp.expand_mul(whole))):
        pairs = [product.as_independent(rest, as_Add=False) for product in products]
        if not any(variable in late.free_symbols for _, late in pairs):
            found = [
                functions.convolution(
                    parse(early.subs(variable, TIME), functions), parse(late.subs(rest, TIME), functions)
                )
                for early, late in pairs
            ]
            summands = [terms for terms in found if terms is not None]
            return Terms.total(summands) if len(summands) == len(found) else None
    return None
