"""`leading_order`: the first term of a measure as some parameters become small.

Each small parameter x is replaced by x * h**order, and the measure's expression graph is run on truncated power
series in h instead of numbers. A series knows the order of its error. If all its known terms cancel, the run is
repeated with twice as many.
"""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping
from fractions import Fraction
from typing import Any

import sympy as sp

from smpsym.algebra.expressions.numbers import exact, with_floats
from smpsym.algebra.expressions.rational import OverBudget, RationalField
from smpsym.algebra.expressions.short_forms import as_fraction, collected, cost, tidy
from smpsym.algebra.expressions.special import plain
from smpsym.algebra.linear.program import Node, needed, run
from smpsym.analysis.parameters import named_symbols
from smpsym.analysis.rare.expansion import Expansion
from smpsym.analysis.rare.power_series import PowerSeries, Unresolved
from smpsym.curves.curve import Curve
from smpsym.errors import ModelError, NoClosedFormError, TooLargeError
from smpsym.model.requests import Measure, resolve
from smpsym.threads import in_turn

# A measure that is exactly 0 cancels at every depth, so the doubling must end. A whole program is costly to run again
# and gets fewer orders than a single formula.
MAX_CANCELLED_ORDERS = 16
MAX_DEPTH_IN_AN_ENTRY = 64
# This bounds the work of one step. A longer coefficient would be of no use as a rule of thumb.
MAX_COEFFICIENT_TERMS = 5000

Orders = Mapping[sp.Symbol, Fraction]


@in_turn
def leading_order(model: Any, measure: Measure, *, small: Any) -> sp.Expr:
    r"""Return the first term of a scalar measure M as the `small` parameters x shrink together.

    .. math:: M(hx) / L(hx) \to 1 \quad \text{as } h \to 0

    `small` is a symbol, a name, a list of them, or a dict of orders: {lam: 1, gam: 2} takes gam to be
    as small as lam**2, and the order -1 makes a parameter large. The exact formula is never written,
    so this works where that would be too large. The moments of a `General` law are taken to be finite.

    Examples
    --------
    >>> import sympy as sp, smpsym as sm
    >>> lam = sp.Symbol("lambda", positive=True)
    >>> clocks = {2: {1: sm.Exponential(2 * lam)}, 1: {2: sm.General("B"), 0: sm.Exponential(lam)}}
    >>> sm.leading_order(sm.Model.from_clocks(clocks, down=[0]), "mttf", small=lam)
    1/(2*lambda**2*m_B)
    """
    resolved = resolve(model, measure)
    if isinstance(resolved, Curve):
        raise ModelError(
            "leading_order takes a scalar measure, not a curve. The reliability is about exp(-t/MTTF) where "
            "failures are rare, so ask for 'mttf'."
        )
    leaves = (node.leaf for node in needed(resolved.nodes.values()) if node.operation is None)
    symbols = model._symbols.union(resolved.formula.free_symbols, *(leaf.free_symbols for leaf in leaves))
    orders = small_orders(small, symbols - resolved.nodes.keys())
    if resolved.formula.is_infinite:
        return resolved.formula
    _, term = leading_term(resolved.formula, orders, resolved.nodes)
    # A model's rates and times are positive even if their symbols do not say so, and then sqrt(mu**2) is mu.
    positive = {symbol: sp.Dummy(positive=True) for symbol in model._symbols if symbol.is_positive is None}
    if positive and not term.has(sp.Derivative, sp.Integral):
        term = tidy(term.xreplace(positive)).xreplace({dummy: symbol for symbol, dummy in positive.items()})
    return with_floats(term) if resolved.inexact else term


def small_orders(small: Any, symbols: Collection[sp.Symbol]) -> Orders:
    """Read a user's `small=`."""
    keys = list(small) if isinstance(small, Iterable) and not isinstance(small, str) else [small]
    if not keys:
        raise ModelError("small= is empty. Name at least one parameter, such as a failure rate.")
    orders = {}
    for key, symbol in zip(keys, named_symbols(keys, symbols, "small="), strict=True):
        order = exact(small[key], f"The order of {symbol.name!r}") if isinstance(small, Mapping) else sp.S.One
        if not order.is_Rational:
            raise ModelError(f"The order of {symbol.name!r} in small= is {order}. Give a number such as 1 or 2.")
        orders[symbol] = Fraction(order.p, order.q)
    return orders


def leading_term(
    formula: sp.Expr, orders: Orders, nodes: Mapping[sp.Symbol, Node] | None = None
) -> tuple[Fraction, sp.Expr]:
    """Return the order and the first term of a formula, some of whose symbols may stand for program nodes.

    A program without subtraction needs only the first term of each step. More are kept if those cancel.
    """
    if formula == 0:
        return Fraction(0), formula
    depth = 1
    while depth <= MAX_DEPTH_IN_AN_ENTRY and (depth <= MAX_CANCELLED_ORDERS or not nodes):
        try:
            known = _run_in_series(nodes, orders, depth) if nodes else {}
            order, term = Expansion(orders, depth, known).of(plain(formula)).leading
            return order, min(collected(tidy(term)), tidy(sp.powsimp(term)), key=cost)
        except Unresolved:
            depth *= 2
    raise NoClosedFormError(
        f"No leading term was found: the first {depth // 2} orders cancel or are unknown. The measure may be zero, "
        "smaller than every power of the small parameters, or rest on a moment that is infinite."
    )


def _run_in_series(nodes: Mapping[sp.Symbol, Node], orders: Orders, depth: int) -> dict[sp.Expr, PowerSeries]:
    results = list(nodes.values())
    entries = {node.leaf: _entry(node.leaf, orders, depth) for node in needed(results) if node.operation is None}
    coefficients = [value for series in entries.values() for value in series.terms.values()]
    field = RationalField(coefficients, max_terms=MAX_COEFFICIENT_TERMS)
    try:
        found = run(results, lambda leaf: entries[leaf].mapped(field.lift))
    except OverBudget:
        cause = "Even the first order" if depth == 1 else f"The first {depth // 2} orders cancel, and the next"
        raise TooLargeError(
            f"{cause} of this measure has over {MAX_COEFFICIENT_TERMS:,} terms. "
            "Give values to some of the parameters that are not small."
        ) from None
    return {symbol: series.mapped(as_fraction) for symbol, series in zip(nodes, found, strict=True)}


def _entry(leaf: sp.Expr, orders: Orders, depth: int) -> PowerSeries:
    """Return `depth` orders of a kernel entry, whose own formula may cancel in several, as 1 - exp(-x) does."""
    working, formula, series = depth, plain(leaf), None
    while working <= MAX_DEPTH_IN_AN_ENTRY:
        try:
            series, before = Expansion(orders, working, {}).of(formula), series
        except Unresolved:
            working *= 2
            continue
        if series.bound >= series.order + depth or (before is not None and before.bound == series.bound):
            break
        working *= 2
    if series is None:
        raise Unresolved
    return PowerSeries(series.terms.items(), min(series.bound, series.order + depth))
