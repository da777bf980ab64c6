"""What all processes with a declaration share: its states, the down states and the start."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any, Self

import sympy as sp

from smpsym.algebra.expressions.variables import Variables, warn_of_double_roles, warn_of_namesakes
from smpsym.algebra.linear.evaluator import Evaluator
from smpsym.declarations.conditions import Possibility
from smpsym.declarations.declaration import Declaration
from smpsym.declarations.pruned import redeclared
from smpsym.declarations.slips import warn_of_misspelt_targets
from smpsym.engines.choice import ENGINES, forced_engine
from smpsym.engines.paths.dynamics import Dynamics
from smpsym.engines.paths.homogeneous import ModelDynamics
from smpsym.engines.protocol import Engine, first_to_accept
from smpsym.errors import ModelError, listing, warn_of_slip
from smpsym.kernels.ergodic import ErgodicDecomposition
from smpsym.kernels.kernel import Kernel
from smpsym.kernels.states import StateIndex, States
from smpsym.laws.checks import probabilities
from smpsym.laws.general import General
from smpsym.laws.substitution import Substitution
from smpsym.model.process import Process


class ModelBase(Process[frozenset[int]]):
    """States are numbered here; labels appear only at the public methods."""

    _declaration: Declaration
    _down: frozenset[int]
    _given_start: Mapping[int, sp.Expr]
    _start_has_floats: bool
    # Whether the start is down only because none was given. It changes no result, and is not stored.
    _is_down_by_default = False
    # The method and the seed that `evaluate` was asked to use. They are not stored either.
    _forced: tuple[str, int] | None = None

    def __init__(self) -> None:
        raise ModelError("Make a model with Model.from_clocks, Model.from_kernel or another from_ constructor.")

    @classmethod
    def _declared(cls, declaration: Declaration, down: Any, start: Any) -> Self:
        """Return a model from a declaration and a user's `down=` and `start=`."""
        index = StateIndex(declaration.states)
        failed = frozenset() if down is None or (down == () and () not in index) else index.matching(down, "down=")
        weights, has_floats = index.weights(start)
        fields = {"_declaration": declaration, "_down": failed, "_given_start": weights}
        model = cls._from_fields({**fields, "_start_has_floats": has_floats})
        model._is_down_by_default = start is None and None not in index and 0 in failed
        warn_of_namesakes(model._symbols)
        warn_of_double_roles(model._variables, model._symbols)
        return model

    def _doubt_targets(self, bare: Iterable[Hashable], down: Any, exits: str = "clocks") -> None:
        """Warn of misspellings among states that were given no `exits`. One that `down` lists was typed twice."""
        if doubted := set(bare):
            failed = set(self.down)
            warn_of_misspelt_targets(self.states, doubted if callable(down) else doubted - failed, failed, exits)

    def _variant(self, **changes: Any) -> Self:
        """Return a variant whose changes come from the user, and may bring symbols."""
        variant = self._with(**changes)
        warn_of_namesakes(variant._symbols, self._symbols)
        warn_of_double_roles(variant._variables, variant._symbols - self._symbols)
        return variant

    def _with(self, **changes: Any) -> Self:
        keeps_its_start = changes.keys().isdisjoint({"_given_start", "_down"})
        passed_on = {"_is_down_by_default": self._is_down_by_default and keeps_its_start, "_forced": self._forced}
        return super()._with(**passed_on | changes)

    def _solved_by(self, method: str, seed: int = 0) -> Self:
        """Return the variant whose measures, and those of its own variants, all take one method."""
        return self._with(_forced=(method, seed))

    def _check(self) -> None:
        self._declaration.check()
        _ = self._start

    def __getstate__(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in ("_declaration", "_down", "_given_start", "_start_has_floats")}

    @property
    def states(self) -> States:
        """All states, in the order of the matrices' rows.

        Examples
        --------
        >>> import smpsym as sm
        >>> sm.Model.from_clocks({"up": {"down": sm.Fixed(1)}}).states
        ['up', 'down']
        """
        return self._declaration.states

    @property
    def up(self) -> States:
        """The states that are not down.

        Examples
        --------
        >>> import smpsym as sm
        >>> sm.Model.from_generator([[-1, 1], [0, 0]], down=[1]).up
        [0]
        """
        return States(state for i, state in enumerate(self.states) if i not in self._down)

    @property
    def down(self) -> States:
        """The failed states.

        Examples
        --------
        >>> import smpsym as sm
        >>> sm.Model.from_generator([[-1, 1], [0, 0]], down=[1]).down
        [1]
        """
        return States(self.states[i] for i in sorted(self._down))

    @property
    def start(self) -> dict[Hashable, sp.Expr]:
        """The probability of each state that the process may start in.

        Examples
        --------
        >>> import smpsym as sm
        >>> sm.Model.from_generator([[-1, 1], [0, 0]]).start
        {0: 1}
        """
        finished = Evaluator(self._start_has_floats).finished
        return {self.states[i]: finished(weight) for i, weight in self._start.items()}

    def _substituted(self, substitution: Substitution) -> Self:
        return self._with(
            _declaration=redeclared(self._declaration, substitution),
            _given_start={i: substitution.expression(weight) for i, weight in self._given_start.items()},
            _start_has_floats=self._start_has_floats or substitution.brings_floats(self._start_symbols),
            _is_down_by_default=self._is_down_by_default,
        )

    @property
    def _kernel(self) -> Kernel:
        return self._declaration.kernel

    @cached_property
    def _ergodic(self) -> ErgodicDecomposition:
        return ErgodicDecomposition(self._kernel, self._start)

    @property
    def _models(self) -> tuple[Self]:
        return (self,)

    @property
    def _plain(self) -> ModelBase | None:
        """Another model that is solved in this one's place, if there is one."""
        return None

    def _possible_jumps(self) -> list[dict[int, Possibility]] | None:
        """Return when each jump is possible, if there is no kernel to show it; none if no formula depends on that."""
        return None if self._declaration.obstacle is None else []

    def _chosen_engine(self) -> Engine[frozenset[int]]:
        return first_to_accept(ENGINES, self) if self._forced is None else forced_engine(self, *self._forced)

    @cached_property
    def _index(self) -> StateIndex:
        return StateIndex(self._declaration.states)

    @cached_property
    def _start(self) -> dict[int, sp.Expr]:
        given = self._given_start
        weights, _ = probabilities(list(given.values()), self._start_has_floats, "The start probabilities")
        return {i: weight for i, weight in zip(given, weights, strict=True) if weight != 0}

    @property
    def _start_symbols(self) -> frozenset[sp.Symbol]:
        return frozenset().union(*(weight.free_symbols for weight in self._given_start.values()))

    @cached_property
    def _symbols(self) -> frozenset[sp.Symbol]:
        return self._declaration.symbols | self._start_symbols

    @property
    def _generals(self) -> frozenset[General]:
        return self._declaration.generals

    @property
    def _variables(self) -> Variables:
        return self._declaration.variables

    @property
    def _inexact(self) -> bool:
        return self._declaration.inexact or self._start_has_floats

    @cached_property
    def _evaluator(self) -> Evaluator:
        return self._recorder or Evaluator(self._inexact, len(self.states), self._declaration.assumed)

    def _require_restarts(self, what: str, remedy: str) -> None:
        """Refuse something that only a process has whose every jump is a regeneration."""
        states = self._kernel.states
        for (a, b), name in self._kernel.carried.items():
            raise ModelError(
                f"The clock {name!r} keeps running from {states[a]!r} to {states[b]!r}, so the jumps are no Markov "
                f"chain and the model has no {what}. {remedy}"
            )

    def _side(self, up: bool, measure: str) -> frozenset[int]:
        if not self._down:
            raise ModelError(f"The model has no down states, so it has no {measure}. Declare them with down=[...].")
        return frozenset(range(len(self.states))) - self._down if up else self._down

    def _dynamics(self, until: Any) -> Dynamics:
        return ModelDynamics(self._declaration, self._start, self._index.matching(until, "until="))

    def _down_among(self, states: Sequence[Hashable]) -> frozenset[int] | None:
        return self._down or None

    def _several_states(self, states: Any, measure: str) -> frozenset[int]:
        return self._index.several(states, measure)

    def _one_state(self, state: Any, measure: str) -> int:
        return self._index.one(state, measure)

    def _doubt_a_failed_start(self) -> None:
        if self._is_down_by_default and (up := self.up):
            warn_of_slip(
                f"No start was given, so the model starts in its first state, {self.states[0]!r}, which is down: the "
                f"time to failure and the reliability are 0. Give an up state, as in start={up[0]!r}, or "
                f"start={self.states[0]!r} if that is meant."
            )

    def _require_down_start(self) -> None:
        if working := [self.states[i] for i in self._start if i not in self._down]:
            raise ModelError(
                f"time_to_repair needs a start that is down, but the model may start in {listing(working)}. Use "
                f"starting_in({self.down[0]!r}), or down_time() for the repairs of a long run."
            )
