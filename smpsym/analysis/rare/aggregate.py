"""`aggregate`: classes of states that are rarely left, as the states of a Markov chain."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import sympy as sp

from smpsym.algebra.linear.arithmetic import Arithmetic
from smpsym.algebra.linear.elimination import Value
from smpsym.algebra.linear.equation import MarkovRow
from smpsym.algebra.linear.evaluator import Evaluator
from smpsym.analysis.rare.embedded_chain import (
    Jumps,
    chance_of,
    limiting_jumps,
    recurrent_classes,
    require_fresh_clocks,
    stationary_weights,
    staying_jumps,
    weighted,
)
from smpsym.analysis.rare.leading_order import small_orders
from smpsym.declarations.declaration import Declaration
from smpsym.errors import ModelError, listing
from smpsym.kernels.ergodic import summed
from smpsym.kernels.kernel import ABSORBING, Kernel
from smpsym.kernels.states import States
from smpsym.laws.law import Law
from smpsym.laws.substitution import Substitution
from smpsym.model.model import Model
from smpsym.storage.tags import stored
from smpsym.threads import in_turn


@in_turn
def aggregate(model: Model, classes: Any, *, small: Any = None) -> Model:
    r"""Return the Markov chain among classes of states, for a model that rarely moves from one class to another.

    .. math:: G_{kr} = \sum_{i \in S_k} \pi_i \sum_{j \in S_r} p_{ij} \Big/ \sum_{i \in S_k} \pi_i m_i

    `classes` is {label: states}, or a list of collections, which get the labels 0, 1 and so on. A state
    in none stays by itself. Here m holds the mean sojourns, and pi is the stationary law of the jumps
    within a class: given that they stay in it, or with `small` in the limit where those parameters are 0.

    Examples
    --------
    >>> import sympy as sp, smpsym as sm
    >>> eps = sp.Symbol("epsilon", positive=True)
    >>> clocks = {"on": [(sm.Fixed(3), {"off": 1 - eps, "worn": eps})], "off": {"on": sm.Fixed(1)}}
    >>> sm.aggregate(sm.Model.from_clocks(clocks, down=["worn"]), {"new": ["on", "off"]}).reliability.formula()
    exp(-epsilon*t/4)
    """
    if not isinstance(model, Model):
        raise ModelError(f"aggregate takes a Model first, not {model!r}.")
    kernel, fine = model._kernel, model._declaration
    require_fresh_clocks(kernel, "aggregate")
    partition = _partition(model, classes)
    members, limits = tuple(partition.values()), {}
    if small is not None:
        orders = small_orders(small, model._symbols)
        limits = {i: limiting_jumps(kernel, i, part, orders) for part in members if len(part) > 1 for i in part}
    merged = MergedDeclaration(States(partition), fine.has_floats, fine.adopted, fine, members, limits)
    return model._with(
        _declaration=merged,
        _down=frozenset(k for k, part in enumerate(members) if part <= model._down),
        _given_start=summed((merged.numbers[i], weight) for i, weight in model._given_start.items()),
    )


def _partition(model: Model, classes: Any) -> dict[Hashable, frozenset[int]]:
    if isinstance(classes, str) or not isinstance(classes, Iterable):
        raise ModelError(f"aggregate takes the classes as {{label: [states]}} or as a list of lists, not {classes!r}.")
    given = classes.items() if isinstance(classes, Mapping) else enumerate(classes)
    partition = {label: model._index.several(states, f"The class {label!r}") for label, states in given}
    seen: set[int] = set()
    for label, part in partition.items():
        if not part:
            raise ModelError(f"The class {label!r} is empty. Leave it out.")
        if twice := sorted(part & seen):
            raise ModelError(f"State {model.states[twice[0]]!r} is in two classes. Keep it in one.")
        if part & model._down and part - model._down:
            raise ModelError(f"The class {label!r} has both up and down states, so it would be neither. Split it.")
        seen |= part
    for i, state in enumerate(model.states):
        if i not in seen and partition.setdefault(state, frozenset([i])) != {i}:
            raise ModelError(f"{state!r} labels both a class and a state that is in no class. Rename the class.")
    return partition


@stored("aggregate/declaration")
@dataclass(frozen=True, eq=False)
class MergedDeclaration(Declaration):
    """`fine` with each set of `members` as one state. `limits` has the jumps at small = 0, if that was asked for."""

    fine: Declaration
    members: tuple[frozenset[int], ...]
    limits: Mapping[int, Jumps]

    def expressions(self) -> Iterable[sp.Expr]:
        return self.fine.expressions()

    def laws(self) -> Iterable[Law]:
        return self.fine.laws()

    def substituted(self, substitution: Substitution) -> Declaration:
        fine = self.fine.substituted(substitution)
        limits = {i: {j: substitution.expression(p) for j, p in jumps.items()} for i, jumps in self.limits.items()}
        limits = {i: {j: p for j, p in jumps.items() if p != 0} for i, jumps in limits.items()}
        return replace(self, has_floats=fine.has_floats, fine=fine, limits=limits)

    @cached_property
    def numbers(self) -> dict[int, int]:
        """The number of each state's class."""
        return {i: k for k, part in enumerate(self.members) for i in part}

    def derive_kernel(self) -> Kernel:
        return Kernel(self.states, tuple(map(self._row, range(len(self.members)))))

    def _targets(self, k: int, sources: Iterable[int]) -> list[int]:
        return sorted({self.numbers[j] for i in sources for j in self.fine.kernel.rows[i].targets} - {k})

    def _row(self, k: int) -> MarkovRow:
        kernel, targets = self.fine.kernel, self._targets(k, self.members[k])
        if not targets:
            return ABSORBING
        chain = self._chain(k)
        if missed := set(targets) - set(self._targets(k, chain)):
            raise self._refusal(k, f"leads to {self.states[min(missed)]!r} only from states that it soon leaves")
        means = {i: kernel.mean_times(i).get(i, sp.S.Zero) for i in chain}
        if sp.oo in means.values() or not any(mean != 0 for mean in means.values()):
            raise self._refusal(k, "has a mean stay that is infinite, or none that is positive")

        def compute(arithmetic: Arithmetic) -> list[Value]:
            visits = stationary_weights(chain, arithmetic)
            time = weighted(visits, means, arithmetic)
            leaving = ({i: chance_of(kernel, i, self.members[r]) for i in chain} for r in targets)
            return [weighted(visits, chances, arithmetic) / time for chances in leaving]

        rates = Evaluator(self.inexact, len(chain), kernel.assumed).parts(compute)
        return MarkovRow({r: rate for r, rate in zip(targets, rates, strict=True) if rate != 0})

    def _chain(self, k: int) -> dict[int, Jumps]:
        """Return the jumps of the one closed class within class k."""
        part, rows = self.members[k], self.fine.kernel.rows
        jumps = {i: self.limits[i] if i in self.limits else staying_jumps(rows[i], part) for i in sorted(part)}
        if len(part) > 1 and (stuck := [self.fine.states[i] for i in jumps if not jumps[i]]):
            raise self._refusal(k, f"has no jump within it from {listing(stuck)}")
        closed = recurrent_classes(jumps, jumps.__getitem__)
        if len(closed) > 1:
            raise self._refusal(k, f"falls apart, as {listing(self.fine.states[c[0]] for c in closed)} never meet")
        return {i: jumps[i] for i in closed[0]}

    def _refusal(self, k: int, cause: str) -> ModelError:
        return ModelError(
            f"The class {self.states[k]!r} {cause}, so it does not act as one state. "
            "Choose classes within which the process jumps many times before it leaves."
        )
