"""A measure, named or given as a function of the model, as a program or a curve."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import sympy as sp
from sympy.core.function import AppliedUndef

from smpsym.algebra.expressions.numbers import exact, is_inexact
from smpsym.algebra.linear.arithmetic import Computation
from smpsym.algebra.linear.evaluator import Recorder
from smpsym.algebra.linear.program import Node, needed
from smpsym.curves.curve import Curve
from smpsym.engines.protocol import Declared
from smpsym.errors import ModelError, SmpsymError, listing, suggestion
from smpsym.laws.law import Law
from smpsym.measure import CURVE, MeasureInfo, measures_of
from smpsym.model.measures.mission import Mission
from smpsym.model.parametrised import Parametrised
from smpsym.model.replaced_symbols import refuse_use_of_replaced_symbols

Measure = str | Callable[[Any], Any]

MOMENTS = {"mean", "moment", "variance", "std"}
_KNOWN_AS = {
    "mttr": "The mean time to repair is 'mean_down_time'.",
    "mtbf": "The time between failures is 'mean_up_time', or with the repair, lambda m: 1 / m.failure_frequency().",
    "mtsf": "The mean time to system failure is 'mttf'.",
}


class Question(NamedTuple):
    """One call of a measure, by its name. Without an owner, it is a calculation that is part of no measure.

    If the answer is a law, `for_moments` says that it is asked for one of its moments.
    """

    owner: object
    name: str
    arguments: list[Any]
    for_moments: bool = False


@dataclass(frozen=True)
class Scalar:
    """A formula in the parameters and in symbols that stand for `nodes` of one subtraction-free program.

    `questions` are the measures that it is made of, or None if they are not known.
    """

    formula: sp.Expr
    nodes: dict[sp.Symbol, Node]
    inexact: bool
    questions: tuple[Question, ...] | None = None


@dataclass(frozen=True, eq=False)
class _Listener(Recorder):
    """Notes the measures that are asked for from outside, and the calculations that are part of none."""

    _heard: list[Question | None] = field(default_factory=list)
    _open: list[MeasureInfo] = field(default_factory=list)
    _answers: list[Any] = field(default_factory=list)

    def answer(self, owner: Any, info: MeasureInfo, arguments: list[Any], work: Callable[[], Any]) -> Any:
        is_used_up = any(isinstance(argument, Iterator) for argument in arguments)
        self._open.append(info)
        try:
            result = work()
        finally:
            self._open.pop()
        if not self._open and not isinstance(owner, Law):
            self._hear(None if is_used_up else Question(owner, info.name, arguments), result)
        elif not self._open and info.name in MOMENTS:  # a law was itself the answer to a question
            for k, (question, answer) in enumerate(zip(self._heard, self._answers, strict=True)):
                if question and answer is owner:
                    self._heard[k] = question._replace(for_moments=True)
        return result

    def results(self, compute: Computation) -> list[sp.Expr]:
        # What follows a curve is its transform.
        if not self._open and not (self._answers and isinstance(self._answers[-1], Curve)):
            self._hear(Question(None, "", []), None)
        return super().results(compute)

    def _hear(self, question: Question | None, answer: Any) -> None:
        self._heard.append(question)
        self._answers.append(answer)

    @property
    def questions(self) -> tuple[Question, ...] | None:
        return tuple(filter(None, self._heard)) if self._heard and None not in self._heard else None


def models_in(owner: object) -> tuple[Declared, ...]:
    """Return the models that a measure's owner is made of: itself, a system's components, or none."""
    return owner._models if isinstance(owner, Parametrised) else ()


def measure_of(model: Any, measure: Measure) -> Any:
    """Return what a model gives for a measure's name or function."""
    if callable(measure) and not isinstance(measure, Curve | sp.Basic):
        return _called(measure, model)
    names = measure_names(type(model))
    if not isinstance(measure, str):
        raise ModelError(
            f"A value of type {type(measure).__name__} is not a measure. Give one name, such as 'mttf', or put the "
            "calculation in a function of the model, as in lambda m: smpsym.Reward(m, rates=...).rate()."
        )
    if measure not in names and not _is_users_own(type(model), measure):
        raise ModelError(f"{measure!r} is not a measure. {_remedy(model, measure, names)}")
    member = getattr(model, measure)
    if not inspect.ismethod(member):
        return member
    if measure in names or model._recorder is None:
        return member()
    info = MeasureInfo(measure, "scalar", measure.replace("_", " "), letters="", unknown="", needs_argument=False)
    return model._recorder.answer(model, info, [], member)


def _is_users_own(owner: type, name: str) -> bool:
    """Say whether a user's subclass adds a public member of this name, which cannot be in the table."""
    homes = [base.__module__.partition(".")[0] for base in owner.__mro__ if name in vars(base)]
    return bool(homes) and "smpsym" not in homes and not name.startswith("_")


def _called(function: Callable[[Any], Any], model: Any) -> Any:
    try:
        inspect.signature(function).bind(model)
    except TypeError:
        name = function.__name__ if inspect.ismethod(function) else "mttf"
        raise ModelError(
            f"A measure's function takes the model as its one argument, as in lambda m: m.{name}()."
        ) from None
    except ValueError:  # a built-in that does not tell its signature
        pass
    result = function(model)
    if inspect.ismethod(result):
        raise ModelError(f"The measure gives the method {result.__name__} itself. Call it: {result.__name__}().")
    if isinstance(result, Mapping | Law):
        kind = "a dict" if isinstance(result, Mapping) else "a law"
        raise ModelError(f"The measure gives {kind}, not a scalar or a curve. Pick one, such as [state] or .mean().")
    return result


def _remedy(model: Any, name: str, names: list[str]) -> str:
    if name.lower() in _KNOWN_AS and "mean_up_time" in names:
        return _KNOWN_AS[name.lower()]
    if hasattr(type(model), name):
        return (
            "It needs an argument, or gives more than one number or curve. Use a function of the model, "
            "such as lambda m: m.steady_state()['up'] or lambda m: m.time_to_failure().std()."
        )
    named = f"one of the names {listing(names, most=30)}, or " if names else ""
    return (
        f"Give {named}a function of the model such as lambda m: m.probability('failed')."
        f"{suggestion(name.lower(), names)}"
    )


def measure_names(owner: type) -> list[str]:
    """Return the measures of a class that give a curve or a scalar and take no argument."""
    return [name for name, info in measures_of(owner).items() if info.is_nameable]


def resolve(model: Any, measure: Measure, recorder: Recorder | None = None) -> Scalar | Curve:
    """Return a measure as a `Scalar`, or as a curve of the model itself.

    The measure sees a stand-in whose scalars are symbols, so no long formula is ever written. One that
    looks inside them, to differentiate, substitute or compare, sees the model's own formulas.
    """
    if not isinstance(model, Parametrised | Law):
        raise ModelError(f"A measure needs a model or a law first, not {model!r}.")
    own = model._evaluator
    recorder = replace(recorder or _Listener(), inexact=own.inexact, unknowns=own.unknowns)
    # A law has no stand-in, and gives its formulas.
    if isinstance(model, Parametrised) and (isinstance(measure, str) or _only_combines(model, measure)):
        result = measure_of(model._with(_recorder=recorder), measure)
        questions = recorder.questions if isinstance(recorder, _Listener) else None
    else:
        result, questions = measure_of(model, measure), questions_of(model, measure)
    if isinstance(result, Curve):
        return measure_of(model, measure)
    formula = exact(_without_undefined_cases(result), "The value of a measure")
    nodes = {symbol: node for symbol, node in recorder.nodes.items() if formula.has(symbol)}
    return Scalar(formula, nodes, own.inexact or is_inexact(result), questions)


def _without_undefined_cases(result: Any) -> Any:
    """Drop the cases that divide by 0, as for a mean given what cannot happen. No case then covers those values."""
    if not isinstance(result, sp.Expr) or not result.has(sp.nan, sp.zoo):
        return result

    def defined(*cases: Any) -> sp.Expr:
        undefined = [condition for value, condition in cases if value.has(sp.nan, sp.zoo)]
        kept = [
            (value, sp.And(condition, *(~other for _, other in cases[:k] if other in undefined)))
            for k, (value, condition) in enumerate(cases)
            if condition not in undefined
        ]
        return sp.Piecewise(*kept) if kept else sp.nan

    return result.replace(sp.Piecewise, defined)


def questions_of(model: Any, measure: Measure) -> tuple[Question, ...] | None:
    """Return the measures that a function asks a model for; None if that cannot be seen."""
    if not isinstance(model, Parametrised):
        if not isinstance(measure, str):
            return None
        is_curve = measure in measures_of(type(model)) and measures_of(type(model))[measure].kind == "curve"
        return (Question(model, CURVE, [measure]) if is_curve else Question(model, measure, []),)
    probe = _Probe(model._evaluator.inexact, model._evaluator.unknowns)
    try:
        result = measure_of(model._with(_recorder=probe), measure)
    except (SmpsymError, TypeError):  # it needs numbers
        return None
    return (question_of(result),) if isinstance(result, Curve) else probe.questions


def question_of(curve: Curve) -> Question:
    owner = curve._owner
    return Question(owner.model if isinstance(owner, Mission) else owner, CURVE, [curve._recipe.measure])


_OPAQUE = sp.Function("_result")


@dataclass(frozen=True, eq=False)
class _Probe(_Listener):
    """Gives each result as an unknown function of its parameters, on which any look inside leaves a mark.

    The model's `symbols` are always among them: they may decide the graph, though the program does not show them.
    """

    symbols: frozenset[sp.Symbol] = frozenset()

    def _symbol_for(self, node: Node) -> sp.Expr:
        leaves = [part.leaf for part in needed([node]) if part.operation is None]
        inside = self.symbols.union(*(leaf.free_symbols | leaf.atoms(AppliedUndef) for leaf in leaves))
        result = _OPAQUE(len(self.nodes), *inside)
        self.nodes[result] = node
        return result


def _only_combines(model: Any, measure: Measure) -> bool:
    """Say whether a function of the model does no more than arithmetic on its scalars."""
    try:
        return not _leaves_a_mark(model, measure)
    except TypeError:  # it wants a float, or the truth of a comparison
        return False


def needs_symbols(model: Any, measure: Measure, fixed: Any = None) -> bool:
    """Say whether a function differentiates or substitutes into its scalars, which numbers would not show.

    Given `fixed`, the model with values in it, a function that needs both the symbols and the values is refused.
    """
    if isinstance(measure, str) or not isinstance(model, Parametrised):
        return False
    try:
        return _leaves_a_mark(model, measure)
    except (SmpsymError, TypeError):  # it needs numbers
        if fixed is not None:
            refuse_use_of_replaced_symbols(fixed, measure, model._symbols - fixed._symbols)
        return False


def _leaves_a_mark(model: Any, measure: Measure) -> bool:
    probe = _Probe(model._evaluator.inexact, model._evaluator.unknowns, symbols=frozenset(model._symbols))
    result = measure_of(model._with(_recorder=probe), measure)
    if not isinstance(result, sp.Basic):
        return False
    binders = result.atoms(sp.Derivative, sp.Subs, sp.Integral, sp.Sum, sp.Limit)
    return not result.atoms(_OPAQUE) <= probe.nodes.keys() or any(binder.has(_OPAQUE) for binder in binders)
