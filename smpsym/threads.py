"""Threads take turns: only one at a time works inside the package.

The precision of mpmath, that of FLINT and the warning filters each belong to the whole process, and our objects fill
their caches as they go. So every way in waits for the turn, and the code behind it is written as for one thread.
"""

from __future__ import annotations

import os
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cached_property, wraps
from threading import get_ident
from types import FunctionType
from typing import Any, TypeVar, cast

Function = TypeVar("Function", bound=Callable[..., Any])

# Nothing signals that a thread has begun to wait for others, so this is looked for. The interval is a compromise
# between that delay and needless waking.
_SECONDS_BETWEEN_LOOKS = 0.01
# These read or set fields and compute nothing. They are called too often to pay for a wrapper.
_PLAIN_METHODS = frozenset({"__eq__", "__hash__", "__getattr__", "__setattr__"})


class _Turns:
    """A lock that serves in order of arrival, and that is lent while its holder waits for other threads.

    A user's rule or measure runs in the turn of the call that it was given to. If it hands work to threads and waits
    for them, a plain lock would never come free.
    """

    def __init__(self) -> None:
        # Both are ordered sets. There are several holders only while the turn is lent.
        self.holders: dict[int, None] = {}
        self._queue: dict[int, None] = {}
        self._make_lock()

    def _make_lock(self) -> None:
        # The lock is entered directly: Ctrl-C could end the condition's `__enter__` with the lock taken.
        self._lock = threading.RLock()
        self._changed = threading.Condition(self._lock)

    def take(self, thread: int) -> None:
        with self._lock:
            try:
                while not self._may_enter(thread):
                    self._queue[thread] = None
                    self._changed.wait(_SECONDS_BETWEEN_LOOKS)
                self.holders[thread] = None
            finally:
                self._queue.pop(thread, None)

    def _may_enter(self, thread: int) -> bool:
        holders = list(self.holders)
        if next(iter(self._queue), thread) == thread and all(map(_waits_for_threads, holders)):
            return True
        # A module may compute while it is imported, and the holder may be waiting for that very module.
        return bool(holders) and all(map(_waits_for_an_import, holders)) and _is_importing(thread)

    def take_back(self, thread: int) -> None:
        """Wait for those who borrowed the turn. The wait that lent it may end, by a timeout say, while they work."""
        with self._lock:
            while not self._may_go_on(thread):
                self._changed.wait(_SECONDS_BETWEEN_LOOKS)

    def _may_go_on(self, thread: int) -> bool:
        holders = list(self.holders)
        borrowers = holders[holders.index(thread) + 1 :]
        return all(_waits_for_threads(other) or _waits_for_an_import(other) for other in borrowers)

    def wake_others(self) -> None:
        if self._queue or self.holders:
            with self._lock:
                self._changed.notify_all()

    def forget_other_threads(self) -> None:
        """A forked process has only the thread that forked it."""
        self.holders, self._queue = dict.fromkeys(self.holders.keys() & {get_ident()}), {}
        self._make_lock()


def _calls(thread: int) -> Iterator[tuple[str, str]]:
    """Yield the module and the name of each function that a thread is in, from the innermost."""
    frame = sys._current_frames().get(thread)
    while frame is not None:
        yield str(frame.f_globals.get("__name__")), frame.f_code.co_name
        frame = frame.f_back


def _waits_for_threads(thread: int) -> bool:
    """Say whether a thread is blocked in `threading`, as it is on a future, a queue, an event or a `join`."""
    names = set()
    for module, name in _calls(thread):
        if module != "threading":
            # Starting a thread waits too, as does a notebook's output, but only for a moment and for no call of ours.
            if module == __name__ or module.startswith("ipykernel."):
                return False
            break
        names.add(name)
    return "start" not in names and not names.isdisjoint({"wait", "join"})


def _waits_for_an_import(thread: int) -> bool:
    return next(_calls(thread), None) == ("importlib._bootstrap", "acquire")


def _is_importing(thread: int) -> bool:
    return any(module == "importlib._bootstrap" for module, _ in _calls(thread))


_TURNS = _Turns()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_TURNS.forget_other_threads)


def in_turn(function: Function) -> Function:
    """Make a function wait until no other thread is at work in the package."""

    @wraps(function)
    def called_in_turn(*arguments: Any, **keywords: Any) -> Any:
        thread = get_ident()
        if thread in _TURNS.holders:
            if len(_TURNS.holders) > 1:
                _TURNS.take_back(thread)
            return function(*arguments, **keywords)
        try:
            _TURNS.take(thread)
            return function(*arguments, **keywords)
        finally:
            # Not in a method, at whose start Ctrl-C could strike and leave the turn taken for ever.
            _TURNS.holders.pop(thread, None)
            _TURNS.wake_others()

    return cast("Function", called_in_turn)


@contextmanager
def out_of_turn() -> Iterator[None]:
    """Let other threads work during a block that only waits."""
    thread = get_ident()
    had_turn = thread in _TURNS.holders
    try:
        _TURNS.holders.pop(thread, None)
        _TURNS.wake_others()
        yield
    finally:
        if had_turn:
            _TURNS.take(thread)


class _CachedInTurn(cached_property):
    # Python 3.11 locks a cached property while it is worked out. Waiting for the turn under that lock could deadlock.
    __get__ = in_turn(cached_property.__get__)


class TakesTurns:
    """The base of the classes that users hold. Their public and special members run `in_turn`."""

    __slots__ = ()

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        # A user's subclass is left as it is, since cloudpickle copies its methods.
        if cls.__module__.startswith("smpsym."):
            for name, member in list(vars(cls).items()):
                is_way_in = not name.startswith("_") or name.endswith("_")  # notebooks call `_repr_latex_` and its kin
                if is_way_in and name not in _PLAIN_METHODS and (guarded := _guarded(member)) is not None:
                    setattr(cls, name, guarded)
                    if isinstance(guarded, cached_property):
                        guarded.__set_name__(cls, name)


def _guarded(member: Any) -> Any:
    """Return a member of a class as one that runs in turn; None if it runs no code."""
    if isinstance(member, FunctionType):
        return in_turn(member)
    if isinstance(member, staticmethod | classmethod):
        return type(member)(in_turn(member.__func__))
    if isinstance(member, property) and member.fget:
        return member.getter(in_turn(member.fget))
    return _CachedInTurn(member.func) if isinstance(member, cached_property) else None
