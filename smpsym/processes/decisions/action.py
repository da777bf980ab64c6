"""`Action`: what one decision sets going and earns, and the means of a visit under it."""

from __future__ import annotations

from collections.abc import Callable, Collection, Hashable, Iterable, Mapping
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, NamedTuple, cast

import sympy as sp

from smpsym.algebra.expressions.numbers import exact, is_inexact
from smpsym.algebra.expressions.variables import TIME, adopt, t
from smpsym.algebra.linear.elimination import Value
from smpsym.algebra.linear.equation import AnyRow, MarkovRow
from smpsym.algebra.piecewise.calculus import cumulative
from smpsym.algebra.piecewise.parse import parse
from smpsym.algebra.piecewise.terms import Terms
from smpsym.algebra.piecewise.transform import laplace
from smpsym.declarations.clocks import ClockDeclaration, declare_clocks
from smpsym.declarations.conditions import ALWAYS, by_order
from smpsym.declarations.declaration import about
from smpsym.errors import ModelError, listing, suggestion, warn_of_slip
from smpsym.laws.law import Law
from smpsym.laws.substitution import Substitution
from smpsym.storage.tags import stored


@stored("Action")
@dataclass(frozen=True, eq=False)
class Action:
    """A decision in one state: the clocks that it starts, and what the visit earns. Costs are negative.

    Attributes
    ----------
    clocks
        As in `Model.from_clocks`: {target: law}, or a list of (law, target), where a target may be
        {target: probability}. With none, the process stays for ever.
    rate
        The reward per unit time, or a dict of them by the state in which the visit ends.
    impulses
        The reward at the end of the visit, or a dict of them by the state in which it ends.

    Each amount may be an expression in the time held, which is `smpsym.t` or any symbol named t. A target that a
    dict leaves out earns nothing.

    Examples
    --------
    >>> import smpsym as sm
    >>> run = sm.Action({"up": sm.Uniform(0, 6)}, rate=10 - sm.t, impulses={"up": -3})
    >>> sm.DecisionProcess({"up": {"run": run}}).best_policy().gain
    7
    """

    clocks: Any
    _: KW_ONLY
    rate: Any = 0
    impulses: Any = None


class Visit(NamedTuple):
    """The mean reward and duration of a visit, and the probabilities of the next states; all may be discounted."""

    reward: Value
    time: Value
    jumps: Mapping[int, Value]

    def converted(self, convert: Callable[[Any], Value]) -> Visit:
        """Return the visit in another type of number."""
        return Visit(convert(self.reward), convert(self.time), {j: convert(p) for j, p in self.jumps.items()})


@stored("Action/origin")
@dataclass(frozen=True)
class _Origin:
    """A decision's state, kept apart from that state as a target, since an instant loop need not be chosen.

    Its repr names the action too, so that every error about the declaration's state does.
    """

    state: Hashable
    action: str = ""

    def __repr__(self) -> str:
        return f"{self.state!r}, action {self.action}" if self.action else repr(self.state)


# Amounts in TIME, by the number of the target in an option's own declaration; under None, for every target.
Amounts = Mapping[int | None, sp.Expr]


@stored("Action/option")
@dataclass(frozen=True, eq=False)
class Option:
    """An action as read. Its declaration has the action's state first, and then its targets."""

    name: Hashable
    declaration: ClockDeclaration
    rates: Amounts
    impulses: Amounts
    has_floats: bool

    @staticmethod
    def read(state: Hashable, name: Hashable, action: Any) -> Option:
        """Return a user's action, checked."""
        origin = _Origin(state, repr(name))
        with about(origin):
            if not isinstance(action, Action):
                raise ModelError(f"Give an Action(clocks, rate=..., impulses=...), not {action!r}.")
        declaration = declare_clocks({origin: action.clocks})
        with about(origin):
            if any(clock.name is not None for clock in declaration.races[0]):
                raise ModelError("A decision starts all its clocks afresh, so none can keep running. Give plain laws.")
            given = [_by_target(action.rate, declaration, "rate"), _by_target(action.impulses, declaration, "impulses")]
            rates, impulses = ({j: _amount(value) for j, value in amounts.items()} for amounts in given)
            has_floats = any(is_inexact(value) for amounts in given for value in amounts.values())
        _check(declaration)
        return Option(name, declaration, rates, impulses, has_floats)

    @property
    def _origin(self) -> _Origin:
        return _Origin(self.state, repr(self.name))

    @property
    def state(self) -> Hashable:
        """The state in which the action is taken."""
        return cast(_Origin, self.declaration.states[0]).state

    @property
    def inexact(self) -> bool:
        """Whether its clocks or rewards hold floats."""
        return self.has_floats or self.declaration.inexact

    @property
    def symbols(self) -> frozenset[sp.Symbol]:
        """The parameters of its clocks and rewards."""
        amounts = (*self.rates.values(), *self.impulses.values())
        return self.declaration.symbols.union(*(amount.free_symbols for amount in amounts)) - {TIME}

    @property
    def has_open_order(self) -> bool:
        """Whether the order of some times, which the parameters decide, can rule out a jump."""
        return any(possibility != ALWAYS for possibility in by_order(self.declaration.transitions(0)).values())

    @property
    def _row(self) -> AnyRow:
        return self.declaration.kernel.rows[0]

    def substituted(self, substitution: Substitution) -> Option:
        """Return the action with values in it, checked again."""
        declaration = self.declaration.substituted(substitution)
        with about(self._origin):
            rates, impulses = (
                {j: _finite(substitution.expression(value)) for j, value in amounts.items()}
                for amounts in (self.rates, self.impulses)
            )
        _check(declaration)
        has_floats = self.has_floats or substitution.brings_floats(self.symbols)
        return replace(self, declaration=declaration, rates=rates, impulses=impulses, has_floats=has_floats)

    def visit(self, discount: sp.Expr, numbers: Mapping[Hashable, int], counts_jumps: bool = False) -> Visit:
        """Return the means of a visit, with the targets under the process's `numbers`."""
        with about(self._origin):
            found = self._by_one_clock(discount)
            if found is None and discount == 0 and not self._row.targets:
                return Visit(self._resting_rate(counts_jumps), sp.S.One, {numbers[self.state]: sp.S.One})
            found = found or self._by_race(discount)
            if any(value.has(sp.nan, sp.zoo) or value.is_infinite for value in found[:2] if not value.is_Rational):
                raise ModelError("The mean duration or reward of a visit is infinite. Use best_discounted_policy.")
        return found._replace(jumps={numbers[self.declaration.states[j]]: p for j, p in found.jumps.items() if p != 0})

    def _resting_rate(self, counts_jumps: bool) -> sp.Expr:
        """Return the reward rate of a stay that never ends, which counts as a loop of one unit of time."""
        rate = self.rates.get(None, sp.S.Zero)
        if rate.has(TIME) or (counts_jumps and rate != 0):
            raise ModelError(
                "The stay never ends, so its reward has no mean. Give it a clock, or use best_discounted_policy."
            )
        return rate

    def _by_one_clock(self, discount: sp.Expr) -> Visit | None:
        """Return the visit from the mean of its only clock, if that is enough. It saves deriving a kernel."""
        race = self.declaration.transitions(0)
        is_constant = not any(amount.has(TIME) for amount in (*self.rates.values(), *self.impulses.values()))
        if len(race) != 1 or discount != 0 or not is_constant or (mean := race[0].law._moment(1)) is sp.oo:
            return None
        jumps = race[0].branches
        rate, lump = (
            amounts.get(None, sp.Add(*(p * amounts.get(j, 0) for j, p in jumps.items())))
            for amounts in (self.rates, self.impulses)
        )
        return Visit(rate * mean + lump, mean, jumps)

    def _by_race(self, discount: sp.Expr) -> Visit:
        row = self._row
        if isinstance(row, MarkovRow):
            time = 1 / (row.total_rate + discount)
            jumps = {j: rate * time for j, rate in row.rates.items()}
        elif discount == 0 and row.never_leaves != 0:
            raise ModelError("Its clocks may never ring. State that as a branch to a state with no clocks.")
        else:
            time = laplace(row.survival, discount)
            jumps = {j: laplace(measure, discount) for j, measure in row.exits.items()}
        earnings = (self._earned(j, rate, discount, time) for j, rate in self.rates.items() if j is None or j in jumps)
        lumps = (
            _integral(parse(amount, {}), row.exits[j], discount) if amount.has(TIME) else amount * chance
            for j, chance in jumps.items()
            if (amount := self.impulses.get(j, self.impulses.get(None))) is not None
        )
        return Visit(sp.Add(*earnings, *lumps), time, jumps)

    def _earned(self, target: int | None, rate: sp.Expr, discount: sp.Expr, time: sp.Expr) -> sp.Expr:
        """Return the mean of what a rate earns over the visits that end in a target, or over all."""
        row = self._row
        if not rate.has(TIME):
            if target is None:
                return rate * time
            if isinstance(row, MarkovRow):
                return rate * time * row.rates[target] / row.total_rate
        flow = parse(rate, {})
        if target is None:
            return _integral(flow, row.survival, discount)
        return _integral(cumulative(flow * Terms.exponential(discount)), row.exits[target], sp.S.Zero)


def warn_of_time_as_a_parameter(actions: Iterable[Action], parameters: Collection[sp.Symbol]) -> None:
    """Warn of a user's symbol t that a reward reads as the time held, and that is a parameter elsewhere."""
    if named := {symbol for symbol in parameters if symbol.name == t.name}:
        given = (part for action in actions for part in (action.rate, action.impulses))
        amounts = (amount for part in given for amount in (part.values() if isinstance(part, Mapping) else [part]))
        if any(named & getattr(amount, "free_symbols", set()) for amount in amounts):
            warn_of_slip(
                "The symbol t is the time held in an action's reward and a parameter elsewhere, so a value for it "
                "will not reach that reward. Rename the parameter, or write the time held as smpsym.t."
            )


def _integral(function: Terms, weight: Terms, discount: sp.Expr) -> sp.Expr:
    """Return the discounted integral of a reward, which unlike a law may grow fast enough to diverge."""
    product = function * weight
    if any(term.high is sp.oo and (term.rate + discount).is_negative and term.is_elementary for term in product.parts):
        return sp.oo
    return laplace(product, discount)


def _check(declaration: ClockDeclaration) -> None:
    """Refuse bad clocks when they are declared. One clock cannot tie, so only its branches can be wrong."""
    if len(declaration.transitions(0)) > 1:
        declaration.check()


def _by_target(given: Any, declaration: ClockDeclaration, what: str) -> dict[int | None, Any]:
    if not isinstance(given, Mapping):
        return {} if given is None else {None: given}
    targets = {declaration.states[j]: j for j in declaration.declared_targets(0)}
    for target in given:
        if target not in targets:
            raise ModelError(
                f"{what}= names {target!r}, where no clock leads. Its keys are next states, here {listing(targets)}."
                + suggestion(target, targets)
            )
    return {targets[target]: value for target, value in given.items()}


def _amount(given: Any) -> sp.Expr:
    if isinstance(given, Law):
        raise ModelError("A decision weighs mean rewards only. For a random amount, give law.mean().")
    value = _finite(exact(given, "A reward"))
    return value if value.is_Rational else value.xreplace({adopt(value, None, t): TIME})


def _finite(value: sp.Expr) -> sp.Expr:
    if not value.is_Rational and (value.is_infinite or value.is_extended_real is False):
        raise ModelError(f"A reward is {value}. Give a finite real number; to forbid an action, leave it out.")
    return value
