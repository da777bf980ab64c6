"""A user's rates and impulses, checked against a model."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import sympy as sp

from smpsym.algebra.expressions.numbers import is_inexact
from smpsym.analysis.parameters import rates_by_state
from smpsym.engines.refinement.ties import jump_targets
from smpsym.errors import ModelError, listing
from smpsym.kernels.kernel import Move
from smpsym.laws.checks import parameter
from smpsym.laws.conversion import as_law, is_law
from smpsym.laws.law import Law
from smpsym.laws.signed import as_normal
from smpsym.model.model import Model

Rates = dict[int, sp.Expr]
Impulses = dict[Move, sp.Expr | Law]


def read_rates(model: Model, rates: Any) -> tuple[Rates, bool]:
    """Return the rates by the numbers of their states, and whether they have floats."""
    rates = _mapping(rates, "rates", "{'up': 80, 'down': -20}")
    read: Rates = {}
    for i, rate in rates_by_state(model._index, rates, "rates=").items():
        what = f"The reward rate of {model.states[i]!r}"
        if is_law(rate):
            raise ModelError(f"{what} is a law. Only an impulse may be random; give a number or a symbol.")
        read[i] = amount(model, rate, what)
    return read, any(map(is_inexact, rates.values()))


def read_impulses(model: Model, impulses: Any) -> tuple[Impulses, bool]:
    """Return the impulses by the numbers of their moves, and whether their fixed amounts have floats."""
    impulses = _mapping(impulses, "impulses", "{('up', 'down'): -500}")
    read: Impulses = {}
    for key, impulse in impulses.items():
        if not (isinstance(key, tuple) and len(key) == 2):
            raise ModelError(f"impulses= has the key {key!r}. Each key is a jump, written (source, target).")
        move = model._index.one(key[0], "impulses="), model._index.one(key[1], "impulses=")
        _require_listed(model, *move)
        what = f"The impulse from {key[0]!r} to {key[1]!r}"
        read[move] = (as_normal(impulse) or as_law(impulse, what)) if is_law(impulse) else amount(model, impulse, what)
    return read, any(is_inexact(impulse) for impulse in impulses.values() if not is_law(impulse))


def _require_listed(model: Model, source: int, target: int) -> None:
    """Refuse a jump that was never declared. One that a value has made impossible earns nothing."""
    listed = model._declaration.declared_targets(source)
    if listed is not None and target not in listed and target not in jump_targets(model._declaration, source):
        states = model.states
        raise ModelError(
            f"impulses= names the jump from {states[source]!r} to {states[target]!r}, which the model does not have. "
            f"From {states[source]!r} it jumps to {listing(dict.fromkeys(states[j] for j in listed))}."
        )


def amount(model: Model, value: Any, what: str) -> sp.Expr:
    """Return a finite real number or an expression that does not depend on time."""
    if getattr(value, "has", None) and value.has(model._variables.time):
        raise ModelError(f"{what} depends on the time, {model._variables.time}. It must be constant.")
    return parameter(value, what, "any")


def _mapping(given: Any, name: str, example: str) -> Mapping[Any, Any]:
    if given is not None and not isinstance(given, Mapping):
        raise ModelError(f"{name}= takes a dict such as {example}, not {given!r}.")
    return given or {}
