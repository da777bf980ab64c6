"""Classes of release 0.1 whose pickles become objects of other classes."""

import importlib
from typing import Any


class Passage:
    """The first passage of a model, which becomes the law that the model's engine gives."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        model, targets = state["_arguments"]
        law = model._engine.passage(targets)
        vars(self).update(vars(law))
        self.__class__ = type(law)


class IntervalOwner:
    """The owner of an interval reliability."""

    def __new__(cls) -> Any:
        return object.__new__(importlib.import_module("smpsym.model.measures.mission").Mission)

    @staticmethod
    def _interval_reliability_function() -> None:
        """Stand for the recipe, which is known by this name."""

    function = _interval_reliability_function
