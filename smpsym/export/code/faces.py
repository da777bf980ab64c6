"""The rates and probabilities of 0 at which a program is right although they change the graph.

The graph shows only where a program may be wrong. A program without cases is analytic on each face of the domain, so
one point of a face tells whether it is right on all of it.
"""

from __future__ import annotations

import math
import random
from collections.abc import Callable
from itertools import combinations
from typing import Any

import numpy as np
import sympy as sp

from smpsym.algebra.expressions.computed import Computed
from smpsym.algebra.piecewise.root import Root
from smpsym.curves.curve import Curve
from smpsym.declarations.conditions import Condition, is_bent
from smpsym.errors import SmpsymError
from smpsym.export.code.compiled import edge_of
from smpsym.export.code.languages.language import Listing
from smpsym.export.code.languages.python import Python
from smpsym.export.code.lowering import Lowering, TranslationUnit, leaves
from smpsym.export.code.names import Names
from smpsym.export.code.request import Request
from smpsym.model.jump_graph import Need
from smpsym.model.pointwise import Pointwise
from smpsym.model.possible_jumps import needs
from smpsym.model.requests import Scalar, models_in

# Each face that is tried is a model to solve. The limits are a compromise with the time that generating code takes.
_MOST_FACES, _MOST_STATES = 32, 30
# A margin in n parameters may have 2**n terms when it is multiplied out.
_MOST_SYMBOLS = 6

# For each margin that is linear in one parameter, that parameter and the value at which the margin is 0.
_Edges = dict[sp.Expr, tuple[sp.Symbol, sp.Expr]]


def with_right_faces(request: Request, relied_on: list[Need]) -> list[Need]:
    """Return the needs, of which none fails on a face where the program is found to be right."""
    resolved, model = request.resolved, request.model
    if not relied_on or isinstance(resolved, Curve) or not _is_analytic(model, resolved):
        return relied_on
    margins = [condition.margin for condition in request.conditions if not condition.strict]
    edges = {margin: _exact_edge(margin) for margin in margins if edge_of(Condition(margin), model._symbols)}
    on_edges = [need for need in relied_on if all(_is_0_only_on(edges, x) for way in need.possibility for x in way)]
    try:
        faces = _right_faces(request, resolved, edges, on_edges) if on_edges else []
    except SmpsymError:  # the point that was drawn is not valid
        return relied_on
    # The face already decides whether a sum of rates is 0.
    margins = [margin for margin in margins if margin in edges or not _is_0_only_on(edges, margin)] if faces else []
    ways = [tuple(margin for margin in margins if margin not in face) for face in faces]
    if () in ways:
        return [need for need in relied_on if need not in on_edges]
    return [need._replace(possibility=(*need.possibility, *ways)) if need in on_edges else need for need in relied_on]


def _exact_edge(margin: sp.Expr) -> tuple[sp.Symbol, sp.Expr]:
    (symbol,) = margin.free_symbols
    return symbol, -margin.xreplace({symbol: sp.S.Zero}) / margin.diff(symbol)


def _is_0_only_on(edges: _Edges, margin: sp.Expr) -> bool:
    """Say whether a margin is 0 on whole faces and nowhere else, as lam*(1 - p) + mu is.

    So it is if its terms have one sign when it is written in the distances from the edges.
    """
    margin = margin.args[0] if isinstance(margin, sp.Abs) else margin
    if margin in edges:
        return True
    if not margin.free_symbols or len(margin.free_symbols) > _MOST_SYMBOLS or not margin.is_polynomial():
        return False
    distances = []
    for symbol in margin.free_symbols:
        lows, highs = (
            [value for edge, (x, value) in edges.items() if x == symbol and side * edge.diff(x) > 0] for side in (1, -1)
        )
        if not lows:
            return False
        above, below = sp.Dummy(), sp.Dummy()
        distances += [above, below]
        # The parameter is a mean of its two ends, and the common denominator is positive.
        top, bottom = (max(lows) * below + min(highs) * above, above + below) if highs else (max(lows) + above, 1)
        powers = sp.Poly(margin, symbol).all_coeffs()
        margin = sp.Add(*(factor * top ** (len(powers) - 1 - k) * bottom**k for k, factor in enumerate(powers)))
    factors = sp.Poly(margin, *distances).coeffs()
    return all(factor.is_positive for factor in factors) or all(factor.is_negative for factor in factors)


def _is_analytic(model: Any, scalar: Scalar) -> bool:
    if model._generals or sum(len(part.states) for part in models_in(model)) > _MOST_STATES:
        return False
    parts = leaves(scalar.formula, scalar.nodes)
    # The square root of a square is a case in disguise.
    has_root = any(not power.exp.is_Integer and power.base.free_symbols for x in parts for power in x.atoms(sp.Pow))
    has_cases = any(is_bent(part) or part.has(Computed, Root, sp.Integral, sp.RootOf) for part in parts)
    return not (has_root or has_cases or needs(model, None, orders_only=True))


def _right_faces(request: Request, scalar: Scalar, edges: _Edges, relied_on: list[Need]) -> list[frozenset[sp.Expr]]:
    """Return the largest sets of margins of which any may be 0, as far as that lets a needed jump be absent."""
    generator, symbols = random.Random(0), sorted({*request.model._symbols, *request.symbols}, key=sp.default_sort_key)
    # Small values leave room for probabilities that must not sum to more than 1.
    inside = {x: sp.Rational(generator.randrange(50, 200), 997) for x in symbols}
    program, solved = _program(request, scalar), Pointwise(request.model, request.measure)
    request.model.subs({x: inside[x] for x in request.model._symbols})
    safe, gained, tried = {frozenset[sp.Expr]()}, [], 0
    for size in range(1, len(edges) + 1):
        for face in map(frozenset, combinations(edges, size)):
            if not all(face - {margin} in safe for margin in face):
                continue
            if (tried := tried + 1) > _MOST_FACES:
                break
            point = inside | dict(edges[margin] for margin in face)
            is_empty = any(margin.xreplace(point) != 0 for margin in face)  # as p = 0 with p = 1
            if not is_empty and any(need.fails_at(point) for need in relied_on):
                with np.errstate(all="ignore"):
                    value = float(program(*(np.float64(point[x]) for x in request.symbols)))
                if not math.isnan(value):  # which the code refuses by itself
                    if not _is_right(value, solved, point):
                        continue
                    gained.append(face)
            safe.add(face)
        if tried > _MOST_FACES:
            break
    useful = sorted((face for face in safe if any(part <= face for part in gained)), key=lambda x: sorted(map(str, x)))
    return [face for face in useful if not any(face < other for other in useful)]


def _is_right(value: float, solved: Pointwise, point: dict[sp.Symbol, sp.Expr]) -> bool:
    try:
        return math.isclose(value, solved.number(point), rel_tol=1e-11)
    except (SmpsymError, TypeError, ZeroDivisionError):  # the measure is not defined there
        return False


def _program(request: Request, scalar: Scalar) -> Callable[..., float]:
    """Return the program with no guard, and no check of its digits."""
    python = Python()
    unit = TranslationUnit(Names({*python.reserved, "measure"}), python.known, math.inf)
    arguments, lowering = [unit.variable(symbol) for symbol in request.symbols], Lowering(unit)
    main = lowering.function("measure", arguments, lowering.program(scalar.formula, scalar.nodes, checked=False))
    namespace: dict[str, Any] = {}
    # The text holds only numbers and identifiers of our own making.
    exec(python.support(Listing(main, unit.inner, unit.calls)) + "\n" + python.definition(main), namespace)
    return namespace["measure"]
