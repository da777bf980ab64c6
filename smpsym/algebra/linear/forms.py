"""The choice of the shortest formula for a calculation.

No one form wins everywhere: nested ones do where parameters are local to a state, expanded ones where there are few
parameters. Sizes are compared on programs, and SymPy sees only the finalists.

The method is ours. The elimination is recorded in a few variants, which differ in their order and their pivots. The
shortest is also run in rational functions, within a budget, to give a single fraction. Each form is priced by its
number of operations, and the cheapest is returned. All forms are equal in value, so the constants below only trade
the length of a formula against the time to find it.
"""

import math
import operator
from itertools import product
from typing import NamedTuple

import sympy as sp

from smpsym.algebra.expressions.rational import MAX_DISPLAYED_POWER, OverBudget, RationalField, RationalFunction
from smpsym.algebra.expressions.short_forms import SUBTRACTION_FREE_BONUS, Factored, as_fraction, collected, cost, size
from smpsym.algebra.linear.arithmetic import Computation, ProgramArithmetic
from smpsym.algebra.linear.program import Node, needed, run
from smpsym.algebra.linear.writer import FormulaWriter
from smpsym.errors import TooLargeError
from smpsym.numerics.garbage import collector_paused

# Operations. No one reads a longer formula, and `derive` or `lambdify` serves better.
MAX_FORMULA_SIZE = 50_000
# SymPy prints, hashes and substitutes by recursion, which deeper nesting would overflow.
MAX_FORMULA_DEPTH = 130
# Readers expect one fraction rather than fractions of fractions, where that costs next to nothing.
_SINGLE_FRACTION_BONUS = 2
# Taking out shared factors may still bring a formula of this size within the limit.
_MAX_BEFORE_COLLECTING = 5 * MAX_FORMULA_SIZE
# A fraction of so few terms is quick to factor, so it is tried even where it looks longer.
_TERMS_ALWAYS_WRITTEN = 80
# Horner's rule hides the symmetry of a polynomial, so it has to save this much.
_HORNER_PENALTY = 1.2
# Horner's rule counts the atoms of the remaining terms at every level, which is slow on a long polynomial.
_MAX_TERMS_BY_HORNER = 200
# Each term of a polynomial stores a power for every symbol, so many symbols make it slow.
_MAX_SYMBOLS_TO_EXPAND = 150
# Regrouping and further variants each repeat the work, which pays only for a formula that someone may read.
_MAX_SIZE_TO_REGROUP = 200
_MAX_STEPS_TO_VARY = 3_000
# Markov rows are shorter in probabilities than in rates only in the smallest models.
_MAX_SIZE_IN_PROBABILITIES = 60
# Whether the start is eliminated last, and whether later states go first.
_ORDERS = ((True, True), (False, False), (True, False))
_SUMS = (operator.add, operator.sub)
# Above this size only the best variant is written out. Below, so are two more, if they are not much longer.
_SIZE_WORTH_COMPARING_IN_SYMPY = 400

# A formula, after its price: the size, with the bonuses and penalties.
_Form = tuple[float, sp.Expr]


class _NestedResult(NamedTuple):
    """A result of one variant of the elimination, as it would be written out."""

    node: Node
    size: int
    depth: int
    subtracts: bool

    @property
    def penalty(self) -> float:
        return SUBTRACTION_FREE_BONUS if self.subtracts else 1.0


def shortest(compute: Computation, must_subtract: bool = False, for_floats: bool = False) -> list[sp.Expr]:
    """Return a short formula for each result.

    `must_subtract` is for kernels whose rows are only assumed to sum to 1: there, 1 - loop is
    the one pivot that does not rest on the assumption. Otherwise formulas `for_floats` never use
    that pivot, as it does not survive the rounding of their constants at stiff rates.
    """
    variants = _variants(compute, (True,) if must_subtract else (False,) if for_floats else (False, True))
    cheapest = min(variants, key=lambda results: sum(item.size for item in results))
    expanded = _expanded([item.node for item in cheapest], max((item.size for item in cheapest), default=0))
    writer = FormulaWriter()
    return [_best(*choices, writer) for choices in zip(zip(*variants, strict=True), expanded, strict=True)]


def _best(candidates: tuple[_NestedResult, ...], function: RationalFunction | None, writer: FormulaWriter) -> sp.Expr:
    bound = min(MAX_FORMULA_SIZE, *(item.size for item in candidates))
    fraction = None
    # An expanded term costs two operations or more, unless factoring helps.
    if function is not None and function.terms <= max(bound / 2, _TERMS_ALWAYS_WRITTEN):
        fraction = Factored(function)
    # The likelier winner is written first, which often spares writing the other.
    if fraction is not None and fraction.least_size <= bound / 4:
        forms = _single_fractions(fraction, bound)
        forms += _nested_forms(candidates, writer) if _lowest(forms) > bound / 4 else []
    else:
        forms = _nested_forms(candidates, writer)
        forms = _single_fractions(fraction, _lowest(forms)) + forms
    if _MAX_SIZE_IN_PROBABILITIES < _lowest(forms) < _MAX_SIZE_TO_REGROUP:
        forms += _regrouped(candidates)
    if not forms:
        raise TooLargeError(
            f"Written as one formula, this result has over {MAX_FORMULA_SIZE:,} operations or is nested too "
            "deeply. smpsym.derive gives it in short steps, smpsym.lambdify as a numeric function, "
            "and subs with floats as a number."
        )
    return min(forms, key=operator.itemgetter(0))[1]


def _nested_forms(candidates: tuple[_NestedResult, ...], writer: FormulaWriter) -> list[_Form]:
    formulas = ((item, collected(writer(item.node))) for item in _finalists(candidates))
    return [
        (size(formula) * item.penalty + _SINGLE_FRACTION_BONUS * _is_stacked(formula), formula)
        for item, formula in formulas
        if size(formula) <= MAX_FORMULA_SIZE
    ]


def _lowest(forms: list[_Form]) -> float:
    return min((price for price, _ in forms), default=math.inf)


def _single_fractions(fraction: Factored | None, to_beat: float) -> list[_Form]:
    """Write out a fraction, expanded and by Horner's rule, as far as each has a chance."""
    if fraction is None:
        return []
    forms = []
    if fraction.least_size - _SINGLE_FRACTION_BONUS <= to_beat:
        formula = fraction.written()
        forms.append((cost(formula) - 1 - _SINGLE_FRACTION_BONUS, formula))
    # By Horner's rule a term costs one operation and a half, at best.
    if fraction.terms <= min(to_beat / (1.5 * _HORNER_PENALTY), _MAX_TERMS_BY_HORNER):
        formula = fraction.written(nested=True)
        forms.append(((cost(formula) - 1) * _HORNER_PENALTY, formula))
    return [(price, formula) for price, formula in forms if size(formula) <= MAX_FORMULA_SIZE]


def _is_stacked(formula: sp.Expr) -> bool:
    """Say whether a formula divides by a sum that itself holds a fraction."""

    def divisors(product: sp.Expr) -> list[sp.Expr]:
        return [factor.base for factor in sp.Mul.make_args(product) if factor.is_Pow and factor.exp.is_negative]

    return any(divisors(term) for divisor in divisors(formula) for term in sp.Add.make_args(divisor))


def _variants(compute: Computation, pivots: tuple[bool, ...]) -> list[list[_NestedResult]]:
    """Record the calculation in each variant; in fewer of them, the longer it is. `pivots`: whether to subtract."""
    variants: list[list[_NestedResult]] = []
    steps = 0
    for in_rates, subtract, (start_last, backwards) in product((True, False), pivots, _ORDERS):
        if (
            not in_rates
            and min(sum(item.size for item in results) for results in variants) > _MAX_SIZE_IN_PROBABILITIES
        ):
            break
        arithmetic = ProgramArithmetic(True, subtract, start_last, in_rates, backwards)
        with collector_paused():
            variants.append(_measured(list(compute(arithmetic))))
        steps += len(arithmetic.program)
        if steps > _MAX_STEPS_TO_VARY and (len(variants) > 1 or steps > 10 * _MAX_STEPS_TO_VARY):
            break
    return variants


def _measured(results: list[Node]) -> list[_NestedResult]:
    measures: dict[Node, tuple[int, int, bool]] = {}
    for node in needed(results):
        if node.operation is None:
            measures[node] = size(node.leaf), 0, False
            continue
        length, depth, subtracts = 1, 0, node.operation is operator.sub
        for operand in node.operands:
            its_length, its_depth, it_subtracts = measures[operand]
            length += its_length
            depth = max(depth, its_depth + ((operand.operation in _SUMS) != (node.operation in _SUMS)))
            subtracts |= it_subtracts
        # Shared parts count at every use, so a length can grow exponentially. The cap is far past every limit.
        measures[node] = min(length, 10**15), depth, subtracts
    return [_NestedResult(result, *measures[result]) for result in results]


def _finalists(candidates: tuple[_NestedResult, ...]) -> list[_NestedResult]:
    """Return the variants worth writing out. SymPy cancels factors, which can reorder the small ones."""
    fitting = [item for item in candidates if item.size <= _MAX_BEFORE_COLLECTING and item.depth <= MAX_FORMULA_DEPTH]
    fitting.sort(key=lambda item: item.size * item.penalty)
    if not fitting or fitting[0].size > _SIZE_WORTH_COMPARING_IN_SYMPY:
        return fitting[:1]
    # The count and the factor are compromises between missing the shortest form and the time to write each out.
    return [item for item in fitting[:3] if item.size <= 1.6 * fitting[0].size]


def _expanded(results: list[Node], budget: int) -> list[RationalFunction | None]:
    leaves = [node.leaf for node in needed(results) if node.operation is None]
    if len({symbol for leaf in leaves for symbol in leaf.free_symbols}) > _MAX_SYMBOLS_TO_EXPAND:
        return [None] * len(results)
    # A term costs two operations or more, so beyond half the budget a fraction seldom wins. Small ones get room to
    # cancel or factor. The caps on terms and work are compromises between finding a short fraction and time.
    terms = min(budget // 2 + 60, MAX_FORMULA_SIZE // 8)
    try:
        field = RationalField(leaves, max_terms=terms, max_work=min(2000 * terms, 10**7), max_power=MAX_DISPLAYED_POWER)
        return run(results, field.lift)
    except (OverBudget, ZeroDivisionError):
        return [None] * len(results)


def _regrouped(candidates: tuple[_NestedResult, ...]) -> list[_Form]:
    """Expand with each denominator of the kernel kept whole, which shows products that cancel in a determinant."""
    item = min(candidates, key=lambda item: (not item.subtracts, item.size))
    leaves = [node.leaf for node in needed([item.node]) if node.operation is None]
    inverses = {
        base: sp.Dummy()
        for leaf in leaves
        for base, exponent in (factor.as_base_exp() for factor in sp.Mul.make_args(leaf))
        if base.is_Add and exponent.is_Integer and exponent.p < 0
    }
    frozen = {leaf: leaf.xreplace({base: 1 / inverse for base, inverse in inverses.items()}) for leaf in leaves}
    try:
        field = RationalField(frozen.values(), max_terms=item.size // 4, max_work=10**4, max_power=MAX_DISPLAYED_POWER)
        (function,) = run([item.node], lambda leaf: field.lift(frozen[leaf]))
    except (OverBudget, ZeroDivisionError):
        return []
    field.atoms = [atom.xreplace({inverse: 1 / base for base, inverse in inverses.items()}) for atom in field.atoms]
    formula = collected(as_fraction(function))
    return [(size(formula) * item.penalty, formula)]
