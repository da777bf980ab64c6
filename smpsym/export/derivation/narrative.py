"""The course of a derivation: the measures are traced first, and then what they need is written down in order."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import sympy as sp

from smpsym.algebra.expressions.short_forms import size
from smpsym.algebra.expressions.variables import TIME, S
from smpsym.curves.curve import Curve
from smpsym.errors import NoClosedFormError, TooLargeError
from smpsym.export.derivation.blocks import Line
from smpsym.export.derivation.notation import Family, Typeset
from smpsym.export.derivation.overview import write_overview
from smpsym.export.derivation.sheet import Sheet
from smpsym.export.derivation.simplification import is_unsafe_to_rebuild, polished
from smpsym.export.derivation.solving import write_solution
from smpsym.export.derivation.systems import Solve
from smpsym.export.derivation.topics import Topic, combined_topic, curve_topic, quotient_topics
from smpsym.export.derivation.tracing import Outcome, Tracer
from smpsym.inversion.function import Quotient, TimeFunction
from smpsym.model.inequalities import where_possible
from smpsym.model.regions import orders_needed, valid_region
from smpsym.model.requests import Measure, resolve

if TYPE_CHECKING:
    from smpsym.engines.refinement.search import Refinement
    from smpsym.model.model import Model

# A symbolic solution swells with the states, so beyond so many it is slow to find and unlikely to be short.
_MAX_STATES_FOR_EXPLICIT_FORMULAS = 30
# Set by eye: a longer explicit formula reads better as steps, and a longer closed form is not worth its space.
_MAX_LINES_OF_AN_EXPLICIT_FORMULA = 4
_MAX_LINES_OF_A_CLOSED_FORM = 14
_RELATIONS = {"<": "<", ">": ">", "<=": r"\le", ">=": r"\ge"}


@dataclass(frozen=True, eq=False)
class _Section:
    """One requested measure: its result and, for a curve, the curve and its letter."""

    topic: Topic
    results: list[Typeset]
    curve: Curve | None = None
    family: Family | None = None


def _defined_by(event: Solve | Outcome) -> set[Typeset]:
    return {event.symbol} if isinstance(event, Outcome) else set(event.unknowns.values())


class Narrative:
    """Writes the derivation of some measures of one model on a sheet."""

    def __init__(self, model: Model, sheet: Sheet, refinement: Refinement[Model] | None) -> None:
        self._model, self._sheet = model, sheet
        self._tracer = Tracer(model, sheet.notation, refinement)
        self._explicit: dict[Typeset, sp.Expr | None] = {}

    def write(self, measures: Sequence[Measure]) -> None:
        tracer = self._tracer
        sections = [self._traced(measure) for measure in dict.fromkeys(measures)]
        needed = self._rest_on([symbol for section in sections for symbol in section.results])
        write_overview(tracer.model, tracer.entries, tracer.in_rates, self._sheet, tracer.refinement)
        for measure, section in zip(dict.fromkeys(measures), sections, strict=True):
            title = section.topic.title
            self._sheet.heading(title[0].upper() + title[1:])
            self._write_conditions(measure)
            self._write_section(section, needed)

    def _write_conditions(self, measure: Measure) -> None:
        """Say which orders of times the steps rely on."""
        valid, notation = valid_region(self._model), self._sheet.notation
        found = (valid.described(where_possible(need.possibility)) for need in orders_needed(self._model, measure))

        def written(condition: sp.Basic, is_inner: bool = False) -> str:
            if not isinstance(condition, sp.And | sp.Or):
                left, right = (notation.latex(notation.finished(side)) for side in condition.args)
                return f"${left} {_RELATIONS[condition.rel_op]} {right}$"
            word = " and " if isinstance(condition, sp.And) else " or "
            text = word.join(written(part, is_inner=True) for part in condition.args)
            return f"({text})" if is_inner else text

        if (condition := sp.And(*found)) not in (sp.true, sp.false):
            self._sheet.say(
                f"The following holds where {written(condition)}. Elsewhere some jump is impossible, "
                "and the model without it has a derivation of its own."
            )

    def _traced(self, measure: Measure) -> _Section:
        tracer = self._tracer
        known = len(tracer.events)
        result = resolve(self._model, measure, tracer.recorder)
        if isinstance(result, Curve):
            return self._traced_curve(result)
        for event in reversed(tracer.events):
            if isinstance(event, Outcome):
                is_constant = result.formula.is_Number and event in tracer.events[known:][-1:]
                if result.formula == (event.formula if is_constant else event.symbol):
                    return _Section(event.topic, [event.symbol])
        topic = combined_topic(measure)
        return _Section(topic, [tracer.outcome(result.formula, topic)])

    def _traced_curve(self, curve: Curve) -> _Section:
        topic, function, notation = curve_topic(curve), curve._function, self._sheet.notation
        family = notation.family(topic.letters, indices=0)
        if not isinstance(function, Quotient):
            return _Section(topic, [self._transform(function, topic, family)], curve, family)
        parts = zip((function.numerator, function.denominator), quotient_topics(curve), strict=True)
        results = [self._transform(part, item, notation.family(item.letters, indices=0)) for part, item in parts]
        return _Section(topic, results, curve, family)

    def _transform(self, function: TimeFunction, topic: Topic, family: Family) -> Typeset:
        tracer = self._tracer
        tracer.topic = topic
        value = function.laplace(tracer.recorder)
        tracer.topic = None
        return tracer.outcome(
            value, replace(topic, title=f"Laplace transform of the {topic.title}"), family.symbol(at=S)
        )

    def _rest_on(self, results: list[Typeset]) -> set[sp.Symbol]:
        """Return the results, and the measures and unknowns that they need."""
        needed = set(results)
        for event in reversed(self._tracer.events):
            if _defined_by(event) & needed:
                formulas = [event.formula] if isinstance(event, Outcome) else event.formulas()
                needed = needed.union(*(formula.free_symbols for formula in formulas))
        return needed

    def _write_section(self, section: _Section, needed_by_any: set[sp.Symbol]) -> None:
        sheet, title = self._sheet, section.topic.title
        if section.results[-1] in sheet.steps:
            again = sheet.notation.family(section.topic.letters, indices=0).symbol()
            sheet.say(f"As found above, the {title} is")
            sheet.conclude(again, section.results[-1])
            return
        needed = self._rest_on(section.results)
        due = [event for event in self._tracer.events if (_defined_by(event) & needed) - sheet.steps.keys()]
        solved: list[sp.Expr] = []
        for event, following in zip(due, [*due[1:], None], strict=True):
            if isinstance(event, Outcome):
                self._write_outcome(event, solved)
                solved = []
            else:
                solved = self._write_system(event, needed_by_any, following)
        if section.curve is not None and section.family is not None:
            self._write_inverse(section.curve, section.family.symbol(at=TIME), section.results)

    def _write_system(self, solve: Solve, needed: set[sp.Symbol], following: Solve | Outcome | None) -> list[sp.Expr]:
        """Write a system and its solution; or return the solution, if that is the following measure itself."""
        sheet, entries = self._sheet, self._tracer.entries
        entries.introduce(solve.formulas(), sheet)
        sheet.say(solve.introduction)
        sheet.show(solve.lines(sheet.notation))
        wanted = {i: symbol for i, symbol in solve.unknowns.items() if symbol in needed}
        is_result = isinstance(following, Outcome) and following.formula in wanted.values()
        is_left = write_solution(solve, wanted, entries, sheet, is_result)
        return [sheet.steps[symbol] for symbol in wanted.values()] if is_left else []

    def _write_outcome(self, outcome: Outcome, solved: list[sp.Expr]) -> None:
        sheet = self._sheet
        self._tracer.entries.introduce([outcome.formula], sheet)
        sheet.say(f"{'Hence the' if solved else 'The'} {outcome.topic.title} is")
        explicit = self._explicit[outcome.symbol] = self._short_explicit(outcome.symbol)
        # A solution that is in the model's own symbols already needs no second form.
        is_final = bool(solved) and (sheet.notation.is_generic or not solved[0].has(Typeset))
        forms = [*solved, explicit] if explicit is not None and not is_final else solved
        if is_final and explicit is not None and size(explicit) < size(solved[0]):
            forms = [explicit]
        if explicit is not None and explicit.is_number and not (explicit.is_Integer or explicit.is_infinite):
            forms.append(explicit.evalf())
        sheet.conclude(outcome.symbol, outcome.formula, forms)

    def _short_explicit(self, symbol: Typeset) -> sp.Expr | None:
        """Return a measure in the model's own parameters, if that is short enough to be worth printing."""
        model, sheet = self._tracer.model, self._sheet
        if (model._symbols or model._generals) and len(model.states) > _MAX_STATES_FOR_EXPLICIT_FORMULAS:
            return None
        try:
            explicit = sheet.notation.finished(self._tracer.explicit(symbol))
        except TooLargeError:
            return None
        if not is_unsafe_to_rebuild(explicit) and sheet.is_short(explicit, _MAX_LINES_OF_AN_EXPLICIT_FORMULA):
            return explicit if sheet.notation.inexact else polished(explicit)
        return explicit.evalf() if explicit.is_number else None

    def _write_inverse(self, curve: Curve, symbol: Typeset, transforms: list[Typeset]) -> None:
        sheet = self._sheet
        if len(transforms) > 1:
            sheet.say(
                f"The function ${symbol.latex}$ is the inverse transform of ${transforms[0].latex}$ "
                f"divided by that of ${transforms[1].latex}$."
            )
        # A transform too long to print has no closed form that could be printed.
        formula = None if any(self._explicit[item] is None for item in transforms) else self._closed_form(curve)
        if formula is not None:
            sheet.say("Inverting the transform gives" if len(transforms) == 1 else "This gives")
            sheet.conclude(symbol, polished(formula))
            self._explain_roots(formula)
        elif len(transforms) == 1:
            sheet.say(f"Values of ${symbol.latex}$ follow by inverting this transform numerically.")

    def _explain_roots(self, formula: sp.Expr) -> None:
        sheet = self._sheet
        sums = {sheet.notation.printer.root_set(item): item for item in formula.atoms(sp.RootSum)}
        for letter in sorted(sums):
            sheet.say(f"Here ${letter}$ is the set of the roots of")
            sign = -1 if sums[letter].poly.LC().could_extract_minus_sign() else 1
            sheet.show([Line("", (f"{sheet.notation.latex(sign * sums[letter].expr)} = 0",))])

    def _closed_form(self, curve: Curve) -> sp.Expr | None:
        try:
            formula = curve.formula(variable=self._sheet.notation.time)
        except (NoClosedFormError, TooLargeError):
            return None
        return formula if self._sheet.is_short(formula, _MAX_LINES_OF_A_CLOSED_FORM) else None
