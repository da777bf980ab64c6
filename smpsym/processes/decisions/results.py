"""`Policy` and `Strategy`: decisions, and what they earn."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, field

import sympy as sp

from smpsym.storage.tags import stored


@stored("Policy")
@dataclass(frozen=True)
class Policy:
    r"""An action for each state, taken at every entry, and what that earns.

    .. math:: w_i = u_i - g_i m_i + \sum_j p_{ij} w_j, \qquad g_i = \sum_j p_{ij} g_j

    Here u and m are the mean reward and duration of a visit, g the gains and w the relative values.

    Attributes
    ----------
    actions
        The action in each state that has any.
    gain
        The long-run reward per unit time, from the process's start. For a discounted policy it is
        None if a visit has no finite mean.
    values
        The relative value of entering each state, which is 0 in the last state of each closed class.
        For a discounted policy, the mean discounted reward from then on.
    gains
        The gain from each state. They differ only if the policy has several closed classes.
    ties
        For a best policy, the states in which several actions are equally good, with those actions.

    Examples
    --------
    >>> import smpsym as sm
    >>> slow, fast = (sm.Action({"on": sm.Fixed(time)}, impulses=6) for time in (3, 2))
    >>> sm.DecisionProcess({"on": {"slow": slow, "fast": fast}}).best_policy()
    Policy(actions={'on': 'fast'}, gain=3, values={'on': 0})
    """

    actions: dict[Hashable, Hashable]
    gain: sp.Expr | None
    values: dict[Hashable, sp.Expr]
    gains: dict[Hashable, sp.Expr] | None = field(repr=False)
    ties: dict[Hashable, list[Hashable]] = field(repr=False)


@stored("Strategy")
@dataclass(frozen=True)
class Strategy:
    """The best actions over a number of jumps. Both fields are keyed by the number of jumps that are left.

    Attributes
    ----------
    actions
        ``actions[n][state]`` is the action to take with n jumps left, so in time n counts down to 1.
    values
        ``values[n][state]`` is the largest mean reward over those n visits.

    Examples
    --------
    >>> import smpsym as sm
    >>> job = sm.Action({"on": sm.Fixed(3)}, rate=2)
    >>> sm.DecisionProcess({"on": {"work": job}}).best_strategy(2).values
    {1: {'on': 6}, 2: {'on': 12}}
    """

    actions: dict[int, dict[Hashable, Hashable]]
    values: dict[int, dict[Hashable, sp.Expr]]
