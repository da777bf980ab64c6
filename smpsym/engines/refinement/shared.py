"""One refinement for several questions, for a derivation, which describes one model and then solves it."""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import Any, TypeVar

from smpsym.engines.protocol import Declared
from smpsym.engines.refinement.cuts import Scope
from smpsym.engines.refinement.search import OVERRIDES, Process, Refinement, Refinements, Search
from smpsym.errors import ModelError

Result = TypeVar("Result")


class _Exhausted(Exception):
    """No refinement is left for a question, and no later engine is to be asked."""


@contextmanager
def _overriding(process: Declared, search: Search) -> Iterator[None]:
    """Let another search serve a process and its variants."""
    token = OVERRIDES.set({**OVERRIDES.get(), process._declaration: search})
    try:
        yield
    finally:
        OVERRIDES.reset(token)


def scopes_asked(process: Declared, ask: Callable[[], object]) -> list[tuple[Refinement[Any], Scope]] | None:
    """Return each refinement that some questions try, with its scope; None if one question is left unanswered."""
    asked: list[tuple[Refinement[Any], Scope]] = []

    def listening(refinements: Refinements[Any]) -> Iterator[Refinement[Any]]:
        for found in refinements.searched():
            asked.append((found, refinements.scope))
            yield found
        raise _Exhausted

    with suppress(_Exhausted), _overriding(process, listening):
        ask()
        return asked
    return None


def through_one_refinement(
    process: Process, ask: Callable[[], object], work: Callable[[Refinement[Process] | None], Result]
) -> Result:
    """Return the result of some work while a single model answers all the questions that `ask` puts to a process.

    The work is given that refinement, or None if the process has a kernel of its own.
    """
    if (obstacle := process._declaration.obstacle) is None:
        with _overriding(process, lambda refinements: iter(())):
            return work(None)
    if (asked := scopes_asked(process, ask)) is None:
        raise copy.copy(obstacle)
    first = {*process._start, *(i for found, _ in asked for i in found.original._start)}
    for found in Refinements(process, _common([scope for _, scope in asked]), first):

        def only(refinements: Refinements[Any], found: Refinement[Any] = found) -> Iterator[Refinement[Any]]:
            yield replace(found, original=refinements.process)
            raise _Exhausted

        with suppress(_Exhausted), _overriding(process, only):
            return work(found)
    raise ModelError(
        f"No one part of the model that has a kernel gives all these measures. Take them one by one. {obstacle}"
    )


def _common(scopes: Sequence[Scope]) -> Scope:
    """Return the scope that serves several questions."""
    ends = [dict(scope.ends) for scope in scopes]
    shared = set.intersection(*map(set, ends)) if ends else set()
    return Scope(
        frozenset((i, tuple(each[i] for each in ends)) for i in shared),
        all(scope.long_run for scope in scopes),
        frozenset().union(*(scope.marked for scope in scopes)),
    )
