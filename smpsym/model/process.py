"""What the measures and the simulation need of any kind of process."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from functools import cached_property
from typing import Any, Generic

from smpsym.engines.paths.dynamics import Dynamics
from smpsym.engines.protocol import Engine, StateSet
from smpsym.errors import ModelError, SmpsymError
from smpsym.model.parametrised import Parametrised


class Simulable(Parametrised):
    """What `simulate` takes."""

    # Whether there are states that no list holds, so that a user may name one that no path has met.
    _has_unlisted_states = False

    def _dynamics(self, until: Any) -> Dynamics:
        """Return the process in floats, for paths that stop in the states which a user gave as `until`."""
        raise NotImplementedError

    def _down_among(self, states: Sequence[Hashable]) -> frozenset[int] | None:
        """Return which of the states that paths have met are down; None if none were declared down."""
        return None


class Process(Simulable, Generic[StateSet]):
    """A subclass reads a user's states into sets of its own kind, and chooses an engine that takes such sets.

    It then derives from each class in `model.measures` whose measures are defined for it.
    """

    @cached_property
    def _engine(self) -> Engine[StateSet]:
        return self._chosen_engine()

    def _chosen_engine(self) -> Engine[StateSet]:
        raise NotImplementedError

    def _explained(self, refusal: SmpsymError) -> SmpsymError:
        """Return the engines' refusal of a question, in the terms in which the user asked it."""
        return refusal

    def _side(self, up: bool, measure: str) -> StateSet:
        """Return the up states or the down states. Refuse `measure` if none were declared down."""
        raise NotImplementedError

    def _failed_states(self, measure: str) -> StateSet:
        return self._side(False, measure)

    @property
    def _has_down(self) -> bool:
        try:
            self._failed_states("failures")
        except ModelError:
            return False
        return True

    def _several_states(self, states: Any, measure: str) -> StateSet:
        """Return the states that a user gave to `measure`."""
        raise NotImplementedError

    def _one_state(self, state: Any, measure: str) -> Any:
        """Return the state that a user gave to `measure`, as the engine knows it."""
        raise NotImplementedError

    def _require_down_start(self) -> None:
        """Refuse a time to repair if the process may start up."""
        raise NotImplementedError

    def _doubt_a_failed_start(self) -> None:
        """Warn if the time to failure is 0 only because no start was given."""

    def _require_curve(self, measure: str) -> None:
        """Refuse a curve when it is asked for. By default it is refused only when it is first used."""
