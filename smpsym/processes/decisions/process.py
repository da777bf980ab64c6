"""`DecisionProcess`: a semi-Markov process in which an action is chosen at each entry to a state."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from numbers import Integral
from typing import Any, Literal

import flint
import sympy as sp

from smpsym.algebra.expressions.numbers import FLOAT_DIGITS, is_inexact
from smpsym.algebra.expressions.variables import Variables, warn_of_namesakes
from smpsym.algebra.linear.arithmetic import Arithmetic, Computation, Unsuitable
from smpsym.algebra.linear.elimination import Value, total
from smpsym.algebra.linear.evaluator import Evaluator
from smpsym.declarations.clocks import ClockDeclaration
from smpsym.errors import ModelError, TooLargeError, listing, suggestion
from smpsym.kernels.states import States
from smpsym.laws.checks import parameter
from smpsym.laws.general import General
from smpsym.laws.substitution import Substitution
from smpsym.model.jump_graph import Need
from smpsym.model.model import Model
from smpsym.model.parametrised import Substitutable
from smpsym.model.possible_jumps import FROM_EVERY_STATE, needs
from smpsym.model.regions import joined_formulas
from smpsym.model.requests import Question
from smpsym.processes.decisions.action import Action, Option, warn_of_time_as_a_parameter
from smpsym.processes.decisions.arithmetic import Doubles, Fractions
from smpsym.processes.decisions.backward_induction import ahead, induction
from smpsym.processes.decisions.policy_evaluation import chain_of
from smpsym.processes.decisions.policy_iteration import Problem, iterate
from smpsym.processes.decisions.results import Policy, Strategy
from smpsym.storage.tags import stored

# Exact inputs such as exp(-1) give formulas for up to so many values, and floats for more.
MAX_VALUES_AS_FORMULAS = 30


@stored("DecisionProcess")
class DecisionProcess(Substitutable):
    """A process in which an `Action` is chosen at each entry to a state, so as to earn the most.

    `actions` is {state: {name: Action}}. A state with no actions, or that is only a target, is never left
    and earns nothing. `start` and `down` are as for a `Model`.

    Examples
    --------
    >>> import smpsym as sm
    >>> run = sm.Action({"down": sm.Exponential(1)}, rate=10)
    >>> wait, hurry = sm.Action({"up": sm.Fixed(1)}), sm.Action({"up": sm.Fixed(0)}, impulses=-4)
    >>> best = sm.DecisionProcess({"up": {"run": run}, "down": {"wait": wait, "hurry": hurry}}).best_policy()
    >>> best.actions, best.gain
    ({'up': 'run', 'down': 'hurry'}, 6)
    """

    def __init__(self, actions: Mapping[Any, Mapping[Any, Action]], *, down: Any = None, start: Any = None) -> None:
        if not isinstance(actions, Mapping) or not actions:
            raise ModelError(f"DecisionProcess takes a dict {{state: {{name: Action}}}}, not {actions!r}.")
        menus = {}
        for state, menu in actions.items():
            if not isinstance(menu, Mapping):
                raise ModelError(f"The actions of state {state!r} must be a dict {{name: Action}}, not {menu!r}.")
            menus[state] = [Option.read(state, name, action) for name, action in menu.items()]
        targets = (target for menu in menus.values() for option in menu for target in option.declaration.states[1:])
        # This model has no jumps. It checks and keeps the states, the start and the down states.
        self._frame = Model.from_clocks(dict.fromkeys([*menus, *targets]), down=down, start=start)
        self._deciding = frozenset(state for state, menu in menus.items() if menu)
        self._menus = [menus.get(state) or [Option.read(state, None, Action(None))] for state in self.states]
        self._frame._doubt_targets(self.states[len(menus) :], down, "actions")
        warn_of_namesakes(self._symbols, self._frame._symbols)
        warn_of_time_as_a_parameter((action for menu in actions.values() for action in menu.values()), self._symbols)

    def __getstate__(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in ("_frame", "_deciding", "_menus")}

    def __repr__(self) -> str:
        return f"<DecisionProcess: {len(self.states)} states, {sum(map(len, self.actions.values()))} actions>"

    @property
    def states(self) -> States:
        """All states, in the order given; those that are only targets come last.

        Examples
        --------
        >>> import smpsym as sm
        >>> sm.DecisionProcess({"on": {"stop": sm.Action({"off": sm.Fixed(1)})}}).states
        ['on', 'off']
        """
        return self._frame.states

    @property
    def actions(self) -> dict[Hashable, list[Hashable]]:
        """The names of the actions of each state that has any.

        Examples
        --------
        >>> import smpsym as sm
        >>> sm.DecisionProcess({"on": {"stop": sm.Action({"off": sm.Fixed(1)})}}).actions
        {'on': ['stop']}
        """
        deciding = (menu for menu in self._menus if menu[0].state in self._deciding)
        return {menu[0].state: [option.name for option in menu] for menu in deciding}

    @cached_property
    def _symbols(self) -> frozenset[sp.Symbol]:
        return self._frame._symbols.union(*(option.symbols for menu in self._menus for option in menu))

    @cached_property
    def _generals(self) -> frozenset[General]:
        return frozenset().union(*(option.declaration.generals for menu in self._menus for option in menu))

    @cached_property
    def _inexact(self) -> bool:
        return self._frame._inexact or any(option.inexact for menu in self._menus for option in menu)

    @cached_property
    def _numbers(self) -> dict[Hashable, int]:
        return {state: i for i, state in enumerate(self.states)}

    def _substituted(self, substitution: Substitution) -> DecisionProcess:
        process = object.__new__(type(self))
        process._frame, process._deciding = self._frame._substituted(substitution), self._deciding
        process._menus = [[option.substituted(substitution) for option in menu] for menu in self._menus]
        return process

    def best_policy(self, *, method: Literal["iteration", "linear"] = "iteration") -> Policy:
        """Return a policy with the largest long-run reward per unit time, from every state at once.

        "iteration" is Howard's policy iteration. "linear" solves the linear programme in floats; its
        policy is then valued and checked by Howard's test, so that both methods are equally accurate.

        Examples
        --------
        >>> import smpsym as sm
        >>> best = sm.catalog.series_decisions()
        >>> policy = best.model.subs(best.values).best_policy(method="linear")
        >>> policy.actions, round(policy.gain, 4)
        ({1: 1, 2: 1, 3: 4}, 20.0882)
        """
        if method not in ("iteration", "linear"):
            raise ModelError(f"method= is 'iteration' or 'linear', not {method!r}.")
        problem = self._problem(self._numeric_menus(), sp.S.Zero)
        first = problem.with_time_passing([0] * len(self.states))
        if method == "linear":
            from smpsym.processes.decisions.linear_programme import best_vertex

            first = best_vertex(problem.lifted(Doubles())).policy
        return self._solved(self._menus, problem, first, self._inexact)

    def best_discounted_policy(self, rate: Any) -> Policy:
        """Return a policy with the largest mean reward from every state, one at time t counting exp(-rate*t).

        Examples
        --------
        >>> import smpsym as sm
        >>> keep, sell = sm.Action({}, rate=1), sm.Action({"sold": sm.Fixed(0)}, impulses=15)
        >>> process = sm.DecisionProcess({"held": {"keep": keep, "sell": sell}})
        >>> process.best_discounted_policy(0.05).actions, process.best_discounted_policy(0.1).actions
        ({'held': 'keep'}, {'held': 'sell'})
        """
        discount = parameter(rate, "The discount rate")
        problem = self._problem(self._numeric_menus(discount), discount)
        return self._solved(self._menus, problem, [0] * len(self.states), self._inexact or is_inexact(rate))

    def policy(self, actions: Mapping[Any, Any] | Policy) -> Policy:
        """Return what the given actions earn in the long run, also in symbols.

        A state with one action may be left out.

        Examples
        --------
        >>> import sympy as sp, smpsym as sm
        >>> run = sm.Action({"up": sm.General("B")}, impulses=sp.Symbol("c"))
        >>> sm.DecisionProcess({"up": {"run": run}}).policy({"up": "run"}).gain
        c/m_B
        """
        return self._valued(self._chosen(actions), sp.S.Zero, self._inexact)

    def discounted_policy(self, actions: Mapping[Any, Any] | Policy, rate: Any) -> Policy:
        r"""Return what the given actions earn, also in symbols, with values discounted continuously at `rate`.

        .. math:: v_i = \tilde u_i + \sum_j \tilde q_{ij}(\text{rate})\,v_j

        Examples
        --------
        >>> import sympy as sp, smpsym as sm
        >>> run = sm.Action({"up": sm.Exponential(1)}, rate=6)
        >>> sm.DecisionProcess({"up": {"run": run}}).discounted_policy({"up": "run"}, sp.Rational(1, 10)).values
        {'up': 60}
        """
        discount = parameter(rate, "The discount rate")
        warn_of_namesakes(self._symbols | discount.free_symbols, self._symbols)
        return self._valued(self._chosen(actions), discount, self._inexact or is_inexact(rate))

    def best_strategy(self, jumps: int) -> Strategy:
        r"""Return the actions that give the largest mean reward over a number of jumps, by backward induction.

        .. math:: V_n(i) = \max_a \Big(u_i^a + \sum_j p_{ij}^a V_{n-1}(j)\Big), \qquad V_0 = 0

        Examples
        --------
        >>> import smpsym as sm
        >>> keep, sell = sm.Action({"held": sm.Fixed(1)}, rate=1), sm.Action({"sold": sm.Fixed(1)}, impulses=5)
        >>> sm.DecisionProcess({"held": {"keep": keep, "sell": sell}}).best_strategy(2).actions
        {1: {'held': 'sell'}, 2: {'held': 'keep'}}
        """
        if not isinstance(jumps, Integral) or isinstance(jumps, bool) or jumps < 1:
            raise ModelError(f"The number of jumps must be a whole number from 1 up, not {jumps!r}.")
        problem = self._problem(self._numeric_menus(), sp.S.Zero, counts_jumps=True)
        try:
            stages = induction(problem, int(jumps), Doubles() if self._inexact else Fractions())
        except Unsuitable:
            stages = induction(problem, int(jumps), Doubles())

        def compute(arithmetic: Arithmetic) -> list[Value]:
            table = [[arithmetic.lift(sp.S.Zero)] * len(self.states)]
            for stage in stages:
                table.append([ahead(v.converted(arithmetic.lift), table[-1]) for v in problem.visits(stage.policy)])
            return [value for values in table[1:] for value in values]

        found = iter(_finished([value for stage in stages for value in stage.values], compute, self._inexact))
        return Strategy(
            {n: self._named(self._menus, stage.policy) for n, stage in enumerate(stages, start=1)},
            {n: {state: next(found) for state in self.states} for n in range(1, len(stages) + 1)},
        )

    def model(self, actions: Mapping[Any, Any] | Policy) -> Model:
        """Return the `Model` that the process is under a policy, or under a dict {state: name of an action}.

        Examples
        --------
        >>> import smpsym as sm
        >>> run, mend = sm.Action({"down": sm.Exponential(1)}, rate=10), sm.Action({"up": sm.Fixed(1)})
        >>> process = sm.DecisionProcess({"up": {"run": run}, "down": {"mend": mend}}, down=["down"])
        >>> process.model(process.best_policy()).steady_availability()
        1/2
        """
        return self._model_of(self._chosen(actions))

    def _model_of(self, chosen: list[list[Option]]) -> Model:
        own = [option.declaration for (option,) in chosen]
        races = tuple(
            tuple(
                clock._replace(branches={self._numbers[each.states[j]]: p for j, p in clock.branches.items()})
                for clock in each.races[0]
            )
            for each in own
        )
        has_floats = any(each.has_floats for each in own)
        return self._frame._with(_declaration=ClockDeclaration(self.states, has_floats, Variables(), races))

    def _numeric_menus(self, discount: sp.Expr = sp.S.Zero) -> list[list[Option]]:
        if missing := sorted(str(item.name) for item in (*self._symbols, *self._generals, *discount.free_symbols)):
            raise ModelError(
                f"Actions can be compared only with values for {listing(missing)}. Give them with subs, "
                "or get the formulas of one policy from policy(actions)."
            )
        return self._menus

    def _chosen(self, actions: Any) -> list[list[Option]]:
        """Return the menus, each cut down to the action that a user names."""
        actions = actions.actions if isinstance(actions, Policy) else actions
        if not isinstance(actions, Mapping):
            raise ModelError(f"Give a Policy, or a dict {{state: name of an action}}, not {actions!r}.")
        named = {self._frame._index.one(state, "The policy"): name for state, name in actions.items()}
        chosen = []
        for i, menu in enumerate(self._menus):
            chosen.append([option for option in menu if i not in named or option.name == named[i]])
            if len(chosen[-1]) != 1:
                names = self.actions.get(self.states[i], [])
                fault = f"the unknown action {named[i]!r}" if i in named else "no action"
                raise ModelError(
                    f"The policy has {fault} for state {self.states[i]!r}, whose actions are {listing(names)}."
                    + suggestion(named.get(i, ""), names)
                )
        return chosen

    def _named(self, menus: Sequence[Sequence[Option]], policy: Sequence[int]) -> dict[Hashable, Hashable]:
        options = (menu[position] for menu, position in zip(menus, policy, strict=True))
        return {option.state: option.name for option in options if option.state in self._deciding}

    def _problem(self, menus: Sequence[Sequence[Option]], discount: sp.Expr, counts_jumps: bool = False) -> Problem:
        visits = [[option.visit(discount, self._numbers, counts_jumps) for option in menu] for menu in menus]
        return Problem(self.states, visits, discount)

    def _valued(self, chosen: list[list[Option]], discount: sp.Expr, inexact: bool) -> Policy:
        """Return the policy of menus with one action each."""
        problem = self._problem(chosen, discount)
        policy = problem.with_time_passing([0] * len(chosen))
        if not (self._symbols or self._generals or discount.free_symbols):
            return self._solved(chosen, problem, policy, inexact)
        assumed = any(option.declaration.kernel.assumed for (option,) in chosen)
        evaluator = Evaluator(inexact, len(chosen), assumed)
        found = evaluator.results(self._computation(problem, policy))
        if discount == 0 and any(option.has_open_order for (option,) in chosen):
            found = self._in_every_region(self._model_of(chosen), problem, found, evaluator)
        return self._policy(chosen, policy, found, discount, inexact)

    def _in_every_region(
        self, model: Model, problem: Problem, found: list[sp.Expr], evaluator: Evaluator
    ) -> list[sp.Expr]:
        """Return the values and gains of a policy, with a case for each order of times that changes its classes."""

        def relied_on(variant: Model) -> list[Need]:
            return needs(variant, [Question(variant, FROM_EVERY_STATE, [])], orders_only=True)

        def solve(pruned: Model) -> tuple[dict[Hashable, sp.Expr], list[Need]]:
            visits = []
            for i, (visit,) in enumerate(problem.menus):
                absent = set(model._declaration.targets(i)) - set(pruned._declaration.targets(i))
                visits.append([visit._replace(jumps={j: p for j, p in visit.jumps.items() if j not in absent})])
            compute = self._computation(Problem(self.states, visits, sp.S.Zero), [0] * len(visits))
            return dict(enumerate(evaluator.results(compute))), relied_on(pruned)

        return list(joined_formulas(model, dict(enumerate(found)), relied_on(model), solve).values())

    def _solved(self, menus: list[list[Option]], problem: Problem, first: list[int], inexact: bool) -> Policy:
        policy, worth, ties = iterate(problem, first, inexact)
        found = _finished([*worth.values, *worth.gains], self._computation(problem, policy), inexact)
        pairs = zip(menus, ties, strict=True)
        named = {menu[0].state: [menu[k].name for k in tied] for menu, tied in pairs if len(tied) > 1}
        return replace(self._policy(menus, policy, found, problem.discount, inexact), ties=named)

    @staticmethod
    def _computation(problem: Problem, policy: Sequence[int]) -> Computation:
        def compute(arithmetic: Arithmetic) -> list[Value]:
            visits = [visit.converted(arithmetic.lift) for visit in problem.visits(policy)]
            worth = chain_of(visits, arithmetic, problem.discount).worth([visit.reward for visit in visits])
            return [*worth.values, *worth.gains]

        return compute

    def _policy(
        self, menus: list[list[Option]], policy: list[int], found: list[sp.Expr], discount: sp.Expr, inexact: bool
    ) -> Policy:
        """Return a policy from its values, followed by its gains."""
        count, actions = len(self.states), self._named(menus, policy)
        values = dict(zip(self.states, found[:count], strict=True))
        if discount != 0:
            with suppress(ModelError, TooLargeError):  # a discounted problem needs no means
                return replace(self._valued(self._chosen(actions), sp.S.Zero, inexact), values=values)
            return Policy(actions, None, values, None, {})
        gains, start = found[count:], self._frame._start
        is_shared = len({gains[i] for i in start}) == 1
        gain = gains[min(start)] if is_shared else total(weight * gains[i] for i, weight in start.items())
        return Policy(actions, gain, values, dict(zip(self.states, gains, strict=True)), {})


def _finished(values: list[Value], compute: Computation, inexact: bool) -> list[sp.Expr]:
    """Return numbers as users get them. For exact inputs that are not fractions, `compute` gives formulas."""
    if isinstance(values[0], flint.fmpq):
        return [sp.Rational.from_coprime_ints(int(value.p), int(value.q)) for value in values]
    if not inexact and len(values) <= MAX_VALUES_AS_FORMULAS:
        with suppress(TooLargeError):
            return Evaluator().results(compute)
    return [sp.Float(value, FLOAT_DIGITS) for value in values]
