"""The communicating classes of a model's graph."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Iterator
from dataclasses import dataclass
from math import gcd

from smpsym.kernels.kernel import Kernel
from smpsym.kernels.states import States

Successors = Callable[[int], Iterable[int]]


@dataclass(frozen=True)
class Classification:
    """The structure of a model's jumps, whatever its start. A symbolic rate or probability counts as positive.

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


def classify(kernel: Kernel) -> Classification:
    def labelled(numbers: Iterable[int]) -> States:
        return States(kernel.states[i] for i in sorted(numbers))

    everything = range(len(kernel.rows))
    classes = communicating_classes(everything, kernel.successors)
    closed = [members for members in classes if is_closed(kernel, members, kernel.successors)]
    absorbing = [i for i in everything if all(j == i for j in kernel.successors(i))]
    periods = {i: period for members in classes if (period := _period(members, kernel.successors)) for i in members}
    periods.update(dict.fromkeys(absorbing, 1))
    return Classification(
        tuple(map(labelled, classes)),
        tuple(map(labelled, closed)),
        labelled(absorbing),
        labelled(set(everything).difference(*closed)),
        {kernel.states[i]: periods[i] for i in sorted(periods)},
    )


def is_closed(kernel: Kernel, members: list[int], successors: Successors) -> bool:
    """Say whether a class is never left. One with a stay that may last for ever comes to rest, so it is not."""
    inside = set(members)
    if any(j not in inside for i in members for j in successors(i)):
        return False
    return len(members) == 1 or all(kernel.rows[i].never_leaves == 0 for i in members)


def communicating_classes(seeds: Iterable[int], successors: Successors) -> list[list[int]]:
    """Return the classes that can be reached from the seeds, in ascending order.

    This is the path-based search, without recursion. SciPy's would cost its import on every first measure.
    """
    position: dict[int, int | None] = {}  # on the path; None once its class is complete
    path: list[int] = []
    roots: list[int] = []
    classes = []
    searches: list[tuple[int | None, Iterator[int]]] = [(None, iter(seeds))]
    while searches:
        place, onward = searches[-1]
        for j in onward:
            if j not in position:
                position[j] = len(path)
                roots.append(len(path))
                searches.append((len(path), iter(successors(j))))
                path.append(j)
                break
            while (earlier := position[j]) is not None and roots[-1] > earlier:
                roots.pop()
        else:
            searches.pop()
            if roots and roots[-1] == place:
                classes.append(sorted(path[place:]))
                position.update(dict.fromkeys(classes[-1]))
                del path[roots.pop() :]
    return sorted(classes)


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
