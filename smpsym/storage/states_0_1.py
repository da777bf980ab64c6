"""The state that release 0.1 wrote for an object, as version 1 of its tag. For most tags the two are the same."""

from collections.abc import Callable
from typing import Any

from smpsym.storage.layouts import Fields
from smpsym.storage.recipes_0_1 import recipe_from_callable


def as_version_1(tag: str, state: Fields, restore: Callable[[str, int, Fields], Any]) -> Fields:
    if tag in ("Curve", "Curve/signed argument"):
        measure, arguments = recipe_from_callable(state["_recipe"])
        return {**state, "_recipe": restore("Curve/recipe", 1, {"measure": measure, "arguments": arguments})}
    if tag == "lambdify/function":
        return {name: value for name, value in state.items() if name not in ("_on_edges", "__signature__")}
    if tag == "Band":
        # Only cloudpickle could write a band. Its likelihood is discarded, so the fit behind it is asked again.
        fit, (pointwise,) = state["_curve_at"].func.__self__, state["_curve_at"].args
        return fit.interval(pointwise.measure, level=state["level"]).__getstate__()
    return state
