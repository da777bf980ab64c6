"""Stand-ins for the classes of release 0.1 that have no tag."""

from typing import Any

from smpsym.storage.recipes_0_1 import measure
from smpsym.storage.tags import find_kind


class Discarded:
    """Stands for a class or function that only a cache held. It is read and then dropped with the cache."""

    def __new__(cls, *_: Any) -> Any:
        return object.__new__(cls)

    def __setstate__(self, state: Any) -> None:
        pass


class IntervalOwner:
    """The owner of an interval reliability. Its curve also names the method `function`."""

    def __new__(cls) -> Any:
        return object.__new__(find_kind("Model/mission").bearer)

    function = measure("interval_reliability")
