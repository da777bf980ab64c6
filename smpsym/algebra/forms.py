"""The choice of the shortest formula for a calculation.

No one form wins everywhere: nested ones do where parameters are local to a state, expanded ones
where there are few parameters. Sizes are compared on programs, and SymPy sees only the finalists.
"""

import operator
from itertools import product
from typing import NamedTuple

import sympy as sp

from smpsym.algebra.arithmetic import Computation, ProgramArithmetic
from smpsym.algebra.constants import Nester
from smpsym.algebra.program import Node, needed, run
from smpsym.algebra.rational import MAX_DISPLAYED_POWER, OverBudget, RationalField, RationalFunction
from smpsym.algebra.tidy import SUBTRACTION_FREE_BONUS, as_fraction, collected, cost, size
from smpsym.errors import TooLargeError

MAX_FORMULA_SIZE = 50_000
# SymPy prints, hashes and substitutes by recursion, which deeper nesting would overflow.
MAX_FORMULA_DEPTH = 130
# Readers expect one fraction rather than fractions of fractions, where that costs next to nothing.
_SINGLE_FRACTION_BONUS = 2
_MAX_BEFORE_COLLECTING = 5 * MAX_FORMULA_SIZE
_TERMS_ALWAYS_WRITTEN = 80
_MAX_SIZE_TO_REGROUP = 200
_MAX_STEPS_TO_VARY = 3_000
# Markov rows are shorter in probabilities than in rates only in the smallest models.
_MAX_SIZE_IN_PROBABILITIES = 60
# Whether the start is eliminated last, and whether later states go first.
_ORDERS = ((True, True), (False, False), (True, False))
_SIZE_WORTH_COMPARING_IN_SYMPY = 400


class _Nested(NamedTuple):
    """A result of one variant of the elimination, as it would be written out."""

    node: Node
    size: int
    depth: int
    subtracts: bool

    @property
    def penalty(self) -> float:
        return SUBTRACTION_FREE_BONUS if self.subtracts else 1.0


def shortest(compute: Computation, must_subtract: bool = False) -> list[sp.Expr]:
    """Return a short formula for each result.

    `must_subtract` is for kernels whose rows are only assumed to sum to 1: there, 1 - loop is
    the one pivot that does not rest on the assumption.
    """
    variants = _variants(compute, must_subtract)
    cheapest = min(variants, key=lambda results: sum(item.size for item in results))
    expanded = _expanded([item.node for item in cheapest], max((item.size for item in cheapest), default=0))
    written: dict[Node, sp.Expr] = {}
    formulas, nester = [], Nester()
    for candidates, function in zip(zip(*variants, strict=True), expanded, strict=True):
        forms = []
        bound = min(MAX_FORMULA_SIZE, *(item.size for item in candidates))
        # An expanded term costs two operations or more, unless factoring helps.
        if function is not None and function.terms <= max(bound / 2, _TERMS_ALWAYS_WRITTEN):
            formula = as_fraction(function)
            if size(formula) <= MAX_FORMULA_SIZE:
                forms.append((cost(formula) - 1 - _SINGLE_FRACTION_BONUS, formula))
        if not forms or forms[0][0] > bound / 4:
            nested = ((item, collected(_written(item.node, written, nester))) for item in _finalists(candidates))
            forms += [
                (n * item.penalty + _SINGLE_FRACTION_BONUS * _is_stacked(formula), formula)
                for item, formula in nested
                if (n := size(formula)) <= MAX_FORMULA_SIZE
            ]
        if forms and _MAX_SIZE_IN_PROBABILITIES < min(forms, key=operator.itemgetter(0))[0] < _MAX_SIZE_TO_REGROUP:
            forms += _regrouped(candidates)
        if not forms:
            raise TooLargeError(
                f"Written as one formula, this result has over {MAX_FORMULA_SIZE:,} operations or is nested too "
                "deeply. smpsym.derive gives it in short steps, smpsym.lambdify as a numeric function, "
                "and subs with floats as a number."
            )
        formulas.append(min(forms, key=operator.itemgetter(0))[1])
    return formulas


def _is_stacked(formula: sp.Expr) -> bool:
    """Say whether a formula divides by a sum that itself holds a fraction."""

    def divisors(product: sp.Expr) -> list[sp.Expr]:
        return [factor.base for factor in sp.Mul.make_args(product) if factor.is_Pow and factor.exp.is_negative]

    return any(divisors(term) for divisor in divisors(formula) for term in sp.Add.make_args(divisor))


def _variants(compute: Computation, must_subtract: bool) -> list[list[_Nested]]:
    """Record the calculation in each variant; in fewer of them, the longer it is."""
    variants: list[list[_Nested]] = []
    steps = 0
    for in_rates, subtract, (start_last, backwards) in product((True, False), (False, True), _ORDERS):
        if must_subtract and not subtract:
            continue
        if (
            not in_rates
            and min(sum(item.size for item in results) for results in variants) > _MAX_SIZE_IN_PROBABILITIES
        ):
            break
        arithmetic = ProgramArithmetic(True, subtract, start_last, in_rates, backwards)
        variants.append(_measured(list(compute(arithmetic))))
        steps += len(arithmetic.program)
        if steps > _MAX_STEPS_TO_VARY and (len(variants) > 1 or steps > 10 * _MAX_STEPS_TO_VARY):
            break
    return variants


def _measured(results: list[Node]) -> list[_Nested]:
    measures: dict[Node, _Nested] = {}
    for node in needed(results):
        if node.operation is None:
            measures[node] = _Nested(node, size(node.leaf), 0, False)
            continue
        left, right = (measures[operand] for operand in node.operands)
        depth = max(item.depth + (_is_sum(item.node) != _is_sum(node)) for item in (left, right))
        subtracts = node.operation is operator.sub or left.subtracts or right.subtracts
        measures[node] = _Nested(node, min(left.size + right.size + 1, 10**15), depth, subtracts)
    return [measures[result] for result in results]


def _is_sum(node: Node) -> bool:
    return node.operation in (operator.add, operator.sub)


def _finalists(candidates: tuple[_Nested, ...]) -> list[_Nested]:
    """Return the variants worth writing out. SymPy cancels factors, which can reorder the small ones."""
    fitting = [item for item in candidates if item.size <= _MAX_BEFORE_COLLECTING and item.depth <= MAX_FORMULA_DEPTH]
    fitting.sort(key=lambda item: item.size * item.penalty)
    if not fitting or fitting[0].size > _SIZE_WORTH_COMPARING_IN_SYMPY:
        return fitting[:1]
    return [item for item in fitting[:3] if item.size <= 1.6 * fitting[0].size]


def _expanded(results: list[Node], budget: int) -> list[RationalFunction | None]:
    leaves = [node.leaf for node in needed(results) if node.operation is None]
    terms = min(budget // 2 + 60, MAX_FORMULA_SIZE // 8)
    try:
        field = RationalField(leaves, max_terms=terms, max_work=min(2000 * terms, 10**7), max_power=MAX_DISPLAYED_POWER)
        return run(results, field.lift)
    except (OverBudget, ZeroDivisionError):
        return [None] * len(results)


def _regrouped(candidates: tuple[_Nested, ...]) -> list[tuple[float, sp.Expr]]:
    """Expand with each denominator of the kernel kept whole, which shows products that cancel in a determinant."""
    item = min(candidates, key=lambda item: (not item.subtracts, item.size))
    leaves = [node.leaf for node in needed([item.node]) if node.operation is None]
    inverses = {
        base: sp.Dummy()
        for leaf in leaves
        for base, power in (factor.as_base_exp() for factor in sp.Mul.make_args(leaf))
        if base.is_Add and power.is_Integer and power < 0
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


def _written(result: Node, written: dict[Node, sp.Expr], nester: Nester) -> sp.Expr:
    for node in needed([result]):
        if node not in written:
            operands = (written[operand] for operand in node.operands)
            written[node] = node.leaf if node.operation is None else nester(node.operation(*operands))
    return written[result]
