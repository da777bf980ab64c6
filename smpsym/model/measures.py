"""A measure, named or given as a function of the model, as a program or a curve."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import sympy as sp
from sympy.core.function import AppliedUndef

from smpsym.algebra.evaluator import Recorder
from smpsym.algebra.numbers import exact, is_inexact
from smpsym.algebra.program import Node, needed
from smpsym.curves.curve import Curve
from smpsym.errors import ModelError, listing, suggestion
from smpsym.laws.law import Law
from smpsym.model.base import ModelBase

Measure = str | Callable[[Any], Any]


@dataclass(frozen=True)
class Scalar:
    """A formula in the parameters and in symbols that stand for `nodes` of one subtraction-free program."""

    formula: sp.Expr
    nodes: dict[sp.Symbol, Node]
    inexact: bool


def models_in(owner: Any) -> tuple[Any, ...]:
    """Return the models that a measure's owner is made of: itself, a system's components, or none."""
    return (owner,) if isinstance(owner, ModelBase) else getattr(owner, "_models", ())


def measure_of(model: Any, measure: Measure) -> Any:
    """Return what a model gives for a measure's name or function."""
    if callable(measure) and not isinstance(measure, Curve | sp.Basic):
        return measure(model)
    names = measure_names(type(model))
    if not isinstance(measure, str) or measure not in names:
        raise ModelError(
            f"{measure!r} is not a measure. Give one of the names {listing(names, most=30)}, or a function "
            f"of the model such as lambda m: m.hitting_probability('failed').{suggestion(measure, names)}"
        )
    member = getattr(model, measure)
    return member if isinstance(member, Curve) else member()


def measure_names(kind: type) -> list[str]:
    """Return the members of a class that give a curve or a scalar and take no argument."""
    names = []
    for name in dir(kind):
        member = inspect.getattr_static(kind, name)
        function = member.fget if isinstance(member, property) else member
        if name.startswith("_") or not inspect.isfunction(function):
            continue
        signature = inspect.signature(function)
        needs = sum(item.default is item.empty for item in signature.parameters.values())
        if needs == 1 and signature.return_annotation in ("Curve", "sp.Expr", Curve, sp.Expr):
            names.append(name)
    return names


def resolve(model: Any, measure: Measure, recorder: Recorder | None = None) -> Scalar | Curve:
    """Return a measure as a `Scalar`, or as a curve of the model itself.

    The measure sees a stand-in whose scalars are symbols, so no long formula is ever written. One that
    looks inside them, to differentiate, substitute or compare, sees the model's own formulas.
    """
    if not hasattr(model, "_evaluator"):
        raise ModelError(f"A measure needs a model or a law first, not {model!r}.")
    own = model._evaluator
    recorder = replace(recorder or Recorder(), inexact=own.inexact, unknowns=own.unknowns)
    # A law has no stand-in, and gives its formulas.
    stands_in = hasattr(model, "_with") and (isinstance(measure, str) or _only_combines(model, measure))
    result = measure_of(model._with(_recorder=recorder) if stands_in else model, measure)
    if isinstance(result, Curve):
        return measure_of(model, measure)  # type: ignore[no-any-return]
    if isinstance(result, Mapping | Law):
        kind = "a dict" if isinstance(result, Mapping) else "a law"
        raise ModelError(f"The measure gives {kind}, not a scalar or a curve. Pick one, such as [state] or .mean().")
    formula = exact(result, "The value of a measure")
    nodes = {symbol: node for symbol, node in recorder.nodes.items() if formula.has(symbol)}
    return Scalar(formula, nodes, own.inexact or is_inexact(result))


_OPAQUE = sp.Function("_result")


class _Probe(Recorder):
    """Gives each result as an unknown function of its parameters, on which any look inside leaves a mark."""

    def _symbol_for(self, node: Node) -> sp.Expr:
        leaves = [part.leaf for part in needed([node]) if part.operation is None]
        inside = set().union(*(leaf.free_symbols | leaf.atoms(AppliedUndef) for leaf in leaves))
        result = _OPAQUE(len(self.nodes), *inside)
        self.nodes[result] = node
        return result


def _only_combines(model: Any, measure: Measure) -> bool:
    """Say whether a function of the model does no more than arithmetic on its scalars."""
    probe = _Probe(model._evaluator.inexact, model._evaluator.unknowns)
    try:
        result = measure_of(model._with(_recorder=probe), measure)
    except TypeError:  # it wants a float, or the truth of a comparison
        return False
    if not isinstance(result, sp.Basic):
        return True
    binders = result.atoms(sp.Derivative, sp.Subs, sp.Integral, sp.Sum, sp.Limit)
    return result.atoms(_OPAQUE) <= probe.nodes.keys() and not any(binder.has(_OPAQUE) for binder in binders)
