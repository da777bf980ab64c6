"""`codegen`: a measure as source text for another program."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from typing import Any

import sympy as sp

from smpsym.algebra.expressions.numbers import shown
from smpsym.algebra.expressions.variables import TIME
from smpsym.algebra.linear.equation import MarkovRow
from smpsym.curves.curve import Curve
from smpsym.declarations.conditions import Condition
from smpsym.errors import ModelError, listing, suggestion
from smpsym.export.code.curves import lowered_curve
from smpsym.export.code.domain import guarded, least, open_in
from smpsym.export.code.faces import with_right_faces
from smpsym.export.code.graph import Function
from smpsym.export.code.languages import LANGUAGES
from smpsym.export.code.languages.language import Language, Listing
from smpsym.export.code.lowering import Lowering, TranslationUnit
from smpsym.export.code.names import Names
from smpsym.export.code.request import Request
from smpsym.kernels.clock_graph import has_age
from smpsym.kernels.transitions import Outcome, Restart
from smpsym.model.base import ModelBase
from smpsym.model.jump_graph import Need
from smpsym.model.requests import Measure
from smpsym.threads import in_turn

# Generated code has no other route, so it gives up only where fewer than nine digits would be left.
_CANCELLATION = 1e6
_MOST_STATES_LISTED = 20  # keeps the opening comment of a large model's code to about a page
_NO_CASE = "Some orders of the times rule out a jump and are not valid here. For them, use the model's subs."


@in_turn
def codegen(
    model: Any, measure: Measure, args: Sequence[sp.Symbol | str], *, language: str = "python", name: str | None = None
) -> str:
    """Return the source text of a function of `args` that gives a measure; for a curve, time comes first.

    `language` is "python" (NumPy and SciPy), "c" (C99), "fortran" (2008), "octave" (or MATLAB) or "r".
    The function is called `name`, by default after the measure. The text stands alone: it holds the
    subtraction-free program, and the special functions or quadrature that this needs.
    It has a case for each order of times that changes the model's graph. A rate or a probability of 0
    that rules out a jump on which the program relies is refused like an invalid value.

    A curve with parameters needs laws made of exponential stages or a formula in time; for Python, a
    closed transform without delays will do too. Any other raises `NoClosedFormError` until all its
    parameters have values, and is then written as polynomial pieces that are good to seven digits.

    Examples
    --------
    >>> import sympy as sp, smpsym as sm
    >>> lam, T = sp.symbols("lambda T", positive=True)
    >>> model = sm.Model.from_clocks({"on": {"failed": sm.Exponential(lam), "off": sm.Fixed(T)}})
    >>> source = sm.codegen(model, lambda m: m.hitting_probability("off"), [lam, T], language="c", name="success")
    >>> print(source[source.index("double success") :])
    double success(double lambda_, double T)
    {
        if (!(lambda_ >= 0.0)) return NAN;
        if (!(T >= 0.0)) return NAN;
        return exp(-T * lambda_);
    }
    <BLANKLINE>
    """
    target = _language(language)
    name = _function_name(name, measure, target)
    request = Request.of(model, measure, args, by_points=False)
    unit = TranslationUnit(Names({*target.reserved, name, f"{name}_module"}), target.known, _CANCELLATION)
    arguments = [unit.variable(symbol) for symbol in request.arguments]
    lowering, conditions = Lowering(unit), request.conditions
    result, margins, notes = _in_cases(lowering, request, "invert" in target.known)
    if isinstance(request.resolved, Curve):
        conditions = [Condition(TIME), *conditions]
    main = lowering.function(name, arguments, result)
    possible = [Condition(margin, strict=True) for margin in margins]
    conditions = [each for each in conditions if each._replace(strict=True) not in possible] + possible
    main.requirements = list(_requirements(lowering, conditions))
    notes.append(target.failure)
    return target.source(Listing(main, unit.inner, unit.calls, description(request, main, notes)))


def _in_cases(lowering: Lowering, request: Request, may_invert: bool) -> tuple[int, list[sp.Expr], list[str]]:
    """Return the result over all regions, the margins that must be positive for it, and notes for the header."""
    conditions, cases = request.conditions, request.cases()
    strict = [margin for margin, is_strict in conditions if is_strict]
    values: list[int] = []
    margins: list[list[sp.Expr]] = []
    notes: list[str] = []
    needs: list[Need] = []
    for _, region, part in cases:
        if part is None:
            value, required = lowering.value(sp.nan), [sp.S.Zero]
        else:
            if isinstance(part.resolved, Curve):
                value, method = lowered_curve(lowering, part.resolved, conditions, may_invert)
                notes.append(method)
            else:
                value = lowering.program(part.resolved.formula, part.resolved.nodes)
            own = with_right_faces(part, part.needs(strict)) if len(cases) == 1 else open_in(region, part.needs(strict))
            value, required = guarded(lowering, value, own)
            needs += own
        values.append(value)
        margins.append(required)
    result = values[-1]
    for case, value in zip(cases[-2::-1], values[-2::-1], strict=True):
        result = lowering.call("where", lowering.value(case.condition), value, result)
    shared = [margin for margin in margins[-1] if all(margin in others for others in margins)]
    rest = [least([margin for margin in each if margin not in shared]) for each in margins]
    if set(rest) != {1}:
        shared.append(sp.Piecewise(*zip(rest, (case.condition for case in cases), strict=True), evaluate=False))
    undefined = any(case.value is None for case in cases)
    return result, shared, [*dict.fromkeys(notes), *needed_jumps(needs), *[_NO_CASE] * undefined]


def _language(language: Any) -> Language:
    if not isinstance(language, str) or language not in LANGUAGES:
        hint = " MATLAB runs the code for 'octave'." if str(language).lower() == "matlab" else ""
        raise ModelError(
            f"{language!r} is not a language of codegen. Choose among {listing(LANGUAGES)}."
            + (hint or suggestion(str(language).lower(), LANGUAGES))
        )
    return LANGUAGES[language]


def _function_name(name: Any, measure: Measure, target: Language) -> str:
    if name is None:
        return Names(target.reserved).like(measure if isinstance(measure, str) else "measure")
    if not isinstance(name, str) or not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]{0,49}", name):
        raise ModelError(
            f"name={name!r} cannot name a function. Use up to 50 ASCII letters, digits and underscores, a letter first."
        )
    if target.refuses(name):
        raise ModelError(
            f"name={name!r} already has a meaning in this language or in the generated code. Choose another."
        )
    return name


def _requirements(lowering: Lowering, conditions: list[Condition]) -> Iterator[str]:
    for margin, strict in conditions:
        yield lowering.inline((sp.Gt if strict else sp.Ge)(margin, 0, evaluate=False))


def description(request: Request, function: Function, notes: list[str]) -> list[str]:
    """Return paragraphs on the measure, the arguments and the model."""
    measure = f"the measure {request.measure!r}" if isinstance(request.measure, str) else "a measure"
    lines = [f"{function.name}({', '.join(function.arguments)}): {measure}, generated by smpsym.", ""]
    width = max(map(len, function.arguments), default=0)
    lines += ["Arguments:"] if function.arguments else []
    for name, symbol in zip(function.arguments, request.arguments, strict=True):
        lines.append(f"  {name:{width}}  {'the time' if symbol == TIME else f'the parameter {symbol.name!r}'}")
    return [*lines, *_about(request.model), "", *notes]


def needed_jumps(needs: list[Need]) -> list[str]:
    """Return a paragraph on the jumps that the arguments must leave possible, if there are any."""
    if not needs:
        return []
    names = list(dict.fromkeys(need.jumps for need in needs))
    jumps = "; ".join(names[:_MOST_STATES_LISTED])
    more = "; and more" if len(names) > _MOST_STATES_LISTED else ""
    return [
        f"Arguments are valid only if they leave these possible: {jumps}{more}. "
        "For others, put the values into the model with subs."
    ]


def _about(model: Any) -> Iterator[str]:
    if not isinstance(model, ModelBase):
        yield f"Of: {model!r}"
        return
    states = model._declaration.states
    yield f"Model: {len(states)} states, starting in {listing(states[i] for i in model._start)}."
    if model._down:
        yield f"Down: {listing(states[i] for i in sorted(model._down))}."
    for i, state in enumerate(states[:_MOST_STATES_LISTED]):
        yield from (f"  {state!r} -> {move}" for move in _moves(model, i))
    if len(states) > _MOST_STATES_LISTED:
        yield f"  and the moves of {len(states) - _MOST_STATES_LISTED} more states"
    races = (model._declaration.transitions(i) or () for i in range(len(states[:_MOST_STATES_LISTED])))
    if aged := [clock for race in races for clock in race if clock.name and has_age(clock)]:
        pausing = " With resume=True, other states pause it." * any(clock.resume for clock in aged)
        yield f"A Clock keeps its age across the states that list it, until it rings or is restarted.{pausing}"


def _moves(model: ModelBase, i: int) -> Iterator[str]:
    states = model._declaration.states
    if (race := model._declaration.transitions(i)) is not None:
        for clock in race:
            yield f"{' or '.join(_branch(model, outcome) for outcome in clock.outcomes)} after {clock.declared}"
    elif isinstance(row := model._kernel.rows[i], MarkovRow):
        yield from (f"{states[j]!r} at rate {shown(rate, model._inexact)}" for j, rate in row.rates.items())
    elif row.exits:
        yield listing(states[j] for j in row.exits)


def _branch(model: ModelBase, outcome: Outcome) -> str:
    state = model._declaration.states[outcome.target]
    target = Restart(state, *outcome.restarted) if outcome.restarted else state
    return repr(target) + ("" if outcome.weight == 1 else f" ({shown(outcome.weight, model._inexact)})")
