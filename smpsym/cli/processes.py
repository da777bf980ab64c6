"""The main measures of the processes that are not a `Model`, as plain text."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

from smpsym import CountableModel, DecisionProcess, PeriodicChain, System
from smpsym.cli.summary import Summary, equation, labelled, note, result, shares
from smpsym.cli.text import aligned, shown
from smpsym.errors import SmpsymError


def summary_of_process(process: Any, values: Mapping[str, Any]) -> Summary:
    facts = {
        "Kind": [type(process).__name__],
        "Values": [f"{name}={value}" for name, value in values.items()],
        "Symbols": [symbol.name for symbol in process.parameters],
    }
    if isinstance(process, System):
        blocks = [[f"At level {k} or above:", *_scalars(process.at_level(k))] for k in process.levels[1:]]
    elif isinstance(process, DecisionProcess):
        blocks = [_or_reason("Best policy", _best_policy, process)]
    elif isinstance(process, CountableModel):
        blocks = [_scalars(process) if process._is_down else _or_reason("Long-run shares", shares, process)]
    elif isinstance(process, PeriodicChain):
        blocks = [_or_reason("Long-run shares", shares, process), _scalars(process) if process.down else []]
    else:
        blocks = [_scalars(process)]
    return Summary([labelled(facts), *blocks], [])


def _or_reason(name: str, lines: Callable[[Any], list[str]], process: Any) -> list[str]:
    try:
        return lines(process)
    except SmpsymError as error:
        return note(name, error)


def _scalars(process: Any) -> list[str]:
    return [*result("MTTF", process.mttf), *result("Steady availability", process.steady_availability)]


def _best_policy(process: DecisionProcess) -> list[str]:
    policy = process.best_policy()
    table = [["state", "best action"], *([shown(state), shown(action)] for state, action in policy.actions.items())]
    return [*aligned(table), *equation("Reward per unit time", policy.gain)]
