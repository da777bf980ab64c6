"""`Structure`: how a system's level follows from its components' states, and the ways of stating that."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence, Set
from dataclasses import dataclass
from itertools import product
from numbers import Integral, Real
from typing import Any

import numpy as np

from smpsym.errors import ModelError, TooLargeError, listing, suggestion
from smpsym.laws.law import Immutable
from smpsym.storage.tags import stored
from smpsym.systems.decision_diagram import ALWAYS, NEVER, DecisionDiagram

# Twenty components with two states each. The user's function is called once for each entry.
MAX_TABLE_SIZE = 2**20

# The states that each component can have, ascending, by its name.
Ranges = Mapping[Hashable, tuple[int, ...]]


@stored("Structure")
class Structure(Immutable):
    """A structure built from blocks, for a `System` of any size.

    A part is a component's name (its position, if the components are a list) or another structure.
    A component that is named in several places is the same one in all of them.

    Examples
    --------
    >>> import smpsym as sm
    >>> sm.Structure.series("valve", sm.Structure.parallel("pump A", "pump B"))
    Structure.series('valve', Structure.parallel('pump A', 'pump B'))
    """

    def __init__(self) -> None:
        raise ModelError("Make a structure with Structure.series, parallel, k_out_of_n or from_paths.")

    @staticmethod
    def series(*parts: Any) -> Structure:
        """Return the block whose level is the lowest of its parts'.

        Examples
        --------
        >>> import smpsym as sm
        >>> sm.System([sm.Exponential(1), sm.Exponential(2)], sm.Structure.series(0, 1)).at_level(1).mttf()
        1/3
        """
        return _KOutOfN(None, parts)

    @staticmethod
    def parallel(*parts: Any) -> Structure:
        """Return the block whose level is the highest of its parts'.

        Examples
        --------
        >>> import smpsym as sm
        >>> sm.System([sm.Exponential(1)] * 2, sm.Structure.parallel(0, 1)).at_level(1).mttf()
        3/2
        """
        return _KOutOfN(1, parts)

    @staticmethod
    def k_out_of_n(k: int, *parts: Any) -> Structure:
        """Return the block whose level is the highest that at least k of its parts have.

        Examples
        --------
        >>> import smpsym as sm
        >>> sm.System([sm.Exponential(1)] * 3, sm.Structure.k_out_of_n(2, 0, 1, 2)).at_level(1).mttf()
        5/6
        """
        return _KOutOfN(_whole(k, "The k of k_out_of_n"), parts)

    @staticmethod
    def from_paths(paths: Any) -> Structure:
        """Return the structure with these minimal paths: a list for level 1, or a dict of lists by level.

        A path is a tuple of the least state of every component, or a set of the names of those that
        must be at its level or above. The system has the highest level of which a path is met.

        Examples
        --------
        >>> import smpsym as sm
        >>> bridge = sm.Structure.from_paths([{0, 3}, {1, 4}, {0, 2, 4}, {1, 2, 3}])
        >>> sm.System([0.9] * 5, bridge).steady_state()[1]
        0.978480000000000
        """
        return _Paths(paths if isinstance(paths, Mapping) else {1: paths})

    def _named(self, names: Sequence[Hashable]) -> Iterator[Hashable]:
        """Yield the components that it names, in a good order for the diagram."""
        raise NotImplementedError

    def _thresholds(self, ranges: Ranges) -> set[int]:
        """Return numbers among which are all its levels."""
        raise NotImplementedError

    def _event(self, level: int, builder: _Builder) -> int:
        """Return the event that it is at a positive level or above."""
        raise NotImplementedError


@stored("Structure/vote")
class _KOutOfN(Structure):
    def __init__(self, needed: int | None, parts: Sequence[Any]) -> None:
        if len(parts) == 1 and isinstance(parts[0], Iterable) and not isinstance(parts[0], str | tuple):
            parts = list(parts[0])
        self._parts = tuple(part if isinstance(part, Structure) else _Name(part) for part in parts)
        self._needed = len(parts) if needed is None else needed
        if not parts:
            raise ModelError("A block needs at least one part: a component's name, or another Structure.")
        if not 1 <= self._needed <= len(parts):
            raise ModelError(f"k_out_of_n has k = {needed} and {len(parts)} parts. Give k, and then all n parts.")

    def _named(self, names: Sequence[Hashable]) -> Iterator[Hashable]:
        return (name for part in self._parts for name in part._named(names))

    def _thresholds(self, ranges: Ranges) -> set[int]:
        return set().union(*(part._thresholds(ranges) for part in self._parts))

    def _event(self, level: int, builder: _Builder) -> int:
        return builder.diagram.at_least(self._needed, [part._event(level, builder) for part in self._parts])

    def __repr__(self) -> str:
        start = {1: "parallel(", len(self._parts): "series("}.get(self._needed, f"k_out_of_n({self._needed}, ")
        return f"Structure.{start}{', '.join(map(repr, self._parts))})"


@stored("Structure/name")
class _Name(Structure):
    def __init__(self, name: Any) -> None:
        self._name = name

    def _named(self, names: Sequence[Hashable]) -> Iterator[Hashable]:
        yield names[position_of(self._name, names)]

    def _thresholds(self, ranges: Ranges) -> set[int]:
        return set(ranges[self._name])

    def _event(self, level: int, builder: _Builder) -> int:
        return builder.meeting({self._name: level})

    def __repr__(self) -> str:
        return repr(self._name)


@stored("Structure/paths")
class _Paths(Structure):
    def __init__(self, by_level: Mapping[Any, Any]) -> None:
        self._paths: dict[int, list[Any]] = {}
        for level, paths in by_level.items():
            listed = list(paths) if isinstance(paths, Iterable) else []
            if not listed or not all(isinstance(path, Set | tuple | list | np.ndarray) for path in listed):
                raise ModelError(
                    f"The paths to level {level!r} must be a list of sets of names or of tuples of states, "
                    f"not {paths!r}."
                )
            copies = [set(path) if isinstance(path, Set) else tuple(path) for path in listed]
            self._paths[_whole(level, "The level of a path")] = copies

    def _demands(self, names: Sequence[Hashable], lowest: int = 0) -> Iterator[dict[Hashable, int]]:
        """Yield the least states that each path to a level from `lowest` up asks for."""
        for level, paths in self._paths.items():
            for path in paths if level >= lowest else ():
                if isinstance(path, set):
                    yield {names[place]: level for place in sorted(position_of(name, names) for name in path)}
                elif len(path) == len(names):
                    pairs = zip(names, path, strict=True)
                    yield {name: state for name, state in pairs if _whole(state, f"A state in the path {path}")}
                else:
                    raise ModelError(
                        f"The path {path} must have a state for each of the {len(names)} components. "
                        "To name the components on a path, write it as a set."
                    )

    def _named(self, names: Sequence[Hashable]) -> Iterator[Hashable]:
        return (name for demand in self._demands(names) for name in demand)

    def _thresholds(self, ranges: Ranges) -> set[int]:
        for demand in self._demands(list(ranges)):
            for name, state in demand.items():
                if state > ranges[name][-1]:
                    raise ModelError(
                        f"A path needs component {name!r} in state {state}, but its best is {ranges[name][-1]}. "
                        "Write the path as a tuple of states that the components have."
                    )
        return set(self._paths)

    def _event(self, level: int, builder: _Builder) -> int:
        return builder.diagram.at_least(1, list(map(builder.meeting, self._demands(list(builder.ranges), level))))

    def __repr__(self) -> str:
        return f"Structure.from_paths({self._paths})"


@dataclass
class _Builder:
    ranges: Ranges
    diagram: DecisionDiagram

    def meeting(self, demand: Mapping[Hashable, int]) -> int:
        """Return the event that each of some components is in its given state or a better one."""
        names = list(self.ranges)
        events = [
            self.diagram.node(names.index(name), (int(value >= least) for value in self.ranges[name]))
            for name, least in demand.items()
        ]
        return self.diagram.at_least(len(events), sorted(events, key=self.diagram.depths.__getitem__))


@stored("System/logic")
@dataclass(frozen=True)
class StructureFunction:
    """A structure as a diagram: for each of its levels, ascending, the event of that level or above."""

    diagram: DecisionDiagram
    events: dict[int, int]

    def from_level(self, level: int) -> int:
        return next((event for own, event in self.events.items() if own >= level), NEVER)

    def at_level(self, level: int) -> int:
        return self.diagram.without(self.from_level(level), self.from_level(level + 1))


def position_of(name: Any, names: Sequence[Hashable]) -> int:
    """Return the position of a component."""
    if not isinstance(name, Hashable) or name not in names:
        raise ModelError(f"{name!r} names no component. Their names are {listing(names)}.{suggestion(name, names)}")
    return names.index(name)


def read_structure(structure: Any, ranges: Ranges) -> StructureFunction:
    """Return a user's structure as a diagram, or refuse it."""
    names, sizes = list(ranges), [len(values) for values in ranges.values()]
    if structure is min or structure is max:  # as blocks they need no table
        structure = _KOutOfN(None if structure is min else 1, list(map(_Name, names)))
    if isinstance(structure, Structure):
        diagram = DecisionDiagram(
            sizes, [names.index(name) for name in dict.fromkeys([*structure._named(names), *names])]
        )
        builder, levels = _Builder(ranges, diagram), sorted(structure._thresholds(ranges) - {0})
        events = {0: ALWAYS} | {level: structure._event(level, builder) for level in levels}
    else:
        diagram, table = DecisionDiagram(sizes, range(len(sizes))), _tabulated(structure, ranges)
        _require_monotone(table, ranges)
        events = {int(level): _from_table(table >= level, diagram) for level in np.unique(table)}
    above = [*list(events.values())[1:], NEVER]
    taken = {level: event for (level, event), higher in zip(events.items(), above, strict=True) if event != higher}
    if len(taken) < 2:
        raise ModelError(f"The structure gives the level {min(taken)} whatever the components' states. Check it.")
    return StructureFunction(diagram, taken)


def _tabulated(structure: Any, ranges: Ranges) -> np.ndarray[Any, Any]:
    shape = tuple(map(len, ranges.values()))
    if math.prod(shape) > MAX_TABLE_SIZE:
        raise TooLargeError(
            f"A function or a table is read at every combination of states, and these components have over "
            f"{MAX_TABLE_SIZE:,}. Build the structure with Structure.series, parallel, k_out_of_n or from_paths."
        )
    function = structure if callable(structure) else _looking_up(structure, ranges)
    levels = []
    for states in product(*ranges.values()):
        try:
            level = function(states)
        except (TypeError, LookupError) as error:
            raise ModelError(
                f"The structure fails at {states}: {error}. It gets one argument, the tuple of the states of "
                f"{listing(ranges)}, in that order."
            ) from error
        is_plain = type(level) in (int, bool) and level >= 0
        levels.append(level if is_plain else _whole(level, f"The structure's level at {states}"))
    return np.array(levels, np.int64).reshape(shape)


def _looking_up(table: Any, ranges: Ranges) -> Callable[[tuple[int, ...]], Any]:
    """Return the function that a dict keyed by tuples of states, or an array with an axis per component, stands for."""
    vectors, shape = list(product(*ranges.values())), tuple(map(len, ranges.values()))
    if isinstance(table, list | np.ndarray) and (array := np.array(table, object)).shape == shape:
        table = dict(zip(vectors, array.flat, strict=True))
    if not isinstance(table, Mapping) or not all(isinstance(key, tuple) for key in table):
        raise ModelError(
            "The structure must be a function of the tuple of states, a dict {tuple of states: level}, an array of "
            f"shape {shape}, or a Structure. For minimal paths, use Structure.from_paths."
        )
    if extra := table.keys() - set(vectors):
        raise ModelError(
            f"The table lists {listing(sorted(extra, key=repr), 3)}, but the components have no such states."
        )
    if missing := [states for states in vectors if states not in table]:
        raise ModelError(f"The table has no level for {listing(missing, 3)}. List every combination of states.")
    return table.__getitem__


def _require_monotone(table: np.ndarray[Any, Any], ranges: Ranges) -> None:
    for axis, name in enumerate(ranges):
        falls = np.argwhere(np.diff(table, axis=axis) < 0)
        if len(falls):
            places = (falls[0], falls[0] + (np.arange(table.ndim) == axis))
            worse, better = (
                f"{table[tuple(place)]} at {tuple(values[k] for values, k in zip(ranges.values(), place, strict=True))}"
                for place in places
            )
            raise ModelError(
                f"The structure is not monotone: its level is {worse} but {better}, where component {name!r} "
                "is better. Number states and levels so that larger is better."
            )


def _from_table(holds: np.ndarray[Any, Any], diagram: DecisionDiagram) -> int:
    events = holds.astype(int).ravel()
    for component in reversed(diagram.order):
        rows, places = np.unique(events.reshape(-1, diagram.sizes[component]), axis=0, return_inverse=True)
        events = np.array([diagram.node(component, row) for row in rows.tolist()])[places.ravel()]
    return int(events[0])


def _whole(value: Any, what: str) -> int:
    is_number = isinstance(value, Integral | np.bool_) or (isinstance(value, Real) and float(value).is_integer())
    if not is_number or int(value) < 0:
        raise ModelError(f"{what} is {value!r}. It must be a whole number from 0 up.")
    return int(value)
