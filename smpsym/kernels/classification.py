"""The communicating classes of a model's graph."""

from __future__ import annotations

from collections.abc import Callable, Collection, Hashable, Iterable, Iterator
from dataclasses import dataclass
from math import gcd
from typing import Protocol

from smpsym.kernels.kernel import Kernel
from smpsym.kernels.states import States
from smpsym.numerics.graphs import Successors, strong_components
from smpsym.storage.tags import stored


class StateGraph(Protocol):
    """What `classify` reads of a declaration."""

    @property
    def states(self) -> States: ...
    def targets(self, state: int) -> Iterable[int]: ...
    def resting_states(self) -> Collection[int]: ...


@stored("Classification")
@dataclass(frozen=True)
class Classification:
    """The structure of a model's jumps, whatever its start. A symbolic rate or probability counts as positive.

    A clock that another always beats gives no jump. Where several clocks run with different ages, one that may be
    running on entry to a state is assumed able to ring first there. The ages may in fact rule out such a jump, as
    with fixed times that keep in step.

    Attributes
    ----------
    classes
        The communicating classes: the largest sets of states that all lead to each other.
    closed_classes
        The classes in which the process goes on for ever, an absorbing state being one.
    absorbing
        The states with no way out, or none but to themselves.
    transient
        The states outside the closed classes, which are entered only finitely often.
    periods
        For each state that can be returned to, the greatest common divisor of the numbers of jumps
        that a return can take. An absorbing state has period 1.

    Examples
    --------
    >>> import smpsym as sm
    >>> sm.Model.from_generator([[-1, 1], [2, -2]]).classify().periods
    {0: 2, 1: 2}
    """

    classes: tuple[States, ...]
    closed_classes: tuple[States, ...]
    absorbing: States
    transient: States
    periods: dict[Hashable, int]


def classify(declaration: StateGraph) -> Classification:
    """Return the classes of the graph of `targets`, which needs no kernel."""

    def labelled(numbers: Iterable[int]) -> States:
        return States(declaration.states[i] for i in sorted(numbers))

    everything, resting = range(len(declaration.states)), declaration.resting_states()
    targets = [tuple(declaration.targets(i)) for i in everything].__getitem__
    classes = communicating_classes(everything, targets)
    closed = [members for members in classes if _is_closed(members, targets, resting.__contains__)]
    absorbing = [i for i in everything if all(j == i for j in targets(i))]
    periods = {i: period for members in classes if (period := _period(members, targets)) for i in members}
    periods.update(dict.fromkeys(absorbing, 1))
    return Classification(
        tuple(map(labelled, classes)),
        tuple(map(labelled, closed)),
        labelled(absorbing),
        labelled(set(everything).difference(*closed)),
        {declaration.states[i]: periods[i] for i in sorted(periods)},
    )


def ending_classes(declaration: StateGraph, start: Iterable[int]) -> Iterator[list[int]]:
    """Yield the closed classes that can be reached from a start, and each state that may never be left."""
    resting = declaration.resting_states()
    for members in communicating_classes(start, declaration.targets):
        if _is_closed(members, declaration.targets, resting.__contains__):
            yield members
        else:
            yield from ([i] for i in members if i in resting)


def is_closed(kernel: Kernel, members: list[int], successors: Successors) -> bool:
    """Say whether a class is never left. One with a stay that may last for ever comes to rest, so it is not."""
    return _is_closed(members, successors, lambda i: kernel.rows[i].never_leaves != 0)


def _is_closed(members: list[int], successors: Successors, may_rest: Callable[[int], bool]) -> bool:
    inside = set(members)
    if any(j not in inside for i in members for j in successors(i)):
        return False
    return len(members) == 1 or not any(map(may_rest, members))


def communicating_classes(seeds: Iterable[int], successors: Successors) -> list[list[int]]:
    """Return the classes that can be reached from the seeds, in ascending order."""
    return sorted(strong_components(seeds, successors))


def _period(members: list[int], successors: Successors) -> int:
    """Return the period of a class, or 0 if it holds no cycle."""
    inside, depth, period = set(members), {members[0]: 0}, 0
    waiting = [members[0]]
    while waiting:
        i = waiting.pop()
        for j in inside.intersection(successors(i)):
            if j not in depth:
                depth[j] = depth[i] + 1
                waiting.append(j)
            period = gcd(period, depth[i] + 1 - depth[j])
    return period
