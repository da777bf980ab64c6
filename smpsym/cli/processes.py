"""The main measures of the processes that are not a `Model`, as plain text."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import singledispatch
from typing import Any

from smpsym import DecisionProcess, System
from smpsym.cli.summary import Summary, equation, labelled, note, result, shares
from smpsym.cli.text import aligned, shown
from smpsym.errors import SmpsymError
from smpsym.measure import measures_of
from smpsym.model.base import ModelBase

_HEADLINES = {"mttf": "MTTF", "steady_availability": "Steady availability"}


def summary_of_process(process: Any, values: Mapping[str, Any]) -> Summary:
    facts = {
        "Kind": [type(process).__name__],
        "Values": [f"{name}={value}" for name, value in values.items()],
        "Symbols": [symbol.name for symbol in process.parameters],
    }
    return Summary([labelled(facts), *_blocks(process)], [])


@singledispatch
def _blocks(process: Any) -> list[list[str]]:
    """Return the paragraphs of any process, from the measures that it offers."""
    # Infinitely many shares would bury the measures of failure, so they stand only in their place.
    has_shares = "steady_state" in measures_of(type(process)) and (
        isinstance(process, ModelBase) or not process._has_down
    )
    return [
        _or_reason("Long-run shares", shares, process) if has_shares else [],
        _scalars(process) if process._has_down or not has_shares else [],
    ]


@_blocks.register(System)
def _of_levels(system: System) -> list[list[str]]:
    return [[f"At level {k} or above:", *_scalars(system.at_level(k))] for k in system.levels[1:]]


@_blocks.register(DecisionProcess)
def _of_decisions(process: DecisionProcess) -> list[list[str]]:
    return [_or_reason("Best policy", _best_policy, process)]


def _or_reason(name: str, lines: Callable[[Any], list[str]], process: Any) -> list[str]:
    try:
        return lines(process)
    except SmpsymError as error:
        return note(name, error)


def _scalars(process: Any) -> list[str]:
    offered = (name for name in _HEADLINES if name in measures_of(type(process)))
    return [line for name in offered for line in result(_HEADLINES[name], getattr(process, name))]


def _best_policy(process: DecisionProcess) -> list[str]:
    policy = process.best_policy()
    table = [["state", "best action"], *([shown(state), shown(action)] for state, action in policy.actions.items())]
    return [*aligned(table), *equation("Reward per unit time", policy.gain)]
